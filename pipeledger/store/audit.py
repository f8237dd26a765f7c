"""Finding edited, truncated, missing and reordered files."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

from pipeledger.errors import LedgerError
from pipeledger.store.events import NewerEvent, RunFinished, RunStarted
from pipeledger.store.events.journal import AboutRun, DecisionMade, ProgrammeAdopted, WorksReported
from pipeledger.store.folders import Start, commit_files, commit_name, is_folder_for
from pipeledger.store.heads import Ending, has_had, head_of, kept_orders, order_of
from pipeledger.store.ledger import Ledger, Stream
from pipeledger.store.record.entries import (
    Entry,
    entry_files,
    entry_path,
    entry_seals,
    read_entry,
    signature_files,
)
from pipeledger.store.rows import Row, decode


@dataclass
class Audit:
    """What an audit found.

    `damage` pairs each faulty file, named relative to the ledger, with what is wrong. `run_heads`
    has the hash of each run's last event, and `head` covers every finished run and every entry of
    the journal. `events` is how many were checked.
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


def audit_run(ledger: Ledger, stream: Stream) -> None:
    """Raise `LedgerError` unless a run's files, and those that it inherits from, are sound."""
    auditor = _Auditor(ledger)
    for part in ledger.lineage(stream.name):
        auditor.check_alone(part.stream)
    for file, problem in auditor.result.damage:
        raise LedgerError(
            f"{ledger.path / file} {problem}. Run `pipeledger verify`, and restore it."
        )


class _Seal(NamedTuple):
    head: str
    digests: dict[str, str]  # by file name


class _Start(NamedTuple):
    file: Path
    row: Row


