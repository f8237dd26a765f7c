"""How far a pump is from the end of its curve, beyond which EPANET only extends the line.

By the affinity laws, the curve's last point (Q, H) moves with speed along the parabola
lift = H × (flow / Q)². So at any speed a pump is on its curve while its lift is above that.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.controls import CLOSED, OPEN
from pipeledger.network.model import Network

# EPANET ends a curve of one point at this multiple of its flow, with no lift.
_RUN_OUT_FLOW = 2.0
# A pump that lifts nothing is off its curve, even if that is drawn down to no lift.
_LEAST_LAST_HEAD_M = 0.01
# A pump that lifts this multiple of its curve's last head is plainly not beyond that curve.
_PLAINLY_ON_CURVE = 1.1
_NETWORKS_KEPT = 8
_POINTS_OF_FITTED_CURVE = 3


class CurveEnds(NamedTuple):
    """The `pumps` that have curves, each one's H / Q² in m per (m³/s)², and H at its top speed."""

    pumps: Ints
    parabola: Floats
    last_head: Floats

    def spare_lift(self, network: Network, head: Floats, flow: Floats) -> Floats:
        """Each pump's lift above the parabola, in m. The arrays may have a row for each step."""
        return self._lift(network, head) - self.parabola * flow[..., self.pumps] ** 2

    def lifts_plenty(self, network: Network, head: Floats) -> Bools:
        """Whether each pump lifts more than it could beyond its curve, whatever its flow.

        EPANET's accuracy is of all flows together. In the step in which a small pump starts, it can
        stop with that pump's flow at twice what the curve gives for its lift.
        """
        return self._lift(network, head) > _PLAINLY_ON_CURVE * self.last_head

    def _lift(self, network: Network, head: Floats) -> Floats:
        return head[..., network.end[self.pumps]] - head[..., network.start[self.pumps]]


@lru_cache(_NETWORKS_KEPT)
def curve_ends(network: Network) -> CurveEnds:
    """A pump that is given by its power has no curve, and so no end to it."""
    parabolas = []
    last_heads = []
    for pump, curve in network.pump_curves.items():
        flow, head = curve[-1] if len(curve) > 1 else (_RUN_OUT_FLOW * curve[0, 0], 0.0)
        parabolas.append(max(head, _LEAST_LAST_HEAD_M) / flow**2)
        last_heads.append(head * _top_speed(network, pump) ** 2 if head else np.inf)
    pumps = np.array(list(network.pump_curves), dtype=int)
    return CurveEnds(pumps, np.array(parabolas), np.array(last_heads))


def head_at(curve: Floats, flow: Floats) -> Floats:
    """What a pump lifts at some flows, on the curve that EPANET draws through its points."""
    flows, heads = curve.T
    if len(curve) == 1:
        return np.asarray(heads[0] * (4 - (flow / flows[0]) ** 2) / 3)
    if len(curve) == _POINTS_OF_FITTED_CURVE and not flows[0]:
        drops = heads[0] - heads[1:]
        power = np.log(drops[1] / drops[0]) / np.log(flows[2] / flows[1])
        return np.asarray(heads[0] - drops[0] * (flow / flows[1]) ** power)
    return np.interp(flow, flows, heads)


def last_flow(curve: Floats) -> float:
    """That at which a pump's curve ends."""
    return float(curve[-1, 0] if len(curve) > 1 else _RUN_OUT_FLOW * curve[0, 0])


def _top_speed(network: Network, pump: int) -> float:
    commands = [network.first_speed[pump], *network.controls.commands_to(pump)]
    if pattern := network.speed_pattern[pump]:
        commands += list(network.demands.patterns[pattern])
    return max([1.0, *(float(speed) for speed in commands if speed not in (OPEN, CLOSED))])
