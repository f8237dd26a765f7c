"""The process that does one job.

The first line of its standard input is the request, and anything after that asks it to cancel.
Each line of its standard output is a JSON object with new values for some of the `Job`'s fields.
"""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from pydantic import TypeAdapter

import pipeledger
from pipeledger.errors import InputError
from pipeledger.service.job_requests import (
    JobRequest,
    StudyRequest,
    Sweep,
    checked_inputs,
    in_own_future,
)
from pipeledger.service.jobs import JobStatus
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import StopReason

_RESULT_FIELDS = ("run", "feasible", "capital", "energy", "total", "stopped")
_WORK_COLUMNS = ["year", "pipe", "action", "item", "length_m"]
_SECONDS_BETWEEN_UPDATES = 0.2
_NICENESS = 10  # on Unix, where 0 is the usual priority and 19 the lowest
_BYTES_PER_READ = 64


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


def main(ledger: Path) -> None:
    """Read one request, call the function of its kind, and tell the server how that ended."""
    _lower_priority()
    request: JobRequest = TypeAdapter(JobRequest).validate_json(sys.stdin.readline())
    cancelled = threading.Event()
    threading.Thread(target=_watch_for_cancel, args=(cancelled,), daemon=True).start()
    try:
        arguments = _arguments_of(request, Ledger(ledger))
        function = getattr(pipeledger, request.kind)
        result = function(**arguments, ledger=ledger, progress=_Progress(cancelled))
        was_cancelled = result.stopped == StopReason.CANCELLED
        _send_update(
            status=JobStatus.CANCELLED if was_cancelled else JobStatus.FINISHED,
            run=result.run,
            result={name: getattr(result, name) for name in _RESULT_FIELDS},
        )
    except InputError as error:
        _send_update(status=JobStatus.FAILED, error=str(error))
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
    if "works" in arguments:
        arguments["works"] = pd.DataFrame(arguments["works"] or None, columns=_WORK_COLUMNS)
    return arguments


def _watch_for_cancel(cancelled: threading.Event) -> None:
    """Set the event when the server writes anything more.

    When the server dies its pipe closes, and the job ends with it. The ledger then shows the run
    as interrupted.
    """
    while os.read(sys.stdin.fileno(), _BYTES_PER_READ):
        cancelled.set()
    os._exit(1)


def _send_update(**job_fields: Any) -> None:
    print(json.dumps(job_fields), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
