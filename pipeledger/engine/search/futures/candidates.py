"""Having a method plan for the study's own future together with some others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeledger.engine.evaluation.triggers import Strategy
from pipeledger.engine.problem.joint import joint
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_by
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.method import Decision, Method, Task
from pipeledger.engine.search.core.steps import Steps, continued
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.equipment.sizing import decided_for
from pipeledger.engine.search.futures.aim import scenario_title
from pipeledger.engine.search.futures.severity import title_of
from pipeledger.engine.search.futures.steadiness import decided_steadily
from pipeledger.engine.search.timing.carrying_on import CARRY_ON
from pipeledger.scenarios.drawn import Draw

_EFFORT_IN_ONE_FUTURE = 0.25  # as a share of the run's


class Candidate(NamedTuple):
    """A plan, and the `problem` with the other futures for which it was made.

    With `triggers_cut_short`, some works keep their years only because time ran out.
    """

    decision: Decision
    problem: Problem
    strategy: Strategy
    triggers_cut_short: bool = False


class DatedCandidate(NamedTuple):
    """A plan with years, the ranked futures that it is meant for, and the few that bind it."""

    candidate: Candidate
    kept: list[Draw]
    binding: list[Draw]


@dataclass(frozen=True)
class Candidates:
    """Makes plans that hold in some sampled futures too.

    Each holds in the `scenarios`. A rebase changes its `old` plan no more than is worth it.

    If its model is just what that plan foresaw, `as_foreseen` has the plan with its triggers.
    """

    method: Method
    task: Task
    scenarios: Mapping[str, Problem]
    old: tuple[Work, ...] | None = None
    as_foreseen: Strategy | None = None

    def ordinary(self, clock: Clock) -> Steps[Decision]:
        """A plan for the study's own future alone."""
        return decided(self.method, self.task.until(clock))

    def problem_with(self, draws: Sequence[Draw]) -> Problem:
        """The study's own future, the scenarios, and some sampled futures."""
        own = self.task.problem
        others = {scenario_title(name): one for name, one in self.scenarios.items()}
        return joint(own, others | {title_of(draw, own): own.drawn(draw) for draw in draws})

    def planned(
        self, draws: Sequence[Draw], before: Decision, clock: Clock, share_of_effort: float = 1.0
    ) -> Steps[Candidate]:
        """A plan for all of those together."""
        problem = self.problem_with(draws)
        task = self._afresh(problem, share_of_effort, clock)
        if self.old is None:
            steps = decided(self.method, replace(task, earlier=before.proposal.works))
        else:
            steps = decided_steadily(self.method, self.old, task, self.as_foreseen is not None)
        note = f"the works are chosen anew, to hold also in {'; '.join(problem.others)}"
        decision = yield from continued(steps, note)
        return Candidate(decision, problem, Strategy(decision.proposal.works))

    def alone_in(self, draw: Draw, clock: Clock) -> Steps[Decision]:
        """A plan for one sampled future."""
        own = self.task.problem
        task = replace(self._afresh(own.drawn(draw), _EFFORT_IN_ONE_FUTURE, clock), earlier=())
        note = f"the works are chosen anew, for {title_of(draw, own)}"
        return (yield from continued(decided(self.method, task), note))

    def mended(self, draws: Sequence[Draw], before: Decision, clock: Clock) -> Steps[Candidate]:
        """A plan with the least added that makes it hold in all of those futures too."""
        problem = self.problem_with(draws)
        task = replace(self.task.until(clock), problem=problem, earlier=before.proposal.works)
        decision = yield from decided_for(CARRY_ON, task, equipment_by(task.committed))
        return Candidate(decision, problem, Strategy(decision.proposal.works))

    def _afresh(self, problem: Problem, share_of_effort: float, clock: Clock) -> Task:
        """The task for another problem, with no design to carry on from."""
        settings = replace(self.task.settings, effort=share_of_effort * self.task.settings.effort)
        return replace(self.task.until(clock), problem=problem, settings=settings, start=None)
