"""The value that works have left at the end of the horizon, which counts as a credit."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.cost_term import CostByOption, WorksCost
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.option_prices import DatedChoice, OptionPrices
from pipeledger.engine.problem.options import NO_DECISION
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work, by_asset

_LEAST_YEARS_OF_USE = 0.5


def yearly_use(problem: Problem) -> float:
    """A year's interest and wear, as a share of a work's price; 0 if works keep no value."""
    horizon = problem.spec.horizon
    if not horizon.service_life:
        return 0.0
    return min(max(horizon.interest_rate, 0.0) + 1 / horizon.service_life, 1.0)


def residual_share(problem: Problem, t: int) -> float:
    """The present value, per unit of cost, that a work of year t has left at the end.

    Works are written off evenly: (1 − (N − t) / service life) × the last year's discount.

    That is always less than was paid, or any size would be as cheap as any other. So a work of the
    last year pays for half a year's use, a negative interest rate adds nothing to a work's worth,
    and a study of no years has no residual value.
    """
    life = problem.spec.horizon.service_life
    if not life or not problem.years:
        return 0.0
    discount = problem.future.discount
    unused = max(1 - (problem.years - t) / life, 0.0)
    most_left = 1 - _LEAST_YEARS_OF_USE * yearly_use(problem)
    return min(unused * float(min(discount[-1], discount[t])), most_left * float(discount[t]))


def residual_by_work(problem: Problem, works: Iterable[Work]) -> Iterator[tuple[Work, float]]:
    """What each work is worth at the end. A length that a later work superseded has no worth.

    Nor has the setting up of its site.
    """
    if not problem.spec.horizon.service_life:
        return
    for pipe, built in by_asset(works).items():
        if built[0].equipment:
            for work in (one for one in built if EQUIPMENT_KINDS[one.action].keeps_value):
                yield work, problem.digging.price_of(work) * residual_share(problem, work.t)
            continue
        surviving = problem.fold.standing(pipe, built).surviving_lengths()
        for work, length in surviving.items():
            price = problem.digging.price_of(work)
            yield work, price * length / work.length * residual_share(problem, work.t)


def net_share(problem: Problem, t: int) -> float:
    """The present value of a unit of price that is paid in year t, less what is left of it."""
    return float(problem.future.discount[t]) - residual_share(problem, t)


class _Residual(WorksCost):
    name = "residual"
    may_save = False

    def applies(self, problem: Problem) -> bool:
        return bool(problem.spec.horizon.service_life)

    def yearly(self, problem: Problem, works: Sequence[Work], t: int) -> float:
        if t < problem.years:
            return 0.0
        return self.present_value(problem, works) / float(problem.future.discount[t])

    def present_value(self, problem: Problem, works: Sequence[Work]) -> float:
        return -float(sum(value for _, value in residual_by_work(problem, works)))

    def by_option(self, prices: OptionPrices) -> CostByOption:
        return _ResidualByOption(self, prices)


class _ResidualByOption(CostByOption):
    def in_year(self, t: int) -> Floats:
        """An option leaves value of its own, and takes that of the works that it supersedes."""
        price = np.nan_to_num(self.prices.price_in(t), posinf=0.0)
        return self._superseded_value - price * residual_share(self.problem, t)

    def of_superseding(self, decision: int, first: DatedChoice, then: DatedChoice) -> float:
        """The first leaves no value, and what both would supersede is lost only once."""
        t, option = first
        lost = self.prices.price_in(t)[decision, option] * residual_share(self.problem, t)
        return float(lost - self._superseded_value[decision, [option, then[1]]].min())

    @cached_property
    def _superseded_value(self) -> Floats:
        options = self.options
        lays_pipe = options.having(Effect.NEW_PIPE)
        gives_surface = lays_pipe | options.having(Effect.NEW_SURFACE)
        superseded_by = {Effect.NEW_PIPE: lays_pipe, Effect.NEW_SURFACE: gives_surface}
        lost = np.zeros(self.prices.price.shape)
        for work, value in residual_by_work(self.problem, self.prices.committed):
            decision = options.decision_of[work.asset]
            effect = WORK_KINDS[work.action].effect
            if decision != NO_DECISION and effect in superseded_by:
                lost[decision, superseded_by[effect]] += value
        return lost


RESIDUAL = _Residual()
