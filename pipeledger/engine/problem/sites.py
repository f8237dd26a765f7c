"""Where the study lets equipment go: its `[[sites]]`, checked against the network."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pipeledger.engine.problem.works import EQUIPMENT_KINDS, Fitting, Work, equipment_asset
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.fitting import ends_by_flow
from pipeledger.network.geometry import geometry_of
from pipeledger.network.levels import switch_of
from pipeledger.network.model import LinkKind, Network, NodeKind
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.schema import HeadRange, Site, Spec
from pipeledger.scenarios.study import Study
from pipeledger.store.terms import ROUTE_JOINT, Action

ANYWHERE = "all"
_NEEDS_NO_ITEM = (Action.SET_VALVE, Action.SET_LEVELS)
_NEEDS_SETTINGS = (Action.SET_VALVE,)


class Offer(NamedTuple):
    """An action that may be taken at a site, or at any that suits if that is `None`."""

    action: str
    site: str | None
    items: tuple[Machine | Item, ...]
    settings: tuple[float, ...] | HeadRange | None = None
    length: float | None = None

    def item_named(self, name: str | None) -> Machine | Item | None:
        """One of its items."""
        return next((item for item in self.items if item.name == name), None)


def offers_of(study: Study, network: Network, faults: Faults) -> list[Offer]:
    """Each action at each of the study's sites."""
    _check_stations(study, network, faults)
    offers = []
    for i, site in enumerate(study.spec.sites):
        for action in site.actions:
            try:
                offer = _offer_anywhere(study, site, action)
            except ValueError as error:
                faults.add(study.place("sites", i, "actions"), str(error))
                continue
            if site.at == ANYWHERE:
                offers += everywhere(offer, study, network)
                continue
            for place in site.at:
                name = place if isinstance(place, str) else ROUTE_JOINT.join(place)
                if objection := objection_to(action, name, study, network, site.length):
                    faults.add(study.place("sites", i, "at"), objection)
                else:
                    offers.append(offer._replace(site=name))
    return offers


def _offer_anywhere(study: Study, site: Site, action: str) -> Offer:
    if action not in EQUIPMENT_KINDS:
        advice = suggestion(action, EQUIPMENT_KINDS) or f" There are: {', '.join(EQUIPMENT_KINDS)}."
        raise ValueError(f"'{action}' is no action on equipment.{advice}")
    if action in _NEEDS_SETTINGS and site.settings is None:
        raise ValueError(f"{action} needs `settings`, such as {{ min = 20, max = 60 }}. Add them.")
    if action == Action.NEW_TANK and not judges_storage(study.spec):
        raise ValueError(
            "in snapshots alone a new tank would never run dry. Add a condition with `hours`."
        )
    if action in _NEEDS_NO_ITEM:
        return Offer(action, None, (), site.settings)
    return Offer(action, None, _items_for(study, site, action), site.settings, site.length)


def _items_for(study: Study, site: Site, action: str) -> tuple[Machine | Item, ...]:
    """Those of the action's kind that the site names, or else all of that kind."""
    kind = EQUIPMENT_KINDS[action]
    items: tuple[Machine | Item, ...] = study.catalog
    if action != Action.NEW_MAIN:
        items = tuple(machine for machine in study.equipment if machine.kind == kind)
    known = [one.name for one in study.equipment] + [one.name for one in study.catalog]
    for name in site.items:
        if name not in known:
            advice = suggestion(name, known)
            raise ValueError(f"there is no item '{name}'.{advice} Correct `items`.")
    named = tuple(item for item in items if item.name in site.items)
    # Where a site has several actions, `items` may name those of only some of them.
    if site.items and not named and len(site.actions) == 1:
        raise ValueError(f"{action} needs an item of the kind '{kind}'. Add one to `items`.")
    items = named or items
    if not items:
        table = study.spec.equipment
        remedy = f"Add one to {table}." if table else "Name a table of them with `equipment`."
        raise ValueError(f"{action} needs an item of the kind '{kind}'. {remedy}")
    return items


