"""Ending a search in time for the final check and the evidence, and no sooner.

What those take is first guessed from the network's size. Later it is timed on the search's own
plan, since the number of works and the cost of explaining one both vary a hundredfold.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.work_kinds import is_renewal
from pipeledger.engine.problem.works import Work, on_pipes
from pipeledger.engine.runs.evidence import Batch, WorkExplainer
from pipeledger.engine.runs.evidence_effort import SECONDS_WORTH_SHARING, solves_to_explain
from pipeledger.engine.runs.programme_events import seconds_for_programme
from pipeledger.engine.runs.water_evidence import estimates_everything
from pipeledger.engine.runtime.clock import Clock, Cutoff, Progress, TimeLimit
from pipeledger.engine.runtime.effort import ITERATION_MULTIPLIER_UNDER_TIME_LIMIT
from pipeledger.engine.runtime.workers import cores
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import Result, Steps, Update, relayed
from pipeledger.engine.search.equipment.sizing import TIME_FOR_ADVICE

_SOLVES_TIMED = 3
_SECONDS_THAT_NEED_NO_REPEAT = 0.5
_SECONDS_TO_SEAL = 0.4  # for stopping the workers, and for writing and reading the last events
# The most that is set aside, of what is left after start-up: for the next-best works, for other
# evidence that is only guessed at, and for everything.
_MOST_FOR_NEXT_BEST = 0.05
_MOST_GUESSED = 0.4
_MOST_SET_ASIDE = 0.8
# Shares of the time limit: the least that is worth timing, and what one timing may take.
_WORTH_TIMING = 0.02
_TIME_TO_TIME = 0.025
_TIMED_WHEN_SPENT = (0.5, 0.85)  # shares of the time for searching
_MOST_SUBJECTS_TIMED = 40
# A search that is stopped with so many renewals has nearly always left some that are needless.
# Dropping those and gathering the evidence again takes this multiple of gathering it once.
_RENEWALS_WITH_SOME_NEEDLESS = 100
_TIME_TO_DROP_AND_GATHER_AGAIN = 0.8
# Beside the plan's own years: today's network, and the first and last year with no works.
_YEARS_CHECKED_BESIDES = 3
_FIRES_PER_ALTERNATIVE = 20
_SOLVES_PER_YEAR = 2  # for the evidence, and as much again for recording the year
# An overrun is told of if it is more than both of these.
_SHARE_THAT_IS_LATE = 0.1
_SECONDS_THAT_ARE_LATE = 2.0
_LIMIT_ADVISED = 3  # times what concluding took


class _Guess(NamedTuple):
    """In seconds. That for the final `check` is near the mark, and the others are rough."""

    check: float
    evidence: float
    next_best: float


class Pacer:
    """Stops a search in time for the final check and the evidence.

    Its `task` has a cutoff, which it moves. The evidence is gathered in so many `futures`.
    """

    def __init__(self, task: Task, evaluator: Evaluator, futures: int = 1) -> None:
        self.task = task
        self._cutoff = Cutoff()
        self._timings_due: list[float] = []
        self._seconds_to_check = 0.0
        limit = task.time_limit
        if limit.seconds is None:
            return
        self._seconds = limit.seconds
        self._began = limit.deadline - limit.seconds
        # A worker, too, must load the program and read the study.
        self._seconds_to_start = time.monotonic() - self._began
        self._seconds_left = limit.seconds - self._seconds_to_start
        guess = self._guessed_seconds(evaluator, futures)
        for_next_best = min(guess.next_best, _MOST_FOR_NEXT_BEST * self._seconds_left)
        self._seconds_to_check = guess.check + seconds_for_programme(
            task.problem, limit.seconds, guess.check
        )
        self._seconds_besides = self._seconds_to_check + for_next_best
        self.task = replace(task, time_limit=replace(limit, cutoff=self._cutoff))
        self._set_aside(min(guess.evidence, _MOST_GUESSED * self._seconds_left))
        # A plan for several futures is made by many searches, each of which has its share.
        if futures == 1:
            self.task = replace(
                self.task, iteration_multiplier=ITERATION_MULTIPLIER_UNDER_TIME_LIMIT
            )
            is_worth_timing = sum(guess) > _WORTH_TIMING * limit.seconds
            if is_worth_timing and not estimates_everything(task.problem):
                self._timings_due = list(_TIMED_WHEN_SPENT)

    def paced(self, steps: Steps[Result], works: Callable[[], Sequence[Work]]) -> Steps[Result]:
        """Pass on a search's steps, and now and then time what its `works` would take."""

        def passed_on(item: Update) -> Iterator[Update]:
            yield item
            if isinstance(item, Progress) and self._is_timing_due() and (plan := works()):
                del self._timings_due[0]
                self._set_aside(self._timed_seconds(plan))

        return relayed(steps, passed_on)

    def deadline_for_evidence(self, is_advised: bool) -> float:
        """When the evidence must end, to leave time for the final check and any advice."""
        limit = self.task.time_limit
        for_advice = TIME_FOR_ADVICE * (limit.seconds or 0.0) if is_advised else 0.0
        return limit.deadline - self._seconds_to_check - for_advice

    def _set_aside(self, seconds_to_explain: float) -> None:
        limit = self.task.time_limit
        needed = self._seconds_besides + seconds_to_explain
        seconds = min(needed, _MOST_SET_ASIDE * self._seconds_left)
        self._cutoff.moment = limit.deadline - _SECONDS_TO_SEAL - seconds

    def _is_timing_due(self) -> bool:
        if not self._timings_due:
            return False
        to_search = self._cutoff.moment - self._began
        return self._timings_due[0] * to_search < time.monotonic() - self._began < to_search

    def _guessed_seconds(self, evaluator: Evaluator, futures: int) -> _Guess:
        task = self.task
        if estimates_everything(task.problem):
            # Short supply with no works makes the slowest run, and the result needs today's anyway.
            _, per_year = _timed(evaluator.hydraulics.today)
            to_check = self._on_all_cores((task.problem.years + 1) * per_year)
            return _Guess(to_check, to_check, next_best=0.0)
        space = DesignSpace(evaluator, on_pipes(task.committed), task.first)
        per_solve = _seconds_per_solve(space)
        cases = task.problem.case_weight(task.first)
        to_check = len(space.years) * cases * per_solve
        if to_check > SECONDS_WORTH_SHARING:
            to_check = self._on_all_cores(to_check)
        if task.problem.years:
            to_check += _YEARS_CHECKED_BESIDES * cases * per_solve
        if hydrants := len(task.problem.assets.hydrants):
            cases *= min((_FIRES_PER_ALTERNATIVE + 1) / hydrants, 1.0)
        solves = solves_to_explain(space, futures * cases, self._seconds_left / per_solve)
        to_explain = self._on_all_cores(solves.needs * per_solve)
        return _Guess(to_check, to_explain, solves.next_best * per_solve)

    def _on_all_cores(self, seconds_alone: float) -> float:
        return min(seconds_alone, self._seconds_to_start + seconds_alone / cores())

    def _timed_seconds(self, works: Sequence[Work]) -> float:
        """For evidence in haste. It is this thread's own time, since the workers are busy."""
        problem = self.task.problem
        clock = Clock.of(_TIME_TO_TIME * self._seconds)
        explainer, to_set_up = _timed(lambda: WorkExplainer(problem, works))
        _, per_year = _timed(lambda: explainer.prepare_for(problem.years))
        subjects = explainer.subjects
        timings = []
        for i in np.random.default_rng(0).permutation(len(subjects))[:_MOST_SUBJECTS_TIMED]:
            explainer.prepare_for(subjects[i].t)
            batch = Batch([subjects[i]], in_haste=True)
            timings.append(_timed(partial(explainer, batch, clock))[1])
            if clock.expired:
                break
        to_explain = len(subjects) * float(np.mean(timings))
        # The first year that is asked for screens the hydrants of all years.
        for_years = _SOLVES_PER_YEAR * per_year * (1 if explainer.fires else problem.years + 1)
        to_gather = 2 * to_set_up + self._on_all_cores(for_years + to_explain)
        renewals = sum(map(is_renewal, on_pipes(works)))
        chance_of_drops = min(renewals / _RENEWALS_WITH_SOME_NEEDLESS, 1.0)
        return to_gather * (1 + chance_of_drops * _TIME_TO_DROP_AND_GATHER_AGAIN)


def overrun_of(limit: TimeLimit, concluding_since: float) -> list[str]:
    """A sentence, if a limit was plainly too short for what is never cut short."""
    now = time.monotonic()
    if limit.seconds is None:
        return []
    late = now - limit.deadline
    if late <= max(_SHARE_THAT_IS_LATE * limit.seconds, _SECONDS_THAT_ARE_LATE):
        return []
    concluding = now - concluding_since
    advised = max(_LIMIT_ADVISED * concluding, limit.seconds + 2 * late)
    return [
        f"The time limit of {limit.seconds:g} s was too short, and was overrun by {late:.0f} s. "
        f"The final check and the evidence are never cut short, and took {concluding:.0f} s. "
        f"Allow {advised:.0f} s or more."
    ]


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.thread_time()
    result = work()
    return result, time.thread_time() - began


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
