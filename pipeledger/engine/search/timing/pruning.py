"""Taking works from a plan, and moving them in time."""

from collections.abc import Iterable, Iterator

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.greedy import SAME_SHORTFALL
from pipeledger.engine.search.timing.budget_and_crews import Tally
from pipeledger.engine.search.timing.dated_options import DatedOption, Edit, Plan, edited
from pipeledger.engine.search.timing.model import Appraisal, PlanModel

# Smaller savings of money are rounding.
_LEAST_SAVING = 1e-9
_LATER = 1
_EARLIER = -1


def price_of(model: PlanModel, planned: DatedOption) -> float:
    """What a work costs as paid, with no discount."""
    return model.space.price[planned.decision, planned.option]


def defer_backwards(
    model: PlanModel, plan: Plan, clock: Clock, limits_only: bool = False
) -> Iterator[tuple[int, Plan]]:
    """Walk the years backwards, and put off each work, dearest first, that a year can do without.

    Yields each year with the plan so far. A work stays where it saves more energy or bursts than
    interest; with `limits_only`, bursts and discounts are no reason to.
    """
    for t in reversed(model.years):
        movable = [
            planned for planned in plan if planned.t <= t and not model.dated[planned.decision]
        ]
        for planned in sorted(movable, key=lambda planned: -price_of(model, planned)):
            if clock.expired:
                return
            plan = _put_off(model, plan, planned, t, limits_only)
        yield t, plan


def _put_off(model: PlanModel, plan: Plan, planned: DatedOption, t: int, limits_only: bool) -> Plan:
    """The plan with a work moved to the year after t, or dropped after the last, if that pays."""
    if t < model.last:
        later = [planned._replace(t=t + 1)]
    elif model.required[planned.decision]:
        return plan
    else:
        later = []
    saving = model.works_cost([planned._replace(t=t)]) - model.works_cost(later)
    if limits_only:
        saving = max(saving, _LEAST_SAVING)
    if saving <= 0:
        return plan
    with_it = model.score(plan, t)
    without = model.score(edited(plan, [planned]), t)
    holds_as_well = without.shortfall <= with_it.shortfall * SAME_SHORTFALL
    if holds_as_well and without.energy - with_it.energy < saving:
        return edited(plan, [planned], later)
    return plan


def within_means(model: PlanModel, plan: Plan) -> Plan:
    """Fit a plan to the money and the crews.

    Each work gets the last year with room up to that in which it is due, or else the first after.
    With none it goes, unless every plan must have it.
    """
    if not model.budget_and_crews.overrun(plan):
        return plan

    def priority(planned: DatedOption) -> tuple[bool, int, float]:
        # Works that pay for themselves in bursts give way to those that the limits need.
        pays_for_itself = model.works_cost([planned]) < 0
        return pays_for_itself, planned.t, -price_of(model, planned)

    placed = [planned for planned in plan if model.dated[planned.decision]]
    movable = [planned for planned in plan if not model.dated[planned.decision]]
    tally = Tally(model.budget_and_crews, placed)
    placed_on: dict[int, list[DatedOption]] = {}
    for planned in sorted(movable, key=priority):
        on_same_pipe = placed_on.setdefault(planned.decision, [])
        moved = _in_year_with_room(model, tally, on_same_pipe, planned)
        if moved or model.required[planned.decision]:
            placed.append(moved or planned)
            on_same_pipe.append(placed[-1])
            tally.add(placed[-1])
    return edited((), add=placed)


def _in_year_with_room(
    model: PlanModel, tally: Tally, on_same_pipe: list[DatedOption], planned: DatedOption
) -> DatedOption | None:
    earliest = model.space.built_in[planned.decision]
    in_time = range(planned.t, earliest - 1, -1)
    late = range(planned.t + 1, model.last + 1)
    for t in tally.years_with_room(planned, [*in_time, *late]):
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
    if not model.problem.digging.is_plain:
        yield from _moves_between_digs(model, current.plan, planned)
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
    if model.budget_and_crews.limited:
        others = (other for other in plan if other != planned)
        years = Tally(model.budget_and_crews, others).years_with_room(planned, years)
    nearest = next(years, None)
    if nearest is not None:
        yield [planned], [planned._replace(t=nearest)]


def _moves_between_digs(model: PlanModel, plan: Plan, planned: DatedOption) -> Iterator[Edit]:
    """A work, or all those of its dig, moved to when its street is dug anyway; or a year on."""
    in_street = model.shared.with_neighbours({planned.decision})
    neighbours = [other for other in plan if other.decision in in_street]
    together = [other for other in neighbours if other.t == planned.t]
    discounts = model.problem.digging.discounts
    pipes = model.options.members[planned.decision]
    years = {t for t in model.years if any(pipe in discounts[t] for pipe in pipes)}
    years |= {other.t for other in neighbours}
    for t in sorted(years - {planned.t}, reverse=True):
        yield [planned], [planned._replace(t=t)]
    if len(together) > 1:
        for t in sorted((years | {planned.t + 1}) - {planned.t}, reverse=True):
            if t <= model.last:
                yield together, [other._replace(t=t) for other in together]
