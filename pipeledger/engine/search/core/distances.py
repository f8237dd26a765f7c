"""Distances along the links, by which searches draw regions of a network."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.network.model import Network


def distances_to_decisions(
    space: DesignSpace, nodes: Ints | int, lengths: Floats | None = None
) -> Floats:
    """The distance from a node, or each of some (rows), to the nearer end of each decision."""
    network = space.network
    pipes = space.options.leader
    to_nodes = distances_to_nodes(network, nodes, lengths)
    return np.minimum(to_nodes[..., network.start[pipes]], to_nodes[..., network.end[pipes]])


def distances_to_nodes(network: Network, nodes: Ints | int, lengths: Floats | None) -> Floats:
    """The distance from a node, or each of some, to every node. A link's length defaults to 1."""
    lengths = np.ones(len(network.start)) if lengths is None else lengths
    graph = coo_array((lengths, (network.start, network.end)), shape=(len(network.node_ids),) * 2)
    return dijkstra(graph, directed=False, indices=nodes)
