"""Estimating what changes of pipes would do to a state's margins, without solving again.

The changed pipe keeps its true, non-linear law, and the rest of the network answers linearly.
That is exact on a tree, and close in loops, where a first-order estimate would badly overrate a
large change of size.

A change is expressed as an *equivalent loss*: the extra head loss, in metres, that would have the
same effect if it were put into the pipe as it is. A pipe's *leverage* is the share of such a loss
that shows across its ends: 1 on a branch, and less in a loop, where water takes other routes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.resilience import METRES_PER_UNIT
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.limits import AMPLE_MARGIN
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.resilience_estimates import ResilienceSlopes, UniformityGains
from pipeledger.network.model import NodeKind
from pipeledger.network.pump_range import curve_ends
from pipeledger.network.sensitivity import Sensitivity, link_slopes

# Floors that keep divisions defined for idle pipes and for branches.
_LEAST_FLOW_M3S = 1e-7
_LEAST_LEVERAGE = 1e-9
_LEAST_CONDUCTANCE = 1e-14
_LEAST_LOSS_M = 1e-300
# Margins are worked through in slices of this many values, to keep a city's arrays small.
_CELLS_AT_ONCE = 200_000
# The relative change of flow over which a link's margin is differentiated.
_FLOW_STEP = 0.001
_NEWTON_ROUNDS = 5
_ROUGH_NEWTON_ROUNDS = 2


class MoveEstimator:
    """One solved state, linearised. Rows are those of `Snapshot.margins`."""

    def __init__(self, space: DesignSpace, state: Snapshot) -> None:
        self.space = space
        self.state = state
        self.network = network = space.network
        solution = state.solution
        limits = state.limits
        slopes = link_slopes(network, solution, space.headloss.exponent)
        self.sensitivity = Sensitivity(network, solution, slopes)
        self.direction = np.where(solution.flow < 0, -1.0, 1.0)
        self.flow = np.maximum(np.abs(solution.flow), _LEAST_FLOW_M3S)
        self.drop = np.abs(solution.head[network.start] - solution.head[network.end])
        self.row_node = np.concatenate([limits.low_nodes, limits.high_nodes])
        # A higher head adds to the margin to a least pressure, and takes from that to a greatest.
        self.row_sign = np.repeat([1.0, -1.0], [len(limits.low_nodes), len(limits.high_nodes)])
        # The rows after those of nodes: each link's, if links have limits, and each pump's curve.
        self._link_rows = len(network.link_ids) if limits.on_links else 0
        self._row_link = np.concatenate([np.arange(self._link_rows), limits.pumps])

    def gain_per_metre(self, row_weights: Floats, inflow_weights: Floats | None = None) -> Floats:
        """What a weighted sum of margins gains, to first order, per metre saved in each link.

        With `inflow_weights`, the sum also has each tank's inflow in m³/s.
        """
        if not self.state.limits.resilience:
            return self._gain_of_service(row_weights, inflow_weights)
        per_loss = row_weights[-1] * METRES_PER_UNIT * self.resilience_slopes.per_loss
        return self._gain_of_service(row_weights[:-1], inflow_weights) - self.direction * per_loss

    @cached_property
    def resilience_slopes(self) -> ResilienceSlopes:
        """The slopes of the resilience index. Only a state with a limit on it has them."""
        return ResilienceSlopes.of(self.state, self.sensitivity)

    def has_resilience_among(self, rows: Ints) -> bool:
        """Whether the last of some rows, in rising order, is that of a least resilience."""
        state = self.state
        return bool(state.limits.resilience and len(rows) and rows[-1] == len(state.margins) - 1)

    def _gain_of_service(self, row_weights: Floats, inflow_weights: Floats | None) -> Floats:
        network = self.network
        node_rows = len(self.row_node)
        node_count = len(network.node_ids)
        weights = np.zeros(node_count)
        weights += np.bincount(self.row_node, row_weights[:node_rows] * self.row_sign, node_count)
        if len(row_weights) > node_rows:
            # A link's margin follows its flow, and so the heads at its two ends.
            per_drop = row_weights[node_rows:] * self._margin_per_drop
            at_starts = np.bincount(network.start[self._row_link], per_drop, node_count)
            at_ends = np.bincount(network.end[self._row_link], per_drop, node_count)
            weights += at_starts - at_ends
        if inflow_weights is None:
            return -self.direction * self.sensitivity.influence(weights)
        links, inflow_per_drop = self.tank_links
        per_drop = inflow_weights @ inflow_per_drop
        np.add.at(weights, network.start[links], per_drop)
        np.subtract.at(weights, network.end[links], per_drop)
        influence = self.sensitivity.influence(weights)
        influence[links] -= per_drop  # a loss in a tank's own main takes from the drop along it
        return -self.direction * influence

    def gain_per_lift(self, row_weights: Floats) -> Floats:
        """What a weighted sum of margins gains per metre of lift, from each link's start on."""
        return self.direction * self.gain_per_metre(row_weights)

    def rough_gains(
        self, row_weights: Floats, least: float, caution: float = 0.0
    ) -> tuple[Ints, Floats]:
        """What each option of the pipes that matter gains on a weighted sum of margins, roughly."""
        return self.gains_of_options(self.gain_per_metre(row_weights), least, caution)

    def gains_of_options(
        self, per_metre: Floats, least: float, caution: float = 0.0
    ) -> tuple[Ints, Floats]:
        """The pipes that could gain over `least`, if each metre saved in them gains `per_metre`.

        The gains have a row for each of those pipes, and a column for each option. With a
        `caution` of 1, each pipe keeps its flow, as it may have to when many change at once.
        """
        space = self.space
        leverage = self.sensitivity.leverages() ** (1 - caution)
        gain_with_no_loss = np.abs(per_metre) * self.drop / leverage
        pipes = np.flatnonzero((gain_with_no_loss > least) & (space.options.decision_of >= 0))
        loss, _, _ = space.losses(self.state.t, self.flow[pipes], pipes, self.state.case.future)
        response = response_to_change(
            flow=self.flow[pipes, None],
            drop=self.drop[pipes, None],
            loss=loss,
            conductance=self.sensitivity.conductance[pipes, None],
            leverage=leverage[pipes, None],
            exponent=space.headloss.exponent,
            rounds=_ROUGH_NEWTON_ROUNDS,
        )
        return pipes, -per_metre[pipes, None] * response.equivalent_loss

    def moves(self, decisions: Ints, options: Ints) -> "MoveEstimates":
        """Full estimates for changing each of the decisions to the option listed with it."""
        return MoveEstimates(self, decisions, options)

    def source_effect(self) -> Floats:
        """Each margin's change per metre of the pumped source's head."""
        heads = self.heads_per_source(np.array([self.space.problem.source]))
        return self.margins_per_head(heads, np.arange(len(self.state.margins)))[:, 0]

    def heads_per_source(self, sources: Ints) -> Floats:
        """Each node's (rows) change of head per metre at each of some reservoirs or tanks."""
        network = self.network
        # Raising a source is the same as saving loss in every link that leaves it.
        links = np.flatnonzero(np.isin(network.start, sources) | np.isin(network.end, sources))
        heads = self.sensitivity.heads(links) @ network.incidence(sources, links).T
        heads[sources, np.arange(len(sources))] = 1.0
        return heads

    def tank_inflows_per_head(self, heads: Floats) -> Floats:
        """How each tank's (rows) inflow, in m³/s, follows each column of head changes."""
        links, inflow_per_drop = self.tank_links
        return inflow_per_drop @ (heads[self.network.start[links]] - heads[self.network.end[links]])

    @cached_property
    def tank_links(self) -> tuple[Ints, Floats]:
        """The links at tanks, and each tank's (rows) inflow per metre of drop along each."""
        network = self.network
        is_tank = network.node_kind == NodeKind.TANK
        links = np.flatnonzero(is_tank[network.start] | is_tank[network.end])
        return links, network.incidence(network.tanks, links) * self.sensitivity.conductance[links]

    def margins_per_head(self, heads: Floats, rows: Ints) -> Floats:
        """How some rows, which must be in rising order, follow each column of head changes."""
        state = self.state
        if self.has_resilience_among(rows):
            on_resilience = METRES_PER_UNIT * self.resilience_slopes.per_head @ heads
            return np.vstack([self.margins_per_head(heads, rows[:-1]), on_resilience])
        node_rows = len(self.row_node)
        on_nodes = rows[rows < node_rows]
        node_effect = heads[self.row_node[on_nodes]] * self.row_sign[on_nodes, None]
        on_links = rows[rows >= node_rows] - node_rows
        if not len(on_links):
            return node_effect
        links = self._row_link[on_links]
        at_start = heads[self.network.start[links]]
        at_end = heads[self.network.end[links]]
        through_flow = self._margin_per_drop[on_links, None] * (at_start - at_end)
        if not self._link_rows:
            return np.vstack([node_effect, through_flow])
        through_pressure = -(at_start + at_end) / 2
        spare_rating = state.pipework.rating - state.link_pressure
        class_binds = state.link_margins()[links] == spare_rating[links]
        class_binds &= on_links < self._link_rows
        link_effect = np.where(class_binds[:, None], through_pressure, through_flow)
        return np.vstack([node_effect, link_effect])

    @cached_property
    def _margin_per_drop(self) -> Floats:
        """For each row of a link: its change per metre more of drop from the start to the end."""
        state = self.state
        conductance = self.sensitivity.conductance
        of_links = np.zeros(0)
        if self._link_rows:
            change = state.link_margins(1 + _FLOW_STEP) - state.link_margins()
            of_links = change / (_FLOW_STEP * self.flow) * self.direction * conductance
        # A pump's margin is lift − parabola × flow², and a drop is a loss of lift.
        pumps = state.limits.pumps
        parabola = curve_ends(self.network).parabola[: len(pumps)]
        of_pumps = -1 - 2 * parabola * self.flow[pumps] * conductance[pumps]
        return np.concatenate([of_links, np.where(state.spare_lifts < AMPLE_MARGIN, of_pumps, 0.0)])


