"""Adding to a plan, by the gradient: mend a year that fails, or relieve a pumped source."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.greedy import DesignChange, Stall, critical_target
from pipeledger.engine.search.core.screening import MoveFinder, Screener, Target
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.timing.budget_and_crews import Tally
from pipeledger.engine.search.timing.dated_options import DatedOption, Edit, OptionPlan
from pipeledger.engine.search.timing.deferring import within_means
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.store.terms import StepKind

# How many decisions are ranked when a promising change is drawn.
_PROMISING_SHORTLIST = 30


class Mended(NamedTuple):
    """A plan after one step of mending, and that step as a change to the year's own space."""

    plan: OptionPlan
    space: DesignSpace
    change: DesignChange


@dataclass(frozen=True)
class Mender:
    """Adds the works with the least present value for each metre of shortfall that they remove.

    With `look_back`, earlier years' works may be enlarged, and earlier years' money used. `bias`
    multiplies each decision's cost, and `banned` options are not offered. With a `ceiling` on the
    cost of works, this is one of many tries: it looks less widely, and gives up above the ceiling.
    The money and crews of the works that are `giving_way` count as free.
    """

    model: PlanModel
    clock: Clock
    look_back: bool = True
    bias: Floats | None = None
    banned: Bools | None = None
    ceiling: float = np.inf
    giving_way: frozenset[DatedOption] = frozenset()

    def mend_year(self, plan: OptionPlan, t: int, by: int | None = None) -> Iterator[Mended]:
        """Mend year t, with works that are in service by the year `by`, or by t itself."""
        stall = Stall()
        finder = MoveFinder(breadths=effort.THOROUGH if self.ceiling == np.inf else effort.HASTY)
        while self._should_mend(plan, t):
            space, trial = self._as_it_stands(plan, t)
            offer = _Offer(self, plan, t, by=t if by is None else by)
            if stall.reached(trial.shortfall):
                return
            moves = finder.best(space, trial, Target(), offer.extra_cost)
            if not moves:
                return
            mended = offer.plan_with(moves[0].decision, moves[0].option)
            if mended == plan:
                return
            plan = mended
            yield Mended(plan, space, DesignChange(StepKind.MEND, trial, moves[0].trial, moves))

    def mended(self, plan: OptionPlan, from_the_end: bool = False) -> OptionPlan:
        """The plan with every year mended in turn.

        From the end, the last year goes first, so that works are sized to last. They are then in
        service by the first year that fails.
        """
        model = self.model
        if from_the_end:
            first_failing = next((t for t in model.years if model.year(plan, t).shortfall), None)
            if first_failing is not None:
                by = max(first_failing, int(model.space.built_in.max()))
                plan = self._with_year_mended(plan, model.last, by)
        for t in model.years:
            plan = self._with_year_mended(plan, t, by=t)
        return plan

    def held_in_every_case(self, plan: OptionPlan) -> OptionPlan:
        """Bring in the cases that a plan fails, and mend it, until there are none."""
        while not self.clock.expired and self.model.add_binding_cases(plan):
            plan = self.mended(plan)
        return plan

    def carried_on(self, works: Iterable[Work]) -> OptionPlan:
        """An earlier plan, fitted to the means and mended in every year and case."""
        plan = within_means(self.model, self.model.plan_of(works))
        return self.held_in_every_case(self.mended(plan))

    def promising(self, plan: OptionPlan, t: int, by: int, rank: int) -> OptionPlan:
        """The plan with one more change that raises year t's critical pressure.

        It is the one at `rank` from the best, counting round again if there are fewer.
        """
        space, trial = self._as_it_stands(plan, t)
        target = critical_target(trial)
        if target is None:
            return plan
        offer = _Offer(self, plan, t, by)
        ranking = Screener(space, trial, target).rank(offer.extra_cost, _PROMISING_SHORTLIST)
        if not len(ranking.decisions):
            return plan
        place = rank % len(ranking.decisions)
        return offer.plan_with(int(ranking.decisions[place]), int(ranking.options[place]))

    def _should_mend(self, plan: OptionPlan, t: int) -> bool:
        if self.model.works_cost(plan) > self.ceiling:
            return False
        return bool(self.model.year(plan, t).shortfall) and not self.clock.expired

    def _with_year_mended(self, plan: OptionPlan, t: int, by: int) -> OptionPlan:
        for mended in self.mend_year(plan, t, by):
            plan = mended.plan
        return plan

    def _as_it_stands(self, plan: OptionPlan, t: int) -> tuple[DesignSpace, Trial]:
        """A space of changes to the plan's network in year t, and that network solved."""
        model = self.model
        pipework = model.problem.pipework(model.works(plan), t)
        space = DesignSpace.around(model.evaluator, pipework, t, model.cases)
        space.always_cold = model.cold
        return space, space.assess(np.full(len(model.options.members), KEPT))


