"""The moves that a year's plan allows: which the actions propose, and which fit its means."""

import math
from collections.abc import Sequence
from itertools import filterfalse
from typing import NamedTuple

from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import (
    WHOLE_WITHIN_M,
    Work,
    by_asset,
    equipment_by,
    equipment_of,
    length_laid,
    on_pipes,
)
from pipeledger.engine.search.equipment.action import action_named
from pipeledger.engine.search.equipment.supply.trials import Stage
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.store.terms import LEAK, Action

# An estimate can be this far too low, so moves that nearly pay by it are tried too.
_ESTIMATE_MAY_LACK = 2.0
_SETTINGS = (Action.SET_STATUS, Action.SET_VALVE, Action.SET_TIMETABLE)
_LEAST_STAGE = 0.05  # of a pipe
_DECIMALS_OF_LENGTH = 2
_SHARE_OF_ROOM_USED = 1 - 1e-3  # by a stage, since its length is rounded


class Room(NamedTuple):
    """What a year has left: money, and the metres that its crews can lay."""

    money: float
    metres: float


def spent_on(problem: Problem, plan: Sequence[Work], t: int) -> float:
    """In year t, as paid."""
    due = [work for work in plan if work.t == t]
    return sum(map(Bill(problem, due).paid, due))


def room_in(problem: Problem, plan: Sequence[Work], t: int) -> Room:
    """Money that is carried over may be wanted by the plan's later works."""
    future = problem.future
    metres = float(future.crew_metres[t]) - length_laid(work for work in plan if work.t == t)
    if not (math.isfinite(future.budgets[t]) and future.spec_at(t).horizon.carry_over):
        return Room(float(future.budgets[t]) - spent_on(problem, plan, t), metres)
    return Room(min(year.money_left for year in Timeline(problem, plan).every_year()[t:]), metres)


def moves_of_actions(survey: SupplySurvey, stage: Stage, is_mending: bool) -> list[Move]:
    """The likeliest first. While a source or a pump is overtaxed, those at that pump are."""
    problem = survey.problem
    recipe = problem.recipe
    ranked = []
    for offer in problem.offers:
        action = action_named(offer.action)
        is_chosen_here = stage.for_service or not action.is_retuned
        if not (
            is_chosen_here
            and action.may_be_chosen(offer.site, recipe, problem.spec, problem.network)
        ):
            continue
        for move in action.moves_for_supply(offer, survey):
            sites = {equipment_of(work).site for work in move.works}
            if sites & {*recipe.forbidden, *recipe.pins} or not _may_follow(survey, move):
                continue
            added = spent_on(problem, edited_by(problem, [], [move]), stage.built) - _refund(
                problem, survey.plan, move
            )
            cost = added * (survey.price_of_money + (not stage.for_service))
            is_free = not any(work.cost for work in move.works)
            if _ESTIMATE_MAY_LACK * move.promise > cost or (
                stage.for_service and (is_free or is_mending)
            ):
                is_remedy = is_mending and _is_at_overtaxed_pump(survey, stage, move)
                ranked.append(((not is_remedy, cost - move.promise), move))
    ranked.sort(key=lambda pair: pair[0])
    remedies = [move for (is_other, _), move in ranked if not is_other]
    return remedies if remedies and survey.is_mending else [move for _, move in ranked]


def ends_of_rationing(survey: SupplySurvey) -> list[Move]:
    """Those that the planner has left free."""
    recipe = survey.problem.recipe
    offers = (
        one for one in survey.problem.offers if one.site not in {*recipe.forbidden, *recipe.pins}
    )
    works = (action_named(offer.action).end_of_rationing(offer, survey) for offer in offers)
    moves = (Move((work,), promise=0.0) for work in works if work)
    return [move for move in moves if _may_follow(survey, move)]


def _is_at_overtaxed_pump(survey: SupplySurvey, stage: Stage, move: Move) -> bool:
    link = survey.network.link_number.get(equipment_of(move.works[0]).site)
    if link is None:
        return False
    return (
        bool(survey.dead_headed(link).any()) if stage.mends_timetables else survey.overdraws(link)
    )


def _may_follow(survey: SupplySurvey, move: Move) -> bool:
    """Whether each work can be had in its year, and leaves the plan's other years as they are."""
    for work in move.works:
        kind = EQUIPMENT_KINDS[work.action]
        others = [
            one
            for one in survey.plan
            if one.asset == work.asset and (one.t != work.t or one in survey.committed)
        ]
        is_spent = kind.is_once_for_ever or kind.most_at_a_site > 1
        if survey.problem.digging.forbids(work, work.t) or any(
            is_spent or one.t >= work.t for one in others
        ):
            return False
    return True


