"""A year's water: supplied, delivered and lost, in the whole network and in each zone.

What is supplied comes from the flows in the links, and the rest from the pressures, so that a
balance which closes is a check on both.

The infrastructure leakage index is the losses over the unavoidable ones. Those are
(18 × km of main + 0.8 × connections + 25 × km of private pipe) × metres of pressure, in litres a
day (Lambert and others, 1999).
"""

import numpy as np

from pipeledger.arrays import Bools, Ints
from pipeledger.engine.evaluation.outcomes import Balance
from pipeledger.engine.evaluation.requirement import YearNetwork
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.leak_reading import laid_length
from pipeledger.engine.problem.limits import METRES_PER_KM
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.flows import Flows
from pipeledger.network.outflows import at_junctions
from pipeledger.scenarios.quantities import DAYS_A_YEAR, SECONDS_A_YEAR

# Unavoidable litres a day, for each metre of pressure.
_PER_KM_OF_MAIN = 18.0
_PER_CONNECTION = 0.8
_PER_KM_OF_PRIVATE_PIPE = 25.0


class WaterBalance:
    """That of the ordinary run, taken to repeat all year. Flows are means by node, in m³/s.

    Where nothing depends on pressure and no run is solved anyway, it is that of the demands.
    """

    def __init__(self, year: YearNetwork) -> None:
        self._problem = problem = year.problem
        self._t = t = year.t
        network = problem.network
        self.flows: Flows | None = None
        if network.pressure_dependent or problem.ordinary_run(t) in year.cases:
            self.flows = flows = year.ordinary_run.flows
            self.wanted = flows.mean(flows.wanted)
            self.supplied = flows.supplied
            self.delivered = flows.mean(flows.delivered)
            self.lost = flows.mean(flows.lost)
            self.hours_served = flows.mean(flows.pressure > 0)
        else:
            loading = problem.loading(t, problem.own_run)
            demand = network.mean_demand(loading.category_scale(network))
            demand[list(loading.extra)] += list(loading.extra.values())
            self.wanted = np.maximum(demand, 0.0)
            self.hours_served = 1.0 * ~year.snapshots[0].solution.cut_off
            self.supplied = self.delivered = self.wanted * self.hours_served
            self.lost = np.zeros(len(demand))

    def whole(self) -> Balance:
        """Of the network."""
        return self._of(self._problem.network.is_junction, self._connections())

    def by_zone(self) -> dict[str, Balance]:
        """For each zone of the table of nodes. Those with none are in the zone ""."""
        assets = self._problem.assets_at(self._t)
        balances = {}
        for number, name in enumerate(assets.zones if any(assets.zones) else ()):
            nodes = self._problem.network.is_junction & (
                zones_by_node(self._problem, self._t) == number
            )
            if nodes.any():
                balances[name or ""] = self._of(nodes, float(np.nansum(assets.connections[nodes])))
        return balances

    def _connections(self) -> float:
        listed = float(np.nansum(self._problem.assets_at(self._t).connections))
        return self._problem.future.spec_at(self._t).leakage.connections or listed

    def _of(self, nodes: Bools, connections: float) -> Balance:
        flows = (self.wanted, self.supplied, self.delivered, self.lost)
        wanted, supplied, delivered, lost = (
            SECONDS_A_YEAR * float(one[nodes].sum()) for one in flows
        )
        served = self.hours_served[nodes & (self.wanted > 0)]
        hours_served = float(served.mean()) if len(served) else None
        unavoidable = self._unavoidable_m3(nodes, connections)
        index = lost / unavoidable if unavoidable else None
        return Balance(wanted, supplied, delivered, lost, hours_served, index)

    def _unavoidable_m3(self, nodes: Bools, connections: float) -> float:
        """At the mains' mean pressure. Hours with none count as zero, as the index asks."""
        problem = self._problem
        network = problem.network
        assets = problem.assets_at(self._t)
        if not (connections and self.flows and assets.leaks):
            return 0.0
        ends = np.column_stack([network.start, network.end])
        halves = np.repeat(laid_length(network, assets)[:, None] / 2, 2, axis=1)
        at_ends = at_junctions(network, halves)
        metres = np.bincount(ends.ravel(), at_ends.ravel(), len(nodes)) * nodes
        if not metres.any():
            return 0.0
        pressure = np.average(self.flows.mean(np.maximum(self.flows.pressure, 0.0)), weights=metres)
        private_km = (
            connections * problem.future.spec_at(self._t).leakage.private_pipe / METRES_PER_KM
        )
        per_metre = _PER_KM_OF_MAIN * metres.sum() / METRES_PER_KM + _PER_CONNECTION * connections
        per_metre += _PER_KM_OF_PRIVATE_PIPE * private_km
        return float(per_metre * pressure) * DAYS_A_YEAR / LITRES_PER_M3


def zones_by_node(problem: Problem, t: int) -> Ints:
    """A junction that equipment has cut into a pipe is in the zone of the node beside it."""
    network = problem.network
    assets = problem.assets_at(t)
    zone = assets.zone.copy()
    for own, other in ((network.start, network.end), (network.end, network.start)):
        joins = assets.is_added[own] & ~assets.is_added[other] & ~network.is_pipe
        zone[own[joins]] = assets.zone[other[joins]]
    return zone
