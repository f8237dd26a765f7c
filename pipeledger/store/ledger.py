"""A ledger on disk, for reading.

ledger.json                      the format
runs/FOLDER/0000000001.parquet   one commit, named after its first event
inputs/SHA256                    every input file
seals/FOLDER.json                a finished run's files and head
locks/FOLDER.lock                held while a run is being written; holds no data
namesakes/FOLDER.ID/             a run whose name another had when it was merged in
parents/ID                       which of several namesakes a run comes from
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from pipeledger.errors import InputError, LedgerError, UnknownName, listed, option_place, suggestion
from pipeledger.store.events import RunStarted
from pipeledger.store.files import publish, rename, temporary_name, writing_to
from pipeledger.store.folders import RunFolders, commit_files
from pipeledger.store.rows import Row, decode

FORMAT = 2  # the newest that this program reads
_FORMAT_WITHOUT_NAMESAKES = 1
LONGEST_NAME = 100  # characters in a run's name
LOCK_POLL_SECONDS = 0.01

# How long to wait for a run's lock before taking its holder for a writer, and not another reader.
_PROBE_SECONDS = 0.05
_RESTORE_MARKER = 'Restore it; format 1 reads {"format": 1}.'


@dataclass(frozen=True)
class Stream:
    """One run's own files, and its first event both as stored (`first`) and as read (`started`).

    Its `name` and its parent's are what they are called in this ledger.
    """

    name: str
    folder: Path
    files: list[Path]
    first: Row
    started: RunStarted

    @property
    def id(self) -> str:
        """What tells it from any namesake, in every ledger."""
        return self.first.hash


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


class Ledger(RunFolders):
    """A folder of runs. Opening it checks its format; with `create`, a missing one is made."""

    def __init__(self, path: Path, create: bool = False) -> None:
        super().__init__(path)
        marker = path / "ledger.json"
        if create and not marker.exists():
            self._create(marker)
        found_format = self._read_format(marker)
        if found_format > FORMAT:
            raise LedgerError(
                f"{marker}: format {found_format} is newer than this program's {FORMAT}. "
                "Upgrade Pipeledger."
            )

    def seal_path(self, folder: Path) -> Path:
        """Where the seal of the run in a folder is, once it has finished."""
        return self.path / "seals" / f"{folder.name}.json"

    def lock(self, folder: Path) -> FileLock:
        """The lock that the writer of a run holds. It is not acquired here."""
        return FileLock(self.path / "locks" / f"{folder.name}.lock", thread_local=False)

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

    def parent_of(self, stream: Stream) -> Stream | None:
        """The run that one branches from, replays, sweeps or rebases, if the ledger has it."""
        folder = self.parent_folder(stream.folder)
        return self._stream_in(folder) if folder else None

    def ancestry(self, stream: Stream) -> list[Stream]:
        """A run, its parent, and so on."""
        streams = [stream]
        while (parent := self.parent_of(streams[-1])) and all(
            one.id != parent.id for one in streams
        ):
            streams.append(parent)
        return streams

    def admit_namesakes(self) -> None:
        """Go to format 2, which a program that would mix them up refuses to open."""
        marker = self.path / "ledger.json"
        if self._read_format(marker) < FORMAT:
            temporary = temporary_name(self.path)
            publish(temporary, json.dumps({"format": FORMAT}).encode())
            rename(temporary, marker, overwrite=True)
        (self.path / "namesakes").mkdir(exist_ok=True)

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
        """A run's events in order, inherited ones included. A gap raises `LedgerError`.

        They name runs as those are called here, and so a namesake's may not fit their hashes.
        """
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
                    yield _as_called_here(row, stream)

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
                publish(marker, json.dumps({"format": _FORMAT_WITHOUT_NAMESAKES}).encode())

    def _read_format(self, marker: Path) -> int:
        if not marker.is_file():
            if any(self.path.glob("runs/*/*.parquet")):
                raise LedgerError(f"{marker} is missing. {_RESTORE_MARKER}")
            if self.path.is_file() and self.path.suffix.lower() == ".zip":
                raise InputError(
                    f"{self.path} is a bundle. Open it with `pipeledger merge`, and a new --ledger."
                )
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
        first, started = self.start_in(folder, files)
        if "~" not in (started.parent or "") and not (self.path / "namesakes").exists():
            return Stream(first.run, folder, files, first, started)
        if parent := self.parent_folder(folder):
            started = started.model_copy(update={"parent": self.run_in(parent)})
        return Stream(self.run_in(folder), folder, files, first, started)


def _as_called_here(row: Row, stream: Stream) -> Row:
    if row.hash == stream.id:
        payload = json.loads(row.payload)
        if payload.get("parent") != stream.started.parent:
            row = row._replace(payload=json.dumps(payload | {"parent": stream.started.parent}))
    return row if row.run == stream.name else row._replace(run=stream.name)
