"""What the classical methods share: saying when they do not suit a study, and the final rebalancing."""

from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation import greedy
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.errors import InputError


def unsuited(space: DesignSpace, method: str, reason: str, instead: str, *key: str) -> InputError:
    return InputError(
        f"{space.problem.study.place(*key or ('network',))}: "
        f"`{method}` does not suit this study: {reason}. Use --method {instead}."
    )


def refuse_layout(space: DesignSpace, method: str) -> None:
    if space.problem.spec.layout:
        raise unsuited(space, method, "it cannot omit pipes", "search or lp", "layout")


def refuse_groups(space: DesignSpace, method: str) -> None:
    if len(space.options.pipes) > len(space.options.members):
        raise unsuited(
            space,
            method,
            "it sizes each pipe alone, and the study has groups",
            "search, gradient or lp",
            "pipes",
            "table",
        )


def refuse_above(space: DesignSpace, method: str, links: int) -> None:
    if len(space.network.link_ids) > links:
        raise unsuited(
            space, method, f"it is too slow beyond {links:,} links", "search or gradient"
        )


def rebalanced(task: Task, trial: Trial) -> EventStream:
    """Make a rounded design meet every limit, one size at a time, and give back what rounding up wasted.

    Mending gets time even when the method has used it all, since a design that fails is of no use.
    """
    space = task.space
    grace = Clock(task.clock.deadline + 0.2 * task.clock.allowed)
    while True:
        if trial.splits and trial.shortfall:
            trial = space.assess(trial.choice)
        passes = [lambda trial: greedy.mend(space, trial, grace)]
        if not trial.splits:
            passes += [lambda trial: greedy.trim(space, trial, task.clock)]
            passes += [
                lambda trial: greedy.save_energy(
                    space, trial, task.clock, screen=True, next_size_only=True
                )
            ]
        for run in passes:
            for step in run(trial):
                trial = step.after
                yield task.journal.design_step(space, step._replace(kind="rebalance"))
                yield Progress("Rebalancing", task.journal.steps)
        if not space.activate(trial):
            break
        trial = space.assess(trial.choice, trial.splits)
    if trial is not task.journal.recorded and sorted(
        space.works(trial.choice, trial.splits)
    ) != sorted(task.journal.works):
        yield task.journal.design_step(space, greedy.Step("rebalance", trial, trial, []))
