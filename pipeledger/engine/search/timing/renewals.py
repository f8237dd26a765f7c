"""The works that pay for themselves, as by saved bursts, whether or not the limits need them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.costs.residual import yearly_use
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionPlan
from pipeledger.engine.search.timing.model import PlanModel

# A replacement made only for its saved bursts may lose this multiple of the old pipe's head.
_MOST_RESISTANCE_FACTOR = 1.5
_LEAST_SAVING = 1e-9  # smaller ones are rounding


class Renewals(NamedTuple):
    """Works that pay for themselves, and by year (rows) what each adds to the present value.

    That leaves out the setting up of a site that it might share, and is infinite unless it pays.
    """

    decisions: Ints
    options: Ints
    value: Floats

    def only(self, which: Ints) -> "Renewals":
        """The renewals at some positions."""
        return Renewals(self.decisions[which], self.options[which], self.value[:, which])


def paying_renewals(model: PlanModel, plan: Sequence[DatedOption] = ()) -> Renewals:
    """The works that would pay for themselves, on the pipes that have none in the plan.

    Each must also pay for its use in the last year, or a service life would have every pipe
    replaced just before the horizon ends.
    """
    space = model.space
    greatest_resistance = space.resistance[:, KEPT, None] * _MOST_RESISTANCE_FACTOR
    offered = space.allowed & (space.resistance <= greatest_resistance)
    offered &= space.costs.digs & space.costs.may_be_negative
    offered[[planned.decision for planned in plan]] = False
    decisions = np.flatnonzero(offered.any(axis=1))
    streets = np.array([len(model.shared.streets_of.get(one, ())) for one in decisions.tolist()])
    price = np.where(offered[decisions], space.costs.price[decisions], 0.0)
    last_years_use = yearly_use(model.problem) * float(model.problem.future.discount[-1])

    def value_in(t: int) -> Floats:
        value = model.costs_in(t)[decisions] - streets[:, None] * model.shared.setup_values[t]
        pays = value + last_years_use * price < -_LEAST_SAVING
        can_be_built = (space.built_in[decisions] <= t) & ~model.budget_and_crews.closed[
            t, decisions
        ]
        return np.where(pays & offered[decisions] & can_be_built[:, None], value, np.inf)

    best = np.full(offered[decisions].shape, np.inf)
    for t in model.years:
        best = np.minimum(best, value_in(t))
    options = best.argmin(axis=1)
    value = np.full((model.last + 1, len(decisions)), np.inf)
    for t in model.years:
        value[t] = value_in(t)[np.arange(len(decisions)), options]
    return Renewals(decisions, options, value).only(np.flatnonzero(np.isfinite(value).any(axis=0)))


def with_paying_renewals(model: PlanModel, plan: OptionPlan) -> OptionPlan:
    """The plan with each work that pays, in its best year, whatever the means."""
    if not model.space.costs.may_be_negative:
        return plan
    decisions, options, value = paying_renewals(model, plan)
    return plan.edited(
        add=map(DatedOption, value.argmin(axis=0).tolist(), decisions.tolist(), options.tolist()),
    )


def by_return(model: PlanModel, renewals: Renewals) -> tuple[Renewals, Floats]:
    """Renewals in order of what each saves for a unit of money spent, and those returns."""
    discount = model.problem.future.discount[: model.last + 1, None]
    price = model.space.price[renewals.decisions, renewals.options]
    returns = (-renewals.value / discount / np.maximum(price, _LEAST_SAVING)).max(axis=0)
    order = np.argsort(-returns, kind="stable")
    return renewals.only(order), returns[order]


def affordable(model: PlanModel, renewals: Renewals, multiple: float = 1.0) -> int:
    """How many of the first renewals so many times the horizon's money and crews would take."""
    money, metres = (
        multiple * left[model.years].sum() for left in model.budget_and_crews.uncommitted
    )
    spent = model.space.price[renewals.decisions, renewals.options].cumsum()
    laid = model.options.length[renewals.decisions].cumsum()
    return int(((spent <= money) & (laid <= metres)).sum())


def price_of_money(model: PlanModel) -> float | None:
    """The return of the best renewal that the means leave out, or 0. None if no renewal pays."""
    renewals, returns = by_return(model, paying_renewals(model))
    if not len(returns):
        return None
    count = affordable(model, renewals)
    return float(returns[count]) if count < len(returns) else 0.0
