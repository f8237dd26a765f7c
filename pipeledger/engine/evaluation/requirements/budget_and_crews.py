"""Lead time, money, crews and open streets: every work can be had in the year that it is given."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.evaluation.timeline import MEANS_WITHIN, Order, Timeline
from pipeledger.engine.problem.problem import Problem
from pipeledger.store.terms import Limit

MEANS_LIMITS = (Limit.BUDGET, Limit.CREWS, Limit.LEAD_TIME, Limit.CLOSED_STREET)


class _BudgetAndCrews(Requirement):
    """A year fails for as long as an order that is due is still waiting on the timeline.

    The plan is priced and solved in its own years all the same, so that a planner sees what it
    would cost and do if the means were found.
    """

    name = "means"
    steers = False

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        return _margins_in(year.timeline, year.t) if year.timeline else iter(())


def overrun_of(timeline: Timeline, years: Iterable[int]) -> float:
    """What the orders that wait lack in some years: money, metres and years, summed."""
    by_limit = (margins for t in years for margins in _margins_in(timeline, t))
    return sum(-float(margins.values[0]) for margins in by_limit if margins.shortfall)


def has_limited_means(problem: Problem) -> bool:
    """Whether an order may have to wait for more than its lead time."""
    limits = np.concatenate([problem.future.budgets, problem.future.crew_metres])
    return bool(np.isfinite(limits).any()) or any(problem.digging.closed)


def _margins_in(timeline: Timeline, t: int) -> Iterator[Margins]:
    problem = timeline.problem
    ending = timeline.year(t)
    ready = [order for order in ending.overdue if order.ready <= t]
    barred = [order for order in ready if order.is_barred(problem, t)]
    if barred:
        yield _margins(problem, Limit.CLOSED_STREET, -len(barred), "works", barred)
    waiting = [order for order in ready if not order.is_barred(problem, t)]
    if waiting:
        spare_money = ending.money_left - sum(order.cost for order in waiting)
        currency = problem.future.spec_at(t).currency
        yield _margins(problem, Limit.BUDGET, spare_money, currency, waiting)
        spare_metres = ending.metres_left - sum(order.metres for order in waiting)
        yield _margins(problem, Limit.CREWS, spare_metres, "m", waiting)
    rushed = [order for order in ending.overdue if order.ready > t]
    if rushed:
        spare_years = t - max(order.ready for order in rushed)
        yield _margins(problem, Limit.LEAD_TIME, spare_years, "years", rushed)


def _margins(
    problem: Problem, limit: Limit, spare: float, unit: str, orders: Sequence[Order]
) -> Margins:
    """The orders share one margin, and are listed dearest first."""
    dearest_first = sorted(orders, key=lambda order: -order.cost)
    ids = list(dict.fromkeys(order.name(problem) for order in dearest_first))
    return Margins(limit, np.full(len(ids), float(spare)), ids, unit=unit, tolerance=MEANS_WITHIN)


BUDGET_AND_CREWS = _BudgetAndCrews()
