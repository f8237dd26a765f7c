"""Appending to a run. Events wait in memory, and are committed together as one file."""

import getpass
import hashlib
import json
import os
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from filelock import Timeout

from pipeledger.errors import LedgerError
from pipeledger.store.events import Event, RunFinished, RunStarted
from pipeledger.store.files import publish, sync_folder, temporary_name, writing_to
from pipeledger.store.ledger import Ledger, check_name, commit_files
from pipeledger.store.rows import Row, decode, encode, row_of

COMMIT_SECONDS = 2.0
_COMMIT_EVENTS = 50_000


class NameTaken(LedgerError):
    """Another run has, or is claiming, this name."""


def name_taken(ledger: Ledger, run: str) -> NameTaken:
    return NameTaken(f"A run named '{run}' already exists in {ledger.path}. Choose another --name.")


def digests_of(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


def store_inputs(ledger: Ledger, files: Mapping[str, bytes]) -> None:
    """Keep each file under the hash of its content."""
    with writing_to(ledger.path):
        (ledger.path / "inputs").mkdir(exist_ok=True)
        for name, digest in digests_of(files).items():
            if not (path := ledger.path / "inputs" / digest).exists():
                with suppress(FileExistsError):
                    publish(path, files[name])


class Writer:
    """Holds a run's lock from `start` or `resume` until it is closed. `seconds` is the time spent recording."""

    def __init__(self, ledger: Ledger, run: str) -> None:
        self.ledger, self.run, self.folder = ledger, check_name(run), ledger.folder(run)
        self.seconds = 0.0
        self._lock = ledger.lock(self.folder)
        self._author = _author()
        self._waiting: list[Row] = []
        self._seq, self._head = 0, ""
        self._committed_at = time.monotonic()
        self._broken = False

    def start(self, started: RunStarted) -> Self:
        """Claim the name. The folder appears with its first event already in it, or not at all."""
        if started.parent is not None and started.fork_seq is not None:
            fork = next(
                row
                for row in self.ledger.history(started.parent, False)
                if row.seq == started.fork_seq
            )
            self._seq, self._head = fork.seq, fork.hash
        taken = name_taken(self.ledger, self.run)
        if self.folder.exists():
            raise taken
        self._acquire(taken)
        staging = temporary_name(self.folder.parent)
        try:
            with writing_to(self.ledger.path):
                if self.folder.exists() or self.ledger.seal_path(self.folder).exists():
                    raise taken
                staging.mkdir(parents=True)
                row = self._next_row(started)
                publish(staging / _file_name(row), encode([row]))
                staging.rename(self.folder)
                sync_folder(self.folder.parent)
        except BaseException:
            shutil.rmtree(staging, ignore_errors=True)
            self._lock.release()
            raise
        return self

    def resume(self) -> Self:
        """Carry on after the last committed event of an interrupted run."""
        self._acquire(
            NameTaken(f"Run '{self.run}' is being written by another process. Wait for it to end.")
        )
        *_, last = decode(commit_files(self.folder)[-1], with_series=False)
        if last.type == RunFinished.__name__:
            self._lock.release()
            raise NameTaken(f"Run '{self.run}' has already finished. Choose another --name.")
        self._seq, self._head = last.seq, last.hash
        return self

    def append(self, event: Event) -> None:
        began = time.perf_counter()
        self._waiting.append(self._next_row(event))
        self.seconds += time.perf_counter() - began
        if isinstance(event, RunFinished):
            self.commit()
            self._seal()
        else:
            self.commit_if_due()

    def commit_if_due(self) -> None:
        if (
            time.monotonic() - self._committed_at >= COMMIT_SECONDS
            or len(self._waiting) >= _COMMIT_EVENTS
        ):
            self.commit()

    def commit(self) -> None:
        """When this returns, every event appended so far is on disk."""
        began = time.perf_counter()
        if self._waiting:
            self._broken = True
            with writing_to(self.ledger.path):
                publish(self.folder / _file_name(self._waiting[0]), encode(self._waiting))
            self._waiting, self._broken = [], False
        self._committed_at = time.monotonic()
        self.seconds += time.perf_counter() - began

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            if not self._broken:
                self.commit()
        finally:
            self._lock.release()

    def _acquire(self, busy: NameTaken) -> None:
        with writing_to(self.ledger.path):
            (self.ledger.path / "locks").mkdir(exist_ok=True)
            try:
                # A reader that asks whether the run is alive holds the lock for an instant.
                self._lock.acquire(timeout=0.5, poll_interval=0.01)
            except Timeout:
                raise busy from None

    def _next_row(self, event: Event) -> Row:
        row = row_of(event, self.run, self._seq + 1, self._author, self._head)
        self._seq, self._head = row.seq, row.hash
        return row

    def _seal(self) -> None:
        """Without a seal, a finished run that lost its last file would look merely interrupted."""
        began = time.perf_counter()
        with writing_to(self.ledger.path):
            files = {
                file.name: hashlib.sha256(file.read_bytes()).hexdigest()
                for file in commit_files(self.folder)
            }
            seal = self.ledger.seal_path(self.folder)
            seal.parent.mkdir(exist_ok=True)
            publish(
                seal,
                json.dumps(
                    {"run": self.run, "head": self._head, "files": files}, indent=1
                ).encode(),
            )
        self.seconds += time.perf_counter() - began


def _file_name(first: Row) -> str:
    return f"{first.seq:010d}.parquet"


def _author() -> str:
    try:
        return os.environ.get("PIPELEDGER_AUTHOR") or getpass.getuser()
    except (OSError, KeyError, ImportError):
        return "unknown"
