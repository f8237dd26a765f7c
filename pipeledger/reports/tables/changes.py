"""What a rebase has changed, in words and as a table."""

import pandas as pd

from pipeledger.reports.wording.words import miss, money, plural, work_phrase
from pipeledger.store.events import WorksChanged
from pipeledger.store.history import History
from pipeledger.store.terms import ChangeReason, RunKind

_REASONS: dict[str, str] = {
    ChangeReason.GONE: "it is no longer in the model",
    ChangeReason.BUILT: "that is what was built",
    ChangeReason.IN_MODEL: "the model already has it",
    ChangeReason.PAST: "it is paid for, and stands from the first year",
    ChangeReason.NOT_BUILT: "it was not built in its year",
    ChangeReason.NOT_ALLOWED: "the study or the model no longer allows that work",
    ChangeReason.NEEDED: "the model needs it",
}


def change_findings(history: History) -> list[str]:
    """One sentence, for a rebase."""
    started = history.started
    if started.kind != RunKind.REBASE:
        return []
    if not history.changes:
        return [f"The plan of {started.parent} stands as it was."]
    changed = {change.asset for change in history.changes}
    kept = len({work.asset for work in history.works} - changed)
    return [
        f"Against {started.parent}, the works change on {plural(len(changed), 'asset')}, "
        f"and stay as they were on {kept:,}."
    ]


def changes_frame(history: History) -> pd.DataFrame:
    """A row for each asset whose works have changed."""
    rows = [
        (
            change.asset,
            work_phrase(change.was, history.units) or "no work",
            work_phrase(change.now, history.units) or "no work",
            reason_for(history, change),
        )
        for change in history.changes
    ]
    return pd.DataFrame(rows, columns=["asset", "was", "now", "why"])


def reason_for(history: History, change: WorksChanged) -> str:
    """A clause."""
    if change.failure:
        return f"otherwise {miss(change.failure, history.units, bool(history.started.years))}"
    if change.saving is not None and change.saving > 0:
        return f"that saves {money(change.saving, history.started.currency)}"
    if change.saving is not None:
        return "that goes with the other changes"
    return _REASONS.get(change.reason, change.reason)
