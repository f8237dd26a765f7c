"""A network with some equipment in service, and what that equipment is called there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.sites import ends_of_route
from pipeledger.engine.problem.works import Fitting, Work
from pipeledger.network.fitting import Fitter, Pump
from pipeledger.network.levels import Hours, Levels, cannot_follow, partner_levels, partners_of
from pipeledger.network.model import Network
from pipeledger.network.read import network_in
from pipeledger.scenarios.quantities import WEEKDAYS
from pipeledger.scenarios.rates import SECONDS_PER_WEEK, Window
from pipeledger.store.terms import Action

_NETWORKS_KEPT = 8
_SAME_POWER_WITHIN_KW = 1e-6


class Fitted(NamedTuple):
    """`added` has, for each of the `works`, the ID of the link or tank that it adds, or None.

    The `parted` links switched together with others in the file, and no longer do.
    """

    network: Network
    works: tuple[Work, ...] = ()
    added: tuple[str | None, ...] = ()
    parted: tuple[str, ...] = ()

    def pumps_of(self, station: Mapping[str, float]) -> dict[str, float]:
        """A station's pumps with their rated kW, as the works have left it."""
        ratings = dict(station)
        for work, added in zip(self.works, self.added, strict=True):
            fitting = fitting_of(work)
            if work.action in (Action.ADD_PUMP, Action.REPLACE_PUMP) and fitting.site in station:
                ratings[added or fitting.site] = fitting.power_kw
        return ratings

    def standby_pumps(self, stations: Mapping[str, Mapping[str, float]]) -> set[str]:
        """Those that a generator feeds. It takes its pumps in turn, while it has the power."""
        standby: set[str] = set()
        for work in self.works:
            if work.action != Action.GENERATOR:
                continue
            fitting = fitting_of(work)
            # One that is only tried, as a remedy, has no station and stands at its one pump.
            ratings = self.pumps_of(stations.get(fitting.site, {fitting.site: 0.0}))
            spare_kw = fitting.power_kw + _SAME_POWER_WITHIN_KW
            for pump in (fitting.setting or "").split():
                if pump not in standby and ratings.get(pump, math.inf) <= spare_kw:
                    standby.add(pump)
                    spare_kw -= ratings[pump]
        return standby

    def replaced_pumps(self) -> set[str]:
        """Their IDs, which the new pumps keep."""
        return {fitting_of(work).site for work in self.works if work.action == Action.REPLACE_PUMP}

    def new_mains(self) -> dict[int, Work]:
        """By their positions in the network."""
        pairs = zip(self.works, self.added, strict=True)
        numbers = self.network.link_number
        return {numbers[name or ""]: work for work, name in pairs if work.action == Action.NEW_MAIN}


def fitting_of(work: Work) -> Fitting:
    """That of a work which is known to be equipment."""
    assert work.fitting is not None, "it is no pipe's work"
    return work.fitting


def levels_in(setting: str) -> list[Levels]:
    """The pairs of a setting such as "4:6.3 1:2.5": outside the tariff's periods, then in each."""
    return [Levels(*map(float, pair.split(":"))) for pair in setting.split()]


def levels_text(by_period: Sequence[Levels]) -> str:
    """The inverse of `levels_in`. Levels that are the same at all hours are given once."""
    pairs = [f"{on:g}:{off:g}" for on, off in by_period]
    return pairs[0] if len(set(pairs)) == 1 else " ".join(pairs)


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
) -> Fitted:
    """`roughness` is that of a new tank's riser."""
    levels = _latest_levels(network, works)
    # Neither a generator, nor levels that have been set anew, nor a work's year shows in the file.
    shows = [
        work in levels if work.action == Action.SET_LEVELS else work.action != Action.GENERATOR
        for work in works
    ]
    in_file = tuple(work._replace(t=0) for work in compress(works, shows))
    edited, names = _edited(network, in_file, hours, roughness) if in_file else (network, ())
    in_turn = iter(names)
    added = tuple(next(in_turn) if is_shown else None for is_shown in shows)
    return Fitted(edited, works, added, _parted(network, levels))


