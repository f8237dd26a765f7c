"""What makes one plan better than another: the interface of an objective, and their registry."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.runtime.registry import Registry

# Differences within these are the noise of the solver and of rounding, and count as none.
SAME_OVERRUN_WITHIN = 0.005
_SAME_SHORTFALL_SHARE = 1e-5
_SAME_SHORTFALL_WITHIN_M = 1e-4
_SAME_COST_SHARE = 1e-9
_SAME_COST_WITHIN = 1e-6


class Outcome(NamedTuple):
    """How a plan fares in one future.

    `overrun` is the money and crews that it needs beyond the study's, `shortfall` its misses of the
    other requirements in all years, and `total` its present value.
    """

    overrun: float
    shortfall: float
    total: float


class Score(NamedTuple):
    """Money and crews are hard limits. Within them the least shortfall wins, and then cost."""

    overrun: float
    shortfall: float
    cost: float

    def beats(self, other: "Score", allowance: float = 0.0) -> bool:
        """Whether this is the better, if its cost were lower by the `allowance`."""
        if abs(self.overrun - other.overrun) > SAME_OVERRUN_WITHIN:
            return self.overrun < other.overrun
        noise = _SAME_SHORTFALL_SHARE * other.shortfall
        if self.shortfall and other.shortfall:
            noise += _SAME_SHORTFALL_WITHIN_M
        if abs(self.shortfall - other.shortfall) > noise:
            return self.shortfall < other.shortfall
        clearly_less = other.cost - _SAME_COST_SHARE * abs(other.cost) - _SAME_COST_WITHIN
        return self.cost - allowance < clearly_less

    def gains_on(self, other: "Score", share: float) -> bool:
        """Whether this is the better, and by more than that share of the cost if cost decides."""
        return self.beats(other, allowance=-share * abs(other.cost))


class HasScore(Protocol):
    """A plan or a design that has been scored."""

    @property
    def score(self) -> Score:
        """The objective's."""


Scored = TypeVar("Scored", bound=HasScore)


def best_of(scored: Iterable[Scored]) -> Scored:
    """The one with the best score. Of several that differ only by noise, the first."""
    return reduce(lambda best, other: other if other.score.beats(best.score) else best, scored)


class Objective(ABC):
    """Decides which of two plans is better. A study names one by its key `objective`."""

    name: str
    counts_service = False  # a shortfall is then the service that lacks, and not metres

    @abstractmethod
    def score(self, outcomes: Sequence[Outcome]) -> Score:
        """The score of one plan, from its outcome in each future."""

    def cost_of(self, total: float) -> float:
        """The score's cost for a plan of that present value which meets every limit."""
        return self.score([Outcome(0.0, 0.0, total)]).cost

    @cached_property
    def weight(self) -> float:
        """What a unit of present value adds to the score's cost. Searches steer by it."""
        return self.cost_of(1.0) - self.cost_of(0.0)

    def prices(self, values: Floats) -> Floats:
        """The present values of options as a search weighs them. Infinity still rules one out."""
        if self.weight == 1:
            return values
        return np.multiply(values, self.weight, out=values.copy(), where=np.isfinite(values))


class _LeastCost(Objective):
    """The least mean present value that meets every requirement in every future."""

    name = "cost"

    def score(self, outcomes: Sequence[Outcome]) -> Score:
        overrun, shortfall, total = map(sum, zip(*outcomes, strict=True))
        return Score(overrun, shortfall, total / len(outcomes))


class _MostService(_LeastCost):
    """The most service that the money and the crews can give, and then the least cost."""

    name = "service"
    counts_service = True


LEAST_COST = _LeastCost()
MOST_SERVICE = _MostService()
OBJECTIVES: Registry[Objective] = Registry(
    "objective",
    home=f"{__name__}:OBJECTIVES",
    built_in=[f"{__name__}:LEAST_COST", f"{__name__}:MOST_SERVICE"],
)
