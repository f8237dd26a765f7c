"""The functions that record what people say and decide about a run."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from pipeledger.api.common import PathLike, history_of, name_of, open_ledger
from pipeledger.errors import InputError, UnknownName, option_place, suggestion
from pipeledger.reports.record.results import Recorded
from pipeledger.reports.record.reviews import NOT_APPROVED, decisions_in_words
from pipeledger.reports.record.standing import latest_sweep
from pipeledger.reports.wording.verdict import Tone, verdict_of
from pipeledger.store.audit import audit_run
from pipeledger.store.events.journal import (
    AboutRun,
    DecisionMade,
    NoteAdded,
    ProgrammeAdopted,
    RunArchived,
)
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger, Stream
from pipeledger.store.record.entries import Entry, signature_files, statement_of
from pipeledger.store.record.journal import Journal
from pipeledger.store.record.signing import signature_of
from pipeledger.store.terms import RunKind
from pipeledger.store.writer import usual_author

LONGEST_TEXT = 10_000  # characters


class Desk:
    """One person's way into the journal, about one run."""

    def __init__(self, store: Ledger, run: Any, author: str | None) -> None:
        self.stream: Stream = store.stream(name_of(run))
        self.journal = Journal(store)
        self.author = author or usual_author()

    def add(self, event: AboutRun) -> Entry[AboutRun]:
        """Append an event to the journal."""
        return self.journal.add(self.stream.first.run, self.author, lambda _: event)

    def answer(
        self,
        entry: Entry[AboutRun] | None,
        text: str,
        notices: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> Recorded:
        """What a function returns. With no `entry`, there was nothing to record."""
        entry_id, time = (entry.id, entry.row.time) if entry else (None, None)
        run = self.stream.name
        return Recorded(run, entry_id, self.author, time, text, list(notices), list(warnings))


def note(
    run: Any,
    text: str,
    *,
    asset: str | None = None,
    answers: str | None = None,
    author: str | None = None,
    ledger: PathLike | None = None,
) -> Recorded:
    """Record a remark on a run, an asset or a project; or one that `answers` a note."""
    store = open_ledger(ledger)
    desk = Desk(store, run, author)
    text = _checked_text(text)
    if not text:
        raise InputError.at(option_place("text"), "A note needs some text.")
    question = _note_called(desk.journal, answers) if answers else None
    if asset:
        _check_asset(history_of(store, run), str(asset))
    subject = str(asset) if asset else question and question.event.asset
    entry = desk.add(
        NoteAdded(
            run_id=desk.stream.id, text=text, asset=subject, answers=question and question.row.hash
        )
    )
    on = f"{subject} in {desk.stream.name}" if subject else desk.stream.name
    answering = f", in answer to {question.row.author}" if question else ""
    return desk.answer(entry, f"Note {entry.id} on {on}, by {desk.author}{answering}.")


def approve(
    run: Any,
    *,
    reject: bool = False,
    text: str = "",
    key: PathLike | None = None,
    head: str | None = None,
    author: str | None = None,
    ledger: PathLike | None = None,
) -> Recorded:
    """Record a decision on a finished run's head hash, signed if there is an SSH `key`.

    With a `head`, as a report prints it, no other run than that is decided on.
    """
    store = open_ledger(ledger)
    desk = Desk(store, run, author)
    history = _sound_and_finished(store, desk.stream, head)
    unsigned = DecisionMade(
        run_id=desk.stream.id,
        head=history.rows[-1].hash,
        approved=not reject,
        text=_checked_text(text),
    )

    def decision_at(time: datetime) -> DecisionMade:
        if key is None:
            return unsigned
        statement = statement_of(unsigned, desk.stream.first.run, desk.author, time)
        return unsigned.model_copy(
            update={"signature": signature_of(statement, Path(key).expanduser())}
        )

    entry = desk.journal.add(desk.stream.first.run, desk.author, decision_at)
    verb = "rejected" if reject else "approved"
    signed = [f"The signed statement is {path}." for path in signature_files(store, entry)][:1]
    told = f"{desk.author} has {verb} {history.name}, whose head is {unsigned.head}."
    return desk.answer(entry, told, signed, () if reject else _doubts(store, history))


def adopt(
    run: Any,
    *,
    text: str = "",
    head: str | None = None,
    author: str | None = None,
    ledger: PathLike | None = None,
) -> Recorded:
    """Make a run the programme of record. The one before it stays in the history."""
    store = open_ledger(ledger)
    desk = Desk(store, run, author)
    history = _sound_and_finished(store, desk.stream, head)
    history.check_has_works()
    if history.started.kind == RunKind.SWEEP:
        raise InputError(
            f"Run '{history.name}' is a sweep. Adopt its plan, '{history.started.parent}'."
        )
    before = desk.journal.adoption
    if before and before.event.run_id == desk.stream.id:
        return desk.answer(None, f"{history.name} is the programme of record already.")
    adoption = ProgrammeAdopted(
        run_id=desk.stream.id, head=history.rows[-1].hash, text=_checked_text(text)
    )
    entry = desk.add(adoption)
    instead = f", in place of {desk.journal.name_of(before)}" if before else ""
    decisions = decisions_in_words(desk.journal.standing_decisions(desk.stream.id))
    approvals = [] if decisions[-1] == NOT_APPROVED else [decisions.pop()]
    told = f"{history.name} is the programme of record{instead}."
    return desk.answer(entry, told, approvals, [*decisions, *_doubts(store, history)])


def archive(
    run: Any, *, undo: bool = False, author: str | None = None, ledger: PathLike | None = None
) -> Recorded:
    """Hide a run from lists, or with `undo` show it again. Nothing is deleted."""
    desk = Desk(open_ledger(ledger), run, author)
    name, adoption = desk.stream.name, desk.journal.adoption
    if not undo and adoption and adoption.event.run_id == desk.stream.id:
        raise InputError(f"Run '{name}' is the programme of record. Adopt another first.")
    if undo != (desk.stream.id in desk.journal.archived()):
        return desk.answer(None, f"{name} is {'not archived' if undo else 'archived already'}.")
    entry = desk.add(RunArchived(run_id=desk.stream.id, archived=not undo))
    told = (
        "is listed again" if undo else "is archived. It is no longer listed, and nothing is deleted"
    )
    return desk.answer(entry, f"{name} {told}.")


def _checked_text(text: str) -> str:
    if len(text) > LONGEST_TEXT:
        raise InputError.at(
            option_place("text"), f"The text is over {LONGEST_TEXT:,} characters. Shorten it."
        )
    # A terminal may hand over bytes that are no text.
    return text.strip().encode(errors="replace").decode()


def _note_called(journal: Journal, note_id: str) -> Entry[NoteAdded]:
    found = [one for one in journal.of(NoteAdded) if note_id in (one.id, one.row.hash)]
    if not found:
        raise UnknownName.at(
            option_place("answers", note_id),
            "there is no such note. Give its `id`, as `why` or the view `notes` shows it.",
        )
    return found[0]


def _check_asset(history: History, asset: str) -> None:
    names = [main for register in history.registers for main in register.pipes]
    for network in history.networks[-1:]:
        names += [*network.links, *network.nodes]
    for work in history.works:
        names += filter(None, (work.asset, work.project_code, work.project_name))
    if asset not in names:
        raise UnknownName.at(
            option_place("asset", asset),
            f"run '{history.name}' has no such pipe, node, site or project."
            + (suggestion(asset, names) or " Check its ID."),
        )


def _sound_and_finished(store: Ledger, stream: Stream, head: str | None) -> History:
    """A head hash stands for a run only if the run's files still give it."""
    audit_run(store, stream)
    history = History.read(store, stream.name)
    if not history.finished:
        raise InputError(
            f"Run '{stream.name}' has not finished, and so has no head hash to decide on. "
            "Wait for it, or finish it with `pipeledger branch`."
        )
    if head is not None and head.strip().lower() != history.rows[-1].hash:
        raise InputError.at(
            option_place("head", head),
            f"run '{stream.name}' has another head, and so is not the run that was reviewed. "
            "Look among the runs for the one that has it.",
        )
    return history


def _doubts(store: Ledger, history: History) -> list[str]:
    if not history.has_works:
        return []
    verdict = verdict_of(history, latest_sweep(store, history))
    return [] if verdict.tone == Tone.GOOD else [f"Its verdict is: {verdict.headline}."]
