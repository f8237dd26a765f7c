"""What the classical methods share: rebalancing a rounded design, and weighing a split one."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.greedy import DesignChange
from pipeledger.engine.search.core.method import Proposal, Task
from pipeledger.engine.search.core.steps import Step, Steps, Update, relayed, result_of
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace, design_with
from pipeledger.store.terms import StepKind

# The share of the time limit by which mending may run past the method's deadline.
_MENDING_GRACE = 0.05
_TIME_FOR_WHOLE_PIPES = 0.5  # of a run that may split them


def design_classically(size: Callable[[Workspace], Steps[None]], task: Task) -> Steps[Proposal]:
    """Run a classical method, so that it is never dearer with split pipes than whole ones.

    Lengths are split at given flows, which loops then change. Rounding and rebalancing can do
    better than that.
    """

    def size_both_ways(workspace: Workspace) -> Steps[None]:
        space = workspace.space
        clock = workspace.clock.share(_TIME_FOR_WHOLE_PIPES)
        unrecorded = replace(Workspace.open(task), split=False, clock=clock)
        result_of(size(unrecorded))
        yield from size(workspace)
        split = workspace.journal.last_design
        if split is None:
            return
        whole = space.assess_in_every_case(space.choice_of(unrecorded.journal.works))
        if whole.beats(space.assess(split.choice, split.splits, cold=True)):
            note = "the method's design of whole pipes, which is better"
            yield step_to(workspace, StepKind.ADOPT, split, whole, note)

    return design_with(size_both_ways if task.settings.split else size, task)


def step_to(
    workspace: Workspace, kind: StepKind, before: Trial, after: Trial, note: str | None = None
) -> Step:
    """Note a change of design that no single move explains."""
    change = DesignChange(kind, before, after, [])
    return workspace.journal.design_step(workspace.space, change, note)


def rebalanced(workspace: Workspace, trial: Trial) -> Steps[None]:
    """Make a rounded design meet every limit, a size at a time, and undo what rounding wasted.

    A split design that holds is left as it is; one that fails is made whole first. Mending gets
    time even when the method has used it all, since a design that fails is of no use.
    """
    space = workspace.space
    clock = workspace.clock
    mending_clock = Clock(clock.with_overtime(_MENDING_GRACE).end)
    while True:
        if trial.splits and trial.shortfall:
            trial = space.assess(trial.choice)
        trial = yield from _record(workspace, greedy.mend(space, trial, mending_clock))
        if not trial.splits:
            trial = yield from _record(workspace, greedy.trim(space, trial, clock))
            savings = greedy.save_energy(space, trial, clock, screen=True, next_size_only=True)
            trial = yield from _record(workspace, savings)
        if not space.activate(trial):
            break
        trial = space.assess(trial.choice, trial.splits)
    if not _is_recorded(workspace, trial):
        yield step_to(workspace, StepKind.REBALANCE, trial, trial)
    workspace.journal.last_design = trial


def _record(workspace: Workspace, changes: greedy.Changes) -> Steps[Trial]:
    """Record changes as steps of rebalancing, and give the design that they end at."""
    journal = workspace.journal

    def as_steps(change: DesignChange) -> Iterator[Update]:
        yield journal.design_step(workspace.space, change._replace(kind=StepKind.REBALANCE))
        yield Progress("Rebalancing", journal.steps)

    return relayed(changes, as_steps)


def _is_recorded(workspace: Workspace, trial: Trial) -> bool:
    if trial is workspace.journal.last_design:
        return True
    return sorted(workspace.space.works(trial.choice, trial.splits)) == sorted(
        workspace.journal.works
    )
