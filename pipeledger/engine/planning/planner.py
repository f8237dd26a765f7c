"""The two policies of `plan`."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from pipeledger.engine.methods.gradient import gradient_steps, gradient_story
from pipeledger.engine.methods.search import search
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.planning.mending import Mender
from pipeledger.engine.planning.model import Appraisal, Plan, PlanModel, edited
from pipeledger.engine.planning.reactive import YearEnded, reactive_plan, record_update
from pipeledger.engine.planning.reworking import (
    Reworker,
    Round,
    RoundKind,
    RoundResult,
    held_in_every_case,
)
from pipeledger.engine.planning.timing import (
    defer_backwards,
    pruned,
    with_paying_renewals,
    within_means,
)
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.effort import LARGE_LINKS
from pipeledger.store.events import Event

# Shares of `design`'s effort. On a large network the design gains more from its time than the timing does.
_QUICK_DESIGN, _LARGE_DESIGN = 0.08, 0.1
# If timing saves less than this, the plan is only as good as its design, which then gets its full effort.
_TIMING_MUST_SAVE = 0.1


def reactive(task: Task, earlier: list[Work]) -> EventStream:
    """A new pipe cannot be mended later, so new pipes alone are sized for the whole horizon."""
    space, model, journal = task.space, PlanModel(task.space), task.journal
    choice = space.cheapest()
    if (model.required & space.options.is_new).any():
        for step in gradient_steps(space, space.assess(choice), task.clock):
            choice = np.where(space.options.is_new, step.after.choice, choice)
    plan = model.plan_of([*earlier, *space.works(choice)])
    yield journal.start(model.works(plan))
    years = 0
    for update in reactive_plan(model, plan, task.clock):
        if isinstance(update, YearEnded):
            years += 1
        else:
            yield record_update(journal, model, update)
        yield Progress("Mending year by year", years, len(model.years))


def optimal(task: Task, earlier: list[Work]) -> EventStream:
    """`earlier` is a plan to carry on from. With no effort, this is the gradient's design, deferred."""
    yield from _Planner(task).run(earlier)


