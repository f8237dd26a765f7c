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
from typing import NamedTuple, cast

from filelock import FileLock, Timeout

from pipeledger.errors import InputError, LedgerError, UnknownName, listed, option_place, suggestion
from pipeledger.store.events import RunStarted
from pipeledger.store.files import TEMPORARY, publish, writing_to
from pipeledger.store.rows import Row, decode

FORMAT = 1
LONGEST_NAME = 100  # characters in a run's name
LOCK_POLL_SECONDS = 0.01

# A folder's name is part of the format, so these two never change.
_SLUG_CHARACTERS = 40
_NAME_HASH_DIGITS = 10

# How long to wait for a run's lock before taking its holder for a writer, and not another reader.
_PROBE_SECONDS = 0.05
_RESTORE_MARKER = 'Restore it; format 1 reads {"format": 1}.'


@dataclass(frozen=True)
class Stream:
    """One run's own files, and its first event both as stored (`first`) and as read (`started`)."""

    name: str
    folder: Path
    files: list[Path]
    first: Row
    started: RunStarted


class LineagePart(NamedTuple):
    """A stream whose events count towards a history: up to `last_seq`, or all if that is None."""

    stream: Stream
    last_seq: int | None


def check_name(name: str) -> str:
    """Give back a name that a run may have, or raise `InputError`."""
    is_blank = not name.strip(". ")
    has_slash = "/" in name or "\\" in name
    if is_blank or has_slash or len(name) > LONGEST_NAME or not name.isprintable():
        raise InputError.at(
            option_place("name"),
            f"{name!r} cannot name a run. "
            f"Use 1 to {LONGEST_NAME} printable characters, with no / or \\.",
        )
    return name


def folder_name(run: str) -> str:
    """A name that is safe on every file system, whatever the run is called.

    It is the run's name in lower-case ASCII, and a hash that keeps similar names apart.
    """
    ascii_name = unicodedata.normalize("NFKD", run).encode("ascii", "ignore").decode()
    hyphenated = re.sub(r"[^a-z0-9]+", "-", ascii_name.lower())
    slug = hyphenated[:_SLUG_CHARACTERS].strip("-") or "run"
    digest = hashlib.sha256(run.encode(errors="replace")).hexdigest()
    return f"{slug}-{digest[:_NAME_HASH_DIGITS]}"


def commit_name(first_seq: int) -> str:
    """The file name of the commit that begins with an event. Padding makes names sort by `seq`."""
    return f"{first_seq:010d}.parquet"


def commit_files(folder: Path) -> list[Path]:
    """The commits in a run's folder, oldest first."""
    return sorted(folder.glob("[0-9]*.parquet"))


