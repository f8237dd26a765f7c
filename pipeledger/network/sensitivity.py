"""How heads and flows answer to a change of head loss in a link, around one solution.

With A the link-node incidence and W the links' conductances dq/dh, an extra loss u in the links moves the
heads by the solution of AᵀWA ΔH = AᵀW u. One factorisation then serves every pipe.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from pipeledger.arrays import Floats, Ints
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.state import Solution

LEAST_SLOPE = (
    1e-4  # m per m³/s; an open valve or an idle pipe would otherwise conduct without bound
)
_PROJECTIONS = 10
_CELLS_AT_ONCE = 200_000
_DIAGONAL_PIVOTS = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


def link_slopes(network: Network, solution: Solution, exponent: float) -> Floats:
    """dh/dq of each link; infinite where the flow cannot move."""
    flow = np.maximum(np.abs(solution.flow), 1e-7)
    drop = np.abs(solution.head[network.start] - solution.head[network.end])
    slope = np.where(network.is_pipe, exponent, 2.0) * drop / flow
    for pump in network.pumps:
        slope[pump] = _pump_slope(network.pump_curves.get(int(pump)), flow[pump], drop[pump])
    kind = network.link_kind[solution.active]
    slope[solution.active[kind == LinkKind.PBV]] = 0.0
    slope[solution.active[kind == LinkKind.FCV]] = np.inf
    slope[(solution.closed & (solution.parallel_flow == 0)) | solution.cut_off[network.start]] = (
        np.inf
    )
    return np.maximum(slope, LEAST_SLOPE)


def pressure_valves(network: Network, solution: Solution) -> list[tuple[int, int, int]]:
    """Each regulating valve, the node whose head it holds, and its other end."""
    return [
        (int(link), *((int(b), int(a)) if kind == LinkKind.PRV else (int(a), int(b))))
        for link in solution.active
        for kind, a, b in [(network.link_kind[link], network.start[link], network.end[link])]
        if kind in (LinkKind.PRV, LinkKind.PSV)
    ]


def _pump_slope(curve: Floats | None, flow: float, head: float) -> float:
    if curve is None:
        return head / flow
    if len(curve) == 1:
        return float(2 * curve[0, 1] / 3 * flow / curve[0, 0] ** 2)
    at = int(np.clip(np.searchsorted(curve[:, 0], flow), 1, len(curve) - 1))
    return float(abs((curve[at - 1, 1] - curve[at, 1]) / (curve[at, 0] - curve[at - 1, 0])))


class Sensitivity:
    def __init__(self, network: Network, solution: Solution, slope: Floats) -> None:
        self.conductance = 1 / slope
        # Fixed heads all map to one spare place after the junctions, whose row and column are dropped.
        self._size = size = int(network.is_junction.sum())
        self._column = column = np.where(solution.cut_off, size, _elimination_order(network))
        valves = pressure_valves(network, solution)
        for link, held, _ in valves:
            column[held] = size
            self.conductance[link] = 0.0
        # What a held node draws passes through its valve, so its mass balance joins that of the other end.
        row = column.copy()
        for _, held, other in valves:
            row[held] = row[other]
        self._from, self._to = row[network.start], row[network.end]
        matrix = _laplacian(
            size, self._from, self._to, column[network.start], column[network.end], self.conductance
        )
        self._factors = splu(matrix, permc_spec="NATURAL", **_DIAGONAL_PIVOTS)

    def influence(self, node_weights: Floats) -> Floats:
        """For each link, the change in the weighted sum of heads per metre of extra loss from start to end."""
        weights = np.bincount(self._column, node_weights, self._size + 1)[:-1]
        adjoint = np.append(self._factors.solve(weights, trans="T"), 0.0)
        return self.conductance * (adjoint[self._from] - adjoint[self._to])

    def heads(self, links: Ints) -> Floats:
        """Every node's change of head (rows) per metre of extra loss in each of the links (columns)."""
        change = np.empty((len(self._column), len(links)))
        # In slices, to keep a city's temporary arrays small.
        step = max(_CELLS_AT_ONCE // self._size, 1)
        for at in range(0, len(links), step):
            some = links[at : at + step]
            pushes, each = np.zeros((self._size + 1, len(some)), order="F"), np.arange(len(some))
            pushes[self._from[some], each] = self.conductance[some]
            pushes[self._to[some], each] -= self.conductance[some]
            pushes[:-1], pushes[-1] = self._factors.solve(pushes[:-1]), 0.0
            change[:, at : at + step] = pushes[self._column]
        return change

    def leverages(self) -> Floats:
        """Roughly, the share of an extra loss in each link that shows across its ends: 1 unless it is in a loop.

        Exact values take a solve for each link. A few random projections (Spielman and Srivastava 2008) give
        them all within a factor of about two, which is enough for a shortlist.
        """
        root = np.sqrt(self.conductance)
        noise = _random_signs(len(root)) * root
        size = self._size + 1
        pushes = np.array(
            [np.bincount(self._from, row, size) - np.bincount(self._to, row, size) for row in noise]
        ).T
        pushes[:-1], pushes[-1] = self._factors.solve(pushes[:-1]), 0.0
        return np.clip(
            self.conductance * ((pushes[self._from] - pushes[self._to]) ** 2).mean(axis=1),
            1e-4,
            1.0,
        )


@lru_cache(maxsize=2)
def _random_signs(links: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], size=(_PROJECTIONS, links))


def _laplacian(
    size: int, row_a: Ints, row_b: Ints, column_a: Ints, column_b: Ints, weight: Floats
) -> csc_array:
    diagonal = np.arange(size)
    rows = np.concatenate([row_a, row_a, row_b, row_b, diagonal])
    columns = np.concatenate([column_a, column_b, column_a, column_b, diagonal])
    values = np.concatenate([weight, -weight, -weight, weight, np.full(size, 1e-10)])
    kept = (rows < size) & (columns < size)
    return csc_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))


@lru_cache(maxsize=2)
def _elimination_order(network: Network) -> Ints:
    """Each junction's place in an order that keeps the factors sparse. Finding it costs more than factorising."""
    size = int(network.is_junction.sum())
    start, end = np.minimum(network.start, size), np.minimum(network.end, size)
    pattern = _laplacian(size, start, end, start, end, np.ones(len(start)))
    order = splu(pattern, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS).perm_c
    return np.concatenate([order, np.full(len(network.sources), size)]).astype(int)
