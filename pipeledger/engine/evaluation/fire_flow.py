"""The available fire flow: the most that a hydrant gives with the residual pressure kept.

Each node's pressure falls with the fire's flow Q nearly as b × Qⁿ. One solve gives b for the usual
n, and each further solve gives n too. So two or three solves do the work of a bisection's fifteen.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.service_measures import unexcused_margins
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.limits import AMPLE_MARGIN, TOLERANCE

_USUAL_EXPONENT = 1.7  # under the formula's own, since pipes also carry water to customers
_EXPONENTS = (0.5, 4.0)  # a fit is kept between these, as where a pump or a valve switches
# An estimate is taken unsolved if it is this near the last solve, as a ratio's logarithm: with the
# usual exponent, and with a fitted one.
_NEAR_WITH_USUAL_EXPONENT = 0.015
_NEAR_WITH_FITTED_EXPONENT = 0.03
_MOST_SOLVES = 14
_FITS_BEFORE_BISECTING = 5
_LEAST_DROP_M = 1e-6
_LEAST_FLOW_M3S = 1e-5


class AvailableFlow(NamedTuple):
    """In L/s, and the node that is then down to the residual. None means `fire.max_flow`."""

    flow_lps: float
    limited_by: int | None


class _Point(NamedTuple):
    """A flow in m³/s, and each junction's margin under it."""

    flow: float
    margins: Floats

    @property
    def holds(self) -> bool:
        return bool(self.margins.min() >= -TOLERANCE)


def available_flow(hydraulics: Hydraulics, fire: Snapshot, background: Snapshot) -> AvailableFlow:
    """From a hydrant's case at its required flow. In a run, the fire keeps its worst hour."""
    problem = hydraulics.problem
    keys = problem.future.spec_at(fire.t).fire
    assert keys is not None and fire.case.hydrant is not None, "it is a case of [fire]"
    most = keys.max_flow / LITRES_PER_M3
    nodes = fire.limits.low_nodes

    def point_at(flow: float) -> _Point:
        state = hydraulics.with_fire_flow(fire, flow) if flow != fire.case.fire_flow else fire
        margins = unexcused_margins(problem, state).copy()
        margins[state.cut_off if state.is_solved else fire.case.hydrant] = -AMPLE_MARGIN
        return _Point(flow, margins)

    points = [point_at(fire.case.fire_flow)]
    if fire.case.is_run or fire.source_head is not None or len(fire.cut_off):
        at_rest = point_at(0.0)
    else:
        lost = background.least_pressures - fire.least_pressures
        at_rest = _Point(0.0, unexcused_margins(problem, fire) + lost)
    if not at_rest.holds:
        return AvailableFlow(0.0, int(nodes[at_rest.margins.argmin()]))
    while True:
        flow, row = _estimate(at_rest, points)
        holds = max((one.flow for one in points if one.holds), default=0.0)
        fails = min((one.flow for one in points if not one.holds), default=np.inf)
        if holds >= most:
            return AvailableFlow(keys.max_flow, None)
        near = _NEAR_WITH_USUAL_EXPONENT if len(points) == 1 else _NEAR_WITH_FITTED_EXPONENT
        is_near = abs(np.log(flow / points[-1].flow)) < near and flow < most
        if is_near or len(points) == _MOST_SOLVES:
            flow = min(max(flow, holds), fails, most) if is_near else holds
            return AvailableFlow(LITRES_PER_M3 * flow, int(nodes[row]))
        is_stuck = len(points) > _FITS_BEFORE_BISECTING and fails < np.inf
        if is_stuck or not holds < flow < fails:
            flow = (holds + min(fails, most)) / 2
        points.append(point_at(min(flow, most)))


def _estimate(at_rest: _Point, points: list[_Point]) -> tuple[float, int]:
    """The flow at which the first margin would reach zero, and its row."""
    last = points[-1]
    drop = np.maximum(at_rest.margins - last.margins, _LEAST_DROP_M)
    rows = np.flatnonzero((drop > _LEAST_DROP_M) & (at_rest.margins < AMPLE_MARGIN / 2))
    if not len(rows):
        return AMPLE_MARGIN, 0
    exponent: Floats | float = _USUAL_EXPONENT
    if len(points) > 1:
        other = min(points[:-1], key=lambda one: abs(np.log(one.flow / last.flow)))
        other_drop = np.maximum((at_rest.margins - other.margins)[rows], _LEAST_DROP_M)
        fitted = np.log(drop[rows] / other_drop) / (np.log(last.flow / other.flow) or 1.0)
        exponent = np.clip(fitted, *_EXPONENTS)
    flows = last.flow * (np.maximum(at_rest.margins[rows], 0.0) / drop[rows]) ** (1 / exponent)
    return max(float(flows.min()), _LEAST_FLOW_M3S), int(rows[flows.argmin()])
