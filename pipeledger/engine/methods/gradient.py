"""The gradient method (EficientE, Carvalho 2007; LENHSNET, Salvino 2009).

New pipes start at the smallest size. Each step finds the node with the least margin of pressure, and takes
the pipe with the least G = extra cost of its next size / pressure gained there. Renewal aims at the summed
shortfall instead, offers every option of each pipe, and then undoes the works that are no longer needed.
"""

from collections.abc import Iterator

import numpy as np

from pipeledger.engine.evaluation.snapshot import AIM
from pipeledger.engine.methods.classical import refuse_layout
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation import greedy
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.greedy import Step
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.optimisation.screening import MoveFinder
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.store.terms import Action

TRY_ALL_UP_TO = 150


def gradient(task: Task) -> EventStream:
    refuse_layout(task.space, "gradient")
    return gradient_story(task)


def gradient_story(task: Task) -> EventStream:
    space = task.space
    trial, started = task.begin(space.cheapest() if task.start is None else task.start)
    yield started
    held: Step | None = None
    for step in gradient_steps(space, trial, task.clock, task.screening):
        # Each step is held back by one, as the last may yet become a split.
        if held:
            yield task.journal.design_step(space, held)
        held = step
        yield Progress("DesignSpace pipes", task.journal.steps)
    if held:
        for step in _with_split(space, held) if task.split else [held]:
            yield task.journal.design_step(space, step)


def gradient_steps(
    space: DesignSpace, trial: Trial, clock: Clock, screening: bool | None = None
) -> Iterator[Step]:
    options = space.options
    renewal = bool((space.allowed[~options.is_new].sum(axis=1) > 1).any())
    moves = int(space.allowed.sum()) // 2 if renewal else len(options.members)
    screen = moves > TRY_ALL_UP_TO if screening is None else screening
    while True:
        passes = (
            lambda trial: () if renewal else _relieve_critical_node(space, trial, clock, screen),
            lambda trial: greedy.mend(space, trial, clock, screen),
            lambda trial: greedy.save_energy(
                space, trial, clock, screen, next_size_only=not renewal
            ),
            lambda trial: greedy.mend(space, trial, clock, screen),
        )
        for run in passes:
            for step in run(trial):
                trial = step.after
                yield step
        if not clock.expired and space.activate(trial):
            trial = space.assess(trial.choice)
            continue
        for step in greedy.trim(space, trial, clock, renewals_only=True):
            trial = step.after
            yield step
        if clock.expired or not space.activate(trial):
            return
        trial = space.assess(trial.choice)


def _relieve_critical_node(
    space: DesignSpace, trial: Trial, clock: Clock, screen: bool
) -> Iterator[Step]:
    finder = MoveFinder(screen)
    while not clock.expired and (target := greedy.critical_target(trial)):
        margin = trial.states[target.state or 0].low_margins[target.row]
        if margin >= -AIM:
            return
        moves = finder.best(
            space, trial, target, greedy.extra_costs(space, trial, next_size_only=True)
        )
        # A node that the largest pipes cannot serve would draw the whole catalog in for micrometres.
        if not moves or max(move.gain for move in moves) < min(1e-3, -1e-3 * margin):
            return
        yield Step("upsize", trial, moves[0].trial, moves)
        trial = moves[0].trial


def _with_split(space: DesignSpace, last: Step) -> list[Step]:
    """Divide the last pipe made larger between its two sizes, so that no pressure is left to spare."""
    if last.after.shortfall:
        return [last]
    if last.kind == "upsize":
        decision = last.moves[0].decision
        split = _bisect(space, last.after, decision, int(last.before.choice[decision]))
        return [last._replace(kind="split", after=split)] if split.beats(last.after) else [last]
    down = space.neighbours(last.after.choice)[1]
    splits = (
        _bisect(space, last.after, d, int(down[d]))
        for d in np.flatnonzero(down >= 0).tolist()[:TRY_ALL_UP_TO]
    )
    best = min(splits, key=lambda trial: trial.total, default=last.after)
    return [last, Step("split", last.after, best, [])] if best.beats(last.after) else [last]


def _bisect(space: DesignSpace, whole: Trial, decision: int, smaller: int) -> Trial:
    larger, best = int(whole.choice[decision]), whole
    if Action.PARALLEL in space.options.actions[[larger, smaller]]:
        return whole
    if (
        space.allowed[decision, KEPT]
        and space.resistance[decision, smaller] > space.resistance[decision, KEPT]
    ):
        smaller = KEPT
    low, high = 0.0, 1.0
    while (high - low) * space.options.length[decision] > 0.001:
        share = (low + high) / 2
        trial = space.assess(whole.choice, {decision: ((larger, share), (smaller, 1 - share))})
        margin = min(state.margins.min(initial=np.inf) for state in trial.states)
        if not trial.shortfall and margin >= -1e-9 and trial.energy <= whole.energy + 1e-6:
            high = share
            best = trial if min(share, 1 - share) * space.options.length[decision] > 0.05 else best
        else:
            low = share
    return whole if best is whole or space.activate(best) else best
