"""Gathering the evidence for all of a plan's works, on all cores and in time."""

import math
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.evidence import Batch, WorkExplainer
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.engine.runtime.workers import cores
from pipeledger.store.events import WorkExplained


def evidence_events(
    problem: Problem, works: Sequence[Work], deadline: float = math.inf
) -> EventStream:
    """An event for each subject of one plan."""
    explainer = WorkExplainer(problem, works)
    yield from Gatherer(explainer).events(explainer, deadline)


class Gatherer:
    """Gathers on all cores if that pays, for one plan and for others that are much like it."""

    def __init__(self, first: WorkExplainer) -> None:
        searcher = _AnyPlan(WorkExplainer(first.problem, first.works))
        self._pool = AttemptPool(searcher, Clock(), first.budget.alone_for, lag=2 * cores())
        self._starts_workers_at_once = not first.budget.alone_for

    def kept_open(self) -> AbstractContextManager[None]:
        """Have several plans share the workers. Quick evidence is better off with none."""
        return self._pool.kept_open() if self._starts_workers_at_once else nullcontext()

    def events(self, plan: WorkExplainer, deadline: float) -> EventStream:
        """The evidence for each subject. It makes haste while it is behind for the `deadline`."""
        subjects = plan.subjects
        size = plan.budget.subjects_per_batch
        pace = _Pace(len(subjects), deadline, is_slow=not plan.budget.can_spare_solves)
        starts = range(0, len(subjects), size)
        asked = ((plan.works, Batch(subjects[at : at + size], pace.is_behind)) for at in starts)
        for events in self._pool.run(lambda: next(asked, None)):
            if events:
                yield from events
                pace.note(len(events))
            yield Progress("Gathering evidence", pace.done, len(subjects))


@dataclass
class _AnyPlan:
    """Explains a batch of any plan, in the EPANET project that it has open."""

    explainer: WorkExplainer

    def __call__(self, asked: tuple[Sequence[Work], Batch], clock: Clock) -> list[WorkExplained]:
        works, batch = asked
        if works != self.explainer.works:
            self.explainer = self.explainer.for_other_works(works)
        return self.explainer(batch, clock)


class _Pace:
    """It is measured from the first result on, since the workers' start is not repeated.

    Evidence that `is_slow` is taken to be behind for any deadline until then.
    """

    def __init__(self, total: int, deadline: float, is_slow: bool) -> None:
        self._is_slow = is_slow
        self.done = 0
        self._total = total
        self._deadline = deadline
        self._first_result: tuple[float, int] | None = None

    def note(self, count: int) -> None:
        self.done += count
        self._first_result = self._first_result or (time.monotonic(), self.done)

    @property
    def is_behind(self) -> bool:
        if self._is_slow and math.isfinite(self._deadline) and self._first_result is None:
            return True
        now = time.monotonic()
        began, done_by_then = self._first_result or (now, 0)
        seconds_each = (now - began) / max(self.done - done_by_then, 1)
        return now + seconds_each * (self._total - self.done) > self._deadline
