"""How a pressure or a flow in one solved state answers to roughness, demand and a closure."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.flows import Flows
from pipeledger.network.headloss import HeadLoss
from pipeledger.network.model import Network
from pipeledger.network.outflows import chord_of
from pipeledger.network.sensitivity import Sensitivity, link_slopes, pressure_valves
from pipeledger.network.state import Loading, Pipework, Solution

_NUDGE = 1e-3  # of the logarithm of roughness


class Gradient(NamedTuple):
    """By link, per unit of its roughness's logarithm, and in the direction of closing it.

    `by_demand` is by node, for the logarithm of what is drawn there.
    """

    by_roughness: Floats
    by_closing: Floats
    by_demand: Floats


class StateGradients:
    """One factorisation serves every reading of a state."""

    def __init__(
        self, network: Network, pipework: Pipework, loading: Loading, solution: Solution
    ) -> None:
        self._network = network
        self._solution = solution
        self._demand = np.maximum(loading.demand(network), 0.0)
        headloss = HeadLoss(network.formula, network.viscosity)
        outflow_slope = None
        if network.pressure_dependent:
            flows = Flows.of_state(network, pipework, loading, solution)
            outflows = (flows.taken_at, flows.leaking.lost, flows.leaking.emitted)
            outflow_slope = np.sum([chord_of(one, flows.pressure)[0] for one in outflows], axis=0)
        slopes = link_slopes(network, solution, headloss.exponent)
        self._sensitivity = Sensitivity(network, solution, slopes, outflow_slope)

        pipes = network.is_pipe
        flow = (solution.flow - solution.parallel_flow)[pipes]
        now, rougher = (
            headloss.per_metre(
                flow, pipework.diameter_mm[pipes], factor * pipework.roughness[pipes]
            )
            for factor in (1.0, np.exp(_NUDGE))
        )
        metres = (network.length * pipework.length_factor)[pipes]
        loss_added = np.zeros(len(pipes))
        loss_added[pipes] = np.sign(flow) * metres * (rougher - now) / _NUDGE
        self._flow_held_back = self._sensitivity.conductance * loss_added

    def of_pressure(self, node: int) -> Gradient:
        """In m."""
        weights = np.zeros(len(self._demand))
        weights[node] = 1.0
        return self._of(weights, 0.0)

    def of_flow(self, link_weights: Floats) -> Gradient:
        """Of a weighted sum of links' flows, in m³/s."""
        network = self._network
        weights = link_weights.copy()
        # A valve that holds a head passes whatever the other links there take.
        for valve in pressure_valves(network, self._solution):
            arriving = 1.0 * (network.end == valve.held_node) - (network.start == valve.held_node)
            weights -= weights[valve.link] * arriving[valve.link] * arriving
        per_metre = weights * self._sensitivity.conductance
        count = len(self._demand)
        at_starts = np.bincount(network.start, per_metre, count)
        return self._of(at_starts - np.bincount(network.end, per_metre, count), weights)

    def _of(self, node_weights: Floats, link_weights: Floats | float) -> Gradient:
        network = self._network
        per_inflow = self._sensitivity.per_inflow(node_weights)
        per_held_back = per_inflow[network.start] - per_inflow[network.end] - link_weights
        return Gradient(
            per_held_back * self._flow_held_back,
            per_held_back * self._solution.flow,
            -per_inflow * self._demand,
        )
