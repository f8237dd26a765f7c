"""Running a search's attempts on all cores, with a result that does not depend on how many there are.

Attempt i is always made from what attempts up to i − lag found, and results are taken in order.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import ExitStack
from typing import Any, Generic, Protocol, TypeVar

from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.workers import cores, processes

LAG = 8
_GRACE_SECONDS = 0.5
Order = TypeVar("Order")
Found = TypeVar("Found")
Order_contra = TypeVar("Order_contra", contravariant=True)
Found_co = TypeVar("Found_co", covariant=True)


class Searcher(Protocol[Order_contra, Found_co]):
    """It is pickled once to each worker, and must give the same result for an order wherever it runs."""

    def __call__(self, order: Order_contra, clock: Clock, /) -> Found_co: ...


class AttemptPool(Generic[Order, Found]):
    def __init__(
        self, searcher: Searcher[Order, Found], clock: Clock, alone_for: float = 1.0, lag: int = LAG
    ) -> None:
        """Starting workers takes about a second, so they only start once the work has lasted `alone_for` seconds."""
        self.searcher, self.clock = searcher, clock
        self._workers, self._alone_for, self._lag = min(cores(), lag), alone_for, lag

    def run(self, next_order: Callable[[], Order | None]) -> Iterator[Found | None]:
        """Yields each result in order, and None now and then while waiting. Ends when `next_order` gives None."""
        waiting: deque[tuple[Order, Future[Found] | None]] = deque()
        pool: Executor | None = None
        alone = Clock.of(self._alone_for)
        with ExitStack() as stack:
            while not self.clock.expired:
                while len(waiting) < self._lag and (order := next_order()) is not None:
                    waiting.append((order, None))
                if not waiting:
                    return
                if pool is None and self._workers > 1 and not alone.remaining:
                    pool = stack.enter_context(processes(self._workers, _adopt, self.searcher))
                if pool:
                    waiting = deque(
                        (o, job or pool.submit(_attempt, o, self.clock.deadline))
                        for o, job in waiting
                    )
                order, job = waiting.popleft()
                while job and not wait([job], 0.2).done and not self.clock.expired:
                    yield None
                if job is None or wait([job], _GRACE_SECONDS).done:
                    yield job.result() if job else self.searcher(order, self.clock)
            # Attempts that met the deadline still hand in their best.
            jobs = [job for _, job in waiting if job]
            wait(jobs, _GRACE_SECONDS)
            yield from (job.result() for job in jobs if job.done())


_searchers: list[Searcher[Any, Any]] = []


def _adopt(searcher: Searcher[Any, Any]) -> None:
    _searchers.append(searcher)


def _attempt(order: Any, deadline: float) -> Any:
    return _searchers[0](order, Clock(deadline))
