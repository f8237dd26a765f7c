"""Estimating what changes of pipes would do to the resilience, without solving again.

A change acts through the heads, which are linearised, and through the uniformity at the pipe's two
ends. That is worked out exactly, since it does not add up: widening one of two like pipes lowers
it, and widening both does not.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.resilience import Bores, bores_of_links
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.network.sensitivity import Sensitivity


class ResilienceSlopes(NamedTuple):
    """The change of the index for a metre of head at each node, and of extra loss in each link."""

    per_head: Floats
    per_loss: Floats

    @classmethod
    def of(cls, state: Snapshot, sensitivity: Sensitivity) -> "ResilienceSlopes":
        """The power supplied changes too, as water shifts between the sources and the pumps."""
        network = state.network
        solution = state.solution
        value, power, uniformity = state.resilience
        head = solution.head
        pumps = network.pumps
        through_flow = _power_per_flow(state) * sensitivity.conductance
        power_per_drop = through_flow.copy()
        power_per_drop[pumps] -= solution.flow[pumps]

        power_per_head = np.where(network.is_junction, 0.0, -power.inflow)
        power_per_head += np.bincount(network.start, power_per_drop, len(head))
        power_per_head -= np.bincount(network.end, power_per_drop, len(head))
        per_head = (uniformity * power.drawn - value * power_per_head) / power.supplied
        per_loss = sensitivity.influence(per_head) + value * through_flow / power.supplied
        return cls(per_head, per_loss)


class FlowWorth(NamedTuple):
    """Money for a metre of head at each node, and for a m³/s in each link, near one design."""

    per_head: Floats
    per_flow: Floats

    @classmethod
    def of(cls, state: Snapshot, price: float, source: int | None) -> "FlowWorth":
        """The worth at a price of resilience. It is to find other flows, so junctions weigh alike.

        `source` is the pumped one, if there is one.
        """
        value, power, uniformity = state.resilience
        per_power = price / power.supplied
        per_head = per_power * float(uniformity.mean()) * power.drawn
        if source is not None:
            per_head[source] = -per_head.sum()  # lifting every head alike gains nothing
        return cls(per_head, -per_power * value * _power_per_flow(state))


def _power_per_flow(state: Snapshot) -> Floats:
    """The head, in metres, that a source or a pump gives to the water in each link."""
    network = state.network
    head = state.solution.head
    pumps = network.pumps
    # The sources' flows add up to the demand, so only the differences of their heads count.
    source_head = np.where(network.is_junction, 0.0, head - head[network.sources].mean())
    given = source_head[network.start] - source_head[network.end]
    given[pumps] += head[network.end[pumps]] - head[network.start[pumps]]
    return given


def bores_under(space: DesignSpace, state: Snapshot, pipes: Ints, options: Ints) -> Bores:
    """The bores of some pipes, each under the option that is listed with it."""
    table = space.table(state.t, state.case.future)
    cells = (pipes, options)
    is_open = ~space.network.closed[pipes] & ~table.absent[cells]
    return Bores.of(table.diameter_mm[cells], table.parallel_mm[cells], is_open)


class UniformityGains:
    """What each of some moves adds to the index through uniformity, as others are made.

    Each `move` is listed once for each of its `pipes`, with the option that the pipe would get.
    The private arrays have an entry for each end of a link.
    """

    def __init__(
        self, space: DesignSpace, state: Snapshot, move: Ints, pipes: Ints, options: Ints
    ) -> None:
        network = space.network
        node_at_end = np.concatenate([network.start, network.end])
        moved_ends = np.concatenate([pipes, pipes + len(network.start)])
        nodes = np.unique(node_at_end[moved_ends])
        ends = np.flatnonzero(np.isin(node_at_end, nodes))

        self._worth = state.resilience.per_uniformity[nodes]
        self._node = np.searchsorted(nodes, node_at_end[ends])
        self._now = np.tile(bores_of_links(network, state.pipework), 2)[:, ends]
        self._move = np.tile(move, 2)
        self._end_of_move = np.searchsorted(ends, moved_ends)
        self._after = np.tile(bores_under(space, state, pipes, options), 2)

    def of_moves(self) -> Floats:
        """What each move, taken alone, adds to the index."""
        node = self._node
        total, widest, number = self._now
        widest_at_node = self._greatest_by_node(widest)
        at_node = Bores(np.bincount(node, total), widest_at_node, np.bincount(node, number))
        is_widest = widest == widest_at_node[node]
        is_alone = is_widest & (np.bincount(node, is_widest)[node] == 1)
        next_widest = self._greatest_by_node(np.where(is_alone, 0.0, widest))
        widest_of_others = np.where(is_alone, next_widest[node], widest_at_node[node])

        end = self._end_of_move
        own_total, own_widest, own_number = self._after
        after = Bores(
            total=(at_node.total[node] - total)[end] + own_total,
            widest=np.maximum(widest_of_others[end], own_widest),
            number=(at_node.number[node] - number)[end] + own_number,
        )
        gains = self._worth[node[end]] * (after.uniformity - at_node.uniformity[node[end]])
        return np.bincount(self._move, gains)

    def make(self, move: int) -> None:
        """Take a move as made."""
        own = self._move == move
        self._now[:, self._end_of_move[own]] = self._after[:, own]

    def _greatest_by_node(self, by_end: Floats) -> Floats:
        greatest = np.zeros(len(self._worth))
        np.maximum.at(greatest, self._node, by_end)
        return greatest
