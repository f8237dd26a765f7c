"""The cheapest plan that holds in some scenarios, and in a share of sampled futures.

Futures are ranked, the harshest are given up, and a method plans for the few that stand for the
rest. What the plan achieves is then measured in futures that had no part in that.
"""

import itertools
import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.triggers import Course, Strategy
from pipeledger.engine.problem.sampling import even_draws, unseen_draws
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.future_pool import FutureWorkers
from pipeledger.engine.search.core.method import Decision, Proposal, methods_of
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.futures.adapting import Adapter
from pipeledger.engine.search.futures.aim import Safety
from pipeledger.engine.search.futures.candidates import Candidate, Candidates, DatedCandidate
from pipeledger.engine.search.futures.corner import CornerSearch
from pipeledger.engine.search.futures.effort import FEWEST_TESTED, SafetyBudget
from pipeledger.engine.search.futures.sample_search import SampleSearch
from pipeledger.engine.search.futures.severity import (
    HARSHEST_SHARE,
    mildest_first,
    mildest_share,
    standing_for,
)
from pipeledger.engine.search.futures.steadiness import STILL_HOLDS
from pipeledger.engine.search.futures.trials import Answerer, Outlook, Tried, Try, Workers
from pipeledger.scenarios.drawn import Draw
from pipeledger.store.terms import RunKind, StepKind, StopReason

# Shares of the time that is left.
_TIME_FOR_ORDINARY_PLAN = 0.2
_TIME_TO_SEARCH = 0.75
_TIME_FOR_ONE_TRY = 0.85  # one that is finished beats several that are rushed
_TIME_FOR_WORKS_BEFORE_TRIGGERS = 0.5
# The search aims so many standard errors above the reliability, unless its plan is put to a fine
# lattice of futures. Those that wander are random, and no lattice.
_FINE_LATTICE = 256
_ERRORS_TO_SPARE = 0.5
_ERRORS_TO_SPARE_IF_WANDERING = 1.0
_ERRORS_THAT_CALL_FOR_ANOTHER_TRY = 1.5
_MOST_RETRIES = 2
_NEAR_ENOUGH = 0.005  # of a share that is above the aim
_LEAST_SHARE_KEPT = 0.02


class SafePlan(NamedTuple):
    """The `tried` futures are ones that the search never saw, and so are `ordinary_tried`."""

    chosen: Candidate
    ordinary: Decision
    tried: Sequence[Tried] = ()
    ordinary_tried: Sequence[Tried] = ()
    stopped: StopReason | None = None


def safe_plan(candidates: Candidates, safety: Safety, scheduler: str | None) -> Steps[SafePlan]:
    """The ordinary plan comes first, since the cost of safety is told against it."""
    clock = candidates.task.time_limit.clock()
    ordinary = yield from candidates.ordinary(clock.share(_TIME_FOR_ORDINARY_PLAN))
    if safety.reliability is None:
        return SafePlan((yield from candidates.planned([], ordinary, clock)), ordinary)
    answerer = Answerer(candidates.task.problem, candidates.scenarios)
    with FutureWorkers(answerer, scheduler, "Run the same command again.") as workers:
        return (yield from _ReliableSearch(candidates, safety, ordinary, workers, clock).run())


