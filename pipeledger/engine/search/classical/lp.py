"""Linear programming with a hydraulic solver (Morgan and Goulter 1985; NOS, Goes Filho 1998).

After each solve, an LP chooses what length of each pipe moves one size up or down at least cost
(see `lp_moves`). The network is solved again, and this repeats until nothing moves.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.search.classical.flow_tree import flow_ends
from pipeledger.engine.search.classical.lp_moves import TRICKLE_M3S, LadderMoves, cheapest_moves
from pipeledger.engine.search.classical.rebalancing import design_classically, rebalanced, step_to
from pipeledger.engine.search.core.features import Feature
from pipeledger.engine.search.core.method import Method
from pipeledger.engine.search.core.steps import Steps
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.sizing.layout import Layouts
from pipeledger.engine.search.sizing.shares import (
    design_of,
    hull,
    rounded_up,
    shares_at,
    solve_shares,
)
from pipeledger.store.events import Candidate
from pipeledger.store.terms import StepKind

# Distances on a ladder, in rungs: less than the first is no move, and a pipe below the second is
# at its smallest size.
_NO_MOVE = 1e-5
_AT_SMALLEST = 1e-6
# A pipe that does not turn back regains its reach by this factor in each step. In the second half
# of the steps every reach also shrinks, so that the method comes to rest.
_REACH_RECOVERY = 1.1
_LATE_REACH_DECAY = 0.9
# A pipe is made wholly of its larger size if that has more than this share of it.
_ROUND_UP_ABOVE = 0.3
# Weights are recorded to so many decimals, and on a large network only if above the least.
_WEIGHT_DECIMALS = 6
_LEAST_WEIGHT_RECORDED = 1e-6
_MOST_IDLE_PIPES_RECORDED = 100  # in each step; more would only swell the ledger


def _size_by_lp(workspace: Workspace) -> Steps[None]:
    return _Iteration(workspace).run()


LP = Method(
    name="lp",
    summary="several sources and conditions; layout",
    run=partial(design_classically, _size_by_lp),
    cannot=(Feature.OVER_TIME, Feature.RESILIENCE),
    most_links=2_000,
)


class _Iteration:
    """Each decision's position on its ladder of options, and the `states` that these give."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.space = space = workspace.space
        self.ladders = list(map(hull, space.cost, space.resistance, space.allowed))
        self.positions = self._first_positions()
        self.states: list[Snapshot] = []

    def run(self) -> Steps[None]:
        workspace = self.workspace
        space = self.space
        trial, started = workspace.begin(self._shares().argmax(axis=1))
        self.states = trial.states
        yield started
        trial = yield from self._iterate(effort.MOST_LP_STEPS)
        layout = space.problem.spec.layout
        if layout and space.options.is_new.any():
            trial = yield from self._omit_idle_pipes(trial, layout.drop_below)
        if self._make_parallels_whole():
            trial = yield from self._iterate(effort.MOST_LP_STEPS)
        if not workspace.split:
            whole = space.assess(rounded_up(space, self._shares(), _ROUND_UP_ABOVE))
            yield step_to(workspace, StepKind.ROUND, trial, whole, "each pipe made of one size")
            trial = whole
        yield from rebalanced(workspace, trial)

    def _first_positions(self) -> Floats:
        """Those of the design to carry on from, where its options are on the ladders.

        Otherwise new pipes start in mid-catalog, since the smallest sizes give no meaningful flows
        between sources.
        """
        start = self.workspace.start
        positions = np.zeros(len(self.ladders))
        for decision, ladder in enumerate(self.ladders):
            if start is not None and start[decision] in ladder:
                positions[decision] = ladder.index(start[decision])
            elif self.space.options.is_new[decision]:
                positions[decision] = len(ladder) // 2
        return positions

    def _iterate(self, most_steps: int) -> Steps[Trial]:
        """Move lengths until nothing moves, and end at the best design met.

        Other years and cases are checked when it comes to rest, and once half way. If they bind,
        the designs met before no longer count.
        """
        space = self.space
        clock = self.workspace.clock
        damping = _Damping(len(self.ladders))
        trial = best = self._solve()
        best_positions = self.positions
        for step in range(most_steps):
            moves = cheapest_moves(
                space, self.ladders, self.positions, damping.reach, self.states, clock
            )
            if clock.expired:
                break
            if np.abs(moves.distances).max(initial=0.0) < _NO_MOVE:
                if not space.activate(trial):
                    break
                damping.reach[:] = 1.0
                trial = best = self._solve()
                best_positions = self.positions
                continue
            damping.follow(moves.distances, late=step > most_steps / 2)
            self.positions = self.positions + moves.distances
            before, trial = trial, self._solve()
            moved = step_to(self.workspace, StepKind.MOVE, before, trial)
            yield replace(moved, candidates=self._candidates(moves))
            yield Progress("Moving lengths between sizes", step, most_steps)
            if step == most_steps // 2 and space.activate(trial):
                trial = best = self._solve()
                best_positions = self.positions
            elif trial.beats(best):
                best = trial
                best_positions = self.positions
        if best is trial:
            return trial
        self.positions = best_positions
        best = self._solve()
        yield step_to(self.workspace, StepKind.RETURN, trial, best, "the best design met")
        return best

    def _solve(self) -> Trial:
        """The design at the present positions.

        It has each parallel main whole or not at all, but the `states` have the shares as they are.
        """
        space = self.space
        shares = self._shares()
        trial = space.assess(*design_of(space, shares))
        parallel_shares = shares[:, space.options.having(Effect.PARALLEL_MAIN)]
        if (parallel_shares % 1 > 0).any():
            self.states = solve_shares(space, shares, trial.states)
        else:
            self.states = trial.states
        return trial

    def _shares(self) -> Floats:
        return shares_at(self.space, self.ladders, self.positions)

    def _candidates(self, moves: LadderMoves) -> list[Candidate]:
        """The pipes by falling weight at the critical node, and whether each moved."""
        options = self.space.options
        weight = moves.critical_weights
        pipes = sorted(options.pipes.tolist(), key=lambda pipe: -weight[pipe])
        if len(pipes) > _MOST_IDLE_PIPES_RECORDED:
            pipes = [pipe for pipe in pipes if weight[pipe] > _LEAST_WEIGHT_RECORDED]
        moved = moves.distances[options.decision_of] != 0
        return [
            Candidate(
                pipe=self.space.network.link_ids[pipe],
                weight=round(weight[pipe], _WEIGHT_DECIMALS),
                chosen=moved[pipe],
            )
            for pipe in pipes
        ]

    def _omit_idle_pipes(self, trial: Trial, drop_below: float) -> Steps[Trial]:
        """Omit pipes of the smallest size one at a time, while the paths allow.

        Those that bring less than the share `drop_below` of their downstream node's inflow go,
        least first.
        """
        layouts = Layouts(self.space)
        while not self.workspace.clock.expired:
            share = self._shares_of_inflow()
            at_smallest = (self.positions < _AT_SMALLEST) & (trial.choice != layouts.omit)
            idle = np.flatnonzero(at_smallest & (share < drop_below))
            for decision in idle[np.argsort(share[idle])].tolist():
                if layouts.without(trial.choice, decision) is not None:
                    break
            else:
                break
            self.ladders[decision] = [layouts.omit]
            brought = f"{share[decision]:.0%}"
            note = f"at the smallest size it brought only {brought} of its node's inflow"
            yield step_to(self.workspace, StepKind.OMIT, trial, self._solve(), note)
            trial = yield from self._iterate(effort.LP_STEPS_BETWEEN_OMISSIONS)
        return (yield from self._iterate(effort.MOST_LP_STEPS))

    def _shares_of_inflow(self) -> Floats:
        """For each decision, the most of its downstream node's inflow that a pipe of it brings."""
        share = np.zeros(len(self.space.network.link_ids))
        for state in self.states:
            flow = np.abs(state.solution.flow)
            _, downstream = flow_ends(state)
            inflow = np.maximum(np.bincount(downstream, flow), TRICKLE_M3S)
            share = np.maximum(share, flow / inflow[downstream])
        return np.array([share[members].max() for members in self.space.options.members])

    def _make_parallels_whole(self) -> bool:
        """Fix each pipe that may get a parallel main at the better of its two options.

        A parallel main runs the whole length or not at all. Gives whether there were such pipes.
        """
        is_parallel = self.space.options.having(Effect.PARALLEL_MAIN)
        choice = rounded_up(self.space, self._shares())
        decisions = [
            decision for decision, ladder in enumerate(self.ladders) if is_parallel[ladder].any()
        ]
        for decision in decisions:
            self.ladders[decision] = [int(choice[decision])]
            self.positions[decision] = 0.0
        return bool(decisions)


class _Damping:
    """How many rungs each decision may move in one step.

    A pipe that turns back may move only half as far from then on, which damps the method's
    oscillation.
    """

    def __init__(self, decision_count: int) -> None:
        self.reach = np.ones(decision_count)
        self._last_move = np.zeros(decision_count)

    def follow(self, distances: Floats, late: bool) -> None:
        turned_back = distances * self._last_move < 0
        recovered = np.minimum(self.reach * _REACH_RECOVERY, 1.0)
        self.reach = np.where(turned_back, self.reach / 2, recovered)
        if late:
            self.reach *= _LATE_REACH_DECAY
        self._last_move = np.where(distances != 0, distances, self._last_move)
