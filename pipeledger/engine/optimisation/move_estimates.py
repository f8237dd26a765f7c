"""Predicting what changes of pipes would do to a state's margins, without solving the network again.

The changed pipe keeps its true, non-linear law, and the rest of the network answers linearly. That is exact
on a tree, and close in loops, where a first-order estimate would badly overrate a large change of size.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.network.sensitivity import Sensitivity, link_slopes

_LEAST_FLOW = 1e-7
_CELLS_AT_ONCE = 200_000


class MoveEstimator:
    def __init__(self, space: DesignSpace, state: Snapshot) -> None:
        self.space, self.state, self.network = space, state, space.network
        network, solution, limits = self.network, state.solution, state.limits
        self.sensitivity = Sensitivity(
            network, solution, link_slopes(network, solution, space.headloss.exponent)
        )
        self.direction = np.where(solution.flow < 0, -1.0, 1.0)
        self.flow = np.maximum(np.abs(solution.flow), _LEAST_FLOW)
        self.drop = np.abs(solution.head[network.start] - solution.head[network.end])
        self.row_node = np.concatenate([limits.low_nodes, limits.high_nodes])
        self.row_sign = np.repeat([1.0, -1.0], [len(limits.low_nodes), len(limits.high_nodes)])

    def gain_per_metre(self, row_weights: Floats) -> Floats:
        """What a weighted sum of the margins gains, to first order, for each metre of loss saved in each link."""
        network, nodes = self.network, len(self.row_node)
        weights = np.bincount(
            self.row_node, row_weights[:nodes] * self.row_sign, len(network.node_ids)
        )
        if len(row_weights) > nodes:
            per_drop = row_weights[nodes:] * self._margin_per_flow * self.sensitivity.conductance
            weights += np.bincount(network.start, per_drop, len(weights)) - np.bincount(
                network.end, per_drop, len(weights)
            )
        return -self.direction * self.sensitivity.influence(weights)

    def rough_gains(self, row_weights: Floats, least: float) -> tuple[Ints, Floats]:
        """The pipes that could gain more than `least` on a weighted sum of margins, and each option's gain."""
        per_metre, leverage = self.gain_per_metre(row_weights), self.sensitivity.leverages()
        at_most = np.abs(per_metre) * self.drop / leverage * (self.space.options.decision_of >= 0)
        pipes = np.flatnonzero(at_most > least)
        loss = self.space.losses(self.state.t, self.flow[pipes], pipes)[0]
        flow, drop, conductance, leverage = (
            values[pipes, None]
            for values in (self.flow, self.drop, self.sensitivity.conductance, leverage)
        )
        push = _settle(
            flow, drop, loss, conductance, leverage, self.space.headloss.exponent, rounds=2
        )[1]
        return pipes, -per_metre[pipes, None] * push

    def moves(self, decisions: Ints, options: Ints) -> "Moves":
        return Moves(self, decisions, options)

    def source_effect(self) -> Floats:
        """Each margin's change per metre of the pumped source's head."""
        network, source = self.network, self.space.problem.source
        links = np.flatnonzero((network.start == source) | (network.end == source))
        heads = self.sensitivity.heads(links) @ np.where(network.start[links] == source, -1.0, 1.0)
        heads[source] = 1.0
        return self.margins_per_head(heads[:, None], np.arange(len(self.state.margins)))[:, 0]

    def margins_per_head(self, heads: Floats, rows: Ints) -> Floats:
        """How the given rows, which must be in rising order, follow columns of head changes."""
        nodes, network = len(self.row_node), self.network
        on_nodes, links = rows[rows < nodes], rows[rows >= nodes] - nodes
        effect = heads[self.row_node[on_nodes]] * self.row_sign[on_nodes, None]
        if not len(links):
            return effect
        start, end = heads[network.start[links]], heads[network.end[links]]
        by_flow = (self._margin_per_flow * self.sensitivity.conductance)[links, None] * (
            start - end
        )
        by_rating = (
            self.state.link_margins()[links]
            == (self.state.pipework.rating - self.state.link_pressure)[links]
        )
        return np.vstack([effect, np.where(by_rating[:, None], -(start + end) / 2, by_flow)])

    @cached_property
    def _margin_per_flow(self) -> Floats:
        return (
            (self.state.link_margins(1.001) - self.state.link_margins())
            / (0.001 * self.flow)
            * self.direction
        )


