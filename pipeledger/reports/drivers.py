"""Which of a sweep's assumptions matters most, and from what value its plan fails."""

import numpy as np
import pandas as pd

from pipeledger.arrays import Floats
from pipeledger.engine.sweep.sampling import ASSUMPTIONS
from pipeledger.engine.sweep.tipping import CAN_FAIL_A_PLAN
from pipeledger.reports.words import percent, plural
from pipeledger.store.events import TippingFound
from pipeledger.store.history import History

_COLUMNS = ["assumption", "share_of_failure", "share_of_cost", "fails_from"]
_NAMES = {
    "growth": "the growth of demand",
    "ageing": "the pace of ageing",
    "tariff": "the rise of the tariff",
    "interest": "the interest rate",
}
_MOST_BINS = 8
_LEAST_SHARE_TOLD = 0.1  # less may be chance, or the bursts


def drivers_frame(history: History) -> pd.DataFrame:
    """For each that varies, the share of the variance of failure and of cost that it explains."""
    futures = history.futures
    fails = np.array([future.first_failure is not None for future in futures], dtype=float)
    totals = np.array([future.total for future in futures])
    fails_from = {tipping.assumption: tipping.value for tipping in history.tippings}
    rows = []
    for assumption in ASSUMPTIONS:
        values = np.array([getattr(future, assumption) for future in futures])
        if len(np.unique(values)) > 1:
            of_failure = _explained(values, fails) if assumption in CAN_FAIL_A_PLAN else 0.0
            of_cost = _explained(values, totals)
            rows.append((assumption, of_failure, of_cost, fails_from.get(assumption)))
    rows.sort(key=lambda row: (-row[1], -row[2]))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"fails_from": float})


def driver_findings(history: History) -> list[str]:
    """Sentences, for a sweep."""
    futures = history.futures
    if not futures:
        return []
    failing = sum(future.first_failure is not None for future in futures)
    count = plural(len(futures), "future")
    sentences = [f"The plan fails in {percent(failing / len(futures))} of {count}."]
    if not failing:
        sentences = [f"The plan holds in every one of {count}."]
    drivers = drivers_frame(history)
    for column, matter in (("share_of_failure", "whether it holds"), ("share_of_cost", "its cost")):
        if (drivers[column] >= _LEAST_SHARE_TOLD).any():
            top = drivers.loc[drivers[column].idxmax()]
            sentences.append(
                f"What matters most to {matter} is {_NAMES[top['assumption']]}, "
                f"which explains {percent(top[column])} of the differences."
            )
    order = list(drivers["assumption"])
    tippings = [one for one in history.tippings if one.assumption in order]
    tippings.sort(key=lambda one: order.index(one.assumption))
    return sentences + [_tipping_sentence(tipping) for tipping in tippings]


def _tipping_sentence(tipping: TippingFound) -> str:
    opening = "With all else as in the study, it"
    name = _NAMES[tipping.assumption]
    if tipping.value is None:
        return f"{opening} {'holds' if tipping.holds else 'fails'} over the whole range of {name}."
    side = "or more" if tipping.rising else "or less"
    if tipping.assumption == "ageing":
        return f"{opening} fails if pipes age {tipping.value:.2f} times as fast, {side}."
    return (
        f"{opening} fails with a growth of {100 * tipping.value:.2f} % a year {side}, "
        f"where the study has {100 * tipping.own:.2f} %."
    )


def _explained(values: Floats, outcomes: Floats) -> float:
    """The variance between bins of the values, as a share, less what chance alone would give."""
    if not np.ptp(outcomes):
        return 0.0
    distinct, bins = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_BINS:
        bin_count = min(round(np.sqrt(len(values))), _MOST_BINS)
        bins = bins * bin_count // len(distinct)
    counts = np.bincount(bins)
    means = np.bincount(bins, outcomes) / counts
    share = means[bins].var() / outcomes.var()
    is_grid = len(distinct) <= _MOST_BINS
    by_chance = 0.0 if is_grid else (len(counts) - 1) / (len(values) - 1)
    return float(max((share - by_chance) / (1 - by_chance), 0.0))
