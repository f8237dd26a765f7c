"""The route of a new main: two nodes that no link joins yet."""

import math

import numpy as np

from pipeledger.network.geometry import geometry_of
from pipeledger.network.model import Network
from pipeledger.store.terms import ROUTE_JOINT


def ends_of_route(name: str, network: Network) -> tuple[str, str] | None:
    """The two nodes in a name such as "J1 to J9", which may also be written "J1 J9"."""
    for joint in (ROUTE_JOINT, " "):
        parts = name.split(joint)
        for cut in range(1, len(parts)):
            start, end = joint.join(parts[:cut]), joint.join(parts[cut:])
            if start != end and {start, end} <= network.node_number.keys():
                return start, end
    return None


def route_length(name: str, network: Network) -> float | None:
    """A route's length in m, at the scale at which the network's own pipes are drawn."""
    ends = ends_of_route(name, network)
    geometry = geometry_of(network)
    if ends is None or geometry.schematic:
        return None
    xy = geometry.xy
    drawn = np.hypot(*(xy[network.start] - xy[network.end]).T)
    is_scaled = network.is_pipe & (drawn > 0)
    if not is_scaled.any():
        return None
    scale = np.median(network.length[is_scaled] / drawn[is_scaled])
    start, end = (xy[network.node_number[node]] for node in ends)
    return round(float(scale * math.dist(start, end)), 1)
