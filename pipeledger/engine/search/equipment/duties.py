"""The flows and heads at each site of a solved scheme, by which equipment is sized."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.search.equipment.equipment_evaluator import Solved
from pipeledger.network.equipment_writer import ends_by_flow

_STEPS_SAMPLED = 50


class Duty(NamedTuple):
    """A duty point: a flow in L/s, and a lift in m."""

    flow: float
    lift: float


class Duties:
    """Heads and flows are those of the ordinary cases, at some of their steps."""

    def __init__(self, solved: Solved) -> None:
        self._network = solved.space.network
        self._bare = solved.space.problem.bare.network
        heads = []
        flows = []
        for state in (one for one in solved.states if not one.case.during):
            moments = [state]
            if isinstance(state, ExtendedPeriodResult):
                times = state.trace.times
                evenly = np.searchsorted(times, np.linspace(times[0], times[-1], _STEPS_SAMPLED))
                moments = [state.at_step(step) for step in evenly.tolist()]
            heads += [moment.solution.head for moment in moments]
            flows += [moment.solution.flow for moment in moments]
        self._head = np.nan_to_num(heads)
        self._flow = np.nan_to_num(flows)

    def of_link(self, name: str) -> Duty:
        """A link's median flow, and the median rise of head along it, while water flows."""
        network = self._network
        link = network.link_number[name]
        flow = np.abs(self._flow[:, link])
        lift = self._head[:, network.end[link]] - self._head[:, network.start[link]]
        flowing = flow > 0 if flow.any() else slice(None)
        return Duty(
            LITRES_PER_M3 * float(np.median(flow[flowing])), float(np.median(lift[flowing]))
        )

    def greatest_flow(self, name: str) -> float:
        """A link's, in L/s."""
        return LITRES_PER_M3 * float(np.abs(self._flow[:, self._network.link_number[name]]).max())

    def heads_at(self, node: str) -> Floats:
        """A node's heads in m, through the ordinary cases."""
        return self._head[:, self._network.node_number[node]]

    def outlet_pressure(self, link: str) -> float:
        """The greatest, in m, at the end where a link's water goes out."""
        _, outlet = ends_by_flow(self._bare, self._bare.link_number[link])
        return round(float(self._head[:, outlet].max() - self._bare.elevation[outlet]), 1)
