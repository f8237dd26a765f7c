"""The changes of equipment that are worth trying from a solved scheme."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.engine.equipping.bench import Solved
from pipeledger.engine.equipping.duties import Duties
from pipeledger.engine.equipping.market import Market
from pipeledger.engine.equipping.scheme import Change, Scheme
from pipeledger.engine.equipping.siting import Siting
from pipeledger.engine.problem.equipment_table import SET_IN_METRES, pinned_choices, setting_text
from pipeledger.engine.problem.fitted import fitting_of
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.sites import Offer
from pipeledger.engine.problem.works import Work
from pipeledger.scenarios.schema import HeadRange
from pipeledger.store.terms import Action

_OTHER_WAY_TO_PUMP = {Action.ADD_PUMP: Action.REPLACE_PUMP, Action.REPLACE_PUMP: Action.ADD_PUMP}
_TRIED_IN_EVERY_SIZE = (Action.NEW_MAIN, Action.NEW_TANK, Action.ENLARGE_TANK)
_SETTING_STEPS_M = (0.2, 1.0, 4.0)
_DECIMALS = 1


def additions(market: Market, solved: Solved, site_count: int) -> list[Change]:
    """Each offer but of levels, with each item and setting that suits its site."""
    duties = Duties(solved)
    siting = Siting(solved, site_count)
    equipment = solved.scheme.equipment
    changes = []
    for offer in (sited for one in market.offers for sited in siting.sited(one)):
        if offer.action == Action.GENERATOR:
            works = _generators(market, offer, equipment)
        elif offer.action != Action.SET_LEVELS and market.is_open(offer):
            works = _works_of(market, offer, duties)
        else:
            continue
        changes += [Change(add=(work,)) for work in works]
    return changes


def every_generator(market: Market, scheme: Scheme) -> Change:
    """One for all the pumps of each station."""
    offers = (offer for offer in market.offers if offer.action == Action.GENERATOR)
    by_station = (_generators(market, offer, scheme.equipment) for offer in offers)
    return Change(add=tuple(works[0] for works in by_station if works))


def revisions(market: Market, solved: Solved) -> list[Change]:
    """Each work taken out, or exchanged for another at its site."""
    duties = Duties(solved)
    changes = []
    for work in dict.fromkeys(solved.scheme.equipment):
        changes.append(Change(remove=(work,)))
        offer = market.offer_of(work)
        if offer is None or not offer.items:
            continue
        if work.action == Action.GENERATOR:
            others = _generators(market, offer, solved.scheme.equipment)
            changes += [Change(remove=(work,), add=(other,)) for other in others if other != work]
            continue
        setting = fitting_of(work).setting
        items = offer.items if work.action in _TRIED_IN_EVERY_SIZE else duties.items_for(offer)
        others = [market.work(offer, item, setting) for item in items]
        for rival in market.offers:
            if (rival.action, rival.site) == (
                _OTHER_WAY_TO_PUMP.get(Action(work.action)),
                offer.site,
            ):
                others += _works_of(market, rival, duties)
        changes += [Change(remove=(work,), add=(other,)) for other in others if other != work]
    return changes


def removals(market: Market, scheme: Scheme) -> list[Change]:
    """Each work taken out, on equipment and on the pipes that may be kept as they are."""
    may_be_kept = market.bench.space.allowed[:, KEPT]
    renewed = np.flatnonzero(may_be_kept & (np.array(scheme.choice, dtype=int) != KEPT))
    return [
        *(Change(remove=(work,)) for work in dict.fromkeys(scheme.equipment)),
        *(Change(pipes=((decision, KEPT),)) for decision in renewed.tolist()),
    ]


def pinned(market: Market, solved: Solved) -> Iterator[list[Change]]:
    """For each pin that the planner has put on equipment, the ways to meet it."""
    duties = Duties(solved)
    for site, pin in market.problem.equipment_pins.items():
        works = []
        for offer, setting in pinned_choices(market.problem, site, pin):
            if setting is not None:
                works += [market.work(offer, item, setting) for item in offer.items or [None]]
            elif offer.action == Action.GENERATOR:
                works += _generators(market, offer, solved.scheme.equipment)
            else:
                works += _works_of(market, offer, duties) or [
                    _at_present_head(market, offer, duties)
                ]
        yield [Change(add=(work,)) for work in works]


def with_settings(market: Market, equipment: Sequence[Work]) -> list[Work]:
    """The works that have a pressure or a top water level which can be tuned."""
    return [work for work in equipment if work.action in SET_IN_METRES and market.offer_of(work)]


def other_setting(market: Market, work: Work, rng: np.random.Generator) -> Change:
    """One of those works, with another of its site's settings or one near its own."""
    offer = market.offer_of(work)
    assert offer is not None, "only such works are tuned"
    allowed = offer.settings
    if isinstance(allowed, tuple):
        metres = float(rng.choice(allowed))
    else:
        step = rng.choice(_SETTING_STEPS_M) * rng.normal()
        metres = round(float(fitting_of(work).setting or 0) + step, _DECIMALS)
        if isinstance(allowed, HeadRange):
            metres = min(max(metres, allowed.min), allowed.max)
        elif work.action != Action.NEW_TANK:
            metres = abs(metres)
    return Change(add=(market.work(offer, offer.item_named(work.item), setting_text(metres)),))


def other_size(market: Market, scheme: Scheme, rng: np.random.Generator) -> Change:
    """A pipe that has a work, a size up or down. Estimates miss what that does to pumping hours."""
    space = market.bench.space
    with_works = np.flatnonzero(scheme.choice)
    if not len(with_works):
        return Change()
    decision = int(rng.choice(with_works))
    option = space.beside_option(decision, scheme.choice[decision])[rng.integers(2)]
    return Change(pipes=((decision, option),)) if option >= 0 else Change()


def _works_of(market: Market, offer: Offer, duties: Duties) -> list[Work]:
    return [
        market.work(offer, item, setting)
        for item in duties.items_for(offer)
        for setting in duties.settings_for(offer, item)
    ]


def _at_present_head(market: Market, offer: Offer, duties: Duties) -> Work:
    """A reducing valve that is pinned where no pressure is too high starts with nothing to do."""
    return market.work(
        offer, offer.items[0], setting_text(duties.outlet_pressure(offer.site or ""))
    )


def _generators(market: Market, offer: Offer, equipment: Sequence[Work]) -> list[Work]:
    """One for all of a station's pumps, and then for fewer: each alone, and all but each."""
    pumps = market.pumps_at(offer.site or "", equipment)
    names = list(pumps)
    present = next(
        (
            one
            for one in equipment
            if one.action == offer.action and fitting_of(one).site == offer.site
        ),
        None,
    )
    fed = set((fitting_of(present).setting or "").split() if present else names)
    sets = [set(names), *({name} for name in names), *(fed ^ {name} for name in names)]
    works = (market.generator(offer, {p: pumps[p] for p in names if p in one}) for one in sets)
    return list(dict.fromkeys(filter(None, works)))
