"""The limits of one case, and a solved network's margins to them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.cases import Case
from pipeledger.network.headloss import HeadLoss, area
from pipeledger.network.model import Network
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.store.events import Failure

TOLERANCE = 0.001
# Methods aim inside the tolerance, so that what they find from warm starts survives the cold final check.
AIM = 0.0008
METRES_PER_M_S = 10.0
_UNSOLVED = 1e12
_PLACES_LISTED = 20


@dataclass(frozen=True)
class CaseLimits:
    low_nodes: Ints
    low: Floats
    high_nodes: Ints
    high: Floats
    max_velocity: float = math.inf
    max_unit_headloss: float = math.inf
    rated: bool = False
    loss_factor: float = 1.0

    @property
    def on_links(self) -> bool:
        return self.rated or self.max_velocity < math.inf or self.max_unit_headloss < math.inf

    def link_margin(self, velocity: Floats, friction: Floats, spare_rating: Floats) -> Floats:
        """The least of a link's margins, each scaled to weigh about as much as metres of pressure."""
        if self.rated:
            # A class can always be raised later, so it must not outweigh the changes that raise the pressure.
            spare_rating = np.maximum(spare_rating, 0.01 * spare_rating - 2 * TOLERANCE)
        margin = np.minimum(METRES_PER_M_S * (self.max_velocity - velocity), spare_rating)
        return np.minimum(
            np.minimum(margin, self.max_unit_headloss - 1000 * self.loss_factor * friction), 1e6
        )


def speed(main: Floats, twin: Floats, diameter_mm: Floats, parallel_mm: Floats) -> Floats:
    return np.maximum(
        np.abs(main) / area(diameter_mm),
        np.abs(twin) / area(np.where(parallel_mm > 0, parallel_mm, np.inf)),
    )


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The network solved in one case of one year.

    `margins` has a row for each node with a least pressure, then each with a greatest, then, if links have
    limits, each link. A negative margin is a limit not met.
    """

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
        return self.solution.head - self.network.elevation

    @cached_property
    def low_margins(self) -> Floats:
        """No choice of pipes serves a node that is cut off, so it is reported apart and has no margin here."""
        nodes = self.limits.low_nodes
        return np.where(self.solution.cut_off[nodes], 1e6, self.pressure[nodes] - self.limits.low)

    @cached_property
    def margins(self) -> Floats:
        limits, parts = self.limits, [self.low_margins]
        if len(limits.high_nodes):
            parts.append(limits.high - self.pressure[limits.high_nodes])
        if limits.on_links:
            parts.append(self.link_margins())
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def shortfall(self) -> float:
        """Summed over every limit; exactly zero when all are met."""
        if not self.solution.converged:
            return _UNSOLVED
        return float(np.maximum(-AIM - self.margins, 0.0).sum()) + 100.0 * len(self.cut_off)

    @cached_property
    def cut_off(self) -> Ints:
        """Nodes that ask for water and cannot get any."""
        nodes = np.flatnonzero(self.solution.cut_off)
        if not len(nodes) or self.case.condition.allow_cut_off or self.case.static:
            return nodes[:0]
        return nodes[(self.demand[nodes] > 0) & np.isin(nodes, self.limits.low_nodes)]

    @cached_property
    def demand(self) -> Floats:
        demand = self.network.demand_at(self.loading.time) * self.loading.scale
        demand[list(self.loading.extra)] += list(self.loading.extra.values())
        return demand

    @cached_property
    def velocity(self) -> Floats:
        solution = self.solution
        return speed(
            solution.flow - solution.parallel_flow,
            solution.parallel_flow,
            self.pipework.narrowest()[0],
            self.pipework.parallel_mm,
        )

    @cached_property
    def link_pressure(self) -> Floats:
        """At each link's worse end. Beside a reservoir, the ground is taken to be that of the other end."""
        network, head = self.network, self.solution.head
        return np.maximum(
            head[network.start] - network.elevation[network.start], self.pressure[network.end]
        )

    def link_margins(self, flow_factor: float = 1.0) -> Floats:
        limits = self.limits
        spare = self.pipework.rating - self.link_pressure if limits.rated else self.pipework.rating
        return limits.link_margin(
            self.velocity * flow_factor, self._friction * flow_factor**1.852, spare
        )

    @cached_property
    def _friction(self) -> Floats:
        if self.limits.max_unit_headloss == math.inf:
            return np.zeros(1)
        network, main = self.network, self.solution.flow - self.solution.parallel_flow
        return (
            HeadLoss(network.formula, network.viscosity).per_metre(main, *self.pipework.narrowest())
            * network.is_pipe
        )

    def failures(self, year: int) -> Iterator[Failure]:
        network, limits, name = self.network, self.limits, self.case.name
        if not self.solution.converged:
            yield Failure(year=year, limit="convergence", condition=name)
            return
        if len(self.cut_off):
            places = [network.node_ids[node] for node in self.cut_off[:_PLACES_LISTED]]
            yield Failure(
                year=year, limit="cut_off", condition=name, places=places, count=len(self.cut_off)
            )
        high = "max_static_pressure" if self.case.static else "max_pressure"
        checks: list[tuple[str, str, Floats, Ints | None]] = [
            ("min_pressure", "m", self.low_margins, limits.low_nodes),
            (high, "m", limits.high - self.pressure[limits.high_nodes], limits.high_nodes),
        ]
        if limits.on_links:
            unit_loss = 1000 * limits.loss_factor * self._friction
            checks += [
                ("max_velocity", "m/s", limits.max_velocity - self.velocity, None),
                ("max_unit_headloss", "m/km", limits.max_unit_headloss - unit_loss, None),
                ("pressure_class", "m", self.pipework.rating - self.link_pressure, None),
            ]
        for limit, unit, margins, nodes in checks:
            failing = np.flatnonzero(margins < -TOLERANCE)
            if len(failing):
                worst = failing[np.argsort(margins[failing], kind="stable")[:_PLACES_LISTED]]
                places = [
                    network.link_ids[i] if nodes is None else network.node_ids[nodes[i]]
                    for i in worst
                ]
                yield Failure(
                    year=year,
                    limit=limit,
                    condition=name,
                    places=places,
                    count=len(failing),
                    shortfall=round(float(-margins[worst[0]]), 5),
                    unit=unit,
                )


def worst_failures(states: list[Snapshot], year: int) -> list[Failure]:
    """For each limit and condition, the failure of the case that misses it most."""
    worst: dict[tuple[str, str], Failure] = {}
    for state in states:
        for failure in state.failures(year) if state.shortfall else ():
            key = (state.case.family, failure.limit)
            if key not in worst or (failure.shortfall, failure.count) > (
                worst[key].shortfall,
                worst[key].count,
            ):
                worst[key] = failure
    return sorted(
        worst.values(), key=lambda failure: (failure.limit != "cut_off", -failure.shortfall)
    )


def critical(states: list[Snapshot]) -> tuple[Snapshot, int] | None:
    """The state, and the row in it, with the least margin of pressure."""
    checked = [state for state in states if len(state.low_margins)]
    if not checked:
        return None
    state = min(checked, key=lambda state: state.low_margins.min())
    return state, int(state.low_margins.argmin())
