"""Bringing one ledger's runs and entries into another.

Nothing is rewritten or removed, and each thing comes after all that it refers to. So the ledger is
whole after every step, and a merge that was killed is finished by running it again.
"""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from pipeledger.errors import InputError, LedgerError
from pipeledger.store.audit import audit
from pipeledger.store.events.journal import AboutRun, WorksReported
from pipeledger.store.files import (
    publish,
    publish_once,
    rename,
    sync_folder,
    temporary_name,
    writing_to,
)
from pipeledger.store.folders import commit_files
from pipeledger.store.heads import Ending, endings_of, head_of, keep_order, kept_orders, order_of
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger, Stream, check_name
from pipeledger.store.record.entries import Entry, entry_path, store_entry
from pipeledger.store.record.journal import Journal
from pipeledger.store.rows import decode, last_stamp
from pipeledger.store.writer import seal_of

_SECONDS_TO_WAIT = 30  # for another merge into the same ledger
_SECONDS_TO_WAIT_FOR_A_RUN = 1
_MOST_DAMAGE_TOLD = 5


class Selection(NamedTuple):
    """Some of a ledger: runs with their ancestors, and entries in the journal's order."""

    ledger: Ledger
    streams: Sequence[Stream]
    entries: Sequence[Entry[AboutRun]]


@dataclass
class Arrivals:
    """What a merge has brought: the IDs of runs that are new or longer, and entries.

    `diverged` has the runs that were carried on differently in each ledger, and were left out.
    `head` is the ledger's afterwards.
    """

    runs: list[str] = field(default_factory=list)
    entries: list[Entry[AboutRun]] = field(default_factory=list)
    diverged: list[str] = field(default_factory=list)
    head: str = ""


def all_of(source: Ledger, called: str) -> Selection:
    """All that a ledger has committed. Raises `LedgerError` if an audit finds any damage in it."""
    # What comes after this moment is left out, so all that is taken has been audited.
    try:
        entries = Journal(source).entries
        selection = Selection(source, source.streams(), entries)
    except LedgerError:
        _refuse_if_damaged(source, called)
        raise
    _refuse_if_damaged(source, called)
    for stream in selection.streams:
        _refuse_if_unreadable(source, stream, called)
    return selection


def _refuse_if_unreadable(source: Ledger, stream: Stream, called: str) -> None:
    """One event that this program cannot read would stop queries over the whole ledger."""
    try:
        check_name(stream.first.run)
        source.lineage(stream.name)
        rows = (row for file in stream.files for row in decode(file, with_series=False))
        History.of(stream.name, rows)
    except (InputError, KeyError) as error:
        raise LedgerError(f"{called}, run {stream.name!r}: {error} Nothing was merged.") from None


def _refuse_if_damaged(source: Ledger, called: str) -> None:
    if damage := audit(source).damage:
        told = [f"{called}: {file} {problem}." for file, problem in damage[:_MOST_DAMAGE_TOLD]]
        raise LedgerError(*told, f"{called} is damaged, and nothing was merged. Get a sound copy.")


def merge_into(target: Ledger, selection: Selection) -> Arrivals:
    """Add what the target lacks of a selection."""
    busy = f"Another merge into {target.path} is under way. Wait for it, and then merge again."
    with writing_to(target.path):
        (target.path / "locks").mkdir(exist_ok=True)
        with _holding(FileLock(target.path / "locks" / "merge.lock"), _SECONDS_TO_WAIT, busy):
            return _Merge(target, selection).run()


@contextmanager
def _holding(lock: FileLock, seconds: float, if_busy: str) -> Iterator[None]:
    try:
        held = lock.acquire(timeout=seconds)
    except Timeout:
        raise LedgerError(if_busy) from None
    with held:
        yield


