"""How much work the methods spend where the limits must hold over time.

The model of cost is that of `effort`. A run costs as much as `solves_in_run` snapshots.
"""

import math

from pipeledger.engine.runtime.effort import ALLOWANCE, Tries

# Each step starts from the flows of the one before, with no work around it, and so costs this
# share of a snapshot.
_SOLVES_PER_STEP = 0.25
# Steps that the tanks' controls add, for each tank and each step of the file's own.
_STEPS_PER_TANK = 0.1

# Planning on runs is worth so many times the effort of planning on snapshots.
_ALLOWANCES_FOR_RUNS = 10

# How many of a run's steps are linearised for being tight, and for being typical.
TIGHT_MOMENTS = 3
_TYPICAL_MOMENTS_RANGE = (4, 10)

# To see whether something can be mended, a greedy search takes a few steps in so many cases.
CASES_CHASED = 3
_SOLVES_PER_CHASE_STEP = 6
_ALLOWANCES_TO_CHASE = 4
_MOST_CHASE_STEPS = 40

# With few tries, each should set out from the newest best.
TRIES_UNDER_WAY = 3
# About how many runs an attempt of `search` makes, and the allowances for all attempts together.
_RUNS_PER_ATTEMPT = 120
_ALLOWANCES_PER_SEARCH = 60
_ATTEMPTS_PER_DECISION = 2

# A run that is only set beside a study's snapshots may cost so many allowances: a year, and in all.
_ALLOWANCES_PER_CROSS_CHECK = 0.25
_ALLOWANCES_TO_CROSS_CHECK = 2


def solves_in_run(steps: float, tank_count: int) -> float:
    """How many snapshots a run costs, if it has so many steps before any control acts."""
    return max(steps * (1 + _STEPS_PER_TANK * tank_count) * _SOLVES_PER_STEP, 1.0)


def steps_to_cross_check(link_count: int, tank_count: int, year_count: int) -> float:
    """How long a run can be afforded in each year, where it gives only a warning."""
    allowances = min(_ALLOWANCES_PER_CROSS_CHECK, _ALLOWANCES_TO_CROSS_CHECK / year_count)
    per_step = (1 + _STEPS_PER_TANK * tank_count) * _SOLVES_PER_STEP * link_count
    return allowances * ALLOWANCE / per_step


def solve_weight(solve_cost: float, link_count: int) -> float:
    """How many snapshots a trial counts as, against an allowance that is larger for runs."""
    return max(solve_cost / link_count / _ALLOWANCES_FOR_RUNS, 1.0)


def typical_moments(tank_count: int) -> int:
    """More tanks make for more different states."""
    least, most = _TYPICAL_MOMENTS_RANGE
    return min(least + tank_count // 2, most)


def search_budget_for_runs(
    usual: Tries, *, solve_cost: float, decision_count: int, effort: float
) -> Tries:
    """The `usual` attempts of `search`, cut to what can be afforded where a trial is a run."""
    affordable = _ALLOWANCES_PER_SEARCH * ALLOWANCE / (_RUNS_PER_ATTEMPT * solve_cost)
    attempts = round(effort * min(affordable, _ATTEMPTS_PER_DECISION * decision_count))
    return Tries(
        without_gain=min(usual.without_gain, math.ceil(attempts / 2)),
        most=min(usual.most, attempts),
        while_failing=min(usual.while_failing, attempts),
        lag=min(usual.lag, TRIES_UNDER_WAY),
    )


def chase_steps(solve_cost: float) -> int:
    """How many greedy steps go to seeing if a place can be mended, at that cost of a trial."""
    steps = _ALLOWANCES_TO_CHASE * ALLOWANCE / (_SOLVES_PER_CHASE_STEP * solve_cost)
    return min(round(steps), _MOST_CHASE_STEPS)