def _displaced_by(plan: Sequence[Work], works: Sequence[Work]) -> list[Work]:
    """The same asset's works from their year on."""
    first = {work.asset: work.t for work in works}
    return [one for one in plan if one.t >= first.get(one.asset, math.inf)]


def _refund(problem: Problem, plan: Sequence[Work], move: Move) -> float:
    return spent_on(problem, _displaced_by(plan, move.works), move.works[0].t)


def edited_by(problem: Problem, plan: Sequence[Work], moves: Sequence[Move]) -> Plan[Work]:
    """With the moves' works, less any that would change nothing, and repairs of what is renewed."""
    network = problem.network
    works = [work for move in moves for work in move.works]
    gone = set(_displaced_by(plan, works))
    renewed = {
        (work.name(network), work.t)
        for work in on_pipes(works)
        if WORK_KINDS[work.action].effect is not Effect.PARALLEL_MAIN
        and work.length > network.length[work.asset] - WHOLE_WITHIN_M
    }
    repairs = (
        one for one in equipment_by(plan) if equipment_of(one).kind == LEAK and not one.status
    )
    gone.update(
        one
        for one in repairs
        if (equipment_of(one).setting, one.t) in renewed
        and equipment_of(one).site not in problem.recipe.pins
    )
    kept = [work for work in plan if work not in gone]
    latest = {work.asset: work for work in equipment_by(kept)}

    def changes_nothing(work: Work) -> bool:
        if work.equipment is None:
            return False
        if work.asset in latest:
            return latest[work.asset]._replace(t=work.t, status=None) == work
        in_file = EQUIPMENT_KINDS[work.action].setting_in_file(work.equipment.site, network)
        return in_file is not None and in_file == work.equipment.setting

    return Plan([*kept, *(work for work in works if not changes_nothing(work))])


def with_settings_of(earlier: Sequence[Work], plan: Sequence[Work]) -> Plan[Work]:
    """A plan's works that cost money, and an earlier plan's free settings."""

    def is_setting(work: Work) -> bool:
        return work.action in _SETTINGS

    return Plan([*filterfalse(is_setting, plan), *filter(is_setting, earlier)])


def within_means(
    problem: Problem, plan: Sequence[Work], moves: Sequence[Move], room: Room, share: float = 1.0
) -> list[Move]:
    """The first that fit, until they take a `share` of the money and the crews.

    Any that would break a rule of practice is left out.
    """
    money, metres = room
    planned = {work.asset for work in plan}
    taken: list[Move] = []
    for move in moves:
        if money < (1 - share) * room.money or metres < (1 - share) * room.metres:
            break
        displaced = _displaced_by(plan, move.works) if move.works[0].asset in planned else []
        t = move.works[0].t
        freed = Room(spent_on(problem, displaced, t), length_laid(w for w in displaced if w.t == t))
        if move.may_be_cut:
            move = _cut_to(problem, move, Room(money + freed.money, metres + freed.metres), freed)
        paid = spent_on(problem, move.works, t) - freed.money
        length = length_laid(move.works) - freed.metres
        if (
            paid <= max(money, 0.0)
            and length <= max(metres, 0.0)
            and _is_lawful(problem, plan, [*taken, move])
        ):
            taken.append(move)
            money -= paid
            metres -= length
    return taken


def _cut_to(problem: Problem, move: Move, room: Room, laid: Room) -> Move:
    """As much of a stage as fits. It stays whole, and so fails to fit, if that adds too little."""
    [work] = move.works

    def part(share: float) -> Work:
        length = round(share * work.length, _DECIMALS_OF_LENGTH)
        return work._replace(length=length, cost=work.cost * length / work.length)

    whole, half = (spent_on(problem, [one], work.t) for one in (work, part(0.5)))
    by_money = 1 - (whole - room.money) / (2 * (whole - half)) if whole > half else 1.0
    share = min(by_money, room.metres / work.length)
    added = share * work.length - laid.metres
    if share >= 1 or added < _LEAST_STAGE * problem.network.length[work.asset]:
        return move
    return Move((part(_SHARE_OF_ROOM_USED * share),), share * move.promise)


def _is_lawful(problem: Problem, plan: Sequence[Work], moves: Sequence[Move]) -> bool:
    """Whether the last of some moves breaks no rule of practice."""
    pipes = [work.asset for work in on_pipes(moves[-1].works)]
    if not (pipes and problem.has_practice):
        return True
    on_pipe = by_asset(on_pipes(edited_by(problem, plan, moves)))
    return not any(problem.practice.breaches(on_pipe, pipes))
