"""What the classical methods share: refusing studies that they do not suit, and rebalancing."""

from collections.abc import Generator, Iterator

from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation import greedy
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.greedy import DesignChange
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.errors import InputError
from pipeledger.store.events import Event
from pipeledger.store.terms import StepKind

# The share of the time limit by which mending may run past the method's deadline.
_MENDING_GRACE = 0.2


def unsuited(
    space: DesignSpace,
    method: str,
    *,
    reason: str,
    instead: str,
    key: tuple[str, ...] = ("network",),
) -> InputError:
    """The error for a study that a method does not suit, placed at the study's `key`."""
    place = space.problem.study.place(*key)
    return InputError(
        f"{place}: `{method}` does not suit this study: {reason}. Use --method {instead}."
    )


def refuse_layout(space: DesignSpace, method: str) -> None:
    """Raise if the study asks which pipes to leave out."""
    if space.problem.spec.layout:
        raise unsuited(
            space, method, reason="it cannot omit pipes", instead="search or lp", key=("layout",)
        )


def refuse_groups(space: DesignSpace, method: str) -> None:
    """Raise if some pipes must be given the same option."""
    if len(space.options.pipes) > len(space.options.members):
        raise unsuited(
            space,
            method,
            reason="it sizes each pipe alone, and the study has groups",
            instead="search, gradient or lp",
            key=("pipes", "table"),
        )


def refuse_above(space: DesignSpace, method: str, most_links: int) -> None:
    """Raise if the network has more links than the method's documented limit."""
    if len(space.network.link_ids) > most_links:
        raise unsuited(
            space,
            method,
            reason=f"it is too slow beyond {most_links:,} links",
            instead="search or gradient",
        )


def rebalanced(task: Task, trial: Trial) -> EventStream:
    """Make a rounded design meet every limit, a size at a time, and undo what rounding wasted.

    A split design that holds is left as it is; one that fails is made whole first. Mending gets
    time even when the method has used it all, since a design that fails is of no use.
    """
    space = task.space
    clock = task.clock
    mending_clock = Clock(clock.deadline + _MENDING_GRACE * clock.allowed)
    while True:
        if trial.splits and trial.shortfall:
            trial = space.assess(trial.choice)
        trial = yield from _record(task, trial, greedy.mend(space, trial, mending_clock))
        if not trial.splits:
            trial = yield from _record(task, trial, greedy.trim(space, trial, clock))
            savings = greedy.save_energy(space, trial, clock, screen=True, next_size_only=True)
            trial = yield from _record(task, trial, savings)
        if not space.activate(trial):
            break
        trial = space.assess(trial.choice, trial.splits)
    if not _is_recorded(task, trial):
        yield task.journal.design_step(space, DesignChange(StepKind.REBALANCE, trial, trial, []))


def _record(
    task: Task, trial: Trial, changes: Iterator[DesignChange]
) -> Generator[Event | Progress, None, Trial]:
    """Record changes to `trial` as steps of rebalancing, and give the design that they end at."""
    for change in changes:
        trial = change.after
        yield task.journal.design_step(task.space, change._replace(kind=StepKind.REBALANCE))
        yield Progress("Rebalancing", task.journal.steps)
    return trial


def _is_recorded(task: Task, trial: Trial) -> bool:
    if trial is task.journal.recorded:
        return True
    return sorted(task.space.works(trial.choice, trial.splits)) == sorted(task.journal.works)
