"""A finished programme under other means or rules, where to plan it anew would take minutes."""

from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.programme.model import Job, ProgrammeModel
from pipeledger.engine.search.programme.reaches import wholly_conformed
from pipeledger.engine.search.programme.sequencing import Sequencer
from pipeledger.engine.search.programme.trimming import trimmed


def at_another_pace(task: Task) -> tuple[Work, ...]:
    """The task's `earlier` works on pipes in their own order, each as soon as its means allow."""
    model = ProgrammeModel(Workspace.open(task, keeps_budget=False).space)
    wanted = model.checked(wholly_conformed(model, model.programme_of(task.earlier)))
    return tuple(Sequencer(model, wanted, Clock()).in_own_order().programme.works)


def saving_by_trimming(task: Task, ruled: Problem) -> float:
    """What the `earlier` works on pipes save if cut back, first where the `ruled` forbids it."""
    workspace = Workspace.open(task, keeps_budget=False)
    model = ProgrammeModel(workspace.space)
    before = model.checked(model.programme_of(task.earlier))

    def is_held_by_rule(job: Job) -> bool:
        """Whether it could not go, or be a size smaller, by itself."""
        smaller = job._replace(option=model.space.beside_option(job.decision, job.option)[1])
        edits = [None, *([smaller] if smaller.option > KEPT else [])]
        pipes = model.pipes_of([job.decision])
        others = (model.edited(before.programme, {job.decision: one}).on_pipe for one in edits)
        return any(next(ruled.practice.breaches(other, pipes), None) for other in others)

    held = [job.decision for job in before.jobs.values() if is_held_by_rule(job)]
    after = trimmed(model, before, held, workspace.clock, defers=False)
    after = trimmed(model, after, after.jobs, workspace.clock)
    return before.score.cost - after.score.cost
