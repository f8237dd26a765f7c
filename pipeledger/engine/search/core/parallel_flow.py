"""How a flow divides between a pipe and its parallel main, as EPANET would divide it.

The two have the same length L and lose the same head, but only the pipe has fittings:

    L × friction(s q) + K v² / 2g = L × parallel friction((1 − s) q),

where s is the pipe's share of the flow q.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.headloss import HeadLoss, minor_loss

# The division is found when the two losses agree to this share. A few rounds are enough for that.
_EQUAL_WITHIN = 1e-8
_MOST_ROUNDS = 30
# Loss goes with a power of the flow that is 1 in laminar flow, about 2 in turbulent flow, and
# higher between the two. The secant's slope is kept in this range.
_POWER_RANGE = (1.0, 4.0)
# An idle pipe is divided as if it had this flow, at which the losses are still defined.
_LEAST_FLOW_M3S = 1e-6


class PipePairs(NamedTuple):
    """Pipes, each with a parallel main unless `parallel_mm` is 0. The arrays are broadcast."""

    length_m: Floats
    minor_loss_coefficient: Floats
    diameter_mm: Floats
    roughness: Floats
    parallel_mm: Floats
    parallel_roughness: Floats


def divide_flow(headloss: HeadLoss, flow: Floats, pairs: PipePairs) -> tuple[Floats, Floats]:
    """Each pipe's own friction in m/m, and its share of a flow in m³/s.

    Friction alone divides the flow exactly if it is a fixed power of the flow. With fittings, or
    under Darcy-Weisbach, that is only where the iteration starts.
    """
    friction, share = headloss.shared(
        flow, pairs.diameter_mm, pairs.roughness, pairs.parallel_mm, pairs.parallel_roughness
    )
    no_fixed_power = (pairs.minor_loss_coefficient > 0) | (headloss.formula == "D-W")
    if not no_fixed_power.any():
        return friction, share
    inexact = no_fixed_power & (pairs.parallel_mm > 0)
    if not inexact.any():
        return friction, share

    def where_inexact(values: Floats) -> Floats:
        return np.broadcast_to(values, inexact.shape)[inexact]

    pairs = PipePairs(*(where_inexact(values) for values in pairs))
    flow = np.maximum(where_inexact(flow), _LEAST_FLOW_M3S)
    exact_share = _share_at_equal_loss(headloss, flow, pairs, share[inexact])
    share[inexact] = exact_share
    friction[inexact] = headloss.per_metre(flow * exact_share, pairs.diameter_mm, pairs.roughness)
    return friction, share


def _share_at_equal_loss(
    headloss: HeadLoss, flow: Floats, pairs: PipePairs, start: Floats
) -> Floats:
    """The secant method on ln(pipe's loss / main's loss), nearly linear in ln(s / (1 − s))."""

    def log_loss_ratio(log_odds: Floats) -> Floats:
        own_flow = flow * _share_of(log_odds)
        own_friction = headloss.per_metre(own_flow, pairs.diameter_mm, pairs.roughness)
        fittings_loss = minor_loss(pairs.minor_loss_coefficient, own_flow, pairs.diameter_mm)
        parallel_friction = headloss.per_metre(
            flow * _share_of(-log_odds), pairs.parallel_mm, pairs.parallel_roughness
        )
        return np.log((own_friction + fittings_loss / pairs.length_m) / parallel_friction)

    log_odds = np.log(start / (1 - start))
    error = log_loss_ratio(log_odds)
    power = np.full(len(flow), headloss.exponent)
    for _ in range(_MOST_ROUNDS):
        unsettled = np.abs(error) > _EQUAL_WITHIN
        if not unsettled.any():
            break
        step = np.where(unsettled, -error / power, 0.0)
        log_odds = log_odds + step
        next_error = log_loss_ratio(log_odds)
        np.divide(next_error - error, step, out=power, where=unsettled)
        power = np.clip(power, *_POWER_RANGE)
        error = next_error
    return _share_of(log_odds)


def _share_of(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-log_odds))
