"""Which folder holds which run, and what each run is called.

A run's name is part of its hashes, so a merge cannot rename it. Runs of one name are namesakes. The
first to have started is called by the name, and each other by NAME~ID, wherever its folder is.
"""

import hashlib
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple, cast

from pipeledger.errors import LedgerError
from pipeledger.store.events import RunStarted
from pipeledger.store.files import TEMPORARY, publish_once
from pipeledger.store.rows import Row, decode

# Folders' names and namesakes' are part of the format, so these never change.
_SLUG_CHARACTERS = 40
_NAME_HASH_DIGITS = 10
_ID_DIGITS_IN_FOLDER = 16
_ID_DIGITS_IN_NAME = 8
_WITH_ID = re.compile(rf"(?P<name>.+)~(?P<id>[0-9a-f]{{{_ID_DIGITS_IN_NAME}}})")


class Start(NamedTuple):
    """A run's first event, as stored and as read. The row's hash is the run's ID."""

    row: Row
    event: RunStarted


def folder_name(run: str) -> str:
    """A name that is safe on every file system, whatever the run is called.

    It is the run's name in lower-case ASCII, and a hash that keeps similar names apart.
    """
    ascii_name = unicodedata.normalize("NFKD", run).encode("ascii", "ignore").decode()
    hyphenated = re.sub(r"[^a-z0-9]+", "-", ascii_name.lower())
    slug = hyphenated[:_SLUG_CHARACTERS].strip("-") or "run"
    digest = hashlib.sha256(run.encode(errors="replace")).hexdigest()
    return f"{slug}-{digest[:_NAME_HASH_DIGITS]}"


def is_folder_for(folder_called: str, run: str) -> bool:
    """Whether a folder's name is that for a run of this name, or for a namesake."""
    return folder_called.partition(".")[0] == folder_name(run)


def commit_name(first_seq: int) -> str:
    """The file name of the commit that begins with an event. Padding makes names sort by `seq`."""
    return f"{first_seq:010d}.parquet"


def commit_files(folder: Path) -> list[Path]:
    """The commits in a run's folder, oldest first."""
    return sorted(folder.glob("[0-9]*.parquet"))


class RunFolders:
    """A `name` here is the one in a run's events, and a `run` is what it is called."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._starts: dict[Path, tuple[object, Start]] = {}

    def folders(self) -> list[Path]:
        """The folder of every run, without any that is still being set up."""
        paths = [*self.path.glob("runs/*"), *self.path.glob("namesakes/*")]
        return sorted(
            path for path in paths if path.is_dir() and not path.name.startswith(TEMPORARY)
        )

    def folder(self, run: str) -> Path:
        """Where a run's commits are, or would be."""
        if holders := self.holders(run):
            return holders[0]
        if called := _WITH_ID.fullmatch(run):
            return self.folder_by_id(called["name"], called["id"]) or self.own_folder(run)
        return self.own_folder(run)

    def own_folder(self, name: str) -> Path:
        """That of the first run of a name to come into the ledger."""
        return self.path / "runs" / folder_name(name)

    def namesake_folder(self, name: str, run_id: str) -> Path:
        """That of any other."""
        return self.folder_called(f"{folder_name(name)}.{run_id[:_ID_DIGITS_IN_FOLDER]}")

    def folder_called(self, called: str) -> Path:
        """By its last part, which is also the name of its seal."""
        return self.path / ("namesakes" if "." in called else "runs") / called

    def holders(self, name: str) -> list[Path]:
        """The folders of all the runs of a name, in the order in which they started."""
        own = self.own_folder(name)
        folders = [own] if own.is_dir() else []
        folders += (self.path / "namesakes").glob(f"{own.name}.*")
        if len(folders) > 1:
            folders.sort(key=lambda one: (self.start_in(one).row.time, self.id_of(one)))
        return folders

    def folder_by_id(self, name: str, run_id: str) -> Path | None:
        """That of the run of a name whose ID begins so, if there is one."""
        return next((one for one in self.holders(name) if self.id_of(one).startswith(run_id)), None)

    def name_by_id(self, name: str, run_id: str) -> str | None:
        """What that run is called."""
        folder = self.folder_by_id(name, run_id)
        return self.run_in(folder) if folder else None

    def run_in(self, folder: Path) -> str:
        """What the run in a folder is called."""
        first = self.start_in(folder).row
        if folder not in self.holders(first.run)[1:]:
            return first.run
        return f"{first.run}~{first.hash[:_ID_DIGITS_IN_NAME]}"

    def id_of(self, folder: Path) -> str:
        """The ID of the run in a folder."""
        return self.start_in(folder).row.hash

    def parent_folder(self, folder: Path) -> Path | None:
        """That of the run which the one in a folder comes from, if the ledger has it."""
        first, started = self.start_in(folder)
        if started.parent is None:
            return None
        holders = self.holders(started.parent)
        if len(holders) < 2:
            parent = self.folder(started.parent)
            return parent if parent.is_dir() else None
        path = self.parent_path(first.hash)
        parent_id = path.read_bytes().decode(errors="replace") if path.is_file() else None
        for holder in holders:
            if self.id_of(holder) == parent_id:
                return holder
        raise LedgerError(f"{path} is missing or edited. Restore it from a backup.")

    def parent_path(self, run_id: str) -> Path:
        """Of the file with the ID of a run's parent, which it has if that has namesakes."""
        return self.path / "parents" / run_id

    def keep_parent(self, run_id: str, parent_id: str) -> None:
        """Write that file."""
        publish_once(self.parent_path(run_id), parent_id.encode())

    def start_in(self, folder: Path, files: list[Path] | None = None) -> Start:
        """It is read once, unless its file changes. `files` are the folder's, if they are known."""
        first = None
        for file in (files or commit_files(folder))[:1]:
            status = file.stat()
            state = (file, status.st_mtime_ns, status.st_size)
            known_state, known = self._starts.get(folder, (None, None))
            if known and known_state == state:
                return known
            first = next(decode(file, with_series=False), None)
        if first is None or first.type != RunStarted.__name__:
            raise LedgerError(
                f"{folder} has lost its first file. Run `pipeledger verify`, and restore it."
            )
        start = Start(first, cast(RunStarted, first.event))
        self._starts[folder] = (state, start)
        return start