class MoveEstimates:
    """The effects of some changes of option, each taken alone.

    A move on a group changes several pipes, whose effects are summed. The private arrays have an
    entry for each pipe of each move.
    """

    def __init__(self, estimator: MoveEstimator, decisions: Ints, options: Ints) -> None:
        self.estimator = estimator
        space = estimator.space
        network = estimator.network
        state = estimator.state
        exponent = space.headloss.exponent
        self._move, self._pipe = pipes_of_moves(space, decisions)
        pipe = self._pipe
        self._option = option = options[self._move]
        distinct_pipes, column = np.unique(pipe, return_inverse=True)
        self._column = column
        self._distinct_pipes = distinct_pipes
        self._heads = estimator.sensitivity.heads(distinct_pipes)

        across = self._heads[network.start[pipe], column] - self._heads[network.end[pipe], column]
        by_option = space.losses(
            state.t, estimator.flow[distinct_pipes], distinct_pipes, state.case.future
        )
        loss, friction, velocity = (values[column, option] for values in by_option)
        conductance = estimator.sensitivity.conductance[pipe]
        flow_ratio, equivalent_loss = response_to_change(
            flow=estimator.flow[pipe],
            drop=estimator.drop[pipe],
            loss=loss,
            conductance=conductance,
            leverage=np.clip(across, _LEAST_LEVERAGE, 1),
            exponent=exponent,
            rounds=_NEWTON_ROUNDS,
        )
        self._loss = np.where(conductance > 0, equivalent_loss, 0.0) * estimator.direction[pipe]
        self._loss_by_move = csr_array(
            (self._loss, (self._move, column)), shape=(len(decisions), len(distinct_pipes))
        )
        if state.limits.on_links:
            spare_rating = space.table(state.t).rating[pipe, option] - state.link_pressure[pipe]
            margin_after = state.limits.link_margin(
                velocity * flow_ratio, friction * flow_ratio**exponent, spare_rating
            )
            self._own_effect = margin_after - state.link_margins()[pipe]

    def effects(self, rows: Ints) -> Floats:
        """The change of each of some margins (rows, in rising order) under each move (columns)."""
        per_metre = self.estimator.margins_per_head(self._heads, rows)
        effects = (self._loss_by_move @ per_metre.T).T
        if self.estimator.state.limits.on_links and len(rows):
            # A changed pipe's own margin follows its new bore, which the linear estimate ignores.
            own_row = self._pipe + len(self.estimator.row_node)
            position = np.minimum(np.searchsorted(rows, own_row), len(rows) - 1)
            asked = rows[position] == own_row
            linear = per_metre[position[asked], self._column[asked]] * self._loss[asked]
            correction = self._own_effect[asked] - linear
            np.add.at(effects, (position[asked], self._move[asked]), correction)
        if self.estimator.has_resilience_among(rows):
            effects[-1] = self._on_resilience
        return effects

    @cached_property
    def _on_resilience(self) -> Floats:
        estimator = self.estimator
        per_loss = estimator.resilience_slopes.per_loss[self._distinct_pipes]
        uniformity = UniformityGains(
            estimator.space, estimator.state, self._move, self._pipe, self._option
        )
        return METRES_PER_UNIT * (self._loss_by_move @ per_loss + uniformity.of_moves())

    def tank_inflows(self) -> Floats:
        """The change of each tank's (rows) inflow, in m³/s, under each move (columns)."""
        links, inflow_per_drop = self.estimator.tank_links
        per_metre = self.estimator.tank_inflows_per_head(self._heads)
        per_metre -= inflow_per_drop @ (links[:, None] == self._distinct_pipes)
        return (self._loss_by_move @ per_metre.T).T

    def worst_effects(self) -> Floats:
        """For every margin, about the most that any one move takes from it; never positive."""
        pipe_count = self._heads.shape[1]
        most_loss = np.zeros(pipe_count)
        least_loss = np.zeros(pipe_count)
        np.maximum.at(most_loss, self._column, self._loss)
        np.minimum.at(least_loss, self._column, self._loss)
        row_count = len(self.estimator.state.margins)
        worst = np.zeros(row_count)
        slice_count = self._heads.size // _CELLS_AT_ONCE + 1
        for rows in np.array_split(np.arange(row_count), slice_count):
            per_metre = self.estimator.margins_per_head(self._heads, rows)
            worst_by_pipe = np.minimum(per_metre * most_loss, per_metre * least_loss)
            worst[rows] = worst_by_pipe.min(axis=1, initial=0.0)
        if self.estimator.state.limits.resilience:
            worst[-1] = self._on_resilience.min(initial=0.0)
        return worst


