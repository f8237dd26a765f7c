"""A run of `front`: the least-cost design, the front from there, and the verdict on each point.

The run's own works are those of the knee.
"""

import itertools
import math
import time
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_by, on_pipes
from pipeledger.engine.runs.conclusion import Beyond, conclude
from pipeledger.engine.runs.pacing import Pacer
from pipeledger.engine.runs.recorded import with_keys
from pipeledger.engine.runs.step_events import StepRecorder
from pipeledger.engine.runs.year_events import network_event
from pipeledger.engine.runtime.attempt_pool import WORKER_START_SECONDS, AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress, TimeLimit
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.engine.runtime.workers import cores
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import Decision, SearchSettings, Task
from pipeledger.engine.search.core.steps import Steps
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.sizing.front import Front, knee_of
from pipeledger.engine.search.sizing.front_effort import most_points
from pipeledger.engine.search.sizing.front_search import traced_front
from pipeledger.engine.search.sizing.search import SEARCH
from pipeledger.store.events import FrontPoint, FrontTraced
from pipeledger.store.history import History

# The least-cost design gets this share of `design`'s effort, and at most of the time.
_EFFORT_FOR_LEAST_COST = 0.5
_TIME_FOR_LEAST_COST = 0.25
_MOST_TIME_TO_JUDGE = 0.2  # of what is left after that
_TIME_TO_RECORD = 0.04  # of the whole limit, for the last batches of points and for their event
_BATCHES = 120
_FEWEST_JUDGED = 20
_DECIMALS_RECORDED = 6


class _Verdict(NamedTuple):
    """On a design that holds. Its resilience is that of its lowest year."""

    total: float
    capital: float
    resilience: float


_Point = tuple[_Verdict, tuple[Work, ...]]


def with_least_resilience(problem: Problem, least: float) -> Problem:
    """The problem with that limit, rounded down so that a design of that resilience meets it."""
    rounded = math.floor(least * 10**_DECIMALS_RECORDED - 1) / 10**_DECIMALS_RECORDED
    limit = max(rounded, problem.spec.limits.min_resilience or 0.0)
    return with_keys(problem, {"limits.min_resilience": limit})


def trace_front(problem: Problem, settings: SearchSettings, time_limit: TimeLimit) -> EventStream:
    """A run of `front`. If no design holds, it has no front, and ends as `design` would."""
    yield network_event(problem)
    evaluator = Evaluator(problem)
    recorder = StepRecorder(problem, SEARCH.name)
    pacer = Pacer(Task(problem, settings, time_limit), evaluator)
    steps = pacer.paced(_decided_front(pacer.task), lambda: recorder.works)
    decision, points = yield from recorder.follow(steps)
    works: Sequence[Work] = decision.proposal.works
    beyond = Beyond()
    if points:
        knee = knee_of(points.costs, points.resiliences)
        _, works = points.designs[knee]
        at_knee = with_least_resilience(problem, points.resiliences[knee])
        beyond = Beyond([_front_event(problem, points, knee)], problem=at_knee)
    yield from recorder.arrive_at(works, "the knee of the front")
    works = sorted(works, key=lambda work: (work.asset, work.t))
    yield from conclude(evaluator, works, decision=decision, beyond=beyond, time_limit=time_limit)


def _decided_front(task: Task) -> Steps[tuple[Decision, Front[_Point]]]:
    """Every point has the equipment of the least-cost design."""
    clock = task.time_limit.clock().sparing(_TIME_TO_RECORD)
    settings = replace(task.settings, effort=_EFFORT_FOR_LEAST_COST * task.settings.effort)
    least_cost = replace(task, settings=settings, iteration_multiplier=1.0)
    decision = yield from decided(SEARCH, least_cost.until(clock.share(_TIME_FOR_LEAST_COST)))
    cheapest = decision.proposal.works

    searched = with_least_resilience(decision.task.problem, 0.0)
    workspace = Workspace.open(replace(task, problem=searched))
    start = workspace.space.choice_of(on_pipes(cheapest))
    judge = _Judge(
        with_least_resilience(task.problem, 0.0), workspace.space, equipment_by(cheapest)
    )
    count, seconds = _affordable_points(judge, start, clock)
    found = yield from traced_front(replace(workspace, clock=clock.sooner(seconds)), start)
    points = yield from _judged(judge, found.thinned(count).most_telling_first(), clock)
    proposal = replace(decision.proposal, proven_optimal=False, stopped=clock.stop_reason)
    return decision._replace(proposal=proposal), points