class _Planner:
    def __init__(self, task: Task) -> None:
        self.task, self.clock, self.journal = task, task.clock, task.journal
        self.model = PlanModel(task.space)
        self.large = len(task.space.network.link_ids) > LARGE_LINKS
        self.best: Appraisal
        self.hopeless = False
        self.ordered = self.received = self.improved_at = 0
        self.small = small = len(task.space.options.members) <= 40
        self.patience = round(task.effort * (20 if small else 10 if self.large else 12))
        self.most = round(task.effort * (60 if small else 4 if self.large else 32))

    def run(self, earlier: list[Work]) -> EventStream:
        task, model = self.task, self.model
        timeless = len(model.years) == 1 or model.dated.all()
        yield from (
            self._design(1.0, 1.0)
            if timeless
            else self._design(
                _LARGE_DESIGN if self.large else _QUICK_DESIGN, 0.4 if self.large else 0.2
            )
        )
        if timeless and not model.constrained:
            return
        self.journal.proven_optimal = False
        # Where not even building everything at once meets the limits, mending each year again would take hours
        # to gain centimetres; only small networks are given that try. A lead time or budget is no such case.
        design = self.journal.recorded
        self.hopeless = bool(design and design.shortfall) and not (self.small or model.constrained)
        design_total = yield from self._defer_design()
        if self.hopeless:
            return
        if (
            task.effort
            and not timeless
            and not self.large
            and self.best.total > (1 - _TIMING_MUST_SAVE) * design_total
        ):
            first = self.best
            yield from self._design(1.0, 0.6)
            self.journal.proven_optimal = False
            yield from self._defer_design()
            yield from self._offer(first.plan, "adopt", "the plan from the first design")
        if earlier:
            carried_on = Mender(model, self.clock).mended(
                within_means(model, model.plan_of(earlier))
            )
            yield from self._offer(
                held_in_every_case(model, carried_on, self.clock),
                "adopt",
                "the parent's plan, carried on",
            )
        if self.best.shortfall and not model.constrained:
            self.patience = self.most = 0 if self.large else self.patience // 4
        elif task.effort:
            self.patience, self.most = max(self.patience, 3), max(self.most, 3)
        if self.best.plan or self.best.total or self.best.shortfall:
            relay = AttemptPool(
                Reworker(task.space), self.clock, alone_for=0.0 if self.large else 1.0
            )
            for found in relay.run(self._next_order):
                yield from self._receive(found) if found else ()
                yield Progress(
                    "Improving the plan",
                    self.received,
                    min(self.most, self.improved_at + self.patience),
                )
        yield from self._confirm()

    def _design(self, effort: float, share_of_time: float) -> EventStream:
        """The design that holds through the horizon is where the candidate works come from."""
        space = self.task.space
        budget, space.budget = space.budget, np.inf
        task = replace(self.task, effort=effort * self.task.effort, share_of_time=share_of_time)
        yield from (search if task.effort else gradient_story)(task)
        space.budget = budget

    def _defer_design(self) -> Generator[Event | Progress, None, float]:
        """Gives what the design would cost if it were all built at once, or infinity if far more."""
        model, journal, space = self.model, self.journal, self.task.space
        model.forget(sorted({case for cases in space.active.values() for case in cases}))
        design = plan = model.plan_of(journal.works)
        # Even with no time left, a design that is merely deferred beats one that is not by far.
        grace = self.clock.sooner(-0.25 * self.clock.allowed)
        for t, deferred in defer_backwards(model, design, grace):
            if deferred != plan:
                year, plan = model.problem.start_year + t, deferred
                yield journal.step(
                    "defer",
                    model.works(plan),
                    year=year,
                    note=f"works that {year} can do without are put off",
                )
            yield Progress("Deferring works", model.last - t + 1, len(model.years))
        fitted = within_means(model, with_paying_renewals(model, plan))
        fitted = fitted if self.hopeless else self._tidied(fitted, grace)
        self.best = model.appraise(plan)
        yield from self._offer(fitted, "fit", "fitted to every year, and to money and crews")
        if self.best.works_cost < 0.75 * model.works_cost(design) and not (
            self.best.shortfall or model.problem.source is not None
        ):
            return np.inf
        yield from self._offer(design, "adopt", "the design itself, all built at once")
        return model.appraise(design).total

    def _tidied(self, plan: Plan, grace: Clock) -> Plan:
        model = self.model
        plan = Mender(model, grace).mended(plan)
        if not self.large:
            dearest = sorted(plan, key=lambda job: -model.works_cost([job]))
            plan = pruned(
                model,
                model.appraise(plan),
                dict.fromkeys(job.decision for job in dearest),
                self.clock,
            ).plan
        return held_in_every_case(model, plan, grace)

    def _next_order(self) -> Round | None:
        if self.ordered >= min(self.most, self.improved_at + self.patience):
            return None
        self.ordered += 1
        model, seed = self.model, (self.task.seed, self.ordered)
        if self.ordered == (1 if self.large else 3):
            required = tuple(job for job in self.best.plan if model.required[job.decision])
            return Round(
                seed,
                required,
                [0],
                0,
                RoundKind.REACT,
                np.inf if self.best.shortfall or model.problem.spec.bursts else self.best.total,
            )
        links = len(model.problem.network.link_ids)
        effort = float(np.clip(2.3e6 / links, 120, 600 + 2 * links if links < 700 else 2000))
        return Round(seed, self.best.plan, list(model.cases), effort, self._kind_of_round())

    def _kind_of_round(self) -> RoundKind:
        """Retiming pays most at first. Starting afresh is cheap, and needed most, where there are few pipes."""
        retimes = self.model.problem.source is None and not self.best.shortfall
        if retimes and (self.ordered <= 2 or self.ordered % (2 if self.large else 7) == 0):
            return RoundKind.RETIME
        return (
            RoundKind.RESTART
            if not self.large and self.ordered % (2 if self.small else 6) == 0
            else RoundKind.REWORK
        )

    def _receive(self, found: RoundResult) -> EventStream:
        model, order = self.model, found.round
        self.received, reacted = self.received + 1, order.kind == RoundKind.REACT
        if set(found.cases) - set(model.cases):
            model.forget(list(dict.fromkeys([*model.cases, *found.cases])))
            self.best = model.appraise(self.best.plan)
        if found.plan is None or (found.plan == order.plan and not reacted):
            return
        note = (
            "the reactive plan"
            if reacted
            else f"round {order.seed[1]}: works exchanged and retimed"
        )
        before = self.best
        if not reacted and order.plan != before.plan:
            # The best plan has moved on since this round set out, but its changes may still fit.
            touched = {job.decision for job in set(found.plan) ^ set(order.plan)}
            remove, add = (
                [job for job in plan if job.decision in touched]
                for plan in (before.plan, found.plan)
            )
            if model.improved(before, remove, add) and not model.watch_failing_cases(
                merged := edited(before.plan, remove, add)
            ):
                yield from self._offer(merged, "improve", note)
            self.best = model.appraise(self.best.plan)
        if (
            model.pays_energy
            or self.best.shortfall
            or model.works_cost(found.plan) < self.best.works_cost
        ):
            yield from self._offer(found.plan, "adopt" if reacted else "improve", note)
        if self.best.beats(before, -2e-4 * abs(before.total)):
            self.improved_at = self.received

    def _confirm(self) -> EventStream:
        """From cold starts, a plan that only just held might only just fail."""
        model = self.model
        if (
            not self.best.shortfall
            and self.best.slacks[model.years].min() < 0.002
            and not model.runs_pumps
        ):
            model.cold = True
            model.forget(model.cases)
            self.best = model.appraise(self.best.plan)
            yield from self._offer(
                Mender(model, Clock()).mended(self.best.plan), "mend", "mended after a cold check"
            )

    def _offer(self, plan: Plan, kind: str, note: str) -> EventStream:
        if plan != self.best.plan and (appraisal := self.model.appraise(plan)).beats(self.best):
            self.best = appraisal
            energy = float(appraisal.energies.sum())
            yield self.journal.step(
                kind,
                self.model.works(plan),
                energy=energy,
                shortfall=appraisal.shortfall,
                note=note,
            )
