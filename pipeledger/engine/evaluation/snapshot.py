"""The network solved in one steady state, and its margins to that state's limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.margins import MISSED, Margins
from pipeledger.engine.evaluation.resilience import METRES_PER_UNIT, Resilience
from pipeledger.engine.problem.cases import LITRES_PER_M3, Case
from pipeledger.engine.problem.limits import (
    AMPLE_MARGIN,
    LINK_LIMITS,
    LOW_PRESSURE_LIMITS,
    TOLERANCE,
    CaseLimits,
)
from pipeledger.network.flows import Flows
from pipeledger.network.headloss import HeadLoss, area
from pipeledger.network.model import Network
from pipeledger.network.pump_range import curve_ends
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.store.terms import Limit

# To a method, a row of `Snapshot.margins` holds down to minus this, in metres. It allows for noise
# where a margin is zero whatever the pipes. Elsewhere a row is lowered by as much, so that no
# design leans on the tolerance of the verdict.
AIM = 0.0008
_ROUNDING_M = 1e-7
SHORTFALL_IF_UNSOLVED_M = 1e12  # worse than any network that EPANET can balance
SHORTFALL_PER_CUT_OFF_NODE_M = 100.0
SHORTFALL_IF_UNSTABLE_M = 10.0
_LEAST_EXCESS_LPS = 0.01  # an overdrawn valve fails, however little it lacks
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

    @property
    def is_solved(self) -> bool:
        """Whether its margins mean anything."""
        return self.solution.converged

    @property
    def moment(self) -> "Snapshot":
        """The steady state that is recorded: this one, or the tightest of a run."""
        return self

    @cached_property
    def pressure(self) -> Floats:
        """The pressure at every node."""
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

    @cached_property
    def served_margins(self) -> Floats:
        """The margins to the study's least pressure. The safeguard's are given as ample."""
        return np.where(self.limits.is_served, self.low_margins, AMPLE_MARGIN)

    @property
    def _floor_margins(self) -> Floats:
        """The others, which are to the safeguard against negative pressure."""
        return np.where(self.limits.is_served, AMPLE_MARGIN, self.low_margins)

    @property
    def least_pressures(self) -> Floats:
        """The pressure at each of `limits.low_nodes`; ample where no water arrives."""
        nodes = self.limits.low_nodes
        return np.where(self.solution.cut_off[nodes], AMPLE_MARGIN, self.pressure[nodes])

    @cached_property
    def spare_lifts(self) -> Floats:
        """How far each of `limits.pumps` is from the end of its curve, in m; ample at rest."""
        pumps = self.limits.pumps
        if not len(pumps):
            return np.zeros(0)
        solution = self.solution
        spare = curve_ends(self.network).spare_lift(self.network, solution.head, solution.flow)
        is_idle = solution.closed[pumps] | solution.cut_off[self.network.end[pumps]]
        return np.where(is_idle, AMPLE_MARGIN, spare)

    @property
    def _pump_margins(self) -> Floats:
        return np.minimum(self.spare_lifts + self.limits.pump_allowance, AMPLE_MARGIN)

    @property
    def supply_margins(self) -> Floats:
        """The margins that more head at a source would raise."""
        return self.low_margins

    @property
    def least_margin(self) -> float:
        """The least of `served_margins`, or infinity if no node is served."""
        return float(self.served_margins[self.limits.is_served].min(initial=np.inf))

    @property
    def least_low_margin(self) -> float:
        """The least margin of pressure, the safeguard's too. It sets a pumped source's head."""
        return float(self.low_margins.min(initial=np.inf))

    @cached_property
    def margins(self) -> Floats:
        """Every margin in one column, which is how the methods' sensitivities see them.

        There is a row for each junction's least pressure, then for each greatest pressure, then, if
        links have limits, for each link, and then for each pump's curve. A least resilience has the
        last.
        """
        margins = np.concatenate(self._margins_of_service)
        return margins - (AIM - _ROUNDING_M) if self._is_held_exactly else margins

    @property
    def _is_held_exactly(self) -> bool:
        return self.source_head is None and not self.limits.is_as_today and not self.case.is_run

    @property
    def is_inside_limits(self) -> bool:
        """Whether it is known to meet them with none of the tolerance."""
        return self._is_held_exactly and not self.shortfall

    @property
    def _margins_of_service(self) -> list[Floats]:
        parts = [self.low_margins]
        if len(self.limits.high_nodes):
            parts.append(self._high_margins)
        if self.limits.on_links:
            parts.append(self.link_margins())
        if len(self.limits.pumps):
            parts.append(self._pump_margins)
        if self.limits.resilience:
            parts.append(METRES_PER_UNIT * self._resilience_margin)
        return parts

    @property
    def at_peak(self) -> "Snapshot":
        """The steady state whose resilience counts: this one, or that of a run's peak demand."""
        return self

    @cached_property
    def resilience(self) -> Resilience:
        """The index of network resilience. Only a case with a limit on it has one."""
        assert self.limits.resilience is not None, "it says what counts as a surplus"
        pressure = self.limits.resilience.pressure
        return Resilience.of(self.network, self.pipework, self.at_peak.solution, pressure)

    @property
    def _resilience_margin(self) -> Floats:
        least = self.limits.resilience.least if self.limits.resilience else 0.0
        return np.array([self.resilience.value - least])

    @property
    def pump_rows(self) -> range:
        """The rows of `margins` for the curves of `limits.pumps`."""
        end = self.service_row_count - bool(self.limits.resilience)
        return range(end - len(self.limits.pumps), end)

    @property
    def service_row_count(self) -> int:
        """How many rows of `margins` come before any of tanks."""
        return len(self.margins)

    @cached_property
    def shortfall(self) -> float:
        """The misses beyond what methods aim at, summed; exactly zero when there are none."""
        waived = self.limits.waived
        if not self.solution.converged:
            return 0.0 if waived.get(Limit.CONVERGENCE) else SHORTFALL_IF_UNSOLVED_M
        missed = self._missed_margins + SHORTFALL_PER_CUT_OFF_NODE_M * len(self.cut_off)
        if not self.solution.stable and not waived.get(Limit.UNSTABLE):
            missed += SHORTFALL_IF_UNSTABLE_M
        if len(self.solution.overdrawn):
            missed -= float(self.valve_margins(self.solution).values.sum())
        return missed

    @property
    def _missed_margins(self) -> float:
        return float(np.maximum(-AIM - self.margins, 0.0).sum())

    @cached_property
    def cut_off(self) -> Ints:
        """Nodes that ask for water and cannot get any."""
        nodes = np.flatnonzero(self.solution.cut_off)
        if not len(nodes):
            return nodes
        return nodes[(self.demand[nodes] > 0) & self.must_be_supplied[nodes]]

    @cached_property
    def must_be_supplied(self) -> Bools:
        """The nodes whose being cut off is a failure, if they ask for water."""
        nodes = np.zeros(len(self.network.node_ids), dtype=bool)
        if not self.case.condition.allow_cut_off:
            nodes[self.limits.served_nodes] = True
            waived = self.limits.waived.get(Limit.CUT_OFF, ())
            nodes[[self.network.node_number[node] for node in waived]] = False
        return nodes

    @cached_property
    def demand(self) -> Floats:
        """What each node asks for, in m³/s."""
        return self.loading.demand(self.network)

    @cached_property
    def flows(self) -> Flows:
        """Where the water goes."""
        return Flows.of_state(self.network, self.pipework, self.loading, self.solution)

    @property
    def peak_demand(self) -> float:
        """What all nodes ask for together, at most, in m³/s."""
        return float(self.demand.sum())

    @property
    def lowest_pressure(self) -> Floats:
        """The lowest pressure at each node that has a limit on it, and NaN at the others."""
        lowest = np.full(len(self.network.node_ids), np.nan)
        margins = self.served_margins
        lowest[self.limits.low_nodes] = np.where(
            margins < AMPLE_MARGIN, margins + self.limits.low, np.nan
        )
        return lowest

    @property
    def hardest_flows(self) -> tuple[Floats, Floats]:
        """What each link and its parallel main carry when they carry most, in m³/s."""
        parallel_flow = self.solution.parallel_flow
        return self.solution.flow - parallel_flow, parallel_flow

    @cached_property
    def velocity(self) -> Floats:
        """Each link's velocity in m/s: in its narrowest section, or its parallel main if faster."""
        narrowest_mm, _ = self.pipework.narrowest()
        return speed(*self.hardest_flows, narrowest_mm, self.pipework.parallel_mm)

    @cached_property
    def link_pressure(self) -> Floats:
        """The pressure at whichever end of each link has more."""
        network = self.network
        # Under a pattern, a reservoir's elevation is only the number that the pattern multiplies.
        pressure = np.where(network.head_pattern > 0, 0.0, self.highest_pressure)
        return np.maximum(pressure[network.start], pressure[network.end])

    @property
    def highest_pressure(self) -> Floats:
        """Each node's highest pressure at any time."""
        return self.pressure

    def link_margins(self, flow_factor: float = 1.0) -> Floats:
        """Each link's least margin, if its flow were multiplied by a factor near 1."""
        spare_rating = self.pipework.rating
        if self.limits.rated:
            spare_rating = spare_rating - self.link_pressure
        friction = self._friction * flow_factor**_HAZEN_WILLIAMS_EXPONENT
        margins = self.limits.link_margin(self.velocity * flow_factor, friction, spare_rating)
        margins[self.limits.stubs] = AMPLE_MARGIN
        for limit in LINK_LIMITS if self.limits.waived else ():
            for link in self.limits.waived.get(limit, ()):
                margins[self.network.link_number[link]] = AMPLE_MARGIN
        return margins

    def margins_by_limit(self) -> Iterator[Margins]:
        """The margins to each limit apart, in that limit's own unit."""
        solution = self.solution
        if not solution.converged:
            yield self._in_case(Limit.CONVERGENCE, np.array([MISSED]), measured=False)
            return
        if not solution.stable:
            yield self._in_case(Limit.UNSTABLE, np.array([MISSED]), measured=False)
        if len(solution.overdrawn):
            yield self.valve_margins(solution)
        elif len(self.cut_off):
            supplied = np.zeros(len(self.network.node_ids))
            supplied[self.cut_off] = MISSED
            yield self._in_case(Limit.CUT_OFF, supplied, self.network.node_ids, measured=False)
        yield from self._service_margins()

    def row_of(self, limit: str, place: str) -> int | None:
        """The row of `margins` for a place's least pressure or level. Other limits have none."""
        if limit not in LOW_PRESSURE_LIMITS:
            return None
        return int(np.searchsorted(self.limits.low_nodes, self.network.node_number[place]))

    def misses(self) -> dict[str, dict[str, float]]:
        """By limit, each place that fails and by how much. Having no water is an infinite miss.

        Resilience is of no place, and so is never eased, given up or traced to a cause.
        """
        misses: dict[str, dict[str, float]] = {}
        for margins in self.margins_by_limit() if self.shortfall else ():
            if places := margins.misses_by_place():
                misses.setdefault(margins.limit, {}).update(places)
        misses.pop(Limit.MIN_RESILIENCE, None)
        # A tank that is dry under one plan and only low under another misses the same limit.
        if Limit.TANK_RESERVE in misses:
            misses.setdefault(Limit.TANK_EMPTY, {}).update(misses.pop(Limit.TANK_RESERVE))
        if len(self.cut_off):
            names = (self.network.node_ids[node] for node in self.cut_off)
            misses[Limit.CUT_OFF] = dict.fromkeys(names, math.inf)
        if Limit.VALVE_CAPACITY in misses:
            misses[Limit.VALVE_CAPACITY] = dict.fromkeys(misses[Limit.VALVE_CAPACITY], math.inf)
        return misses

    def valve_margins(self, solution: Solution) -> Margins:
        """By link, the L/s by which more is drawn through a flow control valve than it lets by."""
        network = self.network
        waived = self.limits.waived.get(Limit.VALVE_CAPACITY, ())
        margins = np.zeros(len(network.link_ids))
        for valve in solution.overdrawn.tolist():
            if network.link_ids[valve] not in waived:
                excess = LITRES_PER_M3 * (solution.flow[valve] - network.flow_setting[valve])
                margins[valve] = -max(excess, _LEAST_EXCESS_LPS)
        return self._in_case(Limit.VALVE_CAPACITY, margins, network.link_ids, unit="L/s")

    def _service_margins(self) -> Iterator[Margins]:
        limits = self.limits
        at_nodes = partial(self._in_case, ids=self.network.node_ids)
        yield at_nodes(Limit.MIN_PRESSURE, self.served_margins, rows=limits.low_nodes)
        yield at_nodes(Limit.NEGATIVE_PRESSURE, self._floor_margins, rows=limits.low_nodes)
        if len(limits.pumps):
            ids = self.network.link_ids
            yield self._in_case(Limit.PUMP_CURVE, self._pump_margins, ids, limits.pumps)
        if len(limits.high_nodes):
            high = Limit.MAX_STATIC_PRESSURE if self.case.static else Limit.MAX_PRESSURE
            yield at_nodes(high, self._high_margins, rows=limits.high_nodes)
        if limits.on_links:
            at_links = partial(self._in_case, ids=self.network.link_ids)
            spare_headloss = limits.max_unit_headloss - limits.unit_headloss(self._friction)
            spare_velocity = limits.max_velocity - self.velocity
            spare_headloss = np.broadcast_to(spare_headloss, spare_velocity.shape).copy()
            for spare in (spare_velocity, spare_headloss):
                spare[limits.stubs] = AMPLE_MARGIN
            yield at_links(Limit.MAX_VELOCITY, spare_velocity, unit="m/s")
            yield at_links(Limit.MAX_UNIT_HEADLOSS, spare_headloss, unit="m/km")
            yield at_links(Limit.PRESSURE_CLASS, self.pipework.rating - self.link_pressure)
        if limits.resilience:
            tolerance = TOLERANCE / METRES_PER_UNIT
            yield self._in_case(
                Limit.MIN_RESILIENCE, self._resilience_margin, unit="", tolerance=tolerance
            )

    @property
    def _in_case(self) -> "partial[Margins]":
        case = self.case
        return partial(Margins, condition=case.name, family=case.family, future=case.future)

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
        main_flow, parallel_flow = self.hardest_flows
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


def severity(snapshot: Snapshot) -> tuple[float, float]:
    """Orders cases: the one that misses most is the worst or, if none does, the tightest."""
    return snapshot.shortfall, -snapshot.least_margin


def critical(snapshots: list[Snapshot]) -> tuple[Snapshot, int] | None:
    """The snapshot, and the row of its `low_margins`, with the least margin of pressure.

    A junction that only the safeguard holds counts once it has nothing to spare.
    """

    def margins_of(snapshot: Snapshot) -> Floats:
        return np.where(snapshot.low_margins < AIM, snapshot.low_margins, snapshot.served_margins)

    checked = [snapshot for snapshot in snapshots if len(snapshot.low_margins)]
    if not checked:
        return None
    worst = min(checked, key=lambda snapshot: margins_of(snapshot).min())
    return worst, int(margins_of(worst).argmin())
