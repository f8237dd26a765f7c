"""What would fail, or cost more, if a plan had other works on one asset."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

from pipeledger.engine.evaluation.cost_term import operating_costs, works_value
from pipeledger.engine.evaluation.costs.carbon import carbon_in_works
from pipeledger.engine.evaluation.evaluator import Evaluator, YearEvaluation
from pipeledger.engine.evaluation.margins import Blame, KnownMisses
from pipeledger.engine.evaluation.requirements.practice import margins_of
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, by_asset, on_pipes
from pipeledger.engine.runs.carbon_evidence import (
    CarbonChange,
)
from pipeledger.engine.runs.evidence_effort import EvidenceBudget
from pipeledger.engine.runs.water_evidence import Water
from pipeledger.engine.search.core.screened_plan import ScreenedPlan
from pipeledger.store.events import Alternative, Failure
from pipeledger.store.terms import Limit

_YEARS_KEPT = 128
_ALTERNATIVES_KEPT = 4
_LIKELIEST_FIRES = 3


class _PlannedYear(NamedTuple):
    """What is kept of a year under the plan itself. `running_cost` is as paid."""

    first: Snapshot
    misses: KnownMisses
    running_cost: float
    emitted_kg: float
    water: Water | None


class Alternatives:
    """Puts alternatives to the evaluator. An alternative is other works on one asset.

    Of the `fires`, only those are solved that hold under the plan and might not under another.
    """

    def __init__(
        self, problem: Problem, works: Sequence[Work], like: "Alternatives | None" = None
    ) -> None:
        self.problem = problem
        self.works = works
        self.evaluator: Evaluator = like.evaluator if like else Evaluator(problem)
        self.fires: ScreenedPlan | None = None
        if any(case.hydrant is not None for case in problem.every_case):
            self.fires = ScreenedPlan(
                self.evaluator, works, like.fires if like else None, is_cautious=False
            )
        self.on_asset = by_asset(works)
        subject_count = len({(work.t, work.asset) for work in works})
        link_count = len(problem.network.link_ids)
        self.budget = EvidenceBudget.for_plan(subject_count, link_count, problem.solve_cost)
        self._spent = self.budget
        self._timeline = Timeline(problem, works)
        last_work = max((work.t for work in works), default=0)
        is_steady = self.evaluator.stationary and problem.source is None
        self._same_from = last_work if is_steady else None
        self._as_planned = lru_cache(_YEARS_KEPT)(self._planned_year)
        self._solved = lru_cache(_ALTERNATIVES_KEPT)(self._alternative_year)

    def prepare_for(self, t: int) -> None:
        """Solve a year under the plan itself, which is otherwise done when it is first needed."""
        self._as_planned(t)

    def fails_more_than(self, other: "Alternatives", t: int) -> bool:
        """Whether the verdict on year t would blame this plan for a failure, and not the other."""
        if self.fires and other.fires:
            lacking = self._fires_with_caution.hydrants_lacking(t)
            if lacking and lacking - other._fires_with_caution.hydrants_lacking(t):
                return True
        year = self._year_less_fires(t)
        known = other._as_planned(t).misses
        return bool(year.failures() and year.failure_beyond(known, Blame.ANY_WORSENING))

    @cached_property
    def _fires_with_caution(self) -> ScreenedPlan:
        return ScreenedPlan(self.evaluator, self.works)

    def outcome_of(self, works: Sequence[Work], first: int) -> Alternative:
        """The first failure of any other plan from a year on, and the last year's; or else none."""
        years = cache(partial(self._year_under, works))
        for blame in Blame:
            found = _failing_at_either_end(
                lambda t, blame=blame: self._failure_in(years(t), blame),  # type: ignore[misc]
                first,
                self.problem.years,
            )
            if found:
                return found
        return Alternative()

    def hydrants_lost(self, works: Sequence[Work]) -> list[str]:
        """Those that have their flow in the last year, and would lack it under another plan."""
        if self.fires is None:
            return []
        states = self._year_under(works, self.problem.years).network.snapshots
        lost = (state for state in states if state.shortfall and state.case.hydrant is not None)
        return [state.network.node_ids[state.case.hydrant or 0] for state in lost]

    def _made_smaller(self, asset: int, first: int, works: tuple[Work, ...]) -> Alternative:
        """A smaller work nearly always fails in the last year, and in haste that is enough."""
        if not self._spent.dates_failures:
            last = self.problem.years
            if failure := self._failure(asset, works, Blame.NEW_PLACES, last):
                return Alternative(failure=failure)
        return self.alternative(asset, first, works)

    def alternative(self, asset: int, first: int, works: tuple[Work, ...]) -> Alternative:
        """The first failure from a year on, and the last year's; or else what the change costs.

        Where the plan itself fails, a place that holds only with the work says most about it.
        """
        last = self.problem.years
        if self._same_from is not None and self._same_from <= first:
            last = first
        if not self._spent.dates_failures and (
            failure := self._failure(asset, works, Blame.NEW_PLACES, first)
        ):
            return Alternative(failure=failure)
        if self._as_planned(first).misses or self._as_planned(last).misses:
            new_failure_in = partial(self._failure, asset, works, Blame.NEW_PLACES)
            if found := _failing_at_either_end(new_failure_in, first, last):
                return found
        failure_in = partial(self._failure, asset, works, Blame.ANY_WORSENING)
        if found := _failing_at_either_end(failure_in, first, last):
            return found
        for t in range(first + 1, last) if self._spent.scans_years else ():
            if failure := failure_in(t):
                return Alternative(failure=failure)
        # Years that are alike in all else still each have their own bill for the pumps.
        return self._priced(asset, works, range(first, self.problem.years + 1))

    def _a_year_later(self, asset: int, t: int, works: tuple[Work, ...]) -> Alternative:
        """Year t must do without the work, and the years after it must have the means for it."""
        failure = self._failure(asset, works, Blame.NEW_PLACES, t)
        failure = failure or self._failure(asset, works, Blame.ANY_WORSENING, t)
        if failure is None:
            timeline = Timeline(self.problem, self._plan_with(asset, works))
            crowded = (year.t for year in timeline.every_year()[t + 1 :] if year.overdue)
            if (first_crowded := next(crowded, None)) is not None:
                year = self._year_under(timeline.works, first_crowded, timeline)
                known = self._as_planned(first_crowded).misses
                failure = year.failure_beyond(known, Blame.ANY_WORSENING)
        if failure is None:
            return self._priced(asset, works, range(t, t + 1))
        return Alternative(failure=failure)

    def _priced(self, asset: int, works: tuple[Work, ...], years: range) -> Alternative:
        """What an alternative that holds adds to the total, if it differs only in those years."""
        problem = self.problem
        # Costs add up street by street, so the rest of the plan changes nothing.
        neighbours = self._in_same_street(asset)
        change = works_value(problem, [*neighbours, *works])
        change -= works_value(problem, [*neighbours, *self.on_asset.get(asset, ())])
        head_change = None
        carbon = CarbonChange(problem, self.on_asset.get(asset, ()), works)
        for t in years:
            if problem.source_at(t) is None and not self._has_operating_costs(asset, works, t):
                continue
            planned = self._as_planned(t)
            year = self._with(asset, works, t)
            if problem.source_at(t) is None:
                year = YearEvaluation(replace(year.network, cases=year.network.cases[:1]), ())
            dearer = year.running_cost - planned.running_cost
            change += dearer * float(problem.future.discount[t])
            head_change = _head_change(planned.first, year.network.snapshots[0])
            carbon.add_pumping(t, year.emitted_kg - planned.emitted_kg)
        return Alternative(
            failure=self._new_breach(asset, works) or carbon.breach_of_cap(self._planned_kg),
            cost_change=round(change, 2),
            head_change=head_change,
            **carbon.recorded,
        )

    def _planned_kg(self) -> float:
        pumping = sum(self._as_planned(t).emitted_kg for t in range(self.problem.years + 1))
        return carbon_in_works(self.problem, self.works) + pumping

    def _new_breach(self, asset: int, works: tuple[Work, ...]) -> Failure | None:
        """The first rule of practice that an alternative breaks, and the plan does not."""
        problem = self.problem
        if not problem.has_practice or asset >= len(problem.network.link_ids):
            return None
        on_pipe = by_asset(on_pipes(self.works))
        known = {one[:2] for one in problem.practice.breaches(on_pipe, [asset])}
        on_pipe[asset] = by_asset(works).get(asset, ())
        new = [one for one in problem.practice.breaches(on_pipe, [asset]) if one[:2] not in known]
        # Too narrow a pipe is ruled out whatever its neighbours are.
        first = sorted(new, key=lambda one: one.limit != Limit.MIN_DIAMETER)[:1]
        return next(
            (one.failure(problem.start_year + first[0].t) for one in margins_of(first, problem)),
            None,
        )

    def _in_same_street(self, asset: int) -> list[Work]:
        """The plan's works on other assets with which one on this could share a dig."""
        streets = self.problem.digging.streets
        return [
            work
            for work in self.works
            if work.asset != asset
            and asset in streets[work.t]
            and streets[work.t].get(work.asset) == streets[work.t][asset]
        ]

    def _has_operating_costs(self, asset: int, works: tuple[Work, ...], t: int) -> bool:
        """With the plan, or with the alternative."""
        plans = (self.works, self._plan_with(asset, works))
        problems = (self.evaluator.equipped(one, t).problem for one in plans)
        return any(operating_costs(problem, t) for problem in problems)

    def _failure(self, asset: int, works: tuple[Work, ...], blame: Blame, t: int) -> Failure | None:
        """What fails in year t because of the alternative, and not with the plan as well."""
        return self._failure_in(self._with(asset, works, t), blame)

    def _failure_in(self, year: YearEvaluation, blame: Blame) -> Failure | None:
        """Incidents and fires are many, so they are solved only if the likeliest show nothing."""
        known = self._as_planned(year.t).misses
        cases = year.network.cases
        likeliest = [case for case in cases if not case.during and case.hydrant is None]
        likeliest += [case for case in cases if case.hydrant is not None][:_LIKELIEST_FIRES]
        if len(likeliest) < len(cases):
            network = replace(year.network, cases=likeliest)
            if failure := YearEvaluation(network, year.requirements).failure_beyond(known, blame):
                return failure
        return year.failure_beyond(known, blame)

    def _with(self, asset: int, works: tuple[Work, ...], t: int) -> YearEvaluation:
        """Year t under an alternative. A work that comes later is the same as none."""
        return self._solved(asset, tuple(work for work in works if work.t <= t), t)

    def _alternative_year(self, asset: int, works: tuple[Work, ...], t: int) -> YearEvaluation:
        if any(work.equipment for work in (*self.on_asset.get(asset, ()), *works)):
            return self._year_under(self._plan_with(asset, works), t)
        evaluator = self.evaluator.equipped(self.works, t)
        planned = self._as_planned(t).first.pipework
        pipework = evaluator.problem.with_other_works(planned, asset, works, t)
        year = evaluator.check(pipework, t, cold=self._spent.is_thorough and not self.fires)
        return self._screened(year, self._plan_with(asset, works)) if self.fires else year

    def _year_under(
        self, works: Sequence[Work], t: int, timeline: Timeline | None = None
    ) -> YearEvaluation:
        return self._screened(self.evaluator.year(works, t, timeline), works)

    def _screened(self, year: YearEvaluation, works: Sequence[Work]) -> YearEvaluation:
        """A year under other works, without the fires that they cannot have changed."""
        if self.fires is None:
            return year
        unscreened = {case.name for case in self.fires.unscreened_cases(year.t)}
        cases = [case for case in year.network.cases if case.name in unscreened]
        cases += self.fires.hydrants_at_risk(works, year.t) if works is not self.works else []
        return YearEvaluation(replace(year.network, cases=cases), year.requirements)

    def _year_less_fires(self, t: int) -> YearEvaluation:
        return self._year_under(self.works, t, self._timeline)

    def _planned_year(self, t: int) -> _PlannedYear:
        year = self._year_less_fires(t)
        planned = _PlannedYear(
            year.network.snapshots[0].moment,
            year.known_misses(),
            year.running_cost,
            year.emitted_kg,
            Water.of(year.network.ordinary_run) if self.problem.follows_water(t) else None,
        )
        year.network.hydraulics.forget()
        return planned

    def _plan_with(self, asset: int, works: tuple[Work, ...]) -> list[Work]:
        return [*(work for work in self.works if work.asset != asset), *works]


def _failing_at_either_end(
    failure_in: Callable[[int], Failure | None], first: int, last: int
) -> Alternative | None:
    """If only the last year fails, the first year that does is found by bisection."""
    failure = failure_in(first)
    at_end = failure_in(last) if last > first else None
    if failure is None and at_end is not None:
        failure = at_end
        holds = first
        fails = last
        while fails - holds > 1:
            middle = (holds + fails) // 2
            if found := failure_in(middle):
                fails = middle
                failure = found
            else:
                holds = middle
    if failure is None:
        return None
    fails_on = at_end is not None and at_end.year > failure.year
    return Alternative(failure=failure, at_end=at_end if fails_on else None)


def _head_change(planned: Snapshot, alternative: Snapshot) -> float | None:
    if planned.source_head is None or alternative.source_head is None:
        return None
    return round(alternative.source_head - planned.source_head, 4)
