"""A restart of `search`: new flows, the relaxation's optimum from them, and a design from that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.resilience_estimates import FlowWorth
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.sizing.layout import Layouts
from pipeledger.engine.search.sizing.polishing import walked
from pipeledger.engine.search.sizing.relaxation import Relaxation
from pipeledger.engine.search.sizing.shares import design_of, rounded_up
from pipeledger.engine.search.sizing.split_program import Relaxed
from pipeledger.engine.search.sizing.tabu import in_play

# A descent ends when a round promises to save less than this share of the cost.
_HASTY_WITHIN = 2e-3
_LAYOUT_WITHIN = 1e-3
_USUAL_WITHIN = 1e-4
_FINAL_WITHIN = 1e-8

# When not every option can be offered, a new pipe gets those within so many sizes of its own.
_SIZES_OFFERED = 3
# Rounding up ignores a smaller share than this of a better option.
_SLIVER = 1e-3
# A pipe of which the relaxation renews more than this share is free in the walk that follows.
_LEAST_SHARE_RENEWED = 1e-6
# How often split lengths are worked out again at the flows that EPANET gives them. That is of no
# use if the relaxation itself lacks more head than the least violation.
_MOST_SPLIT_CORRECTIONS = 4
_LEAST_VIOLATION_M = 1e-6


class LocalOptimum(NamedTuple):
    """Where a descent ended, and the relaxation that can carry it on.

    With `splits_suffice`, its shares can be built as they are: splitting is allowed, and there
    are no parallel mains and no limits on links or on resilience.
    """

    relaxation: Relaxation
    relaxed: Relaxed
    splits_suffice: bool


class Restarter:
    """The two halves of a restart. The second costs far more, and is not always wanted."""

    def __init__(self, space: DesignSpace, split: bool) -> None:
        self.space = space
        self.split = split
        self._layouts = Layouts.of(space)

    def descend(
        self,
        trial: Trial,
        spread: float,
        hasty: bool,
        rng: np.random.Generator,
        clock: Clock,
        worth: FlowWorth | None = None,
        keeps_layout: bool = False,
    ) -> LocalOptimum | None:
        """The relaxation's optimum from a design whose resistances are scaled at random.

        `spread` is the σ of the log-normal factors. A layout is varied too, unless it is kept.
        """
        space = self.space
        layouts = None if keeps_layout else self._layouts
        if layouts and spread:
            trial = space.assess(layouts.varied(trial.choice, rng))
        offered = _offered_options(space, trial, rng)
        relaxation = Relaxation(space, offered, clock, strict=False, worth=worth)
        states = _with_scaled_resistances(space, trial, spread, rng)
        within = _HASTY_WITHIN if hasty else _USUAL_WITHIN
        if keeps_layout:
            within = _LAYOUT_WITHIN
        relaxed = relaxation.descend(states, effort.MOST_DESCENT_ROUNDS, within)
        if relaxed is None:
            return None
        has_parallels = space.options.having(Effect.PARALLEL_MAIN).any()
        has_link_limits = any(state.limits.on_links for state in trial.states)
        has_resilience = any(state.limits.resilience for state in trial.states)
        splits_suffice = self.split and not (has_parallels or has_link_limits or has_resilience)
        optimum = LocalOptimum(relaxation, relaxed, splits_suffice)
        if layouts:
            return self._with_fewer_pipes(layouts, optimum, rng, clock)
        return optimum

    def finish(
        self, optimum: LocalOptimum, hasty: bool, rng: np.random.Generator, clock: Clock
    ) -> Trial | None:
        """A design that can be built, from a relaxed one."""
        if optimum.splits_suffice:
            return _split_design(optimum.relaxation, optimum.relaxed.states)
        trial = self._made_whole(optimum.relaxed, hasty, rng, clock)
        if self.split:
            return with_splits(self.space, trial, clock)
        return trial

    def _with_fewer_pipes(
        self, layouts: Layouts, optimum: LocalOptimum, rng: np.random.Generator, clock: Clock
    ) -> LocalOptimum:
        """Omit the pipes that carry least for their length, for as long as that pays."""
        space = self.space
        while not clock.expired:
            fewer = layouts.without_idle_pipes(optimum.relaxed, rng)
            if fewer is None:
                break
            trial = space.assess(fewer)
            relaxation = Relaxation(space, _offered_options(space, trial, rng), clock, strict=False)
            relaxed = relaxation.descend(
                trial.states, effort.MOST_LAYOUT_DESCENT_ROUNDS, _LAYOUT_WITHIN
            )
            if relaxed is None or relaxed.value >= optimum.relaxed.value:
                break
            optimum = optimum._replace(relaxation=relaxation, relaxed=relaxed)
        return optimum

    def _made_whole(
        self, relaxed: Relaxed, hasty: bool, rng: np.random.Generator, clock: Clock
    ) -> Trial:
        """Walk from each pipe's main option or, in haste or with very many pipes, round up."""
        space = self.space
        new_count = int(space.options.is_new.sum())
        if hasty or not effort.walks_all_new_pipes(new_count, len(space.network.link_ids)):
            trial = space.assess(rounded_up(space, relaxed.shares, _SLIVER))
            return result_of(greedy.mend(space, trial, clock))
        trial = space.assess(relaxed.shares.argmax(axis=1))
        partly_renewed = relaxed.shares[:, KEPT] < 1 - _LEAST_SHARE_RENEWED
        return walked(space, trial, in_play(space, trial, rng) | partly_renewed, rng, clock)


