"""Which of some compared plans to take."""

from collections.abc import Sequence

import pandas as pd

from pipeledger.reports.wording.words import money
from pipeledger.store.history import History
from pipeledger.store.terms import RunKind


def advice_on(histories: Sequence[History], regret: pd.DataFrame) -> str:
    """By least cost in one future, and by least greatest regret in several (Savage 1951)."""
    bases = {(one.started.currency, one.started.start_year) for one in histories}
    if len(bases) > 1 or any(one.started.kind == RunKind.PLUMBING for one in histories):
        return "These runs' costs are not on one basis, so none can be advised over another."
    currency = histories[0].started.currency
    if regret.empty:
        return _in_one_future(histories, currency)
    if regret["note"].notna().any():
        return "Not every plan can be tried in every future, so none can be advised over another."
    outcomes = regret.assign(cost=regret["total"] + regret["put_right"].fillna(0.0))
    outcomes = outcomes[regret["feasible"] | (regret["holds_from"] <= regret["first_failure"])]
    outcomes["over"] = outcomes["cost"] - outcomes.groupby("future")["cost"].transform("min")
    plans = outcomes.groupby("plan", sort=False).agg(
        futures=("future", "size"), holds=("feasible", "all"), worst=("over", "max")
    )
    plans = plans[plans["futures"] == regret["future"].nunique()]
    if plans.empty:
        return (
            "None of these plans holds in every future, or is quickly put right there. "
            "Make one plan that must hold in them all."
        )
    return _by_regret(plans, currency)


def _in_one_future(histories: Sequence[History], currency: str) -> str:
    holding = {one.name: one.endings[-1].total for one in histories if one.endings[-1].feasible}
    if not holding:
        return "None of these plans meets every limit, so none should be built as it is."
    best = min(holding, key=holding.__getitem__)
    if len(holding) == 1:
        return f"Take {best}: it is the only one that meets every limit."
    saving = sorted(holding.values())[1] - holding[best]
    if not round(saving):
        return f"Take {best}, or its equal: none that meets every limit is cheaper."
    return (
        f"On cost, take {best}: of those that meet every limit it is the cheapest, "
        f"by {money(saving, currency)}."
    )


def _by_regret(plans: pd.DataFrame, currency: str) -> str:
    def at_most(plan: object) -> str:
        worst = plans.loc[plan, "worst"]
        if not round(worst):
            return "none of these is cheaper in any future"
        return f"it costs at most {money(worst, currency)} more than the best for a future"

    safe = plans[plans["holds"]]
    least = plans["worst"].idxmin()
    watchful = f"{least}, if you will watch demand and plan again before it fails: {at_most(least)}"
    if safe.empty:
        return f"No plan holds in every future. Take {watchful}."
    best = safe["worst"].idxmin()
    text = f"Take {best} to be safe: it holds in every future, and {at_most(best)}."
    return text if plans.loc[least, "holds"] else f"{text} Or take {watchful}."
