"""Quick plans that set a result in context: with no rules, other budgets, and of the backlog."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.plan import without
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.works import Work, equipment_by, length_laid
from pipeledger.engine.runs.recorded import changed_from, with_keys
from pipeledger.engine.runs.shortages import with_unlimited_means
from pipeledger.engine.runtime.clock import Clock, TimeLimit
from pipeledger.engine.search.core.method import Method, Task, methods_of
from pipeledger.engine.search.core.screened_plan import ScreenedPlan
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.programme.variants import at_another_pace, saving_by_trimming
from pipeledger.scenarios.programme_keys import Practice
from pipeledger.store.events import BacklogFound, BudgetPoint, RulesCosted
from pipeledger.store.terms import RunKind

_EFFORT_WITHOUT_RULES = 0.3  # of the run's own
_MOST_HYDRANTS_TO_PLAN_ANEW = 50
_MOST_YEARS_TO_CLEAR = 100
_DECIMALS_RECORDED = 6


class WhatIfs:
    """For the `works` that a `method` has found for a `task`."""

    def __init__(self, method: Method, task: Task, works: Sequence[Work]) -> None:
        self._method = method
        self._task = task
        self._problem = task.problem
        self._works = tuple(works)

    def cost_of_rules(self, clock: Clock) -> list[RulesCosted]:
        """The plan is carried on with none. Nothing is told if time ends before any saving."""
        saving = round(self._saving_without_rules(clock), 2)
        return [RulesCosted(saving=saving)] if saving or not clock.expired else []

    def _saving_without_rules(self, clock: Clock) -> float:
        no_rules = {f"practice.{key}": value for key, value in Practice()}
        problem = with_keys(self._problem, no_rules)
        settings = self._task.settings
        settings = replace(settings, effort=_EFFORT_WITHOUT_RULES * settings.effort)
        task = replace(self._task, problem=problem, settings=settings, earlier=self._works)
        if self._takes_long(self._works):
            return saving_by_trimming(_until(task, clock), self._problem)
        ruled = ScreenedPlan(Evaluator(problem), self._works)
        unruled = ScreenedPlan(ruled.evaluator, _planned(self._method, task, clock), ruled)
        holds = all(map(unruled.holds_in, range(problem.years + 1)))
        return max(ruled.total - unruled.total, 0.0) if holds else 0.0

    def _takes_long(self, works: Sequence[Work]) -> bool:
        """Whether to make do with a variant of the plan, which can be had only of pipes."""
        has_many_hydrants = len(self._problem.assets.hydrants) > _MOST_HYDRANTS_TO_PLAN_ANEW
        return has_many_hydrants and not equipment_by(works)

    def backlog(self, clock: Clock) -> tuple[BacklogFound, list[Work]]:
        """What the last year would take if nothing held it back: no means, lead time or streets."""
        last = self._problem.years
        at_once = {"practice.dig_again_after": 0, "horizon.lead_time": 0}
        problem = with_keys(with_unlimited_means(self._problem), at_once)
        problem = problem.with_recipe(replace(problem.recipe, decided_in=last, pins={}))
        task = Task(problem, replace(self._task.settings, effort=0.0), first=last)
        works = _planned(_default_policy(), replace(task, committed=self._works), clock)
        lacking = list(without(works, self._works))
        records = list(map(Bill(problem, lacking).record, lacking))
        years = _years_to_pay(self._problem, sum(one.cost for one in records), length_laid(lacking))
        mends_all = not Evaluator(problem).year(works, last).failures()
        clears_in = problem.start_year + last + years if years and mends_all else None
        return BacklogFound(works=records, mends_all=mends_all, clears_in=clears_in), lacking

    def at_budget(self, factor: float, backlog: Sequence[Work], clock: Clock) -> BudgetPoint:
        """The plan and its backlog, fitted to the budgets times a factor.

        With many hydrants they keep their order, since finding another takes minutes.
        """
        problem = self._problem
        works = self._works
        if factor != 1:
            budget = problem.spec.horizon.budget
            assert budget is not None, "the study has one"
            scaled = (
                {str(year): factor * amount for year, amount in budget.items()}
                if isinstance(budget, dict)
                else factor * budget
            )
            eras = changed_from(problem.recipe.eras, self._task.first, {"horizon.budget": scaled})
            problem = build_problem(replace(problem.recipe, eras=eras))
            settings = replace(self._task.settings, effort=0.0)
            task = replace(self._task, problem=problem, settings=settings, start=None)
            task = replace(task, earlier=(*works, *backlog))
            if self._takes_long(task.earlier):
                works = at_another_pace(task)
            else:
                works = _planned(_default_policy(), task, clock)
        return _point_of(factor, ScreenedPlan(Evaluator(problem), works, is_cautious=factor == 1))


def _default_policy() -> Method:
    return methods_of(RunKind.PLAN)[0]


def _planned(method: Method, task: Task, clock: Clock) -> tuple[Work, ...]:
    return result_of(decided(method, _until(task, clock))).proposal.works


def _until(task: Task, clock: Clock) -> Task:
    return replace(task, time_limit=TimeLimit(clock.end, cancelled=clock.cancelled))


def _point_of(factor: float, plan: ScreenedPlan) -> BudgetPoint:
    problem = plan.evaluator.problem
    years = range(problem.years + 1)
    service = [plan.service_in(t) for t in years]
    last_failing = max((t for t in years if not plan.holds_in(t)), default=-1)
    lacking = sum(len(plan.hydrants_lacking(t)) for t in years)
    return BudgetPoint(
        factor=factor,
        budget=float(problem.future.budgets[-1]),
        total=round(plan.total, 2),
        service=round(float(np.mean(service)), _DECIMALS_RECORDED),
        final_service=round(service[-1], _DECIMALS_RECORDED),
        hydrant_years=lacking if problem.assets.hydrants else None,
        holds_from=problem.start_year + last_failing + 1 if last_failing < problem.years else None,
    )


def _years_to_pay(problem: Problem, cost: float, metres: float) -> int | None:
    """After the last, at its budget and crews, while prices go on rising. None if it never ends."""
    budget, crews = problem.future.budgets[-1], problem.future.crew_metres[-1]
    rise = 1 + problem.spec.costs.escalation
    for years in range(1, _MOST_YEARS_TO_CLEAR + 1):
        cost *= rise
        share = min(budget / cost if cost else math.inf, crews / metres if metres else math.inf)
        if share >= 1:
            return years
        cost, metres = (1 - share) * cost, (1 - share) * metres
    return None
