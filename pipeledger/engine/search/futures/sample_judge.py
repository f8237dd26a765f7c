"""Plans of pipes, judged quickly against a whole sample of futures."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.options import KEPT, NO_DECISION
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import is_renewal
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.futures.holding import HoldingFutures
from pipeledger.engine.search.futures.stages import has_limited_means
from pipeledger.engine.search.futures.steadiness import ChangePenalty
from pipeledger.scenarios.drawn import Draw

Plan: TypeAlias = tuple[Work, ...]  # in order of year

_PLANS_KEPT = 20_000
_MOST_BINDING = 5
_NEAREST_OPTIONS = 2


class Judged(NamedTuple):
    """A plan's present value, and the share of the sampled futures in which it holds."""

    plan: Plan
    total: float
    share: float


class Aim(NamedTuple):
    """The share to reach, and the charge for lacking all of it."""

    share: float
    charge: float

    def score(self, total: float, share: float) -> float:
        """What a search brings down."""
        return total + self.charge * max(self.share - share, 0.0)


def in_order(works: Sequence[Work]) -> Plan:
    """By year, and then by asset."""
    return tuple(sorted(works, key=lambda work: (work.t, work.asset)))


class SampleJudge:
    """`problem` has any scenarios. A plan must hold in those, and in its own future, outright."""

    def __init__(
        self,
        problem: Problem,
        draws: Sequence[Draw],
        committed: Sequence[Work],
        penalty: ChangePenalty | None = None,
    ) -> None:
        self.problem = problem
        self.futures = HoldingFutures(problem.own, draws)
        self.earliest = problem.earliest_delivery(problem.recipe.decided_in)
        self._evaluator = Evaluator(problem)
        self._committed = set(committed)
        self._penalty = penalty
        self._folds = [one.fold for one in (problem, *problem.others.values())]
        self.energy = lru_cache(_PLANS_KEPT)(self._energy_if_holding)
        self._cost = lru_cache(_PLANS_KEPT)(self._cost_of)

    def judged(self, plan: Plan, aim: Aim, most: float = math.inf) -> Judged | None:
        """None as soon as it fails outright, or its score is sure to reach the `most`."""
        total = self._cost(plan)
        if total >= most:
            return None
        standing = {t: self.standing(plan, t) for t in range(self.problem.years, -1, -1)}
        total += sum(self.energy(works, t) for t, works in standing.items())
        holds = np.ones(len(self.futures.draws), dtype=bool)
        for t, works in standing.items():
            if aim.score(total, holds.mean()) >= most:
                return None
            holds &= self.futures.in_year(works, t)
        share = float(holds.mean())
        return Judged(plan, total, share) if aim.score(total, share) < most else None

    def holding_in(self, plan: Plan) -> list[Draw]:
        """The futures in which a plan holds, in their order."""
        return [
            draw for draw, holds in zip(self.futures.draws, self._holds(plan), strict=True) if holds
        ]

    def binding_in(self, plan: Plan) -> list[Draw]:
        """A few futures in which a plan holds, which between them need each work in its year."""
        holds = self._holds(plan)
        needs = np.zeros((len(plan), len(holds)), dtype=bool)
        for i, work in enumerate(plan):
            if self.may_move(work):
                later = in_order([*plan[:i], work._replace(t=work.t + 1), *plan[i + 1 :]])
                needs[i] = holds & ~self._holds(later)
        binding: list[Draw] = []
        while needs.any() and len(binding) < _MOST_BINDING:
            future = int(needs.sum(axis=0).argmax())
            binding.append(self.futures.draws[future])
            needs = needs[~needs[:, future]]
        return binding

    def may_move(self, work: Work) -> bool:
        """The pipes of a group have one choice between them, which is left to the method."""
        problem = self.problem
        is_pinned = work.name(problem.network) in problem.recipe.pins
        is_bound = is_pinned or work.asset in problem.assets.group or work in self._committed
        return is_renewal(work) and not is_bound

    def resized(self, work: Work) -> list[Work]:
        """The other works that its pipe may have, at the nearest prices."""
        options = self._evaluator.options
        decision = options.decision_of[work.asset]
        if decision == NO_DECISION:
            return []
        prices = options.decision_price[decision]
        offered = np.flatnonzero(np.isfinite(prices)).tolist()
        others = [option for option in offered if option not in (KEPT, options.find(work))]
        others.sort(key=lambda option: abs(prices[option] - work.cost))
        return [options.work(work.asset, option, work.t) for option in others[:_NEAREST_OPTIONS]]

    def standing(self, works: Sequence[Work], t: int) -> Plan:
        """A lone work's year is forgotten unless it ages, so that more plans share a year."""
        built = [work for work in works if work.t <= t]
        if len({work.asset for work in built}) < len(built):
            return in_order(built)
        return in_order([work if self._ages(work) else work._replace(t=0) for work in built])

    def _ages(self, work: Work) -> bool:
        return any(fold.material_ages(work.material) for fold in self._folds)

    def _holds(self, plan: Plan) -> Bools:
        years = range(self.problem.years + 1)
        return np.all([self.futures.in_year(self.standing(plan, t), t) for t in years], axis=0)

    def _cost_of(self, plan: Plan) -> float:
        """All but energy; infinite if it lacks money or crews."""
        problem = self.problem
        years = Timeline(problem, plan).every_year() if has_limited_means(problem) else []
        if any(year.overdue for year in years):
            return math.inf
        return costs.works_value(problem, plan) + (self._penalty.of(plan) if self._penalty else 0.0)

    def _energy_if_holding(self, works: Plan, t: int) -> float:
        """As a present value; infinite if the year fails in the study's future or a scenario."""
        year = self._evaluator.check(self.problem.pipework(works, t), t)
        if year.guidance().shortfall:
            return math.inf
        return year.energy.cost * float(self.problem.future.discount[t])
