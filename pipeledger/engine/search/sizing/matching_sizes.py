"""Choosing the sizes of many pipes at once, where it pays for neighbours to be alike.

A junction's uniformity is the greatest, over every bound M that none of its pipes exceeds, of

    Σ diameter / (number of pipes × M).

Given the bounds, each pipe can be chosen alone, and the other way round. So pipes and junctions
pass each other the best that they can do for each option and each bound (max-sum message passing).
That is exact on a tree, and near enough in loops for a proposal that is then solved.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.resilience import Bores, bores_at_nodes, bores_of_links
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.resilience_estimates import bores_under

_ROUNDS = 12  # and so the longest run of pipes that changes together
_DAMPING = 0.25  # the share of a message that stays, which keeps loops from swinging
_RULED_OUT = -1e6  # times the typical worth of a junction
_SAME_BORE_WITHIN_MM = 1e-3
_LEAST_BOUND_MM = 1.0


def matched_sizes(
    space: DesignSpace, state: Snapshot, choice: Ints, offered: Bools, gains: Floats, price: float
) -> Ints:
    """The design with the greatest sum of `gains` and the `price` of resilience times uniformity.

    `gains` and `offered` are by decision and option. Only decisions of one pipe may be offered
    another option.
    """
    decisions = np.flatnonzero(offered.sum(axis=1) > 1)
    if not len(decisions):
        return choice
    # Arrays have the pipes or their ends last, where NumPy is fastest.
    width = offered.sum(axis=1).max()
    options = np.argsort(~offered[decisions], axis=1, kind="stable")[:, :width].T.copy()
    worth = price * np.maximum(state.resilience.per_uniformity, 0.0)
    scale = max(float(worth.mean()), float(np.abs(gains[offered]).mean())) or 1.0
    own = np.where(offered[decisions, options], gains[decisions, options] / scale, _RULED_OUT)

    junctions = _Junctions(space, state, space.options.leader[decisions], options, worth / scale)
    best = junctions.beliefs(own.astype(np.float32, "C")).argmax(axis=0)
    matched = choice.copy()
    matched[decisions] = options[best, np.arange(len(decisions))]
    return matched


class _Junctions:
    """The nodes at the ends of some free pipes, and the bounds that each may have."""

    def __init__(
        self, space: DesignSpace, state: Snapshot, pipes: Ints, options: Ints, worth: Floats
    ) -> None:
        network = space.network
        nodes, self._node = np.unique(
            np.concatenate([network.start[pipes], network.end[pipes]]), return_inverse=True
        )
        of_links = bores_of_links(network, state.pipework)
        now = Bores(*(part[nodes] for part in bores_at_nodes(network, of_links)))
        is_fixed = np.ones(len(network.start))
        is_fixed[pipes] = 0.0
        fixed = bores_at_nodes(network, Bores(*(part * is_fixed for part in of_links)))

        sizes = sorted({item.diameter_mm for item in space.problem.study.catalog})
        bounds = np.vstack([np.outer(sizes, np.ones(len(nodes))), now.widest])
        bounds = np.maximum(bounds, _LEAST_BOUND_MM) + _SAME_BORE_WITHIN_MM
        per_pipe = worth[nodes] / np.maximum(now.number, 1.0)
        of_fixed = per_pipe * fixed.total[nodes] / bounds
        self._of_bounds = np.where(fixed.widest[nodes] <= bounds, of_fixed, _RULED_OUT)

        # By option, bound and end. One more pipe at a node, such as a parallel main, dilutes it.
        after = Bores(*np.tile(bores_under(space, state, pipes, options), 2)[:, :, None, :])
        added = after.number - np.tile(of_links.number[pipes], 2)
        bounds = bounds.take(self._node, axis=1)
        terms = per_pipe[self._node] * (after.total / bounds - added * now.uniformity[self._node])
        self._terms = np.where(after.widest <= bounds, terms, _RULED_OUT).astype(np.float32, "C")

    def beliefs(self, own: Floats) -> Floats:
        """By option and pipe, the best total that can be had with it, less some constant."""
        bound_count, node_count = self._of_bounds.shape
        cells = (np.arange(bound_count)[:, None] * node_count + self._node).ravel()
        pipe_count = own.shape[1]
        own_at_ends = np.tile(own, 2)
        to_pipes = np.zeros_like(own_at_ends)
        for done in range(_ROUNDS):
            from_other_end = own_at_ends + np.roll(to_pipes, pipe_count, axis=1)
            fresh = self._to_pipes(self._to_nodes(from_other_end), cells)
            to_pipes = fresh + (_DAMPING if done else 0.0) * (to_pipes - fresh)
        return own + to_pipes[:, :pipe_count] + to_pipes[:, pipe_count:]

    def _to_nodes(self, from_other_end: Floats) -> Floats:
        """By bound and end, the best that the pipe can do if its node has that bound."""
        best = (self._terms + from_other_end[:, None, :]).max(axis=0)
        return np.maximum(best - best.max(axis=0), _RULED_OUT)

    def _to_pipes(self, to_nodes: Floats, cells: Ints) -> Floats:
        """By option and end, the best that the node and its other pipes can do with that option."""
        at_nodes = np.bincount(cells, to_nodes.ravel(), self._of_bounds.size)
        at_nodes = at_nodes.reshape(self._of_bounds.shape) + self._of_bounds
        from_others = at_nodes.astype(np.float32).take(self._node, axis=1) - to_nodes
        best = (self._terms + from_others).max(axis=1)
        return best - best.max(axis=0)
