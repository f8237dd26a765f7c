"""Exact sizing of a tree of pipes, by dynamic programming from the fixtures up to the supply."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints

# The work at a pipe is its front's points times its sizes, and a front can multiply at each pipe.
# Beyond this many points it is thinned, which keeps the whole linear in the number of pipes.
_MOST_POINTS = 400
# A sizing must be cheaper by more than this to be worth the extra head that it needs.
_LEAST_SAVING = 1e-12


class SizeChoices(NamedTuple):
    """The pipes of a tree (rows), upstream first, and the catalog's items (columns)."""

    upstream: Ints  # the pipe that feeds each one, or -1 for the supply
    offered: Bools
    loss: Floats  # m
    cost: Floats
    need_at_end: Floats  # m of head that the fixtures at each pipe's end need; -inf if it has none


class _Points(NamedTuple):
    """Sizings of everything below some node: the head that each needs there, and its cost."""

    need: Floats
    cost: Floats


class _PipeFront(NamedTuple):
    """For each sizing that was kept at a pipe: its item, and the head needed at each end."""

    need_at_start: Floats
    item: Ints
    need_at_end: Floats


class Front:
    """Every sizing that no other beats in both cost and the head that it needs at the supply.

    `need` rises and `cost` falls along it. It is `exact` unless it had to be thinned at some pipe.
    `head_available` is the most that the start of each pipe can have. Sizings that need more there
    are dropped early, which keeps the front fine where it counts.
    """

    def __init__(self, choices: SizeChoices, head_available: Floats) -> None:
        self._upstream = choices.upstream.tolist()
        self._pipe_fronts: list[_PipeFront] = []
        self.exact = True

        # What lies below the end of each pipe, and last, at -1, below the supply.
        needs = [*choices.need_at_end.tolist(), -np.inf]
        below = [_Points(np.array([need]), np.zeros(1)) for need in needs]
        for pipe in reversed(range(len(self._upstream))):
            with_pipe = self._add_pipe(choices, pipe, below[pipe], head_available[pipe])
            upstream = self._upstream[pipe]
            below[upstream] = self._join(below[upstream], with_pipe)
        self._pipe_fronts.reverse()
        self.need, self.cost = below[-1]

    def items(self, point: int) -> Ints:
        """The item of each pipe at one point of the front, traced down from the supply."""
        pipe_count = len(self._upstream)
        items = np.zeros(pipe_count, dtype=int)
        # The head at the end of each pipe, and last, at -1, at the supply.
        head = [0.0] * pipe_count + [float(self.need[point])]
        for pipe, front in enumerate(self._pipe_fronts):
            best = cheapest_within(front.need_at_start, head[self._upstream[pipe]])
            items[pipe] = front.item[best]
            head[pipe] = front.need_at_end[best]
        return items

    def _add_pipe(
        self, choices: SizeChoices, pipe: int, below: _Points, head_available: float
    ) -> _Points:
        """Try each of a pipe's items with each sizing of what lies below it."""
        items = np.flatnonzero(choices.offered[pipe])
        need = (below.need[:, None] + choices.loss[pipe, items]).ravel()
        cost = (below.cost[:, None] + choices.cost[pipe, items]).ravel()
        kept = self._undominated(need, cost, head_available)
        point_below, item = np.divmod(kept, len(items))
        self._pipe_fronts.append(_PipeFront(need[kept], items[item], below.need[point_below]))
        return _Points(need[kept], cost[kept])

    def _join(self, first: _Points, second: _Points) -> _Points:
        """Two branches from one node: at any head, each takes its cheapest sizing within it."""
        first_needs_nothing = len(first.need) == 1 and first.need[0] == -np.inf
        if first_needs_nothing:
            return _Points(second.need, second.cost + first.cost[0])
        need = np.union1d(first.need, second.need)
        need = need[need >= max(first.need[0], second.need[0])]
        first_cost = first.cost[first.need.searchsorted(need, "right") - 1]
        second_cost = second.cost[second.need.searchsorted(need, "right") - 1]
        cost = first_cost + second_cost
        kept = self._undominated(need, cost, np.inf)
        return _Points(need[kept], cost[kept])

    def _undominated(self, need: Floats, cost: Floats, head_available: float) -> Ints:
        """By rising need, the points that are cheaper than all before; always at least one."""
        order = np.lexsort((cost, need))
        sorted_cost = cost[order]
        cheapest_before = np.minimum.accumulate(sorted_cost)[:-1]
        is_cheaper = np.concatenate([[True], sorted_cost[1:] < cheapest_before - _LEAST_SAVING])
        kept = order[is_cheaper]
        kept = kept[: cheapest_within(need[kept], head_available) + 1]
        if len(kept) > _MOST_POINTS:
            self.exact = False
            kept = kept[_thinned(need[kept])]
        return kept


def cheapest_within(need: Floats, head: float) -> int:
    """The last point of a front that needs no more than `head`, or the first if all need more."""
    return max(int(need.searchsorted(head, "right")) - 1, 0)


def _thinned(need: Floats) -> Ints:
    """Half of the points are spaced evenly in head, and half evenly along the front."""
    count = _MOST_POINTS // 2
    by_head = need.searchsorted(np.linspace(need[0], need[-1], count), "right") - 1
    by_position = np.linspace(0, len(need) - 1, count).astype(int)
    return np.union1d(by_head, by_position)
