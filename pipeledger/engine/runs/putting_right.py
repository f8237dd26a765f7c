"""What it would cost to put a plan right, from the year in which it fails."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.effort import ALLOWANCE
from pipeledger.engine.search.core.method import SearchSettings, Task
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.timing.planner import OPTIMAL

# A comparison may have many plans to put right, and someone is waiting for it. So the work is
# bounded, but by the problem's size and never by the clock, which would give each machine its own
# figure.
_MOST_COST_OF_YEARS = ALLOWANCE  # of solving each year that is decided again, once
_EFFORT_IF_SMALL = 0.1
_SOLVES_IN_ALLOWANCE_IF_SMALL = 50_000


class PutRight(NamedTuple):
    """The whole plan's present value then, and the calendar year from which it holds again.

    There is no such year if the last still fails.
    """

    total: float
    holds_from: int | None


def is_quick_to_put_right(problem: Problem, failing_year: int) -> bool:
    """Whether planning again from that year takes no more than a few minutes."""
    years = range(failing_year - problem.start_year, problem.years + 1)
    return problem.solve_cost * sum(map(problem.case_weight, years)) <= _MOST_COST_OF_YEARS


def put_right(problem: Problem, works: Sequence[Work], failing_year: int) -> PutRight:
    """Plan again from the year that fails, keeping what is built or on order by then."""
    first = failing_year - problem.start_year
    committed = tuple(work for work in works if work.t < problem.first_open_year(first))
    problem = problem.with_recipe(replace(problem.recipe, decided_in=first, pins={}))
    is_small = ALLOWANCE / problem.solve_cost >= _SOLVES_IN_ALLOWANCE_IF_SMALL
    task = Task(
        problem=problem,
        settings=SearchSettings(effort=_EFFORT_IF_SMALL if is_small else 0.0),
        first=first,
        committed=committed,
        earlier=tuple(works),
    )
    evaluation = Evaluator(problem).evaluate(result_of(decided(OPTIMAL, task)).proposal.works)
    holds_from = max((failure.year + 1 for failure in evaluation.failures), default=failing_year)
    is_in_time = holds_from <= problem.start_year + problem.years
    return PutRight(evaluation.total, holds_from if is_in_time else None)
