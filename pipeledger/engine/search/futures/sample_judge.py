"""Plans of pipes, judged quickly against a whole sample of futures."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.options import KEPT, NO_DECISION
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.works_scorer import WorksScorer
from pipeledger.engine.search.futures.holding import HoldingFutures
from pipeledger.engine.search.futures.steadiness import ChangePenalty
from pipeledger.scenarios.drawn import Draw

_PLANS_KEPT = 20_000
_MOST_BINDING = 5
_NEAREST_OPTIONS = 2


class Judged(NamedTuple):
    """A plan's present value, and the share of the sampled futures in which it holds."""

    plan: Plan[Work]
    total: float
    share: float


class Aim(NamedTuple):
    """The share to reach, and the charge for lacking all of it."""

    share: float
    charge: float

    def score(self, total: float, share: float) -> float:
        """What a search brings down."""
        return total + self.charge * max(self.share - share, 0.0)


class SampleJudge:
    """Scores plans against a sample. They must hold outright in the study and its scenarios."""

    def __init__(
        self,
        problem: Problem,
        draws: Sequence[Draw],
        committed: Sequence[Work],
        penalty: ChangePenalty | None = None,
    ) -> None:
        self.problem = problem
        self.futures = HoldingFutures(problem.own, draws)
        self.scorer = WorksScorer(Evaluator(problem), committed)
        if penalty:
            self.scorer.charge = penalty.of
        self.scorer.watch_every_case()
        self.earliest = self.scorer.earliest
        self._works_value = lru_cache(_PLANS_KEPT)(self.scorer.works_value)
        self._total = lru_cache(_PLANS_KEPT)(self._total_if_holding)

    def judged(self, plan: Plan[Work], aim: Aim, most: float = math.inf) -> Judged | None:
        """A plan's total and share. None once it fails outright, or is sure to reach the `most`."""
        if self.problem.objective.cost_of(self._works_value(plan)) >= most:
            return None
        total = self._total(plan)
        standing = {t: self.standing(plan, t) for t in reversed(self.scorer.years)}
        holds = np.ones(len(self.futures.draws), dtype=bool)
        for t, works in standing.items():
            if aim.score(total, holds.mean()) >= most:
                return None
            holds &= self.futures.in_year(works, t)
        share = float(holds.mean())
        return Judged(plan, total, share) if aim.score(total, share) < most else None

    def holding_in(self, plan: Plan[Work]) -> list[Draw]:
        """The futures in which a plan holds, in their order."""
        return [
            draw for draw, holds in zip(self.futures.draws, self._holds(plan), strict=True) if holds
        ]

    def binding_in(self, plan: Plan[Work]) -> list[Draw]:
        """A few futures in which a plan holds, which between them need each work in its year."""
        holds = self._holds(plan)
        needs = np.zeros((len(plan), len(holds)), dtype=bool)
        for i, work in enumerate(plan):
            if self.may_move(work):
                later = Plan([*plan[:i], work._replace(t=work.t + 1), *plan[i + 1 :]])
                needs[i] = holds & ~self._holds(later)
        binding: list[Draw] = []
        while needs.any() and len(binding) < _MOST_BINDING:
            future = int(needs.sum(axis=0).argmax())
            binding.append(self.futures.draws[future])
            needs = needs[~needs[:, future]]
        return binding

    def may_move(self, work: Work) -> bool:
        """Whether a search may change or drop a work."""
        return not self.scorer.is_required(work)

    def resized(self, work: Work) -> list[Work]:
        """The other works that its pipe may have, at the nearest prices."""
        options = self.scorer.evaluator.options
        decision = options.decision_of[work.asset]
        if decision == NO_DECISION:
            return []
        prices = options.decision_price[decision]
        offered = np.flatnonzero(np.isfinite(prices)).tolist()
        others = [option for option in offered if option not in (KEPT, options.find(work))]
        others.sort(key=lambda option: abs(prices[option] - work.cost))
        return [options.work(work.asset, option, work.t) for option in others[:_NEAREST_OPTIONS]]

    def standing(self, works: Sequence[Work], t: int) -> Plan[Work]:
        """The works in service in year t, as the scorer keys them."""
        _, standing = self.scorer.standing(works, t)
        return standing

    def _total_if_holding(self, plan: Plan[Work]) -> float:
        """Infinite if it lacks means, or fails in the study's own future or a scenario."""
        scorer = self.scorer
        total = self._works_value(plan)
        for t in reversed(scorer.years):
            year = scorer.year(plan, t)
            if year.shortfall:
                return math.inf
            total += year.lift_cost + scorer.operating_cost(plan, t)
        return math.inf if scorer.overrun(plan) else scorer.objective.cost_of(total)

    def _holds(self, plan: Plan[Work]) -> Bools:
        years = range(self.problem.years + 1)
        return np.all([self.futures.in_year(self.standing(plan, t), t) for t in years], axis=0)
