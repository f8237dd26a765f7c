"""A new plan that departs from an old one only where that is needed, or clearly pays.

Each changed asset is charged a penalty. The old plan as it is, that plan mended, and a fresh
one are each moved towards the others, an asset at a time, for as long as that lowers the score.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

from pipeledger.engine.evaluation.costs.capital import CAPITAL
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.requirements.budget_and_crews import MEANS_LIMITS
from pipeledger.engine.problem.objective import best_of
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, by_asset, equipment_by
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.blending import moved_towards
from pipeledger.engine.search.core.method import Decision, Method, Proposal, Task
from pipeledger.engine.search.core.scorer import Appraisal
from pipeledger.engine.search.core.steps import Step, Steps, result_of
from pipeledger.engine.search.core.works_scorer import VerdictScorer
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.equipment.sizing import decided_for
from pipeledger.engine.search.timing.carrying_on import CARRY_ON
from pipeledger.store.terms import StepKind, WorkStatus

# What changing one asset's works must save, as a share of the average work's present value.
WORTH_A_CHANGE = 0.1
STILL_HOLDS = "the earlier plan, which still holds"
_STILL_SERVES = "the earlier plan, since all is as it foresaw"
_TIME_FOR_FRESH_PLAN = 0.6
_TIME_TO_MEND = 0.4


class ChangePenalty:
    """The charge for changing an `old` plan."""

    def __init__(self, problem: Problem, old: Sequence[Work]) -> None:
        self._old = by_asset(old)
        to_pay = [work for work in old if work.status != WorkStatus.PAST]
        average = CAPITAL.present_value(problem, to_pay) / max(len(to_pay), 1)
        self._per_asset = WORTH_A_CHANGE * average

    def of(self, works: Sequence[Work]) -> float:
        """The charge for a new plan."""
        new = by_asset(works)
        assets = new.keys() | self._old.keys()
        return self._per_asset * sum(new.get(asset) != self._old.get(asset) for asset in assets)


def _why_it_stands(problem: Problem, works: Sequence[Work]) -> str | None:
    evaluation = Evaluator(problem).evaluate(works)
    if evaluation.feasible:
        return STILL_HOLDS
    is_affordable = not any(one.limit in MEANS_LIMITS for one in evaluation.failures)
    return _STILL_SERVES if problem.objective.counts_service and is_affordable else None


def decided_steadily(
    method: Method, old: Sequence[Work], task: Task, is_as_foreseen: bool = False
) -> Steps[Decision]:
    """Plan again, and depart from an `old` plan only where that is needed or pays.

    `old` has the committed works too. It may lack what this problem requires.

    If all `is_as_foreseen`, it stands so long as it holds: a search could differ only by its luck.
    One for the most service need only keep within its means.
    """
    if is_as_foreseen and (note := _why_it_stands(task.problem, old)):
        works = Plan(old)
        yield Step(StepKind.ADOPT, works, note=note)
        return Decision(method, task, Proposal(works))
    clock = task.time_limit.clock()
    task = replace(task, earlier=tuple(old))
    fresh = yield from decided(method, task.until(clock.share(_TIME_FOR_FRESH_PLAN)))
    plans = [fresh.proposal.works]
    if equipment_by(old) == equipment_by(task.committed):
        mending = task.until(clock.share(_TIME_TO_MEND))
        plans.append(result_of(decided_for(CARRY_ON, mending, equipment_by(old))).proposal.works)
    given_up = fresh.task.problem.recipe.given_up if not fresh.task.problem.recipe.fitted else {}
    problem = task.problem.with_recipe(replace(task.problem.recipe, given_up=given_up))
    works = yield from _steadiest(problem, with_required(problem, old, plans[0]), plans, clock)
    yield Step(StepKind.ADOPT, works, note="the earlier plan, changed only where that is worth it")
    return fresh._replace(proposal=Proposal(works, stopped=clock.stop_reason))


def with_required(problem: Problem, old: Sequence[Work], fresh: Sequence[Work]) -> Plan[Work]:
    """New pipes that the old plan has no size for, and pinned works, are as in the fresh plan."""
    plan = by_asset(old)
    for asset, works in by_asset(fresh).items():
        pin = problem.recipe.pins.get(works[0].name(problem.network))
        is_unmet = pin and not any(
            pin.names(work.action, work.item, work.equipment.setting if work.equipment else None)
            for work in plan.get(asset, ())
        )
        is_new = not works[0].equipment and problem.assets.is_new[asset]
        if (is_new and asset not in plan) or is_unmet:
            plan[asset] = works
    return Plan(work for works in plan.values() for work in works)


def _steadiest(
    problem: Problem, old: Plan[Work], others: Sequence[Sequence[Work]], clock: Clock
) -> Steps[Plan[Work]]:
    """The best start goes first, in case there is no time for the others."""
    scorer = VerdictScorer(Evaluator(problem))
    scorer.charge = ChangePenalty(problem, old).of
    plans = [old, *map(Plan, others)]
    starts = sorted(map(scorer.appraise, plans), key=attrgetter("score"))
    found: list[Appraisal[Work]] = []
    for start in starts:
        yield Progress("Keeping the plan steady", len(found), len(starts))
        found.append(moved_towards(scorer, start, plans, clock))
    return best_of(found).plan
