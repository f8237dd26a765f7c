"""Which hydrants the search for equipment is held to. It cannot afford hundreds."""

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.works import on_pipes
from pipeledger.engine.search.core.critical_cases import most_binding
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.reach import utmost_works

_MOST_SEEN_IN_FULL = 30
_MOST_BEYOND_PIPES = 8


def hydrants_for_equipment(task: Task) -> frozenset[str] | None:
    """None for all. Of many, only the worst that no pipes can mend; the rest are left to pipes."""
    problem = task.problem
    if len(problem.assets.hydrants) <= _MOST_SEEN_IN_FULL:
        return None
    evaluator = Evaluator(problem.for_search())
    space = DesignSpace(evaluator, on_pipes(task.committed), task.first, keeps_budget=False)
    last = problem.years
    year = evaluator.probe(problem.pipework(utmost_works(space), last), last, problem.cases(last))
    failing = [one for one in year.network.snapshots if one.case.background and one.shortfall]
    worst = most_binding(failing, _MOST_BEYOND_PIPES)
    return frozenset(problem.network.node_ids[one.case.hydrant or 0] for one in worst)
