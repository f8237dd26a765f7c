"""Reachability on arrays of link ends."""

from itertools import compress

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order, dijkstra

from pipeledger.arrays import Bools, Ints


def reached_from(node_count: int, start: Ints, end: Ints, sources: Ints) -> Bools:
    """Which nodes some chain of the links joins to one of the sources."""
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(node_count, node_count))
    _, component = connected_components(graph, directed=False)
    return np.isin(component, component[sources])


def reached_along(node_count: int, start: Ints, end: Ints, sources: Ints) -> Bools:
    """Which nodes some chain of the links leads to from a source, each from start to end."""
    if not len(sources):
        return np.zeros(node_count, dtype=bool)
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(node_count, node_count))
    return np.isfinite(dijkstra(graph, indices=sources, min_only=True))


def walking_order(node_count: int, start: Ints, end: Ints) -> Ints:
    """Each node's place in a walk that goes from neighbour to neighbour wherever it can."""
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(node_count, node_count))
    walk = depth_first_order(graph, 0, directed=False, return_predecessors=False)
    place = np.full(node_count, node_count)
    place[walk] = np.arange(len(walk))
    return place


def bridges(start: Ints, end: Ints, is_open: Bools, sources: Ints) -> Bools:
    """Which of the open links are some node's only way to any source."""
    ends = np.column_stack([start, end])
    ends[np.isin(ends, sources)] = -1
    pairs = [tuple(sorted(pair)) for pair in ends.tolist()]
    found = {
        tuple(sorted(pair)) for pair in nx.bridges(nx.MultiGraph(list(compress(pairs, is_open))))
    }
    return np.array([pair in found for pair in pairs], dtype=bool) & is_open
