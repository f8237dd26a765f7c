"""Non-linear programming (PNL2000, Gomes and Formiga 2001).

A quadratic is fitted to price against diameter. Pipe cost plus Ge × lift is then minimised over continuous
diameters, flows and head. Each diameter is rounded to a neighbouring catalog size and the network rebalanced;
with splitting, a second program lets each pipe share its length between the two neighbouring sizes.
"""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.clock import Progress
from pipeledger.engine.greedy import Step
from pipeledger.engine.journal import Story
from pipeledger.engine.limits import State
from pipeledger.engine.methods.classical import rebalanced, refuse_above, refuse_groups, refuse_layout, unsuited
from pipeledger.engine.methods.loop_program import LoopProgram, Optimum, PipeLaw
from pipeledger.engine.methods.task import Task
from pipeledger.engine.shares import design_of, shares_at
from pipeledger.engine.sizing import Trial
from pipeledger.engine.works import NEW, Work
from pipeledger.network.headloss import minor_loss

_SPLIT_ROUNDS = 8


def nlp(task: Task) -> Story:
    sizing, network = task.sizing, task.sizing.network
    refuse_layout(sizing, "nlp")
    refuse_groups(sizing, "nlp")
    refuse_above(sizing, "nlp", 600)
    if not sizing.options.is_new.all() or not len(sizing.options.members):
        raise unsuited(
            sizing,
            "nlp",
            "it sizes new pipes, and cannot weigh renewing existing ones",
            "granados, lp or search",
            "pipes",
        )
    if (
        not network.is_pipe.all()
        or network.pressure_dependent
        or any(case.closed for case in sizing.problem.cases(sizing.first))
    ):
        raise unsuited(sizing, "nlp", "its loop equations have no pumps, valves, emitters or outages", "lp or search")
    if sizing.problem.laid_in.any() or not sizing.allowed[:, sizing.options.actions == NEW].all():
        raise unsuited(sizing, "nlp", "it cannot pin, forbid or postpone pipes", "lp or search", "pipes")
    return _Stages(task).run()


