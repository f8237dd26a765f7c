"""Reading a planner's pins, and refusing those that no plan could meet."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, Offer
from pipeledger.engine.problem.equipment_table import checked_setting, pinned_choices, takes_setting
from pipeledger.engine.problem.options import NO_DECISION, Options
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.recipe import Pin
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.errors import Faults, InputError, listed, option_place, suggestion
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action


def read_pins(problem: Problem, texts: Sequence[str]) -> dict[str, Pin]:
    """Parse pins, each written ASSET=[ACTION:]ITEM[@YEAR], and give them by asset."""
    pins = {}
    for text in texts:
        asset, _, choice = text.rpartition("=")
        if not asset or not choice:
            raise InputError.at(
                option_place("pin", text),
                "write ASSET=ITEM, ASSET=ACTION:ITEM, or either with @YEAR, "
                "for example P-12=replace:DN250@2035.",
            )
        what, _, year = choice.rpartition("@")
        has_year = what and year.isdecimal()
        pin = _pin_of(problem, asset, what if has_year else choice)
        pins[asset] = pin._replace(t=int(year) - problem.start_year) if has_year else pin
    return pins


def _pin_of(problem: Problem, asset: str, what: str) -> Pin:
    """An item's name may have a colon, and so does a setting of levels."""
    study = problem.study
    items = {item.name for item in study.catalog} | {item.name for item in study.equipment}
    if what in items:
        return Pin(what)
    actions = [*WORK_KINDS.names(), *EQUIPMENT_KINDS.names()]
    action, colon, item = what.partition(":")
    if action in actions:
        pin = Pin(item, action=action)
    elif colon and item in items:
        advice = suggestion(action, actions) or f" There are: {', '.join(actions)}."
        raise InputError.at(
            option_place("pin", f"{asset}={what}"), f"there is no action '{action}'.{advice}"
        )
    else:
        pin = Pin(what)
    # A setting is kept as works hold it, and with its action, since its site may be a pipe.
    for offer, setting in pinned_choices(problem, asset, pin):
        if setting is not None:
            return Pin(setting, action=str(offer.action))
    return pin


def check_pins(problem: Problem, pins: Mapping[str, Pin], committed: Sequence[WorkRecord]) -> None:
    """Refuse any pin that cannot be met.

    `problem` has these pins, on assets that exist. The `committed` works come before them.
    """
    faults = Faults()
    options = Options(problem)
    for asset, pin in pins.items():
        if asset in problem.equipment_pins:
            objection = _objection_to_equipment(problem, asset, pin)
        else:
            earlier = [work for work in committed if work.pipe == asset]
            objection = _objection_to_pipe(options, asset, pin, earlier)
        if objection:
            faults.add(option_place("pin", f"{asset}={pin.choice}"), objection)
    faults.raise_if_any()


def notices_of_pins(
    problem: Problem, pins: Mapping[str, Pin], planned: Sequence[WorkRecord]
) -> Iterator[str]:
    """A notice for each pin with no action that turns a planned lining into a new pipe."""
    for work in planned:
        pin = pins.get(work.asset)
        if pin is None or pin.action or pin.item != work.item or work.pipe is None:
            continue
        lays_pipes = any(WORK_KINDS[action].lays_pipe for action in problem.spec.pipes.actions)
        if lays_pipes and WORK_KINDS[work.action].effect is Effect.NEW_SURFACE:
            yield (
                f"The pin on {work.asset} has no action, so it lays a pipe of {pin.item}. "
                f"To keep the plan's work, pin {work.asset}={work.action}:{pin.item}."
            )


