"""How much work the search for a programme spends. The model of cost is that of `effort`."""

import math
from typing import NamedTuple

from pipeledger.engine.runtime.effort import Scope

ROUNDS_UNDER_WAY = 4
SEQUENCES_AT_ONCE = 2
_LEAST_PATIENCE = 24
_PATIENCE_PER_JOB = 0.2
_MOST_ROUNDS_IN_PATIENCES = 6
_FEW_JOBS = 12  # up to which half of the rounds rebuild
_PASSES = 4
_SEQUENCINGS = 2


class ProgrammeBudget(NamedTuple):
    """Rounds end after so many `without_gain`, or the `most`. A share of them rebuild.

    A programme that is short of means is put in order so many `sequencings`, each of some `passes`.
    """

    without_gain: int
    most: int
    share_rebuilding: float
    sequencings: int
    passes: int

    @classmethod
    def for_programme(
        cls, scope: Scope, job_count: int, effort: float, multiplier: float
    ) -> "ProgrammeBudget":
        """Where few solves can be afforded there are no rounds, unless a time limit bounds them."""
        patience = effort * multiplier * max(_LEAST_PATIENCE, _PATIENCE_PER_JOB * job_count)
        patience *= min(1.0, (job_count + 1) / _FEW_JOBS * 3)
        if scope.is_tight and multiplier <= 1:
            patience = 0
        return cls(
            without_gain=math.ceil(patience),
            most=math.ceil(_MOST_ROUNDS_IN_PATIENCES * patience),
            share_rebuilding=min(1.0, (_FEW_JOBS / max(job_count, 1)) ** 2) / 2,
            sequencings=max(round(_SEQUENCINGS * min(effort * multiplier, 2)), 1),
            passes=max(round(_PASSES * min(effort, 1.0)), 2),
        )
