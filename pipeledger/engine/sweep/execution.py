"""Running a sweep's futures on local processes or a Dask cluster."""

import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias

from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.engine.runtime.workers import cores, processes
from pipeledger.engine.sweep.futures import FutureTrier, try_futures
from pipeledger.engine.sweep.sampling import Draw
from pipeledger.errors import InputError
from pipeledger.store.events import FutureTried

if TYPE_CHECKING:
    from distributed import Client

Batch: TypeAlias = Sequence[Draw]
# A list for each batch that ends, and an empty one now and then while waiting.
Results: TypeAlias = Iterator[list[FutureTried]]

# A fixed plan's future takes little longer than sending it, so those go in batches: as large as
# still leaves enough of them to share out evenly.
_LARGEST_BATCH = 10
_FEWEST_BATCHES = 16
_MOST_BATCHES_RUN_HERE = 2  # starting workers would take longer
_BATCHES_QUEUED_PER_CORE = 3
_MOST_POOLS = 4
_CLUSTER_RETRIES = 2
_SECONDS_BETWEEN_PROGRESS = 0.2
_CLUSTER_SECONDS_BETWEEN_PROGRESS = 0.5
_CONNECT_SECONDS = 10
_NO_WORKERS_SECONDS = 120
_RESUME = "Run the same command again to resume."


def sweep_futures(
    trier: FutureTrier, draws: Sequence[Draw], done: int, scheduler: str | None, clock: Clock
) -> EventStream:
    """Futures come as they finish. Each depends on its number alone, so order does not matter.

    `done` counts those that an earlier try at the same sweep has recorded.
    """
    size = 1 if trier.replan else max(1, min(_LARGEST_BATCH, len(draws) // _FEWEST_BATCHES))
    batches = [draws[at : at + size] for at in range(0, len(draws), size)]
    total = done + len(draws)
    if scheduler:
        results = _on_cluster(pickle.dumps(trier), batches, scheduler)
    elif cores() > 1 and len(batches) > _MOST_BATCHES_RUN_HERE:
        results = _on_processes(pickle.dumps(trier), batches)
    else:
        results = ([trier(draw) for draw in batch] for batch in batches)
    for futures in results:
        yield from futures
        done += len(futures)
        yield Progress("Trying futures", done, total)
        if clock.expired:
            return


def _on_processes(trier: bytes, batches: list[Batch]) -> Results:
    """A worker that dies takes its pool with it, so what was under way goes to a new pool."""
    waiting = batches[::-1]
    workers = min(cores(), len(batches))
    for _ in range(_MOST_POOLS):
        running: dict[Future[list[FutureTried]], Batch] = {}
        with suppress(BrokenExecutor), processes(workers, _keep, trier) as pool:
            while waiting or running:
                while waiting and len(running) < _BATCHES_QUEUED_PER_CORE * workers:
                    # A batch stops waiting only once the pool has accepted it.
                    running[pool.submit(_try_with_kept, waiting[-1])] = waiting[-1]
                    waiting.pop()
                for finished in wait(running, _SECONDS_BETWEEN_PROGRESS, FIRST_COMPLETED).done:
                    yield finished.result()
                    del running[finished]
                yield []
            return
        waiting += running.values()
    raise InputError(f"The worker processes keep dying; memory may be short. {_RESUME}")


_trier_of_this_worker: list[bytes] = []


def _keep(trier: bytes) -> None:
    _trier_of_this_worker.append(trier)


def _try_with_kept(batch: Batch) -> list[FutureTried]:
    return try_futures(_trier_of_this_worker[0], batch)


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


def _on_cluster(trier: bytes, batches: list[Batch], scheduler: str) -> Results:
    from distributed import wait as wait_on_cluster

    with _connect(scheduler) as client, client.as_current():
        # As a task's result, and not as scattered data, the inputs can be made again when a
        # worker is lost.
        inputs = [client.submit(bytes, trier, pure=False)] * len(batches)
        tasks = client.map(try_futures, inputs, batches, pure=False, retries=_CLUSTER_RETRIES)
        running = set(tasks)
        patience = Clock.of(_NO_WORKERS_SECONDS)
        while running:
            futures = []
            try:
                finished, running = wait_on_cluster(
                    running, _CLUSTER_SECONDS_BETWEEN_PROGRESS, FIRST_COMPLETED
                )
                for batch in client.gather(list(finished)):
                    futures += batch
            except TimeoutError:
                if client.nthreads():
                    patience = Clock.of(_NO_WORKERS_SECONDS)
            except Exception as error:  # a worker's own, or any of Dask's about a lost scheduler
                raise InputError(f"The cluster failed ({error!r}). {_RESUME}") from error
            if futures:
                patience = Clock.of(_NO_WORKERS_SECONDS)
            if patience.expired:
                raise InputError(
                    "The cluster has no workers. "
                    "Start `dask worker`, and run the same command again to resume."
                )
            yield futures
