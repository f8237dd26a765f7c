"""A run as a fold over its events."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pipeledger.errors import InputError, option_place
from pipeledger.measures import METRIC, UNIT_SYSTEMS, UnitSystem
from pipeledger.store import events as ev
from pipeledger.store import projects
from pipeledger.store.ledger import Ledger
from pipeledger.store.rows import Row
from pipeledger.store.terms import Action, RunKind

# The list of a `History` that collects each type of event.
_LIST_FOR_EVENT: dict[type[ev.Event], str] = {
    ev.RunStarted: "starts",
    ev.NetworkRecorded: "networks",
    ev.DesignStarted: "trail",
    ev.StepTaken: "trail",
    ev.WorkBuilt: "built",
    ev.YearAssessed: "years",
    ev.StateSolved: "states",
    ev.CasesFailed: "failed_cases",
    ev.TanksTraced: "tanks",
    ev.PumpsTraced: "pumps",
    ev.TimetablesFollowed: "timetables",
    ev.WaterAgesFound: "water_ages",
    ev.WaterBalanced: "balances",
    ev.WorkExplained: "evidence",
    ev.ExtendedPeriodChecked: "extended",
    ev.FutureTried: "futures",
    ev.TippingFound: "tippings",
    ev.SafetyAssessed: "safeties",
    ev.TriggerSet: "triggers",
    ev.WorksChanged: "changes",
    ev.FrontTraced: "fronts",
    ev.SegmentsSized: "segments",
    ev.CriticalityFound: "criticalities",
    ev.CostAssessed: "costs",
    ev.HydrantsChecked: "hydrants",
    ev.ZonesAssessed: "zones",
    ev.ProjectExplained: "project_evidence",
    ev.RulesCosted: "rule_costs",
    ev.BacklogFound: "backlogs",
    ev.BudgetsCompared: "budgets",
    ev.BreaksFitted: "fits",
    ev.MainsRecorded: "registers",
    ev.BreaksExpected: "expected_breaks",
    ev.ReadingsCompared: "readings",
    ev.CalibrationStepped: "calibration_steps",
    ev.ModelCalibrated: "calibrations",
    ev.DoubtWeighed: "doubts",
    ev.RunFinished: "endings",
}
_TRAIL_TYPES = (ev.DesignStarted.__name__, ev.StepTaken.__name__)
_YEARLY_TYPES = (ev.WorkBuilt.__name__, ev.StateSolved.__name__, ev.YearAssessed.__name__)


@dataclass
class History:
    """All that a run's events say, inherited ones included.

    `rows` has every event as it is stored. The other lists have the upgraded events of one type
    each, in order; `trail` has the optimisation's starts and steps together.
    """

    name: str
    rows: list[Row] = field(default_factory=list)
    starts: list[ev.RunStarted] = field(default_factory=list)
    networks: list[ev.NetworkRecorded] = field(default_factory=list)
    trail: list[ev.DesignStarted | ev.StepTaken] = field(default_factory=list)
    built: list[ev.WorkBuilt] = field(default_factory=list)
    years: list[ev.YearAssessed] = field(default_factory=list)
    costs: list[ev.CostAssessed] = field(default_factory=list)
    states: list[ev.StateSolved] = field(default_factory=list)
    failed_cases: list[ev.CasesFailed] = field(default_factory=list)
    tanks: list[ev.TanksTraced] = field(default_factory=list)
    pumps: list[ev.PumpsTraced] = field(default_factory=list)
    timetables: list[ev.TimetablesFollowed] = field(default_factory=list)
    water_ages: list[ev.WaterAgesFound] = field(default_factory=list)
    balances: list[ev.WaterBalanced] = field(default_factory=list)
    evidence: list[ev.WorkExplained] = field(default_factory=list)
    extended: list[ev.ExtendedPeriodChecked] = field(default_factory=list)
    futures: list[ev.FutureTried] = field(default_factory=list)
    tippings: list[ev.TippingFound] = field(default_factory=list)
    safeties: list[ev.SafetyAssessed] = field(default_factory=list)
    triggers: list[ev.TriggerSet] = field(default_factory=list)
    changes: list[ev.WorksChanged] = field(default_factory=list)
    fronts: list[ev.FrontTraced] = field(default_factory=list)
    segments: list[ev.SegmentsSized] = field(default_factory=list)
    criticalities: list[ev.CriticalityFound] = field(default_factory=list)
    hydrants: list[ev.HydrantsChecked] = field(default_factory=list)
    zones: list[ev.ZonesAssessed] = field(default_factory=list)
    project_evidence: list[ev.ProjectExplained] = field(default_factory=list)
    rule_costs: list[ev.RulesCosted] = field(default_factory=list)
    backlogs: list[ev.BacklogFound] = field(default_factory=list)
    budgets: list[ev.BudgetsCompared] = field(default_factory=list)
    fits: list[ev.BreaksFitted] = field(default_factory=list)
    registers: list[ev.MainsRecorded] = field(default_factory=list)
    expected_breaks: list[ev.BreaksExpected] = field(default_factory=list)
    readings: list[ev.ReadingsCompared] = field(default_factory=list)
    calibration_steps: list[ev.CalibrationStepped] = field(default_factory=list)
    calibrations: list[ev.ModelCalibrated] = field(default_factory=list)
    doubts: list[ev.DoubtWeighed] = field(default_factory=list)
    endings: list[ev.RunFinished] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, rows: Iterable[Row]) -> "History":
        """Fold rows into a history. A run's first rows alone give the run as it then stood."""
        history = cls(name)
        for row in rows:
            event = row.event
            history.rows.append(row)
            getattr(history, _LIST_FOR_EVENT[type(event)]).append(event)
        return history

    @classmethod
    def read(cls, ledger: Ledger, run: str) -> "History":
        """Fold all that a ledger has committed of a run."""
        return cls.of(run, ledger.history(run))

    @property
    def started(self) -> ev.RunStarted:
        """The run's own start, which comes after any that it inherits."""
        return self.starts[-1]

    @property
    def rules(self) -> int:
        """The oldest solving and costing rules under which any part of the history was made."""
        return min(start.rules for start in self.starts)

    @property
    def formula(self) -> str:
        """The head loss formula. A building's run names none, and uses Darcy-Weisbach."""
        return str(self.started.settings.get("formula", "D-W"))

    @property
    def units(self) -> UnitSystem:
        """The units in which the run is shown: metric, unless its study names others."""
        name = self.started.assumptions.get("results.units", METRIC.name)
        return UNIT_SYSTEMS.get(name, METRIC).under_formula(self.formula)

    @property
    def finished(self) -> ev.RunFinished | None:
        """The run's ending, or None while it is running or if it was interrupted."""
        return self.endings[-1] if self.endings else None

    @property
    def network(self) -> ev.NetworkRecorded:
        """The nodes and links. Raises `InputError` if the run has not got as far as that."""
        if self.is_forecast:
            self.check_has_works()
        if not self.networks:
            raise InputError(
                f"Run '{self.name}' has recorded nothing yet. Wait for it, or run it again."
            )
        return self.networks[-1]

    def other_costs(self, until: float = math.inf) -> dict[str, float]:
        """The present value, up to a year, of each cost that has no field of its own."""
        values: dict[str, float] = {}
        for cost in self.costs:
            if (cost.year or 0) <= until:
                values[cost.name] = values.get(cost.name, 0.0) + cost.present_value
        return values

    @property
    def is_forecast(self) -> bool:
        """Whether it has mains and their breaks, and no network or works."""
        return self.started.kind == RunKind.FORECAST

    @property
    def is_calibration(self) -> bool:
        """Whether it has a network and its readings, and no works."""
        return self.started.kind == RunKind.CALIBRATE

    @property
    def has_works(self) -> bool:
        """Whether it is of a kind that has works, even if it needed none."""
        return not (self.is_forecast or self.is_calibration)

    def check_has_works(self) -> None:
        """Raise `InputError` for a kind of run that has none."""
        if not self.has_works:
            kind = "a forecast of breaks" if self.is_forecast else "a calibration"
            raise InputError(
                f"Run '{self.name}' is {kind}, and has no works. "
                "Read it with `pipeledger report`, `why`, `export` or `sql`."
            )

    @property
    def calibration(self) -> ev.ModelCalibrated:
        """Raises `InputError` unless it is a calibration that has finished."""
        if not (self.is_calibration and self.finished):
            fault = "has not finished" if self.is_calibration else "is no calibration"
            raise InputError(f"Run '{self.name}' {fault}. Run `pipeledger calibrate`.")
        return self.calibrations[-1]

    @property
    def steps(self) -> list[ev.StepTaken]:
        """The trail without its starts."""
        return [event for event in self.trail if isinstance(event, ev.StepTaken)]

    @property
    def works(self) -> list[ev.WorkRecord]:
        """The final works; of a run that did not finish, those of its last step."""
        if self.finished:
            return self.in_projects([event.work for event in self.built])
        return self.in_projects(self.works_at(None))

    def in_projects(self, works: list[ev.WorkRecord]) -> list[ev.WorkRecord]:
        """Steps and earlier releases record no projects or no names, so those are found here."""
        is_named = all(work.project_name or work.action == Action.OMIT for work in works)
        if is_named or not self.networks or self.started.kind == RunKind.PLUMBING:
            return works
        return projects.in_projects(works, self.network, [event.work for event in self.built])

    def works_at(self, step: int | None) -> list[ev.WorkRecord]:
        """The works as they stood after a step, by year. Step 0 is the start, and None the last."""
        works_by_pipe: dict[str, list[ev.WorkRecord]] = {}
        for event in self._trail_up_to(step):
            if isinstance(event, ev.DesignStarted):
                works_by_pipe.clear()
            else:
                for pipe in event.changed:
                    works_by_pipe.pop(pipe, None)
            for work in event.works:
                works_by_pipe.setdefault(work.asset, []).append(work)
        works = [work for pipe_works in works_by_pipe.values() for work in pipe_works]
        return sorted(works, key=lambda work: work.year)

    def failures_in(self, year: int) -> list[ev.Failure]:
        """Every limit that fails in a calendar year, each once. The `years` view agrees with it.

        The year's own failures come first. The first release recorded those of an extended-period
        check and of layout paths only at the run's end, so the ones dated in this year follow.
        """
        failures = []
        for assessed in self.years:
            if assessed.year == year:
                failures.extend(assessed.failures)
        if self.finished is None:
            return failures
        for failure in self.finished.failures:
            if failure.year != year:
                continue
            if not any(_is_same_failure(failure, other) for other in failures):
                failures.append(failure)
        return failures

    @property
    def last_step(self) -> int:
        """The number of the last step, or 0 if there is none."""
        return self.trail[-1].step if self.trail else 0

    def check_step(self, step: int) -> int:
        """Give back a step that the run has, or raise `InputError` with the range to choose in."""
        last = self.last_step
        if not 0 <= step <= last:
            raise InputError(f"Run '{self.name}' has no step {step}. Choose from 0 to {last}.")
        return step

    @property
    def front(self) -> ev.FrontTraced | None:
        """The run's own. A branch has none, even if it inherits the event."""
        return self.fronts[-1] if self.fronts and self.started.kind == RunKind.FRONT else None

    def check_point(self, point: int) -> ev.FrontTraced:
        """Give the front that has a point, or raise `InputError` with the range to choose in."""
        front = self.front
        if front is None:
            raise InputError(
                f"Run '{self.name}' has no front, and so no points. "
                "Drop --point, or name a run of `pipeledger front`."
            )
        if not 1 <= point <= len(front.points):
            raise InputError(
                f"Run '{self.name}' has no point {point}. Choose from 1 to {len(front.points)}."
            )
        return front

    def check_year(self, year: int) -> int:
        """Give back a year of the horizon, or raise `InputError` with the range to choose in."""
        first = self.started.start_year
        last = first + self.started.years
        if not first <= year <= last:
            raise InputError.at(
                option_place("year"),
                f"Run '{self.name}' has no year {year}. Choose from {first} to {last}.",
            )
        return year

    def seq_after_step(self, step: int) -> int:
        """The `seq` of a step's event; of a run that took no steps, that of its last event."""
        self.check_step(step)
        trail_rows = [row for row in self.rows if row.type in _TRAIL_TYPES]
        if not trail_rows:
            return self.rows[-1].seq
        return trail_rows[len(self._trail_up_to(step)) - 1].seq

    def _trail_up_to(self, step: int | None) -> list[ev.DesignStarted | ev.StepTaken]:
        """A branch's start has the number of the step before it, and that number means the step.

        Only in a branch that takes no step of its own does it mean the start, which is its last.
        """
        numbers = [event.step for event in self.trail]
        if step is None or step not in numbers or step == numbers[-1]:
            return self.trail
        return self.trail[: numbers.index(step) + 1]

    def seq_before_year(self, year: int) -> int:
        """The `seq` of the last event before anything that happens in a year."""
        self.check_year(year)
        for row in self.rows:
            if row.type in _YEARLY_TYPES and row.year == year:
                return row.seq - 1
        raise InputError(
            f"Run '{self.name}' was interrupted before {year}. Branch it at a step instead."
        )


def _is_same_failure(one: ev.Failure, other: ev.Failure) -> bool:
    """Shortfalls are not compared: a branch solves its inherited years again for its ending."""
    return (
        one.limit == other.limit
        and one.condition == other.condition
        and set(one.places) == set(other.places)
    )
