"""What happens to a plan in one future of a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeledger.engine.calibration.doubt import Doubt
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.outcomes import YearOutcome
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.evaluation.triggers import Course, Strategy
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.limits import AMPLE_MARGIN
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import SearchSettings, Task
from pipeledger.engine.search.core.reach import within_reach
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.equipment.equipper import decided
from pipeledger.engine.search.timing.planner import OPTIMAL, plan_optimally
from pipeledger.scenarios.drawn import Draw
from pipeledger.store.events import FutureTried

_QUICK_PLAN = SearchSettings(effort=0.0, screening=True)
_BURST_STREAM = 1  # keeps a future's bursts apart from the draw of its rates
_ROUGHNESS_STREAM = 4


class FutureTrier:
    """Tries a plan in futures and, with `replan`, makes a quick plan for each.

    With the `doubt` that a calibration has left, each future has its own roughness today.
    """

    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        seed: int,
        replan: bool,
        doubt: Doubt | None = None,
    ) -> None:
        self.doubt = doubt
        self.problem = problem
        self.strategy = strategy
        self.seed = seed
        self.replan = replan
        # Futures differ only in their rates, so one EPANET project serves them all.
        self._solver = Hydraulics(problem).solver

    def __reduce__(self) -> tuple[object, ...]:
        return FutureTrier, (self.problem, self.strategy, self.seed, self.replan, self.doubt)

    def __call__(self, draw: Draw) -> FutureTried:
        """Bursts arrive at random, and are paid for as they come."""
        problem = self.problem.drawn(self._with_roughness(draw))
        evaluator = Evaluator(problem, solver=self._solver)
        course = Course(evaluator, self.strategy, self._bursts_of(draw))
        timeline = course.timeline
        evaluation = course.evaluation()
        paid = [
            year.spending + year.energy.cost + year.burst_cost + sum(year.other_costs.values())
            for year in evaluation.years
        ]
        margins = [year.least_margin for year in evaluation.years]

        own_plan: Sequence[Work] = ()
        replanned = None
        if self.replan:
            own_plan = self._quick_plan(evaluator, tuple(course.works))
            replanned = evaluator.evaluate(
                own_plan, Timeline(problem, own_plan, self._bursts_of(draw))
            )

        return FutureTried(
            future=draw.future,
            growth=draw.growth,
            ageing=draw.ageing,
            tariff=draw.tariff,
            interest=draw.interest,
            capital=evaluation.capital,
            energy=evaluation.energy,
            burst_cost=evaluation.bursts,
            total=evaluation.total,
            bursts=sum(year.bursts for year in timeline.every_year()),
            outage_hours=sum(year.outage_hours for year in timeline.every_year()),
            first_failure=evaluation.first_failure,
            margins=[round(margin, 4) if margin < AMPLE_MARGIN else None for margin in margins],
            spending=np.round(paid * problem.future.discount, 2).tolist(),
            replanned_total=replanned.total if replanned else None,
            replanned_feasible=replanned.feasible if replanned else None,
            works=list(map(Bill(problem, own_plan).record, own_plan)),
            wander=list(draw.wander),
            failure=next(iter(evaluation.failures), None),
            ordered=[None if t is None else problem.start_year + t for t in course.ordered],
            **_water_over(evaluation.years),
        )

    def holds_in(self, draw: Draw) -> bool:
        """Whether the plan meets every limit in a future."""
        course = Course(Evaluator(self.problem.drawn(draw), solver=self._solver), self.strategy)
        return not any(year.failures for year in course.years())

    def _quick_plan(self, evaluator: Evaluator, earlier: tuple[Work, ...]) -> Sequence[Work]:
        def evaluator_of(problem: Problem) -> Evaluator:
            is_same = problem is evaluator.problem
            return evaluator if is_same else Evaluator(problem, solver=self._solver)

        if evaluator.problem.offers or evaluator.problem.spec.is_master_plan:
            task = Task(evaluator.problem, _QUICK_PLAN, earlier=earlier)
            return result_of(decided(OPTIMAL, task)).proposal.works
        space = DesignSpace(evaluator_of(evaluator.problem.for_search()), keeps_budget=False)
        task = Task(within_reach(space, Clock()), _QUICK_PLAN, earlier=earlier)
        return result_of(plan_optimally(task, evaluator_of(task.problem))).works

    def _with_roughness(self, draw: Draw) -> Draw:
        if self.doubt is None:
            return draw
        logs = self.doubt.sample(np.random.default_rng((self.seed, draw.future, _ROUGHNESS_STREAM)))
        last_pipe = int(np.flatnonzero(self.problem.network.is_pipe)[-1])
        return draw._replace(roughness=tuple(np.exp(logs[: last_pipe + 1]).tolist()))

    def _bursts_of(self, draw: Draw) -> np.random.Generator:
        return np.random.default_rng((self.seed, draw.future, _BURST_STREAM))


def _water_over(years: Sequence[YearOutcome]) -> dict[str, Any]:
    balances = [year.water for year in years if year.water]
    wanted = sum(one.wanted_m3 for one in balances)
    if not wanted:
        return {}
    return {
        "lost_m3": sum(one.lost_m3 for one in balances),
        "delivered": sum(one.delivered_m3 for one in balances) / wanted,
        "hours_served": float(np.mean([one.hours_served or 0.0 for one in balances])),
    }
