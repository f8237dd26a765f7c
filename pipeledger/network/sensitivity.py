"""How heads and flows answer to a change of head loss in a link, around one solution.

With A the link-node incidence and W the links' conductances dq/dh, an extra loss u in the links
moves the heads by the solution of AᵀWA ΔH = AᵀW u. One factorisation then serves every pipe.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from pipeledger.arrays import Floats, Ints
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.state import Solution

# m per m³/s. An open valve or an idle pipe would otherwise conduct without bound.
LEAST_SLOPE = 1e-4
# m³/s. Slopes are divided by the flow, so an idle link is taken to carry this.
_LEAST_FLOW = 1e-7
# The loss through a valve grows as the square of its flow.
_VALVE_EXPONENT = 2.0
# m³/s per m, added at every node so that one with no open link leaves the matrix regular.
_DIAGONAL_CONDUCTANCE = 1e-10

# More projections give closer leverages, at the cost of a back-substitution each.
_PROJECTIONS = 10
_LEAST_LEVERAGE = 1e-4
# Nodes times links in one slice of `heads`, which keeps a city's temporary arrays small.
_CELLS_AT_ONCE = 200_000
# Makes SuperLU pivot on the diagonal, and so keep to the elimination order that it is handed.
_DIAGONAL_PIVOTS = {
    "diag_pivot_thresh": 0.0,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


class PressureValve(NamedTuple):
    """A regulating valve, the node whose head it holds, and its other end."""

    link: int
    held_node: int
    other_node: int


def link_slopes(network: Network, solution: Solution, exponent: float) -> Floats:
    """dh/dq of each link, in m per m³/s; infinite where the flow cannot move.

    A pipe whose loss h grows as its flow q to the power of `exponent` has exponent·h/q.
    """
    flow = np.maximum(np.abs(solution.flow), _LEAST_FLOW)
    drop = np.abs(solution.head[network.start] - solution.head[network.end])
    slope = np.where(network.is_pipe, exponent, _VALVE_EXPONENT) * drop / flow
    for pump in network.pumps:
        slope[pump] = _pump_slope(network.pump_curves.get(int(pump)), flow[pump], drop[pump])

    # While they regulate, a breaker valve fixes its loss and a flow control valve its flow.
    kind = network.link_kind[solution.active]
    slope[solution.active[kind == LinkKind.PBV]] = 0.0
    slope[solution.active[kind == LinkKind.FCV]] = np.inf

    blocked = solution.closed & (solution.parallel_flow == 0)
    slope[blocked | solution.cut_off[network.start]] = np.inf
    return np.maximum(slope, LEAST_SLOPE)


def pressure_valves(network: Network, solution: Solution) -> list[PressureValve]:
    """The valves that now hold a head: downstream if reducing, and upstream if sustaining."""
    valves = []
    for link in solution.active.tolist():
        kind = network.link_kind[link]
        start = int(network.start[link])
        end = int(network.end[link])
        if kind == LinkKind.PRV:
            valves.append(PressureValve(link, held_node=end, other_node=start))
        elif kind == LinkKind.PSV:
            valves.append(PressureValve(link, held_node=start, other_node=end))
    return valves


def _pump_slope(curve: Floats | None, flow: float, head: float) -> float:
    """How fast a pump's head falls as its flow rises."""
    if curve is None:
        # At constant power, head times flow is fixed.
        return head / flow
    if len(curve) == 1:
        # EPANET draws h = h₀·(4 - (q/q₀)²)/3 through a single duty point.
        duty_flow, duty_head = curve[0]
        return float(2 * duty_head / 3 * flow / duty_flow**2)
    flows, heads = curve.T
    i = int(np.clip(np.searchsorted(flows, flow), 1, len(curve) - 1))
    return float(abs((heads[i - 1] - heads[i]) / (flows[i] - flows[i - 1])))


