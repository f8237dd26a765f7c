"""An asset's story across runs: proposed, questioned, approved, moved, built and paid."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from pipeledger.measures import UnitSystem
from pipeledger.reports.record.reasons import why_changed, works_told
from pipeledger.reports.record.reviews import day_of
from pipeledger.reports.wording.words import in_year, money
from pipeledger.store.events import WorkRecord
from pipeledger.store.events.journal import (
    BuiltWork,
    DecisionMade,
    NoteAdded,
    ProgrammeAdopted,
    WorksReported,
)
from pipeledger.store.history import History
from pipeledger.store.ledger import Stream
from pipeledger.store.record.journal import BuiltRecord, Journal, corrects
from pipeledger.store.record.progress import (
    Change,
    Difference,
    Line,
    Programmes,
    differences,
    estimate_of,
    like_for_like,
)
from pipeledger.store.terms import Action

_VERBS = {
    Change.DROPPED: "dropped",
    Change.MOVED: "moved",
    Change.CHANGED: "changed",
    Change.REPRICED: "repriced",
}


class Episode(NamedTuple):
    """`what` is one word, such as "approved", and `text` a sentence that begins with its author."""

    time: datetime
    author: str
    what: str
    run: str | None
    text: str

    def __str__(self) -> str:
        return f"{day_of(self.time)}: {' '.join(self.text.split())}"


class Related(NamedTuple):
    """A run's ancestors and itself by ID; and if it `has_record`, the programmes and theirs."""

    streams: dict[str, Stream]
    has_record: bool


def related_streams(journal: Journal, run: str) -> Related:
    """The record is a run's if any ancestor of either has the same network file."""
    ledger = journal.ledger
    own = ledger.ancestry(ledger.stream(run))
    entries = (*journal.of(ProgrammeAdopted), *journal.of(WorksReported))
    names = {ledger.name_by_id(row.run, event.run_id) for row, event in entries}
    others = [
        one for name in sorted(filter(None, names)) for one in ledger.ancestry(ledger.stream(name))
    ]
    has_record = not {*map(_model_of, own)}.isdisjoint(map(_model_of, others))
    return Related({one.id: one for one in (*own, *(others if has_record else ()))}, has_record)


