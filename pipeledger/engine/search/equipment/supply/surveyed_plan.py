"""A plan for supply as it stands: what water is worth under it, and whether another is better."""

from collections import Counter
from collections.abc import Sequence

from pipeledger.engine.evaluation.cost_term import works_value
from pipeledger.engine.evaluation.costs.lost_water import LOST_WATER, price_of_loss
from pipeledger.engine.evaluation.day import runs_are_slow
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.supply_rates import rate_of_losses, rate_of_service
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.objective import Outcome
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import Step
from pipeledger.engine.search.equipment.supply.edits import (
    room_in,
    spent_on,
)
from pipeledger.engine.search.equipment.supply.renewals import Renewals
from pipeledger.engine.search.equipment.supply.trials import (
    Loans,
    Stage,
    Tried,
    Trier,
    present_worth,
)
from pipeledger.engine.search.equipment.supply_survey import Move, SupplySurvey
from pipeledger.network.adjoint import LinearisedRun
from pipeledger.store.terms import StepKind

_YEARS_OF_MONEY = 2  # by whose budgets a pipe is sized, and renewed rather than repaired
# A change must gain this much service, or this share of the cost, to be worth an operator's while.
_LEAST_SERVICE = 1.0
_LEAST_SHARE_OF_COST = 1e-4
_LEAST_SHARE_OF_LACK = 0.005
_LEAST_SHARE_OF_BUDGET = 0.2  # lest the last coins seem priceless
_MOST_SHARE_TAKEN_AWAY = 0.02
_MOST_HOURS_ILL_TIMED = 1.0  # that one move may add