def _share_holding(tried: Sequence[Tried]) -> float:
    return sum(one.holds for one in tried) / len(tried)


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
        candidates: Candidates,
        safety: Safety,
        ordinary: Decision,
        workers: Workers,
        clock: Clock,
    ) -> None:
        self._candidates = candidates
        self._is_adaptive = safety.adaptive
        self._reliability = reliability = safety.reliability or 1.0
        self._ordinary = ordinary
        self._workers = workers
        self._clock = clock
        self._problem = problem = candidates.task.problem
        self._seed = candidates.task.settings.seed
        self._budget = SafetyBudget.for_problem(
            year_cost=problem.solve_cost * problem.case_weight(problem.years),
            years=problem.years + 1,
            reliability=reliability,
            effort=candidates.task.settings.effort,
        )
        # Mild futures in which a plan failed all the same, since nothing is monotonic.
        self._surprises: list[Draw] = []
        self._sample_search: SampleSearch | None = None
        self._corner_search: CornerSearch | None = None
        self._tests = itertools.count()
        self._last_kept: list[Draw] = []

    def run(self) -> Steps[SafePlan]:
        if (plan := (yield from self._if_still_reliable())) is not None:
            return plan
        budget = self._budget
        works = self._ordinary.proposal.works
        chosen = Candidate(
            self._ordinary, self._problem, Strategy(works), triggers_cut_short=self._is_adaptive
        )
        kept = self._aim
        can_improve = not self._clock.expired
        if can_improve:
            draws = even_draws(self._problem, budget.ranked, self._seed)
            yield from self._prepare(draws)
            chosen, kept = yield from self._calibrated(self._clock.share(_TIME_TO_SEARCH))
            # Where the study's own future cannot be served, no other effort changes that.
            can_improve = Course(Evaluator(self._problem), chosen.strategy).evaluation().feasible
        unseen, tried = yield from self._test(chosen)
        for _ in range(min(budget.tries, _MOST_RETRIES) if can_improve else 0):
            if not self._is_short(tried) or self._clock.expired:
                break
            lacking = self._reliability - _share_holding(tried)
            surprises = [] if budget.calibrates else self._note_surprises(unseen, tried)
            # Aiming higher mends only what failed for being harsher than all that were kept.
            kept = min(kept + max(lacking - len(surprises) / len(tried), 0.0), 1.0)
            other = yield from self._candidate(
                kept, chosen.decision, self._clock.share(_TIME_TO_SEARCH)
            )
            unseen, others_tried = yield from self._test(other)
            if _share_holding(others_tried) < _share_holding(tried):
                # The first plan's own test has now chosen it, and so no longer measures it.
                unseen, tried = yield from self._test(chosen)
                break
            chosen, tried = other, others_tried
        return (yield from self._against_ordinary(chosen, unseen, tried))

    def _against_ordinary(
        self, chosen: Candidate, unseen: Sequence[Draw], tried: Sequence[Tried]
    ) -> Generator[Progress, None, SafePlan]:
        """The result, with the ordinary plan tested in the same futures if that can be afforded."""
        ordinary_tried: list[Tried] = []
        if self._budget.calibrates and not self._clock.expired:
            ordinary = Strategy(self._ordinary.proposal.works)
            stage = "Testing the ordinary plan"
            ordinary_tried = yield from self._tried(ordinary, unseen, stage, self._clock)
        return SafePlan(chosen, self._ordinary, tried, ordinary_tried, self._clock.stop_reason)

    def _if_still_reliable(self) -> Steps[SafePlan | None]:
        """A rebase's older plan, if the model is as it foresaw and it passes a new test."""
        candidates = self._candidates
        strategy = candidates.as_foreseen
        if strategy is None:
            return None
        for problem in (self._problem, *candidates.scenarios.values()):
            if not Course(Evaluator(problem), strategy.priced_in(problem)).evaluation().feasible:
                return None
        works = tuple(strategy.works)
        decision = self._ordinary._replace(proposal=Proposal(works))
        unseen, tried = yield from self._test(Candidate(decision, self._problem, strategy))
        held = [draw for draw, one in zip(unseen, tried, strict=False) if one.holds]
        if not held or self._is_short(tried):
            return None
        yield Step(StepKind.ADOPT, works, note=STILL_HOLDS)
        # The evidence for each work is sought in the harshest futures that the plan serves.
        ranked = yield from mildest_first(
            self._problem, self._ordinary.proposal.works, held, self._budget.years, self._workers
        )
        problem = candidates.problem_with(standing_for(ranked, self._problem.years))
        chosen = Candidate(decision, problem, strategy)
        return (yield from self._against_ordinary(chosen, unseen, tried))

    def _is_short(self, tried: Sequence[Tried]) -> bool:
        """Whether a test falls further below the reliability than chance is likely to put it."""
        lacking = self._reliability - _share_holding(tried)
        return lacking > _ERRORS_THAT_CALL_FOR_ANOTHER_TRY * self._error(len(tried))

    def _test(
        self, candidate: Candidate
    ) -> Generator[Progress, None, tuple[list[Draw], list[Tried]]]:
        """In futures that no test before has had."""
        unseen = unseen_draws(self._problem, self._budget.tested, self._seed, next(self._tests))
        tried = yield from self._tried(candidate.strategy, unseen, "Testing the plan", self._clock)
        return unseen, tried

    def _prepare(self, draws: list[Draw]) -> Generator[Progress, None, None]:
        """Choose the way to search that can be afforded."""
        candidates = self._candidates
        budget = self._budget
        ordinary = self._ordinary
        if not budget.calibrates:
            self._corner_search = CornerSearch(candidates, ordinary, draws, budget, self._workers)
            return
        self._ranked = yield from mildest_first(
            self._problem, ordinary.proposal.works, draws, budget.years, self._workers
        )
        if candidates.method is methods_of(RunKind.PLAN)[0] and not self._problem.offers:
            self._sample_search = SampleSearch(candidates, ordinary, self._ranked, budget)

    @property
    def _aim(self) -> float:
        is_fine = self._budget.calibrates and self._budget.ranked >= _FINE_LATTICE
        errors = 0.0 if is_fine else _ERRORS_TO_SPARE
        if self._problem.spec.sweep.wander:
            errors = _ERRORS_TO_SPARE_IF_WANDERING
        return min(self._reliability + errors * self._error(self._budget.ranked), 1.0)

    def _error(self, count: int) -> float:
        """The standard error of the reliability, as so many random futures show it."""
        return math.sqrt(self._reliability * (1 - self._reliability) / count)

    def _calibrated(self, clock: Clock) -> Steps[tuple[Candidate, float]]:
        """Works come in steps, so a plan holds in more futures than it was made for, or in fewer.

        Each try keeps as many more or fewer as the last one missed the aim by.
        """
        share_of_time = _TIME_FOR_ONE_TRY if self._budget.calibrates else 1.0
        kept = self._aim
        before = self._ordinary
        measured: list[_Measured] = []
        for _ in range(self._budget.tries):
            candidate = yield from self._candidate(kept, before, clock.share(share_of_time))
            if not self._budget.calibrates:
                return candidate, kept
            tried = yield from self._tried(
                candidate.strategy, self._ranked, "Trying futures", clock
            )
            # The mildest futures come first, so a trial that was cut short says nothing.
            if len(tried) < len(self._ranked):
                if not measured:
                    return candidate, kept
                break
            share = _share_holding(tried)
            mean_total = float(np.mean([one.total for one in tried]))
            measured.append(_Measured(candidate, kept, share, mean_total))
            # A search against the whole sample has already spent any share that there is to spare.
            is_spent = self._sample_search is not None and not self._is_adaptive
            to_spare = share - self._aim
            is_done = 0 <= to_spare <= (1.0 if is_spent else _NEAR_ENOUGH)
            if not share or is_done or clock.expired:
                break
            if share < min(self._aim, kept) - self._error(len(tried)):
                self._note_surprises(self._ranked, tried)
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

    def _candidate(self, share: float, before: Decision, clock: Clock) -> Steps[Candidate]:
        """A plan for that share of the ranked futures."""
        candidates = self._candidates
        for_works = clock.share(_TIME_FOR_WORKS_BEFORE_TRIGGERS) if self._is_adaptive else clock
        fixed = yield from self._dated(share, before, for_works)
        self._last_kept = fixed.kept
        if not self._is_adaptive:
            return fixed.candidate
        own = Draw.own(self._problem.spec, self._problem.recipe.decided_in)
        outlooks: list[Outlook] = [
            own,
            *candidates.scenarios,
            *fixed.binding,
            *self._to_fit(fixed.kept),
        ]
        adapter = Adapter(fixed.candidate.problem, outlooks, self._workers)
        works = fixed.candidate.strategy.dated
        strategy = yield from adapter.adapted(works, candidates.task.committed, clock)
        return fixed.candidate._replace(strategy=strategy, triggers_cut_short=adapter.was_cut_short)

    def _dated(self, share: float, before: Decision, clock: Clock) -> Steps[DatedCandidate]:
        """Failing the other two ways, the method plans for the few that stand for the rest."""
        if self._corner_search:
            return (yield from self._corner_search.best(share, before, self._surprises, clock))
        # That search takes a milder future to hold wherever a harsher one does.
        if self._sample_search and not self._surprises:
            found = yield from self._sample_search.best(share, self._is_adaptive, clock)
            if found is not None:
                return found
        kept = mildest_share(self._ranked, share)
        binding = [*standing_for(kept, self._problem.years), *self._surprises]
        return DatedCandidate(
            (yield from self._candidates.planned(binding, before, clock)), kept, binding
        )

    def _to_fit(self, kept: Sequence[Draw]) -> list[Draw]:
        """All, or else half from among the harshest, which set the thresholds, and half not."""
        if len(kept) <= self._budget.fitted:
            return list(kept)
        harsh_from = round((1 - HARSHEST_SHARE) * len(kept))
        half = self._budget.fitted // 2
        places = [*np.linspace(0, harsh_from, half), *np.linspace(harsh_from, len(kept) - 1, half)]
        return [kept[place] for place in np.unique(np.round(places).astype(int))]

    def _note_surprises(self, draws: Sequence[Draw], tried: Sequence[Tried]) -> list[Draw]:
        """The futures that failed though some kept one is harsher. Two are planned for from now."""
        kept = self._last_kept
        failed = [
            draw
            for draw, one in zip(draws, tried, strict=False)
            if not one.holds
            and any(draw.growth <= other.growth and draw.ageing <= other.ageing for other in kept)
        ]
        if self._problem.spec.sweep.wander:
            failed = [draw for draw in failed if draw in kept]
        failed.sort(key=lambda draw: draw.growth)
        slowest_and_middle = [*failed[:1], *failed[len(failed) // 2 :][:1]]
        self._surprises = list(dict.fromkeys([*self._surprises, *slowest_and_middle]))
        return failed

    def _tried(
        self, strategy: Strategy, draws: Sequence[Draw], stage: str, clock: Clock
    ) -> Generator[Progress, None, list[Tried]]:
        asked = [(Try(strategy), draw) for draw in draws]
        return (yield from self._workers.gathered(asked, stage, clock, FEWEST_TESTED))
