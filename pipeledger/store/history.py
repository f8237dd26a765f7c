"""A run as a fold over its events."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pipeledger.errors import InputError
from pipeledger.store import events as ev
from pipeledger.store.ledger import Ledger
from pipeledger.store.rows import Row


@dataclass
class History:
    """All that the events say, inherited ones included. `started` is the run's own start."""

    name: str
    rows: list[Row] = field(default_factory=list)
    starts: list[ev.RunStarted] = field(default_factory=list)
    networks: list[ev.NetworkRecorded] = field(default_factory=list)
    trail: list[ev.DesignStarted | ev.StepTaken] = field(default_factory=list)
    built: list[ev.WorkBuilt] = field(default_factory=list)
    years: list[ev.YearAssessed] = field(default_factory=list)
    states: list[ev.StateSolved] = field(default_factory=list)
    evidence: list[ev.WorkExplained] = field(default_factory=list)
    extended: list[ev.ExtendedPeriodChecked] = field(default_factory=list)
    futures: list[ev.FutureTried] = field(default_factory=list)
    segments: list[ev.SegmentsSized] = field(default_factory=list)
    endings: list[ev.RunFinished] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, rows: Iterable[Row]) -> "History":
        history = cls(name)
        for row in rows:
            history.rows.append(row)
            getattr(history, _SHELVES[type(event := row.event)]).append(event)
        return history

    @classmethod
    def read(cls, ledger: Ledger, run: str) -> "History":
        return cls.of(run, ledger.history(run))

    @property
    def started(self) -> ev.RunStarted:
        return self.starts[-1]

    @property
    def rules(self) -> int:
        """The oldest solving and costing rules under which any part of the history was made."""
        return min(start.rules for start in self.starts)

    @property
    def finished(self) -> ev.RunFinished | None:
        return self.endings[-1] if self.endings else None

    @property
    def network(self) -> ev.NetworkRecorded:
        if not self.networks:
            raise InputError(
                f"Run '{self.name}' has recorded nothing yet. Wait for it, or run it again."
            )
        return self.networks[-1]

    @property
    def steps(self) -> list[ev.StepTaken]:
        return [event for event in self.trail if isinstance(event, ev.StepTaken)]

    @property
    def works(self) -> list[ev.WorkRecord]:
        """The final works; of a run that did not finish, those of its last step."""
        return [event.work for event in self.built] if self.finished else self.works_at(None)

    def works_at(self, step: int | None) -> list[ev.WorkRecord]:
        """The works as they stood after a step. Step 0 is the start."""
        on_pipe: dict[str, list[ev.WorkRecord]] = {}
        for event in self.trail:
            if isinstance(event, ev.DesignStarted):
                on_pipe = {}
            for pipe in event.changed if isinstance(event, ev.StepTaken) else ():
                on_pipe.pop(pipe, None)
            for work in event.works:
                on_pipe.setdefault(work.pipe, []).append(work)
            if event.step == step:
                break
        return sorted(
            (work for works in on_pipe.values() for work in works), key=lambda work: work.year
        )

    def failures_in(self, year: int) -> list[ev.Failure]:
        """Every limit that fails in a calendar year, each once. The `years` view agrees with it.

        The year's own failures come first. The first release recorded those of an extended-period
        check and of layout paths only at the run's end, so the ones dated in this year follow.
        """
        failures = []
        for assessed in self.years:
            if assessed.year == year:
                failures.extend(assessed.failures)
        for failure in self.finished.failures if self.finished else ():
            is_listed = any(_is_same_failure(failure, other) for other in failures)
            if failure.year == year and not is_listed:
                failures.append(failure)
        return failures

    def check_step(self, step: int) -> int:
        last = self.trail[-1].step if self.trail else 0
        if not 0 <= step <= last:
            raise InputError(f"Run '{self.name}' has no step {step}. Choose from 0 to {last}.")
        return step

    def check_year(self, year: int) -> int:
        first, last = self.started.start_year, self.started.start_year + self.started.years
        if not first <= year <= last:
            raise InputError(
                f"Run '{self.name}' has no year {year}. Choose from {first} to {last}."
            )
        return year

    def seq_after_step(self, step: int) -> int:
        """The last event up to and including a step."""
        self.check_step(step)
        stepping = (
            row
            for row in self.rows
            if row.type in (ev.DesignStarted.__name__, ev.StepTaken.__name__)
        )
        for row, event in zip(stepping, self.trail, strict=True):
            if event.step == step:
                return row.seq
        return self.rows[-1].seq

    def seq_before_year(self, year: int) -> int:
        """The last event before anything that happens in a year."""
        self.check_year(year)
        dated = (ev.WorkBuilt.__name__, ev.StateSolved.__name__, ev.YearAssessed.__name__)
        first = next((row for row in self.rows if row.type in dated and row.year == year), None)
        if first is None:
            raise InputError(
                f"Run '{self.name}' was interrupted before {year}. Branch it at a step instead."
            )
        return first.seq - 1


def _is_same_failure(one: ev.Failure, other: ev.Failure) -> bool:
    """Shortfalls are not compared: a branch solves its inherited years again for its ending."""
    return (
        one.limit == other.limit
        and one.condition == other.condition
        and set(one.places) == set(other.places)
    )


_SHELVES: dict[type[ev.Event], str] = {
    ev.RunStarted: "starts",
    ev.NetworkRecorded: "networks",
    ev.DesignStarted: "trail",
    ev.StepTaken: "trail",
    ev.WorkBuilt: "built",
    ev.YearAssessed: "years",
    ev.StateSolved: "states",
    ev.WorkExplained: "evidence",
    ev.ExtendedPeriodChecked: "extended",
    ev.FutureTried: "futures",
    ev.SegmentsSized: "segments",
    ev.RunFinished: "endings",
}
