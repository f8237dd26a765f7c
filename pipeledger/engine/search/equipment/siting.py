"""Ranking pipes, junctions and routes as sites, by what the solved cases lack.

A booster's or a valve's worth shows in the same sensitivity as a pipe's: what the tight margins
gain from a metre of head across a link.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import zip_longest

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.zone_needs import zone_balances
from pipeledger.engine.search.core.critical_cases import TIGHT_WITHIN_M, most_binding, row_weights
from pipeledger.engine.search.core.run_estimates import estimator_of
from pipeledger.engine.search.equipment.equipment_evaluator import Solved
from pipeledger.network.geometry import geometry_of
from pipeledger.network.operation import usual_flows
from pipeledger.network.zones import zones_of
from pipeledger.store.terms import ROUTE_JOINT

_STATES_SCREENED = 3
_LEAST_SHARE_OF_BEST_GAIN = 0.1
_LEAST_GAIN = 1e-3  # in metres of margin for each metre of head
_LEAST_FLOW_M3S = 1e-5
_DIGITS_ALIKE = 2
_LEAST_PRESSURE_M = 1.0
_NODES_GIVEN_ROUTES = 3
# Nodes whose worst margins differ by less than this are taken to be neighbours.
_SAME_NEED_WITHIN_M = 0.2


class Siting:
    """Sites are links and nodes of the network file, and never ones that equipment has added."""

    def __init__(self, solved: Solved, count: int) -> None:
        self._solved = solved
        self._count = count
        self._problem = solved.space.problem
        self._bare = self._problem.bare.network
        states = [state for state in solved.states if state.is_solved]
        self._states = most_binding(states, _STATES_SCREENED)
        spec = self._problem.spec
        if spec.has_zone_limits or spec.limits.max_supply:  # which fail with no margin tight
            self._states = self._states or states[:1]

    @property
    def has_solved_states(self) -> bool:
        """Whether any case was solved, without which nothing can be ranked."""
        return bool(self._states)

    def pipes_to_lift(self) -> Iterator[str]:
        """Sites for a booster: in turn, those that gain most, and most for the water lifted."""
        gains = self._gain_per_lift
        flows = np.maximum(np.abs(usual_flows(self._bare)), _LEAST_FLOW_M3S)
        pipes = self._unlike(gains, flows)
        most = pipes[np.argsort(-gains[pipes], kind="stable")]
        for_the_flow = pipes[np.argsort(-(gains / flows)[pipes], kind="stable")]
        for pair in zip(most, for_the_flow, strict=True):
            yield from (self._bare.link_ids[pipe] for pipe in pair)

    def pipes_to_throttle(self) -> Iterator[str]:
        """Sites for a reducing valve: the pipes in which a loss of head gains most."""
        gains = -self._gain_per_lift
        flows = np.abs(usual_flows(self._bare))
        worthwhile = _worthwhile(gains)
        # Of pipes in a row, the last spares most of the nodes that have no pressure to lose.
        rounded = np.round(gains[worthwhile], _DIGITS_ALIKE)
        for pipe in worthwhile[np.lexsort((flows[worthwhile], -rounded))]:
            yield self._bare.link_ids[pipe]

    def leaks_that_take_pressure(self) -> Iterator[str]:
        """The known leaks that lose most for their cost, while a limit is missed or takes pipes.

        Those that only pay for themselves are chosen later, and by the hundred.
        """
        state = self._states[0]
        leaks = self._problem.assets_at(state.t).leaks
        judged = self._solved.judged
        if not (leaks and leaks.known and (judged.shortfall or judged.pipe_cost)):
            return
        table, pipes, at_ends = leaks.known
        network = state.network
        per_coefficient = state.flows.mean(np.maximum(state.flows.pressure, _LEAST_PRESSURE_M))
        ends = np.column_stack([network.start, network.end])[pipes]
        lost = (at_ends * per_coefficient[ends] ** leaks.law.exponent).sum(axis=1)
        repaired = set(self._problem.fitted.repaired_leaks())
        for leak in np.argsort(
            table.cost / np.maximum(lost, _LEAST_FLOW_M3S), kind="stable"
        ).tolist():
            if table.ids[leak] not in repaired:
                yield table.ids[leak]

    def neediest_junctions(self) -> Iterator[str]:
        """The junctions with the least pressure to spare."""
        for node in self._neediest():
            yield self._bare.node_ids[node]

    def junctions_that_lack_storage(self) -> Iterator[str]:
        """The highest of each zone that has too little, where a tank needs least of a tower."""
        problem = self._problem
        if problem.spec.storage is None:
            return
        zone_of = zones_of(problem.network).of_node
        by_zone = []
        for zone in zone_balances(problem, problem.years):
            if zone.storage_m3 < (zone.storage_needed_m3 or 0.0):
                junctions = np.flatnonzero(self._bare.is_junction)
                junctions = junctions[zone_of[junctions] == zone.number]
                by_zone.append(
                    junctions[np.argsort(-self._bare.elevation[junctions], kind="stable")]
                )
        for of_each_zone in zip_longest(*by_zone):
            yield from (self._bare.node_ids[node] for node in of_each_zone if node is not None)

    def steepest_routes(self) -> Iterator[str]:
        """Routes to the neediest nodes, from those with most head to give for their distance."""
        geometry = geometry_of(self._bare)
        if geometry.schematic:
            return
        network = self._problem.network
        state = self._states[0]
        head = state.solution.head[[network.node_number[name] for name in self._bare.node_ids]]
        by_node = []
        for node in self._neediest()[:_NODES_GIVEN_ROUTES].tolist():
            distance = np.hypot(*(geometry.xy - geometry.xy[node]).T)
            fall = (head - head[node]) / np.where(distance > 0, distance, np.inf)
            fall[self._bare.start[self._bare.end == node]] = 0.0
            fall[self._bare.end[self._bare.start == node]] = 0.0
            steepest = np.argsort(-fall, kind="stable")[: self._count]
            by_node.append([(origin, node) for origin in steepest.tolist() if fall[origin] > 0])
        for rank in range(self._count):
            for routes in by_node:
                for ends in routes[rank : rank + 1]:
                    yield ROUTE_JOINT.join(self._bare.node_ids[node] for node in ends)

    def _neediest(self) -> Ints:
        """The junctions with the least pressure to spare, less the neighbours of worse ones."""
        margins = np.full(len(self._problem.network.node_ids), np.inf)
        for state in self._states:
            counts = state.limits.is_served | (state.low_margins < 0)
            np.minimum.at(margins, state.limits.low_nodes[counts], state.low_margins[counts])
            margins[state.cut_off] = -np.inf
        nodes = np.flatnonzero(margins < np.inf)
        need = np.round(margins[nodes] / _SAME_NEED_WITHIN_M)
        _, first_of_each = np.unique(need, return_index=True)
        return nodes[first_of_each]

    def _unlike(self, gains: Floats, flows: Floats) -> Ints:
        """Pipes that gain. Of those in a row, which are all alike, that with most pressure."""
        pipes = _worthwhile(gains)
        network = self._problem.network
        pressure = self._states[0].pressure
        at_lower_end = np.minimum(pressure[network.start[pipes]], pressure[network.end[pipes]])
        pipes = pipes[np.argsort(-at_lower_end, kind="stable")]
        traits = np.round(np.log([gains[pipes], flows[pipes]]), _DIGITS_ALIKE)
        _, first_of_each = np.unique(traits, axis=1, return_index=True)
        return pipes[np.sort(first_of_each)]

    @cached_property
    def _gain_per_lift(self) -> Floats:
        """By pipe of the file, for a lift in the direction in which its water usually goes."""
        pipes = np.flatnonzero(self._bare.is_pipe)
        gains = np.zeros(len(self._bare.link_ids))
        for state in self._states:
            estimator = estimator_of(self._solved.space, state)
            gains[pipes] += estimator.gain_per_lift(_tight_weights(state))[pipes]
        return np.where(usual_flows(self._bare) >= 0, gains, -gains)


def _worthwhile(gains: Floats) -> Ints:
    return np.flatnonzero(gains > max(_LEAST_SHARE_OF_BEST_GAIN * gains.max(), _LEAST_GAIN))


def _tight_weights(state: Snapshot) -> Floats:
    return (state.margins < TIGHT_WITHIN_M) * row_weights(state)
