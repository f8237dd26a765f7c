"""One step of `lp`: the linear program that moves lengths of pipe between neighbouring sizes.

Each decision has a position on its ladder of options, and two variables: the share of its length
that is raised a size, and the share that is lowered. Each limit on pressure has a row

    Σ weight × loss saved + extra lift ≥ −margin, in metres,

in which a pipe's weight is the share of that node's water that passes through it.
"""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot, critical
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.classical.flow_tree import flow_ends
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_program import SourceHead
from pipeledger.engine.search.core.programs import Program, SolverError
from pipeledger.engine.search.sizing.shares import WHOLE_WITHIN
from pipeledger.errors import InputError
from pipeledger.network.sensitivity import pressure_valves

# Every open link is given this much more flow, so that a node that draws nothing has weights too.
TRICKLE_M3S = 1e-12
_LEAST_DIVISOR = 1e-300
# This share of the water is lost at each link, so that a circulating flow leaves a matrix that
# can be inverted.
_LEAKAGE = 1e-12
# Smaller weights are left out of the program, and greater savings of loss are capped.
_LEAST_WEIGHT = 1e-7
_LARGEST_SAVING_M = 1e5
# A metre of shortfall costs so many times as much as a whole design.
_SHORTFALL_PENALTY = 100.0


def weights(state: Snapshot) -> Floats:
    """The share of each node's water (rows) that passes through each link (columns).

    A node's weight of 1 is divided among its inflows by flow, and summed at each node upstream.
    Nothing upstream of a regulating valve counts, since the valve takes up any change.
    """
    network = state.network
    solution = state.solution
    node_count = len(network.node_ids)
    upstream, downstream = flow_ends(state)
    shut = solution.closed & (solution.parallel_flow == 0)
    flow = np.where(shut, 0.0, np.abs(solution.flow) + TRICKLE_M3S)
    inflow = np.maximum(np.bincount(downstream, flow, node_count), _LEAST_DIVISOR)
    share_of_inflow = np.where(network.is_junction[downstream], flow / inflow[downstream], 0.0)
    share_of_inflow[[link for link, _, _ in pressure_valves(network, solution)]] = 0.0
    # With S[i, j] the share of node i's inflow that comes straight from node j, (I − S)⁻¹ holds
    # the share of its water that has passed through j by any route.
    mixing = np.eye(node_count)
    np.subtract.at(mixing, (downstream, upstream), share_of_inflow * (1 - _LEAKAGE))
    return np.linalg.inv(mixing)[:, downstream] * share_of_inflow


class LadderMoves(NamedTuple):
    """How far each decision moves along its ladder, and each link's weight at the critical node."""

    distances: Floats
    critical_weights: Floats


class _SizePair(NamedTuple):
    """For each decision, the two options between which it would move."""

    smaller: Ints
    larger: Ints


def cheapest_moves(
    space: DesignSpace,
    ladders: list[list[int]],
    positions: Floats,
    reach: Floats,
    states: list[Snapshot],
    clock: Clock,
) -> LadderMoves:
    """The cheapest moves that meet the limits of the states, if the flows stay as they are.

    No decision moves past the next rung of its ladder, or further than its `reach`.
    """
    program = _MoveProgram(space, ladders, positions, reach)
    critical_weights = np.zeros(len(space.network.link_ids))
    critical_state, critical_row = critical(states) or (None, 0)
    for state in states:
        state_weights = weights(state)
        program.add_state(state, state_weights)
        if state is critical_state:
            critical_weights = state_weights[state.limits.low_nodes[critical_row]]
    return LadderMoves(program.solve(clock), critical_weights)


