"""What one run of a method makes for itself, and is free to change."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.cost_term import operating_costs
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core import greedy
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.journal import Journal
from pipeledger.engine.search.core.method import Proposal, Task
from pipeledger.engine.search.core.operating_savings import save_operating_costs
from pipeledger.engine.search.core.steps import Start, Steps
from pipeledger.engine.search.core.trial import Trial

_TIME_BEFORE_OPERATING_COSTS = 0.8  # the share of the time for sizing, where there are any


@dataclass(frozen=True)
class Workspace:
    """A design space, a journal and a clock, with the task's settings.

    `start` is the design to carry on from. Once it has a first design, a search uses only
    `share_of_time` of what is left on the clock, after leaving `time_to_follow` times as long as
    that design took.
    """

    space: DesignSpace
    journal: Journal
    clock: Clock
    split: bool = False
    seed: int = 0
    effort: float = 1.0
    screening: bool | None = None
    start: Ints | None = None
    share_of_time: float = 1.0
    time_to_follow: float = 0.0
    iteration_multiplier: float = 1.0

    @classmethod
    def open(
        cls, task: Task, evaluator: Evaluator | None = None, keeps_budget: bool = True
    ) -> "Workspace":
        """Open one for a task. A caller that has an evaluator of the problem may lend it."""
        evaluator = evaluator or Evaluator(task.problem)
        space = DesignSpace(evaluator, task.committed, task.first, keeps_budget=keeps_budget)
        return cls(
            space=space,
            journal=Journal(),
            clock=task.time_limit.clock(),
            split=task.settings.split,
            seed=task.settings.seed,
            effort=task.settings.effort,
            screening=task.settings.screening,
            start=None if task.start is None else space.choice_of(task.start),
            iteration_multiplier=task.iteration_multiplier,
        )

    @property
    def has_time_limit(self) -> bool:
        """Whether the search is to go on for as long as it is given."""
        return self.iteration_multiplier > 1

    def begin(self, choice: Ints) -> tuple[Trial, Start]:
        """Solve the first design from a cold start, and set the journal out from it."""
        trial = self.space.assess(choice, cold=True)
        return trial, self.journal.start(self.space.works(choice), trial.states[-1].source_head)

    def proposal(self) -> Proposal:
        """The plan that the journal has reached."""
        works = tuple(self.journal.works)
        return Proposal(works, self.journal.proven_optimal, self.clock.stop_reason)


def design_with(size: Callable[[Workspace], Steps[None]], task: Task) -> Steps[Proposal]:
    """Run a way of sizing in a workspace of its own, and confirm its design from cold starts."""
    workspace = Workspace.open(task)
    has_operating_costs = bool(operating_costs(task.problem, task.problem.years))
    share_of_time = _TIME_BEFORE_OPERATING_COSTS if has_operating_costs else 1.0
    yield from size(replace(workspace, share_of_time=share_of_time))
    if has_operating_costs:
        yield from _save_operating_costs(workspace)
    yield from _confirm_cold(workspace)
    return workspace.proposal()


def _save_operating_costs(workspace: Workspace) -> Steps[None]:
    """Sizing leaves them out, since they take a run for each trial."""
    space = workspace.space
    journal = workspace.journal
    trial = journal.last_design or space.assess(space.choice_of(journal.works), cold=True)
    for change in save_operating_costs(space, trial, workspace.clock):
        yield journal.design_step(space, change, note="it saves more in operation than it costs")


def _confirm_cold(workspace: Workspace) -> Steps[None]:
    """Valves can settle differently from a cold start than they did in the method's warm solves."""
    space = workspace.space
    trial = workspace.journal.last_design
    if trial is None or trial.shortfall or space.network.is_passive:
        return
    space.always_cold = True
    if space.assess(trial.choice, trial.splits).shortfall:
        for change in greedy.mend(space, space.assess(trial.choice), Clock()):
            yield workspace.journal.design_step(space, change, note="mended after a cold check")
