"""Which of a plan's works can wait for a trigger, and which of those share one."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.cost_term import works_value
from pipeledger.engine.evaluation.requirements.budget_and_crews import has_limited_means
from pipeledger.engine.evaluation.timeline import years_to_deliver
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import is_renewal
from pipeledger.engine.problem.works import Work

_MOST_STAGES = 10  # more triggers than this are more than anyone watches


class Stages(NamedTuple):
    """The works that keep their years, and the rest in groups of one year each, in order."""

    dated: list[Work]
    waiting: list[tuple[Work, ...]]


def stages_of(problem: Problem, works: Sequence[Work], committed: Sequence[Work]) -> Stages:
    """A work keeps its year if it must be ordered now, or if it is not the limits that time it."""
    first = problem.recipe.decided_in
    ordered_now = first + years_to_deliver(problem, first)
    later = [work for work in works if work.t > ordered_now and work not in committed]
    # Works on one asset build on each other, so none may overtake another.
    fixed_assets = {work.asset for work in later if _has_own_year(problem, work, works)}
    waiting = [work for work in later if work.asset not in fixed_assets]
    by_year = [
        tuple(work for work in waiting if work.t == t) for t in sorted({one.t for one in waiting})
    ]
    return Stages([work for work in works if work not in waiting], _merged(problem, by_year))


def _has_own_year(problem: Problem, work: Work, works: Sequence[Work]) -> bool:
    """A new pipe, a pinned work, one in a discounted dig, and one that saved bursts pay for."""
    if not is_renewal(work) or work.name(problem.network) in problem.recipe.pins:
        return True
    if work.asset in problem.digging.discounts[work.t]:
        return True
    if not problem.spec.bursts:
        return False
    before = [other for other in works if other.asset == work.asset and other.t < work.t]
    return works_value(problem, [*before, work]) < works_value(problem, before)


def _merged(problem: Problem, stages: list[tuple[Work, ...]]) -> list[tuple[Work, ...]]:
    """The stage that costs least to bring forward joins the one before, until few are left.

    Under limited means none does, since each is as much as one year can take.
    """
    discount = problem.future.discount

    def cost_of_joining(pair: tuple[tuple[Work, ...], ...]) -> float:
        earlier, later = pair
        if {work.asset for work in earlier} & {work.asset for work in later}:
            return np.inf
        return sum(work.cost for work in later) * (discount[earlier[0].t] - discount[later[0].t])

    while len(stages) > _MOST_STAGES and not has_limited_means(problem):
        extra_costs = list(map(cost_of_joining, itertools.pairwise(stages)))
        i = int(np.argmin(extra_costs))
        if extra_costs[i] == np.inf:
            break
        brought_forward = (work._replace(t=stages[i][0].t) for work in stages[i + 1])
        stages = [*stages[:i], (*stages[i], *brought_forward), *stages[i + 2 :]]
    return stages
