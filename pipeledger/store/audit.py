"""Finding edited, truncated, missing and reordered files."""

import hashlib
import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, cast

from pipeledger.errors import LedgerError
from pipeledger.store.events import NewerEvent, RunFinished, RunStarted
from pipeledger.store.ledger import Ledger, commit_files, folder_name
from pipeledger.store.rows import Row, decode


@dataclass
class Audit:
    """`damage` pairs a file with what is wrong. `head` covers every finished run, in the order they finished."""

    damage: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    run_heads: dict[str, str] = field(default_factory=dict)
    head: str = ""
    events: int = 0


def audit(ledger: Ledger, kept_head: str | None = None) -> Audit:
    """Check every file. A head hash kept from an earlier audit, or from a report, must still be reachable."""
    return _Auditor(ledger).run(kept_head)


class _Auditor:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.result = Audit()
        self.hashes: set[str] = set()
        self.firsts: list[tuple[Path, Row]] = []
        self.finished: list[tuple[datetime, str]] = []

    def run(self, kept_head: str | None) -> Audit:
        # Seals are listed first: a run that finishes during the audit is then simply unsealed.
        seals = {
            path.stem: self._read_seal(path)
            for path in (self.ledger.path / "seals").glob("[!.]*.json")
        }
        for name in sorted({folder.name for folder in self.ledger.folders()} | seals.keys()):
            self._check_run(self.ledger.path / "runs" / name, seals.get(name))
        self._check_starts()
        head = hashlib.sha256(b"").hexdigest()
        self.hashes.add(head)
        for _, run_head in sorted(self.finished):
            head = hashlib.sha256((head + run_head).encode()).hexdigest()
            self.hashes.add(head)
        self.result.head = head
        if kept_head is not None and kept_head.strip().lower() not in self.hashes:
            self.result.damage.append(
                (".", f"no longer holds the history that had the head {kept_head}")
            )
        return self.result

    def _blame(self, path: Path, what: str) -> None:
        name = path.relative_to(self.ledger.path).as_posix()
        if all(name != blamed for blamed, _ in self.result.damage):
            self.result.damage.append((name, what))

    def _read_seal(self, path: Path) -> dict[str, Any] | None:
        try:
            seal = json.loads(path.read_bytes())
            if folder_name(seal["run"]) != path.stem or any(
                Path(name).name != name for name in seal["files"]
            ):
                raise ValueError
            return {"head": seal["head"], "files": dict(seal["files"])}
        except (ValueError, KeyError, TypeError, AttributeError, OSError):
            self._blame(path, "is edited or truncated")
            return None

    def _check_run(self, folder: Path, seal: dict[str, Any] | None) -> None:
        files = commit_files(folder)
        before = len(self.result.damage)
        if seal:
            self._check_seal(folder, files, seal["files"])
        elif not files:
            self._blame(folder, "has lost all of its files")
        last: Row | None = None
        for position, file in enumerate(files):
            last = self._check_file(file, last, is_first=position == 0)
        if last is None:
            return
        self.result.run_heads[last.run] = last.hash
        if last.type == RunFinished.__name__:
            self.finished.append((last.time, last.hash))
        if len(self.result.damage) > before:
            return
        if seal and seal["head"] != last.hash:
            self._blame(self.ledger.seal_path(folder), "does not match the run's last event")
        elif not seal:
            state = (
                "finished, but has no seal"
                if last.type == RunFinished.__name__
                else "has not finished"
            )
            self.result.notes.append(
                f"Run '{last.run}' {state}; its chain is whole up to event {last.seq}."
            )

    def _check_seal(self, folder: Path, files: list[Path], sealed: dict[str, str]) -> None:
        for name in sealed.keys() - {file.name for file in files}:
            self._blame(folder / name, "is missing")
        for file in files:
            digest = hashlib.sha256(file.read_bytes()).hexdigest()
            if file.name not in sealed:
                self._blame(file, "was added after the run finished")
            elif digest != sealed[file.name]:
                self._blame(
                    file,
                    "is out of order" if digest in sealed.values() else "is edited or truncated",
                )

    def _check_file(self, file: Path, last: Row | None, is_first: bool) -> Row | None:
        try:
            rows = list(decode(file))
            sound = bool(rows) and all(row.digest() == row.hash for row in rows)
        except (LedgerError, AttributeError, TypeError):
            self._blame(file, "is truncated or unreadable")
            return None
        if not sound:
            self._blame(file, "is edited: an event does not match its hash")
            return None
        if f"{rows[0].seq:010d}" != file.stem or folder_name(rows[0].run) != file.parent.name:
            self._blame(file, "is out of order: it holds the events of another place")
            return None
        if is_first and rows[0].type == RunStarted.__name__:
            self.firsts.append((file, rows[0]))
        elif is_first and not any(
            name.startswith(f"runs/{file.parent.name}/") for name, _ in self.result.damage
        ):
            self._blame(file, "has lost the file before it, which starts the run")
        elif last and rows[0].seq > last.seq + 1:
            self._blame(file.with_name(f"{last.seq + 1:010d}.parquet"), "is missing")
            last = None
        for row in rows:
            if last and (row.seq, row.previous) != (last.seq + 1, last.hash):
                self._blame(
                    file, f"breaks the chain at event {row.seq}: it or the file before it is edited"
                )
            last = row
        self.hashes.update(row.hash for row in rows)
        self.result.events += len(rows)
        return last

    def _check_starts(self) -> None:
        digests = set()
        for file, row in self.firsts:
            try:
                started = cast(RunStarted, row.event)
            except NewerEvent:
                raise
            except LedgerError:
                self._blame(file, "is edited: the run's start cannot be read")
                continue
            digests |= set(started.inputs.values())
            if row.previous and row.previous not in self.hashes:
                self._blame(
                    file, f"branches from an event that run '{started.parent}' no longer holds"
                )
        for digest in sorted(digests):
            try:
                self.ledger.input(digest)
            except LedgerError:
                path = self.ledger.path / "inputs" / digest
                self._blame(path, "is edited or truncated" if path.exists() else "is missing")