def with_splits(space: DesignSpace, whole: Trial, clock: Clock) -> Trial:
    """A whole-pipe design with its pipes split, if that is better.

    A parallel main runs the whole length or not at all, so those of the design stay, and no
    others are offered.
    """
    offered = _offered_options(space, whole, np.random.default_rng(0))
    is_parallel = space.options.having(Effect.PARALLEL_MAIN)
    has_parallel = is_parallel[whole.choice, None]
    offered = np.where(has_parallel, _chosen_options(space, whole), offered & ~is_parallel)
    split = _split_design(Relaxation(space, offered, clock, strict=True), whole.states)
    if split and split.beats(whole):
        return split
    return whole


def _split_design(relaxation: Relaxation, states: list[Snapshot]) -> Trial | None:
    """Descend all the way from some flows, and solve the shares as split pipes."""
    space = relaxation.space
    relaxed = relaxation.descend(states, effort.MOST_DESCENT_ROUNDS, _FINAL_WITHIN)
    trial = None
    for _ in range(_MOST_SPLIT_CORRECTIONS):
        if relaxed is None:
            break
        trial = space.assess(*design_of(space, relaxed.shares))
        if not trial.shortfall or relaxed.violation > _LEAST_VIOLATION_M:
            break
        relaxed = relaxation.at_flows(trial.states)
    return trial


def _chosen_options(space: DesignSpace, trial: Trial) -> Bools:
    return np.arange(len(space.options.list)) == trial.choice[:, None]


def _offered_options(space: DesignSpace, trial: Trial, rng: np.random.Generator) -> Bools:
    """All options on small problems; on large ones, the likely ones of the decisions in play.

    Omitted pipes stay omitted.
    """
    is_new = space.options.is_new
    decision_count = len(trial.choice)
    chosen = _chosen_options(space, trial)
    is_laid = space.laid(trial.choice)[:, None]
    offered = np.where(is_laid, space.allowed, chosen)
    if effort.relaxes_every_option(int(offered.sum()), decision_count, bool(is_new.all())):
        return offered
    likely = space.beside(trial.choice, _SIZES_OFFERED) | ~is_new[:, None]
    free = in_play(space, trial, rng, most=effort.RENEWALS_IN_RELAXATION)
    return np.where(free[:, None], offered & likely, chosen)


def _with_scaled_resistances(
    space: DesignSpace, trial: Trial, spread: float, rng: np.random.Generator
) -> list[Snapshot]:
    """The design solved with its pipes' lengths scaled by log-normal factors, for new flows."""
    pipes = space.options.pipes
    if len(pipes) > effort.RENEWALS_IN_RELAXATION:
        has_work = trial.choice != KEPT
        pipes = pipes[has_work[space.options.decision_of[pipes]]]
    factor = np.ones(len(space.network.link_ids))
    factor[pipes] = rng.lognormal(0, spread, len(pipes))
    states = []
    for state in trial.states:
        scaled = replace(state.pipework, length_factor=state.pipework.length_factor * factor)
        states += space.hydraulics.at_head(
            scaled, state.t, [state.case], state.source_head, cold=False
        )
    return states
