"""Finding edited, truncated, missing and reordered files."""

import hashlib
import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, cast

from pipeledger.errors import LedgerError
from pipeledger.store.events import NewerEvent, RunFinished, RunStarted
from pipeledger.store.ledger import Ledger, commit_files, commit_name, folder_name
from pipeledger.store.rows import Row, decode


@dataclass
class Audit:
    """What an audit found.

    `damage` pairs each faulty file, named relative to the ledger, with what is wrong. `run_heads`
    has the hash of each run's last event, and `head` covers every finished run, in the order they
    finished. `events` is how many were checked.
    """

    damage: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    run_heads: dict[str, str] = field(default_factory=dict)
    head: str = ""
    events: int = 0


def audit(ledger: Ledger, kept_head: str | None = None) -> Audit:
    """Check every file of a ledger.

    A head hash kept from an earlier audit, or from a report, must still be reachable.
    """
    return _Auditor(ledger).run(kept_head)


class _Seal(NamedTuple):
    head: str
    digests: dict[str, str]  # by file name


class _Start(NamedTuple):
    file: Path
    row: Row


class _Ending(NamedTuple):
    time: datetime
    head: str


class _Auditor:
    """Checks each run on its own, and then what runs share: forks, inputs and the ledger's head."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.result = Audit()
        # The hash of every sound event, and every head that the ledger has had.
        self.known_hashes: set[str] = set()
        self.starts: list[_Start] = []
        self.endings: list[_Ending] = []

    def run(self, kept_head: str | None) -> Audit:
        # Seals are listed first: a run that finishes during the audit is then simply unsealed.
        seal_paths = (self.ledger.path / "seals").glob("[!.]*.json")
        seals = {path.stem: self._read_seal(path) for path in seal_paths}
        folder_names = {folder.name for folder in self.ledger.folders()}
        for name in sorted(folder_names | seals.keys()):
            self._check_run(self.ledger.path / "runs" / name, seals.get(name))
        self._check_starts()
        self.result.head = self._chain_heads()
        if kept_head is not None and kept_head.strip().lower() not in self.known_hashes:
            problem = f"no longer holds the history that had the head {kept_head}"
            self.result.damage.append((".", problem))
        return self.result

    def _chain_heads(self) -> str:
        """The ledger's head: each finished run's head, hashed together with the head before it."""
        head = hashlib.sha256(b"").hexdigest()
        self.known_hashes.add(head)
        for ending in sorted(self.endings):
            head = hashlib.sha256((head + ending.head).encode()).hexdigest()
            self.known_hashes.add(head)
        return head

    def _report(self, path: Path, problem: str) -> None:
        """Keep only the first problem of a file, since the others tend to follow from it."""
        name = path.relative_to(self.ledger.path).as_posix()
        if all(file != name for file, _ in self.result.damage):
            self.result.damage.append((name, problem))

    def _has_damage_in(self, folder: Path) -> bool:
        prefix = f"runs/{folder.name}/"
        return any(file.startswith(prefix) for file, _ in self.result.damage)

    def _read_seal(self, path: Path) -> _Seal | None:
        try:
            content = json.loads(path.read_bytes())
            is_of_this_run = folder_name(content["run"]) == path.stem
            stays_in_folder = all(Path(name).name == name for name in content["files"])
            if is_of_this_run and stays_in_folder:
                return _Seal(content["head"], dict(content["files"]))
        except (ValueError, KeyError, TypeError, AttributeError, OSError):
            pass
        self._report(path, "is edited or truncated")
        return None

    def _check_run(self, folder: Path, seal: _Seal | None) -> None:
        files = commit_files(folder)
        damage_before = len(self.result.damage)
        if seal is not None:
            self._check_sealed_files(folder, files, seal)
        elif not files:
            self._report(folder, "has lost all of its files")

        last: Row | None = None
        for position, file in enumerate(files):
            last = self._check_file(file, last, is_first=position == 0)
        if last is None:
            return
        self.result.run_heads[last.run] = last.hash
        if last.type == RunFinished.__name__:
            self.endings.append(_Ending(last.time, last.hash))
        if len(self.result.damage) == damage_before:
            self._check_last_event(folder, last, seal)

    def _check_last_event(self, folder: Path, last: Row, seal: _Seal | None) -> None:
        if seal is None:
            is_finished = last.type == RunFinished.__name__
            state = "finished, but has no seal" if is_finished else "has not finished"
            self.result.notes.append(
                f"Run '{last.run}' {state}; its chain is whole up to event {last.seq}."
            )
        elif seal.head != last.hash:
            self._report(self.ledger.seal_path(folder), "does not match the run's last event")

    def _check_sealed_files(self, folder: Path, files: list[Path], seal: _Seal) -> None:
        for name in seal.digests.keys() - {file.name for file in files}:
            self._report(folder / name, "is missing")
        for file in files:
            digest = hashlib.sha256(file.read_bytes()).hexdigest()
            if file.name not in seal.digests:
                self._report(file, "was added after the run finished")
            elif digest not in seal.digests.values():
                self._report(file, "is edited or truncated")
            elif digest != seal.digests[file.name]:
                self._report(file, "is out of order")

    def _check_file(self, file: Path, last: Row | None, is_first: bool) -> Row | None:
        """Check that a commit follows on from `last`. Give its own last row, if it is sound."""
        rows = self._sound_rows(file)
        if rows is None:
            return None
        first = rows[0]
        if is_first and first.type == RunStarted.__name__:
            self.starts.append(_Start(file, first))
        elif is_first and not self._has_damage_in(file.parent):
            self._report(file, "has lost the file before it, which starts the run")
        elif last is not None and first.seq > last.seq + 1:
            self._report(file.with_name(commit_name(last.seq + 1)), "is missing")
            # The gap is the missing file's fault, and not this one's.
            last = None
        self._check_chain(file, rows, last)
        self.known_hashes.update(row.hash for row in rows)
        self.result.events += len(rows)
        return rows[-1]

    def _sound_rows(self, file: Path) -> list[Row] | None:
        """A file's rows, if they match their hashes and belong under this name. Else None."""
        try:
            rows = list(decode(file))
            hashes_match = all(row.digest() == row.hash for row in rows)
        except (LedgerError, AttributeError, TypeError):
            self._report(file, "is truncated or unreadable")
            return None
        if not rows or not hashes_match:
            self._report(file, "is edited: an event does not match its hash")
            return None
        first = rows[0]
        if commit_name(first.seq) != file.name or folder_name(first.run) != file.parent.name:
            self._report(file, "is out of order: it holds the events of another place")
            return None
        return rows

    def _check_chain(self, file: Path, rows: list[Row], last: Row | None) -> None:
        for row in rows:
            follows_on = last is None or (row.seq == last.seq + 1 and row.previous == last.hash)
            if not follows_on:
                self._report(
                    file, f"breaks the chain at event {row.seq}: it or the file before it is edited"
                )
            last = row

    def _check_starts(self) -> None:
        """Each run's fork and inputs must still be in the ledger."""
        input_digests: set[str] = set()
        for file, row in self.starts:
            try:
                started = cast(RunStarted, row.event)
            except NewerEvent:
                raise
            except LedgerError:
                self._report(file, "is edited: the run's start cannot be read")
                continue
            input_digests.update(started.inputs.values())
            if row.previous and row.previous not in self.known_hashes:
                self._report(
                    file, f"branches from an event that run '{started.parent}' no longer holds"
                )
        for digest in sorted(input_digests):
            self._check_input(digest)

    def _check_input(self, digest: str) -> None:
        try:
            self.ledger.input(digest)
        except LedgerError:
            path = self.ledger.path / "inputs" / digest
            self._report(path, "is edited or truncated" if path.exists() else "is missing")
