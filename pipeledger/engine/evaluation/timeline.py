"""The years of a plan as a SimPy model, in which each order waits for lead time, money and crews.

Time is in years. On the first day of each, the year's money and crews come in. Each order is a
process: it is placed as late as its lead time allows, and once it is due it takes the money and
the crews that it needs, or waits for a year that has them and in which its street is open. Bursts
can arrive at random as well, and queue for repair crews. An adaptive plan places more orders as the
years go by.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import simpy

from pipeledger.engine.evaluation.costs.bursts import expected_bursts
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import is_renewal
from pipeledger.engine.problem.works import Work, length_laid
from pipeledger.scenarios.schema import Bursts

Process = Generator[simpy.Event, Any, None]

MEANS_WITHIN = 0.01  # a cent, or a centimetre of works
_HOURS_A_YEAR = 8760
# A year begins with three moments of this length: the plan's orders take their turns once the money
# has come in, then those that triggers have placed, and then the year's bursts are drawn.
_MOMENT = 1e-7
# Of one group's bursts in a year, only so many queue for crews. All of them are paid for.
_MOST_BURSTS_QUEUED = 2_000
_MOST_BURSTS_EXPECTED = 1e9  # NumPy cannot draw from a much larger mean


@dataclass
class Order:
    """The works of one year on one asset, which are ordered, paid for and built together.

    `due` is the year that the plan gives them, and `ready` the year in which their lead time has
    run. `delivered` is the year in which they got their money and crews, once they have.
    """

    works: tuple[Work, ...]
    cost: float
    due: int
    placed: int
    ready: int
    delivered: int | None = None

    def is_barred(self, problem: Problem, t: int) -> bool:
        """Whether its street is closed in year t."""
        return any(problem.digging.forbids(work, t) for work in self.works)

    def name(self, problem: Problem) -> str:
        """The ID of what the works are done to."""
        return self.works[0].name(problem.network)

    @cached_property
    def metres(self) -> float:
        """The crews' work that it needs."""
        return length_laid(self.works)


@dataclass
class TimelineYear:
    """What happened in a year. Money and metres are infinite where the study sets no limit.

    `budget` is the money on the first day, with any carried over, and `overdue` lists the orders
    that are due and still waiting on the last. The bursts are those drawn at random, if any are.
    """

    t: int
    budget: float = math.inf
    money_left: float = math.inf
    metres_left: float = math.inf
    overdue: list[Order] = field(default_factory=list)
    expected_bursts: float = 0.0
    bursts: int = 0
    burst_cost: float = 0.0
    outage_hours: float = 0.0


