"""What was really paid, against what the study would have charged."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from pipeledger.errors import listed
from pipeledger.reports.wording.words import money, percent, plural

_SAME_WITHIN_SHARE = 0.005


class Payment(NamedTuple):
    """For one work."""

    action: str
    item: str | None
    paid: float | None
    catalog_cost: float | None


def prices_frame(payments: Iterable[Payment]) -> pd.DataFrame:
    """A row for each action and item that has both amounts. `ratio` is paid over catalog cost."""
    known = [one for one in payments if one.paid is not None and one.catalog_cost]
    frame = pd.DataFrame(known, columns=list(Payment._fields)).fillna({"item": ""})
    sums = frame.groupby(["action", "item"], as_index=False).agg(
        works=("paid", "size"), paid=("paid", "sum"), catalog_cost=("catalog_cost", "sum")
    )
    return sums.assign(ratio=sums["paid"] / sums["catalog_cost"])


def overall_ratio(prices: pd.DataFrame) -> float:
    """Of all that was paid to its catalog cost."""
    return float(prices["paid"].sum() / prices["catalog_cost"].sum())


def prices_in_words(prices: pd.DataFrame, currency: str) -> list[str]:
    """A sentence, if there is anything to compare."""
    if prices.empty:
        return []
    text = (
        f"Real prices are {_against(overall_ratio(prices))} the catalog's: "
        f"{money(prices['paid'].sum(), currency)} was paid for "
        f"{plural(int(prices['works'].sum()), 'work')} that the study prices at "
        f"{money(prices['catalog_cost'].sum())}"
    )
    each = [
        f"{f'{row.action} {row.item}'.strip()} {row.ratio - 1:+.0%}" for row in prices.itertuples()
    ]
    return [f"{text} ({listed(each).replace('%', ' %')})." if len(each) > 1 else f"{text}."]


def _against(ratio: float) -> str:
    if abs(ratio - 1) < _SAME_WITHIN_SHARE:
        return "the same as"
    return f"{percent(abs(ratio - 1))} {'above' if ratio > 1 else 'below'}"
