"""Seeded networks and buildings of any size."""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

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


def _catalog(folder: Path, prices: dict, roughness: float) -> None:
    rows = (f"D{size},{size},{roughness},{price}" for size, price in prices.items())
    (folder / "catalog.csv").write_text("\n".join(["name,diameter_mm,roughness,cost_per_m", *rows]))


def irrigation_district(folder: Path, pipes: int, seed: int = 0) -> Path:
    """Hydrants scattered over rolling ground, nearly a tree, with a reservoir for about every 110 of them."""
    rng, nodes = np.random.default_rng(seed), round(pipes * 0.975)
    xy = rng.uniform(0, 300 * nodes**0.5, (nodes, 2))
    ground = (
        30 + 12 * np.sin(xy[:, 0] / 1700) + 10 * np.cos(xy[:, 1] / 2300) + rng.normal(0, 2, nodes)
    )
    sides = Delaunay(xy).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    a, b = np.unique(np.sort(sides), axis=0).T
    length = np.hypot(*(xy[a] - xy[b]).T) + 20
    sources = rng.choice(nodes, max(nodes // 110, 1), replace=False)
    graph = coo_array((length, (a, b)), shape=(nodes, nodes))
    before = dijkstra(
        graph.power(2), directed=False, indices=sources, min_only=True, return_predecessors=True
    )[1]
    laid = (before[a] == b) | (before[b] == a)
    extra = np.flatnonzero(~laid & (minimum_spanning_tree(graph).toarray()[a, b] > 0))
    laid[rng.choice(extra, pipes - laid.sum() - len(sources), replace=False)] = True
    lines = [
        "[JUNCTIONS]",
        *(f"J{i} {ground[i]:.1f} {rng.uniform(1, 4):.2f}" for i in range(nodes)),
    ]
    lines += ["[RESERVOIRS]", *(f"R{i} {rng.uniform(92, 100):.1f}" for i in sources), "[PIPES]"]
    lines += [f"P{i} J{a[i]} J{b[i]} {length[i]:.0f} 582 0.0025" for i in np.flatnonzero(laid)]
    lines += [f"S{i} R{i} J{i} 200 582 0.0025" for i in sources]
    lines += ["[COORDINATES]", *(f"J{i} {x:.0f} {y:.0f}" for i, (x, y) in enumerate(xy))]
    (folder / "network.inp").write_text(
        "\n".join([*lines, "[OPTIONS]", "Units LPS", "Headloss D-W", "[END]"])
    )
    _catalog(folder, PVC, 0.0025)
    (folder / "study.toml").write_text(
        'network = "network.inp"\ncatalog = "catalog.csv"\npipes.role = "new"\nlimits.min_pressure = 20'
    )
    return folder / "study.toml"


def building(
    folder: Path, fixtures: int, storeys: int, side: int, rules: str = "", seed: int = 0
) -> Path:
    """Storeys of square grids of routes, joined by four risers."""
    rng = np.random.default_rng(seed)
    xs, ys = np.cumsum(rng.uniform(1, 3, (2, side)), axis=1).round(2)
    at = {
        (i, j, k): f"{xs[i]},{ys[j]},{3 * k}"
        for i, j, k in product(range(side), range(side), range(storeys))
    }
    shafts = set(product((side // 4, 3 * side // 4), repeat=2))
    ends = (
        (here, (i + 1, j, k), (i, j + 1, k), (i, j, k + 1) if (i, j) in shafts else None)
        for here in at
        for i, j, k in [here]
    )
    rows = [
        f"Line,1,{at[here]},{at[other]},,,"
        for here, *others in ends
        for other in others
        if other in at
    ]
    spots = [at[0, 0, 0], *rng.choice(list(at.values())[1:], fixtures, replace=False)]
    rows += [
        f"Point,{flow},,,,,,,{spot}"
        for spot, flow in zip(
            spots, [0, *rng.choice([0.1, 0.15, 0.2, 0.25], fixtures)], strict=True
        )
    ]
    header = "Name,Linetype Scale," + ",".join(
        f"{end} {axis}" for end in ("Start", "End", "Position") for axis in "XYZ"
    )
    (folder / "drawing.csv").write_text("\n".join([header, *rows]))
    _catalog(folder, PEX, 0.007)
    (folder / "study.toml").write_text(
        f'drawing = "drawing.csv"\ncatalog = "catalog.csv"\n[plumbing]\n{rules}'
    )
    return folder / "study.toml"