class _Auditor:
    """Checks each run on its own, and then what runs share: forks, inputs, journal and head."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.result = Audit()
        self.known_hashes: set[str] = set()  # of every sound event
        self.starts: list[_Start] = []
        self.endings: list[Ending] = []
        self.heads_by_id: dict[str, str] = {}
        self.input_digests: set[str] = set()

    def run(self, kept_head: str | None) -> Audit:
        # Seals are listed first: a run that finishes during the audit is then simply unsealed.
        # Entries come before runs likewise, since each is written after its run.
        sealed_entries = [path.name for path in entry_seals(self.ledger).glob("[0-9a-f]*")]
        entries = {
            *entry_files(self.ledger),
            *(entry_path(self.ledger, one) for one in sealed_entries),
        }
        seal_paths = (self.ledger.path / "seals").glob("[!.]*.json")
        seals = {path.stem: self._read_seal(path) for path in seal_paths}
        folders = {name: self.ledger.folder_called(name) for name in seals}
        folders |= {folder.name: folder for folder in self.ledger.folders()}
        for name, folder in sorted(folders.items()):
            self._check_run(folder, seals.get(name))
        self._check_starts()
        for path in sorted(entries):
            self._check_entry(path)
        for digest in sorted(self.input_digests):
            self._check_input(digest)
        self._check_heads(kept_head)
        return self.result

    def check_alone(self, stream: Stream) -> None:
        seal = self.ledger.seal_path(stream.folder)
        self._check_run(stream.folder, self._read_seal(seal) if seal.exists() else None)
        for digest in stream.started.inputs.values():
            self._check_input(digest)

    def _check_heads(self, kept_head: str | None) -> None:
        self.result.head = head_of(order_of(self.endings))
        orders = kept_orders(self.ledger)
        for path, order in orders.items():
            if order is None:
                self._report(path, "is edited or truncated")
        if kept_head is None or (head := kept_head.strip().lower()) in self.known_hashes:
            return
        if not has_had(head, self.endings, filter(None, orders.values())):
            problem = f"no longer holds the history that had the head {kept_head}"
            self.result.damage.append((".", problem))

    def _report(self, path: Path, problem: str) -> None:
        """Keep only the first problem of a file, since the others tend to follow from it."""
        name = path.relative_to(self.ledger.path).as_posix()
        if all(file != name for file, _ in self.result.damage):
            self.result.damage.append((name, problem))

    def _has_damage_in(self, folder: Path) -> bool:
        prefix = f"{folder.parent.name}/{folder.name}/"
        return any(file.startswith(prefix) for file, _ in self.result.damage)

    def _read_seal(self, path: Path) -> _Seal | None:
        try:
            content = json.loads(path.read_bytes())
            is_of_this_run = is_folder_for(path.stem, content["run"])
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
        if self.starts and self.starts[-1].file.parent == folder:
            self.heads_by_id[self.starts[-1].row.hash] = last.hash
        last = last._replace(run=self._run_in(folder) or last.run)
        self.result.run_heads[last.run] = last.hash
        if last.type == RunFinished.__name__:
            self.endings.append(Ending(last.time, last.hash, files[-1]))
        if len(self.result.damage) == damage_before:
            self._check_last_event(folder, last, seal)

    def _run_in(self, folder: Path) -> str | None:
        """What a run is called, if the ledger has namesakes and that can be told."""
        with suppress(LedgerError):
            if (self.ledger.path / "namesakes").exists():
                return self.ledger.run_in(folder)
        return None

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
        if commit_name(first.seq) != file.name or not is_folder_for(file.parent.name, first.run):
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
        """Each run's fork and parent must still be in the ledger."""
        for file, row in self.starts:
            try:
                started = cast(RunStarted, row.event)
            except NewerEvent:
                raise
            except LedgerError:
                self._report(file, "is edited: the run's start cannot be read")
                continue
            self.input_digests.update(started.inputs.values())
            if row.previous and row.previous not in self.known_hashes:
                self._report(
                    file, f"branches from an event that run '{started.parent}' no longer holds"
                )
            if started.parent and self._run_in(file.parent):
                self._check_parent(file.parent, Start(row, started))

    def _check_parent(self, folder: Path, start: Start) -> None:
        """Of namesakes, a branch's parent must be one that has the event from which it forks."""
        try:
            parent = self.ledger.parent_folder(folder)
            if parent is None or not start.row.previous:
                return
            rows = self.ledger.history(self.ledger.run_in(parent), with_series=False)
            if any(row.hash == start.row.previous for row in rows):
                return
        except LedgerError:
            if self.result.damage:
                return
        self._report(self.ledger.parent_path(start.row.hash), "is missing or edited")

    def _check_entry(self, path: Path) -> None:
        if not path.exists():
            self._report(path, "is missing")
            return
        try:
            entry = read_entry(path, with_series=True)
            is_sound = entry.row.digest() == entry.row.hash == path.stem
        except NewerEvent:
            raise
        except (LedgerError, AttributeError, TypeError):
            is_sound = False
        seal = entry_seals(self.ledger) / path.stem
        is_sealed = seal.exists()
        digest = hashlib.sha256(path.read_bytes()).hexdigest().encode()
        if not is_sound or (is_sealed and seal.read_bytes() != digest):
            self._report(path, "is edited or truncated")
            return
        self.known_hashes.add(entry.row.hash)
        self.endings.append(Ending(entry.row.time, entry.row.hash, path))
        self.result.events += 1
        self._check_subject(path, entry)
        for copy, content in signature_files(self.ledger, entry).items():
            if copy.read_bytes() != content if copy.exists() else is_sealed:
                self._report(copy, "is missing or edited")

    def _check_subject(self, path: Path, entry: Entry[AboutRun]) -> None:
        """A bundle may have what was built without the run on whose study that was read."""
        row, event = entry
        head = self.heads_by_id.get(event.run_id)
        if isinstance(event, WorksReported):
            self.input_digests.update(filter(None, [event.digest]))
        elif head is None or (
            isinstance(event, DecisionMade | ProgrammeAdopted) and event.head != head
        ):
            self._report(path, f"is about a run '{row.run}' that the ledger no longer holds")

    def _check_input(self, digest: str) -> None:
        try:
            self.ledger.input(digest)
        except LedgerError:
            path = self.ledger.path / "inputs" / digest
            self._report(path, "is edited or truncated" if path.exists() else "is missing")
