"""Why each work is there, found by judging the plan without it, a size smaller and a year later."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from pipeledger.engine.evaluation.margins import PLACES_LISTED
from pipeledger.engine.evaluation.requirements.paths import Paths
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.options import quoted_work
from pipeledger.engine.problem.pricing import one_item_down
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, is_renewal
from pipeledger.engine.problem.works import Work, by_asset, equipment_by, on_pipes
from pipeledger.engine.runs.alternatives import Alternatives
from pipeledger.engine.runs.carbon_evidence import (
    cheaper_rivals,
    is_ruled_out_by_carbon_or_age,
)
from pipeledger.engine.runs.next_best import NextBest, next_best
from pipeledger.engine.runs.water_evidence import Water, WaterEstimator, pipe_of, with_water
from pipeledger.engine.runtime.clock import Clock
from pipeledger.network.graph import reached_from
from pipeledger.store.events import Alternative, Failure, WorkExplained
from pipeledger.store.terms import Limit

_UNBALANCED = "chosen in a year that EPANET cannot balance, so no alternative can be judged"
_LEAST_GAIN_M = 1e-6  # a cost per metre gained means nothing below this


@dataclass(frozen=True, order=True)
class Subject:
    """The works of one year on one asset. They are explained together, as a split pipe has two."""

    t: int
    asset: int


class Batch(NamedTuple):
    """Subjects to explain together. In haste, the evidence is that of the leanest budget."""

    subjects: Sequence[Subject]
    in_haste: bool = False


class WorkExplainer(Alternatives):
    """Chooses the alternatives to each of a plan's `subjects`, and records what comes of them."""

    def __init__(
        self, problem: Problem, works: Sequence[Work], like: "WorkExplainer | None" = None
    ) -> None:
        super().__init__(problem, works, like)
        self.subjects = sorted({Subject(work.t, work.asset) for work in works})
        self._estimator = WaterEstimator(self.evaluator, works)

    def __reduce__(self) -> tuple[object, ...]:
        return WorkExplainer, (self.problem, self.works)

    def __call__(self, batch: Batch, clock: Clock) -> list[WorkExplained]:
        """Explain a batch. It starts afresh, so that it comes out the same in any process."""
        for t in range(self.problem.years + 1) if self.fires else ():
            self._as_planned(t)
        self.evaluator.forget()
        self._spent = self.budget.in_haste if batch.in_haste else self.budget
        return [self._explain_with_water(subject) for subject in batch.subjects]

    def for_other_works(self, works: Sequence[Work]) -> "WorkExplainer":
        """An explainer of another plan, which shares this one's EPANET project."""
        return WorkExplainer(self.problem, works, self)

    def works_of(self, subject: Subject) -> tuple[Work, ...]:
        """The plan's works that the subject stands for."""
        return tuple(work for work in self.on_asset[subject.asset] if work.t == subject.t)

    def plan_without(self, subject: Subject) -> list[Work]:
        """The whole plan less a subject's works. A new pipe is omitted."""
        return self._plan_with(subject.asset, self._left_on_asset(subject))

    def without(self, subject: Subject) -> Alternative:
        """What comes of doing without a subject's works."""
        return self.alternative(subject.asset, subject.t, self._left_on_asset(subject))

    def thoroughly_without(self, subject: Subject) -> Alternative:
        """What comes of doing without a subject, checked in every year and from cold starts."""
        explainer = self.for_other_works(self.works)
        explainer._spent = replace(self.budget, is_thorough=True, scans_years=True)
        return explainer.without(subject)

    def _left_on_asset(self, subject: Subject) -> tuple[Work, ...]:
        work = self.works_of(subject)[0]
        others = (other for other in self.on_asset[subject.asset] if other.t != subject.t)
        return (*others, *(() if work.equipment else WORK_KINDS[work.action].instead_of(work)))

    def _explain_with_water(self, subject: Subject) -> WorkExplained:
        work = self.works_of(subject)[0]
        if self._estimator.suits(work):
            return self._estimator.explained(work, partial(self.plan_without, subject))
        found = self._explain(subject)
        planned = self._as_planned(subject.t).water
        if planned is None or not is_renewal(work):
            return found
        without = self._with(subject.asset, self._left_on_asset(subject), subject.t).network
        water = planned.saved_against(Water.of(without.ordinary_run), pipe_of(work, self.problem))
        return with_water(self.problem, found, planned, water)

    def _explain(self, subject: Subject) -> WorkExplained:
        problem = self.problem
        t = subject.t
        asset = subject.asset
        year = problem.start_year + t
        own = self.works_of(subject)
        others = tuple(work for work in self.on_asset[asset] if work.t != t)
        name = own[0].name(problem.network)
        if own[0].equipment:
            return self._explain_equipment(own, others)
        kind = WORK_KINDS[own[0].action]
        if kind.effect is Effect.NO_PIPE:
            return WorkExplained(year=year, pipe=name, note=self._why_omitted(asset))

        # Solves that fail are by far the slowest, and say nothing of the work.
        if not self._as_planned(t).first.is_solved:
            return WorkExplained(year=year, pipe=name, note=_UNBALANCED)

        later = self._postponed(own, others) if kind.is_renewal else None
        without = self._severs_supply(asset, t) if kind.instead_of(own[0]) else None
        without = without or self.without(subject)
        smaller = None
        if shrunk := self._one_size_smaller(own):
            size = {"item": shrunk[0].item, "diameter_mm": shrunk[0].diameter_mm}
            smaller = self._made_smaller(asset, t, (*others, *shrunk)).model_copy(update=size)

        # A renewal is weighed against none at all. A new pipe must be there, so against the next
        # size down.
        lesser = () if kind.is_renewal else shrunk
        outcome = without if kind.is_renewal else smaller
        gain, rival = self._next_best(asset, (*others, *lesser), outcome)
        extra_cost = sum(work.cost for work in own) - sum(work.cost for work in lesser)
        return WorkExplained(
            year=year,
            pipe=name,
            without=without,
            smaller=smaller,
            later=later,
            gain=gain or None,
            gradient=extra_cost / gain if gain > _LEAST_GAIN_M and extra_cost > 0 else None,
            next_best=rival,
            note=self._rule_on(asset) or self._objective_behind(without),
            cheaper=None if self._rule_on(asset) else self._cheaper(own, others),
        )

    def _explain_equipment(self, own: tuple[Work, ...], others: tuple[Work, ...]) -> WorkExplained:
        problem = self.problem
        work = own[0]
        site = work.name(problem.network)
        smaller = None
        if lesser := one_item_down(problem, work):
            alternative = self._made_smaller(work.asset, work.t, (*others, lesser, *own[1:]))
            smaller = alternative.model_copy(update={"item": lesser.item})
        without = self.alternative(work.asset, work.t, others)
        is_pinned = site in problem.equipment_pins
        rule = None if without.failure else EQUIPMENT_KINDS[work.action].note(work)
        return WorkExplained(
            year=problem.start_year + work.t,
            pipe=site,
            action=work.action,
            without=without,
            smaller=smaller,
            later=self._postponed(own, others),
            note="pinned by the planner" if is_pinned else rule or self._objective_behind(without),
        )

    def _postponed(self, own: tuple[Work, ...], others: tuple[Work, ...]) -> Alternative | None:
        t, asset = own[0].t, own[0].asset
        if t == self.problem.years or any(work.t == t + 1 for work in others):
            return None
        postponed = tuple(work._replace(t=t + 1) for work in own)
        return self._a_year_later(asset, t, (*others, *postponed))

    def _cheaper(self, own: tuple[Work, ...], others: tuple[Work, ...]) -> Alternative | None:
        """The first other work on the pipe that costs less, and that carbon or age rules out."""
        if not self._spent.is_thorough:
            return None
        for rival in cheaper_rivals(self.evaluator.options, own, others):
            found = self.alternative(rival.asset, rival.t, (*others, rival))
            if is_ruled_out_by_carbon_or_age(found):
                named = {name: getattr(rival, name) for name in ("action", "item", "diameter_mm")}
                return found.model_copy(update=named)
        return None

    def _severs_supply(self, pipe: int, t: int) -> Alternative | None:
        """Most pipes of a large new network are the only way to some node, which needs no solve."""
        problem = self.problem
        network = problem.network
        case = problem.cases(t)[0]
        is_plain = network.is_passive and not case.closed and not case.condition.allow_cut_off
        if self.budget.is_thorough or not is_plain or equipment_by(self.works):
            return None
        planned = self._as_planned(t).first
        is_open = ~(network.closed | planned.pipework.absent)
        is_open[pipe] = False
        supplied = reached_from(
            len(network.node_ids), network.start[is_open], network.end[is_open], network.sources
        )
        loses_water = ~supplied & ~planned.solution.cut_off & (planned.demand > 0)
        lost = planned.limits.served_nodes[loses_water[planned.limits.served_nodes]]
        if not len(lost):
            return None
        failure = Failure(
            year=problem.start_year + t,
            limit=Limit.CUT_OFF,
            condition=case.name,
            places=[network.node_ids[node] for node in lost[:PLACES_LISTED]],
            count=len(lost),
        )
        return Alternative(failure=failure)

    def _one_size_smaller(self, own: tuple[Work, ...]) -> tuple[Work, ...]:
        """The works, with their widest section in the next size down. Empty if there is none."""
        widest = max(own, key=lambda work: work.diameter_mm)
        kind = WORK_KINDS[widest.action]
        item = kind.one_size_smaller(self.problem, widest)
        if item is None:
            return ()
        quote = kind.quote(self.problem, item, widest.diameter_mm)
        shrunk = quoted_work(self.problem, kind.name, quote, widest.asset, widest.t, widest.length)
        return (shrunk, *(work for work in own if work is not widest))

    def _next_best(
        self, asset: int, lesser: tuple[Work, ...], outcome: Alternative | None
    ) -> NextBest:
        """Sought only where the work is there for pressure, in the year that lacks most."""
        if outcome is None or not self._spent.is_thorough or self.fires:
            return NextBest()
        lacks_pressure = outcome.failure is not None and outcome.failure.limit == Limit.MIN_PRESSURE
        if not lacks_pressure and not outcome.head_change:
            return NextBest()
        worst = outcome.at_end or outcome.failure
        t = worst.year - self.problem.start_year if worst else self.problem.years
        planned = self._as_planned(t).first.pipework
        snapshots = self._with(asset, lesser, t).network.snapshots
        return next_best(
            self.evaluator.equipped(self.works, t),
            by_asset(on_pipes(self.works)),
            asset,
            planned,
            snapshots,
        )

    def _rule_on(self, asset: int) -> str | None:
        if self.problem.pinned[asset]:
            return "pinned by the planner"
        group = self.problem.assets.group.get(asset)
        return f"decided with the group '{group}'" if group else None

    def _objective_behind(self, without: Alternative) -> str | None:
        """A note for a work that only adds to the total, and that the objective wants even so."""
        objective = self.problem.objective
        change = without.cost_change or 0.0
        is_wanted = not without.failure and change < 0 < objective.weight * change
        return f"chosen for the objective '{objective.name}'" if is_wanted else None

    def _why_omitted(self, pipe: int) -> str:
        problem = self.problem
        if problem.forbidden[pipe]:
            return "the planner forbade it"
        cheapest = min(problem.study.catalog, key=lambda item: item.cost)
        saved = cheapest.cost * problem.network.length[pipe] * problem.assets.cost_factor[pipe]
        reason = f"even as {cheapest.name} it would cost {saved:,.0f}"
        paths = Paths(problem)
        if paths.lacking(self._as_planned(problem.years).first.pipework.absent):
            return reason
        kept = "1 path" if paths.needed == 1 else f"{paths.needed} paths"
        return f"{reason}, and every demand node keeps {kept} to a source without it"
