"""A network with some equipment in service, and what that equipment is called there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.standby import is_standby, pumps_fed
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.network.equipment_writer import EquipmentWriter
from pipeledger.network.levels import Hours
from pipeledger.network.model import Network
from pipeledger.network.read import network_in
from pipeledger.network.timetables import Timetable
from pipeledger.scenarios.quantities import WEEKDAYS
from pipeledger.scenarios.rates import SECONDS_PER_WEEK, Window
from pipeledger.store.terms import Action

_NETWORKS_KEPT = 8


class EquippedNetwork(NamedTuple):
    """A network with some equipment written into it.

    `added` has, for each of the `works`, the ID of the link or tank that it adds, or None.

    The `parted` links switched together with others in the file, and no longer do. `timetables`
    has those in force by link, the followers and the pumps that are added beside one among them.
    """

    network: Network
    works: tuple[Work, ...] = ()
    added: tuple[str | None, ...] = ()
    parted: tuple[str, ...] = ()
    timetables: Mapping[str, Timetable] = {}

    def pumps_of(self, station: Mapping[str, float]) -> dict[str, float]:
        """A station's pumps with their rated kW, as the works have left it."""
        ratings = dict(station)
        for work, added in zip(self.works, self.added, strict=True):
            spec = equipment_of(work)
            if EQUIPMENT_KINDS[work.action].joins_station and spec.site in station:
                ratings[added or spec.site] = spec.power_kw
        return ratings

    def standby_pumps(self, stations: Mapping[str, Mapping[str, float]]) -> set[str]:
        """The pumps that a generator feeds."""
        standby: set[str] = set()
        for generator in filter(is_standby, self.works):
            site = equipment_of(generator).site
            # One that is only tried, as a remedy, has no station and stands at its one pump.
            ratings = self.pumps_of(stations.get(site, {site: 0.0}))
            standby.update(pumps_fed(generator, ratings, standby))
        return standby

    def pumps_beside(self, pump: str) -> list[str]:
        """Those that the works have added, and that run with it."""
        pairs = zip(self.works, self.added, strict=True)
        beside = (pair for pair in pairs if EQUIPMENT_KINDS[pair[0].action].joins_station)
        return [added for work, added in beside if added and equipment_of(work).site == pump]

    def drives(self) -> dict[str, float]:
        """By pump, the kW for which its drive is rated; 0 if that is not known."""
        drives = (equipment_of(work) for work in self.works if work.action == Action.ADD_DRIVE)
        return {drive.site: drive.power_kw for drive in drives}

    def repaired_leaks(self) -> list[str]:
        """Their IDs."""
        return [equipment_of(work).site for work in self.works if work.action == Action.REPAIR_LEAK]

    def replaced_pumps(self) -> set[str]:
        """Their IDs, which the new pumps keep."""
        replacing = (work for work in self.works if EQUIPMENT_KINDS[work.action].replaces_site)
        return {equipment_of(work).site for work in replacing}

    def new_mains(self) -> dict[int, Work]:
        """The positions of the mains that the equipment adds."""
        pairs = zip(self.works, self.added, strict=True)
        numbers = self.network.link_number
        return {numbers[name or ""]: work for work, name in pairs if work.length}


def tariff_hours(windows: Sequence[Window], seconds: int) -> tuple[Hours, ...]:
    """The periods' hours in each week in which a run of so many seconds may be."""
    weeks = max(math.ceil(seconds / SECONDS_PER_WEEK), 1)
    return tuple(
        Hours(*window._replace(first_day=window.first_day + week * len(WEEKDAYS)))
        for window in windows
        for week in range(1 if window.day_count == len(WEEKDAYS) else weeks)
    )


def fitted_with(
    network: Network, works: tuple[Work, ...], hours: tuple[Hours, ...], roughness: float
) -> EquippedNetwork:
    """Write equipment into a network. `roughness` is that of a new tank's riser."""
    shown: set[Work] = set()
    parted: list[str] = []
    for action in dict.fromkeys(work.action for work in works):
        kind = EQUIPMENT_KINDS[action]
        own = kind.shown_in_file([work for work in works if work.action == action], network)
        shown.update(own)
        parted += kind.parted_links(own, network)
    # A work's year does not show in the file, so plans that differ only in that share a network.
    in_file = tuple(work._replace(t=0) for work in works if work in shown)
    edited, names, timetables = (
        _edited(network, in_file, hours, roughness) if in_file else (network, (), {})
    )
    in_turn = iter(names)
    added = tuple(next(in_turn) if work in shown else None for work in works)
    return EquippedNetwork(edited, works, added, tuple(parted), timetables)


@lru_cache(_NETWORKS_KEPT)
def _edited(
    network: Network, works: tuple[Work, ...], hours: tuple[Hours, ...], roughness: float
) -> tuple[Network, tuple[str | None, ...], dict[str, Timetable]]:
    writer = EquipmentWriter(network, hours, roughness)
    added = tuple(EQUIPMENT_KINDS[work.action].apply(work, writer) for work in works)
    edited = network_in(network.inp.name, writer.text(), network.inp.encoding)
    edited = replace(edited, pressure_dependent=network.pressure_dependent)
    return edited, added, writer.timetables_written


def positions_in(fitted: Network, bare: Network) -> tuple[list[int], list[int]]:
    """Where each node and each link of a network is, once it has equipment."""
    nodes = [fitted.node_number[name] for name in bare.node_ids]
    return nodes, [fitted.link_number[name] for name in bare.link_ids]


def assets_in(fitted: EquippedNetwork, bare: Network, assets: Assets) -> Assets:
    """The tables, laid out for the fitted network. What was added gets no works of its own."""
    network = fitted.network
    nodes, links = positions_in(network, bare)

    def spread(values: Any, positions: list[int], count: int, elsewhere: float) -> Any:
        wider = np.full(count, elsewhere, dtype=values.dtype)
        wider[positions] = values
        return wider

    def by_link(values: Any, elsewhere: float) -> Any:
        return spread(values, links, len(network.link_ids), elsewhere)

    def by_node(values: Any, elsewhere: float) -> Any:
        return spread(values, nodes, len(network.node_ids), elsewhere)

    is_added = by_link(np.zeros(len(links), dtype=bool), True)
    is_added[list(fitted.new_mains())] = False
    return replace(
        assets,
        breaks=assets.breaks and assets.breaks.with_links(links, len(network.link_ids)),
        is_new=by_link(assets.is_new, False),
        is_existing=by_link(assets.is_existing, False),
        material=by_link(assets.material, len(assets.materials)),
        materials=[*assets.materials, None],
        install_year=by_link(assets.install_year, np.nan),
        cost_factor=by_link(assets.cost_factor, 1.0),
        min_pressure=by_node(assets.min_pressure, np.nan),
        max_pressure=by_node(assets.max_pressure, np.nan),
        zone=by_node(assets.zone, 0),
        connections=by_node(assets.connections, np.nan),
        exempt=by_node(assets.exempt, False),
        is_added=by_node(assets.is_added, True),
        stubs=np.union1d(assets.stubs, np.flatnonzero(is_added & network.is_pipe)),
    )
