"""Network resilience (Prasad and Park 2004), as in Wang, Guidolin, Savic and Kapelan (2015):

    In = Σ U·q·(H − H*) / (Σ Qr·Hr + Σ P/γ − Σ q·H*)

q is a junction's outflow, H its head and H* its least head. Qr is a source's signed outflow, and
P/γ a pump's flow times its lift. U, the *uniformity* of a junction, is the mean diameter of its
pipes over the largest.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.network.model import Network
from pipeledger.network.state import Pipework, Solution

# What a search weighs the whole range of the index as, beside pressures.
METRES_PER_UNIT = 100.0
LEAST_SURPLUS_POWER = 1e-9  # in m⁴/s; with less, an index has no meaning
_DECIMALS_REPORTED = 6


class Bores(NamedTuple):
    """The open pipes on a link or at a node: their summed and largest diameter, and number."""

    total: Floats
    widest: Floats
    number: Floats

    @classmethod
    def of(cls, diameter_mm: Floats, parallel_mm: Floats, is_open: Bools) -> "Bores":
        """A parallel main counts even beside a pipe that is not open."""
        own_mm = np.where(is_open, diameter_mm, 0.0)
        number = 1.0 * is_open + (parallel_mm > 0)
        return cls(own_mm + parallel_mm, np.maximum(own_mm, parallel_mm), number)

    @property
    def uniformity(self) -> Floats:
        """1 where there is no pipe, as at a junction between pumps or valves."""
        has_pipes = self.number > 0.5
        return np.where(
            has_pipes, self.total / np.where(has_pipes, self.number * self.widest, 1), 1
        )


def bores_of_links(network: Network, pipework: Pipework) -> Bores:
    """A split pipe counts with its narrowest section."""
    narrowest_mm, _ = pipework.narrowest()
    is_open = network.is_pipe & ~network.closed & ~pipework.absent
    return Bores.of(narrowest_mm, pipework.parallel_mm, is_open)


def bores_at_nodes(network: Network, of_links: Bores) -> Bores:
    """The bores of the links that meet at each node."""
    node_count = len(network.node_ids)
    ends = np.concatenate([network.start, network.end])
    widest = np.zeros(node_count)
    np.maximum.at(widest, ends, np.tile(of_links.widest, 2))
    total = np.bincount(ends, np.tile(of_links.total, 2), node_count)
    return Bores(total, widest, np.bincount(ends, np.tile(of_links.number, 2), node_count))


class Power(NamedTuple):
    """Each node's net `inflow` in m³/s, what is `drawn` of it, and its `surplus` of head in m.

    `supplied` is what sources and pumps put in beyond what the least heads take, in m⁴/s.
    """

    inflow: Floats
    drawn: Floats
    surplus: Floats
    supplied: float

    @classmethod
    def of(cls, network: Network, solution: Solution, least_pressure: Floats) -> "Power":
        """Measure them in one steady state."""
        flow = solution.flow
        head = solution.head
        least_head = network.elevation + least_pressure
        node_count = len(head)
        inflow = np.bincount(network.end, flow, node_count)
        inflow -= np.bincount(network.start, flow, node_count)
        drawn = np.where(network.is_junction & ~solution.cut_off, inflow, 0.0)
        pumps = network.pumps
        from_pumps = flow[pumps] @ (head[network.end[pumps]] - head[network.start[pumps]])
        from_sources = -inflow[network.sources] @ head[network.sources]
        supplied = float(from_pumps + from_sources - drawn @ least_head)
        return cls(inflow, drawn, head - least_head, supplied)


def todini_index(network: Network, solution: Solution, least_pressure: Floats) -> float | None:
    """Todini's (2000) index, which is the same with every U at 1. It is only reported."""
    power = Power.of(network, solution, least_pressure)
    if power.supplied <= LEAST_SURPLUS_POWER:
        return None
    return round(float(power.drawn @ power.surplus / power.supplied), _DECIMALS_REPORTED)


class Resilience(NamedTuple):
    """The index of a steady state, and its parts. It is 0 if no surplus is supplied."""

    value: float
    power: Power
    uniformity: Floats

    @classmethod
    def of(
        cls, network: Network, pipework: Pipework, solution: Solution, least_pressure: Floats
    ) -> "Resilience":
        """Far below the least pressures it means nothing, and goes no lower than -1."""
        power = Power.of(network, solution, least_pressure)
        uniformity = bores_at_nodes(network, bores_of_links(network, pipework)).uniformity
        if not solution.converged or not power.supplied > LEAST_SURPLUS_POWER:
            return cls(0.0, power._replace(supplied=np.inf), uniformity)
        value = float(uniformity @ (power.drawn * power.surplus)) / power.supplied
        return cls(max(value, -1.0), power, uniformity)

    @property
    def per_uniformity(self) -> Floats:
        """What the index gains for each node's uniformity."""
        return self.power.drawn * self.power.surplus / self.power.supplied
