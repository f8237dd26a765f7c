"""Tracing a front by the ε-constraint method: the ordinary search, under ever tighter bounds.

The bound is lowered until the search no longer meets it, and then put into the widest gaps.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pipeledger.engine.problem.options import Options
from pipeledger.engine.problem.works import Work, equipment_by, on_pipes
from pipeledger.engine.runs.front_judge import FrontJudge, Point, Points
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import relayed
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.sizing.front import rescaled
from pipeledger.engine.search.sizing.search import SEARCH

_RUNGS = 12  # at the usual effort
_FEWEST_RUNGS = 5
_FEWEST_RUNGS_IN_TIME = 3
_EFFORT_ON_A_RUNG = 0.2  # of the run's own
# A search is given the time for so many trials, if need be by having fewer rungs.
_LEAST_TRIALS = 300
_LONGER_STEP = 1.6
_SHORTER_STEP = 0.3
_LONGEST_STEP = 0.5
_MISSES_AT_THE_END = 2
_BLENDS_IN_A_GAP = 8


class Ladder:
    """Adds to some `points`, which have the least-cost design."""

    def __init__(self, task: Task, judge: FrontJudge, points: Points) -> None:
        self._task = task
        self._judge = judge
        self._points = points
        self._step = judge.measure.first_step
        self._misses = 0
        self._tried: set[float] = set()

    def climb(self, clock: Clock, seconds_to_judge: float) -> Generator[Progress, None, None]:
        """Each rung has an equal share of the time that is left."""
        rungs = max(round(_RUNGS * math.sqrt(self._task.settings.effort)), _FEWEST_RUNGS)
        if math.isfinite(clock.end):
            in_time = int(clock.remaining / (_LEAST_TRIALS * seconds_to_judge))
            rungs = min(rungs, max(in_time, _FEWEST_RUNGS_IN_TIME))
        for rung in range(rungs):
            tightest = min(self._points.designs, key=lambda point: point.bound)
            goes_on = self._misses < _MISSES_AT_THE_END and tightest.bound > 0
            gap = self._widest_gap()
            is_in_gap = gap is not None and (not goes_on or rung >= 2 * rungs / 3)
            if clock.expired or not (goes_on or gap):
                return
            bound, start = (
                gap if gap and is_in_gap else (tightest.bound * (1 - self._step), tightest)
            )
            self._tried.add(bound)
            progress = Progress("Tightening the limit", rung, rungs)
            found, was_stopped = yield from self._searched(
                bound, start, clock.share(1 / (rungs - rung)), progress
            )
            is_met = found is not None and found.bound <= math.ceil(bound)
            # A search that ran out of time has not shown that its bound is out of reach.
            if not is_in_gap and (is_met or not was_stopped):
                self._adapt_step(is_met)

    def blends(self) -> Iterator[tuple[Work, ...]]:
        """Designs on the way from each point to the next, by one decision after another."""
        decision_of = Options(self._task.problem).decision_of
        for one, other in pairwise(self._points.designs):
            equipment = equipment_by(one.works)
            if equipment != equipment_by(other.works):
                continue
            before, after = set(on_pipes(one.works)), set(on_pipes(other.works))
            extra_cost: dict[int, float] = {}
            for work in sorted(before ^ after, key=lambda work: work.asset):
                decision = int(decision_of[work.asset])
                change = work.cost if work in after else -work.cost
                extra_cost[decision] = extra_cost.get(decision, 0.0) + change
            # What is added comes first, so that a blend is likelier to hold.
            in_turn = sorted(
                extra_cost, key=lambda key: (extra_cost[key] < 0, abs(extra_cost[key]))
            )
            counts = np.linspace(0, len(in_turn), _BLENDS_IN_A_GAP + 2).round().astype(int)
            for count in sorted(set(counts.tolist()) - {0, len(in_turn)}):
                taken = set(in_turn[:count])
                pipes = [work for work in after if decision_of[work.asset] in taken]
                pipes += [work for work in before if decision_of[work.asset] not in taken]
                yield (*sorted(pipes, key=lambda work: work.asset), *equipment)

    def _searched(
        self, bound: float, start: Point, clock: Clock, progress: Progress
    ) -> Generator[Progress, None, tuple[Point | None, bool]]:
        """The point found, which may miss the bound, and whether the search was stopped."""
        task = self._task
        task = replace(
            task,
            problem=self._judge.measure.within(task.problem, bound),
            settings=replace(task.settings, effort=_EFFORT_ON_A_RUNG * task.settings.effort),
            start=start.works,
            iteration_multiplier=1.0,
        ).until(clock)
        task = replace(task, time_limit=replace(task.time_limit, may_overrun=False))
        decision = yield from relayed(decided(SEARCH, task), lambda _: [progress])
        if decision.proposal.stopped:
            clock.reasons.add(decision.proposal.stopped)
        point = self._judge.point_of(tuple(decision.proposal.works))
        if point:
            self._judge.add(point, self._points)
        return point, bool(decision.proposal.stopped)

    def _adapt_step(self, is_met: bool) -> None:
        self._misses += not is_met
        factor = _LONGER_STEP if is_met else _SHORTER_STEP
        self._step = min(factor * self._step, _LONGEST_STEP)

    def _widest_gap(self) -> tuple[float, Point] | None:
        """The bound in the middle of it, unless that has been tried, and a design that meets it."""
        points = self._points
        areas = np.diff(rescaled(points.costs)) * np.diff(rescaled(points.merits))
        for i in np.argsort(-areas).tolist():
            ends = points.designs[i : i + 2]
            bound = (ends[0].bound + ends[1].bound) / 2
            if bound not in self._tried:
                return bound, min(ends, key=lambda point: point.bound)
        return None
