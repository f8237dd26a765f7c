"""A pump's head curve as EPANET reads it: whether it is accepted, and the most power that it draws.

EPANET fits H = H0 − B·Q^C to one duty point, or to three points of which the first has no flow.
It joins any other points with straight lines.
"""

import math
from itertools import pairwise
from typing import NamedTuple

Curve = tuple[tuple[float, float], ...]  # points of L/s and m, by rising flow and falling head

_KW_PER_LPS_AND_M = 9.81e-3
_SHUTOFF_OVER_DUTY_HEAD = 1.33334  # EPANET's, for a single point
_GREATEST_EXPONENT = 20  # that EPANET accepts
# EPANET takes numbers within 1e-6 of its file's unit to be the same. These are a little more, in
# the largest of its units.
_LEAST_FLOW_STEP_LPS = 0.002
_LEAST_HEAD_STEP_M = 2e-6
# A fit that flattens out keeps some head at any flow. No pump passes this many times its last.
_MOST_FLOW_OVER_LAST = 10


class _PowerLaw(NamedTuple):
    """H = shutoff_head − drop × (Q / flow)^exponent."""

    shutoff_head: float
    drop: float
    flow: float
    exponent: float


def check_epanet_accepts(curve: Curve) -> None:
    """Raise a `ValueError` if EPANET could not fit its formula to the points."""
    points = _fitted_points(curve)
    if points is None:
        return
    for (flow, head), (next_flow, next_head) in pairwise(points):
        if next_flow - flow < _LEAST_FLOW_STEP_LPS or head - next_head < _LEAST_HEAD_STEP_M:
            raise ValueError(
                "the curve's flows or heads are too close for EPANET to tell apart. "
                "Check their units."
            )
    exponent = _power_law(points).exponent
    if exponent > _GREATEST_EXPONENT:
        raise ValueError(
            "the curve bends too sharply for EPANET, which fits H = A − B·Q^C to three points "
            f"and refuses a C over {_GREATEST_EXPONENT}. Here it is {exponent:.1f}. "
            "Add a fourth point, and EPANET will join them with straight lines."
        )


def greatest_power_kw(curve: Curve, efficiency: float) -> float:
    """The greatest 9.81·Q·H / efficiency anywhere on the curve, between its points too."""
    if points := _fitted_points(curve):
        peaks = [_peak_of_power_law(_power_law(points), last_flow=points[-1][0])]
    else:
        peaks = [_peak_of_line(start, end) for start, end in pairwise(curve)]
    return _KW_PER_LPS_AND_M * max(flow * head for flow, head in peaks) / efficiency


def _fitted_points(curve: Curve) -> Curve | None:
    """The three points through which EPANET fits its formula, or None if it fits none."""
    first_flow, first_head = curve[0]
    if len(curve) == 1:
        return ((0.0, _SHUTOFF_OVER_DUTY_HEAD * first_head), curve[0], (2 * first_flow, 0.0))
    return curve if len(curve) == 3 and first_flow == 0 else None


def _power_law(points: Curve) -> _PowerLaw:
    (_, shutoff_head), (flow, head), (last_flow, last_head) = points
    drop = shutoff_head - head
    exponent = math.log((shutoff_head - last_head) / drop) / math.log(last_flow / flow)
    return _PowerLaw(shutoff_head, drop, flow, exponent)


def _peak_of_power_law(law: _PowerLaw, last_flow: float) -> tuple[float, float]:
    """Q·H is greatest where the head has dropped by 1 / (C + 1) of the shutoff head."""
    drop_at_peak = law.shutoff_head / (law.exponent + 1)
    log_flow_ratio = math.log(drop_at_peak / law.drop) / law.exponent
    greatest_log_ratio = math.log(_MOST_FLOW_OVER_LAST * last_flow / law.flow)
    flow_ratio = math.exp(min(log_flow_ratio, greatest_log_ratio))
    return law.flow * flow_ratio, law.shutoff_head - law.drop * flow_ratio**law.exponent


def _peak_of_line(start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
    """Q·H is greatest at half the flow at which the line would have no head, or at an end."""
    (start_flow, start_head), (end_flow, end_head) = start, end
    fall = (start_head - end_head) / (end_flow - start_flow)
    flow_at_no_head = start_flow + start_head / fall
    flow = min(max(flow_at_no_head / 2, start_flow), end_flow)
    return flow, start_head - fall * (flow - start_flow)
