"""The journal as a fold over its entries, whose result does not depend on how they came there."""

from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from pipeledger.store.events.journal import (
    AboutRun,
    BuiltWork,
    DecisionMade,
    ProgrammeAdopted,
    RunArchived,
    Withdrawal,
    WorksReported,
)
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.entries import Entry, Kind, entry_files, read_entry, store_entry
from pipeledger.store.rows import encode, now, row_of


class BuiltRecord(NamedTuple):
    """A work of some `report`, and the later report that has corrected or withdrawn it, if any."""

    work: BuiltWork
    report: Entry[WorksReported]
    ended_by: Entry[WorksReported] | None = None
    is_withdrawn: bool = False


class Journal:
    """A ledger's entries as they were when it was read, oldest first."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.entries = _in_order(map(read_entry, entry_files(ledger)))

    def of(self, kind: type[Kind], run_id: str | None = None) -> list[Entry[Kind]]:
        """The entries of one kind, about one run or about any."""
        return [
            Entry(row, event)
            for row, event in self.entries
            if isinstance(event, kind) and run_id in (None, event.run_id)
        ]

    def name_of(self, entry: Entry[AboutRun]) -> str:
        """What the run that an entry is about is called here."""
        return self.ledger.name_by_id(entry.row.run, entry.event.run_id) or entry.row.run

    @property
    def adoption(self) -> Entry[ProgrammeAdopted] | None:
        """That of the programme of record."""
        adoptions = self.of(ProgrammeAdopted)
        return adoptions[-1] if adoptions else None

    def archived(self) -> set[str]:
        """The IDs of the runs that are hidden. The programme of record never is."""
        latest = {event.run_id: event.archived for _, event in self.of(RunArchived)}
        if adoption := self.adoption:
            latest[adoption.event.run_id] = False
        return {run_id for run_id, is_archived in latest.items() if is_archived}

    def standing_decisions(self, run_id: str | None = None) -> list[Entry[DecisionMade]]:
        """Each person's last decision on each run."""
        decisions = self.of(DecisionMade, run_id)
        return list({(one.event.run_id, one.row.author): one for one in decisions}.values())

    @cached_property
    def built_records(self) -> list[BuiltRecord]:
        """All that was ever reported as built."""
        by_asset: dict[str, list[BuiltRecord]] = {}
        for report in self.of(WorksReported):
            event = report.event
            for asset in {one.asset for one in event.works} | {w.asset for w in event.withdrawn}:
                by_asset[asset] = [_after(report, record) for record in by_asset.get(asset, ())]
            for work in event.works:
                by_asset[work.asset].append(BuiltRecord(work, report))
        records = (record for own in by_asset.values() for record in own)
        return sorted(records, key=lambda record: (record.work.year, record.work.asset))

    def built(self) -> list[BuiltWork]:
        """What stands as built, by year."""
        return [record.work for record in self.built_records if record.ended_by is None]

    def add(self, run: str, author: str, event_at: Callable[[datetime], Kind]) -> Entry[Kind]:
        """Append an event about a run. It is made from its time, which a signature covers."""
        time = now()
        event = event_at(time)
        previous = self.entries[-1].row.hash if self.entries else ""
        entry = Entry(row_of(event, run, 1, author, previous, time), event)
        store_entry(self.ledger, entry, encode([entry.row]))
        self.entries.append(entry)
        self.__dict__.pop("built_records", None)
        return entry


def _in_order(entries: Iterable[Entry[AboutRun]]) -> list[Entry[AboutRun]]:
    """By time; but whatever the clocks said, none comes before one that its writer knew of."""
    by_hash = {entry.row.hash: entry for entry in entries}
    places: dict[str, tuple[datetime, int]] = {}
    for entry in by_hash.values():
        unplaced = {}
        link: Entry[AboutRun] | None = entry
        while link and link.row.hash not in places and link.row.hash not in unplaced:
            unplaced[link.row.hash] = link.row
            link = by_hash.get(link.row.previous)
        for row in reversed(unplaced.values()):
            time, count = places.get(row.previous, (datetime.min, 0))
            places[row.hash] = max((row.time, 0), (time, count + 1))
    return sorted(by_hash.values(), key=lambda entry: (places[entry.row.hash], entry.row.hash))


def _after(report: Entry[WorksReported], record: BuiltRecord) -> BuiltRecord:
    if record.ended_by:
        return record
    if any(corrects(work, record.work) for work in report.event.works):
        return record._replace(ended_by=report)
    if any(withdraws(one, record.work) for one in report.event.withdrawn):
        return record._replace(ended_by=report, is_withdrawn=True)
    return record


def corrects(later: BuiltWork, earlier: BuiltWork) -> bool:
    """Whether two reports are of one work: in one year, or the same thing done to a whole pipe."""
    if place_of(later) != place_of(earlier):
        return False
    is_whole_pipe = not (later.is_equipment or later.length_m or earlier.length_m)
    is_same_thing = (later.action, later.item) == (earlier.action, earlier.item)
    return later.year == earlier.year or (is_whole_pipe and is_same_thing)


def withdraws(withdrawal: Withdrawal, work: BuiltWork) -> bool:
    """Whether a withdrawal names a work."""
    return withdrawal.asset == work.asset and withdrawal.year in (None, work.year)


def place_of(work: BuiltWork) -> tuple[str, str | None]:
    """A site may have equipment of several kinds, and be a pipe too."""
    return work.asset, work.action if work.is_equipment else None
