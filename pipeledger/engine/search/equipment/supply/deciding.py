"""When the search for supply follows a method, and when it takes the method's place."""

from collections.abc import Callable

from pipeledger.engine.evaluation.cost_term import operating_costs
from pipeledger.engine.evaluation.day import runs_are_slow
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.search.core.method import Decision, Method, Proposal, Task, methods_of
from pipeledger.engine.search.core.steps import Start, Step, Steps
from pipeledger.engine.search.core.works_scorer import VerdictScorer
from pipeledger.engine.search.equipment.search import least_works
from pipeledger.engine.search.equipment.supply.planner import SupplyPlanner, seeks_service
from pipeledger.store.terms import RunKind, StepKind

_TIME_FOR_METHOD = 0.5
_TIME_TO_CHOOSE = 0.1  # of the whole limit


def with_supply(
    decide: Callable[[Task], Steps[Decision]], method: Method, task: Task
) -> Steps[Decision]:
    """Another method than the default is asked for to see its own works, and so gets none."""
    problem = task.problem
    saves_by_leaks = problem.assets.leaks and (
        operating_costs(problem, problem.years) or problem.spec.leakage.price_per_m3
    )
    if method is not methods_of(method.command)[0] or not (
        saves_by_leaks or seeks_service(problem)
    ):
        return (yield from decide(task))
    clock = task.time_limit.clock()
    chooses_years = method.command == RunKind.PLAN
    if seeks_service(problem) and not _has_more_to_meet(task):
        start = least_works(task, chooses_years)
        yield Start(start)
        planner = SupplyPlanner(task, start, chooses_years, pipes_first=True)
        works = yield from planner.improved()
        return Decision(method, task, Proposal(works, stopped=planner.clock.stop_reason))

    decision = yield from decide(task.until(clock.share(_TIME_FOR_METHOD)))
    plans = [decision.proposal.works]
    # Lower pressure makes a repair worth less, and a repair a valve, so either may go first.
    has_equipment = any(offer.items for offer in problem.offers)
    tries_both = has_equipment and task.settings.effort and not runs_are_slow(problem)
    orders = (False, True) if tries_both else (False,)
    searching = clock.sparing(_TIME_TO_CHOOSE)
    for i, pipes_first in enumerate(orders):
        if i:
            yield Step(StepKind.START, plans[0], note="again, with repairs and renewals first")
        own = task.until(searching.share(1 / (len(orders) - i)))
        planner = SupplyPlanner(own, plans[0], chooses_years, pipes_first)
        plans.append((yield from planner.improved()))
        clock.reasons.update(planner.clock.reasons)
    if all(Plan(works) == Plan(plans[0]) for works in plans):
        return decision
    best = VerdictScorer(Evaluator(problem)).best_of(plans)
    note = "the best of the plans with and without works against leaks"
    yield Step(StepKind.ADOPT, best.plan, energy=best.running_cost, note=note)
    stopped = decision.proposal.stopped or clock.stop_reason
    return decision._replace(proposal=Proposal(best.plan, stopped=stopped))


def _has_more_to_meet(task: Task) -> bool:
    """Whether the study asks for what only the other searches can give."""
    problem = task.problem
    spec = problem.spec
    return bool(problem.assets.is_new.any() or problem.assets.hydrants or spec.has_zone_limits)
