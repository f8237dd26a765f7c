"""The cheapest plan that holds in some scenarios, and in a share of sampled futures.

Futures are ranked, the harshest are given up, and a method plans for the few that stand for the
rest. What the plan achieves is then measured in futures that had no part in that.
"""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.triggers import Course, Strategy
from pipeledger.engine.methods.method import Decision, Task
from pipeledger.engine.optimisation.steps import Steps, continued
from pipeledger.engine.problem.joint import joint
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.safety_effort import FEWEST_TESTED, SafetyBudget
from pipeledger.engine.safety.adapting import Adapter
from pipeledger.engine.safety.aim import Safety, scenario_title
from pipeledger.engine.safety.severity import HARSHEST_SHARE, mildest_first, standing_for, title_of
from pipeledger.engine.safety.trials import Answerer, Outlook, Tried, Try, Workers
from pipeledger.engine.sweep.execution import FutureWorkers
from pipeledger.engine.sweep.sampling import even_draws, unseen_draws
from pipeledger.scenarios.drawn import Draw
from pipeledger.store.terms import StopReason

Decider: TypeAlias = Callable[[Task], Steps[Decision]]

# Shares of the time that is left.
_TIME_FOR_ORDINARY_PLAN = 0.2
_TIME_TO_SEARCH = 0.75
_TIME_FOR_WORKS_BEFORE_TRIGGERS = 0.7
# The search aims so many standard errors above the reliability. A lattice has less than one.
_ERRORS_TO_SPARE = 0.5
_ERRORS_TO_SPARE_IF_WANDERING = 1.0
_ERRORS_THAT_CALL_FOR_ANOTHER_TRY = 1.0
_MOST_TESTS = 3
_NEAR_ENOUGH = 0.005  # of a share that is above the aim
_LEAST_SHARE_KEPT = 0.02


class Candidate(NamedTuple):
    """A plan, and the `problem` with the other futures for which it was made."""

    decision: Decision
    problem: Problem
    strategy: Strategy


class SafePlan(NamedTuple):
    """The `tried` futures are ones that the search never saw, and so are `ordinary_tried`."""

    chosen: Candidate
    ordinary: Decision
    tried: Sequence[Tried] = ()
    ordinary_tried: Sequence[Tried] = ()
    stopped: StopReason | None = None


@dataclass(frozen=True)
class SafetySearch:
    """`decide` is a method's whole decision, and `scenarios` are those that the `safety` names.

    A rebase decides so as to keep an earlier plan, which `decide_afresh` does not.
    """

    decide: Decider
    decide_afresh: Decider
    task: Task
    safety: Safety
    scenarios: Mapping[str, Problem]
    scheduler: str | None = None

    def run(self) -> Steps[SafePlan]:
        """The ordinary plan comes first, since the cost of safety is told against it."""
        clock = self.task.time_limit.clock()
        ordinary = yield from self.decide_afresh(
            _until(self.task, clock.share(_TIME_FOR_ORDINARY_PLAN))
        )
        if self.safety.reliability is None:
            return SafePlan((yield from self.candidate([], ordinary, clock)), ordinary)
        answerer = Answerer(self.task.problem, self.scenarios)
        with FutureWorkers(answerer, self.scheduler, "Run the same command again.") as workers:
            search = _ReliableSearch(self, self.safety.reliability, ordinary, workers, clock)
            return (yield from search.run())

    def candidate(self, draws: Sequence[Draw], before: Decision, clock: Clock) -> Steps[Candidate]:
        """A plan for the study, the scenarios and some sampled futures together."""
        own = self.task.problem
        others = {scenario_title(name): one for name, one in self.scenarios.items()}
        others |= {title_of(draw, own): own.drawn(draw) for draw in draws}
        problem = joint(own, others)
        task = replace(
            _until(self.task, clock), problem=problem, start=None, earlier=before.proposal.works
        )
        note = f"the works are chosen anew, to hold also in {'; '.join(others)}"
        decision = yield from continued(self.decide(task), note)
        return Candidate(decision, problem, Strategy(decision.proposal.works))


