"""A layout: the tree of routes that carry pipes, with its flows, losses and cheapest sizes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.front import Front, SizeChoices, cheapest_within
from pipeledger.building.regulation import ROUNDING
from pipeledger.building.site import SUPPLY, Site

# A limit counts as met when it is missed by no more than this, in m or m/s.
TOLERANCE = 1e-3
# The parent of a node that no pipe leads to.
OUTSIDE = -1
# What is upstream of a pipe that leaves the supply. Lists by pipe keep a last entry for it.
FROM_SUPPLY = -1


class Sizing(NamedTuple):
    """A catalog item for each pipe of a tree. `shortfall` adds m and m/s, and is 0 if all holds."""

    shortfall: float
    cost: float
    items: Ints

    def beats(self, other: "Sizing") -> bool:
        """Whether this comes nearer to meeting the limits, or as near for less."""
        if abs(self.shortfall - other.shortfall) > ROUNDING:
            return self.shortfall < other.shortfall
        return self.cost < other.cost - ROUNDING


class Tree:
    """A layout made from each node's parent. The supply is its own parent.

    Its arrays are by pipe, upstream first. Pipe i follows `routes[i]` to `nodes[i]`, from the end
    of pipe `upstream[i]`. It feeds `fixtures[i]` fixtures, which draw `summed_flow[i]` L/s in all,
    and is designed for `flow[i]`.
    """

    def __init__(self, site: Site, parent: Ints) -> None:
        self.site = site
        self.parent = parent

        fed = np.flatnonzero(parent != OUTSIDE)[1:]
        depth = summed_from_supply(parent, np.ones(len(parent)))
        self.nodes = fed[np.argsort(depth[fed], kind="stable")]
        pipe_into = np.full(len(parent), FROM_SUPPLY)
        pipe_into[self.nodes] = np.arange(len(self.nodes))
        self.upstream = pipe_into[parent[self.nodes]]

        ends = zip(self.nodes.tolist(), parent[self.nodes].tolist(), strict=True)
        self.routes = np.array([site.neighbours[node][above] for node, above in ends], dtype=int)
        self.length = site.length[self.routes]

        self.summed_flow = self.summed_downstream(site.flow)
        self.fixtures = np.rint(self.summed_downstream(site.fixtures)).astype(int)
        self.flow = site.sizes.design_flow(self.summed_flow, self.fixtures)
        self.ends_at_fixture = site.fixtures[self.nodes] > 0

    @classmethod
    def of_routes(cls, site: Site, routes: set[int]) -> "Tree":
        """The layout that these routes make, without any that are cut off or close a loop."""
        parent = empty_layout(site)
        to_visit = [SUPPLY]
        while to_visit:
            node = to_visit.pop()
            for neighbour, route in site.neighbours[node].items():
                if route in routes and parent[neighbour] == OUTSIDE:
                    parent[neighbour] = node
                    to_visit.append(neighbour)
        return cls(site, parent)

    def summed_downstream(self, by_node: Floats | Ints) -> Floats:
        """For each pipe, the sum over the nodes that it feeds."""
        sums = [*by_node[self.nodes].tolist(), 0.0]
        upstream = self.upstream.tolist()
        for pipe in reversed(range(len(upstream))):
            sums[upstream[pipe]] += sums[pipe]
        # Rounded, so that the order of adding makes no difference.
        return np.round(np.array(sums[:-1], dtype=float), 12)

    @cached_property
    def loss_table(self) -> Floats:
        """The metres of head that each pipe (rows) would lose in each item (columns)."""
        return self.site.sizes.friction(self.flow) * self.length[:, None]

    def losses(self, items: Ints) -> Floats:
        """The metres of head that each pipe loses in its item."""
        return self.loss_table[np.arange(len(items)), items]

    def total_losses(self, items: Ints) -> Floats:
        """The metres of head that are lost from the supply to the end of each pipe."""
        by_node = np.zeros(len(self.parent))
        by_node[self.nodes] = self.losses(items)
        return summed_from_supply(self.parent, by_node)[self.nodes]

    def cost(self, items: Ints) -> float:
        """The price of the whole layout in these items."""
        return float(self.site.sizes.price[items] @ self.length)

    @cached_property
    def cheapest_items(self) -> Ints:
        """Each pipe's cheapest item within the velocity limit, with no regard to pressure."""
        return self.site.sizes.cheapest(self.flow)

    def needed_pressure(self, items: Ints) -> float:
        """The pressure at the supply, in m, that leaves every fixture its minimum."""
        drops = (self.total_losses(items) + self.site.rise[self.nodes])[self.ends_at_fixture]
        # A fixture at the supply itself has a drop of 0, while those below it may have less.
        counts_supply = self.site.fixtures[SUPPLY] or not len(drops)
        worst_drop = float(drops.max(initial=0.0 if counts_supply else -np.inf))
        return worst_drop + self.site.spec.plumbing.min_pressure

    @cached_property
    def sizing(self) -> Sizing:
        """The cheapest sizes that meet the velocity limit and the pressure, or come nearest.

        Water is let run slower than the least velocity only if the pressure cannot be met without.
        """
        supply = self.site.spec.plumbing.supply_pressure
        items = self.cheapest_items
        excess_velocity = float(self.site.sizes.excess_velocity(self.flow).sum())
        if supply is None or self.needed_pressure(items) <= supply + TOLERANCE:
            return Sizing(excess_velocity, self.cost(items), items)

        front = self.pressure_front(supply, slow_allowed=False)
        if front.need[0] > supply + TOLERANCE:
            front = self.pressure_front(supply, slow_allowed=True)
        items = front.items(cheapest_within(front.need, supply + TOLERANCE))
        missing_pressure = max(self.needed_pressure(items) - supply - TOLERANCE, 0.0)
        return Sizing(excess_velocity + missing_pressure, self.cost(items), items)

    @property
    def is_upsized(self) -> bool:
        """Whether the pressure calls for any other size than the velocity limit does."""
        return bool((self.sizing.items != self.cheapest_items).any())

    def offered(self, slow_allowed: bool) -> Bools:
        """The items (columns) that each pipe (rows) may have. Its cheapest is always one."""
        rules = self.site.spec.plumbing
        velocity = self.site.sizes.velocity(self.flow)
        offered = velocity <= rules.max_velocity * (1 + ROUNDING)
        if not slow_allowed:
            offered &= velocity >= rules.min_velocity
        offered[np.arange(len(offered)), self.cheapest_items] = True
        return offered

    def pressure_front(self, supply_pressure: float, slow_allowed: bool) -> Front:
        """Cost against the pressure needed at the supply, as far as the pressure that there is."""
        need_by_node = self.site.rise + self.site.spec.plumbing.min_pressure
        return self._front(need_by_node, supply_pressure + TOLERANCE, slow_allowed)

    def loss_front(self) -> Front:
        """Cost against the worst loss on the way to a fixture, within both velocity limits."""
        return self._front(np.zeros(self.site.node_count), np.inf, slow_allowed=False)

    def _front(self, need_by_node: Floats, supply_head: float, slow_allowed: bool) -> Front:
        choices = SizeChoices(
            upstream=self.upstream,
            offered=self.offered(slow_allowed),
            loss=self.loss_table,
            cost=self.site.sizes.price * self.length[:, None],
            need_at_end=np.where(self.ends_at_fixture, need_by_node[self.nodes], -np.inf),
        )
        # The start of a pipe has most head when all the pipes before it lose least.
        least_loss = np.where(choices.offered, choices.loss, np.inf).argmin(axis=1)
        head_available = supply_head - self.total_losses(least_loss) + self.losses(least_loss)
        return Front(choices, head_available)


def empty_layout(site: Site) -> Ints:
    """Each node's parent before any pipe is laid."""
    parent = np.full(site.node_count, OUTSIDE)
    parent[SUPPLY] = SUPPLY
    return parent


def summed_from_supply(parent: Ints, by_node: Floats) -> Floats:
    """For each node, the sum over itself and all above it, the supply aside.

    By pointer doubling: each round, a node adds the sum that its ancestor holds, and then takes
    that one's ancestor for its own. The rounds grow only with the logarithm of the tree's depth.
    """
    total = np.where(parent == OUTSIDE, 0.0, by_node)
    total[SUPPLY] = 0.0
    ancestor = np.maximum(parent, SUPPLY)
    while ancestor.any():
        total = total + total[ancestor]
        ancestor = ancestor[ancestor]
    return total
