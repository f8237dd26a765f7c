"""The final check: each year of a plan from a cold start, on all cores if years are slow to run."""

import time
from collections.abc import Iterator, Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.outcomes import YearOutcome
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs import advice
from pipeledger.engine.runs.coverage import Disagreement, SnapshotCheck
from pipeledger.engine.runs.evidence_effort import SECONDS_WORTH_SHARING
from pipeledger.engine.runs.operating_concerns import concerns_in, concerns_of_year
from pipeledger.engine.runs.safeguards import Breach, excused_breaches
from pipeledger.engine.runs.supply_events import concerns_of_supply
from pipeledger.engine.runs.year_events import year_events
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.workers import cores
from pipeledger.store.events import Event

# The first year also pays for opening EPANET and for solving the network as it is today.
_YEARS_BEFORE_SHARING = 2


class JudgedYear(NamedTuple):
    """A year's verdict, its record, and what it gives cause to warn of."""

    outcome: YearOutcome
    events: list[Event]
    doubts: list[tuple[Enum, str]]
    disagreement: Disagreement | None
    excused: list[Breach]


def judged_years(evaluator: Evaluator, works: Sequence[Work]) -> Iterator[JudgedYear]:
    """Judge each year, in order. No year depends on another, so cores change only the time."""
    judge = _YearJudge(evaluator, works)
    count = evaluator.problem.years + 1
    years = iter(range(count))
    for t in years:
        began = time.monotonic()
        judged = judge(t)
        seconds_left = (count - t - 1) * (time.monotonic() - began)
        yield judged
        if t + 1 == _YEARS_BEFORE_SHARING and seconds_left > SECONDS_WORTH_SHARING:
            break
    pool = AttemptPool(judge, Clock(), alone_for=0.0, lag=2 * cores())
    yield from filter(None, pool.run(lambda: next(years, None)))


class _YearJudge:
    def __init__(self, evaluator: Evaluator, works: Sequence[Work]) -> None:
        self._evaluator = evaluator
        self._works = works
        self._timeline = Timeline(evaluator.problem, works)
        self._snapshot_check = SnapshotCheck(evaluator.problem)

    def __reduce__(self) -> tuple[object, ...]:
        return _YearJudge, (self._evaluator, self._works)

    def __call__(self, t: int, clock: Clock | None = None) -> JudgedYear:
        """The clock is ignored, since a verdict is never cut short."""
        year, outcome = self._evaluator.judged_year(self._timeline, t)
        problem = self._evaluator.problem
        when = f"In {problem.year_name(t)}" if problem.years else "With these works"
        of_states = () if outcome.failures else self._concerns(year)
        of_supply = concerns_of_supply(year, holds=not outcome.failures)
        return JudgedYear(
            outcome=outcome,
            events=list(year_events(self._works, year, outcome, self._timeline.year(t))),
            doubts=[
                *advice.doubts_about(problem, year.network.snapshots),
                *(
                    (concern, f"{when}, {text}")
                    for concern, text in (*concerns_of_year(year.network), *of_states, *of_supply)
                ),
            ],
            disagreement=self._snapshot_check.of(year, outcome.failures),
            excused=excused_breaches(year.network.snapshots),
        )

    def _concerns(self, year: YearEvaluation) -> Iterator[tuple[Enum, str]]:
        """Of the cases with no fire and nothing out of service."""
        for state in year.network.snapshots:
            if state.case.is_ordinary and state.case.future is None:
                today = partial(self._evaluator.hydraulics.today_in, year.t, state.case)
                yield from concerns_in(state, today, self._evaluator.problem.units)