class _Judge:
    """Puts designs to the evaluator, in every year and case and from cold starts."""

    def __init__(self, problem: Problem, space: DesignSpace, equipment: Sequence[Work]) -> None:
        self.problem = problem
        self._space = space
        self._equipment = equipment
        self._evaluator = Evaluator(problem)

    def __reduce__(self) -> tuple[object, ...]:
        return _Judge, (self.problem, self._space, self._equipment)

    def __call__(self, designs: Sequence[Ints], _: Clock) -> list[_Point]:
        """Those that hold."""
        plans = ((*self._space.works(design.astype(int)), *self._equipment) for design in designs)
        return [(verdict, works) for works in plans if (verdict := self._verdict_on(works))]

    def _verdict_on(self, works: Sequence[Work]) -> _Verdict | None:
        outcomes = []
        resiliences = []
        for year, outcome in self._evaluator.each_year(works):
            if outcome.failures:
                return None
            outcomes.append(outcome)
            first = year.network.snapshots[0]
            if first.limits.resilience:
                resiliences.append(first.resilience.value)
        evaluation = self._evaluator.summed(works, outcomes)
        return _Verdict(evaluation.total, evaluation.capital, min(resiliences))


def _affordable_points(judge: _Judge, design: Ints, clock: Clock) -> tuple[int, float]:
    """How many points are judged, and the seconds to leave for that."""
    problem = judge.problem
    years = range(problem.years + 1)
    count = most_points(problem.solve_cost * sum(map(problem.case_weight, years)))
    if math.isinf(clock.end):
        return count, 0.0
    judge([design], clock)  # the first fills caches
    began = time.perf_counter()
    judge([design], clock)
    seconds_each = time.perf_counter() - began
    to_start = 2 * WORKER_START_SECONDS
    seconds = _MOST_TIME_TO_JUDGE * clock.remaining
    count = min(count, int(max(seconds, (seconds - to_start) * cores()) / seconds_each))
    alone = count * seconds_each
    return count, min(alone, to_start + alone / cores())


def _judged(
    judge: _Judge, designs: Sequence[Ints], clock: Clock
) -> Generator[Progress, None, Front[_Point]]:
    """As many as there is time for, and a few even after Ctrl-C."""
    size = math.ceil(len(designs) / _BATCHES) or 1
    starts = range(0, len(designs), size)
    is_in_time = itertools.takewhile(lambda at: at < _FEWEST_JUDGED or not clock.expired, starts)
    batches = (designs[at : at + size] for at in is_in_time)
    points: Front[_Point] = Front()
    done = 0
    for held in AttemptPool(judge, Clock(), lag=2 * cores()).run(lambda: next(batches, None)):
        for verdict, works in held or ():
            points.add(verdict.total, verdict.resilience, (verdict, works))
        done += size * (held is not None)
        yield Progress("Checking each point", min(done, len(designs)), len(designs))
    return points


def _front_event(problem: Problem, front: Front[_Point], knee: int) -> FrontTraced:
    position_of: dict[Work, int] = {}
    points = []
    before: set[int] = set()
    for i, (verdict, works) in enumerate(front.designs):
        own = {position_of.setdefault(work, len(position_of)) for work in works}
        point = FrontPoint(
            point=i + 1,
            cost=verdict.total,
            capital=verdict.capital,
            resilience=round(verdict.resilience, _DECIMALS_RECORDED),
            work_count=len(works),
            knee=i == knee,
            dropped=sorted(before - own),
            added=sorted(own - before),
        )
        points.append(point)
        before = own
    records = [Bill(problem, [work]).record(work) for work in position_of]
    return FrontTraced(points=points, works=records)


def point_of(problem: Problem, history: History, point: int) -> tuple[Problem, list[Work]]:
    """A front's problem held to the resilience of one point, and that point's works."""
    front = history.check_point(point)
    problem = with_least_resilience(problem, front.points[point - 1].resilience)
    return problem, recorded_works(problem, front.works_at(point), reprice=True)
