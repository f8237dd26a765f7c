"""Gathering the evidence for all of a plan's works, on all cores and in time."""

import math
import time
from collections.abc import Sequence

from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.evidence import Batch, WorkExplainer
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.engine.runtime.workers import cores


def evidence_events(
    problem: Problem, works: Sequence[Work], deadline: float = math.inf
) -> EventStream:
    """An event for each subject, worked out on all cores if that pays.

    It makes haste while it is not on course for the `deadline`.
    """
    explainer = WorkExplainer(problem, works)
    subjects = explainer.subjects
    size = explainer.budget.subjects_per_batch
    pace = _Pace(len(subjects), deadline)
    starts = range(0, len(subjects), size)
    batches = (Batch(subjects[at : at + size], pace.is_behind) for at in starts)
    pool = AttemptPool(explainer, Clock(), explainer.budget.alone_for, lag=2 * cores())
    for events in pool.run(lambda: next(batches, None)):
        if events:
            yield from events
            pace.note(len(events))
        yield Progress("Gathering evidence", pace.done, len(subjects))


class _Pace:
    """It is measured from the first result on, since the workers' start is not repeated."""

    def __init__(self, total: int, deadline: float) -> None:
        self.done = 0
        self._total = total
        self._deadline = deadline
        self._first_result: tuple[float, int] | None = None

    def note(self, count: int) -> None:
        self.done += count
        self._first_result = self._first_result or (time.monotonic(), self.done)

    @property
    def is_behind(self) -> bool:
        now = time.monotonic()
        began, done_by_then = self._first_result or (now, 0)
        seconds_each = (now - began) / max(self.done - done_by_then, 1)
        return now + seconds_each * (self._total - self.done) > self._deadline
