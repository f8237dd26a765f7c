"""A new plan that departs from an old one only where that is needed, or clearly pays.

Each changed asset is charged a penalty. The old plan as it is, that plan mended, and a fresh
one are each moved towards the others, an asset at a time, for as long as that lowers the score.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.objective import Score
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, by_asset, equipment_by
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.effort import ALLOWANCE
from pipeledger.engine.search.core.method import Decision, Method, Proposal, Task
from pipeledger.engine.search.core.steps import Step, Steps, result_of
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.equipment.sizing import decided_for
from pipeledger.engine.search.timing.carrying_on import CARRY_ON
from pipeledger.store.terms import StepKind, WorkStatus

# What changing one asset's works must save, as a share of the average work's present value.
WORTH_A_CHANGE = 0.1
STILL_HOLDS = "the earlier plan, which still holds"
_TIME_FOR_FRESH_PLAN = 0.6
_TIME_TO_MEND = 0.4
_ALLOWANCES_TO_COMPARE = 20
_YEARS_KEPT = 20_000

_Plan = dict[int, tuple[Work, ...]]  # by asset


class ChangePenalty:
    """The charge for changing an `old` plan."""

    def __init__(self, problem: Problem, old: Sequence[Work]) -> None:
        self._old = by_asset(old)
        to_pay = [work for work in old if work.status != WorkStatus.PAST]
        average = costs.capital_value(problem, to_pay) / max(len(to_pay), 1)
        self._per_asset = WORTH_A_CHANGE * average

    def of(self, works: Sequence[Work]) -> float:
        """For a new plan."""
        new = by_asset(works)
        assets = new.keys() | self._old.keys()
        return self._per_asset * sum(new.get(asset) != self._old.get(asset) for asset in assets)


def decided_steadily(
    method: Method, old: Sequence[Work], task: Task, is_as_foreseen: bool = False
) -> Steps[Decision]:
    """`old` has the committed works too. It may lack what this problem requires.

    If all `is_as_foreseen`, it stands so long as it holds: a search could differ only by its luck.
    """
    if is_as_foreseen and Evaluator(task.problem).evaluate(old).feasible:
        works = _works_of(by_asset(old))
        yield Step(StepKind.ADOPT, works, note=STILL_HOLDS)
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
    chooser = _Chooser(problem, by_asset(with_required(problem, old, plans[0])), plans, clock)
    works = yield from chooser.steadiest()
    yield Step(StepKind.ADOPT, works, note="the earlier plan, changed only where that is worth it")
    return fresh._replace(proposal=Proposal(works, stopped=clock.stop_reason))


def with_required(problem: Problem, old: Sequence[Work], fresh: Sequence[Work]) -> tuple[Work, ...]:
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
    return _works_of(plan)


class _Chooser:
    def __init__(
        self, problem: Problem, old: _Plan, plans: Sequence[Sequence[Work]], clock: Clock
    ) -> None:
        self._problem = problem
        self._evaluator = Evaluator(problem)
        self._plans = [old, *map(by_asset, plans)]
        self._clock = clock
        self._penalty = ChangePenalty(problem, _works_of(old))
        self._year = lru_cache(_YEARS_KEPT)(self._solved_year)
        year_cost = problem.solve_cost * problem.case_weight(problem.years)
        self._most_years = _ALLOWANCES_TO_COMPARE * ALLOWANCE / year_cost

    def steadiest(self) -> Steps[tuple[Work, ...]]:
        """The best start goes first, in case there is no time for the others."""
        scored = [(self._score(plan), plan) for plan in self._plans]
        scored.sort(key=lambda one: one[0])
        best_score, best = scored[0]
        for done, (score, plan) in enumerate(scored):
            yield Progress("Keeping the plan steady", done, len(scored))
            score, plan = self._improved(score, plan)
            if score.beats(best_score):
                best_score, best = score, plan
        return _works_of(best)

    def _improved(self, score: Score, plan: _Plan) -> tuple[Score, _Plan]:
        has_gained = True
        while has_gained:
            has_gained = False
            for other in self._plans:
                for asset in sorted(plan.keys() | other.keys()):
                    if self._clock.expired or self._year.cache_info().misses > self._most_years:
                        return score, plan
                    if plan.get(asset, ()) == other.get(asset, ()):
                        continue
                    changed = plan | {asset: other.get(asset, ())}
                    after = self._score(changed, to_beat=score)
                    if after.beats(score):
                        score, plan, has_gained = after, changed, True
        return score, plan

    def _score(self, plan: _Plan, to_beat: Score | None = None) -> Score:
        """Years are solved from the last, and no further once the plan has lost."""
        problem = self._problem
        works = _works_of(plan)
        cost = costs.works_value(problem, works) + self._penalty.of(works)
        overdue = sum(len(year.overdue) for year in Timeline(problem, works).every_year())
        score = Score(overdue, 0.0, cost)
        for t in range(problem.years, -1, -1):
            if to_beat is not None and not score.beats(to_beat):
                break
            shortfall, energy = self._year(tuple(work for work in works if work.t <= t), t)
            score = Score(overdue, score.shortfall + shortfall, score.cost + energy)
        return score

    def _solved_year(self, works: tuple[Work, ...], t: int) -> tuple[float, float]:
        """Its shortfall, and the present value of its energy."""
        evaluator = self._evaluator.equipped(works, t)
        year = evaluator.check(evaluator.problem.pipework(works, t), t)
        shortfall = year.guidance().shortfall if year.failures() else 0.0
        return shortfall, year.energy.cost * float(self._problem.future.discount[t])


def _works_of(plan: _Plan) -> tuple[Work, ...]:
    works = (work for own in plan.values() for work in own)
    return tuple(sorted(works, key=attrgetter("t", "asset")))
