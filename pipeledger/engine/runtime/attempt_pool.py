"""Running a search's attempts on all cores, with a result that does not depend on their number.

Attempt i is always made from what the attempts up to i − lag found, and results are taken in order.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.workers import cores, kept, processes

LAG = 8  # attempts under way at once, and so the most cores that one search can use
WORKER_START_SECONDS = 1.0
_GRACE_SECONDS = 0.5  # for an attempt that has met the deadline to hand in its best
_SECONDS_BETWEEN_PROGRESS = 0.2

Input = TypeVar("Input")
Output = TypeVar("Output")
Input_contra = TypeVar("Input_contra", contravariant=True)
Output_co = TypeVar("Output_co", covariant=True)


class Searcher(Protocol[Input_contra, Output_co]):
    """Makes attempts. It is pickled to each worker, and gives one result wherever it runs."""

    def __call__(self, attempt: Input_contra, clock: Clock, /) -> Output_co:
        """Carry out one attempt, and return its best by the time the clock runs out."""


@dataclass
class _Queued(Generic[Input, Output]):
    """An attempt and, once a worker has been asked for it, its result to come."""

    attempt: Input
    future: Future[Output] | None = None


class AttemptPool(Generic[Input, Output]):
    """Works in this process at first, for `alone_for` times as long as workers take to start."""

    def __init__(
        self,
        searcher: Searcher[Input, Output],
        clock: Clock,
        alone_for: float = 1.0,
        lag: int = LAG,
    ) -> None:
        self.searcher = searcher
        self.clock = clock
        self._workers = min(cores(), lag)
        self._alone_for = alone_for * WORKER_START_SECONDS
        self._lag = lag
        self._stack: ExitStack | None = None
        self._pool: Executor | None = None
        self._time_alone = Clock()

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """Have several runs share their workers, which otherwise each run starts for itself."""
        if self._stack is not None:
            yield
            return
        self._time_alone = Clock.of(self._alone_for)
        try:
            with ExitStack() as self._stack:
                yield
        finally:
            self._stack = None
            self._pool = None

    def run(
        self, next_attempt: Callable[[], Input | None], lag: int | None = None
    ) -> Iterator[Output | None]:
        """Yields each result in order, and None now and then while waiting.

        It ends when `next_attempt` gives None and every result is in, or when the clock runs out.
        """
        queue: deque[_Queued[Input, Output]] = deque()
        with self.kept_open():
            while not self.clock.expired:
                while len(queue) < (lag or self._lag) and (attempt := next_attempt()) is not None:
                    queue.append(_Queued(attempt))
                if not queue:
                    return
                if pool := self._workers_if_due():
                    self._submit(queue, pool)
                yield from self._result_of(queue.popleft())
            under_way = [queued.future for queued in queue if queued.future]
            wait(under_way, _GRACE_SECONDS)
            yield from (future.result() for future in under_way if future.done())

    def _workers_if_due(self) -> Executor | None:
        assert self._stack is not None, "the pool is open"
        if self._pool is None and self._workers > 1 and not self._time_alone.remaining:
            self._pool = self._stack.enter_context(processes(self._workers, self.searcher))
        return self._pool

    def _submit(self, queue: deque[_Queued[Input, Output]], pool: Executor) -> None:
        for queued in queue:
            if queued.future is None:
                queued.future = pool.submit(_run_attempt, queued.attempt, self.clock.end)

    def _result_of(self, queued: _Queued[Input, Output]) -> Iterator[Output | None]:
        future = queued.future
        if future is None:
            yield self.searcher(queued.attempt, self.clock)
            return
        while not wait([future], _SECONDS_BETWEEN_PROGRESS).done and not self.clock.expired:
            yield None
        if wait([future], _GRACE_SECONDS).done:
            yield future.result()


def _run_attempt(attempt: Any, deadline: float) -> Any:
    return kept()(attempt, Clock(deadline))
