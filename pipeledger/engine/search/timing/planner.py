"""The default policy of `plan`: design for the whole horizon, defer, fit, and then improve."""

from collections.abc import Iterator
from dataclasses import replace

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.limits import TOLERANCE
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import Method, Proposal, Task
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.sizing.gradient import size_by_gradient
from pipeledger.engine.search.sizing.search import size_by_search
from pipeledger.engine.search.timing.dated_options import OptionAppraisal, OptionPlan
from pipeledger.engine.search.timing.deferring import Deferrer, within_means
from pipeledger.engine.search.timing.effort import PlanBudget
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.operating_savers import with_operating_savers
from pipeledger.engine.search.timing.pruning import pruned_dearest_first
from pipeledger.engine.search.timing.renewals import price_of_money, with_paying_renewals
from pipeledger.engine.search.timing.reworking import Reworker, RoundKind, RoundResult
from pipeledger.engine.search.timing.round_schedule import RoundSchedule
from pipeledger.engine.search.timing.scheduling import scheduled_and_mended
from pipeledger.store.terms import RunKind, StepKind

# In a city, a design that holds comes before its years, and ends by itself once it does.
_TIME_TO_DESIGN_SPARINGLY = 0.85
_TIME_TO_DEFER = 2.0  # times that of finding a first design
_TIME_BEFORE_SCHEDULING = 0.8  # of what is left for the rounds
# A design that costs this much more than its deferred plan is not worth solving in every year.
_FAR_CHEAPER = 0.75
# Deferring may run over the time limit by this share of it. Even with no time left, a design
# that is merely deferred beats one that is not by far.
_OVERTIME_TO_DEFER = 0.07
# With pumps, the evidence runs each year in which a work is not yet needed, and that takes longer.
_LEAST_SECONDS_TO_DEFER_WITH_PUMPS = 2.0
_LEAST_GAIN = 2e-4  # the share of the cost that a round must save to count as a gain
_SLACK_THAT_NEEDS_NO_COLD_CHECK_M = 2 * TOLERANCE


def plan_optimally(task: Task, evaluator: Evaluator | None = None) -> Steps[Proposal]:
    """Plan the works and their years. With no effort, that is the gradient design, deferred."""
    # A plan keeps to the budget year by year, so its first design may spend what it likes.
    workspace = Workspace.open(task, evaluator, keeps_budget=False)
    yield from _Planner(task, workspace).run()
    return workspace.proposal()


OPTIMAL = Method(
    name="optimal",
    summary="each work in its best year",
    run=plan_optimally,
    command=RunKind.PLAN,
)


