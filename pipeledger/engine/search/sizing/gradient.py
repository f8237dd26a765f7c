"""The gradient method (EficientE, Carvalho 2007; LENHSNET, Salvino 2009).

New pipes start at the smallest size. Each step finds the node with the least margin of pressure,
and takes the pipe with the least

    G = extra cost of its next size / pressure gained there, in money per metre.

Renewal aims at the summed shortfall instead, offers every option of each pipe, and then undoes the
works that are no longer needed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pipeledger.engine.evaluation.snapshot import AIM
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.features import Feature
from pipeledger.engine.search.core.greedy import DesignChange
from pipeledger.engine.search.core.method import Method
from pipeledger.engine.search.core.screening import MoveFinder
from pipeledger.engine.search.core.steps import Steps
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace, design_with
from pipeledger.engine.search.sizing.shares import SHORTEST_SECTION_M
from pipeledger.store.terms import StepKind

# Some move must gain the critical node this much, or this share of what it lacks. A node that the
# largest pipes cannot serve would otherwise draw the whole catalog in for micrometres.
_LEAST_GAIN_M = 1e-3
_LEAST_GAIN_SHARE = 1e-3
# The length of a split is found to within this.
_SPLIT_WITHIN_M = 0.001
# A margin may be this far below zero, and the cost of energy this much higher, by rounding alone.
_MARGIN_ROUNDING_M = 1e-9
_ENERGY_ROUNDING = 1e-6


def size_by_gradient(workspace: Workspace) -> Steps[None]:
    """Take the method's steps. If pipes may be split, it ends by splitting one."""
    space = workspace.space
    trial, started = workspace.begin(
        space.cheapest() if workspace.start is None else workspace.start
    )
    yield started
    # Each change is held back by one, as the last may yet become a split.
    held: DesignChange | None = None
    for change in gradient_steps(space, trial, workspace.clock, workspace.screening):
        if held:
            yield workspace.journal.design_step(space, held)
        held = change
        yield Progress("Sizing pipes", workspace.journal.steps)
    if held:
        last_changes = _with_split(space, held) if workspace.split else [held]
        for change in last_changes:
            yield workspace.journal.design_step(space, change)


GRADIENT = Method(
    name="gradient",
    summary="a quick result that can be followed by hand",
    run=partial(design_with, size_by_gradient),
    cannot=(Feature.LAYOUT,),
)


def gradient_steps(
    space: DesignSpace, trial: Trial, clock: Clock, screening: bool | None = None
) -> Iterator[DesignChange]:
    """The method's changes to `trial`, until it holds in every year and case or cannot gain.

    `screening` forces moves to be ranked by estimate, or all solved; by default they are
    ranked if they are many, or if each takes a run.
    """
    options = space.options
    is_renewal = bool((space.allowed[~options.is_new].sum(axis=1) > 1).any())
    if screening is None:
        move_count = int(space.allowed.sum()) // 2 if is_renewal else len(options.members)
        is_costly = effort.screens_moves(move_count, len(space.network.link_ids))
        screening = is_costly or space.problem.has_runs
    while True:
        trial = yield from _enlarge(space, trial, clock, screening, is_renewal)
        if clock.expired or not space.activate(trial):
            trial = yield from greedy.trim(space, trial, clock, renewals_only=True)
            if clock.expired or not space.activate(trial):
                return
        trial = space.assess(trial.choice)


def _enlarge(
    space: DesignSpace, trial: Trial, clock: Clock, screen: bool, is_renewal: bool
) -> greedy.Changes:
    """Meet the limits in the active cases, and then buy what lift is worth buying."""
    if not is_renewal:
        trial = yield from _relieve_critical_node(space, trial, clock, screen)
    trial = yield from greedy.mend(space, trial, clock, screen)
    savings = greedy.save_energy(space, trial, clock, screen, next_size_only=not is_renewal)
    trial = yield from savings
    return (yield from greedy.mend(space, trial, clock, screen))


def _relieve_critical_node(
    space: DesignSpace, trial: Trial, clock: Clock, screen: bool
) -> greedy.Changes:
    """The published step: the next size of the pipe with the least G, while a node is short."""
    finder = MoveFinder(screen)
    while not clock.expired:
        target = greedy.critical_target(trial)
        if target is None or target.state is None:
            break
        lacking_m = -AIM - trial.states[target.state].margins[target.row]
        if lacking_m <= 0:
            break
        extra_cost = greedy.extra_costs(space, trial, next_size_only=True)
        moves = finder.best(space, trial, target, extra_cost)
        least_gain_m = min(_LEAST_GAIN_M, _LEAST_GAIN_SHARE * lacking_m)
        if not moves or max(move.gain for move in moves) < least_gain_m:
            break
        yield DesignChange(StepKind.UPSIZE, trial, moves[0].trial, moves)
        trial = moves[0].trial
    return trial


def _with_split(space: DesignSpace, last: DesignChange) -> list[DesignChange]:
    """The last change, with one pipe split so that no pressure is left to spare.

    If it made a pipe larger, that pipe is divided between its two sizes. Otherwise the split that
    saves most follows as a change of its own.
    """
    whole = last.after
    if whole.shortfall:
        return [last]
    if last.kind == StepKind.UPSIZE:
        decision = last.moves[0].decision
        split = _split_by_bisection(space, whole, decision, int(last.before.choice[decision]))
        if split.beats(whole):
            return [last._replace(kind=StepKind.SPLIT, after=split)]
        return [last]
    _, next_down = space.neighbours(whole.choice)
    decisions = np.flatnonzero(next_down >= 0).tolist()[: effort.MOST_SPLITS_TRIED]
    splits = (
        _split_by_bisection(space, whole, decision, int(next_down[decision]))
        for decision in decisions
    )
    best = min(splits, key=lambda trial: trial.total, default=whole)
    if best.beats(whole):
        return [last, DesignChange(StepKind.SPLIT, whole, best, [])]
    return [last]


def _split_by_bisection(space: DesignSpace, whole: Trial, decision: int, smaller: int) -> Trial:
    """The design with as much of one pipe in a smaller option as the limits allow, or `whole`."""
    larger = int(whole.choice[decision])
    if space.options.having(Effect.PARALLEL_MAIN)[[larger, smaller]].any():
        return whole
    resistance = space.resistance[decision]
    if space.allowed[decision, KEPT] and resistance[smaller] > resistance[KEPT]:
        smaller = KEPT
    length_m = space.options.length[decision]
    best = whole
    too_little = 0.0
    enough = 1.0
    while (enough - too_little) * length_m > _SPLIT_WITHIN_M:
        share = (too_little + enough) / 2
        trial = space.assess(whole.choice, {decision: ((larger, share), (smaller, 1 - share))})
        if _holds_without_more_lift(trial, whole):
            enough = share
            if min(share, 1 - share) * length_m > SHORTEST_SECTION_M:
                best = trial
        else:
            too_little = share
    if best is whole or space.activate(best):
        return whole
    return best


def _holds_without_more_lift(split: Trial, whole: Trial) -> bool:
    least_margin = min(state.least_low_margin for state in split.states)
    if split.shortfall or least_margin < -_MARGIN_ROUNDING_M:
        return False
    return split.running_cost <= whole.running_cost + _ENERGY_ROUNDING
