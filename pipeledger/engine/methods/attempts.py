"""One attempt of `search`: a restart from new flows, or a walk through one region of a good design."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Ints
from pipeledger.engine import greedy
from pipeledger.engine.clock import Clock
from pipeledger.engine.exchange import exchanged
from pipeledger.engine.layout import Layouts
from pipeledger.engine.limits import State
from pipeledger.engine.options import KEPT
from pipeledger.engine.relaxation import Relaxation, Relaxed
from pipeledger.engine.shares import design_of, rounded_up
from pipeledger.engine.sizing import Sizing, Splits, Trial
from pipeledger.engine.tabu import RENEWALS_IN_PLAY, in_play, walk
from pipeledger.engine.works import OMIT, PARALLEL

WALK_ALL_UP_TO = 500
_LP_COLUMNS = 120_000
_EXCHANGE_SHARE, _EXCHANGES = 0.6, 4
# Split lengths are aimed this far inside the tolerance, so that rounding them cannot cost or break anything.
SPLIT_SLACK = 0.0002


class Order(NamedTuple):
    """A restart scales the resistances of `choice` by `spread`; it is made whole only if it ends under `worth`.

    A hasty one only rounds its result, to have a fair design soon.
    """

    seed: tuple[int, int]
    choice: Ints
    active: dict[int, list[int]]
    restart: bool
    spread: float = 0.0
    worth: float = np.inf
    hasty: bool = False


class Found(NamedTuple):
    order: Order
    choice: Ints | None = None
    splits: Splits | None = None
    active: dict[int, list[int]] | None = None
    relaxed: tuple[float, Ints] | None = None


class Attempts:
    def __init__(self, sizing: Sizing, split: bool) -> None:
        self.sizing, self.split = sizing, split

    def __reduce__(self) -> tuple[object, ...]:
        return Attempts, (self.sizing, self.split)

    def __call__(self, order: Order, clock: Clock) -> Found:
        sizing = self.sizing
        kept, sizing.active = sizing.active, dict(order.active)
        try:
            if clock.expired:
                return Found(order)
            rng, trial = np.random.default_rng(order.seed), sizing.assess(order.choice, cold=True)
            best, relaxed = (
                self._restart(order, trial, rng, clock) if order.restart else (self._stroll(trial, rng, clock), None)
            )
            if best is None:
                return Found(order, relaxed=relaxed)
            best = self.held_everywhere(best, clock)
            return Found(order, best.choice, best.splits, sizing.active, relaxed)
        finally:
            sizing.active = kept

    def held_everywhere(self, trial: Trial, clock: Clock) -> Trial:
        """Bring in the years and cases that the design fails, until there are none."""
        while self.sizing.activate(trial):
            had_splits, trial = bool(trial.splits), self.sizing.assess(trial.choice)
            trial = greedy.repaired(self.sizing, trial, clock)
            trial = self.with_splits(trial, clock) if had_splits else trial
        return trial

    def with_splits(self, whole: Trial, clock: Clock) -> Trial:
        """Let a whole-pipe design split its pipes. A parallel main runs the whole length or not at all."""
        sizing = self.sizing
        parallel, offered = sizing.options.actions == PARALLEL, self._offered(whole, np.random.default_rng(0))
        offered = np.where(
            parallel[whole.choice, None], np.arange(len(parallel)) == whole.choice[:, None], offered & ~parallel
        )
        relaxation = Relaxation(sizing, offered, clock, strict=True, slack=SPLIT_SLACK)
        split = self._as_split(relaxation, relaxation.descend(whole.states, 60, 1e-8))
        return split if split and split.beats(whole) else whole

    def _restart(
        self, order: Order, trial: Trial, rng: np.random.Generator, clock: Clock
    ) -> tuple[Trial | None, tuple[float, Ints] | None]:
        sizing = self.sizing
        if self._layouts and order.spread:
            trial = sizing.assess(self._other_layout(trial.choice, rng))
        only_splits = (
            self.split and PARALLEL not in sizing.options.actions and not any(s.limits.on_links for s in trial.states)
        )
        relaxation = Relaxation(sizing, self._offered(trial, rng), clock, strict=False, slack=SPLIT_SLACK)
        relaxed = relaxation.descend(self._shaken(trial, order.spread, rng), 60, 2e-3 if order.hasty else 1e-4)
        relaxation, relaxed = self._thinned(relaxation, relaxed, rng, clock)
        if relaxed is None:
            return None, None
        summary = (relaxed.value, relaxed.shares.argmax(axis=1))
        if relaxed.value > order.worth:
            return None, summary
        if only_splits:
            return self._as_split(relaxation, relaxation.descend(relaxed.states, 60, 1e-8)), summary
        trial = self._made_whole(relaxed, order.hasty, rng, clock)
        return (self.with_splits(trial, clock) if self.split else trial), summary

    def _made_whole(self, relaxed: Relaxed, hasty: bool, rng: np.random.Generator, clock: Clock) -> Trial:
        sizing = self.sizing
        if hasty or sizing.options.is_new.sum() > WALK_ALL_UP_TO:
            trial = sizing.assess(rounded_up(sizing, relaxed.shares, 1e-3))
            return greedy.last_of(greedy.mend(sizing, trial, clock), trial)
        trial = sizing.assess(relaxed.shares.argmax(axis=1))
        free = in_play(sizing, trial, rng) | (relaxed.shares[:, KEPT] < 1 - 1e-6)
        trial = walk(sizing, trial, free, _steps(free), rng, clock)
        return greedy.repaired(sizing, trial, clock) if trial.shortfall else trial

    def _stroll(self, trial: Trial, rng: np.random.Generator, clock: Clock) -> Trial:
        sizing = self.sizing
        if rng.random() < _EXCHANGE_SHARE:
            for _ in range(_EXCHANGES):
                region = self._region(trial, int(rng.choice([40, 60, 80, 110])), rng)
                trial = exchanged(sizing, trial, in_play(sizing, trial, rng, region, most=50), rng, clock)
                if region.all():
                    break
            return trial
        size = int(rng.choice([40, 70, 120, 200]))
        if not sizing.options.is_new.all() and np.count_nonzero(trial.choice) <= RENEWALS_IN_PLAY / 2:
            size = len(trial.choice)
        free = in_play(sizing, trial, rng, self._region(trial, size, rng))
        trial = walk(sizing, trial, free, _steps(free), rng, clock)
        return greedy.repaired(sizing, trial, clock) if trial.shortfall else trial

    def _region(self, trial: Trial, size: int, rng: np.random.Generator) -> Bools:
        """The decisions nearest to one that has a work, until `size` new pipes, or a third as many renewals, are in."""
        network, options = self.sizing.network, self.sizing.options
        worked = np.flatnonzero(trial.choice)
        if size >= len(worked) and (size >= len(trial.choice) or options.is_new.all()):
            return np.ones(len(trial.choice), dtype=bool)
        nodes = len(network.node_ids)
        graph = coo_array((rng.uniform(0.2, 1, len(network.start)), (network.start, network.end)), shape=(nodes, nodes))
        distance = dijkstra(graph, directed=False, indices=network.start[options.leader[rng.choice(worked)]])
        distance = np.minimum(distance[network.start], distance[network.end])[options.leader]
        counted = size if options.is_new.all() else size // 3
        return np.isfinite(distance) & (distance <= np.sort(distance[worked])[min(counted, len(worked)) - 1])

    def _offered(self, trial: Trial, rng: np.random.Generator) -> Bools:
        """All options on small problems; on large ones, the likely ones of the decisions in play."""
        sizing, rows = self.sizing, np.arange(len(trial.choice))
        current = np.arange(sizing.allowed.shape[1]) == trial.choice[:, None]
        offered = np.where(sizing.allowed[rows, trial.choice, None], sizing.allowed, current)
        if offered.sum() <= _LP_COLUMNS and (sizing.options.is_new.all() or len(rows) <= 300):
            return offered
        near = sizing.beside(trial.choice, 3) | ~sizing.options.is_new[:, None]
        return np.where(in_play(sizing, trial, rng, most=300)[:, None], offered & near, current)

    def _shaken(self, trial: Trial, spread: float, rng: np.random.Generator) -> list[State]:
        """The flows of a design whose resistances are scaled at random."""
        sizing, factor = self.sizing, np.ones(len(self.sizing.network.link_ids))
        pipes = sizing.options.pipes
        shaken = pipes[(trial.choice != KEPT)[sizing.options.decision_of[pipes]] | (len(pipes) <= 300)]
        factor[shaken] = rng.lognormal(0, spread, len(shaken))
        return [
            solved
            for state in trial.states
            for solved in sizing.hydraulics.at_head(
                replace(state.pipework, stretch=state.pipework.stretch * factor),
                state.t,
                [state.case],
                state.source_head,
                False,
            )
        ]

    def _as_split(self, relaxation: Relaxation, relaxed: Relaxed | None) -> Trial | None:
        if relaxed is None:
            return None
        for _ in range(4):
            trial = self.sizing.assess(*design_of(self.sizing, relaxed.shares))
            if not trial.shortfall or relaxed.violation > 1e-6 or not (again := relaxation.at_flows(trial.states)):
                break
            relaxed = again
        return trial

    @cached_property
    def _layouts(self) -> Layouts | None:
        return Layouts(self.sizing) if self.sizing.problem.spec.layout and OMIT in self.sizing.options.actions else None

    def _other_layout(self, choice: Ints, rng: np.random.Generator) -> Ints:
        """Lay a few omitted pipes again, and omit some others."""
        layouts, choice = self._layouts or Layouts(self.sizing), choice.copy()
        omitted = rng.permutation(np.flatnonzero((choice == layouts.omit) & layouts.optional))[: rng.integers(1, 6)]
        choice[omitted] = self.sizing.neighbours(self.sizing.cheapest())[0][omitted].clip(
            self.sizing.cheapest()[omitted]
        )
        wanted = rng.integers(0, len(omitted) + 2)
        price = self.sizing.price[np.arange(len(choice)), choice] / self.sizing.options.length
        for decision in np.argsort(price * rng.lognormal(0, 0.4, len(price))).tolist():
            if wanted and decision not in omitted and choice[decision] != layouts.omit:
                fewer = layouts.without(choice, decision)
                choice, wanted = (choice, wanted) if fewer is None else (fewer, wanted - 1)
        return choice

    def _thinned(
        self, relaxation: Relaxation, relaxed: Relaxed | None, rng: np.random.Generator, clock: Clock
    ) -> tuple[Relaxation, Relaxed | None]:
        """Omit the pipes that carry least for their price, for as long as that pays."""
        sizing, layouts = self.sizing, self._layouts
        while layouts and relaxed and not clock.expired:
            choice = fewest = relaxed.shares.argmax(axis=1)
            flow = np.max([np.abs(state.solution.flow[sizing.options.leader]) for state in relaxed.states], axis=0)
            idleness = sizing.options.length / (flow + np.median(flow) / 5) * rng.lognormal(0, 0.3, len(flow))
            wanted = max(len(choice) // 15, 1)
            for decision in np.argsort(-idleness)[: len(choice) * 2 // 3].tolist():
                if (
                    wanted
                    and choice[decision] != layouts.omit
                    and (fewer := layouts.without(fewest, decision)) is not None
                ):
                    fewest, wanted = fewer, wanted - 1
            if fewest is choice:
                break
            trial = sizing.assess(fewest)
            thinner = Relaxation(sizing, self._offered(trial, rng), clock, strict=False, slack=SPLIT_SLACK)
            result = thinner.descend(trial.states, within=1e-3)
            if result is None or result.value >= relaxed.value:
                break
            relaxation, relaxed = thinner, result
        return relaxation, relaxed


def _steps(free: Bools) -> int:
    return int(np.clip(25 * free.sum(), 300, 3000))
