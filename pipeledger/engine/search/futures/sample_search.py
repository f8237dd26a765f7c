"""Searching for a plan against the whole sample of futures, where that can be afforded."""

import itertools

import numpy as np

from pipeledger.engine.evaluation.cost_term import has_running_costs
from pipeledger.engine.evaluation.requirements.budget_and_crews import has_limited_means
from pipeledger.engine.evaluation.triggers import Strategy
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.method import Decision, Proposal
from pipeledger.engine.search.core.steps import Step, Steps, result_of
from pipeledger.engine.search.futures.annealing import Annealer
from pipeledger.engine.search.futures.candidates import Candidate, Candidates, DatedCandidate
from pipeledger.engine.search.futures.effort import SafetyBudget
from pipeledger.engine.search.futures.pathways import PathwaySearch
from pipeledger.engine.search.futures.sample_judge import SampleJudge
from pipeledger.engine.search.futures.severity import mildest_share, standing_for
from pipeledger.engine.search.futures.steadiness import ChangePenalty, with_required
from pipeledger.scenarios.drawn import Draw
from pipeledger.store.terms import StepKind

_TIME_FOR_STARTS = 0.5  # of what is left
_EFFORT_OF_STARTS = 0.15  # as a share of the run's
_STEP_TO_HARSHER = 1 / 3  # of the futures that are given up


class SampleSearch:
    """Searches for pipes against all the `ranked` futures, which are mildest first."""

    def __init__(
        self, candidates: Candidates, ordinary: Decision, ranked: list[Draw], budget: SafetyBudget
    ) -> None:
        task = candidates.task
        self._candidates = candidates
        self._ordinary = ordinary
        self._ranked = ranked
        self._budget = budget
        self._problem = task.problem
        self._rng = np.random.default_rng(task.settings.seed)
        self._starts: list[Plan[Work]] = []
        penalty = None if candidates.old is None else ChangePenalty(task.problem, candidates.old)
        self._judge = SampleJudge(candidates.problem_with([]), ranked, task.committed, penalty)

    def best(self, share: float, for_triggers: bool, clock: Clock) -> Steps[DatedCandidate | None]:
        """A plan that holds in that share of the futures, if one is found."""
        candidates = self._candidates
        judge = self._judge
        if not self._starts:
            self._starts = yield from self._quick_plans(share, clock.share(_TIME_FOR_STARTS))
        most_solves = self._budget.years_searched
        plan = None
        # A pathway's score has no place for energy, for limited means, or for an older plan.
        is_plain = not (has_running_costs(self._problem) or has_limited_means(self._problem))
        if for_triggers and is_plain and candidates.old is None:
            plan = yield from PathwaySearch(judge, self._starts).best(share, most_solves, clock)
        if plan is None:
            plan = yield from Annealer(judge, self._starts, self._rng).annealed(
                share, most_solves, clock
            )
        if plan is None:
            return None
        self._starts.append(plan)
        yield Step(
            StepKind.IMPROVE, plan, note="retimed and exchanged, giving up the dearest futures"
        )
        binding = judge.binding_in(plan)
        decision = self._ordinary._replace(proposal=Proposal(plan))
        candidate = Candidate(decision, candidates.problem_with(binding), Strategy(plan))
        return DatedCandidate(candidate, judge.holding_in(plan), binding)

    def _quick_plans(self, share: float, clock: Clock) -> Steps[list[Plan[Work]]]:
        """For each of some harsh futures alone, and for a few together."""
        candidates = self._candidates
        years = self._problem.years
        shares = (share, share + _STEP_TO_HARSHER * (1 - share))
        harsh = (
            standing_for(mildest_share(self._ranked, one), years, self._budget.starts)
            for one in shares
        )
        alone = dict.fromkeys(itertools.chain.from_iterable(harsh))
        groups = [
            *([draw] for draw in alone),
            standing_for(mildest_share(self._ranked, share), years),
        ]
        plans = [self._ordinary.proposal.works]
        if candidates.old is not None:
            plans.append(with_required(self._problem, candidates.old, plans[0]))
        for done, draws in enumerate(groups):
            own_time = clock.share(1 / (len(groups) - done))
            quick = candidates.planned(draws, self._ordinary, own_time, _EFFORT_OF_STARTS)
            plans.append(result_of(quick).strategy.dated)
            yield Progress("Planning for harsh futures", done + 1, len(groups))
        return [Plan(works) for works in plans]
