"""What the classical methods share: rebalancing a design that has been rounded."""

from collections.abc import Iterator

from pipeledger.engine.methods.workspace import Workspace
from pipeledger.engine.optimisation import greedy
from pipeledger.engine.optimisation.greedy import DesignChange
from pipeledger.engine.optimisation.steps import Steps
from pipeledger.engine.optimisation.trial import Trial
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.store.terms import StepKind

# The share of the time limit by which mending may run past the method's deadline.
_MENDING_GRACE = 0.2


def rebalanced(workspace: Workspace, trial: Trial) -> Steps[None]:
    """Make a rounded design meet every limit, a size at a time, and undo what rounding wasted.

    A split design that holds is left as it is; one that fails is made whole first. Mending gets
    time even when the method has used it all, since a design that fails is of no use.
    """
    space = workspace.space
    clock = workspace.clock
    mending_clock = Clock(clock.deadline + _MENDING_GRACE * clock.allowed)
    while True:
        if trial.splits and trial.shortfall:
            trial = space.assess(trial.choice)
        trial = yield from _record(workspace, trial, greedy.mend(space, trial, mending_clock))
        if not trial.splits:
            trial = yield from _record(workspace, trial, greedy.trim(space, trial, clock))
            savings = greedy.save_energy(space, trial, clock, screen=True, next_size_only=True)
            trial = yield from _record(workspace, trial, savings)
        if not space.activate(trial):
            break
        trial = space.assess(trial.choice, trial.splits)
    if not _is_recorded(workspace, trial):
        yield workspace.journal.design_step(
            space, DesignChange(StepKind.REBALANCE, trial, trial, [])
        )


def _record(workspace: Workspace, trial: Trial, changes: Iterator[DesignChange]) -> Steps[Trial]:
    """Record changes to `trial` as steps of rebalancing, and give the design that they end at."""
    for change in changes:
        trial = change.after
        yield workspace.journal.design_step(
            workspace.space, change._replace(kind=StepKind.REBALANCE)
        )
        yield Progress("Rebalancing", workspace.journal.steps)
    return trial


def _is_recorded(workspace: Workspace, trial: Trial) -> bool:
    if trial is workspace.journal.last_design:
        return True
    return sorted(workspace.space.works(trial.choice, trial.splits)) == sorted(
        workspace.journal.works
    )