class _Offer:
    """The ways to change a plan's network in year t, by works in service by the year `by`.

    `extra_cost[decision, option]` is what each adds to the plan's present value, and is infinite
    for those that are not on offer.
    """

    def __init__(self, mender: Mender, plan: OptionPlan, t: int, by: int) -> None:
        self._model = model = mender.model
        self._plan = plan
        self._t = t
        self._giving_way = mender.giving_way
        self._paid_for = [planned for planned in plan if planned not in mender.giving_way]
        self._by = by
        self._look_back = mender.look_back
        self._year_built = self._latest_years()
        self._edits: dict[int, dict[int, Edit]] = {}

        extra_cost = self._cost_of_first_works()
        offered = model.space.allowed.copy()
        offered[:, KEPT] = False
        if mender.banned is not None:
            offered &= ~mender.banned
        works_on: dict[int, list[DatedOption]] = defaultdict(list)
        for planned in plan:
            works_on[planned.decision].append(planned)
        for decision, works in works_on.items():
            is_laid = model.space.allowed[decision, works[0].option]
            offered[decision] &= is_laid
            extra_cost[decision], self._edits[decision] = self._cached_edits(decision, works)
        self.extra_cost = np.where(offered, extra_cost, np.inf)
        if mender.bias is not None:
            self.extra_cost *= mender.bias[:, None]

    @cached_property
    def _tally(self) -> Tally:
        return Tally(self._model.budget_and_crews, self._paid_for)

    def plan_with(self, decision: int, option: int) -> OptionPlan:
        """The plan after one of the offers is taken."""
        edit = self._edits.get(decision, {}).get(option)
        if edit is not None:
            remove, add = edit
            return self._plan.edited(remove, add)
        year = int(self._year_built[decision, option])
        return self._plan.edited(add=[DatedOption(year, decision, option)])

    def _latest_years(self) -> Ints:
        """The last year in time that has room for each option of each decision, or -1."""
        model = self._model
        earliest = model.space.built_in
        if not self._look_back:
            earliest = np.maximum(earliest, self._by)
        never = model.last + 1
        return model.budget_and_crews.latest_with_room(
            self._paid_for, self._by, np.where(model.dated, never, earliest)
        )

    def _cost_of_first_works(self) -> Floats:
        """The present value of each option in its year, for a pipe that has no work yet."""
        year_built = self._year_built
        years = [self._by]
        if self._model.budget_and_crews.limited:
            years = np.unique(year_built[year_built >= 0]).tolist()
        cost = np.full(year_built.shape, np.inf)
        for t in years:
            cost = np.where(year_built == t, self._model.costs_in(t), cost)
        shared = self._model.shared
        for t, street in set(shared.digs_of(self._plan)):
            neighbours = shared.decisions_in[street]
            saved = self._model.objective.weight * shared.setup_values[t]
            cost[neighbours] -= saved * (year_built[neighbours] == t)
        return cost

    def _cached_edits(
        self, decision: int, works: list[DatedOption]
    ) -> tuple[Floats, dict[int, Edit]]:
        """Without limits on money and crews, a pipe's edits do not depend on the other pipes."""
        model = self._model
        key = (*works, self._by, self._t, self._look_back)
        if model.budget_and_crews.limited or key not in model.offers:
            model.offers[key] = self._cheapest_edits(decision, works)
        return model.offers[key]

    def _cheapest_edits(
        self, decision: int, works: list[DatedOption]
    ) -> tuple[Floats, dict[int, Edit]]:
        """For each option of a pipe that already has works: its extra cost, and its best edit."""
        model = self._model
        cost_now = model.works_cost(works)
        extra_costs = np.full(len(model.options.list), np.inf)
        cheapest: dict[int, Edit] = {}
        for option in np.flatnonzero(model.space.allowed[decision]).tolist():
            if option == KEPT:
                continue
            for remove, due in self._ways_to_have(decision, option, works):
                planned = self._in_year_with_room(DatedOption(due, decision, option), remove)
                if planned is None:
                    continue
                after = Plan(works).edited(remove, [planned])
                if not model.admissible(after):
                    continue
                extra_cost = model.works_cost(after) - cost_now
                if extra_cost < extra_costs[option]:
                    extra_costs[option] = extra_cost
                    cheapest[option] = (remove, [planned])
        return extra_costs, cheapest

    def _ways_to_have(
        self, decision: int, option: int, works: list[DatedOption]
    ) -> Iterator[tuple[list[DatedOption], int]]:
        """The works to remove and the year to build in, for each way to give a pipe an option.

        It gets one more work, or has its last changed. Later works that would add nothing go.
        Parallel mains and works on the pipe's own line do not affect each other.
        """
        model = self._model
        resistance = model.space.resistance[decision]
        is_parallel = model.is_parallel
        same_line = [other for other in works if is_parallel[other.option] == is_parallel[option]]
        built = [other for other in same_line if other.t <= self._t]
        needless = [
            other
            for other in same_line
            if other.t > self._t and resistance[other.option] >= resistance[option]
        ]
        if not built:
            yield needless, self._by
            return
        last = built[-1]
        may_narrow = model.problem.spec.pipes.allow_narrower or model.options.is_new[decision]
        narrows = resistance[option] > resistance[last.option]
        if option == last.option or (narrows and not may_narrow):
            return
        if last.t < self._by:
            yield needless, self._by
        if self._look_back or last.t == self._t:
            due = last.t if model.dated[decision] else min(last.t, self._by)
            yield [*needless, last], due

    def _in_year_with_room(
        self, planned: DatedOption, remove: list[DatedOption]
    ) -> DatedOption | None:
        """A work in its own year or, looking back, in the last before it that has room."""
        model = self._model
        if not model.budget_and_crews.limited or model.dated[planned.decision]:
            return planned
        earliest = model.space.built_in[planned.decision] if self._look_back else planned.t
        freed = [other for other in remove if other not in self._giving_way]
        for other in freed:
            self._tally.remove(other)
        t = next(self._tally.years_with_room(planned, range(planned.t, earliest - 1, -1)), None)
        for other in freed:
            self._tally.add(other)
        return None if t is None else planned._replace(t=t)
