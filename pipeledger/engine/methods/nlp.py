"""Non-linear programming (PNL2000, Gomes and Formiga 2001).

A quadratic is fitted to price against diameter. Pipe cost plus Ge × lift is then minimised over continuous
diameters, flows and head. Each diameter is rounded to a neighbouring catalog size and the network rebalanced;
with splitting, a second program lets each pipe share its length between the two neighbouring sizes.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.methods.classical import (
    rebalanced,
    refuse_above,
    refuse_groups,
    refuse_layout,
    unsuited,
)
from pipeledger.engine.methods.loop_program import LoopProgram, Optimum, PipeLaw
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation.design_space import Trial
from pipeledger.engine.optimisation.greedy import Step
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.optimisation.shares import design_of, shares_at
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Progress
from pipeledger.network.headloss import minor_loss
from pipeledger.store.terms import Action

_SPLIT_ROUNDS = 8


def nlp(task: Task) -> EventStream:
    space, network = task.space, task.space.network
    refuse_layout(space, "nlp")
    refuse_groups(space, "nlp")
    refuse_above(space, "nlp", 600)
    if not space.options.is_new.all() or not len(space.options.members):
        raise unsuited(
            space,
            "nlp",
            "it sizes new pipes, and cannot weigh renewing existing ones",
            "granados, lp or search",
            "pipes",
        )
    if (
        not network.is_pipe.all()
        or network.pressure_dependent
        or any(case.closed for case in space.problem.cases(space.first))
    ):
        raise unsuited(
            space,
            "nlp",
            "its loop equations have no pumps, valves, emitters or outages",
            "lp or search",
        )
    if (
        space.problem.laid_in.any()
        or not space.allowed[:, space.options.actions == Action.NEW].all()
    ):
        raise unsuited(
            space, "nlp", "it cannot pin, forbid or postpone pipes", "lp or search", "pipes"
        )
    return _Stages(task).run()


class _Stages:
    def __init__(self, task: Task) -> None:
        self.task, self.space = task, task.space
        space = task.space
        self.pipes, self.t = space.options.leader, space.years[-1]
        # Of several items of one size, the cheapest; pressure classes are seen to when rebalancing.
        by_size = {
            item.diameter_mm: i
            for i, (action, item) in reversed(list(enumerate(space.options.list)))
            if item and action == Action.NEW
        }
        self.sizes, self.ladder = (
            np.array(sorted(by_size)),
            [by_size[size] for size in sorted(by_size)],
        )
        self.metres = (
            space.network.length[self.pipes] * space.problem.assets.cost_factor[self.pipes]
        )
        self.prices = space.cost[0, self.ladder] / self.metres[0]

    def run(self) -> EventStream:
        task, space, journal = self.task, self.space, self.task.journal
        trial, started = task.begin(
            np.full(len(self.pipes), self.ladder[len(self.ladder) * 2 // 3])
        )
        yield started
        fit = np.polynomial.Polynomial.fit(
            self.sizes,
            self.prices,
            min(2, len(self.sizes) - 1),
            w=1 / np.maximum(self.prices, 1e-9),
            domain=(0, self.sizes[-1]),
        )
        c, b, a = (*fit.convert().coef, 0.0, 0.0)[:3]
        yield journal.step(
            "fit",
            journal.works,
            note=f"price per metre = {a:.6g} D² {b:+.6g} D {c:+.6g}, with D in mm",
        )
        yield Progress("Solving for continuous diameters", 0, 3)
        while True:
            optimum = self._continuous(trial, fit)
            position = np.interp(optimum.values, self.sizes, np.arange(len(self.sizes)))
            trial = space.assess(*design_of(space, self._shares(position)))
            if task.clock.expired or not space.activate(trial):
                break
            trial = space.assess(trial.choice)
        note = f"{optimum.iterations} iterations: {optimum.message}"
        yield journal.step(
            "continuous",
            self._works(optimum.values, fit),
            energy=optimum.energy,
            head=optimum.head,
            note=note,
        )
        yield Progress("Choosing catalog sizes", 1, 3)
        if task.split and len(self.sizes) > 1 and (split := self._split(position, trial)):
            yield journal.design_step(
                space,
                Step("split", split, split, []),
                note="each pipe shared between two neighbouring sizes",
            )
            trial = split
        else:
            trial = space.assess(self._shares(position).argmax(axis=1))
            yield journal.design_step(
                space,
                Step("round", trial, trial, []),
                note="each diameter rounded to the nearer size",
            )
        yield from rebalanced(task, trial)

    def _continuous(self, trial: Trial, fit: np.polynomial.Polynomial) -> Optimum:
        space, network, pipes = self.space, self.space.network, self.pipes

        def law(diameter_mm: Floats, flow: Floats, t: int) -> tuple[Floats, Floats, Floats]:
            table = space.table(t)
            roughness = np.interp(diameter_mm, self.sizes, table.roughness[pipes[0], self.ladder])
            friction = space.headloss.per_metre(flow, diameter_mm, roughness)
            loss = friction * (network.length * table.base.length_factor)[pipes] + minor_loss(
                network.minor_loss[pipes], flow, diameter_mm
            )
            return loss, friction, diameter_mm

        start = space.table(self.t).diameter_mm[pipes, trial.choice]
        program = LoopProgram(
            space, trial.states, PipeLaw(lambda d: self.metres * fit(d), law), self.task.clock
        )
        return program.solve(
            start, np.full(len(pipes), self.sizes[0]), np.full(len(pipes), self.sizes[-1])
        )

    def _split(self, position: Floats, trial: Trial) -> Trial | None:
        """A pipe that ends wholly of one size of its pair is offered the pair on that side next."""
        space, rows, last = self.space, np.arange(len(self.pipes)), len(self.sizes) - 2
        lower, best = np.minimum(position.astype(int), last), None
        for attempt in range(_SPLIT_ROUNDS if len(rows) <= 100 else 2):
            pair = np.array(self.ladder)[np.column_stack([lower, lower + 1])]
            whole_larger = np.any(
                [self._breaks_link_limit(state, pair[:, 0]) for state in trial.states], axis=0
            )
            least = whole_larger.astype(float)
            program = LoopProgram(
                space, trial.states, self._shared_law(pair, whole_larger), self.task.clock
            )
            share = program.solve(
                np.clip(position - lower, least, 1.0), least, np.ones(len(rows))
            ).values
            position = lower + np.where(share < 1e-7, 0.0, np.where(share > 1 - 1e-7, 1.0, share))
            trial = space.assess(*design_of(space, self._shares(position)))
            gained = (
                best is None
                or trial.shortfall < best.shortfall
                or trial.total < best.total * (1 - 1e-5)
            )
            best = trial if trial.beats(best) else best
            if self.task.clock.expired or (not gained and attempt > 2):
                break
            lower = np.clip(lower + (share > 1 - 1e-7) - (share < 1e-7), 0, last)
        return best

    def _shared_law(self, pair: Ints, whole_larger: Bools) -> PipeLaw:
        space, rows = self.space, np.arange(len(pair))
        narrow = np.where(whole_larger, pair[:, 1], pair[:, 0])

        def mixed(by_option: Floats, share: Floats) -> Floats:
            return (1 - share) * by_option[rows, pair[:, 0]] + share * by_option[rows, pair[:, 1]]

        def law(share: Floats, flow: Floats, t: int) -> tuple[Floats, Floats, Floats]:
            loss, friction, _ = space.losses(t, flow, self.pipes)
            return (
                mixed(loss, share),
                friction[rows, narrow],
                space.table(t).diameter_mm[self.pipes, narrow],
            )

        return PipeLaw(lambda share: mixed(space.cost, share), law)

    def _breaks_link_limit(self, state: Snapshot, options: Ints) -> Bools:
        _, friction, velocity = (
            v[np.arange(len(options)), options]
            for v in self.space.losses(state.t, state.solution.flow[self.pipes], self.pipes)
        )
        return state.limits.link_margin(velocity, friction, np.full(len(options), np.inf)) < 0

    def _shares(self, position: Floats) -> Floats:
        return shares_at(self.space, [self.ladder] * len(position), position)

    def _works(self, diameter_mm: Floats, fit: np.polynomial.Polynomial) -> list[Work]:
        """Works of no catalog item, so that the continuous stage can be replayed like any other."""
        space = self.space
        roughness = np.interp(
            diameter_mm,
            self.sizes,
            [item.roughness for o in self.ladder if (item := space.options.list[o].item)],
        )
        columns = (
            self.pipes,
            space.network.length[self.pipes],
            self.metres * fit(diameter_mm),
            diameter_mm,
            roughness,
        )
        return [
            Work(space.first, pipe, Action.NEW, None, *values)
            for pipe, *values in zip(*(c.tolist() for c in columns), strict=True)
        ]
