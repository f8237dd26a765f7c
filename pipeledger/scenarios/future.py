"""How demand, prices and money move over the years t = 0..N.

A branch changes assumptions from some year on, so a future is a list of eras. What compounds
carries on from where the era before left it, and the years before an era are never rewritten.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.measures import KG_PER_TONNE
from pipeledger.scenarios.quantities import WEEKDAYS, seconds_of
from pipeledger.scenarios.rates import PricePeriod, Rates
from pipeledger.scenarios.schema import Growth, Spec, Tariff
from pipeledger.scenarios.study import Study

_METRES_PER_KM = 1000


class Era(NamedTuple):
    """The assumptions that hold from t = `first` until the next era."""

    first: int
    study: Study


@dataclass(frozen=True)
class Future:
    """The eras of a horizon in order, the first of them from t = 0. Its arrays are indexed by t.

    If growth wanders, `wander` has each year's demand as a multiple of its trend. A plan that must
    hold in some `others` too has only the money and the crews that all of them have.
    """

    eras: tuple[Era, ...]
    wander: tuple[float, ...] = ()
    others: tuple["Future", ...] = ()

    @property
    def study(self) -> Study:
        """The study of the last era."""
        return self.eras[-1].study

    @property
    def years(self) -> int:
        """The last t. A branch may move it, so it is the last era's."""
        return self.study.spec.horizon.years

    @property
    def start_year(self) -> int:
        """The calendar year of t = 0."""
        return self.eras[0].study.spec.horizon.start_year

    def era_at(self, t: int) -> int:
        """The index in `eras` of the era that holds in year t."""
        return bisect_right(self._first_years, t) - 1

    @cached_property
    def _first_years(self) -> list[int]:
        return [era.first for era in self.eras]

    def spec_at(self, t: int) -> Spec:
        """The study's keys as they hold in year t."""
        return self.eras[self.era_at(t)].study.spec

    def spans(self, start: int, end: int) -> Iterator[tuple[Spec, int, int]]:
        """Cut the time from t = `start` to t = `end` where assumptions change.

        Gives the keys, the start and the end of each part.
        """
        era_ends = [era.first for era in self.eras[1:]]
        era_ends.append(end)
        for era, era_end in zip(self.eras, era_ends, strict=True):
            span_start = max(start, era.first)
            span_end = min(end, era_end)
            if span_start < span_end:
                yield era.study.spec, span_start, span_end

    def demand_factor(self, zone: str | None, t: int, category: str | None = None) -> float:
        """A zone's demand of some category in year t, as a multiple of the network file's.

        Each era multiplies it by the growth that the era's own law shows over its years.
        """
        factor = self._growth_factor(_growth_of(self.spec_at(0), zone, category), 0)
        for spec, span_start, span_end in self.spans(0, t):
            growth = _growth_of(spec, zone, category)
            before = self._growth_factor(growth, span_start)
            after = self._growth_factor(growth, span_end)
            # Growth from no demand at all has no ratio.
            factor = factor * after / before if before else after
        return factor * self.wander[t] if self._wanders(t, category) else factor

    def _wanders(self, t: int, category: str | None) -> bool:
        """A category that does not grow, such as leakage, does not wander either."""
        if not self.wander:
            return False
        law = self.spec_at(t).demand.categories.get(category or "")
        return law is None or bool(law.growth or law.factors)

    @cached_property
    def discount(self) -> Floats:
        """The present value of 1 paid in each year: (1 + i)^−t at an interest rate i."""
        return 1 / self._compounded(lambda spec: spec.horizon.interest_rate, since=0)

    @cached_property
    def price_factors(self) -> Floats:
        """What is paid in each year for 1 of list price, with its mark-ups and escalation."""
        first = self.spec_at(0)
        base_year = first.horizon.base_year
        years_before = 0 if base_year is None else max(self.start_year - base_year, 0)
        risen = (1 + first.costs.escalation) ** years_before
        markups = [self.spec_at(t).costs.markup_factor for t in range(self.years + 1)]
        return risen * self._compounded(lambda spec: spec.costs.escalation, since=0) * markups

    @cached_property
    def leak_growth(self) -> Floats:
        """A leak in each year, as a multiple of what it was in the first."""
        return self._compounded(lambda spec: spec.leakage.growth, since=0)

    @cached_property
    def budgets(self) -> Floats:
        """The most that each year may spend, before any carry-over. With no budget, infinity."""
        own = np.array([self._budget(t) for t in range(self.years + 1)], dtype=float)
        own[0] = max(own[0] + self.spec_at(0).horizon.savings, 0.0)
        return np.min([own, *(other.budgets for other in self.others)], axis=0).astype(float)

    @cached_property
    def crew_metres(self) -> Floats:
        """The metres of works that can be built in each year. With no limit, infinity."""
        limits_km = (self.spec_at(t).horizon.crew_km_per_year for t in range(self.years + 1))
        own = np.array([math.inf if km is None else _METRES_PER_KM * km for km in limits_km])
        return np.min([own, *(other.crew_metres for other in self.others)], axis=0).astype(float)

    @property
    def limits_means(self) -> bool:
        """Whether any year has a budget, or a limit on its crews."""
        return bool(np.isfinite(self.budgets).any() or np.isfinite(self.crew_metres).any())

    @cached_property
    def tariffs(self) -> list[Rates]:
        """Each year's rates. With an escalation e, year t pays the tariff times (1 + e)^(t − 1).

        A price that an era changes is the price of that era's first year.
        """
        price_index = self._compounded(lambda spec: spec.tariff.escalation, since=1)
        return [self._rates(t, price_index) for t in range(self.years + 1)]

    def carbon_per_kwh(self, t: int) -> float:
        """The kg that a kWh emits in year t."""
        return _in_year(self.spec_at(t).carbon.kg_per_kwh, self.start_year + t)

    def carbon_price(self, t: int) -> float:
        """What a kg costs in year t."""
        return _in_year(self.spec_at(t).carbon.price_per_tonne, self.start_year + t) / KG_PER_TONNE

    def _rates(self, t: int, price_index: Floats) -> Rates:
        tariff = self.spec_at(t).tariff
        if tariff.prices:
            price = self._listed_price(tariff, t)
            # The prices by time of day move in step with the listed ones.
            first_price = tariff.energy_price or self._listed_price(tariff, 1) or 1.0
            period_factor = price / first_price
        else:
            price = (tariff.energy_price or 0.0) * self._escalation("energy_price", t, price_index)
            period_factor = self._escalation("time_of_day", t, price_index)
        periods = tuple(
            PricePeriod(
                start=seconds_of(period.start),
                end=seconds_of(period.end),
                price=period.price * period_factor,
                days=tuple(map(WEEKDAYS.index, period.days or WEEKDAYS)),
            )
            for period in tariff.time_of_day
        )
        demand_charge = tariff.demand_charge * self._escalation("demand_charge", t, price_index)
        return Rates(
            price, demand_charge, periods, self._escalation("from_network", t, price_index)
        )

    def _escalation(self, key: str, t: int, price_index: Floats) -> float:
        """The factor by which a key of the tariff has risen since the era that last changed it."""
        values = [getattr(era.study.spec.tariff, key) for era in self.eras]
        changed_in = self.era_at(t)
        while changed_in > 0 and values[changed_in - 1] == values[changed_in]:
            changed_in -= 1
        return float(price_index[t] / price_index[self.eras[changed_in].first])

    def _listed_price(self, tariff: Tariff, t: int) -> float:
        """Interpolate `tariff.prices`, and escalate after the last of them.

        If the list begins later, it is reached from `energy_price` at t = 1.
        """
        prices = dict(tariff.prices)
        second_year = self.start_year + 1
        if tariff.energy_price is not None and min(prices) > second_year:
            prices[second_year] = tariff.energy_price
        year = self.start_year + t
        years_after_list = max(year - max(prices), 0)
        return _interpolated(prices, year) * (1 + tariff.escalation) ** years_after_list

    def _compounded(self, rate_of: Callable[[Spec], float], since: int) -> Floats:
        """What 1 at t = `since` has grown to in each year, at each era's own rate."""
        amounts = []
        for t in range(self.years + 1):
            amount = 1.0
            for spec, span_start, span_end in self.spans(since, t):
                amount *= (1 + rate_of(spec)) ** (span_end - span_start)
            amounts.append(amount)
        return np.array(amounts)

    def _budget(self, t: int) -> float:
        """In a table by year, each amount holds until the next. Before the first there is none."""
        budget = self.spec_at(t).horizon.budget
        if budget is None:
            return math.inf
        if not isinstance(budget, dict):
            return budget
        years_so_far = [year for year in budget if year <= self.start_year + t]
        return budget[max(years_so_far)] if years_so_far else 0.0

    def _growth_factor(self, growth: Growth, t: int) -> float:
        """The multiple of the file's demand in year t, had this law held from the start."""
        if not growth.factors:
            return (1 + growth.growth) ** t
        factors = {self.start_year: 1.0} | growth.factors
        return _interpolated(factors, self.start_year + t)


def _growth_of(spec: Spec, zone: str | None, category: str | None) -> Growth:
    """A category's own growth, or else its zone's, or else that of the whole network."""
    demand = spec.demand
    return demand.categories.get(category or "", demand.zones.get(zone or "", demand))


def _in_year(given: float | Mapping[int, float] | None, year: int) -> float:
    if not given:
        return 0.0
    return _interpolated(given, year) if isinstance(given, Mapping) else given


def _interpolated(by_year: Mapping[int, float], year: int) -> float:
    years = sorted(by_year)
    values = [by_year[listed_year] for listed_year in years]
    return float(np.interp(year, years, values))