class _MoveProgram:
    """Money is divided by the mean cost of the options that lie a size up."""

    def __init__(
        self, space: DesignSpace, ladders: list[list[int]], positions: Floats, reach: Floats
    ) -> None:
        self.space = space
        self.program = Program()
        top = np.array([len(ladder) - 1 for ladder in ladders])
        rung_below = np.ceil(positions - WHOLE_WITHIN).astype(int) - 1
        rung_above = np.floor(positions + WHOLE_WITHIN).astype(int) + 1
        self.up = up = _options_from(ladders, rung_above - 1, top)
        self.down = down = _options_from(ladders, rung_below, top)
        self.to_rung_above = np.minimum(rung_above, top) - positions
        to_rung_below = positions - np.maximum(rung_below, 0)

        decisions = np.arange(len(ladders))
        cost = space.cost
        self.scale = float(np.abs(cost[decisions, up.larger]).mean()) or 1.0
        raising_cost = cost[decisions, up.larger] - cost[decisions, up.smaller]
        lowering_cost = cost[decisions, down.smaller] - cost[decisions, down.larger]
        most_raised = np.minimum(self.to_rung_above, reach).clip(0)
        most_lowered = np.minimum(to_rung_below, reach).clip(0)
        self.raised = self.program.columns(raising_cost / self.scale, 0.0, most_raised)
        self.lowered = self.program.columns(lowering_cost / self.scale, 0.0, most_lowered)
        self._lift_of_year: dict[int, Ints] = {}

    def add_state(self, state: Snapshot, state_weights: Floats) -> None:
        """Add a row for each of a state's tightest limits on pressure, and its limits on links."""
        space = self.space
        limits = state.limits
        pipes = space.options.pipes
        loss = space.losses(state.t, state.solution.flow[pipes], pipes, state.case.future).total

        limited_nodes = np.concatenate([limits.low_nodes, limits.high_nodes])
        tightest_first = np.argsort(state.margins[: len(limited_nodes)], kind="stable")
        watched = np.sort(tightest_first[: effort.LP_MARGINS_PER_STATE])
        rows = self.program.rows(-state.margins[watched], np.inf)
        # More head adds to the margin to a least pressure, and takes from that to a greatest.
        sign = np.where(watched < len(limits.low_nodes), 1.0, -1.0)
        node_weights = state_weights[limited_nodes[watched]]

        self._add_savings(rows, sign, node_weights[:, pipes], loss)
        self.program.soften(rows, _SHORTFALL_PENALTY * len(self.raised))
        self._add_lift(state, rows, sign, node_weights)
        if limits.on_links:
            self._hold_link_limits(state)

    def solve(self, clock: Clock) -> Floats:
        """How far each decision moves; nowhere, if time runs out."""
        try:
            answer = self.program.solve(clock)
        except SolverError as error:
            # The method has no other way on, and to stop here would pass for having converged.
            place = self.space.problem.study.place("network")
            message = f"`lp` does not suit this study: {error}. Use --method gradient."
            raise InputError(f"{place}: {message}") from error
        if answer is None:
            return np.zeros(len(self.raised))
        distances = answer.values[self.raised] - answer.values[self.lowered]
        distances[np.abs(distances) < WHOLE_WITHIN] = 0.0
        return distances

    def _add_savings(self, rows: Ints, sign: Floats, pipe_weights: Floats, loss: Floats) -> None:
        options = self.space.options
        decision = options.decision_of[options.pipes]
        each_pipe = np.arange(len(decision))
        row, pipe = np.nonzero(pipe_weights > _LEAST_WEIGHT)
        for columns, pair, direction in (
            (self.raised, self.up, 1.0),
            (self.lowered, self.down, -1.0),
        ):
            smaller_loss = loss[each_pipe, pair.smaller[decision]]
            larger_loss = loss[each_pipe, pair.larger[decision]]
            saving_m = np.minimum(smaller_loss - larger_loss, _LARGEST_SAVING_M)
            effect = direction * sign[row] * pipe_weights[row, pipe] * saving_m[pipe]
            self.program.put(rows[row], columns[decision[pipe]], effect)

    def _add_lift(self, state: Snapshot, rows: Ints, sign: Floats, node_weights: Floats) -> None:
        """A pumped source's change of head, which reaches a node by its share of that water."""
        space = self.space
        head = SourceHead.of(space, state)
        if head is None:
            return
        if state.t not in self._lift_of_year:
            price = np.array([head.price / self.scale])
            self._lift_of_year[state.t] = self.program.columns(price, head.lowest, head.highest)
        source_node = space.problem.source
        outlets = (space.network.start == source_node) | (space.network.end == source_node)
        share_pumped = np.ascontiguousarray(node_weights[:, outlets]).sum(axis=1)
        self.program.put(rows, self._lift_of_year[state.t], sign * share_pumped)

    def _hold_link_limits(self, state: Snapshot) -> None:
        """No length moves down into a size that breaks a limit, and all in such a size moves up."""
        options = self.space.options
        pipes = options.pipes
        decision = options.decision_of[pipes]
        each_pipe = np.arange(len(pipes))
        breaks = self.space.link_margins(state, pipes) < 0
        cannot_shrink = decision[breaks[each_pipe, self.down.smaller[decision]]]
        self.program.set_bounds(self.lowered[cannot_shrink], 0.0, 0.0)
        must_grow = decision[breaks[each_pipe, self.up.smaller[decision]]]
        all_the_way = self.to_rung_above[must_grow].clip(0)
        self.program.set_bounds(self.raised[must_grow], all_the_way, all_the_way)


def _options_from(ladders: list[list[int]], rungs: Ints, top: Ints) -> _SizePair:
    """The option at a rung of each ladder and at the next, both kept within the ladder."""

    def options_at(rungs: Ints) -> Ints:
        within = np.clip(rungs, 0, top)
        options = [ladder[rung] for ladder, rung in zip(ladders, within, strict=True)]
        return np.array(options, dtype=int)

    return _SizePair(options_at(rungs), options_at(rungs + 1))
