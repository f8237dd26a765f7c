"""Linear programming with a hydraulic solver (Morgan and Goulter 1985; NOS, Goes Filho 1998).

After each solve, an LP chooses what length of each pipe moves one size up or down at least cost. It has a row
for each node and condition, in which each pipe is weighted by the share of that node's water that passes
through it. The network is rebalanced, and this repeats until nothing moves.
"""

from collections.abc import Generator

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot, critical
from pipeledger.engine.methods.classical import rebalanced, refuse_above
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation.design_space import Trial
from pipeledger.engine.optimisation.greedy import Step
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.optimisation.layout import Layouts
from pipeledger.engine.optimisation.programs import Program
from pipeledger.engine.optimisation.shares import design_of, hull, realised, rounded_up, shares_at
from pipeledger.engine.runtime.clock import Progress
from pipeledger.network.sensitivity import pressure_valves
from pipeledger.store.events import Candidate, Event
from pipeledger.store.terms import Action

_MOST_STEPS = 150
_STEPS_BETWEEN_OMISSIONS = 25
_STILL = 1e-5
_ROWS_PER_STATE = 400


def lp(task: Task) -> EventStream:
    refuse_above(task.space, "lp", 2_000)
    return _Iteration(task).run()


def weights(state: Snapshot) -> Floats:
    """The share of each node's water (rows) that passes through each link (columns).

    A node's weight of 1 is divided among its inflows by flow, and summed at each node upstream. Nothing
    upstream of a regulating valve counts, since the valve takes up any change.
    """
    network, solution = state.network, state.solution
    flow = np.where(
        solution.closed & (solution.parallel_flow == 0), 0.0, np.abs(solution.flow) + 1e-12
    )
    upstream, downstream = np.where(
        solution.flow >= 0, (network.start, network.end), (network.end, network.start)
    )
    nodes = len(network.node_ids)
    share = (
        flow
        / np.maximum(np.bincount(downstream, flow, nodes)[downstream], 1e-300)
        * network.is_junction[downstream]
    )
    share[[link for link, *_ in pressure_valves(network, solution)]] = 0.0
    passing = np.eye(nodes)
    np.subtract.at(passing, (downstream, upstream), share * (1 - 1e-12))
    return np.linalg.inv(passing)[:, downstream] * share


