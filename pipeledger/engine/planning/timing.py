"""Taking works from a plan, and moving them in time."""

from collections.abc import Iterable, Iterator

import numpy as np

from pipeledger.engine.optimisation.greedy import SAME_SHORTFALL
from pipeledger.engine.planning.dated_options import DatedOption, Edit, Plan, edited
from pipeledger.engine.planning.model import Appraisal, PlanModel
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock

# A replacement made only for its saved bursts may lose this multiple of the old pipe's head.
_MOST_RESISTANCE_FACTOR = 1.5
# Smaller savings of money are rounding.
_LEAST_SAVING = 1e-9
_LATER = 1
_EARLIER = -1


def price_of(model: PlanModel, planned: DatedOption) -> float:
    """What a work costs as paid, with no discount."""
    return model.space.price[planned.decision, planned.option]


def years_with_room(
    model: PlanModel, others: Iterable[DatedOption], planned: DatedOption, years: Iterable[int]
) -> Iterator[int]:
    """Those of some years in which the `others` leave enough money and crews for a work."""
    money, metres = model.means.room(others)
    price = price_of(model, planned)
    length = model.options.length[planned.decision]
    return (t for t in years if price <= money[t] and length <= metres[t])


def defer_backwards(model: PlanModel, plan: Plan, clock: Clock) -> Iterator[tuple[int, Plan]]:
    """Walk the years backwards, and put off each work, dearest first, that a year can do without.

    Yields each year with the plan so far. A work stays where it saves more energy or bursts than
    interest.
    """
    for t in reversed(model.years):
        movable = [
            planned for planned in plan if planned.t <= t and not model.dated[planned.decision]
        ]
        for planned in sorted(movable, key=lambda planned: -price_of(model, planned)):
            if clock.expired:
                return
            plan = _put_off(model, plan, planned, t)
        yield t, plan


def _put_off(model: PlanModel, plan: Plan, planned: DatedOption, t: int) -> Plan:
    """The plan with a work moved to the year after t, or dropped after the last, if that pays."""
    if t < model.last:
        later = [planned._replace(t=t + 1)]
    elif model.required[planned.decision]:
        return plan
    else:
        later = []
    saving = model.works_cost([planned._replace(t=t)]) - model.works_cost(later)
    if saving <= 0:
        return plan
    with_it = model.score(plan, t)
    without = model.score(edited(plan, [planned]), t)
    holds_as_well = without.shortfall <= with_it.shortfall * SAME_SHORTFALL
    if holds_as_well and without.energy - with_it.energy < saving:
        return edited(plan, [planned], later)
    return plan


def with_paying_renewals(model: PlanModel, plan: Plan) -> Plan:
    """Add the replacements that saved bursts pay for, each in its best year.

    Only pipes that have no work in the plan get one.
    """
    space = model.space
    if not model.problem.spec.bursts:
        return plan
    greatest_resistance = space.resistance[:, KEPT, None] * _MOST_RESISTANCE_FACTOR
    offered = space.allowed & (space.resistance <= greatest_resistance)
    cost_to_beat = np.zeros(len(offered))
    cost_to_beat[[planned.decision for planned in plan]] = -np.inf
    renewals: dict[int, DatedOption] = {}
    for t in model.years:
        can_be_built = (space.built_in <= t)[:, None]
        cost = np.where(offered & can_be_built, model.costs_in(t), np.inf)
        for decision in np.flatnonzero(cost.min(axis=1) < cost_to_beat - _LEAST_SAVING).tolist():
            option = int(cost[decision].argmin())
            cost_to_beat[decision] = cost[decision, option]
            renewals[decision] = DatedOption(t, decision, option)
    return edited(plan, add=renewals.values())


def within_means(model: PlanModel, plan: Plan) -> Plan:
    """Fit a plan to the money and the crews.

    Each work gets the last year with room up to that in which it is due, or else the first after.
    With none it goes, unless every plan must have it.
    """
    if not model.means.overrun(plan):
        return plan

    def priority(planned: DatedOption) -> tuple[bool, int, float]:
        # Works that pay for themselves in bursts give way to those that the limits need.
        pays_for_itself = model.works_cost([planned]) < 0
        return pays_for_itself, planned.t, -price_of(model, planned)

    placed = [planned for planned in plan if model.dated[planned.decision]]
    movable = [planned for planned in plan if not model.dated[planned.decision]]
    for planned in sorted(movable, key=priority):
        moved = _in_year_with_room(model, placed, planned)
        if moved:
            placed.append(moved)
        elif model.required[planned.decision]:
            placed.append(planned)
    return edited((), add=placed)


def _in_year_with_room(
    model: PlanModel, placed: list[DatedOption], planned: DatedOption
) -> DatedOption | None:
    earliest = model.space.built_in[planned.decision]
    in_time = range(planned.t, earliest - 1, -1)
    late = range(planned.t + 1, model.last + 1)
    on_same_pipe = [other for other in placed if other.decision == planned.decision]
    for t in years_with_room(model, placed, planned, [*in_time, *late]):
        moved = planned._replace(t=t)
        if model.admissible(sorted([*on_same_pipe, moved])):
            return moved
    return None


def pruned(
    model: PlanModel, current: Appraisal, decisions: Iterable[int], clock: Clock
) -> Appraisal:
    """Drop, shrink and move the works on each decision in turn, for as long as that helps."""
    for decision in decisions:
        better: Appraisal | None = current
        while better and not clock.expired:
            current = better
            better = _first_improvement(model, current, decision)
    return current


def _first_improvement(model: PlanModel, current: Appraisal, decision: int) -> Appraisal | None:
    for planned in current.plan:
        if planned.decision != decision:
            continue
        for remove, add in _edits(model, current, planned):
            better = model.improved(current, remove, add)
            if better:
                return better
    return None


def _edits(model: PlanModel, current: Appraisal, planned: DatedOption) -> Iterator[Edit]:
    """A work dropped, a size smaller and later; and, where that can pay, earlier and larger."""
    if not model.required[planned.decision]:
        yield [planned], []
    is_omission = not model.space.allowed[planned.decision, planned.option]
    if is_omission:
        return
    larger, smaller = model.space.beside_option(planned.decision, planned.option)
    if smaller > KEPT:
        yield [planned], [planned._replace(option=smaller)]
    yield from _move_in_time(model, current.plan, planned, _LATER)
    has_running_costs = model.pays_energy or model.problem.spec.bursts
    if has_running_costs or not current.holds:
        yield from _move_in_time(model, current.plan, planned, _EARLIER)
        if larger > KEPT and (model.problem.source is not None or current.shortfall):
            yield [planned], [planned._replace(option=larger)]


def _move_in_time(
    model: PlanModel, plan: Plan, planned: DatedOption, direction: int
) -> Iterator[Edit]:
    """The move to the nearest year in a direction that can take the work, if there is one."""
    stop = model.last + 1 if direction == _LATER else model.years[0] - 1
    years: Iterator[int] = iter(range(planned.t + direction, stop, direction))
    if model.means.limited:
        others = (other for other in plan if other != planned)
        years = years_with_room(model, others, planned, years)
    nearest = next(years, None)
    if nearest is not None:
        yield [planned], [planned._replace(t=nearest)]
