"""A design that has been solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.objective import LEAST_COST, Objective, Outcome, Score

# For a split decision: its options, least head loss first, each with its share of the length.
Splits: TypeAlias = Mapping[int, tuple[tuple[int, float], ...]]


@dataclass(frozen=True, eq=False)
class Trial:
    """An option for each decision, solved in the critical cases. Money is in present values.

    `shortfall` is in metres, and `shortfall_unseen` is the part of it that none of the `states`
    shows. A design trades overspending against pressure, so any is in the shortfall too.
    """

    choice: Ints
    states: list[Snapshot]
    works_value: float
    running_cost: float
    shortfall: float
    splits: Splits = field(default_factory=dict)
    shortfall_unseen: float = 0.0
    objective: Objective = LEAST_COST
    years: Mapping[int, YearEvaluation] = field(default_factory=dict)

    @cached_property
    def score(self) -> Score:
        """The objective's."""
        total = self.works_value + self.running_cost
        return self.objective.score([Outcome(0.0, self.shortfall, total)])

    @property
    def total(self) -> float:
        """What the design adds to the plan's present value, as the objective weighs that."""
        return self.score.cost

    @property
    def least_resilient(self) -> Snapshot:
        """The least resilient of the states that have a limit on resilience. There must be one."""
        limited = (state for state in self.states if state.limits.resilience)
        return min(limited, key=lambda state: state.resilience.value)

    @property
    def resilience(self) -> float:
        """The least resilience of any state."""
        return self.least_resilient.resilience.value

    def beats(self, other: "Trial | None") -> bool:
        """Whether the objective prefers this design."""
        return other is None or self.score.beats(other.score)
