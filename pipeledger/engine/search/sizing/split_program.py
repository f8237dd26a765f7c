"""The split-pipe problem around given flows, as one linear program.

Each option has a share of its pipe's length. In each state, heads are variables bounded by the
limits on pressure, and each link obeys

    head at start − head at end = Σ share × loss + slope × Δq,

with the losses in metres at the state's flow, and slope = dh/dq. The changes of flow Δq balance at
every junction, and |Δq| ≤ trust × (|q| + a fifth of the median flow). Every such row, and the
budget, can be broken at a penalty, so the program always has a solution.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.move_program import typical_cost
from pipeledger.engine.search.core.programs import Program, ProgramSolution
from pipeledger.engine.search.core.resilience_estimates import FlowWorth
from pipeledger.network.model import LinkKind
from pipeledger.network.sensitivity import link_slopes, pressure_valves

# Flows are in L/s inside the program, which keeps its coefficients near 1.
_LPS_PER_M3S = 1000.0
_M_PER_KM = 1000
_ONE_WAY_LINKS = (LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV)

# Floors that keep divisions defined for an idle pipe.
_LEAST_FLOW_M3S = 1e-9
_LEAST_DIVISOR = 1e-30
# Caps on coefficients: an option's loss, and its capacity as a multiple of the flow plus a margin.
_LARGEST_LOSS_M = 1e5
_LARGEST_CAPACITY_FACTOR = 3
_LARGEST_CAPACITY_MARGIN_LPS = 10
# An option whose capacity is short of the flow by less than this share still carries it.
_CAPACITY_WITHIN = 1e-6

# A metre of missing head costs twice as much as a design of average options and so much lift.
_PENALTY_LIFT_M = 10
# So many L/s over a link's capacity are penalised like one metre of head.
_LPS_PER_PENALISED_METRE = 10
# Money over the budget counts so many times.
_OVERSPENDING_PENALTY = 1e3


@dataclass(frozen=True)
class Relaxed:
    """A design of shares, with the heads and flows that the program gave it.

    `value` is its cost with a penalty on `violation`: the metres of head, and the L/s of
    capacity, that it lacks.
    """

    shares: Floats
    states: list[Snapshot]
    value: float
    violation: float


def padded_flow(flow: Floats) -> Floats:
    """Sizes of flow plus a fifth of their median, which gives even an idle pipe a scale."""
    return flow + np.median(flow) / 5


class ShareColumns:
    """A program's first columns: one for the share of each offered option.

    Money is divided by `scale`, the median cost of an option. `penalty` is the scaled cost of a
    metre of missing head, and `position[decision, option]` is a column, or -1.
    """

    def __init__(self, space: DesignSpace, offered: Bools) -> None:
        self.space = space
        self.offered = offered
        self.decisions, self.options = np.nonzero(offered)
        self.cost = cost = space.cost[self.decisions, self.options]
        self.scale = typical_cost(cost)
        average_design = np.abs(cost).sum() / offered.shape[1]
        lift_cost = _PENALTY_LIFT_M * sum(space.lift_prices.values())
        self.penalty = 2 * (average_design + lift_cost) / self.scale + 1
        self.position = np.full(offered.shape, -1)
        self.position[self.decisions, self.options] = np.arange(len(cost))


class _StateColumns(NamedTuple):
    """Where one state's variables are in the program."""

    heads: Ints
    flow_changes: Ints
    violations: Ints


