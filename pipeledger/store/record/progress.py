"""The programme of record set against what was built, and against the programme before it."""

from collections.abc import Iterator, Sequence
from datetime import date
from enum import StrEnum
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, TypeAlias

from pipeledger.store.events import WorkRecord
from pipeledger.store.events.journal import BuiltWork, ProgrammeAdopted
from pipeledger.store.history import History
from pipeledger.store.record.entries import Entry
from pipeledger.store.record.journal import Journal, place_of
from pipeledger.store.terms import Action, WorkStatus

_Place: TypeAlias = tuple[str, str | None]

_DONE_FROM_SHARE = 0.97  # of the planned length; what is laid is never quite what was drawn
_SAME_COST_WITHIN = 0.5


class Stage(StrEnum):
    """How far a work has come."""

    PLANNED = "planned"
    ON_TRIGGER = "waits for a trigger"
    LATE = "late"
    PART_BUILT = "part built"
    BUILT = "built"
    UNPLANNED = "not in the plan"


class Line(NamedTuple):
    """One year's works on one asset, as `planned` in a `run`, and as `built`."""

    run: str
    planned: Sequence[WorkRecord]
    built: Sequence[BuiltWork]
    as_of: int
    is_on_trigger: bool = False

    @property
    def asset(self) -> str:
        """Its ID."""
        return self.planned[0].asset if self.planned else self.built[0].asset

    @property
    def year(self) -> int | None:
        """As planned."""
        return self.planned[0].in_true_year().year if self.planned else None

    @property
    def built_year(self) -> int | None:
        """That of its last part."""
        return max((work.year for work in self.built), default=None)

    @property
    def estimate(self) -> float | None:
        """The utility's own, or else what the run charges. A run charges nothing for the past."""
        if not self.planned or self.planned[0].status == WorkStatus.PAST:
            return None
        return sum(map(estimate_of, self.planned))

    @property
    def paid(self) -> float | None:
        """So far."""
        amounts = [work.paid for work in self.built if work.paid is not None]
        return sum(amounts) if amounts else None

    @property
    def is_whole(self) -> bool:
        """Whether all that was planned has been built."""
        if not self.built or any(work.length_m is None for work in self.built):
            return bool(self.built)
        laid = sum(work.length_m or 0.0 for work in self.built)
        return laid >= _DONE_FROM_SHARE * sum(work.length_m for work in self.planned)

    @property
    def is_late(self) -> bool:
        """Whether it was finished after its year, or that year has gone by."""
        if self.year is None or self.is_on_trigger:
            return False
        return self.year < ((self.built_year or 0) if self.is_whole else self.as_of)

    @property
    def overrun(self) -> float:
        """What was paid beyond the estimate."""
        if self.paid is None or self.estimate is None:
            return 0.0
        excess = self.paid - self.estimate
        return excess if excess >= _SAME_COST_WITHIN else 0.0

    @property
    def differs(self) -> bool:
        """Whether something else was built there than was planned."""
        planned = {(work.action, work.item) for work in self.planned}
        # A report that names no item does not say that it was another.
        planned |= {(action, None) for action, _ in planned}
        return bool(planned) and any((one.action, one.item) not in planned for one in self.built)

    @property
    def stage(self) -> Stage:
        """What is still to be done of it."""
        if not self.planned:
            return Stage.UNPLANNED
        if self.built:
            return Stage.BUILT if self.is_whole else Stage.PART_BUILT
        if self.is_on_trigger:
            return Stage.ON_TRIGGER
        return Stage.LATE if self.is_late else Stage.PLANNED


class Change(StrEnum):
    """How an asset's works differ from one programme to the next."""

    ADDED = "added"
    DROPPED = "dropped"
    MOVED = "moved"
    CHANGED = "changed"
    REPRICED = "repriced"
    BUILT = "built"


class Difference(NamedTuple):
    """An asset's works in two programmes. Those that a rebase found built have their true years."""

    asset: str
    change: Change
    was: list[WorkRecord]
    now: list[WorkRecord]


class Programmes:
    """The adopted runs of a journal, each read once."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.adoptions = journal.of(ProgrammeAdopted)
        self.history = cache(lambda run: History.read(journal.ledger, run))

    def adopted(self, adoption: Entry[ProgrammeAdopted]) -> History:
        """The run of an adoption."""
        return self.history(self.journal.name_of(adoption))

    def usual_year(self) -> int:
        """This year; or if later, the programme's first, or the last with a built work."""
        first = self.adopted(self.adoptions[-1]).started.start_year if self.adoptions else 0
        this_year = date.today().year if first else 0
        return max(this_year, first, *(work.year for work in self.journal.built()))

    def lines(self, as_of: int) -> list[Line]:
        """Every work of the programme of record, and all that was built up to a year."""
        if not self.adoptions:
            return []
        current = self.adopted(self.adoptions[-1])
        planned = _by_place(current.works)
        built: dict[_Place, list[BuiltWork]] = {}
        for work in self.journal.built():
            if work.year <= as_of:
                built.setdefault(place_of(work), []).append(work)
        lines = [
            line
            for place in {**planned, **built}
            for line in self._lines_at(current, planned.get(place, []), built.get(place, []), as_of)
        ]
        return sorted(lines, key=_year_and_project)

    def _lines_at(
        self, current: History, planned: list[WorkRecord], built: list[BuiltWork], as_of: int
    ) -> Iterator[Line]:
        fired = {(work.asset, one.in_service) for one in current.triggers for work in one.works}
        for line in _paired(current.name, planned, built, as_of):
            status = line.planned[0].status if line.planned else None
            if status == WorkStatus.PAST and not line.built:
                line = line._replace(built=list(map(_as_built, line.planned)))
            is_before = not line.planned and line.built[0].year < current.started.start_year
            if line.built and (status or is_before):
                line = self._as_it_was_planned(line)
            yield line._replace(is_on_trigger=(line.asset, line.year) in fired)

    def _as_it_was_planned(self, line: Line) -> Line:
        """A rebase takes in what was built. That is still judged by the programme that had it."""
        place = place_of(line.built[0])
        year = line.built[0].year
        for history in map(self.adopted, reversed(self.adoptions[:-1])):
            own = [work for work in history.works if _place_of(work) == place]
            if any(work.status and work.in_true_year().year == year for work in own):
                continue
            if history.started.start_year <= year:
                years = _by_year([work for work in own if not work.status])
                nearest = min(years, key=lambda works: abs(works[0].year - year), default=[])
                return line._replace(run=history.name, planned=nearest)
        return line


