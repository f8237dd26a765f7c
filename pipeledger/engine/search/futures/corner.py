"""A plan for a share of futures where solves are dear: it is made for one harsh future alone.

That future is a corner. It has the most demand and the most ageing of all that are kept, so that
it stands for every one of them. Futures can be given up for their demand or for their ageing, and
the corner that strains the ordinary plan least is taken.
"""

import math
from collections.abc import Generator, Sequence

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.triggers import Strategy
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.method import Decision
from pipeledger.engine.search.core.steps import Steps
from pipeledger.engine.search.futures.candidates import Candidate, Candidates, DatedCandidate
from pipeledger.engine.search.futures.effort import SafetyBudget
from pipeledger.engine.search.futures.severity import demands_of, mildest_first, most_demand
from pipeledger.engine.search.futures.trials import Workers
from pipeledger.scenarios.drawn import Draw

# How much of the giving up is for ageing.
_SHARES_FOR_AGEING = (0.0, 0.2, 0.5, 0.8, 1.0)
_SLOWER_AGEINGS = (0.5, 0.02)  # quantiles
_TIME_FOR_THE_CORNER = 0.7  # of what is left


class CornerSearch:
    """Plans for shares of some `draws`."""

    def __init__(
        self,
        candidates: Candidates,
        ordinary: Decision,
        draws: Sequence[Draw],
        budget: SafetyBudget,
        workers: Workers,
    ) -> None:
        self._candidates = candidates
        self._problem = problem = candidates.task.problem
        self._ordinary = ordinary
        self._budget = budget
        self._workers = workers
        # A future's demand is as high as its rank in the year in which it ranks highest.
        demands = np.array([demands_of(draw, problem.years) for draw in draws])
        changing = demands[:, np.ptp(demands, axis=0) > 0]
        ranks = changing.argsort(axis=0, kind="stable").argsort(axis=0).max(axis=1, initial=0)
        self._by_demand = [draws[i] for i in np.lexsort((demands[:, -1], ranks))]

    def best(
        self, share: float, before: Decision, surprises: Sequence[Draw], clock: Clock
    ) -> Steps[DatedCandidate]:
        """A plan for that share of the futures. One that failed its test is only mended."""
        corner, kept = yield from self._mildest_corner(share)
        # Rough pipes lower the pressures, but smooth ones can drain a tank.
        slower = np.quantile([draw.ageing for draw in kept], _SLOWER_AGEINGS, method="nearest")
        alike = (corner._replace(ageing=ageing) for ageing in slower.tolist())
        binding = list(
            dict.fromkeys([corner, *(alike if self._problem.has_runs else ()), *surprises])
        )
        candidate = yield from self._holding_in(binding, before, clock)
        return DatedCandidate(candidate, kept, binding)

    def _holding_in(self, binding: list[Draw], before: Decision, clock: Clock) -> Steps[Candidate]:
        """The first of the `binding` futures is the corner."""
        candidates = self._candidates
        if candidates.old is None:
            if before is self._ordinary:
                before = yield from candidates.alone_in(
                    binding[0], clock.share(_TIME_FOR_THE_CORNER)
                )
            if not self._problem.offers:
                return (yield from candidates.mended(binding, before, clock))
            problem = candidates.problem_with(binding)
            if Evaluator(problem).evaluate(before.proposal.works).feasible:
                return Candidate(before, problem, Strategy(before.proposal.works))
        return (yield from candidates.planned(binding, before, clock))

    def _mildest_corner(self, share: float) -> Generator[Progress, None, tuple[Draw, list[Draw]]]:
        """With the futures that it stands for, in order of demand."""
        count = len(self._by_demand)
        ageings = sorted(draw.ageing for draw in self._by_demand)
        kept_by: dict[Draw, list[Draw]] = {}
        for part in _SHARES_FOR_AGEING:
            most_ageing = ageings[math.ceil(share**part * count) - 1]
            kept = [draw for draw in self._by_demand if draw.ageing <= most_ageing]
            kept = kept[: math.ceil(share * count)]
            corner = most_demand(kept, self._problem.years)._replace(ageing=most_ageing)
            kept_by[corner] = kept
        works = self._ordinary.proposal.works
        corners = yield from mildest_first(
            self._problem, works, list(kept_by), self._budget.years, self._workers
        )
        return corners[0], kept_by[corners[0]]