class _Stages:
    def __init__(self, task: Task) -> None:
        self.task, self.sizing = task, task.sizing
        sizing = task.sizing
        self.pipes, self.t = sizing.options.leader, sizing.years[-1]
        # Of several items of one size, the cheapest; pressure classes are seen to when rebalancing.
        by_size = {
            item.diameter_mm: i
            for i, (action, item) in reversed(list(enumerate(sizing.options.list)))
            if item and action == NEW
        }
        self.sizes, self.ladder = np.array(sorted(by_size)), [by_size[size] for size in sorted(by_size)]
        self.metres = sizing.network.length[self.pipes] * sizing.problem.assets.cost_factor[self.pipes]
        self.prices = sizing.cost[0, self.ladder] / self.metres[0]

    def run(self) -> Story:
        task, sizing, journal = self.task, self.sizing, self.task.journal
        trial, started = task.begin(np.full(len(self.pipes), self.ladder[len(self.ladder) * 2 // 3]))
        yield started
        fit = np.polynomial.Polynomial.fit(
            self.sizes,
            self.prices,
            min(2, len(self.sizes) - 1),
            w=1 / np.maximum(self.prices, 1e-9),
            domain=(0, self.sizes[-1]),
        )
        c, b, a = (*fit.convert().coef, 0.0, 0.0)[:3]
        yield journal.step("fit", journal.works, note=f"price per metre = {a:.6g} D² {b:+.6g} D {c:+.6g}, with D in mm")
        yield Progress("Solving for continuous diameters", 0, 3)
        while True:
            optimum = self._continuous(trial, fit)
            position = np.interp(optimum.values, self.sizes, np.arange(len(self.sizes)))
            trial = sizing.assess(*design_of(sizing, self._shares(position)))
            if task.clock.expired or not sizing.activate(trial):
                break
            trial = sizing.assess(trial.choice)
        note = f"{optimum.iterations} iterations: {optimum.message}"
        yield journal.step(
            "continuous", self._works(optimum.values, fit), energy=optimum.energy, head=optimum.head, note=note
        )
        yield Progress("Choosing catalog sizes", 1, 3)
        if task.split and len(self.sizes) > 1 and (split := self._split(position, trial)):
            yield journal.design_step(
                sizing, Step("split", split, split, []), note="each pipe shared between two neighbouring sizes"
            )
            trial = split
        else:
            trial = sizing.assess(self._shares(position).argmax(axis=1))
            yield journal.design_step(
                sizing, Step("round", trial, trial, []), note="each diameter rounded to the nearer size"
            )
        yield from rebalanced(task, trial)

    def _continuous(self, trial: Trial, fit: np.polynomial.Polynomial) -> Optimum:
        sizing, network, pipes = self.sizing, self.sizing.network, self.pipes

        def law(diameter_mm: Floats, flow: Floats, t: int) -> tuple[Floats, Floats, Floats]:
            table = sizing.table(t)
            roughness = np.interp(diameter_mm, self.sizes, table.roughness[pipes[0], self.ladder])
            friction = sizing.headloss.per_metre(flow, diameter_mm, roughness)
            loss = friction * (network.length * table.base.stretch)[pipes] + minor_loss(
                network.minor_loss[pipes], flow, diameter_mm
            )
            return loss, friction, diameter_mm

        start = sizing.table(self.t).diameter_mm[pipes, trial.choice]
        program = LoopProgram(sizing, trial.states, PipeLaw(lambda d: self.metres * fit(d), law), self.task.clock)
        return program.solve(start, np.full(len(pipes), self.sizes[0]), np.full(len(pipes), self.sizes[-1]))

    def _split(self, position: Floats, trial: Trial) -> Trial | None:
        """A pipe that ends wholly of one size of its pair is offered the pair on that side next."""
        sizing, rows, last = self.sizing, np.arange(len(self.pipes)), len(self.sizes) - 2
        lower, best = np.minimum(position.astype(int), last), None
        for attempt in range(_SPLIT_ROUNDS if len(rows) <= 100 else 2):
            pair = np.array(self.ladder)[np.column_stack([lower, lower + 1])]
            whole_larger = np.any([self._breaks_link_limit(state, pair[:, 0]) for state in trial.states], axis=0)
            least = whole_larger.astype(float)
            program = LoopProgram(sizing, trial.states, self._shared_law(pair, whole_larger), self.task.clock)
            share = program.solve(np.clip(position - lower, least, 1.0), least, np.ones(len(rows))).values
            position = lower + np.where(share < 1e-7, 0.0, np.where(share > 1 - 1e-7, 1.0, share))
            trial = sizing.assess(*design_of(sizing, self._shares(position)))
            gained = best is None or trial.shortfall < best.shortfall or trial.total < best.total * (1 - 1e-5)
            best = trial if trial.beats(best) else best
            if self.task.clock.expired or (not gained and attempt > 2):
                break
            lower = np.clip(lower + (share > 1 - 1e-7) - (share < 1e-7), 0, last)
        return best

    def _shared_law(self, pair: Ints, whole_larger: Bools) -> PipeLaw:
        sizing, rows = self.sizing, np.arange(len(pair))
        narrow = np.where(whole_larger, pair[:, 1], pair[:, 0])

        def mixed(by_option: Floats, share: Floats) -> Floats:
            return (1 - share) * by_option[rows, pair[:, 0]] + share * by_option[rows, pair[:, 1]]

        def law(share: Floats, flow: Floats, t: int) -> tuple[Floats, Floats, Floats]:
            loss, friction, _ = sizing.losses(t, flow, self.pipes)
            return mixed(loss, share), friction[rows, narrow], sizing.table(t).diameter_mm[self.pipes, narrow]

        return PipeLaw(lambda share: mixed(sizing.cost, share), law)

    def _breaks_link_limit(self, state: State, options: Ints) -> Bools:
        _, friction, velocity = (
            v[np.arange(len(options)), options]
            for v in self.sizing.losses(state.t, state.solution.flow[self.pipes], self.pipes)
        )
        return state.limits.link_margin(velocity, friction, np.full(len(options), np.inf)) < 0

    def _shares(self, position: Floats) -> Floats:
        return shares_at(self.sizing, [self.ladder] * len(position), position)

    def _works(self, diameter_mm: Floats, fit: np.polynomial.Polynomial) -> list[Work]:
        """Works of no catalog item, so that the continuous stage can be replayed like any other."""
        sizing = self.sizing
        roughness = np.interp(
            diameter_mm, self.sizes, [item.roughness for o in self.ladder if (item := sizing.options.list[o].item)]
        )
        columns = (
            self.pipes,
            sizing.network.length[self.pipes],
            self.metres * fit(diameter_mm),
            diameter_mm,
            roughness,
        )
        return [
            Work(sizing.first, pipe, NEW, None, *values)
            for pipe, *values in zip(*(c.tolist() for c in columns), strict=True)
        ]
