"""How much work the search for supply spends on a year. The model of cost is that of `effort`."""

import math
from typing import NamedTuple

from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.equipment.effort import trials_for_remedies

_TRIALS_PER_REMEDY = 3
_BATCHES = 3
_BATCHES_UNDER_TIME_LIMIT = 5
_TRIES_PER_BATCH = 4


class SupplyBudget(NamedTuple):
    """Each of so many `passes` makes some `trials` of equipment, and spends in some `batches`.

    With those that are halved, and those that use up what is left, there are at `most_batches`.
    """

    passes: int
    trials: int
    batches: int
    most_batches: int

    @classmethod
    def of(cls, task: Task) -> "SupplyBudget":
        """Under a time limit, the clock ends the trials."""
        problem = task.problem
        effort = task.settings.effort
        trials = trials_for_remedies(problem.solve_cost, len(problem.network.link_ids))
        trials = math.ceil(
            trials * max(_TRIALS_PER_REMEDY * effort * task.iteration_multiplier, 1 / 2)
        )
        batches = _BATCHES_UNDER_TIME_LIMIT if task.iteration_multiplier > 1 else _BATCHES
        return cls(2 if effort else 1, trials, batches, _TRIES_PER_BATCH * batches)
