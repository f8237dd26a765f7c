"""Pressure zones: the parts of a network that pumps and control valves divide it into."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pipeledger.arrays import Floats, Ints
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework

_BOUNDARIES = (LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV, LinkKind.PBV, LinkKind.FCV)
_NETWORKS_KEPT = 8
_POINTS_OF_FITTED_CURVE = 3  # shut-off, duty and greatest flow
_SHUT_OFF_HEAD = 4 / 3  # of a curve of one point, as EPANET draws it


class DutyPoint(NamedTuple):
    """In m³/s and m."""

    flow: float
    lift: float


class Zones(NamedTuple):
    """`of_node` numbers each node's zone from 0. `feeds` are the pumps and valves between zones."""

    of_node: Ints
    feeds: Ints


@lru_cache(_NETWORKS_KEPT)
def zones_of(network: Network) -> Zones:
    """A check valve, or a pipe that controls switch, divides zones only where it is a bypass."""
    is_boundary = np.isin(network.link_kind, _BOUNDARIES)
    never_open = network.closed & ~network.controlled & (network.link_kind != LinkKind.PUMP)
    may_close = network.controlled | (network.link_kind == LinkKind.CHECK_VALVE_PIPE)
    ends = list(zip(network.start.tolist(), network.end.tolist(), strict=True))
    boundaries = np.flatnonzero(is_boundary & ~never_open)
    joins = ~is_boundary & ~never_open

    joined = DisjointSet(range(len(network.node_ids)))
    for link in np.flatnonzero(joins & ~may_close).tolist():
        joined.merge(*ends[link])
    for link in np.flatnonzero(joins & may_close).tolist():
        sides = {joined[node] for node in ends[link]}
        if all({joined[node] for node in ends[other]} != sides for other in boundaries.tolist()):
            joined.merge(*ends[link])
    _, of_node = np.unique([joined[node] for node in joined], return_inverse=True)
    divides = of_node[network.start[boundaries]] != of_node[network.end[boundaries]]
    return Zones(of_node, boundaries[divides])


@lru_cache(_NETWORKS_KEPT)
def duty_points(network: Network) -> dict[int, DutyPoint]:
    """By pump. One that is given by its power counts at what it gives at the peak hour."""
    duties = {pump: _duty_point(curve) for pump, curve in network.pump_curves.items()}
    by_power = [pump for pump in network.pumps.tolist() if pump not in duties]
    if not by_power:
        return duties
    solver = Solver(network)
    for pump in by_power:
        loading = Loading(network.peak_time, np.ones(len(network.node_ids)), running=(pump,))
        solution = solver.solve(Pipework.of(network, network.roughness), loading, cold=True)
        lift = solution.head[network.end[pump]] - solution.head[network.start[pump]]
        duties[pump] = DutyPoint(max(float(solution.flow[pump]), 0.0), float(lift))
    return duties


def rated_flow(network: Network, pump: int, least_lift: float) -> float:
    """In m³/s: that of its duty point, or less if it must lift more than it does there."""
    duty = duty_points(network)[pump]
    curve = network.pump_curves.get(pump)
    if curve is None or duty.lift >= least_lift:
        return duty.flow
    if len(curve) == 1:
        curve = np.array([(0.0, _SHUT_OFF_HEAD * duty.lift), duty])
    flow, head = curve[::-1].T
    return float(np.interp(least_lift, head, flow, right=0.0))


def _duty_point(curve: Floats) -> DutyPoint:
    """Of a curve of many points, that at which the pump does most work."""
    flow, head = curve.T
    is_fitted = len(curve) == _POINTS_OF_FITTED_CURVE and not flow[0]
    return DutyPoint(*curve[1 if is_fitted else np.argmax(flow * head)].tolist())
