"""Measures of service that are reported, and that no requirement holds a plan to."""

import numpy as np

from pipeledger.engine.evaluation.snapshot import Snapshot

_LEAST_SURPLUS_POWER = 1e-9  # in m⁴/s; with less, the index has no meaning
_DECIMALS = 6


def todini_resilience(snapshot: Snapshot) -> float | None:
    """Todini's (2000) index: Σ q(h − h*) / (power put in by sources and pumps − Σ q·h*).

    q is a junction's outflow, h its head and h* its least head.
    """
    network = snapshot.network
    flow = snapshot.solution.flow
    head = snapshot.solution.head
    least_head = network.elevation.copy()
    least_head[snapshot.limits.low_nodes] += snapshot.limits.low
    node_count = len(least_head)
    arriving = np.bincount(network.end, flow, node_count)
    leaving = np.bincount(network.start, flow, node_count)
    net_inflow = arriving - leaving
    drawn = np.where(network.is_junction, net_inflow, 0.0)

    head_gain = head[network.end] - head[network.start]
    from_pumps = (flow * head_gain)[network.pumps].sum()
    from_sources = -(net_inflow * head)[network.sources].sum()
    surplus_supplied = from_pumps + from_sources - drawn @ least_head
    if surplus_supplied <= _LEAST_SURPLUS_POWER:
        return None
    return round(float(drawn @ (head - least_head) / surplus_supplied), _DECIMALS)
