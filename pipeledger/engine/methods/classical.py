"""What the classical methods share: saying when they do not suit a study, and the final rebalancing."""

from pipeledger.engine import greedy
from pipeledger.engine.clock import Clock, Progress
from pipeledger.engine.journal import Story
from pipeledger.engine.methods.task import Task
from pipeledger.engine.sizing import Sizing, Trial
from pipeledger.errors import InputError


def unsuited(sizing: Sizing, method: str, reason: str, instead: str, *key: str) -> InputError:
    return InputError(
        f"{sizing.problem.study.place(*key or ('network',))}: "
        f"`{method}` does not suit this study: {reason}. Use --method {instead}."
    )


def refuse_layout(sizing: Sizing, method: str) -> None:
    if sizing.problem.spec.layout:
        raise unsuited(sizing, method, "it cannot omit pipes", "search or lp", "layout")


def refuse_groups(sizing: Sizing, method: str) -> None:
    if len(sizing.options.pipes) > len(sizing.options.members):
        raise unsuited(
            sizing,
            method,
            "it sizes each pipe alone, and the study has groups",
            "search, gradient or lp",
            "pipes",
            "table",
        )


def refuse_above(sizing: Sizing, method: str, links: int) -> None:
    if len(sizing.network.link_ids) > links:
        raise unsuited(sizing, method, f"it is too slow beyond {links:,} links", "search or gradient")


def rebalanced(task: Task, trial: Trial) -> Story:
    """Make a rounded design meet every limit, one size at a time, and give back what rounding up wasted.

    Mending gets time even when the method has used it all, since a design that fails is of no use.
    """
    sizing = task.sizing
    grace = Clock(task.clock.deadline + 0.2 * task.clock.allowed)
    while True:
        if trial.splits and trial.shortfall:
            trial = sizing.assess(trial.choice)
        passes = [lambda trial: greedy.mend(sizing, trial, grace)]
        if not trial.splits:
            passes += [lambda trial: greedy.trim(sizing, trial, task.clock)]
            passes += [lambda trial: greedy.save_energy(sizing, trial, task.clock, screen=True, next_size_only=True)]
        for run in passes:
            for step in run(trial):
                trial = step.after
                yield task.journal.design_step(sizing, step._replace(kind="rebalance"))
                yield Progress("Rebalancing", task.journal.steps)
        if not sizing.activate(trial):
            break
        trial = sizing.assess(trial.choice, trial.splits)
    if trial is not task.journal.recorded and sorted(sizing.works(trial.choice, trial.splits)) != sorted(
        task.journal.works
    ):
        yield task.journal.design_step(sizing, greedy.Step("rebalance", trial, trial, []))
