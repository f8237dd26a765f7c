"""Local search on a plan: dropping, shrinking and moving its works one at a time."""

from collections.abc import Iterable, Iterator

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.timing.dated_options import (
    DatedOption,
    Edit,
    OptionAppraisal,
    OptionPlan,
)
from pipeledger.engine.search.timing.model import PlanModel

_LATER = 1
_EARLIER = -1


def pruned(
    model: PlanModel, current: OptionAppraisal, decisions: Iterable[int], clock: Clock
) -> OptionAppraisal:
    """Drop, shrink and move the works on each decision in turn, for as long as that helps."""
    for decision in decisions:
        better: OptionAppraisal | None = current
        while better and not clock.expired:
            current = better
            better = _first_improvement(model, current, decision)
    return current


def pruned_dearest_first(model: PlanModel, plan: OptionPlan, clock: Clock) -> OptionAppraisal:
    """Prune every decision that has a work, dearest first."""
    dearest_first = sorted(plan, key=lambda planned: -model.works_cost([planned]))
    decisions = dict.fromkeys(planned.decision for planned in dearest_first)
    return pruned(model, model.appraise(plan), decisions, clock)


def _first_improvement(
    model: PlanModel, current: OptionAppraisal, decision: int
) -> OptionAppraisal | None:
    for planned in current.plan:
        if planned.decision != decision:
            continue
        for remove, add in _edits(model, current, planned):
            better = model.improved(current, remove, add)
            if better:
                return better
    return None


def _edits(model: PlanModel, current: OptionAppraisal, planned: DatedOption) -> Iterator[Edit]:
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
    has_running_costs = model.has_running_costs or model.space.costs.may_be_negative
    if has_running_costs or not current.holds:
        yield from _move_in_time(model, current.plan, planned, _EARLIER)
        if larger > KEPT and (model.problem.source is not None or current.shortfall):
            yield [planned], [planned._replace(option=larger)]


def _move_in_time(
    model: PlanModel, plan: OptionPlan, planned: DatedOption, direction: int
) -> Iterator[Edit]:
    """The move to the nearest year in a direction that can take the work, if there is one."""
    stop = model.last + 1 if direction == _LATER else model.years[0] - 1
    years: Iterator[int] = iter(range(planned.t + direction, stop, direction))
    if model.budget_and_crews.limited:
        others = (other for other in plan if other != planned)
        years = model.room(list(others)).years_with_room(planned, years)
    nearest = next(years, None)
    if nearest is not None:
        yield [planned], [planned._replace(t=nearest)]
