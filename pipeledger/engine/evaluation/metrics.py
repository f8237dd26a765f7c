"""Measures of service that are reported, and that no requirement holds a plan to."""

from pipeledger.engine.evaluation.resilience import LEAST_SURPLUS_POWER, Power
from pipeledger.engine.evaluation.snapshot import Snapshot

_DECIMALS = 6


def todini_resilience(snapshot: Snapshot) -> float | None:
    """Todini's (2000) index: Σ q(h − h*) / (power put in by sources and pumps − Σ q·h*).

    q is a junction's outflow, h its head and h* its least head.
    """
    least_pressure = snapshot.limits.least_by_node(len(snapshot.network.node_ids), 0.0)
    power = Power.of(snapshot.network, snapshot.solution, least_pressure)
    if power.supplied <= LEAST_SURPLUS_POWER:
        return None
    return round(float(power.drawn @ power.surplus / power.supplied), _DECIMALS)
