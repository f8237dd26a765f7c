"""The changes of equipment that are worth trying from a solved scheme."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.engine.problem.equipment_kinds import metres_in, setting_text
from pipeledger.engine.problem.equipment_table import pinned_choices
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.action import action_named
from pipeledger.engine.search.equipment.equipment_evaluator import Solved
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.scheme import Change, Scheme
from pipeledger.engine.search.equipment.survey import Survey
from pipeledger.scenarios.schema import HeadRange

_SETTING_STEPS_M = (0.2, 1.0, 4.0)
_DECIMALS = 1


def additions(options: EquipmentOptions, solved: Solved, site_count: int) -> list[Change]:
    """The changes that add an offer, with each item and setting that suits its site."""
    survey = Survey(options, solved, site_count)
    works = []
    for offer in options.offers:
        action = action_named(offer.action)
        for sited in filter(options.is_open, action.sited(offer, survey)):
            works += action.candidates(sited, survey)
    return [Change(add=(work,)) for work in works]


def precautions(options: EquipmentOptions, scheme: Scheme) -> Change:
    """The change that takes every action's precautions, at all its sites."""
    works: list[Work] = []
    for offer in options.offers:
        works += action_named(offer.action).precautions(offer, scheme.equipment, options)
    return Change(add=tuple(works))


def revisions(options: EquipmentOptions, solved: Solved) -> list[Change]:
    """The changes that take a work out, or exchange it for another at its site."""
    survey = Survey(options, solved)
    changes = []
    for work in dict.fromkeys(solved.scheme.equipment):
        changes.append(Change(remove=(work,)))
        if offer := options.offer_of(work):
            others = action_named(work.action).alternatives(work, offer, survey)
            changes += [Change(remove=(work,), add=(other,)) for other in others if other != work]
    return changes


def removals(options: EquipmentOptions, scheme: Scheme) -> list[Change]:
    """The changes that take out one work, on equipment or on a pipe that may stay as it is."""
    may_be_kept = options.evaluator.space.allowed[:, KEPT]
    renewed = np.flatnonzero(may_be_kept & (np.array(scheme.choice, dtype=int) != KEPT))
    return [
        *(Change(remove=(work,)) for work in dict.fromkeys(scheme.equipment)),
        *(Change(pipes=((decision, KEPT),)) for decision in renewed.tolist()),
    ]


def pinned(options: EquipmentOptions, solved: Solved) -> Iterator[list[Change]]:
    """For each pin that the planner has put on equipment, the ways to meet it."""
    survey = Survey(options, solved)
    for site, pin in options.problem.equipment_pins.items():
        works = []
        for offer, setting in pinned_choices(options.problem, site, pin):
            if setting is None:
                works += action_named(offer.action).candidates_if_pinned(offer, survey)
            else:
                works += [options.work(offer, item, setting) for item in offer.items or [None]]
        yield [Change(add=(work,)) for work in works]


def with_settings(options: EquipmentOptions, equipment: Sequence[Work]) -> list[Work]:
    """The works that have a pressure or a top water level which can be tuned."""
    settable = (work for work in equipment if action_named(work.action).head_setting)
    return [work for work in settable if options.offer_of(work)]


def other_setting(options: EquipmentOptions, work: Work, rng: np.random.Generator) -> Change:
    """The change that gives a work another of its site's settings, or one near its own."""
    offer = options.offer_of(work)
    head_setting = action_named(work.action).head_setting
    assert offer is not None and head_setting is not None, "only such works are tuned"
    allowed = offer.settings
    if isinstance(allowed, tuple):
        metres = float(rng.choice(allowed))
    else:
        step = rng.choice(_SETTING_STEPS_M) * rng.normal()
        metres = round(metres_in(equipment_of(work).setting) + step, _DECIMALS)
        if isinstance(allowed, HeadRange):
            metres = min(max(metres, allowed.min), allowed.max)
        elif head_setting.is_pressure:
            metres = abs(metres)
    return Change(add=(options.work(offer, offer.item_named(work.item), setting_text(metres)),))


def other_size(options: EquipmentOptions, scheme: Scheme, rng: np.random.Generator) -> Change:
    """A pipe that has a work, a size up or down. Estimates miss what that does to pumping hours."""
    space = options.evaluator.space
    with_works = np.flatnonzero(scheme.choice)
    if not len(with_works):
        return Change()
    decision = int(rng.choice(with_works))
    option = space.beside_option(decision, scheme.choice[decision])[rng.integers(2)]
    return Change(pipes=((decision, option),)) if option >= 0 else Change()
