"""Trying every layout of a small mesh, by branch and bound."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pipeledger.building.regulation import ROUNDING
from pipeledger.building.site import SUPPLY, Site
from pipeledger.building.tree import OUTSIDE, Tree, empty_layout
from pipeledger.engine.runtime.clock import Clock

# Effort is counted in visits to a node, and not in seconds, so that the result is the same on any
# machine. The search gives up after this many.
_MOST_VISITS = 3_000_000
# Sizing a whole layout is charged as this many visits for each node of the site.
_VISITS_TO_SIZE_A_NODE = 12
# The number of layouts grows exponentially with the routes. Beyond this many, the search would
# most likely spend all its visits and prove nothing, so it is not begun.
_MOST_ROUTES = 120
# More fixtures can lower a design flow, where one curve meets the next. The bound prices this
# share of the flow, so as to stay below the true cost.
_BOUND_FLOW_SHARE = 0.97


class _OutOfEffort(Exception):
    """Unwinds the search when its visits or its time run out."""


class ExhaustiveSearch:
    """Looks for a layout that beats `best`. If it ends `complete`, there is none better.

    It joins the fixtures in a fixed order, each by every path to the layout so far, which meets
    each layout once. A partial layout is given up when a lower bound on its cost reaches the best.
    """

    def __init__(self, site: Site, best: Tree, clock: Clock) -> None:
        self.site = site
        self.best = best
        self.clock = clock
        self.complete = False
        self._visits = 0

        # Farthest first: long paths raise the bound soonest.
        distance = np.abs(site.xyz - site.xyz[SUPPLY]).sum(axis=1)
        self._fixtures = sorted(site.fixture_nodes.tolist(), key=lambda node: -distance[node])
        # The search reads these one value at a time, which is faster from lists than from arrays.
        self._parent: list[int] = empty_layout(site).tolist()
        self._summed_flow = [0.0] * site.node_count
        self._length_to = [
            {neighbour: float(site.length[route]) for neighbour, route in neighbours.items()}
            for neighbours in site.neighbours
        ]
        self._least_price = float(site.sizes.price.min())
        self._price_by_flow: dict[float, float] = {}

    def improvements(self) -> Iterator[Tree]:
        """Yield each layout that beats all before it."""
        if self.site.route_count > _MOST_ROUTES:
            return
        try:
            yield from self._join_fixtures(0, bound=0.0)
        except _OutOfEffort:
            return
        self.complete = True

    def _join_fixtures(self, first: int, bound: float) -> Iterator[Tree]:
        """Try every way to join the fixtures from `first` on, to a layout with this bound."""
        if first == len(self._fixtures):
            yield from self._size_layout()
            return
        fixture = self._fixtures[first]
        flow = float(self.site.flow[fixture])
        for _ in self._lay_each_path([fixture], bound):
            new_bound = bound + self._add_flow(fixture, flow)
            if self._could_win(new_bound):
                yield from self._join_fixtures(first + 1, new_bound)
            self._add_flow(fixture, -flow)

    def _size_layout(self) -> Iterator[Tree]:
        self._spend(_VISITS_TO_SIZE_A_NODE * self.site.node_count)
        if self.clock.expired:
            raise _OutOfEffort
        tree = Tree(self.site, np.array(self._parent))
        if tree.sizing.beats(self.best.sizing):
            self.best = tree
            yield tree

    def _lay_each_path(self, path: list[int], bound: float) -> Iterator[None]:
        """Lay each way from the end of the path to the layout in turn; yield while it is laid."""
        node = path[-1]
        self._spend(1)
        if self._parent[node] != OUTSIDE:
            for lower, upper in pairwise(path):
                self._parent[lower] = upper
            yield None
            for lower in path[:-1]:
                self._parent[lower] = OUTSIDE
            return
        for neighbour, length in self._length_to[node].items():
            if neighbour in path:
                continue
            longer_bound = bound + length * self._least_price
            if self._could_win(longer_bound):
                yield from self._lay_each_path([*path, neighbour], longer_bound)

    def _add_flow(self, node: int, flow: float) -> float:
        """Carry a flow from the supply to a node, and give what that adds to the bound."""
        added_cost = 0.0
        while node != SUPPLY:
            parent = self._parent[node]
            old_flow = self._summed_flow[node]
            # Rounded, so that taking the flow away again restores the sum exactly.
            new_flow = round(old_flow + flow, 10)
            self._summed_flow[node] = new_flow
            added_price = self._price_bound(new_flow) - self._price_bound(old_flow)
            added_cost += self._length_to[node][parent] * added_price
            self._visits += 1
            node = parent
        return added_cost

    def _price_bound(self, summed_flow: float) -> float:
        """The least that a metre of pipe can cost once it carries this summed flow or more."""
        if summed_flow not in self._price_by_flow:
            sizes = self.site.sizes
            # The design flow can also fall where one fixture becomes two, so both are tried.
            design_flows = sizes.design_flow(np.full(2, summed_flow), fixtures=np.array([1, 2]))
            (item,) = sizes.cheapest(_BOUND_FLOW_SHARE * design_flows.min(keepdims=True))
            self._price_by_flow[summed_flow] = float(sizes.price[item]) if summed_flow > 0 else 0.0
        return self._price_by_flow[summed_flow]

    def _could_win(self, bound: float) -> bool:
        """While the best layout misses a limit, even a dearer one may beat it."""
        best = self.best.sizing
        return bool(best.shortfall) or bound < best.cost - ROUNDING

    def _spend(self, visits: int) -> None:
        self._visits += visits
        if self._visits > _MOST_VISITS:
            raise _OutOfEffort
