"""The functions by which people who work apart share runs: bundles, and merging."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pipeledger.api.common import NamedFile, PathLike, open_ledger
from pipeledger.errors import InputError, listed
from pipeledger.reports.record.results import Merged
from pipeledger.reports.record.reviews import by_whom
from pipeledger.reports.wording.words import plural
from pipeledger.store.events.journal import DecisionMade, NoteAdded, WorksReported
from pipeledger.store.exchange.bundles import bundle_of, selection_for, unpacked
from pipeledger.store.exchange.merging import Arrivals, Selection, all_of, merge_into
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal


def merge(other: PathLike | NamedFile, *, ledger: PathLike | None = None) -> Merged:
    """Bring in another ledger's folder, or a bundle. Whatever is damaged changes nothing.

    Merging again, or in another order, gives the same ledger. Of runs that share a name, the first
    to have started is called by it, and each other by NAME~ID.
    """
    with _opened(other) as selection:
        store = open_ledger(ledger, create=True)
        names = {stream.first.run for stream in selection.streams}
        before = {one: store.run_in(one) for name in names for one in store.holders(name)}
        adoption = Journal(store).adoption
        arrivals = merge_into(store, selection)
    called = {one.id: store.name_by_id(one.first.run, one.id) or "" for one in selection.streams}
    renamed = {was: now for folder, was in before.items() if (now := store.run_in(folder)) != was}
    runs = [called[run_id] for run_id in dict.fromkeys(arrivals.runs)]
    notices = [
        f"Their '{stream.name}' is called '{called[stream.id]}' here: an older run has its name."
        for stream in selection.streams
        if stream.id in arrivals.runs and called[stream.id] not in (stream.name, stream.first.run)
    ]
    warnings = [
        f"Your '{was}' is now called '{now}', since an older run of that name has come in."
        for was, now in renamed.items()
    ]
    journal = Journal(store)
    if (current := journal.adoption) and current.id != (adoption and adoption.id):
        told = f"The programme of record is now {journal.name_of(current)}"
        (warnings if adoption else notices).append(f"{told}, adopted by {by_whom(current)}.")
    if arrivals.diverged:
        warnings.append(
            f"Left out, with their notes: {listed(arrivals.diverged)}. Each was stopped, and then "
            "carried on in both ledgers, and this one keeps its own ending."
        )
    text = _arrivals_in_words(runs, arrivals)
    return Merged(runs, len(arrivals.entries), renamed, arrivals.head, text, notices, warnings)


def bundle(store: Ledger, run: str) -> tuple[bytes, list[str]]:
    """A run's bundle, and a sentence on what is in it."""
    selection = selection_for(store, run)
    names = [stream.name for stream in selection.streams]
    kinds = [type(entry.event) for entry in selection.entries]
    parts = [
        f"{plural(len(names), 'run')} ({listed(names)})",
        "their input files",
        plural(kinds.count(NoteAdded), "note"),
        plural(kinds.count(DecisionMade), "decision"),
    ]
    if WorksReported in kinds:
        parts.append("all that is on record as built, with what was paid")
    return bundle_of(selection), [f"It holds {', '.join(parts[:-1])} and {parts[-1]}."]


@contextmanager
def _opened(other: PathLike | NamedFile) -> Iterator[Selection]:
    if isinstance(other, NamedFile):
        with unpacked(io.BytesIO(other.data), other.name) as source:
            yield all_of(source, other.name)
        return
    path = Path(other)
    if path.is_file():
        with unpacked(path, str(path)) as source:
            yield all_of(source, str(path))
    elif (path / "ledger.json").exists() or (path / "runs").exists():
        yield all_of(Ledger(path), str(path))
    else:
        raise InputError(f"{path} is no ledger. Name a ledger's folder, or a .ledger.zip file.")


def _arrivals_in_words(runs: list[str], arrivals: Arrivals) -> str:
    if not (runs or arrivals.entries):
        return "There was nothing new to merge."
    names = f" ({listed(runs)})" if runs else ""
    entries = f"{len(arrivals.entries):,} {'entry' if len(arrivals.entries) == 1 else 'entries'}"
    return f"Merged {plural(len(runs), 'run')}{names}, and {entries} of the journal."
