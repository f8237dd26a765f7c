"""What a master plan records beside its works, found on all cores."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.project_evidence import projects_explained
from pipeledger.engine.runs.shortages import quick_task
from pipeledger.engine.runs.water_evidence import estimates_everything
from pipeledger.engine.runs.what_ifs import WhatIfs
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress, TimeLimit
from pipeledger.engine.runtime.workers import cores
from pipeledger.engine.search.core.method import Decision
from pipeledger.store.events import BudgetPoint, BudgetsCompared, Event, Failure
from pipeledger.store.terms import StopReason

BUDGET_FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)
# Shares of the time limit: for the cost of the rules, and for a backlog and other budgets.
_TIME_FOR_RULES = 0.03
_TIME_WITH_BACKLOG = 0.1
_PROJECTS_PER_CHECK = 0.6  # the time that they take, against the final check's
_LEAST_SECONDS = 2.0
_LEAST_SHARE_OF_LIMIT = 0.1
_TIME_FOR_BACKLOG = 0.3
_TIME_TO_PLAN = 0.7  # of a quick plan's own, since it is then judged
_WORKER_STARTS_TO_WAIT = 4.0

_Errand = Callable[[], Any]


def seconds_for_programme(problem: Problem, time_limit: float, seconds_to_check: float) -> float:
    """What these events may take."""
    if not _is_weighed(problem):
        return 0.0
    share = _TIME_WITH_BACKLOG if may_have_backlog(problem) else _TIME_FOR_RULES
    return share * time_limit + _PROJECTS_PER_CHECK * seconds_to_check


def _is_weighed(problem: Problem) -> bool:
    """Whether it is a master plan, for which other plans can be run in the time."""
    return problem.spec.is_master_plan and not estimates_everything(problem)


def may_have_backlog(problem: Problem) -> bool:
    """Whether a plan that fails is told as a backlog, and not only as a want of means."""
    counts_places = problem.objective.counts_service or problem.spec.fire is not None
    return counts_places and problem.future.limits_means


def programme_events(
    problem: Problem,
    works: Sequence[Work],
    projects: Mapping[int, Sequence[Work]],
    decision: Decision | None,
    failures: Sequence[Failure],
    limit: TimeLimit,
) -> Generator[Progress, None, list[Event]]:
    """Each project's evidence and, if a method chose the works, what rules and means are worth."""
    if not _is_weighed(problem) or (decision and decision.proposal.stopped is StopReason.CANCELLED):
        return []
    clock = Clock()
    if limit.seconds is not None:
        least = max(_LEAST_SECONDS, _LEAST_SHARE_OF_LIMIT * limit.seconds)
        clock = Clock.of(max(limit.deadline - time.monotonic(), least))
    timed: list[Callable[[Clock], Any]] = []
    events: list[Event] = []
    if decision is not None:
        task = replace(quick_task(decision), settings=decision.task.settings)
        what_ifs = WhatIfs(decision.method, task, works)
        if failures and may_have_backlog(problem):
            backlog: list[Work] = []
            if failures[-1].year == problem.start_year + problem.years:
                yield Progress("Finding the backlog", 0)
                found, backlog = what_ifs.backlog(clock.share(_TIME_FOR_BACKLOG))
                events.append(found)
            if np.isfinite(problem.future.budgets[-1]):
                timed += [partial(what_ifs.at_budget, one, backlog) for one in BUDGET_FACTORS]
        elif problem.has_practice and works and not failures:
            timed.append(what_ifs.cost_of_rules)
    seconds_each = _TIME_TO_PLAN * clock.remaining * min(cores() / (len(timed) + 1), 1.0)
    errands: list[_Errand] = [partial(_with_clock, errand, seconds_each) for errand in timed]
    if projects:
        errands.insert(0, partial(projects_explained, problem, works, projects))
    results = yield from _results_of(errands, is_slow=problem.spec.fire is not None)
    if points := [result for result in results if isinstance(result, BudgetPoint)]:
        events.append(BudgetsCompared(points=_never_worse(points)))
    others = (result for result in results if not isinstance(result, BudgetPoint))
    return [
        *events,
        *(one for some in others for one in (some if isinstance(some, list) else [some])),
    ]


def _with_clock(errand: Callable[[Clock], Any], seconds: float) -> Any:
    """The clock starts when the errand does."""
    return errand(Clock.of(seconds))


def _run(errand: _Errand, clock: Clock) -> Any:
    return errand()


def _results_of(errands: Sequence[_Errand], is_slow: bool) -> Generator[Progress, None, list[Any]]:
    waiting = iter(errands)
    pool = AttemptPool(
        _run, Clock(), 0.0 if is_slow and len(errands) > 1 else _WORKER_STARTS_TO_WAIT
    )
    results = []
    for result in pool.run(lambda: next(waiting, None)):
        if result is not None:
            results.append(result)
        yield Progress("Weighing the programme", len(results), len(errands))
    return results


def _never_worse(points: Sequence[BudgetPoint]) -> list[BudgetPoint]:
    """A greater budget can always buy the plan of a smaller one. The run's own stays as it is."""
    best = [points[0]]
    for point in points[1:]:
        if point.service < best[-1].service and point.factor != 1:
            point = best[-1].model_copy(update={"factor": point.factor, "budget": point.budget})
        best.append(point)
    return best
