"""Where the water of a run or a steady state goes: to customers, through leaks, and into tanks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.network.model import DemandLaw, Network
from pipeledger.network.outflows import Leaking, share_taken
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.network.trace import Trace


@dataclass(frozen=True, eq=False)
class Flows:
    """Arrays are by step (rows) and node, in m and m³/s. `weights` are the steps' shares of time.

    A node that no water reaches has no pressure. `link_flow` is each link's mean.
    """

    network: Network
    leaking: Leaking
    law: DemandLaw | None
    weights: Floats
    pressure: Floats
    demand: Floats
    is_dry: Bools
    link_flow: Floats

    @classmethod
    def of_run(
        cls, trace: Trace, pipework: Pipework, dry: Mapping[int, Bools] | None = None
    ) -> "Flows":
        """`dry` has, for some steps, the nodes that are cut off then."""
        network = trace.readout.network
        seconds = trace.seconds if trace.seconds.any() else np.ones(len(trace.times))
        weights = seconds / seconds.sum()
        is_dry = np.repeat(trace.unserved[None], len(weights), axis=0)
        for step, nodes in (dry or {}).items():
            is_dry[step] = nodes
        mean_flow = weights @ trace.flow
        link_flow = mean_flow[: len(network.link_ids)]
        link_flow[trace.readout.parallel_pipes] += mean_flow[len(network.link_ids) :]
        pressure = np.where(is_dry, 0.0, trace.head - network.elevation)
        demand = trace.loading.demands_at(network, trace.times)
        leaking = Leaking(network, pipework)
        return cls(
            network, leaking, trace.loading.law, weights, pressure, demand, is_dry, link_flow
        )

    @classmethod
    def of_state(
        cls, network: Network, pipework: Pipework, loading: Loading, solution: Solution
    ) -> "Flows":
        """As a run of one step."""
        pressure = (solution.head - network.elevation)[None]
        by_step = (np.ones(1), pressure, loading.demand(network)[None], solution.cut_off[None])
        return cls(network, Leaking(network, pipework), loading.law, *by_step, solution.flow)

    def mean(self, by_step: Floats) -> Floats:
        """Over time."""
        return self.weights @ by_step

    @cached_property
    def wanted(self) -> Floats:
        """By customers."""
        return np.maximum(self.demand, 0.0)

    def taken_at(self, pressure: Floats) -> Floats:
        """By customers, if they had these pressures."""
        return self.wanted * share_taken(self.law, pressure) * ~self.is_dry

    @cached_property
    def taken(self) -> Floats:
        """By customers."""
        return self.taken_at(self.pressure)

    @property
    def delivered(self) -> Floats:
        """To customers, and to the emitters that are no leaks."""
        return self.taken + self.leaking.emitted(self.pressure)

    @cached_property
    def lost(self) -> Floats:
        """Through leaks."""
        return self.leaking.lost(self.pressure)

    @property
    def supplied(self) -> Floats:
        """The mean that comes to each junction, by its links and as a negative demand."""
        network = self.network
        count = len(network.node_ids)
        arriving = np.bincount(network.end, self.link_flow, count)
        leaving = np.bincount(network.start, self.link_flow, count)
        put_in = self.mean((self.wanted - self.demand) * ~self.is_dry)
        return np.where(network.is_junction, arriving - leaving + put_in, 0.0)
