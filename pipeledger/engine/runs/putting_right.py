"""What it would cost to put a plan right, from the year in which it fails."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeledger.engine.equipping.equipper import decided
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.methods.method import SearchSettings, Task
from pipeledger.engine.optimisation.steps import result_of
from pipeledger.engine.planning.planner import OPTIMAL
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import TimeLimit
from pipeledger.engine.runtime.effort import ALLOWANCE

# A comparison may have many plans to put right, and someone is waiting for it.
_MOST_SECONDS = 15
_EFFORT_IF_SMALL = 0.1
_SOLVES_IN_ALLOWANCE_IF_SMALL = 50_000


class PutRight(NamedTuple):
    """The whole plan's present value then, and the calendar year from which it holds again.

    There is no such year if the last still fails.
    """

    total: float
    holds_from: int | None


def put_right(problem: Problem, works: Sequence[Work], failing_year: int) -> PutRight:
    """As a quick branch in that year: what is built or on order stays, and the rest is decided."""
    first = failing_year - problem.start_year
    earliest = problem.earliest_delivery(first) if first else 0
    committed = tuple(work for work in works if work.t < earliest)
    problem = problem.with_recipe(replace(problem.recipe, decided_in=first, pins={}))
    is_small = ALLOWANCE / problem.solve_cost >= _SOLVES_IN_ALLOWANCE_IF_SMALL
    task = Task(
        problem=problem,
        settings=SearchSettings(effort=_EFFORT_IF_SMALL if is_small else 0.0),
        time_limit=TimeLimit.of(_MOST_SECONDS),
        first=first,
        committed=committed,
        earlier=tuple(works),
    )
    evaluation = Evaluator(problem).evaluate(result_of(decided(OPTIMAL, task)).proposal.works)
    holds_from = max((failure.year + 1 for failure in evaluation.failures), default=failing_year)
    is_in_time = holds_from <= problem.start_year + problem.years
    return PutRight(evaluation.total, holds_from if is_in_time else None)
