"""How much work `front` spends, and how many points it keeps. The model of cost is `effort`'s."""

from pipeledger.engine.runtime.effort import ALLOWANCE, Scope, clipped

RESILIENCE_SIZING_STEPS = 16
STEPS_OF_SHORT_WALK = 300
_ATTEMPTS_RANGE = (300, 800)
_ATTEMPTS_PER_DECISION = 2
_ATTEMPTS_IF_TIGHT = 60
_POINTS_RANGE = (20, 2_500)
_ALLOWANCES_TO_JUDGE = 10
_SHARE_TO_CHECK = 0.2  # of an attempt's allowance


def front_attempts(scope: Scope, decision_count: int, effort: float) -> int:
    """How many attempts follow those that first trace the front from end to end."""
    usual = clipped(_ATTEMPTS_PER_DECISION * decision_count, *_ATTEMPTS_RANGE)
    return round(effort * scope.choose(tight=_ATTEMPTS_IF_TIGHT, usual=usual, ample=usual))


def most_points(cost_of_verdict: float) -> int:
    """How many points a front may have, if judging one costs so many link-solves."""
    return round(clipped(_ALLOWANCES_TO_JUDGE * ALLOWANCE / cost_of_verdict, *_POINTS_RANGE))


def designs_checked_per_attempt(cost_of_verdict: float) -> int:
    """How many designs an attempt may check in the years and cases that it did not solve."""
    return round(_SHARE_TO_CHECK * ALLOWANCE / cost_of_verdict)
