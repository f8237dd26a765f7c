"""Adding to a plan the works that saved operating costs pay for, each in its best year."""

import numpy as np

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.operating_savings import (
    TypicalYear,
    most_promising,
)
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionAppraisal
from pipeledger.engine.search.timing.model import PlanModel


def with_operating_savers(
    model: PlanModel, current: OptionAppraisal, clock: Clock
) -> OptionAppraisal:
    """The best plan found by adding, or bringing forward and resizing, one pipe at a time."""
    typical = TypicalYear.of(model.problem, model.years[0])
    while typical is not None and not clock.expired:
        better = _with_one_more(model, current, typical)
        if better is None:
            break
        current = better
    return current


def _with_one_more(
    model: PlanModel, current: OptionAppraisal, typical: TypicalYear
) -> OptionAppraisal | None:
    """A new work takes the place of any that its pipe has, and so saves their cost."""
    pipework = model.problem.pipework(model.works(current.plan), typical.t)
    space = DesignSpace.around(model.evaluator, pipework, typical.t, [0])
    year = model.evaluator.probe(pipework, typical.t, model.problem.cases(typical.t)[:1], cold=True)
    saving_from = typical.savings(space, year)

    works_on: dict[int, list[DatedOption]] = {}
    for planned in current.plan:
        works_on.setdefault(planned.decision, []).append(planned)
    latest = np.where(model.dated, model.space.built_in, model.last)
    spared = np.zeros(len(latest))
    for decision, works in works_on.items():
        latest[decision] = works[0].t
        spared[decision] = model.works_cost(works)

    best_year = np.zeros(model.space.price.shape, dtype=int)
    saving = np.zeros(model.space.price.shape)
    cost = np.full(model.space.price.shape, np.inf)
    for t in model.years:
        in_time = ((model.space.built_in <= t) & (t <= latest))[:, None]
        cost_then = np.where(model.space.allowed & in_time, model.costs_in(t), np.inf)
        cost_then -= spared[:, None]
        saving_then = saving_from(t)
        is_better = saving_then - cost_then > saving - cost
        best_year[is_better] = t
        saving[is_better] = saving_then[is_better]
        cost[is_better] = cost_then[is_better]
    saving[:, KEPT] = 0.0

    for decision, option in most_promising(saving, cost):
        planned = DatedOption(int(best_year[decision, option]), decision, option)
        if better := model.improved(current, works_on.get(decision, []), [planned]):
            return better
    return None
