"""Which round of improvement the planner runs next, and when it stops."""

import numpy as np

from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.timing.dated_options import Plan
from pipeledger.engine.search.timing.effort import PlanBudget
from pipeledger.engine.search.timing.model import Appraisal, PlanModel
from pipeledger.engine.search.timing.reworking import Round, RoundKind, RoundResult, undated

_FIRST_ROUNDS_RETIME = 2  # retiming pays most at first


class RoundSchedule:
    """Counts the rounds of one plan. One that `is_failing` likely cannot be mended, so gets few."""

    def __init__(
        self, model: PlanModel, budget: PlanBudget, workspace: Workspace, is_failing: bool
    ) -> None:
        self._model = model
        self._budget = budget
        self._seed = workspace.seed
        self._iteration_multiplier = workspace.iteration_multiplier
        self._patience = budget.rounds_while_failing if is_failing else budget.rounds_without_gain
        self._most_rounds = budget.rounds_while_failing if is_failing else budget.most_rounds
        # One round seldom takes a fresh plan as far as it can go. So on a small problem, the
        # cheapest of those that have other works than the best get the next rounds.
        self._rivals: list[Plan] = []
        self._started = 0
        self.received = 0
        self._received_at_last_gain = 0

    @property
    def round_limit(self) -> int:
        """How many rounds are run in all, unless one of them gains."""
        without_gain = self._received_at_last_gain + self._iteration_multiplier * self._patience
        return round(min(self._iteration_multiplier * self._most_rounds, without_gain))

    def note_result(self, result: RoundResult, best: Appraisal) -> None:
        """Count a finished round. A rival stays in the running for as long as it gains."""
        self.received += 1
        has_gained = result.plan != result.round.plan
        plan = result.rival or (result.plan if has_gained else None)
        if not plan or not self._model.space.scope.is_ample:
            return
        cost = self._model.works_cost(plan)
        known = [undated(one) for one in (best.plan, *self._rivals)]
        if cost > best.works_cost and undated(plan) not in known:
            self._rivals = sorted([*self._rivals, plan], key=self._model.works_cost)

    def note_gain(self) -> None:
        """Start the patience again."""
        self._received_at_last_gain = self.received

    def next_round(self, best: Appraisal) -> Round | None:
        """None when the limit is reached. A later gain can raise it again."""
        if self._started >= self.round_limit:
            return None
        self._started += 1
        model = self._model
        seed = (self._seed, self._started)
        if self._started != self._budget.reactive_round:
            solves = self._budget.solves_per_round
            kind = self._kind_of_round(best)
            is_rivals_turn = kind is RoundKind.REWORK and self._rivals
            plan = self._rivals.pop(0) if is_rivals_turn else best.plan
            return Round(seed, plan, list(model.cases), solves, kind)
        # Saved bursts can bring a plan's cost back down, so then no cost is too high on the way.
        has_ceiling = not best.shortfall and not model.problem.spec.bursts
        required = tuple(planned for planned in best.plan if model.required[planned.decision])
        return Round(seed, required, [0], 0, RoundKind.REACT, best.total if has_ceiling else np.inf)

    def _kind_of_round(self, best: Appraisal) -> RoundKind:
        number = self._started
        budget = self._budget
        if self._model.problem.has_runs and self._model.problem.source is None:
            return RoundKind.REPLAN
        can_retime = self._model.problem.source is None and not best.shortfall
        if can_retime and (number <= _FIRST_ROUNDS_RETIME or number % budget.retime_every == 0):
            return RoundKind.RETIME
        if budget.restart_every and number % budget.restart_every == 0:
            return RoundKind.RESTART
        return RoundKind.REWORK