def everywhere(offer: Offer, study: Study, network: Network) -> list[Offer]:
    """Pumps, tanks, valves and stations are few. The pipes and nodes are left to be screened."""
    if offer.action in (Action.BOOSTER, Action.REDUCING_VALVE, Action.NEW_TANK, Action.NEW_MAIN):
        return [offer]
    names = network.node_ids if offer.action == Action.ENLARGE_TANK else network.link_ids
    if offer.action == Action.GENERATOR:
        names = list(study.spec.stations)
    suited = (name for name in names if _SITE_TESTS[offer.action].suits(name, study, network))
    return [offer._replace(site=name) for name in suited]


class _SiteTest(NamedTuple):
    wanted: str
    suits: Callable[[str, Study, Network], bool]


def _link_test(wanted: str, test: Callable[[Network, int], object]) -> _SiteTest:
    def suits(name: str, _: Study, network: Network) -> bool:
        return name in network.link_number and bool(test(network, network.link_number[name]))

    return _SiteTest(wanted, suits)


def _node_test(wanted: str, test: Callable[[Network, int], object]) -> _SiteTest:
    def suits(name: str, _: Study, network: Network) -> bool:
        return name in network.node_number and bool(test(network, network.node_number[name]))

    return _SiteTest(wanted, suits)


def _has_depth(network: Network, node: int) -> bool:
    _, lowest, highest = network.tank_levels
    return bool((highest > lowest)[network.tanks == node].any())


def _takes_reducing_valve(network: Network, link: int) -> bool:
    """EPANET lets no other valve that regulates share the node that one holds."""
    if not network.is_pipe[link]:
        return False
    _, outlet = ends_by_flow(network, link)
    regulates = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))
    touches = (network.start == outlet) | (network.end == outlet)
    return bool(network.is_junction[outlet] and not (regulates & touches).any())


def _holds_pressure(network: Network, link: int) -> bool:
    return network.link_kind[link] in (LinkKind.PRV, LinkKind.PSV) and not network.controlled[link]


_A_PUMP = _link_test("a pump", lambda network, link: network.link_kind[link] == LinkKind.PUMP)
_SITE_TESTS: dict[str, _SiteTest] = {
    Action.ENLARGE_TANK: _node_test("a tank", _has_depth),
    Action.NEW_TANK: _node_test("a junction", lambda network, node: network.is_junction[node]),
    Action.ADD_PUMP: _A_PUMP,
    Action.REPLACE_PUMP: _A_PUMP,
    Action.BOOSTER: _link_test("a pipe", lambda network, link: network.is_pipe[link]),
    Action.REDUCING_VALVE: _link_test(
        "a pipe whose water goes to a junction that has no other valve", _takes_reducing_valve
    ),
    Action.SET_VALVE: _link_test("a pressure valve that no control sets", _holds_pressure),
    Action.SET_LEVELS: _link_test(
        "a link that [CONTROLS] opens and closes by one tank's level", switch_of
    ),
    Action.GENERATOR: _SiteTest(
        "a station of [stations]", lambda name, study, _: name in study.spec.stations
    ),
}


def objection_to(
    action: str, name: str, study: Study, network: Network, length: float | None = None
) -> str | None:
    """Why an action cannot be taken at a site, with the remedy; or None if it can."""
    if action == Action.NEW_MAIN:
        return _objection_to_route(name, network, length)
    wanted, suits = _SITE_TESTS[action]
    if suits(name, study, network):
        return None
    if found := _what_is(name, network):
        return f"'{name}' is {found}, but {action} needs {wanted}. Name one."
    known = [*network.link_ids, *network.node_ids, *study.spec.stations]
    return f"there is no '{name}', and {action} needs {wanted}.{suggestion(name, known)}"


