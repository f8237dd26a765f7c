"""Joining a drawing's loose lines into a graph."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pipeledger.arrays import Floats, Ints
from pipeledger.building.drawing import Drawing
from pipeledger.errors import InputError

# Coordinates that agree to this many decimals of a metre are the same.
_COORDINATE_DECIMALS = 7
_NO_NODE = -1


class RouteGraph(NamedTuple):
    """Each node's position in metres, each route's two nodes, and the node of each drawn point."""

    xyz: Floats
    start: Ints
    end: Ints
    point_nodes: Ints


def snap_to_graph(drawing: Drawing, snap: float) -> RouteGraph:
    """Join ends that are within `snap` metres, and split lines at fixtures and tees.

    Lines that merely cross are not joined, and lines that overlap give one route.
    """
    line_ends = [end for line in drawing.lines for end in (line.start, line.end)]
    positions = [*line_ends, *(point.position for point in drawing.points)]
    in_metres = np.array(positions, dtype=float) * drawing.metres_per_unit
    if not np.isfinite(in_metres).all():
        raise InputError(
            f"{drawing.name}: a coordinate is not a finite number. Audit the drawing in CAD."
        )
    xyz, nodes = _merge_near(in_metres, snap)
    line_nodes = nodes[: len(line_ends)].reshape(-1, 2)
    start, end = _split_lines(xyz, line_nodes, snap)
    return RouteGraph(xyz, start, end, point_nodes=nodes[len(line_ends) :])


def _merge_near(positions: Floats, snap: float) -> tuple[Floats, Ints]:
    """The nodes' coordinates, in the order drawn, and the node that each position becomes."""
    rounded = np.round(positions, _COORDINATE_DECIMALS)
    distinct, first_seen, distinct_of = np.unique(
        rounded, axis=0, return_index=True, return_inverse=True
    )
    index = KDTree(distinct)
    node_of = np.full(len(distinct), _NO_NODE)
    kept: list[int] = []
    # Each node takes in only what is near to it, so that a fine polyline cannot chain into one
    # point.
    for i in np.argsort(first_seen).tolist():
        if node_of[i] == _NO_NODE:
            near = np.array(index.query_ball_point(distinct[i], snap))
            unclaimed = near[node_of[near] == _NO_NODE]
            node_of[unclaimed] = len(kept)
            kept.append(i)
    return distinct[kept], node_of[distinct_of]


def _split_lines(xyz: Floats, line_nodes: Ints, snap: float) -> tuple[Ints, Ints]:
    """The start and end of every route, each in the direction in which it was first drawn."""
    index = KDTree(xyz)
    routes: dict[frozenset[int], tuple[int, int]] = {}
    for first, last in line_nodes.tolist():
        if first == last:
            continue
        inner = _nodes_along(xyz, index, first, last, snap)
        for route in pairwise([first, *inner, last]):
            routes.setdefault(frozenset(route), route)
    start, end = np.array(list(routes.values()), dtype=int).reshape(-1, 2).T
    return start, end


def _nodes_along(xyz: Floats, index: KDTree, first: int, last: int, snap: float) -> list[int]:
    """The other nodes that lie on the line between two, in order from the first."""
    line = xyz[last] - xyz[first]
    middle = xyz[first] + line / 2
    near = np.array(index.query_ball_point(middle, np.linalg.norm(line) / 2 + snap))
    offset = xyz[near] - xyz[first]
    share = offset @ line / (line @ line)
    distance = np.linalg.norm(offset - share[:, None] * line, axis=1)
    on_line = (distance <= snap) & (share > 0) & (share < 1)
    in_order = near[on_line][np.argsort(share[on_line])]
    return [node for node in in_order.tolist() if node not in (first, last)]