class SurveyedPlan:
    """A `plan`, in the stage that was last taken up."""

    _stage: Stage
    _best: Tried

    def __init__(self, task: Task, plan: Sequence[Work], chooses_years: bool) -> None:
        self._task = task
        self._problem = task.problem
        self.plan = Plan(plan)
        self._chooses_years = chooses_years
        self._trier = Trier(task.problem)
        self._survey: SupplySurvey | None = None
        self._shunned: set[int] = set()
        self._whole: YearEvaluation | None = None
        self._whole_of: tuple[Plan[Work], int] | None = None

    def _whole_run(self) -> YearEvaluation:
        if self._whole is None or self._whole_of != (self.plan, self._stage.judged):
            self._whole = self._trier.year(self.plan, self._stage._replace(day=None))
            self._whole_of = (self.plan, self._stage.judged)
        return self._whole

    def _take_up(self, stage: Stage) -> None:
        self._stage = stage
        self._survey = None

    def _surveyed(self) -> SupplySurvey:
        """The plan as it stands. A day begins as the last one ended, and so comes to repeat."""
        if self._survey is not None and self._survey.plan == self.plan:
            return self._survey
        if self._stage.day and self._stage.repeats and self._survey:
            self._stage = self._stage._replace(day=self._stage.day.repeated(self._survey.run))
        stage = self._stage
        year = self._trier.year(self.plan, stage)
        run = year.network.ordinary_run
        self._best = self._trier.tried(self.plan, stage, year)
        linearised = LinearisedRun(run.trace, run.flows)
        if stage.for_service:
            rate = rate_of_service(year.network.problem, run, linearised)
        else:
            rate = rate_of_losses(linearised, self._price_of_loss(year))
        slopes = Loans.of(run, stage).slope
        worth = linearised.worth(rate, slopes * stage.repeats, slopes)
        survey = SupplySurvey(self._problem, self.plan, stage.built, run, linearised, worth)
        if slopes.any() and stage.built < self._problem.years and self._chooses_years:
            survey.worth_when_ample = linearised.worth(rate)
        survey.committed = frozenset(self._task.committed)
        self._survey = survey
        survey.price_of_money = self._renewals().price_of_money(self._purse())
        return survey

    def _purse(self) -> float:
        """The money whose price decides how a pipe is sized, and whether it is renewed at all."""
        t = self._stage.built
        budgets = self._problem.future.budgets
        if not self._stage.for_service:
            return self._money_left()
        ahead = budgets[t + 1 : t + _YEARS_OF_MONEY].sum() if self._chooses_years else 0.0
        return max(self._money_left() + float(ahead), _LEAST_SHARE_OF_BUDGET * float(budgets[t]))

    def _price_of_loss(self, year: YearEvaluation) -> float:
        """The present value of 1 m³/s, with its share of the pumping."""
        problem = year.network.problem
        worth = present_worth(problem, self._stage)
        others = (
            worth[name] * paid
            for name, paid in year.operating_costs.items()
            if name != LOST_WATER.name
        )
        supplied = float(year.network.ordinary_run.flows.supplied.sum())
        own = price_of_loss(problem, year.t) * worth.get(LOST_WATER.name, 0.0)
        return own + (sum(others) / supplied if supplied > 0 else 0.0)

    def _renewals(self, widens: bool = True) -> Renewals:
        assert self._survey is not None, "the plan is surveyed first"
        problem, stage = self._problem, self._stage
        worth = max(present_worth(problem, stage).values(), default=1.0)
        share_of_year = float(problem.future.discount[stage.judged]) / worth if stage.built else 0.0
        return Renewals(
            self._survey, stage, self._trier.evaluator, self._shunned, share_of_year, widens
        )

    def _money_left(self) -> float:
        return room_in(self._problem, self.plan, self._stage.built).money

    def _prefers(self, plan: Plan[Work], tried: Tried) -> bool:
        """Whether the objective prefers a plan to the present one, by however little."""
        if runs_are_slow(self._problem) and self._problem.offers:
            # Halving a batch takes too long. A well that gives too much is cut back afterwards.
            tried = tried._replace(overtaxed=self._best.overtaxed)
        score = self._problem.objective.score
        return score([self._outcome(plan, tried)]).beats(
            score([self._outcome(self.plan, self._best)])
        )

    def _gains(
        self, plan: Plan[Work], tried: Tried, base: Plan[Work], before: Tried, price_of_money: float
    ) -> bool:
        """Whether the objective clearly prefers a plan, if what it spends has that price."""
        problem = self._problem
        paid = spent_on(problem, plan, self._stage.built) - spent_on(
            problem, base, self._stage.built
        )
        old, new = self._outcome(base, before), self._outcome(plan, tried)
        if self._stage.for_service:
            least = min(_LEAST_SERVICE, _LEAST_SHARE_OF_LACK * before.shortfall)
            if tried.shortfall or not before.shortfall:
                new = new._replace(shortfall=new.shortfall + price_of_money * paid + least)
            return problem.objective.score([new]).beats(problem.objective.score([old]))
        new = new._replace(total=new.total + price_of_money * paid)
        return problem.objective.score([new]).gains_on(
            problem.objective.score([old]), _LEAST_SHARE_OF_COST
        )

    def _harms(self, move: Move, before: Tried, after: Tried) -> bool:
        """Whether it empties another tank, dead-heads a pump, or takes water from some for good."""
        if after.ill_timed > before.ill_timed + _MOST_HOURS_ILL_TIMED and not self._stage.caution:
            return True
        if after.dry - before.dry and not (self._survey and self._survey.is_mending):
            return True
        is_for_good = any(EQUIPMENT_KINDS[work.action].is_once_for_ever for work in move.works)
        return is_for_good and bool((before.shares - after.shares > _MOST_SHARE_TAKEN_AWAY).any())

    def _outcome(self, plan: Plan[Work], tried: Tried) -> Outcome:
        total = works_value(self._problem, plan) + tried.running_cost
        return Outcome(tried.barred, tried.shortfall, total)

    def _adopted(self, plan: Plan[Work], tried: Tried, moves: Sequence[Move]) -> Step:
        works = [work for move in moves for work in move.works]
        counts = Counter(work.action for work in works)
        what = ", ".join(f"{action} × {count:,}" for action, count in counts.items())
        if len(moves) == 1:
            what = f"{' and '.join(counts)} at {works[0].name(self._problem.network)}"
        aim = "for more service" if self._stage.for_service else "to save more than it costs"
        is_mended = tried.barred < self._best.barred
        self.plan, self._best = plan, tried
        is_free = not any(work.cost for work in works)
        kind = (
            StepKind.TUNE
            if is_free
            else StepKind.EQUIP
            if len(moves) == 1 and works[0].equipment
            else StepKind.RENEW
        )
        note = f"{what}, {'to spare a source or a pump' if is_mended else aim}"
        return Step(kind, plan, note=note, t=self._stage.built, shortfall=tried.shortfall)