class _Iteration:
    def __init__(self, task: Task) -> None:
        self.task, self.space = task, task.space
        space = task.space
        self.ladders = [
            hull(*rows) for rows in zip(space.cost, space.resistance, space.allowed, strict=True)
        ]
        # New pipes start in mid-catalog, since the smallest sizes give no meaningful flows between sources.
        self.positions = np.where(
            space.options.is_new, [len(ladder) // 2 for ladder in self.ladders], 0
        ).astype(float)
        if task.start is not None:
            start = zip(self.ladders, task.start.tolist(), self.positions, strict=True)
            self.positions = np.array(
                [ladder.index(o) if o in ladder else usual for ladder, o, usual in start],
                dtype=float,
            )
        self.states: list[Snapshot] = []

    def run(self) -> EventStream:
        task, space = self.task, self.space
        trial, started = task.begin(self._shares().argmax(axis=1))
        self.states = trial.states
        yield started
        trial = yield from self._settle(_MOST_STEPS)
        if space.problem.spec.layout and space.options.is_new.any():
            trial = yield from self._omit_idle_pipes(trial)
        if self._make_parallels_whole():
            trial = yield from self._settle(_MOST_STEPS)
        if not task.split:
            whole = space.assess(rounded_up(space, self._shares(), 0.3))
            yield task.journal.design_step(
                space, Step("round", trial, whole, []), note="each pipe made of one size"
            )
            trial = whole
        yield from rebalanced(task, trial)

    def _settle(self, most_steps: int) -> Generator[Event | Progress, None, Trial]:
        """A pipe that turns back may move only half as far from then on, which damps the method's oscillation."""
        task, space = self.task, self.space
        reach, last = np.ones(len(self.ladders)), np.zeros(len(self.ladders))
        trial = best = self._solved()
        best_positions = self.positions
        for step in range(most_steps):
            move, weighed = self._moves(reach)
            if task.clock.expired or np.abs(move).max(initial=0.0) < _STILL:
                if task.clock.expired or not space.activate(trial):
                    break
                trial, reach[:] = self._solved(), 1.0
                best, best_positions = trial, self.positions
                continue
            reach = np.where(move * last < 0, reach / 2, np.minimum(reach * 1.1, 1.0)) * (
                0.9 if step > most_steps / 2 else 1.0
            )
            self.positions, last = self.positions + move, np.where(move, move, last)
            before, trial = trial, self._solved()
            yield task.journal.design_step(
                space, Step("move", before, trial, []), candidates=weighed
            )
            yield Progress("Moving lengths between sizes", step, most_steps)
            if trial.beats(best):
                best, best_positions = trial, self.positions
            if step == most_steps // 2 and space.activate(trial):
                trial = best = self._solved()
                best_positions = self.positions
        if best is not trial:
            self.positions = best_positions
            before, trial = trial, self._solved()
            yield task.journal.design_step(
                space, Step("return", before, trial, []), note="the best design met"
            )
        return trial

    def _solved(self) -> Trial:
        space, shares = self.space, self._shares()
        trial = space.assess(*design_of(space, shares))
        partly_parallel = (shares[:, space.options.actions == Action.PARALLEL] % 1 > 0).any()
        self.states = realised(space, shares, trial.states) if partly_parallel else trial.states
        return trial

    def _shares(self) -> Floats:
        return shares_at(self.space, self.ladders, self.positions)

    def _moves(self, reach: Floats) -> tuple[Floats, list[Candidate]]:
        """How far each pipe moves along its ladder, and its weight for the critical node."""
        space, program, rows = self.space, Program(), np.arange(len(self.ladders))
        top = np.array([len(ladder) - 1 for ladder in self.ladders])
        below, above = (
            np.ceil(self.positions - 1e-9).astype(int) - 1,
            np.floor(self.positions + 1e-9).astype(int) + 1,
        )
        up, down = (
            self._rungs(np.clip(a, 0, top), np.clip(a + 1, 0, top)) for a in (above - 1, below)
        )
        most_up = np.minimum(np.minimum(above, top) - self.positions, reach).clip(0)
        most_down = np.minimum(self.positions - np.maximum(below, 0), reach).clip(0)
        least_up, scale = np.zeros(len(rows)), float(np.abs(space.cost[rows, up[1]]).mean()) or 1.0
        raised = program.columns(
            (space.cost[rows, up[1]] - space.cost[rows, up[0]]) / scale, least_up, most_up
        )
        lowered = program.columns(
            (space.cost[rows, down[0]] - space.cost[rows, down[1]]) / scale, 0.0, most_down
        )
        lifts, worst, weighed = (
            dict[int, Ints](),
            critical(self.states),
            np.zeros(len(space.network.link_ids)),
        )
        for state in self.states:
            pipes, limits, share = space.options.pipes, state.limits, weights(state)
            decision, each = space.options.decision_of[pipes], np.arange(len(pipes))
            loss, friction, velocity = space.losses(state.t, state.solution.flow[pipes], pipes)
            watched = np.sort(
                np.argsort(state.margins[: len(limits.low) + len(limits.high)], kind="stable")[
                    :_ROWS_PER_STATE
                ]
            )
            nodes, sign = (
                np.concatenate([limits.low_nodes, limits.high_nodes])[watched],
                np.where(watched < len(limits.low), 1.0, -1.0),
            )
            limit_rows = program.rows(-state.margins[watched], np.inf)
            row, pipe = np.nonzero(share[np.ix_(nodes, pipes)] > 1e-7)
            for columns, (smaller, larger), direction in ((raised, up, 1.0), (lowered, down, -1.0)):
                saved = np.minimum(
                    loss[each, smaller[decision]] - loss[each, larger[decision]], 1e5
                )
                program.put(
                    limit_rows[row],
                    columns[decision[pipe]],
                    direction * sign[row] * share[nodes[row], pipes[pipe]] * saved[pipe],
                )
            program.put(
                limit_rows,
                program.columns(np.full(len(nodes), 100.0 * len(rows)), 0.0, np.inf),
                1.0,
            )
            if (source := space.problem.spec.source) and state.source_head is not None:
                if state.t not in lifts:
                    room = (
                        np.array(
                            [
                                source.suction_head,
                                np.inf if source.max_head is None else source.max_head,
                            ]
                        )
                        - state.source_head
                    )
                    lifts[state.t] = program.columns(
                        np.array([space.lift_price(state) / scale]), *room
                    )
                outflows = (space.network.start == space.problem.source) | (
                    space.network.end == space.problem.source
                )
                program.put(
                    limit_rows, lifts[state.t], sign * share[np.ix_(nodes, outflows)].sum(axis=1)
                )
            if limits.on_links:
                breaks = (
                    limits.link_margin(
                        velocity,
                        friction,
                        space.table(state.t).rating[pipes] - state.link_pressure[pipes, None],
                    )
                    < 0
                )
                most_down[decision[breaks[each, down[0][decision]]]] = 0.0
                too_small = decision[breaks[each, up[0][decision]]]
                least_up[too_small] = most_up[too_small] = (
                    np.minimum(above, top) - self.positions
                )[too_small].clip(0)
            if worst and worst[0] is state:
                weighed = share[limits.low_nodes[worst[1]]]
        answer = program.solve(self.task.clock)
        move = (
            np.zeros(len(rows))
            if answer is None
            else answer.values[raised] - answer.values[lowered]
        )
        move[np.abs(move) < 1e-9] = 0.0
        listed = sorted(space.options.pipes.tolist(), key=lambda pipe: -weighed[pipe])
        moved = move[space.options.decision_of] != 0
        names = space.network.link_ids
        return move, [
            Candidate(pipe=names[p], weight=round(weighed[p], 6), chosen=moved[p])
            for p in listed
            if weighed[p] > 1e-6 or len(listed) <= 100
        ]

    def _rungs(self, lower: Ints, upper: Ints) -> Ints:
        return (
            np.array(
                [
                    (ladder[a], ladder[b])
                    for ladder, a, b in zip(self.ladders, lower, upper, strict=True)
                ],
                dtype=int,
            )
            .reshape(-1, 2)
            .T
        )

    def _omit_idle_pipes(self, trial: Trial) -> Generator[Event | Progress, None, Trial]:
        """Omit the smallest-size pipe with the least share of its downstream node's inflow, while the paths allow."""
        space, network, layouts = self.space, self.space.network, Layouts(self.space)
        threshold = space.problem.spec.layout.drop_below if space.problem.spec.layout else 0.0
        while not self.task.clock.expired:
            share = np.zeros(len(network.link_ids))
            for state in self.states:
                flow, downstream = (
                    np.abs(state.solution.flow),
                    np.where(state.solution.flow >= 0, network.end, network.start),
                )
                share = np.maximum(
                    share, flow / np.maximum(np.bincount(downstream, flow)[downstream], 1e-12)
                )
            share = np.array([share[members].max() for members in space.options.members])
            idle = np.flatnonzero(
                (self.positions < 1e-6) & (share < threshold) & (trial.choice != layouts.omit)
            )
            decision = next(
                (
                    d
                    for d in idle[np.argsort(share[idle])].tolist()
                    if layouts.without(trial.choice, d) is not None
                ),
                None,
            )
            if decision is None:
                break
            self.ladders[decision] = [layouts.omit]
            before, trial = trial, self._solved()
            note = (
                f"at the smallest size it brought only {share[decision]:.0%} of its node's inflow"
            )
            yield self.task.journal.design_step(space, Step("omit", before, trial, []), note=note)
            trial = yield from self._settle(_STEPS_BETWEEN_OMISSIONS)
        return (yield from self._settle(_MOST_STEPS))

    def _make_parallels_whole(self) -> bool:
        """A parallel main runs the whole length, so those pipes keep the better of their two options."""
        shares, parallel = self._shares(), self.space.options.actions == Action.PARALLEL
        choice, laddered = (
            rounded_up(self.space, shares),
            [d for d, ladder in enumerate(self.ladders) if parallel[ladder].any()],
        )
        for decision in laddered:
            self.ladders[decision], self.positions[decision] = [int(choice[decision])], 0.0
        return bool(laddered)
