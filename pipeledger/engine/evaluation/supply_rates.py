"""What a run's water is worth at each step, as rates whose slopes a search or the evidence asks.

The measures of service count customers who have some pressure, which has no slope. Here each such
step is rounded off over a few metres.
"""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.service_measures import WHOLE_SERVICE, shares_taken
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.adjoint import LinearisedRun, Rate

_ROUNDED_OVER_M = 3.0
# A customer who lacks pressure for this share of the time counts as half way to never lacking it.
_HALF_WAY_SHARE = 0.15
_LEAST_SHARE = 1e-6


def rate_of_losses(run: LinearisedRun, price: float = 1.0) -> Rate:
    """Minus the leaks' m³/s, times a price."""
    return Rate(-price * run.flows.lost.sum(axis=1), -price * run.lost_per_metre, -price)


def rate_of_deliveries(run: LinearisedRun) -> Rate:
    """The m³/s that customers take."""
    return Rate(run.flows.taken.sum(axis=1), run.taken_per_metre)


def rate_of_service(problem: Problem, state: ExtendedPeriodResult, run: LinearisedRun) -> Rate:
    """The weighted measures of service, in the unit of `unserved`."""
    flows = run.flows
    weight_of = problem.future.spec_at(state.t).service.weight_of
    is_customer, shares = shares_taken(flows)
    wanted = flows.mean(flows.wanted)
    per_flow = is_customer * weight_of("delivered") / max(wanted.sum(), _LEAST_SHARE)
    per_flow[is_customer] += weight_of("equity") * _slopes_of_equity(shares) / wanted[is_customer]
    values = flows.taken @ per_flow
    per_metre = run.taken_per_metre * per_flow

    has_water, slope = _rounded_step(flows.pressure)
    per_customer = weight_of("hours_served") * is_customer / max(is_customer.sum(), 1)
    values += has_water @ per_customer
    per_metre += slope * per_customer

    least = state.limits.least_by_node(len(wanted), np.nan)
    has_enough, slope = _rounded_step(flows.pressure - np.nan_to_num(least))
    time_short = 1 - flows.mean(has_enough)
    per_customer = _HALF_WAY_SHARE / (_HALF_WAY_SHARE + time_short) ** 2 * np.isfinite(least)
    per_customer *= weight_of("at_pressure") / max(np.isfinite(least).sum(), 1)
    values += has_enough @ per_customer
    per_metre += slope * per_customer
    return Rate(WHOLE_SERVICE * values, WHOLE_SERVICE * per_metre * ~flows.is_dry)


def _rounded_step(metres: Floats) -> tuple[Floats, Floats]:
    """A step from 0 to 1, and its slope. Its tails are long, so that the worst off count too."""
    x = metres / _ROUNDED_OVER_M
    root = np.sqrt(1 + x**2)
    return (1 + x / root) / 2, 1 / (2 * _ROUNDED_OVER_M * root**3)


def _slopes_of_equity(shares: Floats) -> Floats:
    """Of 1 − mean |share − mean| / mean, in each customer's share."""
    if not len(shares):
        return shares
    mean = max(float(shares.mean()), _LEAST_SHARE)
    sides = np.sign(shares - mean)
    deviation = np.abs(shares - mean).mean()
    slopes: Floats = (deviation / mean - sides + sides.mean()) / (mean * len(shares))
    return slopes
