"""The default method: restarts of the split-pipe relaxation, made whole and polished by walks.

A tree is first given to one integer program, which usually settles it. Otherwise the search finds
a first design, makes attempts on all cores, and records each design that beats the best so far.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from pipeledger.engine.problem.objective import best_of
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.search.core.critical_cases import CriticalCases, merged
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.greedy import DesignChange
from pipeledger.engine.search.core.method import Method
from pipeledger.engine.search.core.steps import Steps
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace, design_with
from pipeledger.engine.search.sizing.attempt_schedule import AttemptSchedule
from pipeledger.engine.search.sizing.attempts import Attempt, AttemptResult, AttemptRunner
from pipeledger.engine.search.sizing.front_search import traced_front
from pipeledger.engine.search.sizing.gradient import gradient_steps
from pipeledger.engine.search.sizing.restarts import with_splits
from pipeledger.engine.search.sizing.tree_program import solve_tree
from pipeledger.network.headloss import area
from pipeledger.store.terms import StepKind

# A first design of new pipes is sized for each of these common velocities in turn.
_VELOCITIES_M_S = (0.3, 0.5, 0.7, 1.0, 1.3, 1.6, 2.0)
# How much water a design moves is Σ length × |flow| to this power.
_TRANSPORT_EXPONENT = 0.8
# A design must save this share of the cost for the search's patience to start again.
_LEAST_GAIN = 2e-6
_RESILIENCE_BINDS_WITHIN = 0.05
# Shares of the time that is left.
_TIME_FOR_RESILIENCE = 0.8
_TIME_BEFORE_SPLITTING = 0.92


def size_by_search(workspace: Workspace) -> Steps[None]:
    """Search for the least cost. One seed gives one result, on any number of cores."""
    return _Search(workspace).run()


SEARCH = Method(name="search", summary="the least cost", run=partial(design_with, size_by_search))


class _Search:
    best: Trial

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.space = workspace.space
        # Split lengths fit one steady state, so for runs only the best whole design is split.
        attempts_split = workspace.split and not workspace.space.problem.has_runs
        self.runner = AttemptRunner(workspace.space, attempts_split)
        self.schedule = AttemptSchedule(replace(workspace, split=attempts_split))

    def run(self) -> Steps[None]:
        workspace = self.workspace
        space = self.space
        self.best, started = workspace.begin(
            space.cheapest() if workspace.start is None else workspace.start
        )
        yield started
        has_alternatives = (space.allowed.sum(axis=1) > 1).any()
        if not has_alternatives:
            return
        tree = solve_tree(space, workspace.split, workspace.clock)
        if tree:
            # The program may have activated cases in which the start has not been solved.
            self.best = space.assess(self.best.choice)
            yield from self._offer(tree.trial, StepKind.SOLVE, "the tree's integer program")
            # A start that is just as cheap stays, and has yet to be checked in the other cases.
            if tree.proven_optimal and (self.best is tree.trial or not space.activate(self.best)):
                workspace.journal.proven_optimal = True
                return
        began = time.monotonic()
        yield from self._first_design()
        if workspace.time_to_follow:
            left = workspace.time_to_follow * (time.monotonic() - began)
            self.workspace = replace(workspace, clock=workspace.clock.sooner(left))
        nothing_to_save = not self.best.total and not (space.cost < 0).any()
        if nothing_to_save and not self.best.shortfall:
            return
        if _is_bound_by_resilience(self.best):
            yield from self._seek_resilience()
        yield from self._make_attempts()
        if workspace.split and not workspace.clock.expired:
            split = with_splits(space, self.best, workspace.clock)
            yield from self._offer(split, StepKind.SPLIT, "the best design, with its pipes split")

    def _first_design(self) -> Steps[None]:
        """Renewal starts from the gradient method: from nothing, the relaxation ends dearer.

        So does a small new network, and any for which sizing by flow finds no design that holds.
        """
        workspace = self.workspace
        space = self.space
        small = space.scope.is_ample
        if space.options.is_new.all() and not small and workspace.start is None:
            yield from self._start_from_flows()
        if self.best.shortfall or not self.schedule.patience.finished:
            whole = space.assess(self.best.choice)
            screening = None if small else True
            for change in gradient_steps(space, whole, workspace.clock, screening):
                self.best = change.after
                yield workspace.journal.design_step(space, change)
                yield Progress("Finding a first design", workspace.journal.steps)
        self.best = space.assess(self.best.choice, self.best.splits, cold=True)
        self.schedule.note_design(self.best)

    def _start_from_flows(self) -> Steps[None]:
        """Size each pipe for its flow, and make one restart from there, or else grow a design."""
        space = self.space
        trials = _sized_by_flow(space)
        best = best_of(trials)
        yield from self._offer(best, StepKind.START, "each pipe sized for its flow")
        # Wide pipes let water run from one source to another, which the relaxation is slow to stop.
        start = min(trials, key=lambda trial: _transport(space, trial))
        link_count = len(space.network.link_ids)
        grows = self.schedule.relaxation_share < 1
        attempt = Attempt(
            seed=self.workspace.seed,
            number=0,
            choice=start.choice,
            active=space.active,
            hasty=grows or effort.walks_all_new_pipes(len(start.choice), link_count),
            grows=grows,
        )
        yield from self._receive(self.runner(attempt, self.workspace.clock))

    def _seek_resilience(self) -> Steps[None]:
        """Single changes seldom find the even sizes that resilience rewards."""
        workspace = self.workspace
        clock = workspace.clock.share(workspace.share_of_time * _TIME_FOR_RESILIENCE)
        front = yield from traced_front(
            replace(workspace, clock=clock), self.best.choice, cheapest_only=True
        )
        self.best = self.space.assess(self.best.choice, self.best.splits, cold=True)
        if front:
            trial = self.space.assess(front.designs[0].astype(int), cold=True)
            self.schedule.note_design(trial)
            yield from self._offer(trial, StepKind.IMPROVE, "sizes evened out for resilience")

    def _make_attempts(self) -> Steps[None]:
        schedule = self.schedule
        workspace = self.workspace
        share = workspace.share_of_time * (_TIME_BEFORE_SPLITTING if workspace.split else 1.0)
        clock = workspace.clock.share(share)
        pool = AttemptPool(self.runner, clock, lag=schedule.budget.lag)
        for result in pool.run(lambda: schedule.next_attempt(self.best)):
            if result:
                yield from self._receive(result)
            yield Progress("Searching", schedule.patience.finished, schedule.patience.limit)

    def _receive(self, result: AttemptResult) -> Steps[None]:
        has_gained = self.schedule.note_relaxation(result)
        before = self.best
        yield from self._take(result)
        self.schedule.patience.note_result(
            has_gained or self.best.score.gains_on(before.score, _LEAST_GAIN)
        )

    def _take(self, result: AttemptResult) -> Steps[None]:
        attempt = result.attempt
        if result.choice is None:
            return
        if not attempt.restart and (result.choice == attempt.choice).all():
            return
        self._activate(result.active or {})
        trial = self.space.assess(result.choice, result.splits, cold=True)
        self.schedule.note_design(trial)
        how = "a restart from new flows" if attempt.restart else "a walk through one region"
        how = "a design grown afresh" if attempt.grows else how
        yield from self._offer(trial, StepKind.IMPROVE, f"attempt {attempt.number}: {how}")

    def _activate(self, active: CriticalCases) -> None:
        """Take in the cases that an attempt found to bind, and solve the best design in them."""
        space = self.space
        if (more := merged(space.active, active)) != space.active:
            space.active = more
            self.best = space.assess(self.best.choice, self.best.splits, cold=True)

    def _offer(self, trial: Trial, kind: StepKind, note: str) -> Steps[None]:
        """Record a design as the next step, if it beats the best."""
        if not trial.beats(self.best):
            return
        change = DesignChange(kind, self.best, trial, [])
        yield self.workspace.journal.design_step(self.space, change, note=note)
        self.best = trial


def _is_bound_by_resilience(trial: Trial) -> bool:
    return any(
        state.resilience.value < limit.least + _RESILIENCE_BINDS_WITHIN
        for state in trial.states
        if (limit := state.limits.resilience) and limit.least
    )


def _sized_by_flow(space: DesignSpace) -> list[Trial]:
    """The smallest and the largest sizes, and a design for each common velocity.

    In those, each pipe is the cheapest with a bore of flow / velocity, at the flows of the design
    before.
    """
    pipes = space.options.leader
    diameter_mm = space.table(space.years[-1]).diameter_mm[pipes]
    bore_m2 = np.where(space.allowed, area(diameter_mm), np.nan)
    widest = space.assess(np.nanargmax(bore_m2, axis=1))
    trials = [space.assess(space.cheapest()), widest]
    for velocity in _VELOCITIES_M_S:
        flow = np.max([np.abs(state.solution.flow[pipes]) for state in trials[-1].states], axis=0)
        needed_m2 = np.minimum(flow / velocity, np.nanmax(bore_m2, axis=1))
        cost = np.where(bore_m2 >= needed_m2[:, None], space.cost, np.inf)
        trials.append(space.assess(cost.argmin(axis=1)))
    return trials


def _transport(space: DesignSpace, trial: Trial) -> float:
    flow = np.abs(trial.states[0].solution.flow)
    return float(space.network.length @ flow**_TRANSPORT_EXPONENT)