def _objection_to_pipe(
    options: Options, pipe: str, pin: Pin, earlier: Sequence[WorkRecord]
) -> str | None:
    problem = options.problem
    link = problem.network.link_number[pipe]
    if objection := _objection_to_choice(options, link, pin):
        return objection
    decision = options.decision_of[link]
    is_offered = np.zeros(len(options.list), dtype=bool)
    if decision != NO_DECISION and all(work.action != Action.NEW for work in earlier):
        is_offered = np.isfinite(options.decision_price[decision])
    if not is_offered.any():
        return (
            "that pipe is fixed, forbidden, or already laid or ordered, "
            "or no allowed action uses the item. Drop the pin."
        )
    for work in earlier:
        if not (is_offered & ~options.conflicts[work.action]).any():
            verb = WORK_KINDS[work.action].verb
            return f"that work cannot follow the pipe's being {verb} in {work.year}. Drop the pin."
    if objection := _objection_to_year(problem, pin, problem.assets.is_new[link]):
        return objection
    if pin.t is not None and link in problem.digging.closed[pin.t]:
        return "its street is closed in that year. Choose another."
    return None


def _objection_to_choice(options: Options, link: int, pin: Pin) -> str | None:
    """To the action and the item, as they are named."""
    problem = options.problem
    items = [item.name for item in problem.study.catalog]
    if pin.action:
        own = [option for option, kind in options.kinds.items() if kind.name == pin.action]
        if not own:
            return (
                f"the study does not allow {pin.action}. Add it to pipes.actions, or drop the pin."
            )
        if options.list[own[0]].item is None:
            # There is only one way to do it, as with a lining, whose bore chooses its price.
            item = options.name_of(link, own[0])
            if pin.item in ("", item):
                return None
            right = Pin(item or "", action=pin.action).choice
            return f"on that pipe {pin.action} is not priced as {pin.item}. Write {right}."
        if not pin.item:
            return f"name an item too, as in {pin.action}:{items[-1]}."
    if pin.item in items:
        return None
    advice = suggestion(pin.item, items) or f" It has {listed(items)}."
    offers = problem.offers_at(problem.network.link_ids[link], pin.action)
    if offers:
        advice += f" As equipment, the pipe can take {_choices_among(offers)}."
    return f"the catalog has no such item.{advice}{_why_no_setting(problem, offers, pin)}"


def _objection_to_equipment(problem: Problem, site: str, pin: Pin) -> str | None:
    if pinned_choices(problem, site, pin):
        return _objection_to_year(problem, pin, is_new=False)
    if pin.action and pin.action not in EQUIPMENT_KINDS:
        return f"{pin.action} is for pipes, and that is none. Name another action."
    offers = problem.offers_at(site, pin.action)
    if not offers:
        what = pin.action or "work"
        return f"the study allows no {what} there. Add it to [[sites]], or drop the pin."
    items = [item.name for offer in offers for item in offer.items]
    advice = suggestion(pin.item, items) or f" It can take {_choices_among(offers)}."
    why = _why_no_setting(problem, offers, pin)
    return f"that is no item or setting that the site can take.{advice}{why}"


def _choices_among(offers: Sequence[Offer]) -> str:
    choices = [item.name for offer in offers for item in offer.items]
    if any(map(takes_setting, offers)):
        choices.append("a setting")
    return listed(list(dict.fromkeys(choices)))


def _why_no_setting(problem: Problem, offers: Sequence[Offer], pin: Pin) -> str:
    """For a pin that begins as a number does: a sentence with a space before it, or else ""."""
    for offer in offers if pin.item[:1].isdecimal() else ():
        try:
            checked_setting(problem, offer, pin.item)
        except ValueError as error:
            return f" As a setting: {error}"
    return ""


def _objection_to_year(problem: Problem, pin: Pin, is_new: bool) -> str | None:
    first = problem.recipe.decided_in
    needs_no_order = is_new and not first
    earliest = first if needs_no_order else problem.earliest_delivery(first)
    if earliest > problem.years:
        return "the lead time runs beyond the horizon. Drop the pin, or branch at an earlier year."
    if pin.t is None or earliest <= pin.t <= problem.years:
        return None
    reason = ", since an order takes its lead time" if first <= pin.t < earliest else ""
    last = problem.start_year + problem.years
    return f"choose a year from {problem.start_year + earliest} to {last}{reason}."
