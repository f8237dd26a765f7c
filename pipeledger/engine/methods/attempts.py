"""One attempt of `search`: a restart from new flows, or a walk through one region of a good design."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Bools, Ints
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.optimisation import greedy
from pipeledger.engine.optimisation.design_space import DesignSpace, Splits, Trial
from pipeledger.engine.optimisation.exchange import exchanged
from pipeledger.engine.optimisation.layout import Layouts
from pipeledger.engine.optimisation.relaxation import Relaxation, Relaxed
from pipeledger.engine.optimisation.shares import design_of, rounded_up
from pipeledger.engine.optimisation.tabu import RENEWALS_IN_PLAY, in_play, walk
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.store.terms import Action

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
    def __init__(self, space: DesignSpace, split: bool) -> None:
        self.space, self.split = space, split

    def __reduce__(self) -> tuple[object, ...]:
        return Attempts, (self.space, self.split)

    def __call__(self, order: Order, clock: Clock) -> Found:
        space = self.space
        kept, space.active = space.active, dict(order.active)
        try:
            if clock.expired:
                return Found(order)
            rng, trial = np.random.default_rng(order.seed), space.assess(order.choice, cold=True)
            best, relaxed = (
                self._restart(order, trial, rng, clock)
                if order.restart
                else (self._stroll(trial, rng, clock), None)
            )
            if best is None:
                return Found(order, relaxed=relaxed)
            best = self.held_everywhere(best, clock)
            return Found(order, best.choice, best.splits, space.active, relaxed)
        finally:
            space.active = kept

    def held_everywhere(self, trial: Trial, clock: Clock) -> Trial:
        """Bring in the years and cases that the design fails, until there are none."""
        while self.space.activate(trial):
            had_splits, trial = bool(trial.splits), self.space.assess(trial.choice)
            trial = greedy.repaired(self.space, trial, clock)
            trial = self.with_splits(trial, clock) if had_splits else trial
        return trial

    def with_splits(self, whole: Trial, clock: Clock) -> Trial:
        """Let a whole-pipe design split its pipes. A parallel main runs the whole length or not at all."""
        space = self.space
        parallel, offered = (
            space.options.actions == Action.PARALLEL,
            self._offered(whole, np.random.default_rng(0)),
        )
        offered = np.where(
            parallel[whole.choice, None],
            np.arange(len(parallel)) == whole.choice[:, None],
            offered & ~parallel,
        )
        relaxation = Relaxation(space, offered, clock, strict=True, slack=SPLIT_SLACK)
        split = self._as_split(relaxation, relaxation.descend(whole.states, 60, 1e-8))
        return split if split and split.beats(whole) else whole

    def _restart(
        self, order: Order, trial: Trial, rng: np.random.Generator, clock: Clock
    ) -> tuple[Trial | None, tuple[float, Ints] | None]:
        space = self.space
        if self._layouts and order.spread:
            trial = space.assess(self._other_layout(trial.choice, rng))
        only_splits = (
            self.split
            and Action.PARALLEL not in space.options.actions
            and not any(s.limits.on_links for s in trial.states)
        )
        relaxation = Relaxation(
            space, self._offered(trial, rng), clock, strict=False, slack=SPLIT_SLACK
        )
        relaxed = relaxation.descend(
            self._shaken(trial, order.spread, rng), 60, 2e-3 if order.hasty else 1e-4
        )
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

    def _made_whole(
        self, relaxed: Relaxed, hasty: bool, rng: np.random.Generator, clock: Clock
    ) -> Trial:
        space = self.space
        if hasty or space.options.is_new.sum() > WALK_ALL_UP_TO:
            trial = space.assess(rounded_up(space, relaxed.shares, 1e-3))
            return greedy.last_of(greedy.mend(space, trial, clock), trial)
        trial = space.assess(relaxed.shares.argmax(axis=1))
        free = in_play(space, trial, rng) | (relaxed.shares[:, KEPT] < 1 - 1e-6)
        trial = walk(space, trial, free, _steps(free), rng, clock)
        return greedy.repaired(space, trial, clock) if trial.shortfall else trial

    def _stroll(self, trial: Trial, rng: np.random.Generator, clock: Clock) -> Trial:
        space = self.space
        if rng.random() < _EXCHANGE_SHARE:
            for _ in range(_EXCHANGES):
                region = self._region(trial, int(rng.choice([40, 60, 80, 110])), rng)
                trial = exchanged(
                    space, trial, in_play(space, trial, rng, region, most=50), rng, clock
                )
                if region.all():
                    break
            return trial
        size = int(rng.choice([40, 70, 120, 200]))
        if (
            not space.options.is_new.all()
            and np.count_nonzero(trial.choice) <= RENEWALS_IN_PLAY / 2
        ):
            size = len(trial.choice)
        free = in_play(space, trial, rng, self._region(trial, size, rng))
        trial = walk(space, trial, free, _steps(free), rng, clock)
        return greedy.repaired(space, trial, clock) if trial.shortfall else trial

    def _region(self, trial: Trial, size: int, rng: np.random.Generator) -> Bools:
        """The decisions nearest to one that has a work, until `size` new pipes, or a third as many renewals, are in."""
        network, options = self.space.network, self.space.options
        worked = np.flatnonzero(trial.choice)
        if size >= len(worked) and (size >= len(trial.choice) or options.is_new.all()):
            return np.ones(len(trial.choice), dtype=bool)
        nodes = len(network.node_ids)
        graph = coo_array(
            (rng.uniform(0.2, 1, len(network.start)), (network.start, network.end)),
            shape=(nodes, nodes),
        )
        distance = dijkstra(
            graph, directed=False, indices=network.start[options.leader[rng.choice(worked)]]
        )
        distance = np.minimum(distance[network.start], distance[network.end])[options.leader]
        counted = size if options.is_new.all() else size // 3
        return np.isfinite(distance) & (
            distance <= np.sort(distance[worked])[min(counted, len(worked)) - 1]
        )

    def _offered(self, trial: Trial, rng: np.random.Generator) -> Bools:
        """All options on small problems; on large ones, the likely ones of the decisions in play."""
        space, rows = self.space, np.arange(len(trial.choice))
        current = np.arange(space.allowed.shape[1]) == trial.choice[:, None]
        offered = np.where(space.allowed[rows, trial.choice, None], space.allowed, current)
        if offered.sum() <= _LP_COLUMNS and (space.options.is_new.all() or len(rows) <= 300):
            return offered
        near = space.beside(trial.choice, 3) | ~space.options.is_new[:, None]
        return np.where(in_play(space, trial, rng, most=300)[:, None], offered & near, current)

    def _shaken(self, trial: Trial, spread: float, rng: np.random.Generator) -> list[Snapshot]:
        """The flows of a design whose resistances are scaled at random."""
        space, factor = self.space, np.ones(len(self.space.network.link_ids))
        pipes = space.options.pipes
        shaken = pipes[
            (trial.choice != KEPT)[space.options.decision_of[pipes]] | (len(pipes) <= 300)
        ]
        factor[shaken] = rng.lognormal(0, spread, len(shaken))
        return [
            solved
            for state in trial.states
            for solved in space.hydraulics.at_head(
                replace(state.pipework, length_factor=state.pipework.length_factor * factor),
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
            trial = self.space.assess(*design_of(self.space, relaxed.shares))
            if (
                not trial.shortfall
                or relaxed.violation > 1e-6
                or not (again := relaxation.at_flows(trial.states))
            ):
                break
            relaxed = again
        return trial

    @cached_property
    def _layouts(self) -> Layouts | None:
        return (
            Layouts(self.space)
            if self.space.problem.spec.layout and Action.OMIT in self.space.options.actions
            else None
        )

    def _other_layout(self, choice: Ints, rng: np.random.Generator) -> Ints:
        """Lay a few omitted pipes again, and omit some others."""
        layouts, choice = self._layouts or Layouts(self.space), choice.copy()
        omitted = rng.permutation(np.flatnonzero((choice == layouts.omit) & layouts.optional))[
            : rng.integers(1, 6)
        ]
        choice[omitted] = self.space.neighbours(self.space.cheapest())[0][omitted].clip(
            self.space.cheapest()[omitted]
        )
        wanted = rng.integers(0, len(omitted) + 2)
        price = self.space.price[np.arange(len(choice)), choice] / self.space.options.length
        for decision in np.argsort(price * rng.lognormal(0, 0.4, len(price))).tolist():
            if wanted and decision not in omitted and choice[decision] != layouts.omit:
                fewer = layouts.without(choice, decision)
                choice, wanted = (choice, wanted) if fewer is None else (fewer, wanted - 1)
        return choice

    def _thinned(
        self,
        relaxation: Relaxation,
        relaxed: Relaxed | None,
        rng: np.random.Generator,
        clock: Clock,
    ) -> tuple[Relaxation, Relaxed | None]:
        """Omit the pipes that carry least for their price, for as long as that pays."""
        space, layouts = self.space, self._layouts
        while layouts and relaxed and not clock.expired:
            choice = fewest = relaxed.shares.argmax(axis=1)
            flow = np.max(
                [np.abs(state.solution.flow[space.options.leader]) for state in relaxed.states],
                axis=0,
            )
            idleness = (
                space.options.length
                / (flow + np.median(flow) / 5)
                * rng.lognormal(0, 0.3, len(flow))
            )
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
            trial = space.assess(fewest)
            thinner = Relaxation(
                space, self._offered(trial, rng), clock, strict=False, slack=SPLIT_SLACK
            )
            result = thinner.descend(trial.states, within=1e-3)
            if result is None or result.value >= relaxed.value:
                break
            relaxation, relaxed = thinner, result
        return relaxation, relaxed


def _steps(free: Bools) -> int:
    return int(np.clip(25 * free.sum(), 300, 3000))
