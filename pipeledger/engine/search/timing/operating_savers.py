"""Adding to a plan the works that the network's own pumps pay for, each in its best year."""

import numpy as np

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.operating_savings import (
    PumpYears,
    most_promising,
    yearly_savings,
)
from pipeledger.engine.search.timing.dated_options import DatedOption
from pipeledger.engine.search.timing.model import Appraisal, PlanModel


def with_pump_savers(model: PlanModel, current: Appraisal, clock: Clock) -> Appraisal:
    """The best plan found by adding, or bringing forward and resizing, one pipe at a time."""
    years = PumpYears.of(model.problem, model.years[0])
    while years is not None and not clock.expired:
        better = _with_one_more(model, current, years)
        if better is None:
            break
        current = better
    return current


def _with_one_more(model: PlanModel, current: Appraisal, years: PumpYears) -> Appraisal | None:
    """A new work takes the place of any that its pipe has, and so saves their cost."""
    pipework = model.problem.pipework(model.works(current.plan), years.t)
    space = DesignSpace.around(model.evaluator, pipework, years.t, [0])
    year = model.evaluator.probe(pipework, years.t, model.problem.cases(years.t)[:1], cold=True)
    yearly = yearly_savings(space, year.network.ordinary_run, year.own_pump_energy.cost)

    works_on: dict[int, list[DatedOption]] = {}
    for planned in current.plan:
        works_on.setdefault(planned.decision, []).append(planned)
    latest = np.where(model.dated, model.space.built_in, model.last)
    spared = np.zeros(len(latest))
    for decision, works in works_on.items():
        latest[decision] = works[0].t
        spared[decision] = model.works_cost(works)

    best_year = np.zeros(yearly.shape, dtype=int)
    saving = np.zeros(yearly.shape)
    cost = np.full(yearly.shape, np.inf)
    for t in model.years:
        in_time = ((model.space.built_in <= t) & (t <= latest))[:, None]
        cost_then = np.where(model.space.allowed & in_time, model.costs_in(t), np.inf)
        cost_then -= spared[:, None]
        saving_then = yearly * years.worth[t:].sum()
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
