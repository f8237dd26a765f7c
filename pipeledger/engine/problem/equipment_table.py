"""Equipment that a planner asks for: in a table of works, or with a pin."""

import math
from collections.abc import Sequence
from contextlib import suppress
from string import ascii_letters

from pipeledger.engine.problem.fitted import fitting_of, levels_in, levels_text
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.recipe import Pin
from pipeledger.engine.problem.sites import (
    Offer,
    ends_of_route,
    equipment_work,
    objection_to,
    offers_at,
)
from pipeledger.engine.problem.works import Work, equipment_by
from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.network.levels import Levels, switch_of
from pipeledger.scenarios.headers import words_of
from pipeledger.scenarios.quantities import in_plain_units
from pipeledger.scenarios.schema import HeadRange
from pipeledger.scenarios.tables import Record
from pipeledger.store.terms import ROUTE_JOINT, Action

SET_IN_METRES = {
    Action.NEW_TANK: "top water level",
    Action.REDUCING_VALVE: "pressure",
    Action.SET_VALVE: "pressure",
}
_ONE_TO_A_SITE = (Action.BOOSTER, Action.REDUCING_VALVE)
_SAME_WITHIN_M = 1e-6


def read_equipment_works(problem: Problem, records: Sequence[Record], faults: Faults) -> list[Work]:
    """Each row as a work, at the study's price."""
    read: list[tuple[Work, Record]] = []
    for record in records:
        try:
            work = _work_in(problem, record)
            if work.action in _ONE_TO_A_SITE and any(one.asset == work.asset for one, _ in read):
                raise ValueError(f"the pipe has a {work.action} already. Remove one.")
            read.append((work, record))
        except ValueError as error:
            faults.add(record.place, str(error))
    works = [work for work, _ in read]
    for work, record in read if not faults.problems else ():
        if objection := _objection_among(problem, works, work):
            faults.add(record.place, objection)
    return works


def _work_in(problem: Problem, record: Record) -> Work:
    network = problem.network
    action = "_".join(words_of(record["action"]))
    site = record["asset"] or record["pipe"] or ""
    if action == Action.NEW_MAIN and (ends := ends_of_route(site, network)):
        site = ROUTE_JOINT.join(ends)
    if objection := objection_to(action, site, problem.study, network, length=math.inf):
        raise ValueError(objection)
    offers = [
        one
        for one in offers_at(problem.offers, site, problem.study, network)
        if one.action == action
    ]
    if not offers:
        raise ValueError(f"the study does not allow {action} at '{site}'. Add it to [[sites]].")
    offer = next((one for one in offers if one.item_named(record["item"])), offers[0])
    item = offer.item_named(record["item"])
    if offer.items and item is None:
        names = [one.name for one in offer.items]
        advice = suggestion(record["item"] or "", names) or f" There are: {listed(names)}."
        raise ValueError(f"there is no item '{record['item'] or ''}' for {action}.{advice}")

    t = _year_in(problem, record)
    offer = offer._replace(length=record["length_m"] or offer.length)
    setting = checked_setting(problem, offer, record["setting"])
    return equipment_work(offer, item, setting, t, network)


def _year_in(problem: Problem, record: Record) -> int:
    """Counted from the start, which is also the year of a row that gives none."""
    t = 0 if record["year"] is None else record["year"] - problem.start_year
    if t % 1 or not 0 <= t <= problem.years:
        last = problem.start_year + problem.years
        raise ValueError(
            f"{record['year']:g} is not a year from {problem.start_year} to {last}. Correct it."
        )
    return int(t)


def checked_setting(problem: Problem, offer: Offer, text: str | None) -> str | None:
    """A setting as works hold it. One that will not do is a `ValueError`."""
    if offer.action == Action.SET_LEVELS:
        return _checked_levels(problem, offer.site or "", text or "")
    if offer.action == Action.GENERATOR:
        if not text:
            raise ValueError(
                "a generator's setting lists its pumps, such as 'PU1 PU2'. Fill it in."
            )
        return " ".join(text.replace(",", " ").split())
    meaning = SET_IN_METRES.get(Action(offer.action))
    if meaning is None:
        return None
    try:
        metres = in_plain_units("head", text)
    except ValueError:
        raise ValueError(
            f"{offer.action} needs its {meaning} as the setting, in m or with a unit. Fill it in."
        ) from None
    allowed = offer.settings
    if isinstance(allowed, HeadRange) and not (
        allowed.min - _SAME_WITHIN_M <= metres <= allowed.max + _SAME_WITHIN_M
    ):
        unit = problem.units.length if offer.action == Action.NEW_TANK else problem.units.pressure
        raise ValueError(
            f"the {meaning} {unit.text(metres, 'g')} is outside the site's "
            f"{unit.of(allowed.min):g} to {unit.of(allowed.max):g}. Correct one."
        )
    return setting_text(metres)


