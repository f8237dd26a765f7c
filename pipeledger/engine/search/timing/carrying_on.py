"""The least that makes an earlier plan hold again: works are added, enlarged or brought forward."""

from pipeledger.engine.search.core.method import Method, Proposal, Task
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.store.terms import RunKind, StepKind


def _carry_on(task: Task) -> Steps[Proposal]:
    workspace = Workspace.open(task, keeps_budget=False)
    clock = workspace.clock
    model = PlanModel(workspace.space)
    works = tuple(model.works(Mender(model, clock).carried_on(task.earlier)))
    yield Step(StepKind.MEND, works, note="the earlier plan, mended")
    return Proposal(works, stopped=clock.stop_reason)


# It is no policy of its own, since it needs a plan to start from.
CARRY_ON = Method("carry on", "an earlier plan, mended", _carry_on, command=RunKind.PLAN)