class Moves:
    """Some changes of option, each taken alone."""

    def __init__(self, forecast: MoveEstimator, decisions: Ints, options: Ints) -> None:
        self.forecast, self.count = forecast, len(decisions)
        space, network, state = forecast.space, forecast.network, forecast.state
        members = space.options.members
        if len(space.options.pipes) == len(members):
            self._move, self._pipe = np.arange(len(decisions)), space.options.leader[decisions]
        else:
            self._move = np.repeat(np.arange(len(decisions)), [len(members[d]) for d in decisions])
            self._pipe = np.array([pipe for d in decisions for pipe in members[d]], dtype=int)
        pipes, column = np.unique(self._pipe, return_inverse=True)
        option, pipe = options[self._move], self._pipe
        self._heads = forecast.sensitivity.heads(pipes)
        leverage = np.clip(
            (self._heads[network.start[pipe], column] - self._heads[network.end[pipe], column]),
            1e-9,
            1,
        )
        loss, friction, velocity = (
            v[column, option] for v in space.losses(state.t, forecast.flow[pipes], pipes)
        )
        conductance, exponent = forecast.sensitivity.conductance[pipe], space.headloss.exponent
        ratio, push = _settle(
            forecast.flow[pipe], forecast.drop[pipe], loss, conductance, leverage, exponent
        )
        push = np.where(conductance > 0, push, 0.0) * forecast.direction[pipe]
        self._pushes = csr_array((push, (self._move, column)), shape=(len(decisions), len(pipes)))
        self._column, self._push = column, push
        if state.limits.on_links:
            spare = space.table(state.t).rating[pipe, option] - state.link_pressure[pipe]
            after = state.limits.link_margin(velocity * ratio, friction * ratio**exponent, spare)
            self._own = after - state.link_margins()[pipe]

    def effects(self, rows: Ints) -> Floats:
        """The change of each given margin (rows, in rising order) under each move (columns)."""
        per_push = self.forecast.margins_per_head(self._heads, rows)
        effects = (self._pushes @ per_push.T).T
        if self.forecast.state.limits.on_links and len(rows):
            own_row = self._pipe + len(self.forecast.row_node)
            at = np.minimum(np.searchsorted(rows, own_row), len(rows) - 1)
            hit = rows[at] == own_row
            linear = per_push[at[hit], self._column[hit]] * self._push[hit]
            np.add.at(effects, (at[hit], self._move[hit]), self._own[hit] - linear)
        return effects

    def worst_effects(self) -> Floats:
        """For every margin, about the most that any one move takes from it."""
        most, least = np.zeros((2, self._heads.shape[1]))
        np.maximum.at(most, self._column, self._push)
        np.minimum.at(least, self._column, self._push)
        worst, rows = (
            np.zeros(len(self.forecast.state.margins)),
            np.arange(len(self.forecast.state.margins)),
        )
        for part in np.array_split(rows, self._heads.size // _CELLS_AT_ONCE + 1):
            per_push = self.forecast.margins_per_head(self._heads, part)
            worst[part] = np.minimum(per_push * most, per_push * least).min(axis=1, initial=0.0)
        return worst


def _settle(
    flow: Floats,
    drop: Floats,
    loss: Floats,
    conductance: Floats,
    leverage: Floats,
    exponent: float,
    rounds: int = 5,
) -> tuple[Floats, Floats]:
    """A changed pipe's new flow as a ratio of the old, and the extra loss that has the same effect in the old pipe.

    Seen from the pipe's ends, the rest of the network is a linear resistance; Newton's method finds where
    that meets the pipe's new law, from above, where it cannot overshoot.
    """
    give = np.maximum((1 - leverage) * conductance, 1e-14)
    rest = leverage / give * flow
    loss = np.maximum(loss, 1e-300)
    ratio = np.minimum(1 + drop / rest, ((drop + rest) / loss) ** (1 / exponent))
    for _ in range(rounds):
        new_loss = loss * ratio**exponent
        ratio = ratio - (new_loss + rest * (ratio - 1) - drop) / (
            exponent * new_loss / ratio + rest
        )
    return ratio, np.where(
        leverage > 0.5, (loss * ratio**exponent - drop) / leverage, flow * (1 - ratio) / give
    )