def setting_text(metres: float) -> str:
    """A pressure or a top water level, as works hold it."""
    return f"{metres:.10g}"


def _levels_in_metres(text: str) -> list[Levels]:
    """The pairs may be followed by their unit, as in "6.5:14 ft"."""
    pairs = text.rstrip().rstrip(ascii_letters)
    metres = in_plain_units("length", f"1 {text[len(pairs) :]}")
    return [Levels(on * metres, off * metres) for on, off in levels_in(pairs)]


def _checked_levels(problem: Problem, link: str, text: str) -> str:
    network = problem.network
    switch = switch_of(network, network.link_number[link])
    assert switch is not None, "the site was checked"
    try:
        by_period = _levels_in_metres(text)
    except (ValueError, TypeError):
        by_period = []
    if not by_period:
        raise ValueError(
            f"'{text}' is not a setting of levels. Write on:off in m, such as 2:4.5, "
            "and after it, if they differ, such a pair for each period of the tariff. "
            "For feet, end with ft."
        )
    position = network.tanks.tolist().index(switch.tank)
    lowest = network.tank_levels.lowest[position] - _SAME_WITHIN_M
    highest = network.tank_levels.highest[position] + _SAME_WITHIN_M
    tank = network.node_ids[switch.tank]
    for on, off in by_period:
        if not (lowest <= on <= highest and lowest <= off <= highest):
            unit = problem.units.length
            raise ValueError(
                f"{unit.of(on):g}:{unit.of(off):g} is outside the levels of {tank}, "
                f"{unit.of(abs(lowest)):.2f} to {unit.text(highest, '.2f')}. Correct it."
            )
        if on == off or (on < off) != switch.fills:
            order = "below" if switch.fills else "above"
            raise ValueError(
                f"'{link}' must go on {order} the level at which it goes off. Correct it."
            )
    return levels_text(by_period)


def _objection_among(problem: Problem, works: Sequence[Work], work: Work) -> str | None:
    """What is wrong with a work, given the others. A generator may be for pumps that come later."""
    t = problem.years if work.action == Action.GENERATOR else work.t
    try:
        fitted = problem.equipped(equipment_by(works, t), t).fitted
    except InputError as error:
        _, _, reason = error.problems[0].partition(": ")
        return f"the network cannot take this equipment: {reason}"
    if work.action != Action.GENERATOR:
        return None
    fitting = fitting_of(work)
    ratings = fitted.pumps_of(problem.spec.stations[fitting.site])
    pumps = set((fitting.setting or "").split())
    if strangers := sorted(pumps - ratings.keys()):
        return f"{fitting.site} has no pump {listed(strangers)}. It has {listed(list(ratings))}."
    needed_kw = sum(ratings[pump] for pump in pumps)
    if needed_kw > fitting.power_kw + _SAME_WITHIN_M:
        return (
            f"its pumps take {needed_kw:g} kW, and '{work.item}' gives {fitting.power_kw:g}. "
            "Choose a larger generator, or fewer pumps."
        )
    return None


def pinned_choices(problem: Problem, site: str, pin: Pin) -> list[tuple[Offer, str | None]]:
    """The offers that could meet a pin on equipment, each with its setting if the pin is that."""
    choices: list[tuple[Offer, str | None]] = []
    for offer in offers_at(problem.offers, site, problem.study, problem.bare.network):
        if pin.action not in (None, offer.action):
            continue
        if item := offer.item_named(pin.item):
            choices.append((offer._replace(items=(item,)), None))
        elif not offer.items or offer.action in SET_IN_METRES:
            with suppress(ValueError):
                choices.append((offer, checked_setting(problem.bare, offer, pin.item)))
    return choices
