"""Running a sweep's futures on local processes or a Dask cluster."""

import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import TYPE_CHECKING

from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.workers import cores, processes
from pipeledger.engine.sweep.futures import Draw, Explorer, explore
from pipeledger.errors import InputError
from pipeledger.store.events import FutureTried

if TYPE_CHECKING:
    from distributed import Client

_POOLS = 4
_CONNECT_SECONDS = 10
_NO_WORKERS_SECONDS = 120
Batches = Iterator[list[FutureTried]]


def sweep_futures(
    explorer: Explorer, draws: Sequence[Draw], done: int, scheduler: str | None, clock: Clock
) -> EventStream:
    """Futures come as they finish; each depends on its number alone, so the order does not matter."""
    size = 1 if explorer.replan else max(1, min(10, len(draws) // 16))
    batches, total = [draws[at : at + size] for at in range(0, len(draws), size)], done + len(draws)
    if scheduler:
        results = _on_cluster(pickle.dumps(explorer), batches, scheduler)
    elif cores() > 1 and len(batches) > 2:
        results = _on_processes(pickle.dumps(explorer), batches)
    else:
        results = ([explorer(draw) for draw in batch] for batch in batches)
    for futures in results:
        yield from futures
        done += len(futures)
        yield Progress("Trying futures", done, total)
        if clock.expired:
            return


def _on_processes(explorer: bytes, batches: list[Sequence[Draw]]) -> Batches:
    """A worker that dies takes its pool with it, so what was under way goes to a new pool."""
    waiting = batches[::-1]
    for _ in range(_POOLS):
        running: dict[Future[list[FutureTried]], Sequence[Draw]] = {}
        with (
            suppress(BrokenExecutor),
            processes(min(cores(), len(batches)), _keep, explorer) as pool,
        ):
            while waiting or running:
                while waiting and len(running) < 3 * cores():
                    running[pool.submit(_explore_kept, waiting[-1])] = waiting[-1]
                    waiting.pop()
                for job in wait(running, 0.2, FIRST_COMPLETED).done:
                    yield job.result()
                    del running[job]
                yield []
            return
        waiting += running.values()
    raise InputError(
        "The worker processes keep dying; memory may be short. Run the same command again to resume."
    )


_explorers: list[bytes] = []


def _keep(explorer: bytes) -> None:
    _explorers.append(explorer)


def _explore_kept(batch: Sequence[Draw]) -> list[FutureTried]:
    return explore(_explorers[0], batch)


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
        raise InputError(
            f"--scheduler {scheduler}: {error}. Start `dask scheduler`, and give the address it prints."
        ) from None


def _on_cluster(explorer: bytes, batches: list[Sequence[Draw]], scheduler: str) -> Batches:
    from distributed import wait as wait_on_cluster

    with _connect(scheduler) as client, client.as_current():
        # As the result of a task, not as scattered data, the inputs can be made again when a worker is lost.
        inputs = client.submit(bytes, explorer, pure=False)
        running = set(client.map(explore, [inputs] * len(batches), batches, pure=False, retries=2))
        unmanned = Clock.of(_NO_WORKERS_SECONDS)
        while running:
            try:
                finished, running = wait_on_cluster(running, 0.5, FIRST_COMPLETED)
                futures = [future for batch in client.gather(list(finished)) for future in batch]
            except TimeoutError:
                futures = []
                unmanned = Clock.of(_NO_WORKERS_SECONDS) if client.nthreads() else unmanned
            except (
                Exception
            ) as error:  # a worker's own error, or any of Dask's about a lost scheduler
                raise InputError(
                    f"The cluster failed ({error!r}). Run the same command again to resume."
                ) from error
            if unmanned.expired:
                raise InputError(
                    "The cluster has no workers. Start `dask worker`, and run the same command again to resume."
                )
            yield futures
