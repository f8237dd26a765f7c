"""Where the study lets equipment go: its `[[sites]]`, checked against the network."""

import math
from collections.abc import Iterator

import numpy as np

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, Offer
from pipeledger.engine.problem.works import EquipmentSpec, Work, equipment_asset
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.geometry import geometry_of
from pipeledger.network.model import Network
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.schema import Site
from pipeledger.scenarios.study import Study
from pipeledger.store.terms import ROUTE_JOINT

ANYWHERE = "all"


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
                kind = EQUIPMENT_KINDS[action]
                if objection := kind.objection_to(name, study, network, site.length):
                    faults.add(study.place("sites", i, "at"), objection)
                else:
                    offers.append(kind.at_site(offer, name, study))
    listed_actions = {action for site in study.spec.sites for action in site.actions}
    implied = (kind.name for kind in EQUIPMENT_KINDS if kind.is_implied_by(study))
    offers += [Offer(action, None, ()) for action in implied if action not in listed_actions]
    return [*offers, *_that_serve(offers, study, network)]


def _that_serve(offers: list[Offer], study: Study, network: Network) -> Iterator[Offer]:
    """The actions that need not be listed, such as a drive for a pump that may get a timetable."""
    for kind in (kind for kind in EQUIPMENT_KINDS if kind.serves):
        entries = [site for site in study.spec.sites if kind.serves in site.actions]
        if any(offer.action == kind.name for offer in offers):
            continue
        for site in dict.fromkeys(offer.at for offer in offers if offer.action == kind.serves):
            named = next(one.items for one in entries if one.at == ANYWHERE or site in one.at)
            items = kind.items(study)
            items = tuple(item for item in items if item.name in named) or items
            if items and not kind.objection_to(site, study, network):
                yield Offer(kind.name, site, items)


def _offer_anywhere(study: Study, site: Site, action: str) -> Offer:
    kind = EQUIPMENT_KINDS.get(action)
    if kind is None:
        names = EQUIPMENT_KINDS.names()
        advice = suggestion(action, names) or f" There are: {', '.join(names)}."
        raise ValueError(f"'{action}' is no action on equipment.{advice}")
    kind.check_site_entry(site, study.spec)
    if not kind.needs_item:
        return Offer(action, None, (), site.settings)
    return Offer(action, None, _items_for(study, site, action), site.settings, site.length)


def _items_for(study: Study, site: Site, action: str) -> tuple[Machine | Item, ...]:
    """Those of the action's kind that the site names, or else all of that kind."""
    kind = EQUIPMENT_KINDS[action].puts_in
    items = EQUIPMENT_KINDS[action].items(study)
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
    kind = EQUIPMENT_KINDS[offer.action]
    if kind.has_many_sites:
        return [offer]
    return [offer._replace(site=name) for name in kind.sites(study, network)]


def _check_stations(study: Study, network: Network, faults: Faults) -> None:
    known_pumps = {network.link_ids[pump] for pump in network.pumps}
    for station, pumps in study.spec.stations.items():
        if strangers := [name for name in pumps if name not in known_pumps]:
            faults.add(
                study.place("stations", station),
                f"{listed(strangers)} is not a pump of {network.inp.name}. List only pumps.",
            )


def offers_at(offers: list[Offer], site: str, study: Study, network: Network) -> Iterator[Offer]:
    """The offers that name a site, and those for anywhere that suit it."""
    for offer in offers:
        if offer.site == site:
            yield offer
        elif offer.site is None and not EQUIPMENT_KINDS[offer.action].objection_to(
            site, study, network, offer.length
        ):
            yield EQUIPMENT_KINDS[offer.action].at_site(offer, site, study)


def equipment_work(
    offer: Offer, item: Machine | Item | None, setting: str | None, t: int, network: Network
) -> Work:
    """The work of year t that takes up an offer, which must have its site."""
    puts_in = EQUIPMENT_KINDS[offer.action].puts_in
    setting = EQUIPMENT_KINDS[offer.action].setting_held(setting, offer, network)
    work = Work(
        t=t,
        asset=equipment_asset(offer.action, offer.at),
        action=offer.action,
        item=item.name if item else None,
        length=0.0,
        cost=item.cost if item else offer.price,
        diameter_mm=item.diameter_mm if item else 0.0,
        roughness=0.0,
        equipment=EquipmentSpec(offer.at, puts_in, setting),
    )
    if isinstance(item, Machine):
        sizes = (item.volume_m3, item.curve, item.efficiency, item.power_kw)
        return work._replace(equipment=EquipmentSpec(offer.at, puts_in, setting, *sizes))
    if item is None:
        return work
    length = offer.length or route_length(offer.at, network) or 0.0
    return work._replace(
        length=length,
        cost=item.cost * length,
        roughness=item.roughness,
        material=item.material,
        rating=item.pressure_class,
    )


def ends_of_route(name: str, network: Network) -> tuple[str, str] | None:
    """The two nodes in a name such as "J1 to J9", which may also be written "J1 J9"."""
    for joint in (ROUTE_JOINT, " "):
        parts = name.split(joint)
        for cut in range(1, len(parts)):
            start, end = joint.join(parts[:cut]), joint.join(parts[cut:])
            if start != end and {start, end} <= network.node_number.keys():
                return start, end
    return None


def route_length(name: str, network: Network) -> float | None:
    """A route's length in m, at the scale at which the network's own pipes are drawn."""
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
