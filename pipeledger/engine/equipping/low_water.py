"""Which tanks would mend a scheme's failures by standing higher."""

import numpy as np

from pipeledger.engine.equipping.bench import Solved
from pipeledger.engine.evaluation.run_state import RunState
from pipeledger.engine.evaluation.snapshot import AIM
from pipeledger.engine.optimisation.move_estimates import MoveEstimator

_MOST_TANKS = 3
_NODES_TRACED = 3  # in each case
_LEAST_EFFECT = 0.2  # on a node, of a metre in the tank
_LEAST_LACK_M = 0.03


def tanks_that_lack(solved: Solved) -> list[tuple[str, float]]:
    """The IDs of a few, each with the metres that it lacks, most first."""
    network = solved.space.network
    tanks = network.tanks
    lack = np.zeros(len(tanks))
    runs = [one for one in solved.states if isinstance(one, RunState) and one.is_solved]
    for run in runs if len(tanks) else ():
        of_tanks = -run.margins[run.service_row_count :].reshape(-1, len(tanks))
        lack = np.maximum(lack, of_tanks.max(axis=0))
        worst_rows = np.argsort(run.low_margins, kind="stable")[:_NODES_TRACED]
        for row in worst_rows[run.low_margins[worst_rows] < -AIM].tolist():
            moment = MoveEstimator(solved.space, run.at_step(int(run.steps_of_margins[row])))
            effects = moment.heads_per_source(tanks)[run.limits.low_nodes[row]]
            tank = int(effects.argmax())
            if effects[tank] > _LEAST_EFFECT:
                lack[tank] = max(lack[tank], -run.low_margins[row] / effects[tank])
    most_first = np.argsort(-lack, kind="stable")[:_MOST_TANKS].tolist()
    return [
        (network.node_ids[tanks[i]], max(float(lack[i]), _LEAST_LACK_M))
        for i in most_first
        if lack[i] > AIM
    ]
