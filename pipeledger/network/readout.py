"""From the numbers that EPANET holds after a step to a `Solution`."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.graph import reached_from
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.state import Solution
from pipeledger.network.toolkit import Balance, LinkState

# EPANET forces a demand through a flow control valve that is too small for it, at a loss of
# millions of metres. No real valve takes this much.
_FORCED_LOSS_M = 1000.0
# Bounds the memory of a study that closes each of many pipes in turn.
_MOST_CACHED_CLOSURES = 256
_NO_LINKS: Ints = np.zeros(0, dtype=int)

States: TypeAlias = NDArray[np.number]  # a `LinkState` for each link


class Closures(NamedTuple):
    """The links that a solve holds `shut`, and which of the possible parallel mains are open."""

    shut: list[int]
    parallel_is_open: Bools


class Readout:
    """For a project that has, after the network's own links, one for each of `parallel_pipes`."""

    def __init__(self, network: Network, parallel_pipes: Ints) -> None:
        self.network = network
        self.parallel_pipes = parallel_pipes
        self._link_count = len(network.link_ids)
        self._no_flow = np.zeros(self._link_count)
        self._cut_off_cache: dict[bytes, Bools] = {}

    def solution(
        self, head: Floats, flow: Floats, state: States | None, closures: Closures, balance: Balance
    ) -> Solution:
        """Heads are in m and flows in m³/s. A passive network needs no `state` of its links."""
        network = self.network
        closed = network.closed
        active = overdrawn = _NO_LINKS
        if state is not None:
            state = state[: self._link_count]
            closed = state <= LinkState.CLOSED
            active = np.flatnonzero(state == LinkState.REGULATING)
            overdrawn = self._overdrawn(head, active)
        if closures.shut:
            closed = closed.copy()
            closed[closures.shut] = True

        parallel_flow = self._no_flow
        if len(self.parallel_pipes):
            parallel_flow = np.zeros(self._link_count)
            parallel_flow[self.parallel_pipes] = flow[self._link_count :]
            flow = flow[: self._link_count] + parallel_flow
        cut_off = self.cut_off(closed, closures, overdrawn)

        if not np.isfinite(head).all():
            head = network.elevation
            flow = self._no_flow
            balance = Balance.UNBALANCED
        return Solution(
            head=np.where(cut_off, network.elevation, head),
            flow=flow,
            parallel_flow=parallel_flow,
            closed=closed,
            active=active,
            cut_off=cut_off,
            converged=balance is not Balance.UNBALANCED,
            stable=balance is not Balance.UNSTABLE,
            overdrawn=overdrawn,
        )

    def cut_off_in(self, head: Floats, state: States, closures: Closures) -> Bools:
        """The `cut_off` of a solution, without the rest of it."""
        state = state[: self._link_count]
        closed = state <= LinkState.CLOSED
        closed[closures.shut] = True
        overdrawn = self._overdrawn(head, np.flatnonzero(state == LinkState.REGULATING))
        return self.cut_off(closed, closures, overdrawn)

    def cut_off(self, closed: Bools, closures: Closures, overdrawn: Ints = _NO_LINKS) -> Bools:
        """The nodes that no source reaches, or reaches only through an overdrawn valve."""
        blocked = closed.copy()
        # Water gets past a closed pipe by way of its parallel main.
        blocked[self.parallel_pipes[closures.parallel_is_open]] = False
        blocked[overdrawn] = True
        key = np.flatnonzero(blocked).tobytes()
        if key not in self._cut_off_cache:
            if len(self._cut_off_cache) > _MOST_CACHED_CLOSURES:
                self._cut_off_cache.clear()
            network = self.network
            start = network.start[~blocked]
            end = network.end[~blocked]
            fed = reached_from(len(network.node_ids), start, end, network.sources)
            self._cut_off_cache[key] = ~fed
        return self._cut_off_cache[key]

    def _overdrawn(self, head: Floats, active: Ints) -> Ints:
        if not len(active):
            return active
        network = self.network
        valves = active[network.link_kind[active] == LinkKind.FCV]
        return valves[head[network.start[valves]] - head[network.end[valves]] > _FORCED_LOSS_M]
