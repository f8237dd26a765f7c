"""Non-linear programming (PNL2000, Gomes and Formiga 2001).

A quadratic is fitted to price against diameter. Pipe cost plus Ge × lift is then minimised over
continuous diameters, flows and head. Each diameter is rounded to a neighbouring catalog size and
the network rebalanced; with splitting, a second program lets each pipe share its length between
the two neighbouring sizes.
"""

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.search.classical.loop_program import (
    LoopProgram,
    Optimum,
    PipeHydraulics,
    PipeLaw,
)
from pipeledger.engine.search.classical.rebalancing import design_classically, rebalanced, step_to
from pipeledger.engine.search.core.features import Feature
from pipeledger.engine.search.core.method import Method
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.sizing.shares import design_of, shares_at
from pipeledger.network.headloss import minor_loss
from pipeledger.store.terms import Action, StepKind

_STAGES = 3
# The fit weighs each size by 1 / price, for which a free item is given this price.
_LEAST_PRICE = 1e-9
# A share this near to 0 or 1 leaves a pipe wholly of one size.
_WHOLE_WITHIN = 1e-7
# Splitting ends when a round saves less than this share, but not before so many rounds.
_LEAST_GAIN = 1e-5
_LEAST_SPLIT_ROUNDS = 4


def _size_by_nlp(workspace: Workspace) -> Steps[None]:
    return _Stages(workspace).run()


NLP = Method(
    name="nlp",
    summary="new networks, as PNL2000 sizes them",
    run=partial(design_classically, _size_by_nlp),
    cannot=(
        Feature.OVER_TIME,
        Feature.LAYOUT,
        Feature.GROUPS,
        Feature.RENEWAL,
        Feature.EQUIPMENT,
        Feature.SETTLED_PIPES,
        Feature.RESILIENCE,
    ),
    most_links=600,
)


