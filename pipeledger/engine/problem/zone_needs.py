"""Each pressure zone's storage and firm pumping, and what it needs of both on the maximum day."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.cases import LITRES_PER_M3, Case
from pipeledger.engine.problem.fires import case_during
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import Faults
from pipeledger.network.graph import reached_along
from pipeledger.network.model import LinkKind
from pipeledger.network.zones import duty_points, rated_flow, zones_of
from pipeledger.scenarios.quantities import SECONDS_PER_DAY, SECONDS_PER_HOUR


class ZoneBalance(NamedTuple):
    """One zone in one year. What it needs is None where that does not apply to it.

    Its pumps must also lift what it passes on, and its tanks also store for zones that have none.
    """

    number: int  # as `zones_of` has it
    zone: str
    demand_lps: float
    storage_m3: float
    storage_needed_m3: float | None
    firm_lps: float | None
    firm_needed_lps: float | None


def zone_balances(problem: Problem, t: int) -> list[ZoneBalance]:
    """Those of the zones that have customers or tanks."""
    return list(_Balancer(problem.own, t).balances())


class _Balancer:
    """Arrays are by zone, in m³ and m³/s. `feeds` are the links by which zones get their water."""

    def __init__(self, problem: Problem, t: int) -> None:
        self.problem = problem
        self.network = network = problem.network
        self.t = t
        self.spec = problem.future.spec_at(t)
        self.storage = self.spec.storage
        self.zone_of, links = zones_of(network)
        self.count = int(self.zone_of.max()) + 1
        self.day = self._maximum_day()
        self.demand = self._by_zone(np.arange(len(self.day)), np.maximum(self.day, 0.0))
        self.has_reservoir = self._by_zone(network.reservoirs, 1.0) > 0
        self.has_tank = self._by_zone(network.tanks, 1.0) > 0
        self.feeds = self._towards_customers(links)
        self.giver = self.zone_of[network.start[self.feeds]]
        self.taker = self.zone_of[network.end[self.feeds]]
        self.is_pump: Bools = network.link_kind[self.feeds] == LinkKind.PUMP

    def balances(self) -> Iterator[ZoneBalance]:
        network = self.network
        _, lowest, highest = network.tank_levels
        stored = self._by_zone(network.tanks, network.tank_areas * (highest - lowest))
        shares = self._shares()
        supplied = np.linalg.solve(np.eye(self.count) - shares, self.demand)
        needed = self._storage_needed(shares)
        for zone in np.flatnonzero((self.demand > 0) | self.has_tank).tolist():
            firm = self._firm_flow(zone)
            is_needed = firm is not None and self.spec.has_zone_limits
            yield ZoneBalance(
                number=zone,
                zone=self._name_of(zone),
                demand_lps=LITRES_PER_M3 * float(self.demand[zone]),
                storage_m3=float(stored[zone]),
                storage_needed_m3=None if np.isnan(needed[zone]) else float(needed[zone]),
                firm_lps=None if firm is None else LITRES_PER_M3 * firm,
                firm_needed_lps=LITRES_PER_M3 * float(supplied[zone]) if is_needed else None,
            )

    def _maximum_day(self) -> Floats:
        """Each node's mean demand in a run's day of most demand. A snapshot stands for a day."""
        problem = self.problem
        name = self.storage.during if self.storage else None
        case: Case = case_during(name, problem.cases(self.t), "", Faults()) or problem.peak_hour
        loading = problem.loading(self.t, case)
        step = self.network.pattern_step
        times = range(case.time, max(case.latest_end, case.time + 1), step)
        demands = np.array([replace(loading, time=time).demand(self.network) for time in times])
        steps_a_day = min(max(SECONDS_PER_DAY // step, 1), len(demands))
        starts = range(0, len(demands) - steps_a_day + 1, steps_a_day)
        days = (demands[start : start + steps_a_day].mean(axis=0) for start in starts)
        return max(days, key=lambda day: float(np.maximum(day, 0.0).sum()))

    def _towards_customers(self, links: Ints) -> Ints:
        """Less those that only let back what their own zone has passed on."""
        giver = self.zone_of[self.network.start[links]]
        taker = self.zone_of[self.network.end[links]]
        has_source = self.has_reservoir | (self._by_zone(np.flatnonzero(self.day < 0), 1.0) > 0)
        has_source |= self.has_tank & ~np.isin(np.arange(self.count), taker)
        counts = np.zeros(len(links), dtype=bool)
        for zone in np.unique(taker[~self.has_reservoir[taker]]).tolist():
            elsewhere = (giver != zone) & (taker != zone)
            sources = np.setdiff1d(np.flatnonzero(has_source), [zone])
            is_fed = reached_along(self.count, giver[elsewhere], taker[elsewhere], sources)
            counts |= (taker == zone) & is_fed[giver]
        return links[counts]

    def _shares(self) -> Floats:
        """The share of each zone's (columns) water that each zone (rows) gives it.

        Pumps give in proportion to their ratings. Beside a valve, all feeds give alike.
        """
        shares = np.zeros((self.count, self.count))
        for zone in np.unique(self.taker).tolist():
            own = self.taker == zone
            weights = np.ones(own.sum())
            if self.is_pump[own].all() and any(flows := self._pump_flows(zone)):
                weights = np.array(flows)
            wells = sum(self._well_flows(zone)) if self.is_pump[own].all() else 0.0
            np.add.at(shares[:, zone], self.giver[own], weights / (weights.sum() + wells))
        # Zones that feed only each other would pass their demand round for ever.
        return shares * (1 - np.finfo(float).resolution)

    def _storage_needed(self, shares: Floats) -> Floats:
        """NaN where a reservoir, or the tanks of the zones that feed it, store for a zone."""
        if self.storage is None:
            return np.full(self.count, np.nan)
        # A reservoir behind a pump is a source, and no store.
        from_source = self.is_pump & self.has_reservoir[self.giver]
        is_pumped = np.isin(np.arange(self.count), self.taker[from_source])
        borrows = ~self.has_tank & ~is_pumped & shares.any(axis=0)
        lent = shares * borrows
        pooled = np.linalg.inv(np.eye(self.count) - lent)
        fires = np.zeros(self.count)
        for name, flow in self.problem.assets_at(self.t).hydrants.items():
            zone = self.zone_of[self.network.node_number[name]]
            fires[zone] = max(fires[zone], flow / LITRES_PER_M3)
        largest_fire = (pooled * fires).max(axis=1)
        for_a_day = sum(self.storage.shares.values()) * SECONDS_PER_DAY * (pooled @ self.demand)
        needed = for_a_day + self.storage.fire_hours * SECONDS_PER_HOUR * largest_fire
        return np.where(borrows | self.has_reservoir, np.nan, needed)

    def _firm_flow(self, zone: int) -> float | None:
        """Of its pumps and wells with the largest out. None if it can be fed by gravity."""
        if self.has_reservoir[zone] or not self.is_pump[self.taker == zone].all():
            return None
        flows = [*self._pump_flows(zone), *self._well_flows(zone)]
        return sum(flows) - max(flows) if flows else None

    def _pump_flows(self, zone: int) -> list[float]:
        """A new pump counts only for what it gives at the lift of the file's pumps beside it."""
        network, bare = self.network, self.problem.bare.network
        own = self.is_pump & (self.taker == zone)
        lifts: dict[int, list[float]] = {}
        for pump, giver in zip(self.feeds[own].tolist(), self.giver[own].tolist(), strict=True):
            duty = duty_points(bare).get(bare.link_number.get(network.link_ids[pump], -1))
            lifts.setdefault(giver, []).extend([duty.lift] if duty else [])
        return [
            rated_flow(network, pump, min(lifts[giver], default=0.0))
            for pump, giver in zip(self.feeds[own].tolist(), self.giver[own].tolist(), strict=True)
        ]

    def _well_flows(self, zone: int) -> list[float]:
        return (-self.day[(self.day < 0) & (self.zone_of == zone)]).tolist()

    def _name_of(self, zone: int) -> str:
        """The first tank or reservoir that the file gives it, or else what feeds it."""
        network = self.network
        nodes = np.flatnonzero((self.zone_of == zone) & ~self.problem.assets_at(self.t).is_added)
        sources = nodes[~network.is_junction[nodes]]
        names = [network.node_ids[node] for node in sources]
        names += [network.link_ids[link] for link in self.feeds[self.taker == zone]]
        return next(iter(names), network.node_ids[int(np.argmax(self.zone_of == zone))])

    def _by_zone(self, nodes: Ints, values: Floats | float) -> Floats:
        weights = np.broadcast_to(values, nodes.shape)
        return np.bincount(self.zone_of[nodes], weights, self.count).astype(float)
