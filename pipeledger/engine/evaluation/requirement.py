"""What a plan must meet: the interface of a requirement, and the registry of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.outcomes import YearOutcome
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.evaluation.water_ages import WaterAges
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runtime.registry import Registry
from pipeledger.network.state import Pipework


@dataclass(eq=False)
class YearNetwork:
    """A year's network in one future, solved only as far as some requirement asks.

    A search passes only the `cases` that bind, and no `timeline`, since it has no whole plan yet.
    """

    hydraulics: Hydraulics
    t: int
    pipework: Pipework
    cases: Sequence[Case]
    cold: bool
    timeline: Timeline | None = None

    @property
    def problem(self) -> Problem:
        """The study in this future."""
        return self.hydraulics.problem

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        """Each of the cases, solved. A run gives an `ExtendedPeriodResult`."""
        return self.hydraulics.solve(self.pipework, self.t, self.cases, self.cold)

    @cached_property
    def ordinary_run(self) -> ExtendedPeriodResult:
        """The run with no incident, with a pumped source at the head of the snapshots."""
        case = self.problem.ordinary_run(self.t)
        for state in self.snapshots:
            if state.case is case and isinstance(state, ExtendedPeriodResult):
                return state
        return self.hydraulics.run(self.pipework, self.t, case, self.snapshots[0].source_head)

    @cached_property
    def water_ages(self) -> dict[str | None, WaterAges]:
        """Through the ordinary run, in its own future, which is None, and in any other."""
        head = self.snapshots[0].source_head
        return {
            future: self.hydraulics.water_ages(self.pipework, self.t, head, future)
            for future in (None, *self.problem.others)
        }


class Requirement(ABC):
    """Gives margins for a year's network. It needs only a `name` and `margins`.

    If it `steers`, every trial of every method is held to it. Otherwise it only judges whole
    plans: because methods keep to it by construction, or because it is too slow for each trial.
    """

    name: str
    steers = True
    is_slow = False  # and so is asked last, of a trial that could still be kept

    def applies(self, problem: Problem, t: int) -> bool:
        """Whether the study asks for this in year t."""
        return True

    @abstractmethod
    def margins(self, year: YearNetwork) -> Iterable[Margins]:
        """The margins to each of its limits. Those that are all met may be left out."""

    def shortfall(self, year: YearNetwork) -> float:
        """What a search brings to zero. It should weigh about as much as metres of pressure."""
        return sum(margins.shortfall for margins in self.margins(year))

    def snapshots(self, year: YearNetwork) -> list[Snapshot]:
        """Solved cases whose sensitivities show which pipes would mend the shortfall.

        If it offers none, a method finds those pipes by solving each move.
        """
        return []

    def suspects(self, year: YearNetwork) -> Ints | None:
        """With no `snapshots`: the only links whose moves are worth solving, or None for all."""
        return None

    def margins_so_far(self, problem: Problem, years: Sequence[YearOutcome]) -> Iterable[Margins]:
        """The margins to any limit on a sum over the years, up to the last of these."""
        return ()


_BUILT_IN = "pipeledger.engine.evaluation.requirements"
REQUIREMENTS: Registry[Requirement] = Registry(
    "requirement",
    home=f"{__name__}:REQUIREMENTS",
    built_in=[
        f"{_BUILT_IN}.budget_and_crews:BUDGET_AND_CREWS",
        f"{_BUILT_IN}.interlocks:INTERLOCKS",
        f"{_BUILT_IN}.service:SERVICE",
        f"{_BUILT_IN}.paths:SOURCE_PATHS",
        f"{_BUILT_IN}.zones:ZONES",
        f"{_BUILT_IN}.practice:PRACTICE",
        f"{_BUILT_IN}.timetables:TIMETABLES",
        f"{_BUILT_IN}.source_limits:SOURCE_LIMITS",
        f"{_BUILT_IN}.water_age:WATER_AGE",
        f"{_BUILT_IN}.carbon_cap:CARBON_CAP",
    ],
)
