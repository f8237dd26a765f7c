"""The regression, tested on the last years of the records beside two simpler rankings."""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.measures import METRES_PER_KM
from pipeledger.records.breaks import Log
from pipeledger.records.mains import Mains
from pipeledger.records.rates import RECENT_YEARS, fitted
from pipeledger.store.events import Backtest

BY_MODEL = "this forecast"
SHARES_OF_LENGTH = (0.0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
_YEARS_FITTED_PER_YEAR_TESTED = 2
_LEAST_BREAKS_TO_FIT = 10
# With fewer of these, a forecast says that it is not to be trusted.
_FEW_BREAKS = 100
_FEW_YEARS = 5
_FEW_BREAKS_TESTED = 30
_TOTAL_FAR_OFF = 0.3
_SHARE_COMPARED = 0.1


def backtest(mains: Mains, log: Log) -> Backtest | None:
    """None if the log is too short to hold any years back, or its earlier years are not whole."""
    if log.has_last_only:
        return None
    years = min(RECENT_YEARS, log.counts.shape[1] // (1 + _YEARS_FITTED_PER_YEAR_TESTED))
    earlier = log.up_to(log.until - years)
    is_there = (mains.laid <= earlier.until) | ~mains.is_dated
    happened = log.counts[is_there, earlier.counts.shape[1] :].sum(axis=1)
    if not years or earlier.counts.sum() < _LEAST_BREAKS_TO_FIT or not happened.any():
        return None
    rates = fitted(mains, earlier).rates(range(earlier.until + 1, log.until + 1)).sum(axis=0)
    rankings = {
        BY_MODEL: rates,
        "age": -mains.laid.astype(float),
        "past breaks for its length": earlier.counts.sum(axis=1) / mains.length,
    }
    length = mains.length[is_there]
    return Backtest(
        first=earlier.until + 1,
        last=log.until,
        breaks=int(happened.sum()),
        expected=float(rates[is_there] @ length / METRES_PER_KM),
        shares_of_length=list(SHARES_OF_LENGTH),
        caught={name: _caught(risk[is_there], length, happened) for name, risk in rankings.items()},
    )


def _caught(risk: Floats, length: Floats, breaks: Floats) -> list[float]:
    """The share of the breaks on each worst share of length. Mains that tie come in no order."""
    _, rank = np.unique(-risk, return_inverse=True)
    length_so_far = np.cumsum(np.bincount(rank + 1, length)) / length.sum()
    breaks_so_far = np.cumsum(np.bincount(rank + 1, breaks)) / breaks.sum()
    return list(np.interp(SHARES_OF_LENGTH, length_so_far, breaks_so_far).round(4).tolist())


def doubts_about_log(log: Log) -> list[str]:
    """A sentence, if the log lacks the earlier breaks, is too short or has too few."""
    if log.has_last_only:
        return [
            "Hardly any main ever breaks twice in these records, so they seem to keep only each "
            "main's last break. A main counts only from that break on, its own breaks and its "
            "street's are not weighed, and the forecast cannot be tested. The worst mains will "
            "break more than it says: export every break if you can."
        ]
    breaks = int(log.counts.sum())
    if breaks >= _FEW_BREAKS and log.counts.shape[1] >= _FEW_YEARS:
        return []
    return [
        f"There are too few records to trust: {breaks:,} breaks from {log.since} to {log.until}. "
        f"It takes about {_FEW_BREAKS}, over {_FEW_YEARS} years or more, to rank mains and to test "
        "that. Take these rates as a rough guide."
    ]


def doubts_about(log: Log, test: Backtest | None) -> list[str]:
    """Why the forecast should not be trusted, if there is any reason."""
    if doubts := doubts_about_log(log):
        return doubts
    if test is None:
        return ["There are too few records in the first years, or the last, to test the forecast."]
    if test.breaks < _FEW_BREAKS_TESTED:
        return [f"The test has too few records to trust: only {test.breaks} breaks."]
    doubts = []
    compared = SHARES_OF_LENGTH.index(_SHARE_COMPARED)
    best = max(test.caught, key=lambda name: test.caught[name][compared])
    noise = np.sqrt(test.caught[best][compared] * (1 - test.caught[best][compared]) / test.breaks)
    if test.caught[best][compared] - test.caught[BY_MODEL][compared] > noise:
        doubts.append(f"In the test, ranking by {best} did better than this forecast.")
    if abs(test.expected / test.breaks - 1) > _TOTAL_FAR_OFF:
        doubts.append(
            f"In the test it expected {test.expected:,.0f} breaks, and there were {test.breaks:,}. "
            "The ranking may be sound, but the totals and the years of renewal are uncertain."
        )
    return doubts
