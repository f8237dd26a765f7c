"""The process that does one job.

Its arguments are the ledger, the server's process ID, and the path of a file whose appearance asks
it to cancel. Its standard input is the request. Each line of its standard output is a JSON object
with new values for some of the `Job`'s fields.

Standard input is read to its end before the job starts. On Windows, a thread that waits on that
pipe blocks the loading of libraries and the start of other processes.
"""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from pydantic import TypeAdapter

import pipeledger
from pipeledger.errors import InputError
from pipeledger.service.job_requests import (
    Evaluate,
    JobRequest,
    StudyRequest,
    Sweep,
    checked_inputs,
    files_of,
    in_own_future,
    request_faults,
)
from pipeledger.service.jobs import JobStatus
from pipeledger.service.refusals import without_folder
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import StopReason

_RESULT_FIELDS = ("run", "feasible", "capital", "energy", "total", "stopped")
_WORK_COLUMNS = ["year", "pipe", "action", "item", "length_m", "asset", "setting"]
_SECONDS_BETWEEN_UPDATES = 0.2
_NICENESS = 10  # on Unix, where 0 is the usual priority and 19 the lowest
_SECONDS_BETWEEN_LOOKS_AT_SERVER = 0.1


class _Progress:
    """The API's progress callback. It tells the server, and returns whether to stop."""

    def __init__(self, cancelled: threading.Event) -> None:
        self._cancelled = cancelled
        self._last_sent = 0.0

    def __call__(self, run: str, stage: str, done: float, total: float | None) -> bool:
        now = time.monotonic()
        if now - self._last_sent > _SECONDS_BETWEEN_UPDATES:
            self._last_sent = now
            _send_update(run=run, stage=stage, done=done, total=total)
        return self._cancelled.is_set()


def main(ledger: Path, server_pid: int, cancel_file: Path) -> None:
    """Read one request, call the function of its kind, and tell the server how that ended."""
    _lower_priority()
    cancelled = threading.Event()
    watched = (server_pid, cancel_file, cancelled)
    threading.Thread(target=_watch_server, args=watched, daemon=True).start()
    request: JobRequest = TypeAdapter(JobRequest).validate_json(sys.stdin.read())
    try:
        arguments = _arguments_of(request, Ledger(ledger))
        function = getattr(pipeledger, request.kind)
        result = function(**arguments, ledger=ledger, progress=_Progress(cancelled))
        # A forecast has no verdict, and no search to stop.
        outcome = {name: getattr(result, name, None) for name in _RESULT_FIELDS}
        was_cancelled = outcome["stopped"] == StopReason.CANCELLED
        _send_update(
            status=JobStatus.CANCELLED if was_cancelled else JobStatus.FINISHED,
            run=result.run,
            result=outcome,
        )
    except InputError as error:
        faults = without_folder(request_faults(Ledger(ledger), request, error), ledger)
        _send_update(status=JobStatus.FAILED, error=str(error), faults=faults)
    except KeyboardInterrupt:
        _send_update(status=JobStatus.CANCELLED)


def _lower_priority() -> None:
    """Readers must stay quick while every core is busy with this job."""
    process = psutil.Process()
    windows_priority = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", None)
    process.nice(windows_priority or max(process.nice(), _NICENESS))


def _arguments_of(request: JobRequest, ledger: Ledger) -> dict[str, Any]:
    """A request's fields, as the function of its kind takes them."""
    inputs = checked_inputs(ledger, request)
    own = in_own_future(ledger, request) if isinstance(request, Sweep) else None
    arguments = (own or request).model_dump(
        exclude={"kind", "study", "study_of"}, exclude_none=True
    )
    if isinstance(request, StudyRequest) and own is None:
        arguments["study"] = inputs
    if isinstance(request, Evaluate) and isinstance(request.works, list):
        arguments["works"] = _works_table(arguments["works"])
    return arguments | files_of(ledger, request)


def _works_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """With every column that the rows have, so that any which is not read is named."""
    columns = dict.fromkeys([*_WORK_COLUMNS, *(key for row in rows for key in row)])
    return pd.DataFrame(rows or None, columns=list(columns))


def _watch_server(server_pid: int, cancel_file: Path, cancelled: threading.Event) -> None:
    """Set the event when the server asks to cancel, and end the job when the server dies.

    The ledger then shows the run as interrupted.
    """
    with suppress(psutil.Error):
        server = psutil.Process(server_pid)
        while server.is_running() and server.status() != psutil.STATUS_ZOMBIE:
            if cancel_file.exists():
                cancelled.set()
            time.sleep(_SECONDS_BETWEEN_LOOKS_AT_SERVER)
    # The server made a folder for the file, and can no longer remove it.
    with suppress(OSError):
        cancel_file.unlink(missing_ok=True)
        cancel_file.parent.rmdir()
    os._exit(1)


def _send_update(**job_fields: Any) -> None:
    # The pipe breaks only when the server has died, which `_watch_server` is about to see.
    with suppress(OSError):
        print(json.dumps(job_fields), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
