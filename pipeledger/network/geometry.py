"""Where to draw nodes and links."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Floats
from pipeledger.network.model import Network

# A schematic places every node by its distances from this many pivot nodes.
_PIVOTS = 30
# Links are drawn between these multiples of the median length, so that pumps and valves show and
# a trunk main does not dwarf the town.
_SHORTEST_DRAWN = 0.3
_LONGEST_DRAWN = 5
# A part of the network that a pivot cannot reach lies at this multiple of its farthest node.
_UNREACHED_DISTANCE = 1.5
# Random offsets that keep nodes apart: as a share of the median link in a schematic, and as a
# share of the map's width for a node that lacks coordinates.
_SCHEMATIC_JITTER = 0.05
_UNPLACED_JITTER = 0.01


@dataclass(frozen=True)
class Geometry:
    """The position of each node, and the bends of the links that have some.

    `schematic` says that the file has no coordinates, and that these only suggest its shape.
    """

    xy: Floats
    vertices: dict[int, list[tuple[float, float]]]
    schematic: bool


def geometry_of(network: Network) -> Geometry:
    """The file's own coordinates, with any gaps filled; or a schematic if it has too few."""
    xy = np.full((len(network.node_ids), 2), np.nan)
    for name, point in _points(network, "COORDINATES"):
        xy[network.node_number[name]] = point
    placed = ~np.isnan(xy[:, 0])
    has_extent = placed.sum() >= 2 and np.ptp(xy[placed], axis=0).any()
    if not has_extent:
        return Geometry(_schematic_layout(network), {}, schematic=True)

    vertices: dict[int, list[tuple[float, float]]] = {}
    for name, point in _points(network, "VERTICES"):
        vertices.setdefault(network.link_number[name], []).append(point)
    return Geometry(_fill_unplaced(network, xy, placed), vertices, schematic=False)


def _points(network: Network, section: str) -> list[tuple[str, tuple[float, float]]]:
    """The ID and the point on each line of a section, after repairs."""
    points = []
    for row in network.inp.rows(section):
        tokens = network.translation.repairs.get(row.line, row.tokens)
        if tokens:
            name, x, y = tokens[:3]
            points.append((name, (float(x), float(y))))
    return points


def _drawn_lengths(network: Network) -> coo_array:
    node_count = len(network.node_ids)
    typical = np.median(network.length) or 1.0
    lengths = np.clip(network.length, _SHORTEST_DRAWN * typical, _LONGEST_DRAWN * typical)
    return coo_array((lengths, (network.start, network.end)), shape=(node_count, node_count))


def _schematic_layout(network: Network) -> Floats:
    """Pivot multidimensional scaling (Brandes and Pich 2006) of distances along the pipes.

    Its cost is linear in the size of the network.
    """
    graph = _drawn_lengths(network).tocsr()
    distances = _pivot_distances(graph, first_pivot=int(network.sources[0]))
    squares = distances.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, spread, _ = np.linalg.svd(centred, full_matrices=False)
    xy = axes[:, :2] * np.sqrt(spread[:2])
    xy *= distances.max() / (np.ptp(xy, axis=0).max() or 1.0)
    # Sibling leaves are equally far from every pivot, and would be drawn on top of each other.
    jitter = _repeatable_noise(xy) * _SCHEMATIC_JITTER * np.median(graph.data)
    return np.round(xy + jitter, 2)


def _pivot_distances(graph: coo_array, first_pivot: int) -> Floats:
    """From each pivot (rows) to each node. The next pivot is the node farthest from the rest."""
    node_count = graph.shape[0]
    rows = []
    to_nearest_pivot = np.full(node_count, np.inf)
    pivot = first_pivot
    for _ in range(min(_PIVOTS, node_count)):
        distance = dijkstra(graph, directed=False, indices=pivot)
        farthest = distance[np.isfinite(distance)].max()
        distance[np.isinf(distance)] = _UNREACHED_DISTANCE * farthest
        rows.append(distance)
        to_nearest_pivot = np.minimum(to_nearest_pivot, distance)
        pivot = int(to_nearest_pivot.argmax())
    return np.array(rows)


def _fill_unplaced(network: Network, xy: Floats, placed: Bools) -> Floats:
    """Put each node that lacks coordinates beside the nearest one that has them."""
    if placed.all():
        return xy
    _, _, nearest = dijkstra(
        _drawn_lengths(network),
        directed=False,
        indices=np.flatnonzero(placed),
        min_only=True,
        return_predecessors=True,
    )
    centre = xy[placed].mean(axis=0)
    width = np.ptp(xy[placed], axis=0).max()
    anchor = np.where(nearest[:, None] >= 0, xy[nearest], centre)
    jitter = _repeatable_noise(xy) * _UNPLACED_JITTER * width
    return np.where(placed[:, None], xy, anchor + jitter)


def _repeatable_noise(xy: Floats) -> Floats:
    return np.random.default_rng(0).normal(size=xy.shape)