class _Merge:
    def __init__(self, target: Ledger, selection: Selection) -> None:
        self.target = target
        self.source = selection.ledger
        self.selection = selection
        self.arrivals = Arrivals()
        self.left_out: set[str] = set()  # by ID

    def run(self) -> Arrivals:
        self._keep_orders()
        self._keep_parents()
        for stream in self._parents_first():
            self._copy_run(stream)
        for entry in self.selection.entries:
            if entry.event.run_id not in self.left_out:
                self._copy_entry(entry)
        if self.left_out:
            self.arrivals.head = head_of(order_of(endings_of(self.target)))
        return self.arrivals

    def _keep_orders(self) -> None:
        """First of all, so that a head which was kept of either side verifies at every step."""
        folders = {stream.folder for stream in self.selection.streams}
        hashes = {entry.row.hash for entry in self.selection.entries}

        def is_selected(ending: Ending) -> bool:
            return ending.file.parent in folders or ending.hash in hashes

        ours = endings_of(self.target)
        theirs = list(filter(is_selected, endings_of(self.source)))
        both = order_of([*ours, *theirs])
        self.arrivals.head = head_of(both)
        held = set(both)
        earlier = (one for one in kept_orders(self.source).values() if one and held.issuperset(one))
        for order in (order_of(ours), order_of(theirs), both, *earlier):
            keep_order(self.target, order)

    def _keep_parents(self) -> None:
        """A run names its parent, which will no longer do once that has a namesake."""
        ids_by_name: dict[str, set[str]] = {}
        for stream in self.selection.streams:
            name = stream.first.run
            own_ids = map(self.target.id_of, self.target.holders(name))
            ids_by_name.setdefault(name, set()).update([stream.id, *own_ids])
        shared = {name for name, ids in ids_by_name.items() if len(ids) > 1}
        sides = [(self.target, self.target.streams()), self.selection[:2]] if shared else []
        for ledger, streams in sides:
            for stream in streams:
                parent = ledger.parent_of(stream)
                if parent and parent.first.run in shared:
                    self.target.keep_parent(stream.id, parent.id)

    def _parents_first(self) -> Iterable[Stream]:
        ordered: dict[str, Stream] = {}
        selected = {stream.id: stream for stream in self.selection.streams}
        for stream in self.selection.streams:
            for one in reversed(self.source.ancestry(stream)):
                if one.id in selected:
                    ordered.setdefault(one.id, selected[one.id])
        return ordered.values()

    def _copy_inputs(self, digests: Iterable[str]) -> None:
        for digest in digests:
            path = self.target.path / "inputs" / digest
            if not path.exists():
                publish_once(path, self.source.input(digest))

    def _copy_run(self, stream: Stream) -> None:
        parent = self.source.parent_of(stream)
        if parent and parent.id in self.left_out:
            self._leave_out(stream)
            return
        self._copy_inputs(stream.started.inputs.values())
        folder = self.target.folder_by_id(stream.first.run, stream.id) or self._add_run(stream)
        own_files = commit_files(folder)
        shared = min(len(own_files), len(stream.files)) - 1
        if last_stamp(own_files[shared]) != last_stamp(stream.files[shared]):
            self._leave_out(stream)
            return
        if len(own_files) < len(stream.files):
            self._lengthen(folder, stream)
        self._copy_seal(folder, stream)

    def _leave_out(self, stream: Stream) -> None:
        self.left_out.add(stream.id)
        self.arrivals.diverged.append(stream.name)

    def _add_run(self, stream: Stream) -> Path:
        """The folder appears with all its files in it, or not at all."""
        name = stream.first.run
        staging = temporary_name(self.target.path / "runs")
        try:
            staging.mkdir(parents=True)
            for file in stream.files:
                publish(staging / file.name, file.read_bytes())
            folder = self.target.own_folder(name)
            if not self._claim(folder, staging):
                self.target.admit_namesakes()
                folder = self.target.namesake_folder(name, stream.id)
                rename(staging, folder)
            sync_folder(folder.parent)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self.arrivals.runs.append(stream.id)
        return folder

    def _claim(self, folder: Path, staging: Path) -> bool:
        """False if another run has the folder, or is about to."""
        try:
            with self.target.lock(folder).acquire(timeout=0):
                is_free = not (folder.exists() or self.target.seal_path(folder).exists())
                if is_free:
                    rename(staging, folder)
                return is_free
        except Timeout:
            return False

    def _lengthen(self, folder: Path, stream: Stream) -> None:
        """Of a run that had not finished when it was merged before."""
        busy = f"Run '{stream.name}' is being written. Wait for it to end, and then merge again."
        with _holding(self.target.lock(folder), _SECONDS_TO_WAIT_FOR_A_RUN, busy):
            for file in stream.files[len(commit_files(folder)) :]:
                publish(folder / file.name, file.read_bytes())
        self.arrivals.runs.append(stream.id)

    def _copy_seal(self, folder: Path, stream: Stream) -> None:
        path = self.target.seal_path(folder)
        if path.exists() or not self.source.seal_path(stream.folder).exists():
            return
        # The run may have finished since its files were listed.
        if commit_files(stream.folder) == stream.files:
            *_, head = last_stamp(stream.files[-1])
            publish_once(path, seal_of(folder, stream.first.run, head))

    def _copy_entry(self, entry: Entry[AboutRun]) -> None:
        if isinstance(entry.event, WorksReported) and entry.event.digest:
            self._copy_inputs([entry.event.digest])
        if not entry_path(self.target, entry.row.hash).exists():
            self.arrivals.entries.append(entry)
        store_entry(self.target, entry, entry_path(self.source, entry.row.hash).read_bytes())
