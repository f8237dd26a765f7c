"""Worker processes. They start afresh on every system, and need no `__main__` guard in the user's script."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress

import loky
import psutil

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def cores() -> int:
    """PIPELEDGER_CORES, or else all that this process may use."""
    asked = os.environ.get("PIPELEDGER_CORES", "")
    return int(asked) if asked.isdecimal() and int(asked) > 0 else int(loky.cpu_count())


@contextmanager
def processes(count: int, prepare: Callable[..., None], *arguments: object) -> Iterator[Executor]:
    """A pool whose workers each call `prepare` once, and are killed on the way out."""
    pool = loky.ProcessPoolExecutor(
        count, initializer=_start, initargs=(os.getpid(), prepare, arguments), env=_ONE_THREAD
    )
    try:
        yield pool
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _start(parent: int, prepare: Callable[..., None], arguments: tuple[object, ...]) -> None:
    # Ctrl-C reaches the whole process group, but only the parent may act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    prepare(*arguments)


def _leave_with(parent: int) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)
