"""A layout: the tree of routes that carry pipes, and its exact sizing."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.site import Site

TOLERANCE = 1e-3
OUTSIDE = -1
_FRONT = 400


class Sized(NamedTuple):
    """`items` has a catalog position for each pipe of the tree. `shortfall` is in m and m/s, and 0 if all holds."""

    shortfall: float
    cost: float
    items: Ints

    def beats(self, other: "Sized") -> bool:
        if abs(self.shortfall - other.shortfall) > 1e-9:
            return self.shortfall < other.shortfall
        return self.cost < other.cost - 1e-9


class Tree:
    """Made from each node's parent: the supply is its own, and nodes with no pipe have OUTSIDE.

    Pipe i leads to `nodes[i]` from the end of pipe `above[i]`, or from the supply if that is -1; upstream first.
    """

    def __init__(self, site: Site, parent: Ints) -> None:
        self.site, self.parent = site, parent
        inside = np.flatnonzero(parent != OUTSIDE)[1:]
        self.nodes = inside[
            np.argsort(summed_from_supply(parent, np.ones(len(parent)))[inside], kind="stable")
        ]
        position = np.full(len(parent), -1)
        position[self.nodes] = np.arange(len(self.nodes))
        self.above = position[parent[self.nodes]]
        self.routes = np.array(
            [
                site.beside[a][b]
                for a, b in zip(self.nodes.tolist(), parent[self.nodes].tolist(), strict=True)
            ],
            dtype=int,
        )
        self.length = site.length[self.routes]
        self.summed, self.fixtures = (
            self.beyond(site.flow),
            np.rint(self.beyond(site.fixtures)).astype(int),
        )
        self.flow = site.sizes.design_flow(self.summed, self.fixtures)
        self.serves = site.fixtures[self.nodes] > 0

    @classmethod
    def of_routes(cls, site: Site, routes: set[int]) -> "Tree":
        parent, waiting = np.full(len(site.flow), OUTSIDE), [0]
        parent[0] = 0
        while waiting:
            for other, route in site.beside[node := waiting.pop()].items():
                if route in routes and parent[other] == OUTSIDE:
                    parent[other] = node
                    waiting.append(other)
        return cls(site, parent)

    def beyond(self, by_node: Floats | Ints) -> Floats:
        """For each pipe, the sum over the nodes that it feeds."""
        sums, above = [*by_node[self.nodes].tolist(), 0.0], self.above.tolist()
        for pipe in range(len(above) - 1, -1, -1):
            sums[above[pipe]] += sums[pipe]
        return np.round(np.array(sums[:-1], dtype=float), 12)

    @cached_property
    def losses(self) -> Floats:
        """Of each pipe (rows) in each item (columns)."""
        return self.site.sizes.friction(self.flow) * self.length[:, None]

    def total_losses(self, items: Ints) -> Floats:
        """From the supply to the end of each pipe."""
        by_node = np.zeros(len(self.parent))
        by_node[self.nodes] = self.losses[np.arange(len(items)), items]
        return summed_from_supply(self.parent, by_node)[self.nodes]

    def cost(self, items: Ints) -> float:
        return float(self.site.sizes.price[items] @ self.length)

    @cached_property
    def smallest(self) -> Ints:
        return self.site.sizes.cheapest(self.flow)

    def needed_pressure(self, items: Ints) -> float:
        """At the supply, for every fixture to have its least."""
        spent = (self.total_losses(items) + self.site.rise[self.nodes])[self.serves]
        return (
            float(spent.max(initial=0.0 if self.site.fixtures[0] or not len(spent) else -np.inf))
            + self.site.spec.plumbing.min_pressure
        )

    @cached_property
    def sized(self) -> Sized:
        """The cheapest sizes within the velocity limit, and then the cheapest way to meet the pressure."""
        rules, items = self.site.spec.plumbing, self.smallest
        too_fast, supply = float(self.site.sizes.too_fast(self.flow).sum()), rules.supply_pressure
        if supply is None or self.needed_pressure(items) <= supply + TOLERANCE:
            return Sized(too_fast, self.cost(items), items)
        for slow_allowed in (False, True):
            front = Front(
                self, self.site.rise + rules.min_pressure, slow_allowed, supply + TOLERANCE
            )
            if front.need[0] <= supply + TOLERANCE:
                break
        items = front.items(
            max(int(np.searchsorted(front.need, supply + TOLERANCE, "right")) - 1, 0)
        )
        return Sized(
            too_fast + max(self.needed_pressure(items) - supply - TOLERANCE, 0.0),
            self.cost(items),
            items,
        )

    def offered(self, slow_allowed: bool) -> Bools:
        rules, velocity = self.site.spec.plumbing, self.site.sizes.velocity(self.flow)
        offered = (velocity <= rules.max_velocity * (1 + 1e-9)) & (
            slow_allowed | (velocity >= rules.min_velocity)
        )
        offered[np.arange(len(offered)), self.smallest] = True
        return offered


class Front:
    """Every sizing that no other beats in both cost and the head that it needs, by dynamic programming up the tree.

    `need` rises and `cost` falls along it. It is exact up to 400 points at each pipe, and thinned beyond that.
    With `at_most`, sizings that would need more at the supply are dropped early, which keeps it fine where it counts.
    """

    def __init__(
        self, tree: Tree, needed_at: Floats, slow_allowed: bool, at_most: float = np.inf
    ) -> None:
        self.tree, offered, price = tree, tree.offered(slow_allowed), tree.site.sizes.price
        least = np.where(offered, tree.losses, np.inf).argmin(axis=1)
        room = at_most - tree.total_losses(least) + tree.losses[np.arange(len(least)), least]
        fronts = [
            (np.array([needed_at[node] if serves else -np.inf]), np.zeros(1))
            for node, serves in zip(tree.nodes, tree.serves, strict=True)
        ]
        fronts.append((np.array([-np.inf]), np.zeros(1)))
        self._steps: list[tuple[Floats, Ints, Floats]] = []
        self.exact = True
        for pipe in range(len(tree.nodes) - 1, -1, -1):
            (need, cost), items = fronts[pipe], np.flatnonzero(offered[pipe])
            needs, costs = (
                (need[:, None] + tree.losses[pipe, items]).ravel(),
                (cost[:, None] + price[items] * tree.length[pipe]).ravel(),
            )
            kept = self._undominated(needs, costs, room[pipe])
            self._steps.append((needs[kept], items[kept % len(items)], need[kept // len(items)]))
            fronts[tree.above[pipe]] = self._joined(
                fronts[tree.above[pipe]], (needs[kept], costs[kept])
            )
        self.need, self.cost = fronts[-1]

    def items(self, point: int) -> Ints:
        allowed = [0.0] * len(self._steps) + [float(self.need[point])]
        items = np.zeros(len(self._steps), dtype=int)
        for pipe, (above, (need, item, beyond)) in enumerate(
            zip(self.tree.above.tolist(), reversed(self._steps), strict=True)
        ):
            at = max(int(need.searchsorted(allowed[above], "right")) - 1, 0)
            items[pipe], allowed[pipe] = item[at], beyond[at]
        return items

    def _joined(self, a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        if len(a[0]) == 1 and a[0][0] == -np.inf:
            return b[0], b[1] + a[1][0]
        need = np.union1d(a[0], b[0])
        need = need[need >= max(a[0][0], b[0][0])]
        cost = (
            a[1][a[0].searchsorted(need, "right") - 1] + b[1][b[0].searchsorted(need, "right") - 1]
        )
        kept = self._undominated(need, cost, np.inf)
        return need[kept], cost[kept]

    def _undominated(self, need: Floats, cost: Floats, room: float) -> Ints:
        order = np.lexsort((cost, need))
        cheaper = np.concatenate(
            [[True], cost[order][1:] < np.minimum.accumulate(cost[order])[:-1] - 1e-12]
        )
        kept = order[cheaper]
        kept = kept[: max(int(need[kept].searchsorted(room, "right")), 1)]
        if len(kept) > _FRONT:
            self.exact = False
            by_need = (
                need[kept].searchsorted(
                    np.linspace(need[kept[0]], need[kept[-1]], _FRONT // 2), "right"
                )
                - 1
            )
            kept = kept[np.union1d(by_need, np.linspace(0, len(kept) - 1, _FRONT // 2).astype(int))]
        return kept


def summed_from_supply(parent: Ints, by_node: Floats) -> Floats:
    """For each node, the sum over itself and all above it, the supply aside; by pointer doubling."""
    total, up = np.where(parent == OUTSIDE, 0.0, by_node), np.maximum(parent, 0)
    total[0] = 0.0
    while up.any():
        total, up = total + total[up], up[up]
    return total
