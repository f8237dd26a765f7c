"""In which of many sampled futures a year's network holds, from a few solves.

Within one year, futures differ only in their demand and their ageing. One that has no more of
either than a future that holds is taken to hold, and the reverse. That is not always so, and it
only steers a search.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.futures.severity import demands_of
from pipeledger.scenarios.drawn import Draw

_YEARS_KEPT = 50_000


class HoldingFutures:
    """Finds the `draws` in which a year's network holds.

    Of some `draws`, for plans that have no equipment. `solves` counts the years solved.
    """

    def __init__(self, problem: Problem, draws: Sequence[Draw]) -> None:
        self.problem = problem
        self.draws = draws
        self.solves = 0
        self._solver = Evaluator(problem).hydraulics.solver
        self._demands = np.array([demands_of(draw, problem.years) for draw in draws])
        self._ageings = np.array([draw.ageing for draw in draws]) * problem.fold.anything_ages
        self._evaluator = lru_cache(len(draws))(self._evaluator_in)
        self._no_harsher = lru_cache(problem.years + 1)(self._dominance)
        self.in_year = lru_cache(_YEARS_KEPT)(self._in_year)

    def _evaluator_in(self, future: int) -> Evaluator:
        return Evaluator(self.problem.drawn(self.draws[future]), solver=self._solver)

    def _dominance(self, t: int) -> Bools:
        """Whether each future (rows) is no harsher than each other (columns)."""
        demands = self._demands[:, t]
        return (demands[:, None] <= demands) & (self._ageings[:, None] <= self._ageings)

    def _in_year(self, works: tuple[Work, ...], t: int) -> Bools:
        """The next to be solved settles most if it holds; once one has failed, most either way."""
        no_harsher = self._no_harsher(t)
        holds = np.zeros(len(self.draws), dtype=bool)
        open_futures = np.arange(len(self.draws))
        has_failed = False
        while len(open_futures):
            among = no_harsher[open_futures][:, open_futures]
            settled = among.sum(axis=0)
            if has_failed:
                settled = np.minimum(settled, among.sum(axis=1))
            future = int(open_futures[settled.argmax()])
            if self._holds(works, t, future):
                is_settled = no_harsher[open_futures, future]
                holds[open_futures[is_settled]] = True
            else:
                has_failed = True
                is_settled = no_harsher[future, open_futures]
            open_futures = open_futures[~is_settled]
        return holds

    def _holds(self, works: tuple[Work, ...], t: int, future: int) -> bool:
        self.solves += 1
        return not self._evaluator(future).year(works, t).guidance().shortfall
