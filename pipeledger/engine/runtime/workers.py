"""Worker processes. They start afresh on every system, so a user's script needs no main guard."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

import loky
import psutil

# There is a worker for each core, so a library's own threads would only get in each other's way.
_ONE_THREAD = {
    "PIPELEDGER_CORES": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
_SECONDS_BETWEEN_LOOKS_AT_PARENT = 1

_kept: list[object] = []


def cores() -> int:
    """PIPELEDGER_CORES, or else all that this process may use."""
    asked = os.environ.get("PIPELEDGER_CORES", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return int(loky.cpu_count())


@contextmanager
def processes(count: int, to_keep: object) -> Iterator[Executor]:
    """A pool whose workers are each sent something `to_keep`, and are killed on the way out."""
    # loky starts a worker afresh when its memory has grown. That loses nothing, and needs no word.
    warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while", UserWarning)
    pool = loky.ProcessPoolExecutor(
        count, initializer=_start, initargs=(os.getpid(), to_keep), env=_ONE_THREAD
    )
    try:
        yield pool
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def kept() -> Any:
    """In a worker, what its pool gave it to keep."""
    return _kept[0]


def _start(parent: int, to_keep: object) -> None:
    # Ctrl-C reaches the whole process group, but only the parent may act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    _kept.append(to_keep)


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each one watches for that itself."""
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS_AT_PARENT)
    os._exit(1)
