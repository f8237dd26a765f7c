"""Where to draw nodes and links."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Floats
from pipeledger.network.model import Network

_PIVOTS = 30


@dataclass(frozen=True)
class Geometry:
    """`schematic` says that the file has no coordinates, and that these only suggest the network's shape."""

    xy: Floats
    vertices: dict[int, list[tuple[float, float]]]
    schematic: bool


def geometry_of(network: Network) -> Geometry:
    xy = np.full((len(network.node_ids), 2), np.nan)
    for name, point in _points(network, "COORDINATES"):
        xy[network.node_number[name]] = point
    placed = ~np.isnan(xy[:, 0])
    if placed.sum() < 2 or not np.ptp(xy[placed], axis=0).any():
        return Geometry(_layout(network), {}, schematic=True)
    vertices: dict[int, list[tuple[float, float]]] = {}
    for name, point in _points(network, "VERTICES"):
        vertices.setdefault(network.link_number[name], []).append(point)
    return Geometry(_beside_neighbours(network, xy, placed), vertices, schematic=False)


def _points(network: Network, section: str) -> list[tuple[str, tuple[float, float]]]:
    rows = (
        network.translation.repairs.get(row.line, row.tokens) for row in network.inp.rows(section)
    )
    return [(tokens[0], (float(tokens[1]), float(tokens[2]))) for tokens in rows if tokens]


def _lengths(network: Network) -> coo_array:
    nodes = len(network.node_ids)
    typical = np.median(network.length) or 1.0
    weights = np.clip(network.length, 0.3 * typical, 5 * typical)
    return coo_array((weights, (network.start, network.end)), shape=(nodes, nodes))


def _layout(network: Network) -> Floats:
    """Pivot multidimensional scaling (Brandes and Pich 2006) of distances along the pipes; linear in size."""
    graph = _lengths(network).tocsr()
    rows, nearest, pivot = [], np.full(graph.shape[0], np.inf), int(network.sources[0])
    for _ in range(min(_PIVOTS, graph.shape[0])):
        distance = dijkstra(graph, directed=False, indices=pivot)
        distance[np.isinf(distance)] = 1.5 * distance[np.isfinite(distance)].max()
        rows.append(distance)
        nearest = np.minimum(nearest, distance)
        pivot = int(nearest.argmax())
    squares = np.array(rows).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, spread, _ = np.linalg.svd(centred, full_matrices=False)
    xy = axes[:, :2] * np.sqrt(spread[:2])
    xy *= np.max(rows) / (np.ptp(xy, axis=0).max() or 1.0)
    # Sibling leaves are equally far from every pivot, and would be drawn on top of each other.
    return np.round(
        xy + np.random.default_rng(0).normal(size=xy.shape) * 0.05 * np.median(graph.data), 2
    )


def _beside_neighbours(network: Network, xy: Floats, placed: Bools) -> Floats:
    if placed.all():
        return xy
    _, _, nearest = dijkstra(
        _lengths(network),
        directed=False,
        indices=np.flatnonzero(placed),
        min_only=True,
        return_predecessors=True,
    )
    anchor = np.where(nearest[:, None] >= 0, xy[nearest], xy[placed].mean(axis=0))
    offset = (
        np.random.default_rng(0).normal(size=xy.shape) * 0.01 * np.ptp(xy[placed], axis=0).max()
    )
    return np.where(placed[:, None], xy, anchor + offset)
