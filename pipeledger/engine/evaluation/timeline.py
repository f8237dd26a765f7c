"""The years of a fixed plan, as a SimPy model.

Money and crews are containers that works draw on; demand, ageing and the tariff are processes that move the
world on; bursts arrive at random and queue for repair crews; and an inspector solves each year's network.
Time is in years. `plan`, `evaluate`, `replay`, `check` and `sweep` all run on it.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import simpy

from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot, worst_failures
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.works import Work
from pipeledger.network.state import Pipework
from pipeledger.scenarios.schema import Bursts
from pipeledger.store.events import Failure
from pipeledger.store.terms import Action

Process = Generator[simpy.Event, Any, None]
# The order of things on the first day of each year.
_FUNDING, _BUILDING, _CHANGING, _INSPECTING = (1e-6 * turn for turn in range(4))
_HOURS_A_YEAR = 8760
_BURSTS_QUEUED = 2_000


@dataclass
class Year:
    t: int
    works: list[Work] = field(default_factory=list)
    budget: float = math.inf
    states: list[Snapshot] = field(default_factory=list)
    energy: costs.Energy = field(default_factory=costs.Energy)
    expected_bursts: float = 0.0
    bursts: int = 0
    burst_cost: float = 0.0
    outage_hours: float = 0.0
    failures: list[Failure] = field(default_factory=list)


class Totals(NamedTuple):
    """Present values, and the failures in order of year."""

    capital: float
    energy: float
    bursts: float
    residual: float
    failures: list[Failure]

    @property
    def total(self) -> float:
        return self.capital + self.energy + self.bursts - self.residual


class Timeline:
    """With `rng`, bursts are drawn at random and paid as they come; without, their expected cost is paid."""

    def __init__(
        self, hydraulics: Hydraulics, works: Sequence[Work], rng: np.random.Generator | None = None
    ) -> None:
        self.hydraulics, self.problem, self.works, self.rng = (
            hydraulics,
            hydraulics.problem,
            works,
            rng,
        )
        self.env = env = simpy.Environment()
        self.money, self.crew_metres = simpy.Container(env), simpy.Container(env)
        self.repair_crews = simpy.Resource(env, self.problem.spec.sweep.repair_crews)
        self.years = [Year(t) for t in range(self.problem.years + 1)]
        self._in_service: list[Work] = []
        self._cases: list[Case] = []
        self._pipework: Pipework
        for turn, activity in (
            (_FUNDING, self._fund),
            (_BUILDING, self._build),
            (_CHANGING, self._grow),
            (_CHANGING, self._age),
            (_CHANGING, self._burst),
            (_INSPECTING, self._inspect),
            (_INSPECTING, self._pump),
        ):
            env.process(self._yearly(turn, activity))

    def run(self) -> Iterator[Year]:
        """Yields each year as it ends. Its states are dropped when the next begins, as they can be large."""
        for year in self.years:
            self.env.run(until=year.t + 1)
            yield year
            year.states = []

    def totals(self) -> Totals:
        if self.env.now < len(self.years):
            for _ in self.run():
                pass
        problem, discount = self.problem, self.problem.future.discount
        return Totals(
            capital=costs.capital_value(problem, self.works),
            energy=float(discount @ [year.energy.cost for year in self.years]),
            bursts=float(discount @ [year.burst_cost for year in self.years]),
            residual=costs.residual_value(problem, self.works),
            failures=[failure for year in self.years for failure in year.failures],
        )

    def _yearly(self, turn: float, activity: Any) -> Process:
        for year in self.years:
            yield self.env.timeout(year.t + turn - self.env.now)
            yield from activity(year) or ()

    def _fund(self, year: Year) -> Process:
        future = self.problem.future
        carries = future.spec_at(year.t).horizon.carry_over
        for store, amount, kept in (
            (self.money, future.budgets, carries),
            (self.crew_metres, future.crew_metres, False),
        ):
            if store.level and not kept:
                yield store.get(store.level)
            if 0 < amount[year.t] < math.inf:
                yield store.put(float(amount[year.t]))
        year.budget = self.money.level if math.isfinite(future.budgets[year.t]) else math.inf

    def _build(self, year: Year) -> Process:
        """Works are built as planned even when money or crews run out; that is then a failure of the plan."""
        problem, future = self.problem, self.problem.future
        year.works = [work for work in self.works if work.t == year.t]
        self._in_service += year.works
        laid = [work for work in year.works if work.action != Action.OMIT]
        for limit, unit, store, cap, needed in (
            (
                "budget",
                problem.spec.currency,
                self.money,
                future.budgets,
                sum(work.cost for work in laid),
            ),
            ("crews", "m", self.crew_metres, future.crew_metres, sum(work.length for work in laid)),
        ):
            if math.isfinite(cap[year.t]) and needed > store.level + 0.01:
                self._fail(year, limit, laid, shortfall=round(needed - store.level, 2), unit=unit)
            if min(needed, store.level) > 0:
                yield store.get(min(needed, store.level))
        lead = future.spec_at(year.t).horizon.lead_time
        if year.t < lead and (rushed := [work for work in laid if work.action != Action.NEW]):
            self._fail(year, "lead_time", rushed, shortfall=lead - year.t, unit="years")

    def _grow(self, year: Year) -> None:
        self._cases = self.problem.cases(year.t)

    def _age(self, year: Year) -> None:
        self._pipework = self.problem.pipework(self._in_service, year.t)

    def _burst(self, year: Year) -> None:
        groups = costs.expected_bursts(self.problem, self._in_service, year.t)
        year.expected_bursts = sum(group.expected for group in groups)
        if self.rng is None:
            year.burst_cost = costs.burst_cost(groups)
            return
        for law, expected in groups:
            count = int(self.rng.poisson(min(expected, 1e9)))
            year.bursts, year.burst_cost = (
                year.bursts + count,
                year.burst_cost + count * law.repair_cost,
            )
            for when, luck in self.rng.random((min(count, _BURSTS_QUEUED), 2)).tolist():
                self.env.process(self._repair(year, law, when, -math.log1p(-luck)))

    def _repair(self, year: Year, law: Bursts, when: float, duration_factor: float) -> Process:
        yield self.env.timeout(when)
        broke = self.env.now
        with self.repair_crews.request() as crew:
            yield crew
            yield self.env.timeout(duration_factor * law.repair_hours / _HOURS_A_YEAR)
        year.outage_hours += (self.env.now - broke) * _HOURS_A_YEAR

    def _inspect(self, year: Year) -> None:
        year.states = self.hydraulics.solve(self._pipework, year.t, self._cases, cold=True)
        year.failures += worst_failures(year.states, self.problem.start_year + year.t)

    def _pump(self, year: Year) -> None:
        year.energy = costs.year_energy(self.hydraulics, year.states[0])

    def _fail(self, year: Year, limit: str, works: list[Work], shortfall: float, unit: str) -> None:
        dearest = sorted(works, key=lambda work: -work.cost)
        places = list(dict.fromkeys(self.problem.network.link_ids[work.pipe] for work in dearest))
        when = self.problem.start_year + year.t
        year.failures.append(
            Failure(
                year=when,
                limit=limit,
                places=places[:20],
                count=len(places),
                shortfall=shortfall,
                unit=unit,
            )
        )
