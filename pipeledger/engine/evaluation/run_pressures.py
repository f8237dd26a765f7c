"""Each junction's margin to its least pressure, at each step of a run."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.limits import AMPLE_MARGIN, CaseLimits
from pipeledger.network.trace import Trace

# A closed link lets a trickle through, at a great loss. So a node that draws water while it is cut
# off has far less pressure than this.
_MAY_BE_CUT_OFF_BELOW_M = -5.0
_SURELY_CUT_OFF_BELOW_M = -1000.0
_SAME_MARGIN_WITHIN_M = 1e-4  # steps with the same demands differ by the solver's noise


class Pressures(NamedTuple):
    """A run's margins of pressure, by step (rows) and node. One that does not count is ample.

    Where a node `is_served`, its `limit` is the study's least pressure, and elsewhere the
    safeguard's floor. Those two have a single row if no node is served only part of the time.
    `dry` has, for the steps in which some do, the nodes that no water reaches.
    """

    margins: Floats
    is_served: Bools
    limit: Floats
    dry: dict[int, Bools]

    @classmethod
    def of(cls, trace: Trace, limits: CaseLimits) -> "Pressures":
        """EPANET gives a node that is cut off minus millions of metres. That is reported apart."""
        nodes = limits.low_nodes
        is_served = limits.is_served & while_drawing(trace, limits, nodes)
        limit = np.where(is_served, limits.low, limits.floor)
        margins = trace.head.take(nodes, axis=1)
        margins -= trace.readout.network.elevation[nodes]

        # Finding the nodes that are cut off is slow, so it is done only where that could matter.
        floor = np.maximum(limits.floor, _SURELY_CUT_OFF_BELOW_M)
        is_suspect = (margins < np.where(is_served, _MAY_BE_CUT_OFF_BELOW_M, floor)).any(axis=1)
        margins -= limit
        dry = {}
        for step in np.flatnonzero(is_suspect | trace.unserved.any()).tolist():
            is_dry = trace.cut_off(step)
            if is_dry.any():
                dry[step] = is_dry
                margins[step, is_dry[nodes]] = AMPLE_MARGIN
        margins[trace.unbalanced] = AMPLE_MARGIN
        return cls(margins, is_served, limit, dry)

    def served_margins(self) -> Floats:
        """The margins to the study's least pressure."""
        return np.where(self.is_served, self.margins, AMPLE_MARGIN)

    def floor_margins(self) -> Floats:
        """The margins to the safeguard against negative pressure."""
        return np.where(self.is_served, AMPLE_MARGIN, self.margins)

    def least(self) -> Floats:
        """Each node's least pressure while water reaches it."""
        counts = self.margins != AMPLE_MARGIN
        return np.where(counts, self.margins + self.limit, AMPLE_MARGIN).min(axis=0)

    def tightest_step(self) -> int:
        """The first with the least margin to the study's least pressure."""
        return int(first_least(self.served_margins().min(axis=1, initial=np.inf)))


def first_least(by_step: Floats) -> Ints:
    """The earliest of the steps (rows) that have the least value."""
    return (by_step <= by_step.min(axis=0) + _SAME_MARGIN_WITHIN_M).argmax(axis=0)


def while_drawing(trace: Trace, limits: CaseLimits, nodes: Ints) -> Bools:
    """False for each `part_time` node (columns) in the steps (rows) in which it draws nothing."""
    if not len(limits.part_time):
        return np.ones((1, len(nodes)), dtype=bool)
    draws = np.ones((len(trace.times), len(nodes)), dtype=bool)
    columns = np.flatnonzero(np.isin(nodes, limits.part_time))
    draws[:, columns] = trace.readout.network.draws_at(trace.times, nodes[columns])
    return draws
