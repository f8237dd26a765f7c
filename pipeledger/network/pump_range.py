"""How far a pump is from the end of its curve, beyond which EPANET only extends the line.

By the affinity laws, the curve's last point (Q, H) moves with speed along the parabola
lift = H × (flow / Q)². So at any speed a pump is on its curve while its lift is above that.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.network.model import Network

# EPANET ends a curve of one point at this multiple of its flow, with no lift.
_RUN_OUT_FLOW = 2.0
# A pump that lifts nothing is off its curve, even if that is drawn down to no lift.
_LEAST_LAST_HEAD_M = 0.01
_NETWORKS_KEPT = 8


class CurveEnds(NamedTuple):
    """The `pumps` that have curves, and each one's H / Q², in m per (m³/s)²."""

    pumps: Ints
    parabola: Floats

    def spare_lift(self, network: Network, head: Floats, flow: Floats) -> Floats:
        """Each pump's lift above the parabola, in m. The arrays may have a row for each step."""
        lift = head[..., network.end[self.pumps]] - head[..., network.start[self.pumps]]
        return lift - self.parabola * flow[..., self.pumps] ** 2


@lru_cache(_NETWORKS_KEPT)
def curve_ends(network: Network) -> CurveEnds:
    """A pump that is given by its power has no curve, and so no end to it."""
    parabolas = []
    for curve in network.pump_curves.values():
        flow, head = curve[-1] if len(curve) > 1 else (_RUN_OUT_FLOW * curve[0, 0], 0.0)
        parabolas.append(max(head, _LEAST_LAST_HEAD_M) / flow**2)
    return CurveEnds(np.array(list(network.pump_curves), dtype=int), np.array(parabolas))
