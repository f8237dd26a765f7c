"""The money and crews that a plan leaves in each year, so that only works that fit are tried."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.planning.dated_options import DatedOption
from pipeledger.engine.problem.work_kinds import Effect

NO_YEAR = -1


class Room(NamedTuple):
    """What each year could still take. Negative where it is already over."""

    money: Floats
    metres: Floats


class Means:
    """A plan with no overrun here has no order that waits on the evaluator's timeline."""

    def __init__(self, space: DesignSpace) -> None:
        self.space = space
        future = space.problem.future
        has_budget = np.isfinite(future.budgets[space.years])
        has_crews = np.isfinite(future.crew_metres[space.years])
        self.limited = bool(has_budget.any() or has_crews.any())
        # Savings are counted on only if every planned year has a budget and carries it over.
        carries_over = (future.spec_at(t).horizon.carry_over for t in space.years[1:])
        self.carries_over = all(carries_over) and bool(has_budget.all())
        self._takes_crews = (~space.options.having(Effect.NO_PIPE)).tolist()

    def room(self, plan: Iterable[DatedOption]) -> Room:
        """With carry-over, a year can take only what no later year needs of its savings."""
        space = self.space
        money = self._uncommitted.money.copy()
        metres = self._uncommitted.metres.copy()
        for t, decision, option in plan:
            money[t] -= space.price[decision, option]
            if self._takes_crews[option]:
                metres[t] -= space.options.length[decision]
        if self.carries_over:
            saved = np.cumsum(money[space.first :])
            money[space.first :] = np.minimum.accumulate(saved[::-1])[::-1]
        return Room(money, metres)

    def overrun(self, plan: Iterable[DatedOption]) -> float:
        """The money and the metres that a plan needs beyond the means, summed over the years."""
        if not self.limited:
            return 0.0
        years = self.space.years
        return float(sum(np.maximum(-left[years], 0.0).sum() for left in self.room(plan)))

    def latest_with_room(self, plan: Iterable[DatedOption], by: int, earliest: Ints) -> Ints:
        """For each option of each decision, the last year up to `by` that can take it."""
        price = self.space.price
        latest = np.full(price.shape, NO_YEAR)
        if not self.limited:
            latest[earliest <= by] = by
            return latest
        money, metres = self.room(plan)
        for t in range(int(earliest.min()), by + 1):
            has_crews = (self.space.options.length <= metres[t]) & (earliest <= t)
            latest[(price <= money[t]) & has_crews[:, None]] = t
        return latest

    @cached_property
    def _uncommitted(self) -> Room:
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
        return Room(money, np.array([year.metres_left for year in years]))
