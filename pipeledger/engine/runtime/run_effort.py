"""How much work the methods spend where the limits must hold over time.

The model of cost is that of `effort`. A run costs as much as `solves_in_run` snapshots.
"""

import math
from dataclasses import replace

from pipeledger.engine.runtime.effort import ALLOWANCE, SearchBudget
from pipeledger.engine.search.timing.effort import PlanBudget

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

# A round of `plan` costs so many allowances, within this range of runs. It needs so many runs for
# each year to get anywhere.
_ALLOWANCES_PER_ROUND = 2
_MOST_RUNS_PER_ROUND = 250
_LEAST_RUNS_PER_YEAR = 2
_ROUNDS_WITHOUT_GAIN = 8
# With few rounds, each should set out from the newest plan.
_ROUNDS_UNDER_WAY = 3
# About how many runs an attempt of `search` makes, and the allowances for all attempts together.
_RUNS_PER_ATTEMPT = 120
_ALLOWANCES_PER_SEARCH = 60
# A small network has few things to try, however cheap its runs are.
_DECISIONS_PER_ROUND = 5
_ATTEMPTS_PER_DECISION = 2

# A run that is only set beside a study's snapshots may cost so many allowances: a year, and in all.
_ALLOWANCES_PER_CROSS_CHECK = 0.25
_ALLOWANCES_TO_CROSS_CHECK = 2


def solves_in_run(steps: float, tank_count: int) -> float:
    """For a run that has so many steps before any control acts."""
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


def plan_budget_for_runs(
    usual: PlanBudget, *, solve_cost: float, decision_count: int, years: int, effort: float
) -> PlanBudget:
    """The `usual` budget, cut to what can be afforded where one trial costs so many link-solves."""
    runs = min(_ALLOWANCES_PER_ROUND * ALLOWANCE / solve_cost, _MOST_RUNS_PER_ROUND)
    has_rounds = runs * max(effort, 1.0) >= _LEAST_RUNS_PER_YEAR * years
    patience = min(_ROUNDS_WITHOUT_GAIN, 1 + decision_count / _DECISIONS_PER_ROUND)
    return replace(
        usual,
        rounds_without_gain=min(usual.rounds_without_gain, math.ceil(effort * patience)),
        most_rounds=usual.most_rounds if has_rounds else 0,
        solves_per_round=max(runs, _LEAST_RUNS_PER_YEAR * years),
        lag=_ROUNDS_UNDER_WAY,
    )


def search_budget_for_runs(
    usual: SearchBudget, *, solve_cost: float, decision_count: int, effort: float
) -> SearchBudget:
    """The same for the attempts of `search`."""
    affordable = _ALLOWANCES_PER_SEARCH * ALLOWANCE / (_RUNS_PER_ATTEMPT * solve_cost)
    attempts = round(effort * min(affordable, _ATTEMPTS_PER_DECISION * decision_count))
    return replace(
        usual,
        patience=min(usual.patience, math.ceil(attempts / 2)),
        most_attempts=min(usual.most_attempts, attempts),
        attempts_while_failing=min(usual.attempts_while_failing, attempts),
        lag=min(usual.lag, _ROUNDS_UNDER_WAY),
    )


def chase_steps(solve_cost: float) -> int:
    """For a problem in which one trial costs so many link-solves."""
    steps = _ALLOWANCES_TO_CHASE * ALLOWANCE / (_SOLVES_PER_CHASE_STEP * solve_cost)
    return min(round(steps), _MOST_CHASE_STEPS)