class Ledger:
    """A folder of runs. Opening it checks its format; with `create`, a missing one is made."""

    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        marker = path / "ledger.json"
        if create and not marker.exists():
            self._create(marker)
        found_format = self._read_format(marker)
        if found_format > FORMAT:
            raise LedgerError(
                f"{marker}: format {found_format} is newer than this program's {FORMAT}. "
                "Upgrade Pipeledger."
            )

    def folder(self, run: str) -> Path:
        """Where a run's commits are, or would be."""
        return self.path / "runs" / folder_name(run)

    def seal_path(self, folder: Path) -> Path:
        """Where the seal of the run in a folder is, once it has finished."""
        return self.path / "seals" / f"{folder.name}.json"

    def lock(self, folder: Path) -> FileLock:
        """The lock that the writer of a run holds. It is not acquired here."""
        return FileLock(self.path / "locks" / f"{folder.name}.lock", thread_local=False)

    def folders(self) -> list[Path]:
        """The folder of every run, by name, without any that is still being set up."""
        paths = (self.path / "runs").glob("*")
        return sorted(
            path for path in paths if path.is_dir() and not path.name.startswith(TEMPORARY)
        )

    def streams(self) -> list[Stream]:
        """Every run, oldest first."""
        streams = [self._stream_in(folder) for folder in self.folders()]
        return sorted(streams, key=lambda stream: (stream.first.time, stream.name))

    def stream(self, run: str) -> Stream:
        """One run by its name. Raises `UnknownName`, with the nearest name, if there is none."""
        if not self.has(run):
            names = [stream.name for stream in self.streams()]
            advice = suggestion(run, names) or f" It has: {listed(names) or 'none'}."
            raise UnknownName(f"There is no run '{run}' in {self.path}.{advice}")
        return self._stream_in(self.folder(run))

    def has(self, run: str) -> bool:
        """Whether a run of this name has started, whether or not it finished."""
        return self.folder(run).is_dir()

    def is_running(self, folder: Path) -> bool:
        """Whether a writer holds the run's lock. The system frees it however the writer dies."""
        lock = self.lock(folder)
        if self.seal_path(folder).exists() or not Path(lock.lock_file).exists():
            return False
        try:
            with lock.acquire(timeout=_PROBE_SECONDS, poll_interval=LOCK_POLL_SECONDS):
                return False
        except Timeout:
            return True
        except OSError:
            return False

    def lineage(self, run: str) -> list[LineagePart]:
        """The streams that make up a run's history, from its oldest ancestor to itself."""
        oldest = LineagePart(self.stream(run), last_seq=None)
        parts = [oldest]
        while oldest.stream.started.fork_seq is not None:
            parent = oldest.stream.started.parent or ""
            if any(part.stream.name == parent for part in parts):
                raise LedgerError(f"Run '{run}' descends from itself. Run `pipeledger verify`.")
            last_seq = oldest.stream.started.fork_seq
            # A branch may fork among the events that its parent itself inherited.
            if oldest.last_seq is not None:
                last_seq = min(last_seq, oldest.last_seq)
            oldest = LineagePart(self.stream(parent), last_seq)
            parts.insert(0, oldest)
        return parts

    def history(self, run: str, with_series: bool = True) -> Iterator[Row]:
        """A run's events in order, inherited ones included. A gap raises `LedgerError`."""
        previous_seq = 0
        for stream, last_seq in self.lineage(run):
            for file in stream.files:
                for row in decode(file, with_series):
                    if last_seq is not None and row.seq > last_seq:
                        break
                    if row.seq != previous_seq + 1:
                        raise LedgerError(
                            f"{file} does not follow on from event {previous_seq}. "
                            "Run `pipeledger verify`."
                        )
                    previous_seq = row.seq
                    yield row

    def input(self, digest: str) -> bytes:
        """The input file with this SHA-256. Raises `LedgerError` if it is missing or edited."""
        path = self.path / "inputs" / digest
        # Anything but a hash could be a path that leads out of the ledger.
        if re.fullmatch("[0-9a-f]{64}", digest) and path.is_file():
            data = path.read_bytes()
            if hashlib.sha256(data).hexdigest() == digest:
                return data
        raise LedgerError(f"{path} is missing or edited. Restore it from a backup.")

    def _create(self, marker: Path) -> None:
        with writing_to(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            # Another process may be creating the same ledger.
            with suppress(FileExistsError):
                publish(marker, json.dumps({"format": FORMAT}).encode())

    def _read_format(self, marker: Path) -> int:
        if not marker.is_file():
            if any(self.path.glob("runs/*/*.parquet")):
                raise LedgerError(f"{marker} is missing. {_RESTORE_MARKER}")
            raise UnknownName(
                f"There is no ledger at {self.path}. Name one with --ledger, or make a run first."
            )
        try:
            return int(json.loads(marker.read_bytes())["format"])
        except OSError as error:
            raise LedgerError(
                f"{marker} cannot be read ({error.strerror}). Check the disk and the permissions."
            ) from None
        except (ValueError, KeyError, TypeError):
            raise LedgerError(f"{marker} is damaged. {_RESTORE_MARKER}") from None

    def _stream_in(self, folder: Path) -> Stream:
        files = commit_files(folder)
        first = None
        if files:
            first = next(decode(files[0], with_series=False), None)
        if first is None or first.type != RunStarted.__name__:
            raise LedgerError(
                f"{folder} has lost its first file. Run `pipeledger verify`, and restore it."
            )
        return Stream(first.run, folder, files, first, cast(RunStarted, first.event))
