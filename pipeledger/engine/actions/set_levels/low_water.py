"""Which tanks would mend a scheme's failures by standing higher."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import AIM
from pipeledger.engine.search.core.move_estimates import MoveEstimator
from pipeledger.engine.search.equipment.equipment_evaluator import Solved

_MOST_TANKS = 3
_NODES_TRACED = 3  # in each case
_LEAST_EFFECT = 0.2  # on a node, of a metre in the tank
_LEAST_LACK_M = 0.05


class Lack(NamedTuple):
    """A tank's ID, the metres that it lacks, and when, in seconds into the run."""

    tank: str
    metres: float
    time: int


def tanks_that_lack(solved: Solved) -> list[Lack]:
    """The few tanks that lack most water, each at its worst."""
    runs = (one for one in solved.states if isinstance(one, ExtendedPeriodResult) and one.is_solved)
    lacks = [lack for run in runs if len(run.network.tanks) for lack in _lacks_in(solved, run)]
    worst: dict[str, Lack] = {}
    for lack in sorted(lacks, key=lambda lack: -lack.metres):
        worst.setdefault(lack.tank, lack._replace(metres=max(lack.metres, _LEAST_LACK_M)))
    return list(worst.values())[:_MOST_TANKS]


def _lacks_in(solved: Solved, run: ExtendedPeriodResult) -> Iterator[Lack]:
    """Those of the tanks that fail, and of the tanks behind the worst nodes and pumps."""
    tanks = run.network.tanks
    names = [run.network.node_ids[tank] for tank in tanks.tolist()]
    # What an incident lacks, it lacks from its start.
    times = run.trace.times[run.steps_of_margins * (run.during is None)]
    first = run.service_row_count
    for i in np.flatnonzero(run.margins[first:] < -AIM).tolist():
        yield Lack(names[i % len(tanks)], -float(run.margins[first + i]), int(times[first + i]))

    worst_rows = np.argsort(run.low_margins, kind="stable")[:_NODES_TRACED]
    of_nodes = zip(worst_rows, run.limits.low_nodes[worst_rows], strict=True)
    # A pump that runs past its curve is held back by a higher tank to lift into.
    of_pumps = zip(run.pump_rows, run.network.end[run.limits.pumps], strict=True)
    for row, node in (*of_nodes, *of_pumps):
        if run.margins[row] < -AIM:
            moment = MoveEstimator(solved.space, run.at_step(int(run.steps_of_margins[row])))
            effects = moment.heads_per_source(tanks)[node]
            for i in np.flatnonzero(effects > _LEAST_EFFECT).tolist():
                yield Lack(names[i], -float(run.margins[row] / effects[i]), int(times[row]))
