"""What leaves a network at its junctions at some pressures: to customers, and through leaks.

These are EPANET's own laws. Its [LEAKAGE] gives 0.6·√(2g·p)·(area + expansion·p), after May (1994).
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.network.model import DemandLaw, Network
from pipeledger.network.state import AT_ENDS, OF_FILE, Pipework

_ORIFICE = 0.6 * math.sqrt(2 * 9.81)
# A slope is the chord over so much pressure, since that of a root has no bound at zero.
_CHORD_M = 0.5
_EVERY_LINK = slice(None)


def at_junctions(network: Network, at_ends: Floats, links: Ints | slice = _EVERY_LINK) -> Floats:
    """Move to the other end of some links (rows) whatever is at a tank or a reservoir."""
    is_junction = network.is_junction[np.column_stack([network.start, network.end])[links]]
    moved = np.where(is_junction, 0.0, at_ends)[:, ::-1]
    return np.where(is_junction, at_ends + moved, 0.0)


def share_taken(law: DemandLaw | None, pressure: Floats) -> Floats:
    """The share of its demand that a customer takes."""
    if law is None:
        return np.ones(pressure.shape)
    within = np.clip((pressure - law.none_at) / (law.full_at - law.none_at), 0.0, 1.0)
    return within**law.exponent


def chord_of(flow_at: Callable[[Floats], Floats], pressure: Floats) -> Floats:
    """What a metre more adds to a flow."""
    return (flow_at(pressure + _CHORD_M / 2) - flow_at(pressure - _CHORD_M / 2)) / _CHORD_M


class Leaking:
    """The leaks and emitters of a pipework. Pressures are in m, by node, in any number of rows."""

    def __init__(self, network: Network, pipework: Pipework) -> None:
        self._network = network
        self._ends = np.column_stack([network.start, network.end])
        law = pipework.leak_law
        self.exponent = law.exponent if law else network.emitters.exponent
        # By link, at its start and its end: the coefficients, and the share of its [LEAKAGE].
        self._coefficients = np.zeros(self._ends.shape)
        self._share_of_leakage = at_junctions(network, np.full(self._ends.shape, 0.5))
        self.of_study = np.zeros(len(network.node_ids))
        self.other_emitters = network.emitters.coefficient
        if law is not None and pipework.leaks is not None:
            multiple = pipework.leaks[:, OF_FILE, None]
            self._coefficients += pipework.leaks[:, AT_ENDS]
            self.of_study = self._by_node(self._coefficients)
            self._coefficients[: len(law.in_file)] += law.in_file * multiple[: len(law.in_file)]
            self._share_of_leakage *= multiple
            self.other_emitters = np.zeros(len(network.node_ids))
            self.other_emitters[: len(law.emitters)] = law.emitters
        self.of_leaks = self._by_node(self._coefficients)

    @property
    def emitters(self) -> Floats:
        """The coefficient of each node's emitter in EPANET."""
        return self.of_leaks + self.other_emitters

    @property
    def takes_water_in(self) -> bool:
        """Whether emitters do so at a negative pressure. No leak may."""
        return self._network.emitters.take_water_in and not self.of_leaks.any()

    def per_coefficient(self, pressure: Floats) -> Floats:
        """What a coefficient of 1 gives at each node."""
        given = np.abs(pressure) ** self.exponent
        return np.where(pressure > 0, given, -given if self.takes_water_in else 0.0)

    def lost(self, pressure: Floats) -> Floats:
        """Through the leaks at each node, in m³/s."""
        lost = self.of_leaks * self.per_coefficient(pressure)
        if self._network.has_leakage.any():
            area, expansion = (self._by_node(part) for part in self._leakage)
            pressure = np.maximum(pressure, 0.0)
            lost += _ORIFICE * np.sqrt(pressure) * (area + expansion * pressure)
        return lost

    def emitted(self, pressure: Floats) -> Floats:
        """Through the emitters that are no leaks."""
        if not self.other_emitters.any():
            return np.zeros(pressure.shape)
        return self.other_emitters * self.per_coefficient(pressure)

    def lost_by_link(self, pressure: Floats, weights: Floats) -> Floats:
        """Each link's losses, each weighted by its step (rows) and node, and summed."""

        def summed(per_unit: Floats) -> Floats:
            return (weights * per_unit).sum(axis=0)[self._ends]

        lost = self._coefficients * summed(self.per_coefficient(pressure))
        if self._network.has_leakage.any():
            area, expansion = self._leakage
            root = np.sqrt(np.maximum(pressure, 0.0))
            lost += _ORIFICE * (area * summed(root) + expansion * summed(root**3))
        return lost.sum(axis=1)

    @cached_property
    def _leakage(self) -> tuple[Floats, Floats]:
        network = self._network
        share = self._share_of_leakage
        return share * network.leak_area[:, None], share * network.leak_expansion[:, None]

    def _by_node(self, at_ends: Floats) -> Floats:
        count = len(self._network.node_ids)
        return np.bincount(self._ends.ravel(), at_ends.ravel(), count).astype(float)