class Stories:
    """Those of a run's assets, through its ancestors and the programmes of record."""

    def __init__(self, journal: Journal, history: History) -> None:
        self.journal = journal
        self.history = history
        self.programmes = Programmes(journal)
        self.currency = history.started.currency

    def of(self, asset: str) -> list[Episode]:
        """Oldest first. It is empty unless the journal has something on the asset."""
        if not self.journal.entries:
            return []
        recorded = [*self._notes(asset), *self._decisions(asset), *self._adoptions(asset)]
        recorded += self._built(asset)
        if not recorded:
            return []
        return sorted([*self._proposals(asset), *recorded], key=lambda episode: episode.time)

    @cached_property
    def _streams(self) -> dict[str, Stream]:
        """By ID."""
        return self._related.streams

    @cached_property
    def _related(self) -> Related:
        return related_streams(self.journal, self.history.name)

    def _history_of(self, stream: Stream) -> History:
        is_own = stream.name == self.history.name
        return self.history if is_own else self.programmes.history(stream.name)

    @cached_property
    def _works(self) -> dict[tuple[str, str], list[WorkRecord]]:
        """By the run's ID and the asset."""
        works: dict[tuple[str, str], list[WorkRecord]] = {}
        for run_id, stream in self._streams.items():
            history = self._history_of(stream)
            for work in history.works if history.finished else ():
                if work.action != Action.OMIT:
                    works.setdefault((run_id, work.asset), []).append(work.in_true_year())
        return works

    @cached_property
    def _changes(self) -> dict[str, tuple[History, list[Difference]]]:
        """By the run's ID, its nearest finished ancestor, and how it differs from that."""
        changes = {}
        for run_id, stream in self._streams.items():
            own, *ancestors = map(self._history_of, self.journal.ledger.ancestry(stream))
            parent = next((one for one in ancestors if one.finished), None)
            if parent and own.finished:
                changes[run_id] = (parent, differences(parent, own))
        return changes

    def _proposals(self, asset: str) -> Iterator[Episode]:
        for run_id, stream in self._streams.items():
            history = self._history_of(stream)
            works = self._works.get((run_id, asset), [])
            from_nothing = [Difference(asset, Change.ADDED, [], works)] if works else []
            parent, changes = self._changes.get(run_id, (history, from_nothing))
            for change in changes:
                if change.asset == asset and change.change != Change.BUILT:
                    what, text = self._change_told(parent, history, change)
                    author = stream.first.author
                    yield Episode(stream.first.time, author, what, stream.name, f"{author} {text}.")

    def _change_told(
        self, parent: History, history: History, change: Difference
    ) -> tuple[str, str]:
        was, now = works_told(change.was, self.history), works_told(change.now, self.history)
        why = "" if parent is history else f": {why_changed(parent, history, change)}"
        if change.change == Change.ADDED:
            return "proposed", f"proposed {now}, in {history.name}{self._terms(change.now)}{why}"
        verb = _VERBS[change.change]
        if change.change == Change.REPRICED:
            was, now = map(money, like_for_like(change.was, change.now))
        return verb, f"{verb} it in {history.name}, from {was} to {now}{why}"

    def _terms(self, works: list[WorkRecord]) -> str:
        first = works[0]
        project = ", ".join(dict.fromkeys(filter(None, (first.project_code, first.project_name))))
        parts = [f"project {project}"] if first.project_code else []
        parts.append(f"estimated at {money(sum(map(estimate_of, works)), self.currency)}")
        return f" ({'; '.join(parts)})"

    def _notes(self, asset: str) -> Iterator[Episode]:
        authors = {row.hash: row.author for row, _ in self.journal.of(NoteAdded)}
        for entry in self.journal.of(NoteAdded):
            row, note = entry
            if note.asset is None or note.run_id not in self._streams:
                continue
            works = self._works.get((note.run_id, asset), ())
            projects = (name for one in works for name in (one.project_code, one.project_name))
            if note.asset in (asset, *projects):
                run = self._streams[note.run_id].name
                what = "answered" if note.answers else "noted"
                said = f"answered {authors.get(note.answers, '')}" if note.answers else "noted"
                text = f'{row.author} {said}, on {run}: "{note.text}" (note {entry.id})'
                yield Episode(row.time, row.author, what, run, text)

    def _decisions(self, asset: str) -> Iterator[Episode]:
        for row, decision in self.journal.of(DecisionMade):
            if decision.run_id in self._streams and (decision.run_id, asset) in self._works:
                run = self._streams[decision.run_id].name
                what = "approved" if decision.approved else "rejected"
                signed = ", with a signature" if decision.signature else ""
                text = f"{row.author} {what} {run}{signed}{_quoted(decision.text)}"
                yield Episode(row.time, row.author, what, run, text)

    def _adoptions(self, asset: str) -> Iterator[Episode]:
        was = None
        for row, adoption in self.programmes.adoptions:
            if adoption.run_id not in self._streams:
                continue
            works = self._works.get((adoption.run_id, asset), [])
            now = works_told(works, self.history)
            if works or was not in (None, now):
                run = self._streams[adoption.run_id].name
                instead = "" if was in (None, now) else f", in place of {was}"
                text = f"{row.author} adopted {run}, with {now}{instead}{_quoted(adoption.text)}"
                yield Episode(row.time, row.author, "adopted", run, text)
            was = now

    @cached_property
    def _lines(self) -> list[Line]:
        return self.programmes.lines(self.programmes.usual_year())

    def _built(self, asset: str) -> Iterator[Episode]:
        records = [record for record in self.journal.built_records if record.work.asset == asset]
        if not records or not self._related.has_record:
            return
        for record in records:
            row = record.report.row
            is_correction = any(_is_corrected_by(one, record) for one in records)
            what = "corrected" if is_correction else "built"
            said = "corrected the record to" if is_correction else "recorded as built"
            told = built_in_words(record.work, self.history.units, self.currency)
            against = "" if record.ended_by else self._against_plan(record.work)
            text = f"{row.author} {said}: {told}.{against}"
            yield Episode(row.time, row.author, what, None, text)
            if record.ended_by and record.is_withdrawn:
                row = record.ended_by.row
                text = f"{row.author} withdrew the record of {told}."
                yield Episode(row.time, row.author, "withdrawn", None, text)

    def _against_plan(self, work: BuiltWork) -> str:
        line = next((one for one in self._lines if one.built and one.built[-1] is work), None)
        if line is None:
            return ""
        if not line.planned:
            return " It is not in the plan."
        findings = {
            f"{money(line.overrun)} over its estimate": line.overrun,
            "within its estimate": not line.overrun and None not in (line.paid, line.estimate),
            "late": line.is_late,
            "not what was planned": line.differs,
        }
        told = [text for text, is_so in findings.items() if is_so]
        return f" That is {', and '.join(told)}." if told else ""


def built_in_words(work: BuiltWork, units: UnitSystem, currency: str) -> str:
    """Such as "replace DN150 in 2027, for 112,500 EUR"."""
    text = " ".join(filter(None, (work.action, work.item)))
    if work.length_m:
        text += f" over {units.length.text(work.length_m)}"
    paid = "with no cost given" if work.paid is None else f"for {money(work.paid, currency)}"
    return f"{text}{in_year(work.year)}, {paid}"


def _is_corrected_by(earlier: BuiltRecord, later: BuiltRecord) -> bool:
    is_ended_by_it = earlier.ended_by is not None and earlier.ended_by.id == later.report.id
    return is_ended_by_it and corrects(later.work, earlier.work)


def _model_of(stream: Stream) -> str:
    """The hash of its network's file."""
    started = stream.started
    return started.inputs.get(started.assumptions.get("network", ""), stream.id)


def _quoted(text: str) -> str:
    return f': "{text}"' if text else "."
