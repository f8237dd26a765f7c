"""The money and crews that a plan leaves in each year, so that only works that fit are tried."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.scorer import Room
from pipeledger.engine.search.timing.dated_options import DatedOption

NO_YEAR = -1


class MeansLeft(NamedTuple):
    """What each year could still take. Negative where it is already over."""

    money: Floats
    metres: Floats


class BudgetAndCrews:
    """A plan with no overrun here has no order that waits on the evaluator's timeline."""

    def __init__(self, space: DesignSpace) -> None:
        self.space = space
        future = space.problem.future
        has_budget = np.isfinite(future.budgets[space.years])
        has_crews = np.isfinite(future.crew_metres[space.years])
        self.closed = space.costs.closed & ~space.options.is_new
        self._has_closures = bool(self.closed.any())
        self.limited = bool(has_budget.any() or has_crews.any()) or self._has_closures
        # Savings are counted on only if every planned year has a budget and carries it over.
        carries_over = (future.spec_at(t).horizon.carry_over for t in space.years[1:])
        self.carries_over = all(carries_over) and bool(has_budget.all())
        self.digs: list[bool] = space.costs.digs.tolist()

    def room(self, plan: Iterable[DatedOption]) -> MeansLeft:
        """What a plan leaves."""
        return Tally(self, plan).room()

    def left_after(self, money: Floats, metres: Floats) -> MeansLeft:
        """What each year can still take after some spending, less what a later year needs."""
        left = self.uncommitted.money - money
        if self.carries_over:
            first = self.space.first
            left[first:] = np.minimum.accumulate(np.cumsum(left[first:])[::-1])[::-1]
        return MeansLeft(left, self.uncommitted.metres - metres)

    def overrun(self, plan: Sequence[DatedOption]) -> float:
        """The money and the metres that a plan needs beyond the means, summed over the years.

        All the metres in a closed street count.
        """
        if not self.limited:
            return 0.0
        years = self.space.years
        overrun = float(sum(np.maximum(-left[years], 0.0).sum() for left in self.room(plan)))
        for t, decision, _ in plan if self._has_closures else ():
            if self.closed[t, decision]:
                overrun += float(self.space.options.length[decision])
        return overrun

    def latest_with_room(self, plan: Iterable[DatedOption], by: int, earliest: Ints) -> Ints:
        """For each option of each decision, the last year up to `by` that can take it."""
        latest = np.full(self.space.price.shape, NO_YEAR)
        if not self.limited:
            latest[earliest <= by] = by
            return latest
        money, metres = self.room(plan)
        for t in range(int(earliest.min(initial=by + 1)), by + 1):
            has_crews = (self.space.options.length <= metres[t]) & (earliest <= t)
            can_be_dug = has_crews & ~self.closed[t]
            latest[(self.space.costs.paid_in(t) <= money[t]) & can_be_dug[:, None]] = t
        return latest

    @cached_property
    def uncommitted(self) -> MeansLeft:
        """What each year adds once the committed works have had theirs.

        The first year that is planned also has all that was carried over into it.
        """
        space = self.space
        future = space.problem.future
        years = Timeline(
            space.problem, (*space.problem.recipe.fitted, *space.committed)
        ).every_year()
        money = np.array([year.money_left for year in years])
        for t in range(space.first + 1, len(years)):
            carried = years[t - 1].money_left
            if future.spec_at(t).horizon.carry_over and np.isfinite(carried):
                money[t] -= carried
        return MeansLeft(money, np.array([year.metres_left for year in years]))


class Tally(Room[DatedOption]):
    """The means that are left while works are put into a plan, or taken out, one at a time."""

    def __init__(self, budget_and_crews: BudgetAndCrews, plan: Iterable[DatedOption] = ()) -> None:
        self._budget_and_crews = budget_and_crews
        self._space = budget_and_crews.space
        self._setup_costs = budget_and_crews.space.problem.digging.setup_costs
        self._money, self._metres = np.zeros((2, len(self._setup_costs)))  # that are spent
        self._works_in: Counter[tuple[int, str | int]] = Counter()
        for planned in plan:
            self.add(planned)

    def add(self, planned: DatedOption) -> None:
        """Whether or not it fits."""
        self._money[planned.t] += self.charge(planned)
        self._count(planned, 1)

    def remove(self, planned: DatedOption) -> None:
        """A work that was added."""
        self._count(planned, -1)
        self._money[planned.t] -= self.charge(planned)

    def charge(self, planned: DatedOption) -> float:
        """What one more work would take of its year's money."""
        t, decision, option = planned
        return self._space.costs.price_in(t)[decision, option] + self.setup_cost(planned)

    def setup_cost(self, planned: DatedOption) -> float:
        """The cost of the digs that one more work would open."""
        t, decision, option = planned
        if not (self._setup_costs[t] and self._budget_and_crews.digs[option]):
            return 0.0
        places = self._space.costs.places[decision]
        return self._setup_costs[t] * sum(not self._works_in[t, place] for place in places)

    def room(self) -> MeansLeft:
        """What each year can still take."""
        return self._budget_and_crews.left_after(self._money, self._metres)

    def years_with_room(self, planned: DatedOption, years: Iterable[int]) -> Iterator[int]:
        """The years, among some, that have the money and crews for a work, and its street open."""
        money, metres = self.room()
        length = self._space.options.length[planned.decision]
        for t in years:
            is_open = not self._budget_and_crews.closed[t, planned.decision]
            if is_open and length <= metres[t] and self.charge(planned._replace(t=t)) <= money[t]:
                yield t

    def has_room_for(self, planned: DatedOption) -> bool:
        """Whether a work fits in its own year."""
        return planned.t in self.years_with_room(planned, [planned.t])

    def _count(self, planned: DatedOption, change: int) -> None:
        t, decision, option = planned
        if not self._budget_and_crews.digs[option]:
            return
        self._metres[t] += change * self._space.options.length[decision]
        for place in self._space.costs.places[decision] if self._setup_costs[t] else ():
            self._works_in[t, place] += change
