"""What the rest of the ledger says of a run: its sweeps, and what its pins cost over its parent."""

from contextlib import suppress

from pipeledger.errors import LedgerError, UnknownName, listed
from pipeledger.reports.tables.frames import new_rulings
from pipeledger.reports.wording.gist import UNTRIED, Gist, gist_of, other_futures
from pipeledger.reports.wording.words import money
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind


def latest_sweep(ledger: Ledger, history: History) -> History | None:
    """Damage to another run must not stop a report, which is where the auditor reads of it."""
    with suppress(LedgerError):
        for stream in reversed(ledger.streams()):
            if stream.started.kind == RunKind.SWEEP and stream.started.parent == history.name:
                sweep = _outline(ledger, stream.name)
                if sweep.finished:
                    return sweep
    return None


def gist_as_tried(history: History, sweep: History | None, others: list[str]) -> Gist:
    """A plan is as sure as its sweep shows it to be, and any `others` of such sentences."""
    gist = gist_of(history)
    in_sweep = [f"{other_futures(sweep).removesuffix('.')} ({sweep.name})."] if sweep else []
    if not (in_sweep or others):
        return gist
    confidence = gist.confidence.removesuffix(UNTRIED).strip()
    return gist._replace(confidence=" ".join([confidence, *in_sweep, *others]))


def rulings_in_words(ledger: Ledger, history: History) -> str:
    """What a branch pins and forbids anew, and what that costs; or "" if there is nothing."""
    started = history.started
    rulings = new_rulings(history, -1)
    if started.kind != RunKind.BRANCH or not rulings:
        return ""
    text = f"{listed([f'{asset} is {ruling}' for asset, ruling in rulings.items()])}."
    with suppress(LedgerError, UnknownName):
        parent = _outline(ledger, started.parent or "")
        if parent.finished and history.finished:
            extra = history.finished.total - parent.finished.total
            amount = f"{money(abs(extra), started.currency)} {'more' if extra > 0 else 'less'}"
            cost = f"{amount} than" if round(extra) else "the same as"
            is_alone = started.assumptions == parent.started.assumptions
            subject = "That costs" if is_alone else "With its other changes, this plan costs"
            return f"{text} {subject} {cost} {parent.name}, in present value."
    return text


def _outline(ledger: Ledger, run: str) -> History:
    return History.of(run, ledger.history(run, with_series=False))
