"""What to say of a run that an earlier release judged, by rules that have since been corrected."""

from pipeledger.engine.evaluation.rules import RULES, SAFEGUARDS_SINCE
from pipeledger.store.history import History
from pipeledger.store.terms import RunKind


def has_older_rules(history: History) -> bool:
    """A branch judges the years that it inherits again, so its own start is the one that counts.

    No correction has been to a building's calculation.
    """
    return history.started.rules < RULES and history.started.kind != RunKind.PLUMBING


def rules_warnings(history: History) -> list[str]:
    """One that names the rules, if they are not today's."""
    if not has_older_rules(history):
        return []
    rules = history.started.rules
    sentences = [
        f"Run '{history.name}' was judged by rules {rules}, and today's are rules {RULES}."
    ]
    if rules < SAFEGUARDS_SINCE:
        sentences.append(
            "They did not check for negative pressure, pumps past the end of their curves, "
            "water from an empty tank, or a fire at its own worst hour."
        )
    sentences.append("`pipeledger verify --resolve` says whether it holds by today's.")
    return [" ".join(sentences)]
