"""How much work the final check and the evidence spend. The model of cost is that of `effort`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeledger.engine.runtime.effort import ALLOWANCE
from pipeledger.engine.search.core.design_space import DesignSpace

_SOLVES_PER_QUICK_WORK = 0.6  # most new pipes are explained by the graph alone
_SOLVES_PER_ALTERNATIVE_YEAR = 3  # without it, a size smaller, and a year later
_SOLVES_PER_NEXT_BEST = 6
# Before a renewal is planned, it is taken to need a work on one pipe in so many, up to a limit.
_PIPES_PER_EXPECTED_WORK = 50
_OFFERS_PER_EXPECTED_WORK = 4  # of equipment
_MOST_EXPECTED_WORKS = 200
_SOLVES_TO_FIND_AND_TIME = 20  # a work, at the least, so a short search has few to explain
_SPARE_SOLVES = 10  # about what scanning the years, or seeking the next best, takes for a work
_ALLOWANCES_TO_SCAN = 20  # what scanning the years of all a plan's works may cost
_SMALLEST_BATCH = 8
_MOST_BATCHES = 60
SECONDS_WORTH_SHARING = 8.0  # of the final check, since each worker must first read the study
_WORKER_STARTS_TO_WAIT = 4.0  # each must also build the problem, so quick evidence does without


@dataclass(frozen=True)
class EvidenceBudget:
    """How thoroughly the evidence for a plan's works is gathered.

    If `is_thorough`, alternatives are solved from cold starts, and the next best is sought.

    Unless it `scans_years`, an alternative that holds in its first and last year is taken to hold
    between them. Unless it `dates_failures`, one year in which an alternative fails is enough.
    """

    is_thorough: bool
    scans_years: bool
    subjects_per_batch: int
    alone_for: float
    can_spare_solves: bool = True
    dates_failures: bool = True

    @classmethod
    def for_plan(cls, work_count: int, link_count: int, solve_cost: float) -> "EvidenceBudget":
        """Workers start at once if the evidence costs more than an attempt may."""
        cost = work_count * _SOLVES_PER_ALTERNATIVE_YEAR * solve_cost
        can_spare_solves = _can_spare_solves(solve_cost)
        scanning = work_count * _SPARE_SOLVES * solve_cost
        smallest_batch = max(round(_SMALLEST_BATCH * link_count / solve_cost), 1)
        return cls(
            is_thorough=_explains_thoroughly(work_count) and can_spare_solves,
            scans_years=can_spare_solves and scanning <= _ALLOWANCES_TO_SCAN * ALLOWANCE,
            subjects_per_batch=max(smallest_batch, work_count // _MOST_BATCHES),
            alone_for=_WORKER_STARTS_TO_WAIT if cost <= ALLOWANCE else 0.0,
            can_spare_solves=can_spare_solves,
        )

    @property
    def in_haste(self) -> "EvidenceBudget":
        """The leanest, for when time is short."""
        return replace(
            self, is_thorough=False, scans_years=False, dates_failures=self.can_spare_solves
        )


def _can_spare_solves(solve_cost: float) -> bool:
    """A city's runs take a second each, so that even a few more for each work are too many."""
    return _SPARE_SOLVES * solve_cost <= ALLOWANCE


def _explains_thoroughly(work_count: int) -> bool:
    """Each work is weighed against every other, with and without it."""
    return 2 * work_count**2 <= ALLOWANCE


class EvidenceSolves(NamedTuple):
    """The solves that the evidence `needs`, and those for the `next_best`, which haste skips."""

    needs: float
    next_best: float


def solves_to_explain(space: DesignSpace, cases: float, solves_in_time: float) -> EvidenceSolves:
    """A guess, before there is a plan. A year takes so many `cases`."""
    problem = space.problem
    new_pipes = int(space.options.is_new.sum())
    old_pipes = len(space.options.members) - new_pipes
    renewals = old_pipes / _PIPES_PER_EXPECTED_WORK
    renewals += len(problem.offers) / _OFFERS_PER_EXPECTED_WORK
    found_in_time = solves_in_time / _SOLVES_TO_FIND_AND_TIME
    works = new_pipes + min(renewals, _MOST_EXPECTED_WORKS, found_in_time)
    if not _explains_thoroughly(new_pipes):
        return EvidenceSolves(works * _SOLVES_PER_QUICK_WORK * cases, next_best=0.0)
    per_year = works * _SOLVES_PER_ALTERNATIVE_YEAR * cases
    if not _can_spare_solves(problem.solve_cost):
        return EvidenceSolves(per_year, next_best=0.0)
    years_solved = min(len(space.years), 2)  # an alternative's first and last
    return EvidenceSolves(per_year * years_solved, works * _SOLVES_PER_NEXT_BEST)
