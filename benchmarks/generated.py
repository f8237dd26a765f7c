"""Seeded networks and buildings of any size.

The order of the random draws is part of each case: change it, and a seed gives another case.
"""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

# The price of a metre, by diameter in mm.
PVC = {
    113: 7.2,
    127: 9.1,
    145: 11.9,
    163: 14.8,
    181: 18.4,
    226: 28.6,
    285: 45.4,
    362: 76.3,
    452: 124.6,
    582: 215.9,
    760: 380,
}
PEX = {
    10.6: 0.9,
    13.2: 1.2,
    16.6: 1.8,
    21.2: 2.9,
    26.6: 4.7,
    33.2: 7.4,
    42: 11.6,
    50: 16.7,
    60: 24.3,
    73: 36,
    90: 55,
}
PVC_ROUGHNESS_MM = 0.0025
PEX_ROUGHNESS_MM = 0.007

# Irrigation districts
HYDRANTS_PER_PIPE = 0.975  # the pipes that are left over close loops
HYDRANTS_PER_RESERVOIR = 110
HYDRANT_SPACING_M = 300
HYDRANT_FLOW_LPS = (1, 4)
RESERVOIR_HEAD_M = (92, 100)
PIPE_SLACK_M = 20  # added to the distance between a pipe's ends
FEED_LENGTH_M = 200  # from a reservoir to its hydrant
PLACEHOLDER_MM = 582
DISTRICT_STUDY = """network = "network.inp"
catalog = "catalog.csv"
pipes.role = "new"
limits.min_pressure = 20"""

# Looped towns
IRON = {80: 22, 100: 28, 125: 35, 150: 42, 200: 58, 250: 76, 300: 96, 350: 120, 400: 145}
IRON |= {450: 170, 500: 198, 600: 255, 700: 320, 800: 390}
IRON_C = 130
PIPES_PER_JUNCTION = 1.5
JUNCTIONS_PER_RESERVOIR = 400
BLOCK_M = 180
BLOCK_JITTER_M = 45
JUNCTION_FLOW_LPS = (0.3, 2.7)
TOWN_HEAD_M = (88, 94)

# Buildings
GRID_SPACING_M = (1, 3)
STOREY_HEIGHT_M = 3
FIXTURE_FLOWS_LPS = (0.1, 0.15, 0.2, 0.25)
DRAWING_HEADER = (
    "Name,Linetype Scale,Start X,Start Y,Start Z,End X,End Y,End Z,Position X,Position Y,Position Z"
)


class _Links(NamedTuple):
    """Every place where a district could have a pipe."""

    start: np.ndarray
    end: np.ndarray
    length: np.ndarray


class _Nodes(NamedTuple):
    """The junctions, and the head of each reservoir by the junction that it feeds."""

    xy: np.ndarray
    ground: np.ndarray
    demands: np.ndarray
    heads: dict[int, float]