def _until(task: Task, clock: Clock) -> Task:
    return replace(task, time_limit=replace(task.time_limit, deadline=clock.deadline))


class _Measured(NamedTuple):
    """A candidate in the ranked futures, of which it was made for the mildest `kept`."""

    candidate: Candidate
    kept: float
    share: float
    mean_total: float


class _ReliableSearch:
    _ranked: list[Draw]

    def __init__(
        self,
        search: SafetySearch,
        reliability: float,
        ordinary: Decision,
        workers: Workers,
        clock: Clock,
    ) -> None:
        self._search = search
        self._reliability = reliability
        self._ordinary = ordinary
        self._workers = workers
        self._clock = clock
        self._problem = problem = search.task.problem
        self._seed = search.task.settings.seed
        self._budget = SafetyBudget.for_problem(
            year_cost=problem.solve_cost * problem.case_weight(problem.years),
            years=problem.years + 1,
            reliability=reliability,
            effort=search.task.settings.effort,
        )
        # Mild futures in which a plan failed all the same, since nothing is monotonic.
        self._surprises: list[Draw] = []

    def run(self) -> Steps[SafePlan]:
        budget = self._budget
        works = self._ordinary.proposal.works
        chosen = Candidate(self._ordinary, self._problem, Strategy(works))
        kept = self._aim
        can_improve = not self._clock.expired
        if can_improve:
            draws = even_draws(self._problem, budget.ranked, self._seed)
            self._ranked = yield from mildest_first(
                self._problem, works, draws, budget.years, self._workers
            )
            chosen, kept = yield from self._calibrated(self._clock.share(_TIME_TO_SEARCH))
            # Where the study's own future cannot be served, no other effort changes that.
            can_improve = Course(Evaluator(self._problem), chosen.strategy).evaluation().feasible
        tests = min(budget.tries + 1, _MOST_TESTS)
        for batch in range(tests):
            unseen = unseen_draws(self._problem, budget.tested, self._seed, batch)
            tried = yield from self._tried(chosen.strategy, unseen, "Testing the plan", self._clock)
            lacking = self._reliability - np.mean([one.holds for one in tried])
            is_short = lacking > _ERRORS_THAT_CALL_FOR_ANOTHER_TRY * self._error(len(tried))
            if not (is_short and can_improve) or batch == tests - 1 or self._clock.expired:
                break
            kept = min(kept + float(lacking), 1.0)
            self._note_surprises(unseen, tried, kept)
            clock = self._clock.share(_TIME_TO_SEARCH)
            chosen = yield from self._candidate(kept, chosen.decision, clock)
        ordinary_tried: list[Tried] = []
        if budget.tries > 1 and not self._clock.expired:
            stage = "Testing the ordinary plan"
            ordinary_tried = yield from self._tried(Strategy(works), unseen, stage, self._clock)
        return SafePlan(chosen, self._ordinary, tried, ordinary_tried, self._clock.stop_reason)

    @property
    def _aim(self) -> float:
        wanders = self._problem.spec.sweep.wander
        errors = _ERRORS_TO_SPARE_IF_WANDERING if wanders else _ERRORS_TO_SPARE
        return min(self._reliability + errors * self._error(self._budget.ranked), 1.0)

    def _error(self, count: int) -> float:
        """The standard error of the reliability, as so many random futures show it."""
        return math.sqrt(self._reliability * (1 - self._reliability) / count)

    def _calibrated(self, clock: Clock) -> Steps[tuple[Candidate, float]]:
        """Works come in steps, so a plan holds in more futures than it was made for, or in fewer.

        Each try keeps as many more or fewer as the last one missed the aim by.
        """
        tries = self._budget.tries
        kept = self._aim
        before = self._ordinary
        measured: list[_Measured] = []
        for done in range(tries):
            candidate = yield from self._candidate(kept, before, clock.share(1 / (tries - done)))
            if tries == 1:
                return candidate, kept
            tried = yield from self._tried(
                candidate.strategy, self._ranked, "Trying futures", Clock()
            )
            share = float(np.mean([one.holds for one in tried]))
            mean_total = float(np.mean([one.total for one in tried]))
            measured.append(_Measured(candidate, kept, share, mean_total))
            if not share or 0 <= share - self._aim <= _NEAR_ENOUGH or clock.expired:
                break
            if share < min(self._aim, kept):
                self._note_surprises(self._ranked, tried, kept)
            kept = self._next_kept(measured)
            before = candidate.decision
        best = min(measured, key=lambda one: (max(self._aim - one.share, 0.0), one.mean_total))
        return best.candidate, best.kept

    def _next_kept(self, measured: Sequence[_Measured]) -> float:
        """Halfway between a try that was enough and one that was not, once there are both."""
        enough = [one.kept for one in measured if one.share >= self._aim]
        too_few = [one.kept for one in measured if one.share < self._aim]
        if enough and too_few:
            return (min(enough) + max(too_few)) / 2
        missed_by = sum(self._aim - one.share for one in measured[-2:])
        return float(np.clip(measured[-1].kept + missed_by, _LEAST_SHARE_KEPT, 1.0))

    def _kept(self, share: float) -> list[Draw]:
        return self._ranked[: math.ceil(share * len(self._ranked))]

    def _candidate(self, share: float, before: Decision, clock: Clock) -> Steps[Candidate]:
        search = self._search
        kept = self._kept(share)
        binding = [*standing_for(kept, self._problem.years), *self._surprises]
        if not search.safety.adaptive:
            return (yield from search.candidate(binding, before, clock))
        for_works = clock.share(_TIME_FOR_WORKS_BEFORE_TRIGGERS)
        fixed = yield from search.candidate(binding, before, for_works)
        own = Draw.own(self._problem.spec, self._problem.recipe.decided_in)
        outlooks: list[Outlook] = [own, *search.scenarios, *binding, *self._to_fit(kept)]
        adapter = Adapter(fixed.problem, outlooks, self._workers)
        strategy = yield from adapter.adapted(fixed.strategy.dated, search.task.committed, clock)
        return fixed._replace(strategy=strategy)

    def _to_fit(self, kept: Sequence[Draw]) -> list[Draw]:
        """All, or else half from among the harshest, which set the thresholds, and half not."""
        if len(kept) <= self._budget.fitted:
            return list(kept)
        harsh_from = round((1 - HARSHEST_SHARE) * len(kept))
        half = self._budget.fitted // 2
        places = [*np.linspace(0, harsh_from, half), *np.linspace(harsh_from, len(kept) - 1, half)]
        return [kept[place] for place in np.unique(np.round(places).astype(int))]

    def _note_surprises(self, draws: Sequence[Draw], tried: Sequence[Tried], share: float) -> None:
        """Of the futures that failed though some kept one is harsher, the slowest and fastest."""
        kept = self._kept(share)
        failed = [
            draw
            for draw, one in zip(draws, tried, strict=False)
            if not one.holds
            and any(draw.growth <= other.growth and draw.ageing <= other.ageing for other in kept)
        ]
        if self._problem.spec.sweep.wander:
            failed = [draw for draw in failed if draw in kept]
        failed.sort(key=lambda draw: draw.growth)
        self._surprises = list(dict.fromkeys([*self._surprises, *failed[:1], *failed[-1:]]))

    def _tried(
        self, strategy: Strategy, draws: Sequence[Draw], stage: str, clock: Clock
    ) -> Generator[Progress, None, list[Tried]]:
        asked = [(Try(strategy), draw) for draw in draws]
        return (yield from self._workers.gathered(asked, stage, clock, FEWEST_TESTED))