class _Stages:
    """Every pipe has the same `ladder` of options, whose diameters are `sizes_mm`.

    `price_per_m` is the fitted function of the diameter in mm. It is paid on `priced_length_m`,
    each pipe's length times its cost factor.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.space = space = workspace.space
        self.pipes = pipes = space.options.leader
        # Of several items of one size, the first and cheapest; rebalancing sees to the classes.
        option_of_size: dict[float, int] = {}
        for option, (action, item) in enumerate(space.options.list):
            if item and action == Action.NEW and space.allowed[:, option].any():
                option_of_size.setdefault(item.diameter_mm, option)
        self.sizes_mm = np.array(sorted(option_of_size))
        self.ladder = [option_of_size[size] for size in sorted(option_of_size)]
        self.priced_length_m = space.network.length[pipes] * space.problem.assets.cost_factor[pipes]
        self.price_per_m = self._fit_prices()

    def run(self) -> Steps[None]:
        workspace = self.workspace
        space = self.space
        journal = workspace.journal
        generous_size = self.ladder[len(self.ladder) * 2 // 3]
        trial, started = workspace.begin(np.full(len(self.pipes), generous_size))
        yield started
        yield journal.take(Step(StepKind.FIT, journal.works, note=self._price_formula()))

        yield Progress("Solving for continuous diameters", 0, _STAGES)
        optimum, trial = self._continuous_in_every_case(trial)
        continuous = Step(
            StepKind.CONTINUOUS,
            self._continuous_works(optimum.values),
            energy=optimum.energy,
            head=optimum.head,
            note=f"{optimum.iterations} iterations: {optimum.message}",
        )
        yield journal.take(continuous)

        yield Progress("Choosing catalog sizes", 1, _STAGES)
        positions = self._positions(optimum.values)
        if workspace.split and len(self.sizes_mm) > 1:
            trial = self._split(positions, trial)
            kind = StepKind.SPLIT
            note = "each pipe shared between two neighbouring sizes"
        else:
            trial = space.assess(self._shares(positions).argmax(axis=1))
            kind = StepKind.ROUND
            note = "each diameter rounded to the nearer size"
        yield step_to(workspace, kind, trial, trial, note)
        yield from rebalanced(workspace, trial)

    def _fit_prices(self) -> Polynomial:
        """The quadratic with the least relative error; of lower degree for under three sizes."""
        prices = self.space.cost[0, self.ladder] / self.priced_length_m[0]
        return Polynomial.fit(
            self.sizes_mm,
            prices,
            deg=min(2, len(self.sizes_mm) - 1),
            w=1 / np.maximum(prices, _LEAST_PRICE),
            domain=(0, self.sizes_mm[-1]),
        )

    def _price_formula(self) -> str:
        c, b, a = (*self.price_per_m.convert().coef, 0.0, 0.0)[:3]
        return f"price per metre = {a:.6g} D² {b:+.6g} D {c:+.6g}, with D in mm"

    def _continuous_in_every_case(self, trial: Trial) -> tuple[Optimum, Trial]:
        """The best continuous diameters, and the nearest design of split pipes, solved."""
        space = self.space
        clock = self.workspace.clock
        law = PipeLaw(self._continuous_cost, self._continuous_hydraulics)
        smallest = np.full(len(self.pipes), self.sizes_mm[0])
        largest = np.full(len(self.pipes), self.sizes_mm[-1])
        while True:
            start = space.table(space.years[-1]).diameter_mm[self.pipes, trial.choice]
            optimum = LoopProgram(space, trial.states, law, smallest, largest).solve(start, clock)
            trial = self._solve_split(self._positions(optimum.values))
            if clock.expired or not space.activate(trial):
                return optimum, trial
            trial = space.assess(trial.choice)

    def _continuous_cost(self, diameter_mm: Floats) -> Floats:
        return self.priced_length_m * self.price_per_m(diameter_mm)

    def _continuous_hydraulics(self, diameter_mm: Floats, flow: Floats, t: int) -> PipeHydraulics:
        """Roughness is interpolated between the catalog's sizes, as they are in year t."""
        network = self.space.network
        table = self.space.table(t)
        catalog_roughness = table.roughness[self.pipes[0], self.ladder]
        roughness = np.interp(diameter_mm, self.sizes_mm, catalog_roughness)
        friction = self.space.headloss.per_metre(flow, diameter_mm, roughness)
        length = (network.length * table.base.length_factor)[self.pipes]
        loss = friction * length + minor_loss(network.minor_loss[self.pipes], flow, diameter_mm)
        return PipeHydraulics(loss, friction, diameter_mm)

    def _continuous_works(self, diameter_mm: Floats) -> list[Work]:
        """Works of no catalog item, so that the continuous stage can be replayed like any other."""
        space = self.space
        items = [space.options.list[option].item for option in self.ladder]
        roughness = np.interp(
            diameter_mm, self.sizes_mm, [item.roughness for item in items if item]
        )
        cost = self._continuous_cost(diameter_mm)
        return [
            Work(
                t=space.first,
                asset=pipe,
                action=Action.NEW,
                item=None,
                length=float(space.network.length[pipe]),
                cost=float(cost[i]),
                diameter_mm=float(diameter_mm[i]),
                roughness=float(roughness[i]),
            )
            for i, pipe in enumerate(self.pipes.tolist())
        ]

    def _split(self, positions: Floats, trial: Trial) -> Trial:
        """The best design of a few rounds, in which each pipe is shared between a pair of sizes.

        A pipe that ends wholly of one size of its pair is offered the pair on that side next.
        """
        top_pair = len(self.sizes_mm) - 2
        lower_rung = np.minimum(positions.astype(int), top_pair)
        best: Trial | None = None
        for number in range(1, effort.nlp_split_rounds(len(self.pipes)) + 1):
            share = self._shares_of_larger(lower_rung, positions, trial.states)
            all_smaller = share < _WHOLE_WITHIN
            all_larger = share > 1 - _WHOLE_WITHIN
            positions = lower_rung + np.select([all_smaller, all_larger], [0.0, 1.0], share)
            trial = self._solve_split(positions)
            gained = best is None or trial.score.gains_on(best.score, _LEAST_GAIN)
            if best is None or trial.beats(best):
                best = trial
            if self.workspace.clock.expired or (not gained and number >= _LEAST_SPLIT_ROUNDS):
                break
            lower_rung = np.clip(lower_rung + all_larger - all_smaller, 0, top_pair)
        return best or trial

    def _shares_of_larger(
        self, lower_rung: Ints, positions: Floats, states: list[Snapshot]
    ) -> Floats:
        """The best share of each pipe for the larger of its pair.

        It is 1 where the smaller would break a limit on links.
        """
        ladder = np.array(self.ladder)
        smaller = ladder[lower_rung]
        larger = ladder[lower_rung + 1]
        too_small = np.any([self._breaks_link_limit(state, smaller) for state in states], axis=0)
        law = self._law_of_pairs(smaller, larger, narrowest=np.where(too_small, larger, smaller))
        least_share = too_small.astype(float)
        program = LoopProgram(self.space, states, law, least_share, np.ones(len(self.pipes)))
        start = np.clip(positions - lower_rung, least_share, 1.0)
        return program.solve(start, self.workspace.clock).values

    def _law_of_pairs(self, smaller: Ints, larger: Ints, narrowest: Ints) -> PipeLaw:
        """A pipe's value is the share of its larger option. The narrowest meets the limits."""
        space = self.space
        each_pipe = np.arange(len(self.pipes))

        def mixed(by_option: Floats, share: Floats) -> Floats:
            of_smaller = (1 - share) * by_option[each_pipe, smaller]
            return of_smaller + share * by_option[each_pipe, larger]

        def hydraulics(share: Floats, flow: Floats, t: int) -> PipeHydraulics:
            loss, friction, _ = space.losses(t, flow, self.pipes)
            diameter_mm = space.table(t).diameter_mm[self.pipes, narrowest]
            return PipeHydraulics(mixed(loss, share), friction[each_pipe, narrowest], diameter_mm)

        return PipeLaw(lambda share: mixed(space.cost, share), hydraulics)

    def _breaks_link_limit(self, state: Snapshot, options: Ints) -> Bools:
        """Pressure classes are left to rebalancing."""
        no_pressure = np.zeros(len(state.link_pressure))
        margins = self.space.link_margins(state, self.pipes, no_pressure)
        return margins[np.arange(len(options)), options] < 0

    def _positions(self, diameter_mm: Floats) -> Floats:
        return np.interp(diameter_mm, self.sizes_mm, np.arange(len(self.sizes_mm)))

    def _shares(self, positions: Floats) -> Floats:
        return shares_at(self.space, [self.ladder] * len(positions), positions)

    def _solve_split(self, positions: Floats) -> Trial:
        return self.space.assess(*design_of(self.space, self._shares(positions)))
