"""How each of some runs differs from the first, in sentences."""

from collections.abc import Sequence

import pandas as pd

from pipeledger.errors import listed
from pipeledger.reports.wording.labels import FINGERPRINT
from pipeledger.reports.wording.older_rules import rules_warnings
from pipeledger.reports.wording.words import in_year, money, percent, plural
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import Action, RunKind

_MOST_ASSUMPTIONS_TOLD = 3
_MOST_ASSETS_NAMED = 3
_LONGEST_VALUE_TOLD = 40  # characters
_SAME_COST_WITHIN = 5e-4  # as a share


def differences(
    histories: Sequence[History], assumptions: Sequence[Sequence[str]], regret: pd.DataFrame
) -> list[str]:
    """A paragraph for each later run, and one on which plans hold in the others' futures.

    Each row of `assumptions` has a label, and then each run's value in words.
    """
    first, *others = histories
    paragraphs = []
    for column, other in enumerate(others, 2):
        assumed = [(row[0], row[1], row[column]) for row in assumptions if row[1] != row[column]]
        sentences = [_on_cost(first, other, assumed), _on_works(first, other)]
        paragraphs.append(" ".join([*sentences, *_if_failing(other, "It")]))
    paragraphs += [*_if_failing(first, first.name), *_on_futures(regret)]
    return [*paragraphs, *(text for history in histories for text in rules_warnings(history))]


def _if_failing(history: History, subject: str) -> list[str]:
    failures = history.endings[-1].failures
    if not failures:
        return []
    since = in_year(failures[0].year, "from") if history.started.years else ""
    return [f"{subject} does NOT meet every limit{since}."]


def _on_cost(first: History, other: History, assumed: Sequence[tuple[str, str, str]]) -> str:
    total = first.endings[-1].total
    extra = other.endings[-1].total - total
    currency = other.started.currency
    if currency != first.started.currency:
        cost = f"costs {money(total + extra, currency)}, in another currency than {first.name}"
    elif other.started.start_year != first.started.start_year:
        since = in_year(other.started.start_year, "from")
        cost = f"costs {money(total + extra, currency)}{since}, in other years than {first.name}"
    elif abs(extra) <= _SAME_COST_WITHIN * abs(total):
        cost = f"costs the same as {first.name}"
    else:
        share = f" ({percent(abs(extra) / total)})" if total > 0 else ""
        side = "more" if extra > 0 else "less"
        cost = f"costs {money(abs(extra), currency)}{share} {side} than {first.name}"
    told = [_assumption(*one) for one in assumed[:_MOST_ASSUMPTIONS_TOLD]]
    if len(assumed) > len(told):
        told.append(f"and {plural(len(assumed) - len(told), 'other difference')}")
    return f"{other.name} ({'; '.join(told)}) {cost}." if told else f"{other.name} {cost}."


def _assumption(label: str, before: str, after: str) -> str:
    if label.startswith(FINGERPRINT):
        return f"another{label.removeprefix(FINGERPRINT)}"
    name = label[0].lower() + label[1:]
    if max(len(before), len(after)) > _LONGEST_VALUE_TOLD:
        return f"other {name}"
    return f"{name}: {after or 'none'}" + (f", not {before}" if before else "")


def _on_works(first: History, other: History) -> str:
    before = _by_asset(first)
    after = _by_asset(other)
    in_both = [asset for asset in after if asset in before]
    shifts = {asset: after[asset][0].year - before[asset][0].year for asset in in_both}
    added = [asset for asset in after if asset not in before]
    dropped = [asset for asset in before if asset not in after]
    if other.started.kind == RunKind.REBASE and other.started.parent == first.name:
        # Equipment that was built is part of the new model, and no longer a work.
        changed = {change.asset for change in other.changes}
        dropped = [asset for asset in dropped if asset in changed]
    resized = [asset for asset in in_both if _choices(before[asset]) != _choices(after[asset])]
    clauses = {
        f"adds works on {_named(added)}": added,
        f"does without those on {_named(dropped)}": dropped,
        f"chooses otherwise for {_named(resized)}": resized,
    }
    told = [clause for clause, assets in clauses.items() if assets]
    if sooner := {asset: -shift for asset, shift in shifts.items() if shift < 0}:
        told.append(f"brings {_named(list(sooner))} forward by {_years(list(sooner.values()))}")
    if later := {asset: shift for asset, shift in shifts.items() if shift > 0}:
        told.append(f"puts {_named(list(later))} off by {_years(list(later.values()))}")
    return f"It {'; '.join(told)}." if told else "Its works are the same."


def _by_asset(history: History) -> dict[str, list[WorkRecord]]:
    """Each asset's works in order of time. The assets with the dearest come first."""
    built = [work.in_true_year() for work in history.works if work.action != Action.OMIT]
    dearest_first = sorted(built, key=lambda work: -work.cost)
    works: dict[str, list[WorkRecord]] = {work.asset: [] for work in dearest_first}
    for work in sorted(built, key=lambda work: work.year):
        works[work.asset].append(work)
    return works


def _choices(works: Sequence[WorkRecord]) -> list[tuple[str, str | None, str | None]]:
    return [(work.action, work.item, work.setting) for work in works]


def _named(assets: Sequence[str]) -> str:
    return listed(assets, _MOST_ASSETS_NAMED)


def _years(shifts: Sequence[int]) -> str:
    most = plural(max(shifts), "year")
    return most if min(shifts) == max(shifts) else f"{min(shifts)} to {most}"


def _on_futures(regret: pd.DataFrame) -> list[str]:
    tried = regret[regret["note"].isna()]
    is_untried = regret["note"].notna()
    failing = tried.loc[tried["feasible"].eq(False), "plan"]
    # Nothing is known of a plan that fails nowhere, but could not be tried everywhere.
    if tried.empty or set(regret.loc[is_untried, "plan"]) - set(failing):
        return []
    holds = tried.groupby("plan", sort=False)["feasible"].sum()
    count = regret["future"].nunique()
    everywhere = list(holds.index[holds == count])
    futures = "both futures" if count == 2 else f"all {count} futures"
    if len(everywhere) == len(holds):
        return [f"Every one of these plans holds in {futures}."]
    if everywhere:
        return [f"Only the works of {listed(everywhere)} hold in {futures}."]
    return [f"None of these plans holds in {futures}."]
