"""Trying every layout of a small mesh, by branch and bound."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pipeledger.building.site import Site
from pipeledger.building.tree import OUTSIDE, Tree
from pipeledger.engine.runtime.clock import Clock

_MOST_ROUTES = 120
_MOST_EFFORT = 3_000_000
_EFFORT_OF_SIZING = 12


class _OutOfEffort(Exception):
    pass


class Exhaustive:
    """Joins the fixtures in a fixed order, each by every path to the layout so far, which meets each layout once."""

    def __init__(self, site: Site, best: Tree, clock: Clock) -> None:
        self.site, self.best, self.clock = site, best, clock
        self.complete = False
        self._effort = 0
        self._parent = [0] + [OUTSIDE] * (len(site.flow) - 1)
        self._fixtures = sorted(
            (np.flatnonzero(site.fixtures[1:]) + 1).tolist(),
            key=lambda n: -np.abs(site.xyz[n] - site.xyz[0]).sum(),
        )
        self._lengths = [
            {other: float(site.length[route]) for other, route in beside.items()}
            for beside in site.beside
        ]
        self._least_price, self._summed = float(site.sizes.price.min()), [0.0] * len(site.flow)
        self._prices: dict[float, float] = {}

    def improvements(self) -> Iterator[Tree]:
        try:
            if len(self.site.length) <= _MOST_ROUTES:
                yield from self._join(0, 0.0)
                self.complete = True
        except _OutOfEffort:
            return

    def _join(self, index: int, bound: float) -> Iterator[Tree]:
        if index == len(self._fixtures):
            self._spend(_EFFORT_OF_SIZING * len(self._parent))
            if (tree := Tree(self.site, np.array(self._parent))).sized.beats(self.best.sized):
                self.best = tree
                yield tree
            return
        fixture = self._fixtures[index]
        for _ in self._paths([fixture], bound):
            added = self._carry(fixture, float(self.site.flow[fixture]))
            if self._hopeful(bound + added):
                yield from self._join(index + 1, bound + added)
            self._carry(fixture, -float(self.site.flow[fixture]))

    def _paths(self, path: list[int], bound: float) -> Iterator[None]:
        """Lays each way from the end of the path to the layout in turn."""
        node = path[-1]
        self._spend(1)
        if self._parent[node] != OUTSIDE:
            for lower, upper in pairwise(path):
                self._parent[lower] = upper
            yield None
            for lower in path[:-1]:
                self._parent[lower] = OUTSIDE
            return
        for other, length in self._lengths[node].items():
            if other not in path and self._hopeful(longer := bound + length * self._least_price):
                yield from self._paths([*path, other], longer)

    def _carry(self, node: int, flow: float) -> float:
        """Gives what the flow adds to a lower bound on the layout's cost."""
        added = 0.0
        while node:
            before, self._summed[node] = self._summed[node], round(self._summed[node] + flow, 10)
            added += self._lengths[node][self._parent[node]] * (
                self._price(self._summed[node]) - self._price(before)
            )
            node = self._parent[node]
            self._effort += 1
        return added

    def _price(self, summed: float) -> float:
        """More fixtures can lower a design flow, where one curve meets the next or one fixture becomes two."""
        if summed not in self._prices:
            sizes = self.site.sizes
            flow = 0.97 * sizes.design_flow(np.full(2, summed), np.array([1, 2])).min(keepdims=True)
            self._prices[summed] = (
                float(sizes.price[sizes.cheapest(flow)][0]) if summed > 0 else 0.0
            )
        return self._prices[summed]

    def _hopeful(self, bound: float) -> bool:
        return bool(self.best.sized.shortfall) or bound < self.best.sized.cost - 1e-9

    def _spend(self, effort: int) -> None:
        self._effort += effort
        if self._effort > _MOST_EFFORT or (effort > 1 and self.clock.expired):
            raise _OutOfEffort
