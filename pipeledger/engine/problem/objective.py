"""What makes one plan better than another: the interface of an objective, and their registry."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from pipeledger.engine.runtime.registry import Registry

# Differences within these are the noise of the solver and of rounding, and count as none.
SAME_OVERRUN_WITHIN = 0.005
_SAME_SHORTFALL_SHARE = 1e-5
_SAME_SHORTFALL_WITHIN_M = 1e-4
_SAME_COST_SHARE = 1e-9
_SAME_COST_WITHIN = 1e-6


class PlanOutcome(Protocol):
    """How a plan fares in one future, by the whole evaluator or by a search's part of it."""

    @property
    def overrun(self) -> float:
        """The money and crews that it needs beyond the study's."""

    @property
    def shortfall(self) -> float:
        """Its misses of the other requirements, summed; zero if it meets them."""

    @property
    def total(self) -> float:
        """Its present value."""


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


class Objective(ABC):
    """One score from a plan's outcomes in one or more futures."""

    name: str

    @abstractmethod
    def score(self, outcomes: Sequence[PlanOutcome]) -> Score:
        """The score of one plan, from its outcome in each future."""


class _LeastCost(Objective):
    """The least mean present value that meets every requirement in every future."""

    name = "least cost"

    def score(self, outcomes: Sequence[PlanOutcome]) -> Score:
        overrun = shortfall = total = 0.0
        for outcome in outcomes:
            overrun += outcome.overrun
            shortfall += outcome.shortfall
            total += outcome.total
        return Score(overrun, shortfall, total / len(outcomes))


LEAST_COST = _LeastCost()
OBJECTIVES: Registry[Objective] = Registry(
    "objective", home=f"{__name__}:OBJECTIVES", built_in=[f"{__name__}:LEAST_COST"]
)
