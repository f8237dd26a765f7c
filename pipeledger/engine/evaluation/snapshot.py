"""The network solved in one steady state, and its margins to that state's limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.margins import MISSED, Margins
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.limits import AMPLE_MARGIN, CaseLimits
from pipeledger.network.headloss import HeadLoss, area
from pipeledger.network.model import Network
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.store.terms import Limit

# Methods aim this far under a limit, in metres. That is inside the tolerance, so that what they
# find from warm starts survives the cold final check.
AIM = 0.0008
_SHORTFALL_IF_UNSOLVED_M = 1e12  # worse than any network that EPANET can balance
_SHORTFALL_PER_CUT_OFF_NODE_M = 100.0
_HAZEN_WILLIAMS_EXPONENT = 1.852  # near enough for the other formulas, over a small change of flow


def speed(main: Floats, parallel: Floats, diameter_mm: Floats, parallel_mm: Floats) -> Floats:
    """The greater velocity of a pipe and its parallel main, in m/s, from their flows."""
    parallel_area = area(np.where(parallel_mm > 0, parallel_mm, np.inf))
    return np.maximum(np.abs(main) / area(diameter_mm), np.abs(parallel) / parallel_area)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The network solved in one case of one year. Pressures and heads are in metres."""

    network: Network
    t: int
    case: Case
    loading: Loading
    limits: CaseLimits
    pipework: Pipework
    solution: Solution
    source_head: float | None

    @cached_property
    def pressure(self) -> Floats:
        """At every node."""
        return self.solution.head - self.network.elevation

    @cached_property
    def low_margins(self) -> Floats:
        """Pressure above the least, at each of `limits.low_nodes`.

        No choice of pipes serves a node that is cut off, so it is reported apart, and its margin
        here is ample.
        """
        nodes = self.limits.low_nodes
        margins = self.pressure[nodes] - self.limits.low
        return np.where(self.solution.cut_off[nodes], AMPLE_MARGIN, margins)

    @property
    def least_margin(self) -> float:
        """The least of `low_margins`, or infinity if no node is checked."""
        return float(self.low_margins.min(initial=np.inf))

    @cached_property
    def margins(self) -> Floats:
        """Every margin in one column, which is how the methods' sensitivities see them.

        There is a row for each node with a least pressure, then for each with a greatest, and then,
        if links have limits, for each link.
        """
        parts = [self.low_margins]
        if len(self.limits.high_nodes):
            parts.append(self._high_margins)
        if self.limits.on_links:
            parts.append(self.link_margins())
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def shortfall(self) -> float:
        """The misses beyond what methods aim at, summed; exactly zero when there are none."""
        if not self.solution.converged:
            return _SHORTFALL_IF_UNSOLVED_M
        missed = float(np.maximum(-AIM - self.margins, 0.0).sum())
        return missed + _SHORTFALL_PER_CUT_OFF_NODE_M * len(self.cut_off)

    @cached_property
    def cut_off(self) -> Ints:
        """Nodes that ask for water and cannot get any."""
        nodes = np.flatnonzero(self.solution.cut_off)
        if not len(nodes) or self.case.condition.allow_cut_off or self.case.static:
            return nodes[:0]
        return nodes[(self.demand[nodes] > 0) & np.isin(nodes, self.limits.low_nodes)]

    @cached_property
    def demand(self) -> Floats:
        """What each node asks for, in m³/s."""
        demand = self.network.demand_at(self.loading.time) * self.loading.scale
        demand[list(self.loading.extra)] += list(self.loading.extra.values())
        return demand

    @cached_property
    def velocity(self) -> Floats:
        """In m/s, in each link's narrowest section or in its parallel main, whichever is faster."""
        narrowest_mm, _ = self.pipework.narrowest()
        parallel_flow = self.solution.parallel_flow
        main_flow = self.solution.flow - parallel_flow
        return speed(main_flow, parallel_flow, narrowest_mm, self.pipework.parallel_mm)

    @cached_property
    def link_pressure(self) -> Floats:
        """The pressure at whichever end of each link has more."""
        return np.maximum(self.pressure[self.network.start], self.pressure[self.network.end])

    def link_margins(self, flow_factor: float = 1.0) -> Floats:
        """Each link's least margin, if its flow were multiplied by a factor near 1."""
        spare_rating = self.pipework.rating
        if self.limits.rated:
            spare_rating = spare_rating - self.link_pressure
        friction = self._friction * flow_factor**_HAZEN_WILLIAMS_EXPONENT
        return self.limits.link_margin(self.velocity * flow_factor, friction, spare_rating)

    def margins_by_limit(self) -> Iterator[Margins]:
        """The margins to each limit apart, in that limit's own unit."""
        limits = self.limits
        in_case = partial(Margins, condition=self.case.name, family=self.case.family)
        if not self.solution.converged:
            yield in_case(Limit.CONVERGENCE, np.array([MISSED]), measured=False)
            return
        at_nodes = partial(in_case, ids=self.network.node_ids)
        if len(self.cut_off):
            supplied = np.zeros(len(self.network.node_ids))
            supplied[self.cut_off] = MISSED
            yield at_nodes(Limit.CUT_OFF, supplied, measured=False)
        yield at_nodes(Limit.MIN_PRESSURE, self.low_margins, rows=limits.low_nodes)
        if len(limits.high_nodes):
            high = Limit.MAX_STATIC_PRESSURE if self.case.static else Limit.MAX_PRESSURE
            yield at_nodes(high, self._high_margins, rows=limits.high_nodes)
        if limits.on_links:
            at_links = partial(in_case, ids=self.network.link_ids)
            spare_headloss = limits.max_unit_headloss - limits.unit_headloss(self._friction)
            yield at_links(Limit.MAX_VELOCITY, limits.max_velocity - self.velocity, unit="m/s")
            yield at_links(Limit.MAX_UNIT_HEADLOSS, spare_headloss, unit="m/km")
            yield at_links(Limit.PRESSURE_CLASS, self.pipework.rating - self.link_pressure)

    @property
    def _high_margins(self) -> Floats:
        return self.limits.high - self.pressure[self.limits.high_nodes]

    @cached_property
    def _friction(self) -> Floats:
        """The greatest head loss per metre in any section of each pipe or in its parallel main.

        It is only worked out if there is a limit on it.
        """
        if self.limits.max_unit_headloss == math.inf:
            return np.zeros(1)
        network = self.network
        pipework = self.pipework
        per_metre = HeadLoss(network.formula, network.viscosity).per_metre
        parallel_flow = self.solution.parallel_flow
        main_flow = self.solution.flow - parallel_flow
        friction = per_metre(main_flow, pipework.diameter_mm, pipework.roughness)
        for pipe, sections in pipework.sections.items():
            _, diameter_mm, roughness = np.array(sections).T
            friction[pipe] = per_metre(main_flow[[pipe]], diameter_mm, roughness).max()
        doubled = np.flatnonzero(pipework.parallel_mm > 0)
        if len(doubled):
            in_parallel = per_metre(
                parallel_flow[doubled],
                pipework.parallel_mm[doubled],
                pipework.parallel_roughness[doubled],
            )
            friction[doubled] = np.maximum(friction[doubled], in_parallel)
        return friction * network.is_pipe


def critical(snapshots: list[Snapshot]) -> tuple[Snapshot, int] | None:
    """The snapshot, and the row of its `low_margins`, with the least margin of pressure."""
    checked = [snapshot for snapshot in snapshots if len(snapshot.low_margins)]
    if not checked:
        return None
    worst = min(checked, key=lambda snapshot: snapshot.low_margins.min())
    return worst, int(worst.low_margins.argmin())