def estimate_of(work: WorkRecord) -> float:
    """The utility's own, or else what the run charges."""
    return work.cost if work.estimate is None else work.estimate


def cost_change(was: Sequence[WorkRecord], now: Sequence[WorkRecord]) -> float:
    """How much dearer some works are than those before, like for like."""
    before, after = like_for_like(was, now)
    return after - before


def like_for_like(was: Sequence[WorkRecord], now: Sequence[WorkRecord]) -> tuple[float, float]:
    """What each costs: by the utility's estimates if all have one, or else at the runs' prices."""
    are_estimated = all(work.estimate is not None for work in (*was, *now))
    amount_of = estimate_of if are_estimated else attrgetter("cost")
    return sum(map(amount_of, was)), sum(map(amount_of, now))


def differences(before: History, after: History) -> list[Difference]:
    """Each asset whose works or estimates differ, in order of year."""
    was, now = _by_place(before.works), _by_place(after.works)
    found = []
    for place in {**was, **now}:
        old, new = was.get(place, []), now.get(place, [])
        if change := _change(old, new):
            found.append(Difference(place[0], change, old, new))
    return sorted(found, key=lambda one: ((one.now or one.was)[0].year, one.asset))


def _change(was: list[WorkRecord], now: list[WorkRecord]) -> Change | None:
    if sum(bool(work.status) for work in now) > sum(bool(work.status) for work in was):
        return Change.BUILT
    if not (was and now):
        return Change.ADDED if now else Change.DROPPED
    if list(map(_what, was)) != list(map(_what, now)):
        return Change.CHANGED
    if [work.year for work in was] != [work.year for work in now]:
        return Change.MOVED
    pairs = zip(was, now, strict=True)
    rise = sum(cost_change([old], [new]) for old, new in pairs if not new.status)
    return Change.REPRICED if abs(rise) >= _SAME_COST_WITHIN else None


def _what(work: WorkRecord) -> tuple[str, str | None, str | None, int]:
    return work.action, work.item, work.setting, round(work.length_m)


def _paired(run: str, planned: list[WorkRecord], built: list[BuiltWork], as_of: int) -> list[Line]:
    """What was built counts towards the works of its own year, or else the first that are open."""
    lines = [Line(run, works, [], as_of) for works in _by_year(planned)]
    years = {line.year for line in lines}
    groups = [list(works) for _, works in groupby(built, attrgetter("year"))]
    unplanned = []
    for works in sorted(groups, key=lambda works: works[0].year not in years):
        same_year = (i for i, line in enumerate(lines) if line.year == works[0].year)
        still_open = (i for i, line in enumerate(lines) if _is_open(line))
        position = next(same_year, next(still_open, None))
        if position is None:
            unplanned.append(Line(run, [], works, as_of))
        else:
            lines[position] = lines[position]._replace(built=[*lines[position].built, *works])
    return [*lines, *unplanned]


def _is_open(line: Line) -> bool:
    return not line.is_whole and line.planned[0].status != WorkStatus.PAST


def _as_built(work: WorkRecord) -> BuiltWork:
    """Of a work that a rebase found built, and that nobody has reported."""
    told = work.model_dump(include={"year", "action", "item", "setting", "paid"})
    return BuiltWork(**told, asset=work.asset, is_equipment=work.pipe is None)


def _place_of(work: WorkRecord) -> _Place:
    return work.asset, None if work.pipe else work.action


def _by_place(works: Sequence[WorkRecord]) -> dict[_Place, list[WorkRecord]]:
    grouped: dict[_Place, list[WorkRecord]] = {}
    for work in sorted(map(WorkRecord.in_true_year, works), key=attrgetter("year")):
        if work.action != Action.OMIT:
            grouped.setdefault(_place_of(work), []).append(work)
    return grouped


def _by_year(works: Sequence[WorkRecord]) -> list[list[WorkRecord]]:
    year = attrgetter("year")
    return [list(own) for _, own in groupby(sorted(works, key=year), year)]


def _year_and_project(line: Line) -> tuple[int, bool, int, str]:
    project = line.planned[0].project if line.planned else None
    year = line.built_year if line.year is None else line.year
    return year or 0, not line.planned, project or 0, line.asset
