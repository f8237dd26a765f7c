"""Background jobs: one at a time, since each uses every core, and each in a process of its own."""

import json
import os
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from pipeledger.errors import Code, InputError, UnknownName
from pipeledger.scratch import ScratchError, scratch_folder
from pipeledger.service.job_requests import JobRequest

MOST_WAITING = 16
_MOST_ENDED_JOBS_KEPT = 200
_ID_DIGITS = 12


class Busy(InputError):
    """The service has as much to do as it takes."""

    code = Code.BUSY


class JobStatus(StrEnum):
    """A job is queued, then running, and ends in one of the other three."""

    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    CANCELLED = "cancelled"
    FAILED = "failed"


_UNDER_WAY = (JobStatus.QUEUED, JobStatus.RUNNING)


class Job(BaseModel):
    """A job's progress and outcome. A cancelled search still has a `result`: its best by then."""

    id: str
    kind: str
    author: str | None = None
    status: JobStatus = JobStatus.QUEUED
    run: str | None = None
    stage: str | None = None
    done: float = 0
    total: float | None = None
    cancelling: bool = False
    result: dict[str, Any] | None = None
    error: str | None = None
    faults: list[dict[str, Any]] = []


class _Worker(NamedTuple):
    """A job's process, and the file whose appearance asks it to cancel."""

    process: subprocess.Popen[str]
    cancel_file: Path


class JobQueue:
    """The jobs since the server started. One thread runs them in turn, through `worker.py`."""

    def __init__(self, ledger: Path) -> None:
        self.ledger = ledger.resolve()
        self._jobs: dict[str, Job] = {}
        self._workers: dict[str, _Worker] = {}
        self._lock = threading.Lock()
        self._runner = ThreadPoolExecutor(max_workers=1)

    def all(self) -> list[Job]:
        """Every job that is remembered, oldest first."""
        return list(self._jobs.values())

    def get(self, job_id: str) -> Job:
        """The job with an ID. Raises `UnknownName` if there is none."""
        if job_id not in self._jobs:
            raise UnknownName(
                f"There is no job '{job_id}'. "
                "Jobs are forgotten at a restart; /api/runs shows what they made."
            )
        return self._jobs[job_id]

    def submit(self, request: JobRequest, author: str | None = None) -> Job:
        """Queue a job and return at once. Raises `Busy` if `MOST_WAITING` jobs already wait."""
        with self._lock:
            waiting_count = sum(job.status == JobStatus.QUEUED for job in self._jobs.values())
            if waiting_count >= MOST_WAITING:
                raise Busy(
                    f"The limit of {MOST_WAITING} queued jobs is reached. "
                    "Wait for one, or cancel one."
                )
            job = Job(
                id=uuid.uuid4().hex[:_ID_DIGITS], kind=request.kind, run=request.name, author=author
            )
            # A new dict replaces the old one, since readers do not take the lock.
            self._jobs = self._jobs_to_keep() | {job.id: job}
        self._runner.submit(self._run, job, request)
        return job

    def cancel(self, job_id: str, keep: bool = False) -> Job:
        """The first request keeps the search's best. A second ends the process, unless `keep`."""
        job = self.get(job_id)
        with self._lock, suppress(OSError):
            worker = self._workers.get(job.id)
            if job.status == JobStatus.QUEUED:
                job.status = JobStatus.CANCELLED
            elif worker and job.cancelling and not keep:
                worker.process.kill()
            elif worker:
                job.cancelling = True
                worker.cancel_file.touch()
        return job

    def close(self) -> None:
        """Cancel the jobs that wait, kill the one that runs, and wait until it is gone."""
        with self._lock:
            for job in self._jobs.values():
                if job.status == JobStatus.QUEUED:
                    job.status = JobStatus.CANCELLED
            for worker in self._workers.values():
                worker.process.kill()
        self._runner.shutdown()

    def _jobs_to_keep(self) -> dict[str, Job]:
        ended = [job.id for job in self._jobs.values() if job.status not in _UNDER_WAY]
        forgotten = ended[:-_MOST_ENDED_JOBS_KEPT]
        return {job.id: job for job in self._jobs.values() if job.id not in forgotten}

    def _run(self, job: Job, request: JobRequest) -> None:
        try:
            with scratch_folder() as folder:
                self._run_in_process(job, request, folder / "cancel")
        except ScratchError as error:
            job.error = f"The job could not be started: {error}"
            job.status = JobStatus.FAILED

    def _run_in_process(self, job: Job, request: JobRequest, cancel_file: Path) -> None:
        process = self._start_process(job, cancel_file)
        if process is None:
            return
        assert process.stdin and process.stdout, "both are pipes"
        # A process that is killed early leaves a broken pipe.
        with suppress(OSError), process:
            process.stdin.write(json.dumps(request.model_dump(mode="json")))
            process.stdin.close()
            for line in process.stdout:
                if line.startswith("{"):
                    _update(job, json.loads(line))
        with self._lock:
            del self._workers[job.id]
            if job.status == JobStatus.RUNNING:
                _end_without_outcome(job)

    def _start_process(self, job: Job, cancel_file: Path) -> subprocess.Popen[str] | None:
        """The job's process, or None if the job was cancelled meanwhile."""
        # -P keeps the working folder off the module path.
        program = [sys.executable, "-P", "-m", "pipeledger.service.worker"]
        arguments = [str(self.ledger), str(os.getpid()), str(cancel_file)]
        with self._lock:
            if job.status != JobStatus.QUEUED:
                return None
            process = subprocess.Popen(
                [*program, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                encoding="utf-8",
                env=os.environ | {"PIPELEDGER_AUTHOR": job.author} if job.author else None,
            )
            job.status = JobStatus.RUNNING
            self._workers[job.id] = _Worker(process, cancel_file)
            return process


def _update(job: Job, changes: dict[str, Any]) -> None:
    """Set the fields that the job's process sent."""
    status = changes.pop("status", None)
    for field, value in changes.items():
        setattr(job, field, value)
    # The status goes last, so that whoever sees it also sees the result.
    if status is not None:
        job.status = JobStatus(status)


def _end_without_outcome(job: Job) -> None:
    """End a job whose process is gone and never said how it went."""
    if job.cancelling:
        job.status = JobStatus.CANCELLED
    else:
        job.error = "The job's process ended unexpectedly. The server's log may say why."
        job.status = JobStatus.FAILED