class _Planner:
    best: OptionAppraisal

    def __init__(self, task: Task, workspace: Workspace) -> None:
        space = workspace.space
        self.workspace = workspace
        self.clock = workspace.clock
        self.journal = workspace.journal
        self.model = PlanModel(space)
        self.earlier = task.earlier or task.start
        self.scope = space.scope
        # Renewals that compete for the means, or that are too many to try one by one, are left
        # out of the design and scheduled afterwards.
        weighs_apart = space.costs.may_be_negative and (
            self.model.budget_and_crews.limited or space.scope.is_tight
        )
        self.price_of_money = price_of_money(self.model) if weighs_apart else None
        self.schedules = self.price_of_money is not None or not space.problem.digging.is_plain
        self.budget = PlanBudget.for_problem(
            space.scope, link_count=len(space.network.link_ids), effort=workspace.effort
        )
        if space.problem.has_runs:
            self.budget = self.budget.for_runs(
                solve_cost=space.problem.solve_cost,
                decision_count=len(space.options.members),
                years=len(space.years),
                effort=workspace.effort,
            )
        if workspace.has_time_limit and workspace.effort:
            self.budget = self.budget.with_some_rounds()

    def run(self) -> Steps[None]:
        model = self.model
        budget = self.budget
        has_years_to_choose = len(model.years) > 1 and not model.dated.all()
        if has_years_to_choose and model.problem.has_runs and self.scope.is_tight:
            yield from self._plan_sparingly()
            return
        if has_years_to_choose:
            yield from self._design(budget.design_effort, budget.design_share_of_time)
        else:
            yield from self._design(effort=1.0, share_of_time=1.0)
            if not (model.budget_and_crews.limited or model.has_operating_costs or self.schedules):
                return

        # Where not even building everything at once meets the limits, mending each year again
        # may take hours to gain centimetres. So that is done only if a time limit bounds it.
        design = self.journal.last_design
        is_out_of_reach = (
            design is not None and design.shortfall > 0 and not model.budget_and_crews.limited
        )
        gives_up = is_out_of_reach and not (self.scope.is_ample or self.workspace.has_time_limit)
        yield from self._defer_design(tidy=not gives_up)
        if gives_up:
            return
        yield from self._save_operating_costs()
        if self.earlier:
            yield from self._carry_on_earlier_plan()
        if self.best.plan or self.best.score.cost or self.best.shortfall:
            yield from self._improve(_TIME_BEFORE_SCHEDULING if self.schedules else 1.0)
            yield from self._schedule(self.clock)
        yield from self._confirm_cold()

    def _plan_sparingly(self) -> Steps[None]:
        """Where few runs can be afforded: design for the last year alone, and build as needed."""
        model = self.model
        space = model.space
        last_year = DesignSpace(
            space.evaluator, space.committed, space.first, [model.last], False, self.price_of_money
        )
        clock = self.clock.share(_TIME_TO_DESIGN_SPARINGLY)
        yield from size_by_gradient(replace(self.workspace, space=last_year, clock=clock))
        model.forget(last_year.active[model.last])
        design = model.plan_of(self.journal.works)
        plan = yield from self._deferred(design, Deferrer(model, self.clock).forwards(design))
        plan = Mender(model, self.clock).held_in_every_case(self._fitted(plan))
        note = "fitted to every case, and to money and crews"
        yield self.journal.take(Step(StepKind.FIT, model.works(plan), note=note))
        if self.clock.expired:
            return
        self.best = model.appraise(plan)
        mended = Mender(model, self.clock).mended(plan)
        yield from self._offer(mended, StepKind.FIT, "fitted to every year, and to money and crews")
        yield from self._schedule(self.clock)
        yield from self._save_operating_costs()
        if self.earlier:
            yield from self._carry_on_earlier_plan()
        if self.best.plan:
            yield from self._improve()

    def _design(self, effort: float, share_of_time: float) -> Steps[None]:
        """The design that holds through the horizon is where the candidate works come from."""
        workspace = replace(
            self.workspace, effort=effort * self.workspace.effort, share_of_time=share_of_time
        )
        if share_of_time < 1:
            # Time to spare goes to the rounds.
            workspace = replace(workspace, iteration_multiplier=1.0, time_to_follow=_TIME_TO_DEFER)
        space = workspace.space
        if self.price_of_money is not None:
            for_limits = DesignSpace(
                space.evaluator, space.committed, space.first, None, False, self.price_of_money
            )
            for_limits.active = space.active
            workspace = replace(workspace, space=for_limits)
        size = size_by_search if workspace.effort else size_by_gradient
        yield from size(workspace)

    def _defer_design(self, tidy: bool) -> Steps[None]:
        """Make the journal's design a plan."""
        model = self.model
        self.journal.proven_optimal = False  # that was said of the design, and not of the plan
        model.forget(sorted({case for cases in model.space.active.values() for case in cases}))
        design = model.plan_of(self.journal.works)
        least_seconds = _LEAST_SECONDS_TO_DEFER_WITH_PUMPS if model.has_operating_costs else 0.0
        overtime = self.clock.with_overtime(_OVERTIME_TO_DEFER, least_seconds)
        deferrer = Deferrer(model, overtime, limits_only=self.schedules)
        plan = yield from self._deferred(design, deferrer.backwards(design))

        fitted = self._fitted(plan)
        if tidy:
            fitted = self._tidied(fitted, overtime)
        self.best = model.appraise(plan)
        yield from self._offer(fitted, StepKind.FIT, "fitted to every year, and to money and crews")
        yield from self._schedule(overtime)
        is_far_cheaper = self.best.works_cost < _FAR_CHEAPER * model.works_cost(design)
        if not is_far_cheaper or self.best.shortfall or model.problem.source is not None:
            yield from self._offer(design, StepKind.ADOPT, "the design itself, all built at once")

    def _deferred(
        self, plan: OptionPlan, walk: Iterator[tuple[int, OptionPlan]]
    ) -> Steps[OptionPlan]:
        """Record each year of a walk that puts some of the plan's works off."""
        model = self.model
        for done, (t, deferred) in enumerate(walk, 1):
            if deferred != plan:
                plan = deferred
                note = f"works that {model.problem.start_year + t} can do without are put off"
                yield self.journal.take(Step(StepKind.DEFER, model.works(plan), t=t, note=note))
            yield Progress("Deferring works", done, len(model.years))
        return plan

    def _fitted(self, plan: OptionPlan) -> OptionPlan:
        """Within the means, and with the renewals that pay unless those are scheduled later."""
        if not self.schedules:
            plan = with_paying_renewals(self.model, plan)
        return within_means(self.model, plan)

    def _schedule(self, clock: Clock) -> Steps[None]:
        if not self.schedules or clock.expired:
            return
        model = self.model
        yield Progress("Scheduling works", 0, 1)
        plan = Mender(model, clock).held_in_every_case(
            scheduled_and_mended(model, self.best.plan, clock)
        )
        self.best = model.appraise(self.best.plan)  # in any cases that were added
        note = "years chosen for shared digs, discounts and the renewals that pay"
        yield from self._offer(plan, StepKind.FIT, note)

    def _tidied(self, plan: OptionPlan, overtime: Clock) -> OptionPlan:
        """Mended in every year and case and, if that can be afforded, pruned, dearest first."""
        model = self.model
        plan = Mender(model, overtime).mended(plan)
        if not self.scope.is_tight:
            plan = pruned_dearest_first(model, plan, self.clock).plan
        return Mender(model, overtime).held_in_every_case(plan)

    def _save_operating_costs(self) -> Steps[None]:
        if self.model.has_operating_costs:
            plan = with_operating_savers(self.model, self.best, self.clock).plan
            plan = Mender(self.model, self.clock).held_in_every_case(plan)
            self.best = self.model.appraise(self.best.plan)  # in any cases that were added
            yield from self._offer(
                plan, StepKind.IMPROVE, "works that pay for themselves in operation"
            )

    def _carry_on_earlier_plan(self) -> Steps[None]:
        plan = Mender(self.model, self.clock).carried_on(self.earlier or ())
        yield from self._offer(plan, StepKind.ADOPT, "the parent's plan, carried on")

    def _improve(self, share_of_time: float = 1.0) -> Steps[None]:
        """Rounds on all cores, until they stop gaining."""
        model = self.model
        if not model.options.members:
            return
        is_failing = bool(self.best.shortfall) and not model.budget_and_crews.limited
        schedule = RoundSchedule(model, self.budget, self.workspace, is_failing)
        patience = schedule.patience
        # Where even one round outlasts the start of workers, they start at once.
        clock = self.clock.share(share_of_time)
        pool = AttemptPool(
            Reworker(model.space), clock, self.scope.every_pipe, self.budget.rounds.lag
        )
        for result in pool.run(lambda: schedule.next_round(self.best)):
            if result:
                before = self.best.score
                schedule.note_rival(result, self.best)
                yield from self._receive(result)
                patience.note_result(self.best.score.gains_on(before, _LEAST_GAIN))
            yield Progress("Improving the plan", patience.finished, patience.limit)

    def _receive(self, result: RoundResult) -> Steps[None]:
        """Take what a round found, if it is better."""
        model = self.model
        if set(result.cases) - set(model.cases):
            model.forget([*model.cases, *result.cases])
            self.best = model.appraise(self.best.plan)
        started_from = result.round.plan
        is_reactive = result.round.kind is RoundKind.REACT
        if result.plan is None or (result.plan == started_from and not is_reactive):
            return
        if is_reactive:
            kind = StepKind.ADOPT
            note = "the reactive plan"
        else:
            kind = StepKind.IMPROVE
            _, number = result.round.seed
            note = f"round {number}: works exchanged and retimed"
            if started_from != self.best.plan:
                yield from self._merge(started_from, result.plan, note)
        is_cheaper = model.works_cost(result.plan) < self.best.works_cost
        if is_cheaper or model.has_running_costs or self.best.shortfall:
            yield from self._offer(result.plan, kind, note)

    def _merge(self, started_from: OptionPlan, found: OptionPlan, note: str) -> Steps[None]:
        """The best plan has moved on since a round set out, but its changes may still fit."""
        model = self.model
        touched = {planned.decision for planned in set(found) ^ set(started_from)}
        remove = [planned for planned in self.best.plan if planned.decision in touched]
        add = [planned for planned in found if planned.decision in touched]
        if model.improved(self.best, remove, add):
            merged = self.best.plan.edited(remove, add)
            if not model.add_binding_cases(merged):
                yield from self._offer(merged, StepKind.IMPROVE, note)
        self.best = model.appraise(self.best.plan)  # in any cases that were added

    def _confirm_cold(self) -> Steps[None]:
        """From cold starts, a plan that only just held might only just fail."""
        model = self.model
        only_just = self.best.slacks[model.years].min() < _SLACK_THAT_NEEDS_NO_COLD_CHECK_M
        if self.best.shortfall or not only_just or model.only_runs:
            return
        model.cold = True
        model.forget(model.cases)
        self.best = model.appraise(self.best.plan)
        mended = Mender(model, Clock()).mended(self.best.plan)
        yield from self._offer(mended, StepKind.MEND, "mended after a cold check")

    def _offer(self, plan: OptionPlan, kind: StepKind, note: str) -> Steps[None]:
        """Take a plan as the next step, if it beats the best."""
        if plan == self.best.plan:
            return
        appraisal = self.model.appraise(plan)
        if appraisal.beats(self.best):
            self.best = appraisal
            step = Step(
                kind,
                self.model.works(plan),
                note=note,
                energy=appraisal.running_cost,
                shortfall=appraisal.shortfall,
            )
            yield self.journal.take(step)