class SplitProgram:
    """The `program` for some states, and the means to `read` its answer.

    With `strict`, an option is out if its section would break a link's limit; otherwise the
    shares' mean counts. Pressures keep `spare_m` inside their limits. `whole` marks the
    options that cannot be had in part. The `worth` of heads and flows counts against the cost, in
    the first state that has a least resilience.
    """

    def __init__(
        self,
        columns: ShareColumns,
        states: list[Snapshot],
        *,
        trust: float,
        strict: bool,
        spare_m: float,
        whole: Bools | None = None,
        worth: FlowWorth | None = None,
    ) -> None:
        self.space = columns.space
        self.program = Program()
        self._columns = columns
        self._states = states
        self._trust = trust
        self._strict = strict
        self._spare_m = spare_m
        self._source_heads: dict[int, int] = {}
        self._usable = columns.offered.copy()
        # An entry for each offered option of each pipe: the pipe's place in `options.pipes`, the
        # option, and the column of its share. The pipes of a group have the same columns.
        by_pipe = columns.position[self.space.options.decision_of[self.space.options.pipes]]
        self._entry_pipe, self._entry_option = np.nonzero(by_pipe >= 0)
        self._entry_column = by_pipe[self._entry_pipe, self._entry_option]

        self._shares = self._add_shares(whole)
        self._overspending = self._add_budget()
        self._state_columns = [self._add_state(state) for state in states]
        self._bar_unusable_options()
        self._worth_of_given_flows = 0.0
        if worth is not None:
            self._add_worth(worth)

    def read(self, answer: ProgramSolution) -> Relaxed:
        """The design in a solution of the program."""
        columns = self._columns
        shares = np.zeros(columns.offered.shape)
        shares[columns.decisions, columns.options] = np.clip(answer.values[self._shares], 0.0, 1.0)
        states = [
            self._moved_state(state, own, answer)
            for state, own in zip(self._states, self._state_columns, strict=True)
        ]
        violation = sum(answer.values[own.violations].sum() for own in self._state_columns)
        return Relaxed(
            shares=shares / shares.sum(axis=1, keepdims=True),
            states=states,
            value=answer.objective * columns.scale - self._worth_of_given_flows,
            violation=float(violation),
        )

    def forbid_violations(self) -> None:
        """Make every penalised row a hard one, after which the program may have no solution."""
        for columns in (self._overspending, *(own.violations for own in self._state_columns)):
            self.program.set_bounds(columns, 0.0, 0.0)

    def _moved_state(
        self, state: Snapshot, own: _StateColumns, answer: ProgramSolution
    ) -> Snapshot:
        head = answer.values[own.heads]
        flow = state.solution.flow + answer.values[own.flow_changes] / _LPS_PER_M3S
        source = self.space.problem.source
        return replace(
            state,
            solution=replace(state.solution, head=head, flow=flow),
            source_head=None if source is None else float(head[source]),
        )

    def _add_shares(self, whole: Bools | None) -> Ints:
        columns = self._columns
        integer = False if whole is None else whole[columns.options]
        shares = self.program.columns(columns.cost / columns.scale, 0.0, 1.0, integer)
        sums_to_one = self.program.rows(np.ones(len(columns.offered)), 1.0)
        self.program.put(sums_to_one[columns.decisions], shares, 1.0)
        return shares

    def _add_worth(self, worth: FlowWorth) -> None:
        """One more column, which a row holds to the worth. Heads count from the ground."""
        program = self.program
        scale = self._columns.scale
        pairs = zip(self._states, self._state_columns, strict=True)
        state, own = next(pair for pair in pairs if pair[0].limits.resilience)
        worth_of_ground = worth.per_head @ state.network.elevation
        row = program.rows(np.array([worth_of_ground / scale]), worth_of_ground / scale)
        # Head that is worth more than its penalty would be conjured up without end.
        worth_of_metre = np.maximum(worth.per_head, 0.0).sum() / scale
        weight = self._columns.penalty / max(2 * worth_of_metre, self._columns.penalty)
        program.put(row, program.columns(np.array([-weight]), -np.inf, np.inf), -1.0)
        program.put(row, own.heads, worth.per_head / scale)
        program.put(row, own.flow_changes, worth.per_flow / _LPS_PER_M3S / scale)
        self._worth_of_given_flows = weight * float(worth.per_flow @ state.solution.flow)

    def _add_budget(self) -> Ints:
        """A row for the budget, if there is one. Gives the penalised column of overspending."""
        if not np.isfinite(self.space.budget):
            return np.zeros(0, dtype=int)
        columns = self._columns
        program = self.program
        row = program.rows(np.array([-np.inf]), self.space.budget / columns.scale)
        price = self.space.price[columns.decisions, columns.options]
        program.put(row, self._shares, price / columns.scale)
        return program.soften(row, _OVERSPENDING_PENALTY, -1.0)

    def _add_state(self, state: Snapshot) -> _StateColumns:
        space = self.space
        pipes = space.options.pipes
        slope = link_slopes(space.network, state.solution, space.headloss.exponent)
        heads = self._add_heads(state)
        flow_changes = self._add_flow_changes(state, stopped=np.isinf(slope))
        link_rows = self._add_link_rows(state, heads, flow_changes, slope)
        # Head can be added to each link, and taken from it.
        both_ways = np.repeat([1.0, -1.0], len(link_rows))
        violations = self.program.soften(np.tile(link_rows, 2), self._columns.penalty, both_ways)

        flow = np.maximum(np.abs(state.solution.flow[pipes]), _LEAST_FLOW_M3S)
        direction = np.where(state.solution.flow[pipes] < 0, -1.0, 1.0)
        loss, friction, velocity = space.losses(state.t, flow, pipes, state.case.future)
        capped_loss = np.minimum(loss, _LARGEST_LOSS_M)
        self._put_on_shares(link_rows[pipes], -direction[:, None] * capped_loss)

        if state.limits.on_links:
            flow_lps = flow[:, None] * _LPS_PER_M3S
            capacity_lps = flow_lps * self._capacity_ratio(state, friction, velocity)
            self._note_unusable_options(state, flow_lps, capacity_lps)
            if np.isfinite(capacity_lps).all():
                excess = self._add_capacities(
                    flow_lps, capacity_lps, flow_changes[pipes], direction
                )
                violations = np.concatenate([violations, excess])
        return _StateColumns(heads, flow_changes, violations)

    def _add_heads(self, state: Snapshot) -> Ints:
        """A column for each node's head, in metres. A pumped source has one for its whole year."""
        network = self.space.network
        limits = state.limits
        solution = state.solution
        # A pumped source is later set to meet the least pressures exactly.
        low_spare_m = self._spare_m if state.source_head is None else 0.0
        lower = np.full(len(network.node_ids), -np.inf)
        upper = np.full(len(network.node_ids), np.inf)
        least_head = network.elevation[limits.low_nodes] + limits.low
        greatest_head = network.elevation[limits.high_nodes] + limits.high
        lower[limits.low_nodes] = least_head + low_spare_m
        upper[limits.high_nodes] = greatest_head - self._spare_m
        fixed = ~network.is_junction | solution.cut_off
        fixed[[held for _, held, _ in pressure_valves(network, solution)]] = True
        lower[fixed] = upper[fixed] = solution.head[fixed]
        heads = self.program.columns(np.zeros(len(lower)), np.minimum(lower, upper), upper)
        source_head = self._source_head_column(state)
        if source_head is not None:
            heads[self.space.problem.source] = source_head
        return heads

    def _source_head_column(self, state: Snapshot) -> int | None:
        problem = self.space.problem
        source = problem.future.spec_at(state.t).source
        if source is None or problem.source is None:
            return None
        if state.t not in self._source_heads:
            price = self.space.lift_price(state) / self._columns.scale
            suction = source.suction_head
            highest = np.inf if source.max_head is None else source.max_head
            (head,) = self.program.columns(np.array([price]), suction, highest)
            # Paying back the suction head keeps the objective equal to the true cost.
            self.program.columns(np.array([-price]), suction, suction)
            self._source_heads[state.t] = head
        return self._source_heads[state.t]

    def _add_flow_changes(self, state: Snapshot, stopped: Bools) -> Ints:
        """A column for each link's Δq in L/s, and the rows that balance them at junctions."""
        network = self.space.network
        program = self.program
        flow = np.abs(state.solution.flow)
        most_rise = np.where(stopped, 0.0, self._trust * padded_flow(flow) * _LPS_PER_M3S)
        one_way = np.isin(network.link_kind, _ONE_WAY_LINKS)
        most_fall = np.where(one_way, np.minimum(most_rise, flow * _LPS_PER_M3S), most_rise)
        flow_changes = program.columns(np.zeros(len(flow)), -most_fall, most_rise)
        balance = program.rows(
            np.where(network.is_junction, 0.0, -np.inf), np.where(network.is_junction, 0.0, np.inf)
        )
        program.put(balance[network.start], flow_changes, 1.0)
        program.put(balance[network.end], flow_changes, -1.0)
        return flow_changes

    def _add_link_rows(
        self, state: Snapshot, heads: Ints, flow_changes: Ints, slope: Floats
    ) -> Ints:
        """Each link's row, all but the losses of its options.

        A link with no options keeps its present drop of head. A regulating valve takes up any
        positive difference of head, and a closed link holds any difference.
        """
        network = self.space.network
        program = self.program
        solution = state.solution
        stopped = np.isinf(slope)
        regulating = np.zeros(len(slope), dtype=bool)
        regulating[[link for link, _, _ in pressure_valves(network, solution)]] = True
        drop = solution.head[network.start] - solution.head[network.end]
        drop[self.space.options.pipes] = 0.0
        least_drop = np.where(stopped, -np.inf, np.where(regulating, 0.0, drop))
        greatest_drop = np.where(stopped | regulating, np.inf, drop)
        rows = program.rows(least_drop, greatest_drop)
        program.put(rows, heads[network.start], 1.0)
        program.put(rows, heads[network.end], -1.0)
        program.put(rows, flow_changes, -np.where(stopped | regulating, 0.0, slope) / _LPS_PER_M3S)
        return rows

    def _put_on_shares(self, pipe_rows: Ints, by_option: Floats) -> None:
        """Add Σ share × `by_option[pipe, option]` to each pipe's row."""
        values = by_option[self._entry_pipe, self._entry_option]
        self.program.put(pipe_rows[self._entry_pipe], self._entry_column, values)

    def _capacity_ratio(self, state: Snapshot, friction: Floats, velocity: Floats) -> Floats:
        """What multiple of its present flow each option can carry within the limits on links."""
        limits = state.limits
        unit_headloss = _M_PER_KM * limits.loss_factor * friction
        loss_ratio = limits.max_unit_headloss / np.maximum(unit_headloss, _LEAST_DIVISOR)
        velocity_ratio = limits.max_velocity / np.maximum(velocity, _LEAST_DIVISOR)
        return np.minimum(velocity_ratio, loss_ratio ** (1 / self.space.headloss.exponent))

    def _add_capacities(
        self, flow_lps: Floats, capacity_lps: Floats, flow_changes: Ints, direction: Floats
    ) -> Ints:
        """Rows for Σ share × capacity + excess ≥ the new flow. Gives the penalised excesses."""
        program = self.program
        rows = program.rows(flow_lps[:, 0], np.inf)
        ample_lps = _LARGEST_CAPACITY_FACTOR * flow_lps + _LARGEST_CAPACITY_MARGIN_LPS
        self._put_on_shares(rows, np.minimum(capacity_lps, ample_lps))
        program.put(rows, flow_changes, -direction)
        return program.soften(rows, self._columns.penalty / _LPS_PER_PENALISED_METRE)

    def _note_unusable_options(
        self, state: Snapshot, flow_lps: Floats, capacity_lps: Floats
    ) -> None:
        """Rule out options of too low a class and, if strict, those of too little capacity."""
        options = self.space.options
        pipes = options.pipes
        unfit = self.space.table(state.t).rating[pipes] < state.link_pressure[pipes, None]
        if self._strict:
            unfit |= capacity_lps < flow_lps * (1 - _CAPACITY_WITHIN)
        unfit_by_link = np.zeros((len(options.decision_of), len(options.list)))
        unfit_by_link[pipes] = unfit
        self._usable &= options.by_decision(unfit_by_link) == 0

    def _bar_unusable_options(self) -> None:
        """Hold their shares at zero. A decision with no other is left its best option."""
        columns = self._columns
        usable = self._usable
        has_none = ~usable.any(axis=1)
        resistance = np.where(columns.offered, self.space.resistance, np.inf)
        usable[has_none, resistance[has_none].argmin(axis=1)] = True
        self.program.set_bounds(self._shares, 0.0, usable[columns.decisions, columns.options])
