"""A design that has been solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.objective import LEAST_COST, Objective

# For a split decision: its options, least head loss first, each with its share of the length.
Splits: TypeAlias = Mapping[int, tuple[tuple[int, float], ...]]


@dataclass(frozen=True, eq=False)
class Trial:
    """An option for each decision, solved in the cases that bind. Costs are present values.

    `cost` is the capital net of saved bursts and residual value. `shortfall` is in metres, and
    `shortfall_unseen` is the part of it that none of the `states` shows.
    """

    choice: Ints
    states: list[Snapshot]
    capital: float
    cost: float
    energy: float
    shortfall: float
    splits: Splits = field(default_factory=dict)
    shortfall_unseen: float = 0.0
    objective: Objective = LEAST_COST

    @property
    def total(self) -> float:
        """What the design adds to the plan's present value."""
        return self.cost + self.energy

    @property
    def least_resilient(self) -> Snapshot:
        """Of the states that have a limit on resilience. There must be one."""
        limited = (state for state in self.states if state.limits.resilience)
        return min(limited, key=lambda state: state.resilience.value)

    @property
    def resilience(self) -> float:
        """That state's."""
        return self.least_resilient.resilience.value

    @property
    def overrun(self) -> float:
        """None: a design trades overspending against pressure, so it is in the shortfall."""
        return 0.0

    def beats(self, other: "Trial | None") -> bool:
        """Whether the objective prefers this design."""
        if other is None:
            return True
        return self.objective.score((self,)).beats(self.objective.score((other,)))
