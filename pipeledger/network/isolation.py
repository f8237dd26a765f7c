"""What must be shut to repair each pipe, and the demand that then gets no water.

A segment is all that lies between isolation valves. A node loses its water if it is in the segment,
or if every way to it from a source leads through the segment, which then dominates it.
"""

from collections.abc import Set

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.model import Network
from pipeledger.network.operation import ways_of_flow


class Isolation:
    """`valves` are pairs of a link and the end at which it has one. With None, each has two.

    `segment` numbers each link's.
    """

    def __init__(self, network: Network, valves: Set[tuple[int, int]] | None) -> None:
        node_count = len(network.node_ids)
        forwards, backwards = ways_of_flow(network)
        of_element = _segments(network, valves, is_open=forwards)
        self._of_node = of_element[:node_count]
        self.segment = of_element[node_count:]

        self._root = root = int(of_element.max()) + 1
        inflows = network.demands.node[network.demands.is_inflow]
        graph = nx.DiGraph()
        graph.add_node(root)
        supplies = self._of_node[np.union1d(network.sources, inflows)]
        graph.add_edges_from((root, segment) for segment in supplies.tolist())
        start = self._of_node[network.start]
        end = self._of_node[network.end]
        for inlet, outlet, flows in ((start, end, forwards), (end, start, backwards)):
            for tails, heads in ((inlet, self.segment), (self.segment, outlet)):
                graph.add_edges_from(zip(tails[flows].tolist(), heads[flows].tolist(), strict=True))
        dominators = nx.immediate_dominators(graph, root)
        tree = nx.DiGraph((above, below) for below, above in dominators.items() if below != root)
        self._from_leaves = list(nx.bfs_edges(tree, root))[::-1] if tree else []

    def cut_off(self, demand: Floats) -> Floats:
        """By link, the sum of some demands by node that a repair there leaves with no water."""
        own = np.bincount(self._of_node, np.maximum(demand, 0.0), self._root + 1).tolist()
        lost = [0.0] * len(own)
        for above, below in self._from_leaves:
            lost[below] += own[below]
            lost[above] += lost[below]
        return np.array(lost)[self.segment]


def _segments(network: Network, valves: Set[tuple[int, int]] | None, is_open: Bools) -> Ints:
    """That of each node, and then of each link. A closed link is shut at both ends."""
    node_count = len(network.node_ids)
    size = node_count + len(network.link_ids)
    if valves is None:
        return np.arange(size)
    joints = [
        (node_count + link, int(node))
        for link in np.flatnonzero(is_open).tolist()
        for node in (network.start[link], network.end[link])
        if (link, node) not in valves
    ]
    links, nodes = np.array(joints, dtype=np.int32).reshape(-1, 2).T
    joined = csr_array((np.ones(len(links)), (links, nodes)), shape=(size, size))
    _, segments = connected_components(joined, directed=False)
    return np.asarray(segments, dtype=int)
