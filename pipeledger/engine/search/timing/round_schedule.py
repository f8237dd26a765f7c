"""Which round of improvement the planner runs next, and when it stops."""

import numpy as np

from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.runtime.schedule import Patience
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.timing.dated_options import OptionAppraisal, OptionPlan
from pipeledger.engine.search.timing.effort import PlanBudget
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.reworking import Round, RoundKind, RoundResult, undated

_FIRST_ROUNDS_RETIME = 2  # retiming pays most at first


class RoundSchedule:
    """Draws the rounds of one plan. One that `is_failing` likely cannot be mended, so gets few."""

    def __init__(
        self, model: PlanModel, budget: PlanBudget, workspace: Workspace, is_failing: bool
    ) -> None:
        self._model = model
        self._budget = budget
        self._seed = workspace.seed
        self.patience = Patience(0)
        budget.rounds.fit(self.patience, is_failing, workspace.iteration_multiplier)
        # One round seldom takes a fresh plan as far as it can go. So on a small problem, the
        # cheapest of those that have other works than the best get the next rounds.
        self._rivals: list[OptionPlan] = []

    def note_rival(self, result: RoundResult, best: OptionAppraisal) -> None:
        """Keep a round's plan to set out from again, for as long as it gains."""
        has_gained = result.plan != result.round.plan
        plan = result.rival or (result.plan if has_gained else None)
        if not plan or not self._model.space.scope.is_ample:
            return
        cost = self._model.works_cost(plan)
        known = [undated(one) for one in (best.plan, *self._rivals)]
        if cost > best.works_cost and undated(plan) not in known:
            self._rivals = sorted([*self._rivals, plan], key=self._model.works_cost)

    def next_round(self, best: OptionAppraisal) -> Round | None:
        """The next round, or None once patience has run out. A later gain can renew that."""
        if not self.patience.starts_another():
            return None
        model = self._model
        seed = (self._seed, self.patience.started)
        if self.patience.started != self._budget.reactive_round:
            kind = self._kind_of_round(best)
            is_rivals_turn = kind is RoundKind.REWORK and self._rivals
            plan = self._rivals.pop(0) if is_rivals_turn else best.plan
            return Round(seed, plan, model.cases, self._budget.solves_per_round, kind)
        # Works that pay for themselves can bring a plan's cost back down from any height.
        has_ceiling = not best.shortfall and not model.space.costs.may_be_negative
        required = Plan(filter(model.is_required, best.plan))
        ceiling = best.score.cost if has_ceiling else np.inf
        return Round(seed, required, (0,), 0, RoundKind.REACT, ceiling)

    def _kind_of_round(self, best: OptionAppraisal) -> RoundKind:
        number = self.patience.started
        budget = self._budget
        if self._model.problem.has_runs and self._model.problem.source is None:
            return RoundKind.REPLAN
        can_retime = self._model.problem.source is None and not best.shortfall
        if can_retime and (number <= _FIRST_ROUNDS_RETIME or number % budget.retime_every == 0):
            return RoundKind.RETIME
        if budget.restart_every and number % budget.restart_every == 0:
            return RoundKind.RESTART
        return RoundKind.REWORK
