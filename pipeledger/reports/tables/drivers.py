"""Which of a sweep's assumptions matters most, and from what value its plan fails."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.sampling import ASSUMPTIONS
from pipeledger.engine.runs.tipping import CAN_FAIL_A_PLAN
from pipeledger.reports.wording.words import miss, percent, plural
from pipeledger.store.events import Failure, TippingFound
from pipeledger.store.history import History

_COLUMNS = ["assumption", "share_of_failure", "share_of_cost", "fails_from"]
_NAMES = {
    "growth": "the growth of demand",
    "ageing": "the pace of ageing",
    "tariff": "the rise of the tariff",
    "interest": "the interest rate",
}
_MOST_BINS = 8
_MOST_FAILURES_TOLD = 3
_LEAST_SHARE_TOLD = 0.1
_SIGNIFICANCE = 0.005  # strict, since a sweep tests up to six shares
_SHUFFLES = 2_000
_MOST_FUTURES_TESTED = 2_000  # enough to show a share of 2 %
_SAME_OUTCOME_SHARE = 1e-9  # a smaller difference is rounding


def drivers_frame(history: History) -> pd.DataFrame:
    """For each that varies, the share of the variance of failure and of cost that it explains."""
    futures = history.futures
    fails = np.array([future.first_failure is not None for future in futures], dtype=float)
    totals = np.array([future.total for future in futures])
    fails_from = {tipping.assumption: tipping.value for tipping in history.tippings}
    drawn = {name: np.array([getattr(one, name) for one in futures]) for name in ASSUMPTIONS}
    varied = {name: values for name, values in drawn.items() if len(np.unique(values)) > 1}
    # Chance has no part in a full grid, unless growth wanders or bursts are paid for.
    failure_is_exact = _is_full_grid(varied) and not any(future.wander for future in futures)
    cost_is_exact = failure_is_exact and not any(future.burst_cost for future in futures)
    able_to_move_cost = _able_to_move_cost(history)
    rows = []
    for assumption, values in varied.items():
        of_failure = of_cost = 0.0
        if assumption in CAN_FAIL_A_PLAN:
            of_failure = _explained(values, fails, failure_is_exact)
        if assumption in able_to_move_cost:
            of_cost = _explained(values, totals, cost_is_exact)
        rows.append((assumption, of_failure, of_cost, fails_from.get(assumption)))
    rows.sort(key=lambda row: (-row[1], -row[2]))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"fails_from": float})


def _where_it_fails(history: History) -> list[str]:
    """The commonest first failures, each as it is in the future in which it comes soonest."""
    by_kind: dict[tuple[str, ...], list[Failure]] = {}
    for failure in filter(None, (future.failure for future in history.futures)):
        by_kind.setdefault((failure.limit, *failure.places[:1]), []).append(failure)
    sentences = []
    for failures in sorted(by_kind.values(), key=len, reverse=True)[:_MOST_FAILURES_TOLD]:
        soonest = min(failures, key=lambda failure: failure.year)
        share = percent(len(failures) / len(history.futures))
        where = f"at {soonest.places[0]}" if soonest.places else "in this way"
        sentences.append(
            f"In {share} of futures it fails first {where}: "
            f"at the soonest, {miss(soonest, history.units, bool(history.started.years))}."
        )
    return sentences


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
    totals = np.array([future.total for future in futures])
    matters = (
        ("share_of_failure", "whether it holds", 0 < failing < len(futures)),
        ("share_of_cost", "its cost", _varies(totals)),
    )
    for column, matter, varies in matters:
        if (drivers[column] >= _LEAST_SHARE_TOLD).any():
            top = drivers.loc[drivers[column].idxmax()]
            sentences.append(
                f"What matters most to {matter} is {_NAMES[top['assumption']]}, "
                f"which explains {percent(top[column])} of the differences."
            )
        elif varies and len(drivers):
            sentences.append(f"In {count}, no one assumption stands out as deciding {matter}.")
    order = list(drivers["assumption"])
    tippings = [one for one in history.tippings if one.assumption in order]
    tippings.sort(key=lambda one: order.index(one.assumption))
    return [*sentences, *map(_tipping_sentence, tippings), *_where_it_fails(history)]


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


def _is_full_grid(varied: Mapping[str, Floats]) -> bool:
    """Whether the futures have each combination of the values once."""
    combinations = list(zip(*varied.values(), strict=True))
    possible = math.prod(len(np.unique(values)) for values in varied.values())
    return len(set(combinations)) == len(combinations) == possible


def _able_to_move_cost(history: History) -> set[str]:
    """Growth and ageing reach the cost of a given plan only through energy, triggers or outages."""
    futures = history.futures
    able = {"interest"}
    if any(future.energy for future in futures):
        able |= {"growth", "ageing", "tariff"}
    if any(future.ordered for future in futures):
        able |= {"growth", "ageing"}
    assumed = history.started.assumptions
    if any(key.endswith("outage_cost_per_m3") and value for key, value in assumed.items()):
        able.add("growth")
    return able


def _varies(outcomes: Floats) -> bool:
    return bool(np.ptp(outcomes) > _SAME_OUTCOME_SHARE * np.abs(outcomes).max())


def _explained(values: Floats, outcomes: Floats, is_exact: bool) -> float:
    """The share of the outcomes' variance that lies between bins of the values.

    Unless it `is_exact`, what chance would give on average is taken off, and a share that chance
    could well have given is 0.
    """
    if not _varies(outcomes):
        return 0.0
    distinct, bins = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_BINS:
        bin_count = min(round(np.sqrt(len(values))), _MOST_BINS)
        bins = bins * bin_count // len(distinct)
    counts = np.bincount(bins)
    means = np.bincount(bins, outcomes) / counts
    share = float(means[bins].var() / outcomes.var())
    if is_exact:
        return share
    if _could_be_chance(bins, outcomes):
        return 0.0
    by_chance = (len(counts) - 1) / (len(values) - 1)
    return max((share - by_chance) / (1 - by_chance), 0.0)


def _could_be_chance(bins: Ints, outcomes: Floats) -> bool:
    """A permutation test: whether shuffled outcomes often differ as much between the bins."""
    rng = np.random.default_rng(0)
    tested = rng.permutation(len(bins))[:_MOST_FUTURES_TESTED]
    is_in_bin = bins[tested, None] == np.unique(bins[tested])
    weights = is_in_bin / np.sqrt(is_in_bin.sum(axis=0))
    centred = outcomes[tested] - outcomes[tested].mean()
    shuffled = rng.permuted(np.tile(centred, (_SHUFFLES, 1)), axis=1)
    between_bins = np.square(centred @ weights).sum()
    as_large = np.square(shuffled @ weights).sum(axis=1) >= between_bins * (1 - _SAME_OUTCOME_SHARE)
    return bool(as_large.mean() > _SIGNIFICANCE)
