"""Appending to a run. Events wait in memory, and are committed together as one file."""

import getpass
import hashlib
import json
import os
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from filelock import Timeout

from pipeledger.errors import Code, LedgerError, option_place
from pipeledger.store.events import Event, RunFinished, RunStarted
from pipeledger.store.files import (
    publish,
    publish_once,
    rename,
    sync_folder,
    temporary_name,
    writing_to,
)
from pipeledger.store.folders import commit_files, commit_name
from pipeledger.store.ledger import LOCK_POLL_SECONDS, Ledger, check_name
from pipeledger.store.rows import Row, decode, encode, row_of

COMMIT_SECONDS = 2.0  # about the most work that a kill can lose
_COMMIT_EVENTS = 50_000  # the most events that wait in memory
# A reader that asks whether the run is alive holds the lock for an instant, so a writer waits.
_LOCK_WAIT_SECONDS = 0.5


class NameTaken(LedgerError):
    """Another run has, or is claiming, this name."""

    code = Code.NAME_TAKEN


def name_taken(ledger: Ledger, run: str) -> NameTaken:
    """The error to raise when a new run is given the name of one that exists."""
    return NameTaken.at(
        option_place("name"),
        f"A run named '{run}' already exists in {ledger.path}. Choose another --name.",
    )


def digests_of(files: Mapping[str, bytes]) -> dict[str, str]:
    """The SHA-256 of each file, by its name."""
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


def store_inputs(ledger: Ledger, files: Mapping[str, bytes]) -> None:
    """Keep each file under the hash of its content."""
    with writing_to(ledger.path):
        for name, digest in digests_of(files).items():
            publish_once(ledger.path / "inputs" / digest, files[name])


def seal_of(folder: Path, name: str, head: str) -> bytes:
    """The content of a finished run's seal."""
    digests = digests_of({file.name: file.read_bytes() for file in commit_files(folder)})
    return json.dumps({"run": name, "head": head, "files": digests}, indent=1).encode()


class Writer:
    """The one writer of a run, to be used in a `with` block.

    It holds the run's lock from `start` or `resume` until the block ends, and then commits what is
    still waiting. `seconds` is the time spent recording.
    """

    def __init__(self, ledger: Ledger, run: str) -> None:
        self.ledger = ledger
        self.run = check_name(run)
        self.folder = ledger.folder(run)
        self.seconds = 0.0
        self._lock = ledger.lock(self.folder)
        self._author = usual_author()
        self._waiting: list[Row] = []
        self._last_seq = 0
        self._last_hash = ""
        self._committed_at = time.monotonic()
        self._commit_failed = False

    def start(self, started: RunStarted) -> Self:
        """Claim the name. The folder appears with its first event already in it, or not at all."""
        if started.parent is not None and started.fork_seq is not None:
            parent_rows = self.ledger.history(started.parent, with_series=False)
            fork = next(row for row in parent_rows if row.seq == started.fork_seq)
            self._continue_after(fork)
        taken = name_taken(self.ledger, self.run)
        if self.folder.exists():
            raise taken
        self._acquire_lock(if_held=taken)
        staging = temporary_name(self.folder.parent)
        try:
            with writing_to(self.ledger.path):
                # Another writer may have come and gone while this one waited for the lock.
                if self.folder.exists() or self.ledger.seal_path(self.folder).exists():
                    raise taken
                staging.mkdir(parents=True)
                row = self._next_row(started)
                if started.parent and len(holders := self.ledger.holders(started.parent)) > 1:
                    self.ledger.keep_parent(row.hash, self.ledger.id_of(holders[0]))
                publish(staging / commit_name(row.seq), encode([row]))
                rename(staging, self.folder)
                sync_folder(self.folder.parent)
        except BaseException:
            shutil.rmtree(staging, ignore_errors=True)
            self._lock.release()
            raise
        return self

    def resume(self) -> Self:
        """Carry on after the last committed event of an interrupted run."""
        busy = NameTaken(
            f"Run '{self.run}' is being written by another process. Wait for it to end."
        )
        self._acquire_lock(if_held=busy)
        last_file = commit_files(self.folder)[-1]
        *_, last = decode(last_file, with_series=False)
        if last.type == RunFinished.__name__:
            self._lock.release()
            raise NameTaken.at(
                option_place("name"),
                f"Run '{self.run}' has already finished. Choose another --name.",
            )
        self.run = last.run  # a namesake is called by more than the name in its events
        self._continue_after(last)
        return self

    def append(self, event: Event) -> None:
        """Add an event to the next commit. `RunFinished` commits at once, and seals the run."""
        began = time.perf_counter()
        self._waiting.append(self._next_row(event))
        self.seconds += time.perf_counter() - began
        if isinstance(event, RunFinished):
            self.commit()
            self._seal()
        else:
            self.commit_if_due()

    def commit_if_due(self) -> None:
        """Commit if the last commit was long enough ago, or if many events are waiting."""
        seconds_waited = time.monotonic() - self._committed_at
        if seconds_waited >= COMMIT_SECONDS or len(self._waiting) >= _COMMIT_EVENTS:
            self.commit()

    def commit(self) -> None:
        """When this returns, every event appended so far is on disk."""
        began = time.perf_counter()
        if self._waiting:
            # This stays set if the write raises, so that leaving the block does not try it again.
            self._commit_failed = True
            with writing_to(self.ledger.path):
                publish(self.folder / commit_name(self._waiting[0].seq), encode(self._waiting))
            self._waiting = []
            self._commit_failed = False
        self._committed_at = time.monotonic()
        self.seconds += time.perf_counter() - began

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            if not self._commit_failed:
                self.commit()
        finally:
            self._lock.release()

    def _acquire_lock(self, if_held: NameTaken) -> None:
        with writing_to(self.ledger.path):
            (self.ledger.path / "locks").mkdir(exist_ok=True)
            try:
                self._lock.acquire(timeout=_LOCK_WAIT_SECONDS, poll_interval=LOCK_POLL_SECONDS)
            except Timeout:
                raise if_held from None

    def _continue_after(self, row: Row) -> None:
        self._last_seq = row.seq
        self._last_hash = row.hash

    def _next_row(self, event: Event) -> Row:
        row = row_of(event, self.run, self._last_seq + 1, self._author, self._last_hash)
        self._continue_after(row)
        return row

    def _seal(self) -> None:
        """Without a seal, a finished run that lost its last file would look merely interrupted."""
        began = time.perf_counter()
        with writing_to(self.ledger.path):
            path = self.ledger.seal_path(self.folder)
            path.parent.mkdir(exist_ok=True)
            publish(path, seal_of(self.folder, self.run, self._last_hash))
        self.seconds += time.perf_counter() - began


def usual_author() -> str:
    """PIPELEDGER_AUTHOR, or else the login name, which some systems cannot give."""
    try:
        return os.environ.get("PIPELEDGER_AUTHOR") or getpass.getuser()
    except (OSError, KeyError, ImportError):
        return "unknown"