class Timeline:
    """Plays a plan's orders out, as far as it is asked. With `rng`, bursts are drawn at random."""

    def __init__(
        self, problem: Problem, works: Sequence[Work], rng: np.random.Generator | None = None
    ) -> None:
        self.problem = problem
        self.works = list(works)
        self.rng = rng
        self.orders = _orders(problem, works)
        self._years = [TimelineYear(t) for t in range(problem.years + 1)]
        self._env = simpy.Environment()
        self._money = simpy.Container(self._env)
        self._crew_metres = simpy.Container(self._env)
        self._repair_crews = simpy.Resource(self._env, problem.spec.sweep.repair_crews)
        self._env.process(self._fund_each_year())
        for rank, order in enumerate(self.orders, 1):
            turn = _MOMENT * rank / len(self.orders)
            self._env.process(self._deliver(order, turn))
        if rng is not None:
            self._env.process(self._burst_each_year(rng))
        self._last_placed: simpy.Process | None = None

    def works_by(self, t: int) -> list[Work]:
        """The plan's works, and those of placed orders that are delivered by the end of year t."""
        if self._last_placed is not None:
            self.year(t)
        return self.works

    def place(self, works: Sequence[Work], t: int) -> Order:
        """Order works on what year t has shown, after all that were placed before.

        They are in service once they are delivered, which is in the next year at the soonest.
        """
        self.year(t)
        ready = t + years_to_deliver(self.problem, t)
        order = Order(tuple(works), cost=0.0, due=ready, placed=t, ready=ready)
        self._last_placed = self._env.process(self._deliver_placed(order, self._last_placed))
        return order

    def year(self, t: int) -> TimelineYear:
        """Year t, once it is over. Its `outage_hours` grow until its last repair is done."""
        while self._env.now <= t:
            ending = self._years[int(self._env.now)]
            self._env.run(until=ending.t + 1)
            self._close(ending)
        return self._years[t]

    def every_year(self) -> list[TimelineYear]:
        """The whole horizon, run to its end."""
        self.year(self.problem.years)
        return self._years

    def _fund_each_year(self) -> Process:
        future = self.problem.future
        for year in self._years:
            carries_over = future.spec_at(year.t).horizon.carry_over
            yield from _refill(self._money, future.budgets[year.t], carries_over)
            yield from _refill(self._crew_metres, future.crew_metres[year.t], carries_over=False)
            year.budget = self._money_to_hand(year.t)
            yield self._env.timeout(1)

    def _deliver(self, order: Order, turn: float) -> Process:
        """The order of turns gives what has waited longest the first claim on a year's means.

        An order that does not fit holds up no other.
        """
        env = self._env
        yield env.timeout(order.placed + turn)
        yield env.timeout(order.ready - order.placed)
        while not self._can_build(order, int(env.now)):
            yield env.timeout(1)
        yield from _draw(self._money, order.cost)
        yield from _draw(self._crew_metres, order.metres)
        order.delivered = int(env.now)

    def _deliver_placed(self, order: Order, earlier: simpy.Process | None) -> Process:
        env = self._env
        yield env.timeout(order.ready + 2 * _MOMENT - env.now)
        if earlier is not None:
            yield earlier
        while True:
            order.due = int(env.now)
            order.works = tuple(work._replace(t=order.due) for work in order.works)
            order.cost = sum(map(Bill(self.problem, order.works).paid, order.works))
            if self._can_build(order, order.due):
                break
            yield env.timeout(1)
        yield from _draw(self._money, order.cost)
        yield from _draw(self._crew_metres, order.metres)
        order.delivered = order.due
        self.orders.append(order)
        self.works += order.works

    def _can_build(self, order: Order, t: int) -> bool:
        has_money = order.cost <= self._money_to_hand(t) + MEANS_WITHIN
        has_crews = order.metres <= self._metres_to_hand(t) + MEANS_WITHIN
        return has_money and has_crews and not order.is_barred(self.problem, t)

    def _money_to_hand(self, t: int) -> float:
        is_limited = math.isfinite(self.problem.future.budgets[t])
        return self._money.level if is_limited else math.inf

    def _metres_to_hand(self, t: int) -> float:
        is_limited = math.isfinite(self.problem.future.crew_metres[t])
        return self._crew_metres.level if is_limited else math.inf

    def _close(self, year: TimelineYear) -> None:
        year.money_left = self._money_to_hand(year.t)
        year.metres_left = self._metres_to_hand(year.t)
        year.overdue = [
            order for order in self.orders if order.due <= year.t and order.delivered is None
        ]

    def _burst_each_year(self, rng: np.random.Generator) -> Process:
        yield self._env.timeout(3 * _MOMENT)
        for year in self._years:
            for group in expected_bursts(self.problem, self.works, year.t):
                law, expected, _ = group
                count = int(rng.poisson(min(expected, _MOST_BURSTS_EXPECTED)))
                year.expected_bursts += expected
                year.bursts += count
                year.burst_cost += count * group.cost_of_one
                for when, quantile in rng.random((min(count, _MOST_BURSTS_QUEUED), 2)).tolist():
                    self._env.process(self._repair(year, law, when, quantile))
            yield self._env.timeout(1)

    def _repair(self, year: TimelineYear, law: Bursts, when: float, quantile: float) -> Process:
        """A burst at some time of the year. Repair times are exponential, about the law's mean."""
        env = self._env
        yield env.timeout(when)
        broke_at = env.now
        with self._repair_crews.request() as crew:
            yield crew
            hours = -math.log1p(-quantile) * law.repair_hours
            yield env.timeout(hours / _HOURS_A_YEAR)
        year.outage_hours += (env.now - broke_at) * _HOURS_A_YEAR


def years_to_deliver(problem: Problem, t: int) -> int:
    """The years until an order that is placed on year t's readings is in service; at least one."""
    return max(problem.lead_time(t), 1)


def _orders(problem: Problem, works: Sequence[Work]) -> list[Order]:
    """In order of year. A new pipe has a year of its own, and is taken to be ordered in time."""
    grouped: dict[tuple[int, int], list[Work]] = {}
    for work in works:
        grouped.setdefault((work.t, work.asset), []).append(work)
    order_years = {due: max(problem.order_year(due), 0) for due in {t for t, _ in grouped}}
    bill = Bill(problem, works)
    orders = []
    for (due, _), together in sorted(grouped.items()):
        placed = order_years[due]
        ready = due
        if any(is_renewal(work) and not work.status for work in together):
            ready = max(placed + problem.lead_time(placed), due)
        orders.append(Order(tuple(together), sum(map(bill.paid, together)), due, placed, ready))
    return orders


def _refill(store: simpy.Container, amount: float, carries_over: bool) -> Process:
    if store.level and not carries_over:
        yield store.get(store.level)
    if 0 < amount < math.inf:
        yield store.put(float(amount))


def _draw(store: simpy.Container, amount: float) -> Process:
    """A year with no limit needs nothing in the store, but still uses up what was saved."""
    taken = min(amount, store.level)
    if taken > 0:
        yield store.get(taken)
