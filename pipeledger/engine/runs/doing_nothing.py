"""What comes of building nothing, which is what any plan is weighed against."""

from collections.abc import Sequence

from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.service_measures import spare_pressure
from pipeledger.engine.problem.limits import TOLERANCE
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.water_evidence import estimates_everything
from pipeledger.engine.runs.year_events import count_of_nodes_below
from pipeledger.store.events import Failure, NoWorks
from pipeledger.store.terms import Action

# Without these there is no network to speak of.
_OF_NEW_PIPES = (Action.NEW, Action.OMIT)


def with_no_works(
    evaluator: Evaluator, works: Sequence[Work], failures: Sequence[Failure]
) -> NoWorks | None:
    """New pipes, a branch's past and what a rebase was told of stay. None if that is all `works`.

    The years before the first work that goes are the plan's own, and so have its `failures`. It is
    None too where short supply makes a run with no works take minutes.
    """
    problem = evaluator.problem
    decided_in = problem.recipe.decided_in
    kept = [
        work for work in works if work.t < decided_in or work.status or work.action in _OF_NEW_PIPES
    ]
    if len(kept) == len(works) or estimates_everything(problem):
        return None
    differs_from = min(work.t for work in set(works).difference(kept))

    last = evaluator.year(kept, problem.years)
    at_end = last.failures()
    whole = None if at_end else evaluator.evaluate(kept)  # it is then likely to hold throughout
    for t in range(decided_in, problem.years + 1):
        year = last if t == problem.years else evaluator.year(kept, t)  # solved only if it is read
        if whole is not None:
            first = whole.years[t].failures
        elif t < differs_from:
            first = [one for one in failures if one.year == problem.start_year + t]
        else:
            first = year.failures()
        if first:
            below = count_of_nodes_below(last.network.snapshots)
            hydrants = _hydrants_lacking(year), _hydrants_lacking(last)
            return NoWorks(first=first, at_end=at_end, below=below, hydrants=hydrants)
    return NoWorks(total=whole.total if whole else None)


def _hydrants_lacking(year: YearEvaluation) -> int:
    problem = year.network.problem
    if not problem.assets_at(year.t).hydrants:
        return 0
    fires = (state for state in year.network.snapshots if state.case.hydrant is not None)
    return sum(spare_pressure(problem, fire) < -TOLERANCE for fire in fires)