def pipes_of_moves(space: DesignSpace, decisions: Ints) -> tuple[Ints, Ints]:
    """For each pipe that a move changes: the move's position, and the pipe."""
    members = space.options.members
    moves = np.arange(len(decisions))
    has_groups = len(space.options.pipes) > len(members)
    if not has_groups:
        return moves, space.options.leader[decisions]
    group_sizes = [len(members[decision]) for decision in decisions]
    pipes = [pipe for decision in decisions for pipe in members[decision]]
    return np.repeat(moves, group_sizes), np.array(pipes, dtype=int)


class _Response(NamedTuple):
    """A changed pipe's new flow as a ratio of the old, and its equivalent loss in metres."""

    flow_ratio: Floats
    equivalent_loss: Floats


def response_to_change(
    *,
    flow: Floats,
    drop: Floats,
    loss: Floats,
    conductance: Floats,
    leverage: Floats,
    exponent: float,
    rounds: int,
) -> _Response:
    """How a pipe that loses `drop` metres answers a change after which it would lose `loss`.

    Both are at the present `flow`. Seen from the pipe's ends, the rest of the network is a linear
    resistance, across which that flow would lose `rest_loss`. The ratio r of flows then solves

        loss × r^exponent + rest_loss × (r − 1) = drop.

    Newton's method finds it from above, where it cannot overshoot.
    """
    damped_conductance = np.maximum((1 - leverage) * conductance, _LEAST_CONDUCTANCE)
    rest_loss = leverage / damped_conductance * flow
    loss = np.maximum(loss, _LEAST_LOSS_M)
    ratio = np.minimum(1 + drop / rest_loss, ((drop + rest_loss) / loss) ** (1 / exponent))
    for _ in range(rounds):
        new_loss = loss * ratio**exponent
        residual = new_loss + rest_loss * (ratio - 1) - drop
        slope = exponent * new_loss / ratio + rest_loss
        ratio = ratio - residual / slope
    # The two forms are equal; each is used where its divisor is far from zero.
    from_head = (loss * ratio**exponent - drop) / leverage
    from_flow = flow * (1 - ratio) / damped_conductance
    return _Response(ratio, np.where(leverage > 0.5, from_head, from_flow))
