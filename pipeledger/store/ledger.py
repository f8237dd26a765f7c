"""A ledger on disk, for reading.

ledger.json                      the format
runs/FOLDER/0000000001.parquet   one commit, named after its first event
inputs/SHA256                    every input file
seals/FOLDER.json                a finished run's files and head
locks/FOLDER.lock                held while a run is being written; holds no data
"""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from filelock import FileLock, Timeout

from pipeledger.errors import InputError, LedgerError, UnknownName, listed, suggestion
from pipeledger.store.events import RunStarted
from pipeledger.store.files import TEMPORARY, publish, writing_to
from pipeledger.store.rows import Row, decode

FORMAT = 1
LONGEST_NAME = 100


@dataclass(frozen=True)
class Stream:
    """One run's own files, and its first event."""

    name: str
    folder: Path
    files: list[Path]
    first: Row
    started: RunStarted


def check_name(name: str) -> str:
    if (
        not name.strip(". ")
        or len(name) > LONGEST_NAME
        or re.search(r"[/\\]", name)
        or not name.isprintable()
    ):
        raise InputError(
            f"{name!r} cannot name a run. Use 1 to {LONGEST_NAME} printable characters, with no / or \\."
        )
    return name


def folder_name(run: str) -> str:
    """A name that is safe on every file system, whatever the run is called."""
    plain = unicodedata.normalize("NFKD", run).encode("ascii", "ignore").decode().lower()
    slug = re.sub(r"[^a-z0-9]+", "-", plain)[:40].strip("-") or "run"
    return f"{slug}-{hashlib.sha256(run.encode(errors='replace')).hexdigest()[:10]}"


def commit_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[0-9]*.parquet"))


class Ledger:
    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        marker = path / "ledger.json"
        if create and not marker.exists():
            with writing_to(path):
                path.mkdir(parents=True, exist_ok=True)
                with suppress(FileExistsError):
                    publish(marker, json.dumps({"format": FORMAT}).encode())
        if not marker.is_file():
            if any(path.glob("runs/*/*.parquet")):
                raise LedgerError(
                    f'{marker} is missing. Restore it; format 1 reads {{"format": 1}}.'
                )
            raise UnknownName(
                f"There is no ledger at {path}. Name one with --ledger, or make a run first."
            )
        try:
            found = int(json.loads(marker.read_bytes())["format"])
        except OSError as error:
            raise LedgerError(
                f"{marker} cannot be read ({error.strerror}). Check the disk and the permissions."
            ) from None
        except (ValueError, KeyError, TypeError):
            raise LedgerError(
                f'{marker} is damaged. Restore it; format 1 reads {{"format": 1}}.'
            ) from None
        if found > FORMAT:
            raise LedgerError(
                f"{marker}: format {found} is newer than this program's {FORMAT}. Upgrade Pipeledger."
            )

    def folder(self, run: str) -> Path:
        return self.path / "runs" / folder_name(run)

    def seal_path(self, folder: Path) -> Path:
        return self.path / "seals" / f"{folder.name}.json"

    def lock(self, folder: Path) -> FileLock:
        return FileLock(self.path / "locks" / f"{folder.name}.lock", thread_local=False)

    def folders(self) -> list[Path]:
        return sorted(
            p
            for p in (self.path / "runs").glob("*")
            if p.is_dir() and not p.name.startswith(TEMPORARY)
        )

    def streams(self) -> list[Stream]:
        """Every run, oldest first."""
        return sorted(
            (self._stream_in(folder) for folder in self.folders()),
            key=lambda s: (s.first.time, s.name),
        )

    def stream(self, run: str) -> Stream:
        if not self.has(run):
            names = [stream.name for stream in self.streams()]
            advice = suggestion(run, names) or f" It has: {listed(names) or 'none'}."
            raise UnknownName(f"There is no run '{run}' in {self.path}.{advice}")
        return self._stream_in(self.folder(run))

    def has(self, run: str) -> bool:
        return self.folder(run).is_dir()

    def is_running(self, folder: Path) -> bool:
        """The operating system frees a writer's lock however it dies."""
        lock = self.lock(folder)
        if self.seal_path(folder).exists() or not Path(lock.lock_file).exists():
            return False
        try:
            with lock.acquire(timeout=0.05, poll_interval=0.01):
                return False
        except Timeout:
            return True
        except OSError:
            return False

    def lineage(self, run: str) -> list[tuple[Stream, int | None]]:
        """The streams that make up a run's history, oldest first, each with the last event that counts."""
        parts: list[tuple[Stream, int | None]] = [(self.stream(run), None)]
        while (fork := parts[0][0].started.fork_seq) is not None:
            parent, limit = parts[0][0].started.parent or "", parts[0][1]
            if any(stream.name == parent for stream, _ in parts):
                raise LedgerError(f"Run '{run}' descends from itself. Run `pipeledger verify`.")
            parts.insert(0, (self.stream(parent), fork if limit is None else min(fork, limit)))
        return parts

    def history(self, run: str, with_series: bool = True) -> Iterator[Row]:
        """A run's events in order, inherited ones included."""
        expected = 1
        for stream, last in self.lineage(run):
            for file in stream.files:
                for row in decode(file, with_series):
                    if last is not None and row.seq > last:
                        break
                    if row.seq != expected:
                        raise LedgerError(
                            f"{file} does not follow on from event {expected - 1}. Run `pipeledger verify`."
                        )
                    expected += 1
                    yield row

    def input(self, digest: str) -> bytes:
        path = self.path / "inputs" / digest
        data = (
            path.read_bytes() if re.fullmatch("[0-9a-f]{64}", digest) and path.is_file() else None
        )
        if data is None or hashlib.sha256(data).hexdigest() != digest:
            raise LedgerError(f"{path} is missing or edited. Restore it from a backup.")
        return data

    def _stream_in(self, folder: Path) -> Stream:
        files = commit_files(folder)
        first = next(decode(files[0], with_series=False), None) if files else None
        if first is None or first.type != RunStarted.__name__:
            raise LedgerError(
                f"{folder} has lost its first file. Run `pipeledger verify`, and restore it."
            )
        return Stream(first.run, folder, files, first, cast(RunStarted, first.event))
