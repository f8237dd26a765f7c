"""Growing and re-routing a layout, each connection found by one shortest-path search.

A load is what a pipe carries, as a column of three numbers: the summed flow of its fixtures in L/s,
how many they are, and their summed urgency. A fixture's urgency is what a metre of head lost on the
way to it is worth, in money. With urgency, pressure is inside the choice of route.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.site import SUPPLY, Site
from pipeledger.building.tree import OUTSIDE, Tree, empty_layout, summed_from_supply

# The rows of a load.
_FLOW = 0
_FIXTURES = 1
_URGENCY = 2
# Counts of fixtures are floats in a load, so this is what tells none from some.
_HALF_A_FIXTURE = 0.5

# Connecting one fixture takes a search of the whole site for each class of flow. With more
# different flows than this, like ones share a search.
_MOST_FLOW_CLASSES = 8
# Per metre and per m/s by which the largest pipe is too fast: enough to outweigh any real price.
_EXCESS_VELOCITY_PRICE = 1e6
# Per metre. Keeps the search's weights above zero, even if the catalog has a pipe that is free.
_LEAST_PRICE = 1e-9
# A branch moves only if that saves more than this, so that rounding cannot keep it moving.
_LEAST_SAVING = 1e-7


class _Paths(NamedTuple):
    """For each node, the cost of bringing a load to it, and the node before it on the way."""

    cost: Floats
    previous: Ints


class _Connection(NamedTuple):
    cost: float
    node: int
    paths: _Paths


class _PathFinder:
    """Cheapest paths from anywhere on a layout.

    Its graph has both directions of every route, and one more node, the origin. From there a
    search sets out to every node of the layout, each at its own price.
    """

    def __init__(self, site: Site) -> None:
        node_count = site.node_count
        self._origin = node_count
        tails = np.concatenate([site.start, site.end, np.full(node_count, self._origin)])
        heads = np.concatenate([site.end, site.start, np.arange(node_count)])
        weights = np.concatenate([site.length, site.length, np.ones(node_count)])
        self._graph = csr_array((weights, (tails, heads)), shape=(node_count + 1, node_count + 1))

        # Each search overwrites the weights in place. The origin's arcs are stored last.
        self._route_arcs = len(self._graph.data) - node_count
        self._lengths = self._graph.data[: self._route_arcs].copy()
        self._heads = self._graph.indices[: self._route_arcs]
        self._tails = np.repeat(np.arange(node_count), np.diff(self._graph.indptr)[:-1])

    def search(self, layout: Bools, tapping_cost: Floats, price: float, branch: Bools) -> _Paths:
        """Leave the layout at a node's `tapping_cost`, and go on at `price` for each metre.

        A path never returns to the layout, and ends where it enters the branch.
        """
        # A tapping can cost less than nothing, and Dijkstra's method needs positive weights.
        offset = 1.0 - tapping_cost[layout].min()
        barred = layout[self._heads] | branch[self._tails]
        self._graph.data[: self._route_arcs] = np.where(barred, np.inf, price * self._lengths)
        self._graph.data[self._route_arcs :] = np.where(layout, tapping_cost + offset, np.inf)
        cost, previous = dijkstra(self._graph, indices=self._origin, return_predecessors=True)
        return _Paths(cost[:-1] - offset, previous)


class Router:
    """Holds a layout while it changes, as each node's `parent`. By default it starts empty."""

    def __init__(
        self, site: Site, parent: Ints | None = None, urgency: Floats | None = None
    ) -> None:
        self.site = site
        self.parent = empty_layout(site) if parent is None else parent.copy()
        if urgency is None:
            urgency = np.zeros(site.node_count)
        self._prices_head_loss = bool(urgency.any())
        self._path_finder = _PathFinder(site)

        # By node: what its own fixtures draw, and the load and length of the pipe that leads to it.
        self._own_load = np.array([site.flow, site.fixtures, urgency])
        self._load = np.zeros(self._own_load.shape)
        self._length = np.zeros(site.node_count)
        tree = Tree(site, self.parent)
        self._load[:, tree.nodes] = [tree.summed_downstream(row) for row in self._own_load]
        self._length[tree.nodes] = tree.length

    def tree(self) -> Tree:
        """The layout as it stands, which later changes leave alone."""
        return Tree(self.site, self.parent.copy())

    def grow(self) -> Iterator[int]:
        """Connect the fixture that is cheapest to connect, again and again, and yield its node.

        This is the published method, which never reconsiders.
        """
        waiting = self.site.fixture_nodes
        classes = self._flow_classes(waiting)
        while len(waiting):
            connections = [
                self._cheapest_connection(waiting[classes == flow_class])
                for flow_class in np.unique(classes).tolist()
            ]
            best = min(connections, key=lambda connection: (connection.cost, connection.node))
            # The path may pass other fixtures, which are then connected too.
            for node in self._lay_path(best.node, best.paths):
                if self.site.fixtures[node]:
                    self._add_load(node, self._own_load[:, node])
            still_waiting = self.parent[waiting] == OUTSIDE
            classes = classes[still_waiting]
            waiting = waiting[still_waiting]
            yield best.node

    def reroute(self, rng: np.random.Generator) -> Iterator[int | None]:
        """Cut off each branch in turn and join it again where that is cheapest, until none moves.

        Yields the top node of each branch that moved, and None after each that did not.
        """
        any_moved = True
        while any_moved:
            any_moved = False
            for top in rng.permutation(self._fixtures_and_forks()).tolist():
                if top == SUPPLY or self.parent[top] == OUTSIDE:
                    continue
                moved = self._move_branch(top)
                any_moved |= moved
                yield top if moved else None

    # Growing

    def _flow_classes(self, nodes: Ints) -> Ints:
        """Number the nodes by rising flow, with one number for those that share a search."""
        flows_and_counts = self._own_load[[_FLOW, _FIXTURES]][:, nodes]
        _, rank = np.unique(flows_and_counts, axis=1, return_inverse=True)
        rank = rank.ravel()
        distinct = rank.max(initial=0) + 1
        return rank * min(_MOST_FLOW_CLASSES, distinct) // distinct

    def _cheapest_connection(self, nodes: Ints) -> _Connection:
        """The cheapest of some like nodes to connect, if each had the largest of their loads."""
        largest = nodes[self._own_load[_FLOW, nodes].argmax()]
        no_branch = np.zeros(self.site.node_count, dtype=bool)
        paths = self._paths_for(self._own_load[:, largest], no_branch)
        node = int(nodes[paths.cost[nodes].argmin()])
        return _Connection(paths.cost[node], node, paths)

    # Re-routing

    def _fixtures_and_forks(self) -> Ints:
        parents = self.parent[1:]
        children = np.bincount(parents[parents != OUTSIDE], minlength=self.site.node_count)
        return np.flatnonzero((self.site.fixtures > 0) | (children > 1))

    def _move_branch(self, top: int) -> bool:
        """Join all from `top` down to the rest in a cheaper way, if there is one."""
        saved = (self.parent.copy(), self._load.copy(), self._length.copy())
        cost_before = self._cost()
        load = self._load[:, top].copy()
        branch = self._cut_off(top, load)

        nodes = np.flatnonzero(branch)
        paths = self._paths_for(load, branch)
        joining_cost = (paths.cost + self._reversal_costs(nodes, load))[nodes]
        if self._cost() + joining_cost.min() >= cost_before - _LEAST_SAVING:
            self.parent, self._load, self._length = saved
            return False

        entry = int(nodes[joining_cost.argmin()])
        self._reverse_pipes(entry, top, load)
        self.parent[entry] = OUTSIDE
        self._lay_path(entry, paths)
        self._add_load(entry, load)
        self._remove_idle_pipes()
        return True

    def _cut_off(self, top: int, load: Floats) -> Bools:
        """Take a branch's load off the pipes above it, and give the branch's nodes."""
        is_top = np.zeros(self.site.node_count)
        is_top[top] = 1.0
        branch = summed_from_supply(self.parent, is_top) > 0
        self._add_load(int(self.parent[top]), -load)
        self._remove_idle_pipes()
        # Meanwhile it hangs from the supply by a pipe of no length, so that it still has a cost.
        self.parent[top] = SUPPLY
        self._length[top] = 0.0
        return branch

    def _reversal_costs(self, branch_nodes: Ints, load: Floats) -> Floats:
        """By node, what it adds to a branch's cost to enter it there.

        That turns round the pipes between there and its old top. Each then carries the rest of the
        branch's load in place of its own.
        """
        carried = self._load[:, branch_nodes]
        added_price = self._price(load[:, None] - carried) - self._price(carried)
        by_pipe = np.zeros(self.site.node_count)
        by_pipe[branch_nodes] = self._length[branch_nodes] * added_price
        return summed_from_supply(self.parent, by_pipe)

    def _reverse_pipes(self, entry: int, top: int, load: Floats) -> None:
        path = [entry]
        while path[-1] != top:
            path.append(int(self.parent[path[-1]]))
        lower = path[:-1]
        upper = path[1:]
        self._load[:, upper] = load[:, None] - self._load[:, lower]
        self._length[upper] = self._length[lower]
        self.parent[upper] = lower

    def _remove_idle_pipes(self) -> None:
        idle = self._load[_FIXTURES] < _HALF_A_FIXTURE
        idle[SUPPLY] = False
        self.parent[idle] = OUTSIDE

    # Paths and prices

    def _paths_for(self, load: Floats, branch: Bools) -> _Paths:
        """Bring a load to each node: by larger pipes as far as the layout goes, then a new one."""
        layout = (self.parent != OUTSIDE) & ~branch
        nodes = np.flatnonzero(layout)
        carried = self._load[:, nodes]
        added_price = self._price(carried + load[:, None]) - self._price(carried)
        upsizing_cost = np.zeros(self.site.node_count)
        upsizing_cost[nodes] = self._length[nodes] * added_price
        tapping_cost = summed_from_supply(self.parent, upsizing_cost)
        new_pipe_price = max(float(self._price(load[:, None])[0]), _LEAST_PRICE)
        return self._path_finder.search(layout, tapping_cost, new_pipe_price, branch)

    def _lay_path(self, node: int, paths: _Paths) -> list[int]:
        """Lay empty pipes from the layout to a node, and give the nodes that this adds to it."""
        added = []
        while self.parent[node] == OUTSIDE:
            previous = int(paths.previous[node])
            route = self.site.neighbours[node][previous]
            self.parent[node] = previous
            self._load[:, node] = 0.0
            self._length[node] = self.site.length[route]
            added.append(node)
            node = previous
        return added

    def _add_load(self, node: int, load: Floats) -> None:
        """Add a load to every pipe between the supply and a node."""
        path = []
        while node != SUPPLY:
            path.append(node)
            node = int(self.parent[node])
        self._load[:, path] += load[:, None]

    def _cost(self) -> float:
        nodes = np.flatnonzero(self.parent != OUTSIDE)
        return float(self._length[nodes] @ self._price(self._load[:, nodes]))

    def _price(self, loads: Floats) -> Floats:
        """For each load (columns), a metre of the best pipe, plus the worth of the head lost."""
        sizes = self.site.sizes
        flow = sizes.design_flow(loads[_FLOW], np.rint(loads[_FIXTURES]).astype(int))
        cheapest = sizes.cheapest(flow)
        if self._prices_head_loss:
            urgency = np.maximum(loads[_URGENCY], 0.0)
            # Swamee-Jain alone is close enough for choosing a route.
            with_loss = sizes.price + urgency[:, None] * sizes.friction(flow, rounds=0)
            large_enough = np.arange(len(sizes.price)) >= cheapest[:, None]
            price = np.where(large_enough, with_loss, np.inf).min(axis=1)
        else:
            price = sizes.price[cheapest]
        penalty = _EXCESS_VELOCITY_PRICE * sizes.excess_velocity(flow)
        return np.where(loads[_FIXTURES] > _HALF_A_FIXTURE, price + penalty, 0.0)


def shortest_paths(site: Site) -> Ints:
    """The layout in which every fixture takes its shortest way from the supply, as parents."""
    shape = (site.node_count, site.node_count)
    graph = csr_array((site.length, (site.start, site.end)), shape=shape)
    _, previous = dijkstra(graph, directed=False, indices=SUPPLY, return_predecessors=True)
    previous = previous.astype(int)
    previous[SUPPLY] = SUPPLY
    to_every_node = Tree(site, previous)
    used = to_every_node.nodes[to_every_node.fixtures > 0]
    parent = empty_layout(site)
    parent[used] = previous[used]
    return parent