def switched_with(network: Network, site: str) -> list[str]:
    """The IDs of the links that get new levels when this one does."""
    return [network.link_ids[link] for link in partners_of(network, network.link_number[site])]


def _latest_levels(network: Network, works: Sequence[Work]) -> list[Work]:
    """The works that set levels, less those that a later year's work on a partner overrides."""
    setting_levels = [work for work in works if work.action == Action.SET_LEVELS]
    last_year = {fitting_of(work).site: work.t for work in setting_levels}

    def is_latest(work: Work) -> bool:
        site = fitting_of(work).site
        return all(
            last_year.get(link, 0) <= work.t for link in (site, *switched_with(network, site))
        )

    return list(filter(is_latest, setting_levels))


def _parted(network: Network, setting_levels: Sequence[Work]) -> tuple[str, ...]:
    """The links that cannot follow some new levels, or that are given contrary ones."""
    given = {
        network.link_number[fitting.site]: levels_in(fitting.setting or "")
        for fitting in map(fitting_of, setting_levels)
    }
    parted = []
    for link, by_period in given.items():
        if left_behind := cannot_follow(network, link):
            parted += [link, *left_behind]
        for partner, in_step in partner_levels(network, link, by_period).items():
            if levels_text(given.get(partner, in_step)) != levels_text(in_step):
                parted += [link, partner]
    return tuple(network.link_ids[link] for link in dict.fromkeys(parted))


@lru_cache(_NETWORKS_KEPT)
def _edited(
    network: Network, works: tuple[Work, ...], hours: tuple[Hours, ...], roughness: float
) -> tuple[Network, tuple[str | None, ...]]:
    fitter = Fitter(network)
    added = tuple(_fit(fitter, work, hours, roughness) for work in works)
    return network_in(network.inp.name, fitter.text(), network.inp.encoding), added


def _fit(fitter: Fitter, work: Work, hours: tuple[Hours, ...], roughness: float) -> str | None:
    site, setting, volume_m3, curve, efficiency, _ = fitting_of(work)
    setting = setting or ""
    pump = Pump(curve, efficiency)
    match work.action:
        case Action.NEW_TANK:
            return fitter.new_tank(site, volume_m3, float(setting), roughness)
        case Action.ADD_PUMP:
            return fitter.add_pump(site, pump)
        case Action.BOOSTER:
            return fitter.booster(site, pump)
        case Action.REDUCING_VALVE:
            return fitter.reducing_valve(site, work.diameter_mm, float(setting))
        case Action.NEW_MAIN:
            ends = ends_of_route(site, fitter.network)
            assert ends is not None, "the site was checked"
            return fitter.new_main(ends, work.length, work.diameter_mm, work.roughness)
        case Action.ENLARGE_TANK:
            fitter.enlarge_tank(site, volume_m3)
        case Action.REPLACE_PUMP:
            fitter.replace_pump(site, pump)
        case Action.SET_VALVE:
            fitter.set_valve(site, float(setting))
        case Action.SET_LEVELS:
            fitter.set_levels(site, levels_in(setting), hours)
    return None


def positions_in(fitted: Network, bare: Network) -> tuple[list[int], list[int]]:
    """Where each node and each link of a network is, once it has equipment."""
    nodes = [fitted.node_number[name] for name in bare.node_ids]
    return nodes, [fitted.link_number[name] for name in bare.link_ids]


def assets_in(fitted: Fitted, bare: Network, assets: Assets) -> Assets:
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
        exempt=by_node(assets.exempt, False),
        is_added=by_node(assets.is_added, True),
        stubs=np.union1d(assets.stubs, np.flatnonzero(is_added & network.is_pipe)),
    )
