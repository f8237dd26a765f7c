"""How many futures a reliable plan is searched and tested in. The model of cost is `effort`'s."""

import math
from dataclasses import dataclass

from pipeledger.engine.runtime.effort import ALLOWANCE, clipped

FEWEST_TESTED = 20  # even when time has run out
_SETUP_PER_SOLVE = 150  # link-solves: what the work around any solve costs
_ALLOWANCES_TO_RANK = 8
_ALLOWANCES_TO_TEST = 40
_ALLOWANCES_TO_FIT = 12
_ALLOWANCES_TO_CALIBRATE = 8
_ALLOWANCES_TO_SEARCH = 2
_RANKED_RANGE = (64, 512)
_TESTED_RANGE = (60, 1000)
_FEWEST_FITTED = 24
_YEARS_RANKED_RANGE = (3, 10)
_FAILURES_TO_SEE = 10  # a share cannot be told from fewer futures that fail
_MOST_FOR_A_RARE_FAILURE = 4  # times the usual number of futures
_TRIES_TO_CALIBRATE = 4
_STARTS = 6
_LEAST_EFFORT = 0.1


@dataclass(frozen=True)
class SafetyBudget:
    """Futures are `ranked` on so many `years`, triggers are `fitted` in some of them, and the plan
    is `tested` in others.

    If it `calibrates`, each of so many `tries` is put to all the ranked futures, and the next
    aims higher or lower. A search against all of them sets out from plans for so many `starts` on
    each of two lines, and may solve so many years.
    """

    ranked: int
    years: int
    fitted: int
    tested: int
    calibrates: bool
    tries: int
    starts: int
    years_searched: float

    @classmethod
    def for_problem(
        cls, *, year_cost: float, years: int, reliability: float, effort: float
    ) -> "SafetyBudget":
        """The budget where one year's cases cost `year_cost` link-solves."""
        year_cost += _SETUP_PER_SOLVE
        futures_per_allowance = ALLOWANCE / (year_cost * years)
        effort = max(effort, _LEAST_EFFORT)
        least_years, most_years = _YEARS_RANKED_RANGE

        def count(affordable: float, least: int, most: int) -> int:
            usual = max(effort * clipped(affordable, least, most), least)
            to_see_failures = _FAILURES_TO_SEE / max(1 - reliability, 1e-9) * min(effort, 1.0)
            return math.ceil(clipped(to_see_failures, usual, _MOST_FOR_A_RARE_FAILURE * usual))

        solves_to_rank = _ALLOWANCES_TO_RANK * ALLOWANCE / year_cost
        ranked = count(solves_to_rank / least_years, *_RANKED_RANGE)
        calibrates = _ALLOWANCES_TO_CALIBRATE * futures_per_allowance * max(effort, 1.0) >= ranked
        if not calibrates:
            ranked = max(ranked, _RANKED_RANGE[1])  # only a few of them are ever solved
        fitted = clipped(
            effort * _ALLOWANCES_TO_FIT * futures_per_allowance, _FEWEST_FITTED, ranked
        )
        return cls(
            ranked=ranked,
            years=int(clipped(solves_to_rank / ranked, least_years, most_years)),
            fitted=int(fitted),
            tested=count(_ALLOWANCES_TO_TEST * futures_per_allowance, *_TESTED_RANGE),
            calibrates=calibrates,
            tries=math.ceil(min(effort, 2.0) * _TRIES_TO_CALIBRATE) if calibrates else 1,
            starts=math.ceil(min(effort, 2.0) * _STARTS),
            years_searched=effort * _ALLOWANCES_TO_SEARCH * ALLOWANCE / year_cost,
        )
