"""What a worker is asked about one future. Solves are cold, so answers are the same anywhere."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.triggers import Course, Reading, Strategy
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.future_pool import FutureWorkers
from pipeledger.scenarios.drawn import Draw
from pipeledger.store.events import Failure

# A sampled future, or the name of a scenario.
Outlook: TypeAlias = Draw | str


class Asking(Protocol):
    """A question that a worker answers about one future."""

    def __call__(self, evaluator: Evaluator) -> Any:
        """Its answer in the evaluator's future."""


Question: TypeAlias = tuple[Asking, Outlook]
Workers: TypeAlias = FutureWorkers[Question, Any]

_PLACES_NOTED = 2


class Answerer:
    """Puts a question to the evaluator of its future."""

    def __init__(self, problem: Problem, scenarios: Mapping[str, Problem]) -> None:
        self.problem = problem
        self.scenarios = scenarios
        # Sampled futures differ only in their rates, so one EPANET project serves them all.
        self._solver = Hydraulics(problem).solver

    def __reduce__(self) -> tuple[object, ...]:
        return Answerer, (self.problem, self.scenarios)

    def __call__(self, question: Question) -> Any:
        """The answer, of whatever type the question gives."""
        ask, outlook = question
        if isinstance(outlook, str):
            return ask(Evaluator(self.scenarios[outlook]))
        return ask(Evaluator(self.problem.drawn(outlook), solver=self._solver))


class Strain(NamedTuple):
    """How hard each of some years is on a plan: its shortfall, or else minus its least margin."""

    works: tuple[Work, ...]
    years: tuple[int, ...]

    def __call__(self, evaluator: Evaluator) -> list[float]:
        """With a pumped source the margin is always zero, and its head says more."""
        strains = []
        for t in self.years:
            year = evaluator.year(self.works, t)
            least_margin = min(state.least_margin for state in year.network.snapshots)
            head = year.network.snapshots[0].source_head or 0.0
            strains.append(head + (year.guidance().shortfall or -least_margin))
        return strains


class Tried(NamedTuple):
    """A strategy in one future: its first failure, and the year in which each trigger fired."""

    failure: Failure | None
    total: float
    ordered: list[int | None]

    @property
    def holds(self) -> bool:
        """Whether it meets every limit in every year."""
        return self.failure is None


class Try(NamedTuple):
    """Follow a strategy through the whole horizon."""

    strategy: Strategy

    def __call__(self, evaluator: Evaluator) -> Tried:
        """Bursts cost what is expected of them."""
        course = Course(evaluator, self.strategy)
        evaluation = course.evaluation()
        return Tried(next(iter(evaluation.failures), None), evaluation.total, course.ordered)


class Watched(NamedTuple):
    """Each year's reading up to the first that `fails`, if one does, and its worst `places`.

    The margins ran out at this `share` of the way from the year before.
    """

    readings: dict[int, Reading]
    fails: int | None = None
    share: float = 0.0
    places: tuple[str, ...] = ()


class Watch(NamedTuple):
    """Read some works' network from the year `start` on, until it fails in `soonest` or later."""

    works: tuple[Work, ...]
    start: int
    soonest: int

    def __call__(self, evaluator: Evaluator) -> Watched:
        """A failure before then is none that the next works were planned to prevent."""
        readings = {}
        before = None
        for t in range(self.start, evaluator.problem.years + 1):
            year = evaluator.year(self.works, t)
            readings[t] = Reading.of(year)
            margins = np.concatenate([state.margins for state in year.network.snapshots])
            if t >= self.soonest and (failures := year.failures()):
                places = [place for one in failures for place in one.places[:_PLACES_NOTED]]
                return Watched(readings, t, _share_until_zero(before, margins), tuple(places))
            before = margins
        return Watched(readings)


def _share_until_zero(before: Floats | None, after: Floats) -> float:
    if before is None or before.shape != after.shape:
        return 0.0
    crossed = (before > 0) & (after < 0)
    shares = before[crossed] / (before[crossed] - after[crossed])
    return float(shares.min()) if len(shares) else 0.0
