"""Background jobs: one at a time, since each uses every core, and each in a process of its own."""

import json
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from pipeledger.errors import InputError, UnknownName
from pipeledger.service.orders import Order

MOST_WAITING = 16
_REMEMBERED = 200
_UNDER_WAY = ("queued", "running")


class Busy(InputError):
    """The service has as much to do as it takes."""


class Job(BaseModel):
    """A cancelled search still has a `result`: the best found by then."""

    id: str
    kind: str
    status: Literal["queued", "running", "finished", "cancelled", "failed"] = "queued"
    run: str | None = None
    stage: str | None = None
    done: float = 0
    total: float | None = None
    cancelling: bool = False
    result: dict[str, Any] | None = None
    error: str | None = None


class Jobs:
    def __init__(self, ledger: Path) -> None:
        self.ledger = ledger.resolve()
        self._jobs: dict[str, Job] = {}
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._lock = threading.Lock()
        self._runner = ThreadPoolExecutor(1)

    def all(self) -> list[Job]:
        return list(self._jobs.values())

    def get(self, job: str) -> Job:
        if job not in self._jobs:
            raise UnknownName(
                f"There is no job '{job}'. Jobs are forgotten at a restart; /api/runs shows what they made."
            )
        return self._jobs[job]

    def submit(self, order: Order) -> Job:
        with self._lock:
            if sum(job.status == "queued" for job in self._jobs.values()) >= MOST_WAITING:
                raise Busy(
                    f"The limit of {MOST_WAITING} queued jobs is reached. Wait for one, or cancel one."
                )
            job = Job(id=uuid.uuid4().hex[:12], kind=order.kind, run=order.name)
            ended = [old.id for old in self._jobs.values() if old.status not in _UNDER_WAY]
            self._jobs = {
                key: old for key, old in self._jobs.items() if key not in ended[:-_REMEMBERED]
            } | {job.id: job}
        self._runner.submit(self._run, job, order)
        return job

    def cancel(self, job_id: str) -> Job:
        """The first request ends the search and keeps its best; a second one ends the process."""
        job = self.get(job_id)
        with self._lock, suppress(OSError, ValueError):
            if job.status == "queued":
                job.status = "cancelled"
            elif (process := self._processes.get(job.id)) and process.stdin:
                if job.cancelling:
                    process.kill()
                job.cancelling = True
                print("cancel", file=process.stdin, flush=True)
        return job

    def close(self) -> None:
        with self._lock:
            for job in self._jobs.values():
                job.status = "cancelled" if job.status == "queued" else job.status
            for process in self._processes.values():
                process.kill()
        self._runner.shutdown()

    def _run(self, job: Job, order: Order) -> None:
        command = [sys.executable, "-P", "-m", "pipeledger.service.worker", str(self.ledger)]
        with self._lock:
            if job.status != "queued":
                return
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    encoding="utf-8",
                )
            except OSError as error:
                job.status, job.error = "failed", f"The job could not be started: {error}"
                return
            job.status, self._processes[job.id] = "running", process
        with suppress(OSError), process:
            print(json.dumps(order.model_dump(mode="json")), file=process.stdin, flush=True)
            for line in process.stdout or ():
                if line.startswith("{"):
                    news = json.loads(line)
                    # The status goes last, so that whoever sees it also sees the result.
                    for key in sorted(news, key=lambda key: key == "status"):
                        setattr(job, key, news[key])
        with self._lock:
            del self._processes[job.id]
            if job.status == "running":
                job.error = (
                    None
                    if job.cancelling
                    else "The job's process ended unexpectedly. The server's log may say why."
                )
                job.status = "cancelled" if job.cancelling else "failed"
