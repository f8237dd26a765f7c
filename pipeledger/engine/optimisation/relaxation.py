"""The split-pipe problem as a sequence of linear programs.

With flows fixed it is an LP: each option has a share of its pipe's length, heads are bounded variables, and
each link's head difference is the shares' summed loss. Letting the flows move a little as well, within a
trust region, and checking each move with the flows fixed again, walks downhill to a local optimum.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.optimisation.programs import Answer, Program
from pipeledger.engine.optimisation.shares import realised
from pipeledger.engine.runtime.clock import Clock
from pipeledger.network.model import LinkKind
from pipeledger.network.sensitivity import link_slopes, pressure_valves

_LPS = 1000.0  # flows are in L/s inside the program, which keeps its coefficients near 1
_LARGEST_LOSS = 1e5


@dataclass(frozen=True)
class Relaxed:
    """`value` is the cost with a penalty on `violation`, the metres of head that had to be conjured up."""

    shares: Floats
    states: list[Snapshot]
    value: float
    violation: float


class Relaxation:
    """With `strict`, an option is out if its section would break a link's limit; otherwise the shares' mean counts."""

    def __init__(
        self, space: DesignSpace, offered: Bools, clock: Clock, strict: bool, slack: float = 0.0
    ) -> None:
        self.space, self.clock, self.strict, self.slack = space, clock, strict, slack
        self.offered = offered
        self.decisions, self.options = np.nonzero(offered)
        cost = space.cost[self.decisions, self.options]
        self._scale = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
        self._penalty = (
            2
            * (np.abs(cost).sum() / offered.shape[1] + 10 * sum(space.lift_prices.values()))
            / self._scale
            + 1
        )
        self._column = np.full(offered.shape, -1)
        self._column[self.decisions, self.options] = np.arange(len(cost))
        self._bases: dict[bool, Any] = {}

    def descend(
        self, states: list[Snapshot], most_rounds: int = 40, within: float = 1e-5
    ) -> Relaxed | None:
        best, trust = self.at_flows(states), 0.3
        while best and most_rounds and trust > 1e-4 and not self.clock.expired:
            most_rounds -= 1
            step = self._solve(best.states, trust)
            promised = best.value - step.value if step else 0.0
            if step is None or promised < within * abs(best.value):
                break
            moved = self.at_flows(realised(self.space, step.shares, step.states))
            gained = best.value - moved.value if moved else 0.0
            trust = (
                min(2 * trust, 2.0)
                if gained > 0.6 * promised
                else trust
                if gained > 0.2 * promised
                else trust / 3
            )
            if moved and gained > 0:
                best = moved
        return best

    def at_flows(self, states: list[Snapshot]) -> Relaxed | None:
        """The cheapest shares that carry exactly these flows."""
        return self._solve(states, 0.0)

    def program(
        self, states: list[Snapshot], trust: float, whole: Bools | None = None
    ) -> tuple[Program, list[tuple[Ints, Ints, Ints]]]:
        """`whole` marks the options that cannot be had in part. Also gives each state's heads, flows and slacks."""
        space, program = self.space, Program()
        upper = np.ones(len(self.decisions))
        integer = False if whole is None else whole[self.options]
        x = program.columns(
            space.cost[self.decisions, self.options] / self._scale, 0.0, upper, integer
        )
        program.put(program.rows(np.ones(len(self.offered)), 1.0)[self.decisions], x, 1.0)
        if np.isfinite(space.budget):
            row = program.rows(np.array([-np.inf]), space.budget / self._scale)
            program.put(row, x, space.price[self.decisions, self.options] / self._scale)
            program.put(row, program.columns(np.array([1e3]), 0.0, np.inf), -1.0)
        sources: dict[int, Ints] = {}
        usable = self.offered.copy()
        blocks = [self._add_state(program, state, trust, sources, usable) for state in states]
        stuck = ~usable.any(axis=1)
        usable[stuck, np.where(self.offered, space.resistance, np.inf)[stuck].argmin(axis=1)] = True
        upper[:] = usable[self.decisions, self.options]
        return program, blocks

    def read(
        self, answer: Answer, states: list[Snapshot], blocks: list[tuple[Ints, Ints, Ints]]
    ) -> Relaxed:
        shares = np.zeros(self.offered.shape)
        shares[self.decisions, self.options] = np.clip(
            answer.values[: len(self.decisions)], 0.0, 1.0
        )
        source, moved = self.space.problem.source, []
        for state, (heads, flows, _) in zip(states, blocks, strict=True):
            solution = replace(
                state.solution,
                head=answer.values[heads],
                flow=state.solution.flow + answer.values[flows] / _LPS,
            )
            moved.append(
                replace(
                    state,
                    solution=solution,
                    source_head=None if source is None else float(solution.head[source]),
                )
            )
        violation = float(sum(answer.values[slacks].sum() for *_, slacks in blocks))
        return Relaxed(
            shares / shares.sum(axis=1, keepdims=True),
            moved,
            answer.objective * self._scale,
            violation,
        )

    def _solve(self, states: list[Snapshot], trust: float) -> Relaxed | None:
        if not all(state.solution.converged for state in states):
            return None
        program, blocks = self.program(states, trust)
        basis = self._bases.get(trust > 0, self._bases.get(False))
        answer = program.solve(
            self.clock, basis, simplex_dual_edge_weight_strategy=1
        ) or program.solve(self.clock)
        if answer is None:
            return None
        self._bases[trust > 0] = answer.basis
        return self.read(answer, states, blocks)

    def _add_state(
        self,
        program: Program,
        state: Snapshot,
        trust: float,
        sources: dict[int, Ints],
        usable: Bools,
    ) -> tuple[Ints, Ints, Ints]:
        space, network, solution = self.space, self.space.network, state.solution
        heads = self._add_heads(program, state, sources)
        flow, direction = np.abs(solution.flow), np.where(solution.flow < 0, -1.0, 1.0)
        slope = link_slopes(network, solution, space.headloss.exponent)
        stopped = np.isinf(slope)
        regulating = np.zeros(len(flow), dtype=bool)
        regulating[[link for link, *_ in pressure_valves(network, solution)]] = True
        reach = np.where(stopped, 0.0, trust * (flow + np.median(flow) / 5) * _LPS)
        one_way = np.isin(
            network.link_kind,
            (LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV),
        )
        flows = program.columns(
            np.zeros(len(flow)), -np.where(one_way, np.minimum(reach, flow * _LPS), reach), reach
        )
        balance = program.rows(
            np.where(network.is_junction, 0.0, -np.inf), np.where(network.is_junction, 0.0, np.inf)
        )
        program.put(balance[network.start], flows, 1.0)
        program.put(balance[network.end], flows, -1.0)

        pipes = space.options.pipes
        drop = solution.head[network.start] - solution.head[network.end]
        drop[pipes] = 0.0
        # A regulating valve takes up any positive difference of head; a closed link holds any difference.
        rows = program.rows(
            np.where(stopped, -np.inf, np.where(regulating, 0.0, drop)),
            np.where(stopped | regulating, np.inf, drop),
        )
        program.put(rows, heads[network.start], 1.0)
        program.put(rows, heads[network.end], -1.0)
        program.put(rows, flows, -np.where(stopped | regulating, 0.0, slope) / _LPS)
        slacks = program.columns(np.full(2 * len(rows), self._penalty), 0.0, np.inf)
        program.put(np.tile(rows, 2), slacks, np.repeat([1.0, -1.0], len(rows)))
        loss, friction, velocity = space.losses(state.t, np.maximum(flow[pipes], 1e-9), pipes)
        columns = self._column[space.options.decision_of[pipes]]
        at, option = np.nonzero(columns >= 0)
        program.put(
            rows[pipes[at]],
            columns[at, option],
            -direction[pipes[at]] * np.minimum(loss[at, option], _LARGEST_LOSS),
        )
        if state.limits.on_links:
            limits = state.limits
            by_loss = limits.max_unit_headloss / np.maximum(
                1000 * limits.loss_factor * friction, 1e-30
            )
            carried = np.maximum(flow[pipes], 1e-9)[:, None] * _LPS
            capacity = carried * np.minimum(
                limits.max_velocity / np.maximum(velocity, 1e-30),
                by_loss ** (1 / space.headloss.exponent),
            )
            unfit = space.table(state.t).rating[pipes] < state.link_pressure[pipes, None]
            if self.strict:
                unfit |= capacity < carried * (1 - 1e-6)
            usable &= space.options.by_decision(_spread(unfit, pipes, len(flow))) == 0
            if np.isfinite(capacity).all():
                room = program.rows(carried[:, 0], np.inf)
                program.put(
                    room[at],
                    columns[at, option],
                    np.minimum(capacity, 3 * carried + 10)[at, option],
                )
                program.put(room, flows[pipes], -direction[pipes])
                excess = program.columns(np.full(len(room), self._penalty / 10), 0.0, np.inf)
                program.put(room, excess, 1.0)
                slacks = np.concatenate([slacks, excess])
        return heads, flows, slacks

    def _add_heads(self, program: Program, state: Snapshot, sources: dict[int, Ints]) -> Ints:
        space, network, limits, solution = (
            self.space,
            self.space.network,
            state.limits,
            state.solution,
        )
        lower, upper = (
            np.full(len(network.node_ids), -np.inf),
            np.full(len(network.node_ids), np.inf),
        )
        slack = self.slack if state.source_head is None else 0.0
        lower[limits.low_nodes] = network.elevation[limits.low_nodes] + limits.low - slack
        upper[limits.high_nodes] = network.elevation[limits.high_nodes] + limits.high + self.slack
        fixed = ~network.is_junction | solution.cut_off
        fixed[[held for _, held, _ in pressure_valves(network, solution)]] = True
        lower[fixed] = upper[fixed] = solution.head[fixed]
        heads = program.columns(np.zeros(len(lower)), np.minimum(lower, upper), upper)
        if (
            source := space.problem.future.spec_at(state.t).source
        ) and space.problem.source is not None:
            if state.t not in sources:
                # Paying back the suction head keeps the objective equal to the true cost.
                price = space.lift_price(state) / self._scale
                highest = np.inf if source.max_head is None else source.max_head
                suction = source.suction_head
                sources[state.t] = program.columns(
                    np.array([price, -price]), suction, np.array([highest, suction])
                )
            heads[space.problem.source] = sources[state.t][0]
        return heads


def _spread(by_pipe: Bools, pipes: Ints, links: int) -> Floats:
    by_link = np.zeros((links, by_pipe.shape[1]))
    by_link[pipes] = by_pipe
    return by_link
