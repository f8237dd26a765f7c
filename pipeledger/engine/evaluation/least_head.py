"""Finding the least head of a pumped source at which every margin that it can help is met.

Each search is given a function that solves at a head, and its last call is at the head found.
"""

import math
from collections.abc import Callable

import numpy as np

from pipeledger.arrays import Floats

_HEAD_WITHIN_M = 1e-5
_MOST_HEADS_TRIED = 40
# A node answers to the source if it gains this share of a rise in head. A slope is only trusted
# over a change of head that stands well clear of the solver's noise.
_LEAST_RESPONSE = 0.01
_LEAST_TELLING_CHANGE_M = 0.01
# Over time: the first step of head, how often it is doubled, and the spacing of the heads tried.
_FIRST_STEP_M = 2.0
_MOST_DOUBLINGS = 8
_HEAD_GRID_M = 1e-4  # a metre of lift can cost as much as a main, so millimetres show in a total
_LEAST_SHARE_OF_BRACKET = 0.1  # by which each try narrows it


def least_head(
    margins_at: Callable[[float], Floats], guess: float, lowest: float, highest: float
) -> float:
    """The least head that serves every node, by a secant on each margin inside a bracket.

    A failing node that does not answer to the source is given up.
    """
    head = float(np.clip(guess, lowest, highest))
    margins = margins_at(head)
    slope = np.ones(len(margins))
    helpable = np.ones(len(margins), dtype=bool)
    too_low = -math.inf
    enough = math.inf
    for _ in range(_MOST_HEADS_TRIED):
        if (margins[helpable] < -_HEAD_WITHIN_M).any():
            too_low = head
        else:
            enough = head
        answering = helpable & (slope >= _LEAST_RESPONSE)
        needed = (head - margins[answering] / slope[answering]).max(initial=lowest)
        wanted = float(np.clip(needed, lowest, highest))
        is_bracketed = enough - too_low < _HEAD_WITHIN_M
        if abs(wanted - head) < _HEAD_WITHIN_M or (is_bracketed and head == enough):
            break
        if not too_low < wanted < enough and math.isfinite(enough - too_low):
            wanted = enough if is_bracketed else (too_low + enough) / 2
        new_margins = margins_at(wanted)
        slope = (new_margins - margins) / (wanted - head)
        if abs(wanted - head) > _LEAST_TELLING_CHANGE_M:
            helpable &= ~((slope < _LEAST_RESPONSE) & (new_margins < 0))
        head = wanted
        margins = new_margins
    return head


def least_head_over_time(
    margins_at: Callable[[float], Floats], guess: float, lowest: float, highest: float
) -> float:
    """The least head for a run, by bracketing, since controls make its margins jump.

    Only heads on a fixed grid are tried, so that the same works cost the same from any guess. A
    place that fails even at the highest head tried is given up.
    """
    solved: dict[float, Floats] = {}

    def solve(head: float) -> float:
        on_grid = round(head / _HEAD_GRID_M) * _HEAD_GRID_M
        head = float(np.clip(on_grid, lowest, highest))
        solved[head] = margins_at(head)
        return head

    head = solve(guess)
    for doubling in range(_MOST_DOUBLINGS):
        if solved[head].min(initial=0.0) >= -_HEAD_WITHIN_M or head == highest:
            break
        head = solve(head + _FIRST_STEP_M * 2**doubling)
    helpable = solved[head] >= -_HEAD_WITHIN_M

    def margin(head: float) -> float:
        return float(solved[head][helpable].min(initial=np.inf)) + _HEAD_WITHIN_M

    enough = min(tried for tried in solved if margin(tried) >= 0)
    too_low = max((tried for tried in solved if tried < enough), default=-math.inf)
    step = _FIRST_STEP_M
    for _ in range(_MOST_HEADS_TRIED):
        if enough == lowest or enough - too_low < _HEAD_GRID_M + _HEAD_WITHIN_M:
            break
        if too_low == -math.inf:
            head = solve(enough - step)
            step *= 2
        else:
            share = margin(too_low) / (margin(too_low) - margin(enough))
            share = float(np.clip(share, _LEAST_SHARE_OF_BRACKET, 1 - _LEAST_SHARE_OF_BRACKET))
            wanted = too_low + share * (enough - too_low)
            head = solve(min(max(wanted, too_low + _HEAD_GRID_M), enough - _HEAD_GRID_M))
        if margin(head) >= 0:
            enough = head
        else:
            too_low = head
    return enough if head == enough else solve(enough)
