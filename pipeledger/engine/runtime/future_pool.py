"""Trying many futures, on local processes or a Dask cluster, with the same results anywhere."""

import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, closing
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar

from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.workers import cores, kept, processes
from pipeledger.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
# Items or their outcomes, each with its place among all the items.
Batch: TypeAlias = list[tuple[int, Any]]

# A quick future takes little longer than sending it, so those go in batches: as large as still
# leaves enough of them to share out evenly.
_LARGEST_BATCH = 10
_FEWEST_BATCHES = 16
_SECONDS_ALONE = 1.0  # about what it takes to start workers
_BATCHES_QUEUED_PER_CORE = 3
_MOST_POOLS = 4
_CLUSTER_RETRIES = 2
_SECONDS_BETWEEN_PROGRESS = 0.2
_CLUSTER_SECONDS_BETWEEN_PROGRESS = 0.5
_CONNECT_SECONDS = 10
_NO_WORKERS_SECONDS = 120


class FutureWorkers(Generic[Item, Outcome]):
    """Calls a `trier` on items. Its workers last for as long as it is open.

    The trier is pickled once. That carries every input file, so workers need no shared disk.
    `remedy` ends the message of any failure.
    """

    def __init__(
        self, trier: Callable[[Item], Outcome], scheduler: str | None, remedy: str
    ) -> None:
        self._trier = trier
        self._scheduler = scheduler
        self._remedy = remedy
        self._stack = ExitStack()
        self._pool: Executor | None = None
        self._seconds_alone = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def each(self, items: Sequence[Item], are_slow: bool = False) -> Generator[Batch, None, None]:
        """The outcomes as they finish, and an empty batch now and then while waiting."""
        size = 1 if are_slow else max(1, min(_LARGEST_BATCH, len(items) // _FEWEST_BATCHES))
        numbered = list(enumerate(items))
        waiting = [numbered[at : at + size] for at in range(0, len(items), size)][::-1]
        if self._scheduler:
            yield from self._on_cluster(waiting[::-1])
            return
        while waiting and self._works_alone(len(waiting), are_slow):
            began = time.monotonic()
            outcomes = [(place, self._trier(item)) for place, item in waiting.pop()]
            self._seconds_alone += time.monotonic() - began
            yield outcomes
        if waiting:
            yield from self._on_processes(waiting)

    def gathered(
        self, items: Sequence[Item], stage: str, clock: Clock, at_least: int = 0
    ) -> Generator[Progress, None, list[Outcome]]:
        """The outcomes in order. If time runs out, only the first, but `at_least` so many."""
        outcomes: dict[int, Outcome] = {}
        whole = 0
        with closing(self.each(items)) as batches:
            for batch in batches:
                outcomes.update(batch)
                while whole in outcomes:
                    whole += 1
                yield Progress(stage, len(outcomes), len(items))
                if at_least <= whole < len(items) and clock.expired:
                    break
        return [outcomes[place] for place in range(whole)]

    def _works_alone(self, batch_count: int, are_slow: bool) -> bool:
        if cores() == 1 or batch_count == 1:
            return True
        return self._pool is None and not are_slow and self._seconds_alone < _SECONDS_ALONE

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self._trier)

    def _on_processes(self, waiting: list[Batch]) -> Iterator[Batch]:
        """A worker that dies takes its pool with it, so what was under way goes to a new pool."""
        for _ in range(_MOST_POOLS):
            if self._pool is None:
                self._pool = self._stack.enter_context(processes(cores(), self._pickled))
            running: dict[Future[Batch], Batch] = {}
            try:
                while waiting or running:
                    while waiting and len(running) < _BATCHES_QUEUED_PER_CORE * cores():
                        # A batch stops waiting only once the pool has accepted it.
                        running[self._pool.submit(_try_with_kept, waiting[-1])] = waiting[-1]
                        waiting.pop()
                    for finished in wait(running, _SECONDS_BETWEEN_PROGRESS, FIRST_COMPLETED).done:
                        yield finished.result()
                        del running[finished]
                    yield []
                return
            except BrokenExecutor:
                waiting += running.values()
                self._stack.close()
                self._pool = None
        raise InputError(f"The worker processes keep dying; memory may be short. {self._remedy}")

    @cached_property
    def _cluster(self) -> tuple["Client", Any]:
        """The client, and the trier on the cluster.

        As a task's result, and not as scattered data, it can be made again when a worker is lost.
        """
        client = self._stack.enter_context(_connect(self._scheduler or ""))
        return client, client.submit(bytes, self._pickled, pure=False)

    def _on_cluster(self, batches: list[Batch]) -> Iterator[Batch]:
        from distributed import wait as wait_on_cluster

        client, trier = self._cluster
        triers = [trier] * len(batches)
        # Dask would look into lists and tuples for its own tasks, and rebuild them.
        packed = [pickle.dumps(batch) for batch in batches]
        running = set(client.map(_try_packed, triers, packed, pure=False, retries=_CLUSTER_RETRIES))
        patience = Clock.of(_NO_WORKERS_SECONDS)
        while running:
            outcomes: Batch = []
            try:
                with client.as_current():
                    finished, running = wait_on_cluster(
                        running, _CLUSTER_SECONDS_BETWEEN_PROGRESS, FIRST_COMPLETED
                    )
                for batch in client.gather(list(finished)):
                    outcomes += batch
            except TimeoutError:
                if client.nthreads():
                    patience = Clock.of(_NO_WORKERS_SECONDS)
            except Exception as error:  # a worker's own, or any of Dask's about a lost scheduler
                raise InputError(f"The cluster failed ({error!r}). {self._remedy}") from error
            if outcomes:
                patience = Clock.of(_NO_WORKERS_SECONDS)
            if patience.expired:
                raise InputError(f"The cluster has no workers. Start `dask worker`. {self._remedy}")
            yield outcomes


_unpickled = threading.local()


def _try_batch(pickled_trier: bytes, batch: Batch) -> Batch:
    if getattr(_unpickled, "source", None) != pickled_trier:
        _unpickled.trier = pickle.loads(pickled_trier)
        _unpickled.source = pickled_trier
    return [(place, _unpickled.trier(item)) for place, item in batch]


def _try_packed(pickled_trier: bytes, pickled_batch: bytes) -> Batch:
    return _try_batch(pickled_trier, pickle.loads(pickled_batch))


def _try_with_kept(batch: Batch) -> Batch:
    return _try_batch(kept(), batch)


def check_cluster(scheduler: str) -> None:
    """Fail before any planning is done if the cluster cannot be used."""
    _connect(scheduler).close()


def _connect(scheduler: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install Pipeledger with its `cluster` extra."
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start `dask scheduler`, and give the address it prints."
        raise InputError(f"--scheduler {scheduler}: {error}. {remedy}") from None