def irrigation_district(folder: Path, pipes: int, seed: int = 0) -> Path:
    """Write a study of hydrants scattered over rolling ground, and give its path.

    The network is nearly a tree, with a reservoir for about every 110 hydrants.
    """
    rng = np.random.default_rng(seed)
    hydrants = round(pipes * HYDRANTS_PER_PIPE)
    xy = rng.uniform(0, HYDRANT_SPACING_M * hydrants**0.5, (hydrants, 2))
    ground = _rolling_ground(xy, rng)
    links = _links_between_neighbours(xy)
    sources = rng.choice(hydrants, max(hydrants // HYDRANTS_PER_RESERVOIR, 1), replace=False)
    laid = _choose_links(links, hydrants, sources, pipes - len(sources), rng)

    demands = rng.uniform(*HYDRANT_FLOW_LPS, hydrants)
    heads = dict(zip(sources, rng.uniform(*RESERVOIR_HEAD_M, len(sources)), strict=True))
    _write_network(folder, _Nodes(xy, ground, demands, heads), links, laid, "D-W", PVC_ROUGHNESS_MM)
    _write_catalog(folder, PVC, PVC_ROUGHNESS_MM)
    return _write_study(folder, DISTRICT_STUDY)


def looped_town(folder: Path, pipes: int, seed: int = 0) -> Path:
    """Write a study of new mains in a grid of streets, and give its path.

    A quarter of the streets have no main, which leaves a loop for every three pipes.
    """
    rng = np.random.default_rng(seed)
    side = round((pipes / PIPES_PER_JUNCTION) ** 0.5)
    count = side**2
    xy = BLOCK_M * np.array(list(product(range(side), repeat=2)), dtype=float)
    xy += rng.uniform(-BLOCK_JITTER_M, BLOCK_JITTER_M, xy.shape)
    ground = _rolling_ground(xy, rng)
    grid = np.arange(count).reshape(side, side)
    start = np.concatenate([grid[:-1].ravel(), grid[:, :-1].ravel()])
    end = np.concatenate([grid[1:].ravel(), grid[:, 1:].ravel()])
    length = np.hypot(*(xy[start] - xy[end]).T)
    sources = rng.choice(count, max(round(count / JUNCTIONS_PER_RESERVOIR), 1), replace=False)

    shuffled = coo_array((1 + rng.random(len(start)), (start, end)), shape=(count, count))
    is_in_tree = minimum_spanning_tree(shuffled).tocsr()[start, end] > 0
    laid = np.argsort(rng.random(len(start)) - is_in_tree)[: pipes - len(sources)]

    demands = rng.uniform(*JUNCTION_FLOW_LPS, count)
    heads = dict(zip(sources, rng.uniform(*TOWN_HEAD_M, len(sources)), strict=True))
    links = _Links(start, end, length)
    _write_network(folder, _Nodes(xy, ground, demands, heads), links, np.sort(laid), "H-W", IRON_C)
    _write_catalog(folder, IRON, IRON_C)
    return _write_study(folder, DISTRICT_STUDY)


def _rolling_ground(xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Elevations in metres: one long wave each way, and some roughness."""
    x, y = xy.T
    return 30 + 12 * np.sin(x / 1700) + 10 * np.cos(y / 2300) + rng.normal(0, 2, len(xy))


def _links_between_neighbours(xy: np.ndarray) -> _Links:
    """The sides of the Delaunay triangles, each once."""
    triangles = Delaunay(xy).simplices
    sides = triangles[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    start, end = np.unique(np.sort(sides), axis=0).T
    distance = np.hypot(*(xy[start] - xy[end]).T)
    return _Links(start, end, distance + PIPE_SLACK_M)


def _choose_links(
    links: _Links, hydrants: int, sources: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A tree around each source, and then short links at random until there are `count`."""
    start, end, length = links
    graph = coo_array((length, (start, end)), shape=(hydrants, hydrants))
    # Squared lengths favour paths of many short links.
    _, previous, _ = dijkstra(
        graph.power(2), directed=False, indices=sources, min_only=True, return_predecessors=True
    )
    laid = (previous[start] == end) | (previous[end] == start)
    is_short = minimum_spanning_tree(graph).toarray()[start, end] > 0
    spare = np.flatnonzero(~laid & is_short)
    laid[rng.choice(spare, count - laid.sum(), replace=False)] = True
    return np.flatnonzero(laid)


def building(
    folder: Path, fixtures: int, storeys: int, side: int, rules: str = "", seed: int = 0
) -> Path:
    """Write a study of square grids of routes, joined by four risers, and give its path.

    Each storey has `side` nodes each way. `rules` is the text of the [plumbing] table.
    """
    rng = np.random.default_rng(seed)
    xs, ys = np.cumsum(rng.uniform(*GRID_SPACING_M, (2, side)), axis=1).round(2)
    coordinates = {
        (i, j, k): f"{xs[i]},{ys[j]},{STOREY_HEIGHT_M * k}"
        for i, j, k in product(range(side), range(side), range(storeys))
    }
    risers = set(product((side // 4, 3 * side // 4), repeat=2))

    rows = [DRAWING_HEADER]
    for (i, j, k), start in coordinates.items():
        neighbours = [(i + 1, j, k), (i, j + 1, k)]
        if (i, j) in risers:
            neighbours.append((i, j, k + 1))
        ends = [coordinates[node] for node in neighbours if node in coordinates]
        rows += [f"Line,1,{start},{end},,," for end in ends]

    supply, *others = coordinates.values()
    positions = rng.choice(others, fixtures, replace=False)
    flows = rng.choice(FIXTURE_FLOWS_LPS, fixtures)
    rows.append(f"Point,0,,,,,,,{supply}")
    for position, flow in zip(positions, flows, strict=True):
        rows.append(f"Point,{flow},,,,,,,{position}")

    (folder / "drawing.csv").write_text("\n".join(rows))
    _write_catalog(folder, PEX, PEX_ROUGHNESS_MM)
    return _write_study(
        folder, f'drawing = "drawing.csv"\ncatalog = "catalog.csv"\n[plumbing]\n{rules}'
    )


def _write_network(
    folder: Path, nodes: _Nodes, links: _Links, laid: np.ndarray, formula: str, roughness: float
) -> None:
    size = f"{PLACEHOLDER_MM} {roughness}"
    lines = ["[JUNCTIONS]"]
    lines += [f"J{i} {nodes.ground[i]:.1f} {demand:.2f}" for i, demand in enumerate(nodes.demands)]
    lines.append("[RESERVOIRS]")
    lines += [f"R{i} {head:.1f}" for i, head in nodes.heads.items()]
    lines.append("[PIPES]")
    lines += [f"P{i} J{links.start[i]} J{links.end[i]} {links.length[i]:.0f} {size}" for i in laid]
    lines += [f"S{i} R{i} J{i} {FEED_LENGTH_M} {size}" for i in nodes.heads]
    lines.append("[COORDINATES]")
    lines += [f"J{i} {x:.0f} {y:.0f}" for i, (x, y) in enumerate(nodes.xy)]
    lines += ["[OPTIONS]", "Units LPS", f"Headloss {formula}", "[END]"]
    (folder / "network.inp").write_text("\n".join(lines))


def _write_catalog(folder: Path, prices: dict, roughness: float) -> None:
    rows = [f"D{size},{size},{roughness},{price}" for size, price in prices.items()]
    (folder / "catalog.csv").write_text("\n".join(["name,diameter_mm,roughness,cost_per_m", *rows]))


def _write_study(folder: Path, text: str) -> Path:
    study = folder / "study.toml"
    study.write_text(text)
    return study
