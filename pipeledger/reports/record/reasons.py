"""Why an asset's works differ from one run to a later one."""

from itertools import pairwise

import pandas as pd

from pipeledger.errors import listed
from pipeledger.reports.tables.changes import reason_for
from pipeledger.reports.tables.frames import new_rulings
from pipeledger.reports.wording.labels import label_of
from pipeledger.reports.wording.words import work_phrase
from pipeledger.store.events import WorkRecord
from pipeledger.store.events.journal import NoteAdded
from pipeledger.store.history import History
from pipeledger.store.record.progress import (
    Change,
    Difference,
    Programmes,
    cost_change,
    differences,
)
from pipeledger.store.record.views import project_of
from pipeledger.store.terms import RunKind

_CHANGE_COLUMNS = ["project", "name", "asset", "change", "was", "now", "cost_change", "why"]
_MOST_ASSUMPTIONS_NAMED = 3


def programme_changes(programmes: Programmes, before: History, after: History) -> pd.DataFrame:
    """A row for each asset whose works differ, with the reasons from each run between the two."""
    ledger = programmes.journal.ledger
    ancestry = ledger.ancestry(ledger.stream(after.name))
    names = [stream.name for stream in ancestry]
    is_descendant = before.name in names
    between = ancestry[: names.index(before.name) + 1] if is_descendant else ancestry[:1]
    reasons: dict[str, list[str]] = {}
    histories = (programmes.history(stream.name) for stream in reversed(between))
    for parent, child in pairwise(one for one in histories if one.finished):
        for difference in differences(parent, child):
            reasons.setdefault(difference.asset, []).append(why_changed(parent, child, difference))
    # Whoever made a run may have said why. Others' notes, and answers, are more often doubts.
    authors = {stream.id: stream.first.author for stream in between if stream.name != before.name}
    notes = {
        event.asset: f'{row.author} notes: "{event.text}"'
        for row, event in programmes.journal.of(NoteAdded)
        if authors.get(event.run_id) == row.author and not event.answers
    }
    rows = []
    for asset, change, was, now in differences(before, after):
        why = reasons.get(asset) or [f"{after.name} was not made from {before.name}"]
        rows.append(
            project_of(now or was)
            | {
                "asset": asset,
                "change": change.value,
                "was": works_told(was, before),
                "now": works_told(now, after),
                "cost_change": None if change == Change.BUILT else cost_change(was, now),
                "why": "; ".join(filter(None, [*dict.fromkeys(why), notes.get(asset)])),
            }
        )
    return pd.DataFrame(rows, columns=_CHANGE_COLUMNS).astype({"cost_change": float})


def works_told(works: list[WorkRecord], history: History) -> str:
    """Such as "replace DN200 in 2030", or "no work"."""
    return work_phrase(works, history.units) or "no work"


def why_changed(parent: History, child: History, difference: Difference) -> str:
    """A clause, from what a run has recorded of how it differs from its parent."""
    asset = difference.asset
    if difference.change == Change.BUILT:
        return "it is built, or on order"
    if child.started.kind == RunKind.REBASE:
        for change in child.changes:
            if change.asset == asset:
                return reason_for(child, change)
        return "it was priced again on the corrected model"
    rulings = new_rulings(child, -1) if child.started.kind == RunKind.BRANCH else {}
    if asset in rulings:
        return f"the planner had it {rulings[asset]}"
    old, new = parent.started.assumptions, child.started.assumptions
    labels = (label_of(key) for key in {**old, **new} if old.get(key) != new.get(key))
    causes = [f"{other} {ruling}" for other, ruling in rulings.items()]
    causes += [f"a change to '{label}'" for label in dict.fromkeys(labels)]
    done = "priced" if difference.change == Change.REPRICED else "planned"
    if not causes:
        return f"it was {done} again"
    return f"it was {done} again, with {listed(causes, _MOST_ASSUMPTIONS_NAMED)}"
