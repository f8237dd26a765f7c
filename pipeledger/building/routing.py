"""Growing and re-routing a layout, each connection found by one shortest-path search."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.site import Site
from pipeledger.building.tree import OUTSIDE, Tree, summed_from_supply

_FLOW_CLASSES = 8
_TOO_FAST_PRICE = 1e6


class Router:
    """Holds a layout while it changes.

    `load` has three rows for the pipe into each node: its summed flow, its fixtures, and their summed `urgency`,
    which is what a metre of head lost on the way to each is worth. With urgency, pressure is inside the choice.
    """

    def __init__(
        self, site: Site, parent: Ints | None = None, urgency: Floats | None = None
    ) -> None:
        self.site, nodes = site, len(site.flow)
        self.own = np.array(
            [site.flow, site.fixtures, np.zeros(nodes) if urgency is None else urgency]
        )
        self.parent = np.append(0, np.full(nodes - 1, OUTSIDE)) if parent is None else parent.copy()
        tree = Tree(site, self.parent)
        self.load, self.length = np.zeros((3, nodes)), np.zeros(nodes)
        self.load[:, tree.nodes], self.length[tree.nodes] = (
            [tree.beyond(row) for row in self.own],
            tree.length,
        )
        # One more node, from which a search sets out to every node of the layout at its own price.
        tails, heads = (
            np.concatenate([site.start, site.end, np.full(nodes, nodes)]),
            np.concatenate([site.end, site.start, np.arange(nodes)]),
        )
        self._graph = csr_array(
            (np.concatenate([site.length, site.length, np.ones(nodes)]), (tails, heads)),
            shape=(nodes + 1, nodes + 1),
        )
        self._lengths, self._heads = self._graph.data[:-nodes].copy(), self._graph.indices[:-nodes]
        self._tails = np.repeat(np.arange(nodes), np.diff(self._graph.indptr)[:-1])

    def per_metre(self, load: Floats) -> Floats:
        sizes = self.site.sizes
        flow = sizes.design_flow(load[0], np.rint(load[1]).astype(int))
        smallest = sizes.cheapest(flow)
        price = sizes.price[smallest]
        if self.own[2].any():
            weighed = sizes.price + np.maximum(load[2], 0.0)[:, None] * sizes.friction(
                flow, rounds=0
            )
            price = np.where(np.arange(len(sizes.price)) >= smallest[:, None], weighed, np.inf).min(
                axis=1
            )
        return np.where(load[1] > 0.5, price + _TOO_FAST_PRICE * sizes.too_fast(flow), 0.0)

    def grow(self) -> Iterator[int]:
        """The published method: connect the fixture that is cheapest to connect, and never reconsider."""
        own, waiting = self.own, np.flatnonzero(self.site.fixtures[1:]) + 1
        kinds = np.unique(own[:2, waiting], axis=1, return_inverse=True)[1].ravel()
        # With very many different flows, like ones share a search.
        kinds = kinds * min(_FLOW_CLASSES, kinds.max(initial=0) + 1) // (kinds.max(initial=0) + 1)
        while len(waiting):
            offers = []
            for kind in np.unique(kinds).tolist():
                alike = waiting[kinds == kind]
                cost, before = self._reach(
                    own[:, alike[own[0, alike].argmax()]], np.zeros(len(self.parent), dtype=bool)
                )
                offers.append((cost[alike].min(), int(alike[cost[alike].argmin()]), before))
            _, node, before = min(offers, key=lambda offer: offer[:2])
            for passed in self._lay(node, before):
                self._carry(passed, own[:, passed])
            kinds, waiting = (
                kinds[self.parent[waiting] == OUTSIDE],
                waiting[self.parent[waiting] == OUTSIDE],
            )
            yield node

    def reroute(self, rng: np.random.Generator) -> Iterator[int | None]:
        """Cut off each branch in turn, and join it again wherever that is cheapest, until nothing improves.

        Yields the node of each branch that moved, and None after each that did not.
        """
        moved = True
        while moved:
            moved = False
            children = np.bincount(
                self.parent[1:][self.parent[1:] != OUTSIDE], minlength=len(self.parent)
            )
            for node in rng.permutation(
                np.flatnonzero((self.site.fixtures > 0) | (children > 1))
            ).tolist():
                if node and self.parent[node] != OUTSIDE:
                    moved |= (better := self._rejoin(node))
                    yield node if better else None

    def _rejoin(self, top: int) -> bool:
        kept, before_cut = (self.parent.copy(), self.load.copy(), self.length.copy()), self._cost()
        load, mark = self.load[:, top].copy(), np.zeros(len(self.parent))
        mark[top] = 1.0
        branch = summed_from_supply(self.parent, mark) > 0
        self._carry(int(self.parent[top]), -load)
        self.parent[(self.load[1] < 0.5) & (np.arange(len(mark)) > 0)] = OUTSIDE
        self.parent[top], self.length[top] = 0, 0.0
        # Entering the branch at another node turns round the pipes between there and its old top.
        nodes, turned = np.flatnonzero(branch), np.zeros(len(mark))
        turned[nodes] = self.length[nodes] * (
            self.per_metre(load[:, None] - self.load[:, nodes])
            - self.per_metre(self.load[:, nodes])
        )
        cost, before = self._reach(load, branch)
        totals = (cost + summed_from_supply(self.parent, turned))[nodes]
        if self._cost() + totals.min() >= before_cut - 1e-7:
            self.parent, self.load, self.length = kept
            return False
        entry = int(nodes[totals.argmin()])
        self._turn(entry, top, load)
        self.parent[entry], self.load[:, entry] = OUTSIDE, 0.0
        self._lay(entry, before)
        self._carry(entry, load)
        self.parent[(self.load[1] < 0.5) & (np.arange(len(mark)) > 0)] = OUTSIDE
        return True

    def _turn(self, entry: int, top: int, load: Floats) -> None:
        path = [entry]
        while path[-1] != top:
            path.append(int(self.parent[path[-1]]))
        self.load[:, path[1:]], self.length[path[1:]] = (
            load[:, None] - self.load[:, path[:-1]],
            self.length[path[:-1]],
        )
        self.parent[path[1:]] = path[:-1]

    def _reach(self, load: Floats, branch: Bools) -> tuple[Floats, Ints]:
        """What it costs to bring a load to each node: larger pipes as far as the layout goes, then a new one."""
        inside = (self.parent != OUTSIDE) & ~branch
        nodes, larger = np.flatnonzero(inside), np.zeros(len(inside))
        larger[nodes] = self.length[nodes] * (
            self.per_metre(self.load[:, nodes] + load[:, None])
            - self.per_metre(self.load[:, nodes])
        )
        tapping = summed_from_supply(self.parent, larger)
        offset = 1.0 - tapping[nodes].min()
        price = max(float(self.per_metre(load[:, None])[0]), 1e-9)
        self._graph.data[: len(self._lengths)] = np.where(
            inside[self._heads] | branch[self._tails], np.inf, price * self._lengths
        )
        self._graph.data[len(self._lengths) :] = np.where(inside, tapping + offset, np.inf)
        cost, before = dijkstra(self._graph, indices=len(inside), return_predecessors=True)
        return cost[:-1] - offset, before

    def _lay(self, node: int, before: Ints) -> list[int]:
        """Lay the path that a search found to a node, and give the nodes on it that have fixtures."""
        path = []
        while self.parent[node] == OUTSIDE:
            self.parent[node], self.load[:, node] = before[node], 0.0
            self.length[node] = self.site.length[self.site.beside[node][int(before[node])]]
            path.append(node)
            node = int(before[node])
        return [node for node in path if self.site.fixtures[node]]

    def _carry(self, node: int, load: Floats) -> None:
        path = []
        while node:
            path.append(node)
            node = int(self.parent[node])
        self.load[:, path] += load[:, None]

    def _cost(self) -> float:
        nodes = np.flatnonzero(self.parent != OUTSIDE)
        return float(self.length[nodes] @ self.per_metre(self.load[:, nodes]))


def shortest_paths(site: Site) -> Ints:
    """The layout in which every fixture takes its shortest way from the supply."""
    graph = csr_array((site.length, (site.start, site.end)), shape=(len(site.flow),) * 2)
    before = dijkstra(graph, directed=False, indices=0, return_predecessors=True)[1].astype(int)
    before[0] = 0
    whole, parent = Tree(site, before), np.append(0, np.full(len(before) - 1, OUTSIDE))
    used = whole.nodes[whole.fixtures > 0]
    parent[used] = before[used]
    return parent
