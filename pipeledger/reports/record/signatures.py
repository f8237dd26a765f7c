"""What an audit says of the signatures on decisions."""

import pandas as pd

from pipeledger.reports.wording.words import plural
from pipeledger.store.events.journal import DecisionMade
from pipeledger.store.record.journal import Journal
from pipeledger.store.record.signing import Finding, check_signature

_COLUMNS = ["id", "run", "author", "decision", "finding", "text"]


def checked_signatures(journal: Journal, signers: bytes | None) -> tuple[pd.DataFrame, list[str]]:
    """A row for each decision, and any notes. With no `signers`, none is checked."""
    decisions = journal.of(DecisionMade)
    if signers is None:
        count = sum(bool(decision.signature) for _, decision in decisions)
        unchecked = f"The ledger has {plural(count, 'signature')}, which only --signers checks."
        return pd.DataFrame(columns=_COLUMNS), [unchecked] if count else []
    rows = []
    for entry in decisions:
        finding, detail = check_signature(entry, signers)
        run, author = journal.name_of(entry), entry.row.author
        decision, noun = (
            ("approved", "approval") if entry.event.approved else ("rejected", "rejection")
        )
        what = f"{author}'s {noun} of {run} ({entry.id})"
        text = f"The signature on {what} {detail}." if detail else f"{what} is not signed."
        rows.append((entry.id, run, author, decision, finding.value, text))
    return pd.DataFrame(rows, columns=_COLUMNS), [] if rows else ["There is no decision to check."]


def faulty_signatures(signatures: pd.DataFrame) -> list[str]:
    """A sentence for each that is wrong or unknown."""
    faulty = (Finding.WRONG, Finding.UNKNOWN)
    return [row.text for row in signatures.itertuples() if row.finding in faulty]
