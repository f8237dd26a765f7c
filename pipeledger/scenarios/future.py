"""How demand, prices and money move over the years t = 0..N.

A branch changes assumptions from some year on, so a future is a list of eras. What compounds carries on
from where the era before left it, and the years before an era are never rewritten.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.scenarios.quantities import seconds_of
from pipeledger.scenarios.schema import Growth, Spec, Tariff
from pipeledger.scenarios.study import Study


class Era(NamedTuple):
    first: int
    study: Study


@dataclass(frozen=True)
class Rates:
    """One year's tariff. `periods` are (start, end, price) in seconds after midnight."""

    price: float
    demand_charge: float
    periods: tuple[tuple[int, int, float], ...]

    def price_at(self, clock: int) -> float:
        for start, end, price in self.periods:
            if (clock - start) % 86_400 < ((end - start) % 86_400 or 86_400):
                return price
        return self.price

    def mean_price(self, clock: int, seconds: int) -> float:
        """The mean price over a span, by the minute."""
        if not self.periods:
            return self.price
        minutes = range(clock, clock + max(seconds, 1), 60)
        return sum(map(self.price_at, minutes)) / len(minutes)


@dataclass(frozen=True)
class Future:
    eras: tuple[Era, ...]

    @property
    def study(self) -> Study:
        return self.eras[-1].study

    @property
    def years(self) -> int:
        return self.study.spec.horizon.years

    @property
    def start_year(self) -> int:
        return self.eras[0].study.spec.horizon.start_year

    def era_at(self, t: int) -> int:
        return max(i for i, era in enumerate(self.eras) if era.first <= t)

    def spec_at(self, t: int) -> Spec:
        return self.eras[self.era_at(t)].study.spec

    def spans(self, start: int, end: int) -> Iterator[tuple[Spec, int, int]]:
        """The years from `start` to `end`, cut where assumptions change."""
        for era, last in zip(self.eras, [*(era.first for era in self.eras[1:]), end], strict=True):
            if (a := max(start, era.first)) < (b := min(end, last)):
                yield era.study.spec, a, b

    def demand_factor(self, zone: str | None, t: int) -> float:
        factor = self._grown(self._growth_of(self.spec_at(0), zone), 0)
        for spec, a, b in self.spans(0, t):
            growth = self._growth_of(spec, zone)
            before, after = self._grown(growth, a), self._grown(growth, b)
            factor = factor * after / before if before else after
        return factor

    @cached_property
    def discount(self) -> Floats:
        """The present value of 1 paid in each year."""
        return 1 / self._compounded(lambda spec: spec.horizon.interest_rate, since=0)

    @cached_property
    def budgets(self) -> Floats:
        return np.array([self._budget(t) for t in range(self.years + 1)])

    @cached_property
    def crew_metres(self) -> Floats:
        capacities = (self.spec_at(t).horizon.crew_km_per_year for t in range(self.years + 1))
        return np.array([math.inf if km is None else 1000 * km for km in capacities])

    @cached_property
    def tariffs(self) -> list[Rates]:
        """Year t pays the tariff times (1+e)^(t−1). A price that an era changes is its first year's price."""
        index = self._compounded(lambda spec: spec.tariff.escalation, since=1)
        return [self._rates(t, index) for t in range(self.years + 1)]

    def _rates(self, t: int, index: Floats) -> Rates:
        era, tariff = self.era_at(t), self.spec_at(t).tariff

        def rise(field: str) -> float:
            since = era
            while since and getattr(self.eras[since - 1].study.spec.tariff, field) == getattr(
                tariff, field
            ):
                since -= 1
            return float(index[t] / index[self.eras[since].first])

        price, peak_rise = (tariff.energy_price or 0.0) * rise("energy_price"), rise("time_of_day")
        if tariff.prices:
            price = self._listed_price(tariff, t)
            peak_rise = price / (tariff.energy_price or self._listed_price(tariff, 1) or 1.0)
        periods = tuple(
            (seconds_of(p.start), seconds_of(p.end), p.price * peak_rise)
            for p in tariff.time_of_day
        )
        return Rates(price, tariff.demand_charge * rise("demand_charge"), periods)

    def _listed_price(self, tariff: Tariff, t: int) -> float:
        prices, year = dict(tariff.prices), self.start_year + t
        if tariff.energy_price is not None and min(prices) > self.start_year + 1:
            prices[self.start_year + 1] = tariff.energy_price
        listed = np.interp(year, sorted(prices), [prices[at] for at in sorted(prices)])
        return float(listed * (1 + tariff.escalation) ** max(year - max(prices), 0))

    def _compounded(self, rate: Callable[[Spec], float], since: int) -> Floats:
        growth = (
            ((1 + rate(spec)) ** (b - a) for spec, a, b in self.spans(since, t))
            for t in range(self.years + 1)
        )
        return np.array([math.prod(factors) for factors in growth], dtype=float)

    def _budget(self, t: int) -> float:
        budget = self.spec_at(t).horizon.budget
        if not isinstance(budget, dict):
            return math.inf if budget is None else budget
        begun = [year for year in budget if year <= self.start_year + t]
        return budget[max(begun)] if begun else 0.0

    @staticmethod
    def _growth_of(spec: Spec, zone: str | None) -> Growth:
        return spec.demand.zones.get(zone or "", spec.demand)

    def _grown(self, growth: Growth, t: int) -> float:
        if not growth.factors:
            return (1 + growth.growth) ** t
        factors = {self.start_year: 1.0} | growth.factors
        return float(
            np.interp(
                self.start_year + t, sorted(factors), [factors[year] for year in sorted(factors)]
            )
        )