def _what_is(name: str, network: Network) -> str:
    nouns = []
    if name in network.link_number:
        kind = network.link_kind[network.link_number[name]]
        nouns.append(
            "pipe" if kind <= LinkKind.PIPE else "pump" if kind == LinkKind.PUMP else "valve"
        )
    if name in network.node_number:
        nouns.append(NodeKind(network.node_kind[network.node_number[name]]).name.lower())
    return " and ".join(f"a {noun}" for noun in nouns)


def ends_of_route(name: str, network: Network) -> tuple[str, str] | None:
    """The two nodes in a name such as "J1 to J9", which may also be written "J1 J9"."""
    for joint in (ROUTE_JOINT, " "):
        parts = name.split(joint)
        for cut in range(1, len(parts)):
            start, end = joint.join(parts[:cut]), joint.join(parts[cut:])
            if start != end and {start, end} <= network.node_number.keys():
                return start, end
    return None


def _objection_to_route(name: str, network: Network, length: float | None) -> str | None:
    if ends_of_route(name, network) is None:
        return f'\'{name}\' is not two nodes of the network. Write a pair, as in [["J1", "J9"]].'
    if length is None and not route_length(name, network):
        return f"the map does not show how long '{name}' is. Give the site a `length`."
    return None


def route_length(name: str, network: Network) -> float | None:
    """In m, at the scale at which the network's own pipes are drawn."""
    ends = ends_of_route(name, network)
    geometry = geometry_of(network)
    if ends is None or geometry.schematic:
        return None
    xy = geometry.xy
    drawn = np.hypot(*(xy[network.start] - xy[network.end]).T)
    is_scaled = network.is_pipe & (drawn > 0)
    if not is_scaled.any():
        return None
    scale = np.median(network.length[is_scaled] / drawn[is_scaled])
    start, end = (xy[network.node_number[node]] for node in ends)
    return round(float(scale * math.dist(start, end)), 1)


def _check_stations(study: Study, network: Network, faults: Faults) -> None:
    for station, pumps in study.spec.stations.items():
        strangers = [name for name in pumps if not _A_PUMP.suits(name, study, network)]
        if strangers:
            faults.add(
                study.place("stations", station),
                f"{listed(strangers)} is not a pump of {network.inp.name}. List only pumps.",
            )


def judges_storage(spec: Spec) -> bool:
    """Whether a new tank would be run over time. In a snapshot it is a source that never runs dry.

    A study with no conditions gets a run as soon as its network has a tank.
    """
    runs = (one for one in spec.conditions if one.hours is not None and one.during is None)
    return not spec.conditions or any(runs)


def offers_at(offers: list[Offer], site: str, study: Study, network: Network) -> Iterator[Offer]:
    """Those that name a site, and those for anywhere that suit it."""
    for offer in offers:
        if offer.site == site:
            yield offer
        elif offer.site is None and not objection_to(
            offer.action, site, study, network, offer.length
        ):
            yield offer._replace(site=site)


def equipment_work(
    offer: Offer, item: Machine | Item | None, setting: str | None, t: int, network: Network
) -> Work:
    """The work of year t that takes up an offer, which must have its site."""
    assert offer.site is not None, "a site is chosen first"
    work = Work(
        t=t,
        asset=equipment_asset(offer.action, offer.site),
        action=offer.action,
        item=item.name if item else None,
        length=0.0,
        cost=item.cost if item else 0.0,
        diameter_mm=item.diameter_mm if item else 0.0,
        roughness=0.0,
        fitting=Fitting(offer.site, setting),
    )
    if isinstance(item, Machine):
        sizes = (item.volume_m3, item.curve, item.efficiency, item.power_kw)
        return work._replace(fitting=Fitting(offer.site, setting, *sizes))
    if item is None:
        return work
    length = offer.length or route_length(offer.site, network) or 0.0
    return work._replace(
        length=length,
        cost=item.cost * length,
        roughness=item.roughness,
        material=item.material,
        rating=item.pressure_class,
    )
