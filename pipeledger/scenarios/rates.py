"""One year's price of energy, at each minute of the week."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.scenarios.quantities import SECONDS_PER_DAY, SECONDS_PER_MINUTE, WEEKDAYS

SECONDS_PER_WEEK = len(WEEKDAYS) * SECONDS_PER_DAY
_MINUTES = np.arange(0, SECONDS_PER_WEEK, SECONDS_PER_MINUTE)


class PricePeriod(NamedTuple):
    """Hours with their own price per kWh, from `start` to `end` in seconds after midnight.

    A period starts on each of its `days`, counted from Monday as 0, and may run past midnight. One
    that ends when it starts lasts all day.
    """

    start: int
    end: int
    price: float
    days: tuple[int, ...]


class Window(NamedTuple):
    """Hours of one period, in seconds after midnight, on each of some days in a row.

    `period` counts the tariff's periods from 1.
    """

    period: int
    start: int
    end: int
    first_day: int
    day_count: int


@dataclass(frozen=True)
class Rates:
    """`price` is per kWh outside `periods`, and `demand_charge` per kW and month.

    `escalation` is the factor by which the prices of the network file have risen.
    """

    price: float
    demand_charge: float
    periods: tuple[PricePeriod, ...]
    escalation: float = 1.0

    def mean_prices(self, times: Ints) -> Floats:
        """The mean price between each of some times and the next, in seconds from Monday 00:00.

        If they span less than a week they stand for any day, and so pay the mean of the seven.
        """
        if not self.periods:
            return np.full(len(times) - 1, self.price)
        spans_a_week = times[-1] - times[0] >= SECONDS_PER_WEEK
        summed = self._summed_by_week if spans_a_week else self._summed_by_day
        cycle = (len(summed) - 1) * SECONDS_PER_MINUTE
        cycles, within = np.divmod(times, cycle)
        minutes = within / SECONDS_PER_MINUTE
        so_far = cycles * summed[-1] + np.interp(minutes, np.arange(len(summed)), summed)
        return np.diff(so_far) * SECONDS_PER_MINUTE / np.maximum(np.diff(times), 1)

    @property
    def prices(self) -> Floats:
        """That outside the periods, and then each period's."""
        return np.array([self.price, *(period.price for period in self.periods)])

    def period_at(self, time: int) -> int:
        """The position in `prices` of a time, in seconds from Monday 00:00."""
        return int(self._period_by_minute[time % SECONDS_PER_WEEK // SECONDS_PER_MINUTE])

    @cached_property
    def prices_after(self) -> Floats:
        """For each of `prices`, the mean of those that follow it; NaN for one that never holds."""
        period = self._period_by_minute
        following = np.roll(period, -1)
        ends = period != following
        count = len(self.prices)
        summed = np.bincount(period[ends], self.prices[following[ends]], count)
        endings = np.bincount(period[ends], minlength=count)
        return summed / np.where(endings, endings, np.nan)

    @cached_property
    def windows(self) -> tuple[Window, ...]:
        """All the hours of the week that are in some period."""
        windows: list[Window] = []
        for day, of_day in enumerate(self._period_by_minute.reshape(len(WEEKDAYS), -1)):
            changes = np.flatnonzero(np.diff(of_day, prepend=-1, append=-1)).tolist()
            for first, end in pairwise(changes):
                hours = (int(of_day[first]), first * SECONDS_PER_MINUTE, end * SECONDS_PER_MINUTE)
                carried_on = [
                    i
                    for i, window in enumerate(windows)
                    if window[:3] == hours and window.first_day + window.day_count == day
                ]
                for i in carried_on:
                    windows[i] = windows[i]._replace(day_count=windows[i].day_count + 1)
                if not carried_on:
                    windows.append(Window(*hours, first_day=day, day_count=1))
        return tuple(window for window in windows if window.period)

    @cached_property
    def _period_by_minute(self) -> Ints:
        """Counted from 1, with 0 for none. The first period that covers a minute wins."""
        numbers = np.zeros(len(_MINUTES), dtype=int)
        for number, (start, end, _, days) in reversed(list(enumerate(self.periods, 1))):
            duration = (end - start) % SECONDS_PER_DAY or SECONDS_PER_DAY
            for day in days:
                since_start = (_MINUTES - day * SECONDS_PER_DAY - start) % SECONDS_PER_WEEK
                numbers[since_start < duration] = number
        return numbers

    @cached_property
    def _by_minute(self) -> Floats:
        return self.prices[self._period_by_minute]

    @cached_property
    def _summed_by_week(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self._by_minute)])

    @cached_property
    def _summed_by_day(self) -> Floats:
        mean_day = self._by_minute.reshape(len(WEEKDAYS), -1).mean(axis=0)
        return np.concatenate([[0.0], np.cumsum(mean_day)])
