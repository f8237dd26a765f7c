"""The available fire flow: the most that a hydrant gives with the residual pressure kept.

Each node's pressure falls with the fire's flow Q nearly as b × Qⁿ. One solve gives b for the usual
n, and each further solve gives n too. So two or three solves do the work of a bisection's fifteen.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.service_measures import unexcused_margins
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import LITRES_PER_M3, Case
from pipeledger.engine.problem.limits import AMPLE_MARGIN, TOLERANCE
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.graph import walking_order
from pipeledger.network.solver import HeadsWith

_USUAL_EXPONENT = 1.7  # under the formula's own, since pipes also carry water to customers
_EXPONENTS = (0.5, 4.0)  # a fit is kept between these, as where a pump or a valve switches
# An estimate is taken unsolved if it is this near the last solve, as a ratio's logarithm: with the
# usual exponent, and with a fitted one.
_NEAR_WITH_USUAL_EXPONENT = 0.015
_NEAR_WITH_FITTED_EXPONENT = 0.03
_MOST_SOLVES = 14
_FITS_BEFORE_BISECTING = 5
_RIVALS_WITHIN = 0.3  # of the share of its margin that the tightest node has lost
_LEAST_DROP_M = 1e-6
_LEAST_FLOW_M3S = 1e-5


class AvailableFlow(NamedTuple):
    """In L/s, and the node that is then down to the residual. None means `fire.max_flow`."""

    flow_lps: float
    limited_by: int | None


class _Point:
    """A flow in m³/s, and each junction's margin under it."""

    def __init__(self, flow: float, margins: Floats) -> None:
        self.flow = flow
        self.margins = margins
        self.holds = bool(margins.min() >= -TOLERANCE)


def available_flows(hydraulics: Hydraulics, states: Sequence[Snapshot]) -> list[AvailableFlow]:
    """For each of a year's solved cases that is a hydrant's. In a run, it keeps its worst hour."""
    problem = hydraulics.problem
    fires = [state for state in states if state.case.hydrant is not None]
    background = next(state for state in states if state.case is fires[0].case.background)
    keys = problem.future.spec_at(background.t).fire
    assert keys is not None, "it has hydrants"
    found: dict[Case, AvailableFlow | None] = {}
    if _is_steady(background):
        network = problem.network
        # A solve starts from the last one's flows, which a neighbour's fire has left nearly right.
        place = walking_order(len(network.node_ids), network.start, network.end)
        with hydraulics.drawing(background) as heads_with:
            for fire in sorted(filter(_is_steady, fires), key=lambda one: place[one.case.hydrant]):
                found[fire.case] = _from_heads(problem, fire, background, heads_with, keys.max_flow)
    return [found.get(fire.case) or _from_states(hydraulics, fire, keys.max_flow) for fire in fires]


def _is_steady(state: Snapshot) -> bool:
    """Whether it is a snapshot at the file's own heads, in which all have water."""
    is_plain = not state.case.is_run and state.source_head is None
    return is_plain and state.is_solved and not state.solution.cut_off.any()


class _Unbalanced(Exception):
    """The quick way to the heads has failed."""


def _from_heads(
    problem: Problem, fire: Snapshot, background: Snapshot, heads_with: HeadsWith, most_lps: float
) -> AvailableFlow | None:
    nodes = fire.limits.low_nodes
    required = _Point(fire.case.fire_flow, unexcused_margins(problem, fire))
    least_heads = fire.solution.head[nodes] - required.margins

    def point_at(flow: float) -> _Point:
        heads = heads_with(fire.case.hydrant or 0, flow)
        if heads is None:
            raise _Unbalanced
        return _Point(flow, heads[nodes] - least_heads)

    at_rest = _Point(0.0, background.solution.head[nodes] - least_heads)
    with suppress(_Unbalanced):
        return _fitted(at_rest, required, point_at, nodes, most_lps)
    return None


def _from_states(hydraulics: Hydraulics, fire: Snapshot, most_lps: float) -> AvailableFlow:
    def point_of(state: Snapshot, flow: float) -> _Point:
        margins = unexcused_margins(hydraulics.problem, state).copy()
        margins[state.cut_off if state.is_solved else fire.case.hydrant] = -AMPLE_MARGIN
        return _Point(flow, margins)

    def point_at(flow: float) -> _Point:
        return point_of(hydraulics.with_fire_flow(fire, flow), flow)

    required = point_of(fire, fire.case.fire_flow)
    return _fitted(point_at(0.0), required, point_at, fire.limits.low_nodes, most_lps)


def _fitted(
    at_rest: _Point,
    required: _Point,
    point_at: Callable[[float], _Point],
    nodes: Ints,
    most_lps: float,
) -> AvailableFlow:
    if not at_rest.holds:
        return AvailableFlow(0.0, int(nodes[at_rest.margins.argmin()]))
    most = most_lps / LITRES_PER_M3
    points = [required]
    while True:
        flow, row = _estimate(at_rest, points)
        holds = max((one.flow for one in points if one.holds), default=0.0)
        fails = min((one.flow for one in points if not one.holds), default=np.inf)
        if holds >= most:
            return AvailableFlow(most_lps, None)
        near = _NEAR_WITH_USUAL_EXPONENT if len(points) == 1 else _NEAR_WITH_FITTED_EXPONENT
        is_near = abs(math.log(flow / points[-1].flow)) < near and flow < most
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
    drop = at_rest.margins - last.margins
    share_used = drop / np.maximum(at_rest.margins, _LEAST_DROP_M)
    most_used = share_used.max()
    rows = np.flatnonzero((drop > _LEAST_DROP_M) & (share_used > _RIVALS_WITHIN * most_used))
    if not len(rows):
        return AMPLE_MARGIN, 0
    exponent: Floats | float = _USUAL_EXPONENT
    if len(points) > 1:
        other = min(points[:-1], key=lambda one: abs(math.log(one.flow / last.flow)))
        other_drop = np.maximum((at_rest.margins - other.margins)[rows], _LEAST_DROP_M)
        fitted = np.log(drop[rows] / other_drop) / (math.log(last.flow / other.flow) or 1.0)
        exponent = fitted.clip(*_EXPONENTS)
    flows = last.flow * (np.maximum(at_rest.margins[rows], 0.0) / drop[rows]) ** (1 / exponent)
    return max(float(flows.min()), _LEAST_FLOW_M3S), int(rows[flows.argmin()])