class Sensitivity:
    """The network's equations, linearised around a solution and factorised.

    `slope` is each link's dh/dq, as from `link_slopes`. The matrix has a column for each unknown
    head and a row for each mass balance. Fixed heads all map to one spare place after the
    junctions, whose row and column are dropped. `outflow_slope` is what a metre more adds to the
    water that leaves at each node, through its leaks and to customers who are short of it.
    """

    def __init__(
        self,
        network: Network,
        solution: Solution,
        slope: Floats,
        outflow_slope: Floats | None = None,
    ) -> None:
        self.conductance = 1 / slope
        self._junction_count = int(network.is_junction.sum())
        spare = self._junction_count

        column = np.where(solution.cut_off, spare, _elimination_order(network))
        valves = pressure_valves(network, solution)
        for valve in valves:
            column[valve.held_node] = spare
            self.conductance[valve.link] = 0.0
        # What a held node draws passes through its valve, so its mass balance joins that of the
        # valve's other end.
        row = column.copy()
        for valve in valves:
            row[valve.held_node] = row[valve.other_node]

        self._node_column = column
        self._node_row = row
        self._start_row = row[network.start]
        self._end_row = row[network.end]
        matrix = _laplacian(
            self._junction_count,
            start_row=self._start_row,
            end_row=self._end_row,
            start_column=column[network.start],
            end_column=column[network.end],
            weight=self.conductance,
        )
        if outflow_slope is not None:
            by_column = np.bincount(column, outflow_slope, spare + 1)[:-1]
            matrix = csc_array(matrix + diags_array(by_column))
        self._factors = splu(matrix, permc_spec="NATURAL", **_DIAGONAL_PIVOTS)

    def influence(self, node_weights: Floats) -> Floats:
        """For each link, the change in a weighted sum of heads per metre of extra loss in it.

        The loss is from the link's start to its end. One transposed solve gives all links.
        """
        weights = np.bincount(self._node_column, node_weights, self._junction_count + 1)[:-1]
        adjoint = np.append(self._factors.solve(weights, trans="T"), 0.0)
        return self.conductance * (adjoint[self._start_row] - adjoint[self._end_row])

    def per_inflow(self, node_weights: Floats) -> Floats:
        """For each node, the change in a weighted sum of heads per m³/s that is put in there."""
        weights = np.bincount(self._node_column, node_weights, self._junction_count + 1)[:-1]
        return np.append(self._factors.solve(weights, trans="T"), 0.0)[self._node_row]

    def heads(self, links: Ints) -> Floats:
        """Every node's change of head (rows) per metre of extra loss in each link (columns)."""
        change = np.empty((len(self._node_column), len(links)))
        slice_width = max(_CELLS_AT_ONCE // self._junction_count, 1)
        for first in range(0, len(links), slice_width):
            batch = links[first : first + slice_width]
            columns = np.arange(len(batch))
            inflows = np.zeros((self._junction_count + 1, len(batch)), order="F")
            inflows[self._start_row[batch], columns] = self.conductance[batch]
            inflows[self._end_row[batch], columns] -= self.conductance[batch]
            heads = self._solve_in_place(inflows)
            change[:, first : first + slice_width] = heads[self._node_column]
        return change

    def leverages(self) -> Floats:
        """Roughly, the share of an extra loss in each link that shows across its ends.

        It is 1 unless the link is in a loop. Exact values take a solve for each link. A few random
        projections (Spielman and Srivastava 2008) give them all within a factor of about two,
        which is enough for a shortlist.
        """
        projections = _random_signs(len(self.conductance)) * np.sqrt(self.conductance)
        inflows = np.array([self._net_inflow(link_flows) for link_flows in projections]).T
        heads = self._solve_in_place(inflows)
        drops = heads[self._start_row] - heads[self._end_row]
        return np.clip(self.conductance * (drops**2).mean(axis=1), _LEAST_LEVERAGE, 1.0)

    def _net_inflow(self, link_flows: Floats) -> Floats:
        """By row, what arrives if each link's flow is put in at its start and drawn at its end."""
        size = self._junction_count + 1
        put_in = np.bincount(self._start_row, link_flows, size)
        drawn = np.bincount(self._end_row, link_flows, size)
        return put_in - drawn

    def _solve_in_place(self, inflows: Floats) -> Floats:
        """Overwrite each column of inflows with the changes of head that it causes."""
        inflows[:-1] = self._factors.solve(inflows[:-1])
        inflows[-1] = 0.0  # the fixed heads
        return inflows


@lru_cache(maxsize=2)
def _random_signs(link_count: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], size=(_PROJECTIONS, link_count))


def _laplacian(
    size: int, start_row: Ints, end_row: Ints, start_column: Ints, end_column: Ints, weight: Floats
) -> csc_array:
    """AᵀWA for links of these weights, without the rows and columns from `size` on."""
    diagonal = np.arange(size)
    rows = np.concatenate([start_row, start_row, end_row, end_row, diagonal])
    columns = np.concatenate([start_column, end_column, start_column, end_column, diagonal])
    values = np.concatenate(
        [weight, -weight, -weight, weight, np.full(size, _DIAGONAL_CONDUCTANCE)]
    )
    kept = (rows < size) & (columns < size)
    return csc_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))


@lru_cache(maxsize=2)
def _elimination_order(network: Network) -> Ints:
    """Each node's place in an order that keeps the factors sparse; for a source, the spare place.

    Finding the order costs more than factorising, so it is found once for a network.
    """
    junction_count = int(network.is_junction.sum())
    start = np.minimum(network.start, junction_count)
    end = np.minimum(network.end, junction_count)
    pattern = _laplacian(junction_count, start, end, start, end, np.ones(len(start)))
    order = splu(pattern, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS).perm_c
    return np.concatenate([order, np.full(len(network.sources), junction_count)]).astype(int)
