"""Ending a search in time for the final check and the evidence, and no sooner.

What those take is first guessed from the network's size. Later it is timed on the search's own
plan, since the number of works and the cost of explaining one both vary a hundredfold.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.methods.method import Task
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.optimisation.steps import Result, Steps
from pipeledger.engine.problem.works import Work, on_pipes
from pipeledger.engine.runs.evidence import Batch, WorkExplainer
from pipeledger.engine.runtime.clock import Clock, Cutoff, Progress
from pipeledger.engine.runtime.effort import STAMINA_UNDER_TIME_LIMIT
from pipeledger.engine.runtime.evidence_effort import solves_to_conclude
from pipeledger.engine.runtime.workers import cores

_SOLVES_TIMED = 3
_SECONDS_THAT_NEED_NO_REPEAT = 0.5
_SECONDS_TO_SEAL = 0.4  # for stopping the workers, and for writing and reading the last events
# Shares of the time limit: the most that is set aside on a guess and on a timing, the least that
# is worth timing, and what one timing may take.
_MOST_GUESSED = 0.4  # of what is left after start-up
_MOST_TIMED = 0.7
_WORTH_TIMING = 0.02
_TIME_TO_TIME = 0.025
_TIMED_WHEN_SPENT = (0.5, 0.85)  # shares of the time for searching
_MOST_SUBJECTS_TIMED = 40
# A year is solved for the verdict and again for the evidence, and recording it costs as much.
_SOLVES_PER_YEAR = 3


class Pacer:
    """Its `task` has a cutoff, which it moves. The evidence is gathered in so many `futures`."""

    def __init__(self, task: Task, evaluator: Evaluator, futures: int = 1) -> None:
        self.task = task
        self._timings_due: list[float] = []
        limit = task.time_limit
        if limit.seconds is None:
            return
        self._seconds = limit.seconds
        self._began = limit.deadline - limit.seconds
        # A worker, too, must load the program and read the study.
        self._seconds_to_start = time.monotonic() - self._began
        guessed = _guessed_seconds(task, evaluator, futures)
        self.task = replace(task, time_limit=replace(limit, cutoff=Cutoff()))
        self._set_aside(min(guessed, _MOST_GUESSED * (limit.seconds - self._seconds_to_start)))
        # A plan for several futures is made by many searches, each of which has its share.
        if futures == 1:
            self.task = replace(self.task, stamina=STAMINA_UNDER_TIME_LIMIT)
            if guessed > _WORTH_TIMING * limit.seconds:
                self._timings_due = list(_TIMED_WHEN_SPENT)

    def paced(self, steps: Steps[Result], works: Callable[[], Sequence[Work]]) -> Steps[Result]:
        """Pass on a search's steps, and now and then time what its `works` would take."""
        try:
            while True:
                item = next(steps)
                yield item
                if isinstance(item, Progress) and self._is_timing_due() and (plan := works()):
                    del self._timings_due[0]
                    self._set_aside(min(self._timed_seconds(plan), _MOST_TIMED * self._seconds))
        except StopIteration as finished:
            result: Result = finished.value
            return result
        finally:
            steps.close()

    def _set_aside(self, seconds: float) -> None:
        limit = self.task.time_limit
        limit.cutoff.moment = limit.deadline - _SECONDS_TO_SEAL - seconds

    def _is_timing_due(self) -> bool:
        if not self._timings_due:
            return False
        to_search = self.task.time_limit.cutoff.moment - self._began
        return self._timings_due[0] * to_search < time.monotonic() - self._began < to_search

    def _timed_seconds(self, works: Sequence[Work]) -> float:
        """In this thread's own time, since the search's workers are busy meanwhile."""
        problem = self.task.problem
        clock = Clock.of(_TIME_TO_TIME * self._seconds)
        explainer, to_set_up = _timed(lambda: WorkExplainer(problem, works))
        _, per_year = _timed(lambda: explainer.prepare_for(problem.years))
        subjects = explainer.subjects
        timings = []
        for i in np.random.default_rng(0).permutation(len(subjects))[:_MOST_SUBJECTS_TIMED]:
            explainer.prepare_for(subjects[i].t)
            timings.append(_timed(partial(explainer, Batch([subjects[i]]), clock))[1])
            if clock.expired:
                break
        alone = len(subjects) * float(np.mean(timings))
        shared = self._seconds_to_start + alone / cores()
        years = _SOLVES_PER_YEAR * (problem.years + 1) * per_year
        return 2 * to_set_up + years + min(alone, shared)


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.thread_time()
    result = work()
    return result, time.thread_time() - began


def _guessed_seconds(task: Task, evaluator: Evaluator, futures: int) -> float:
    space = DesignSpace(evaluator, on_pipes(task.committed), task.first)
    solves = solves_to_conclude(
        years=len(space.years),
        cases=futures * task.problem.case_weight(task.first),
        new_pipes=int(space.options.is_new.sum()),
        old_pipes=int((~space.options.is_new).sum()),
        offers=len(task.problem.offers),
    )
    return solves * _seconds_per_solve(space)


def _seconds_per_solve(space: DesignSpace) -> float:
    """The quickest of a few cold solves: the first fills caches, and any can be held up."""
    timings = []
    for _ in range(_SOLVES_TIMED):
        began = time.perf_counter()
        space.assess(space.cheapest(), cold=True)
        timings.append(time.perf_counter() - began)
        if timings[-1] > _SECONDS_THAT_NEED_NO_REPEAT:
            break
    return min(timings) / len(space.active)
