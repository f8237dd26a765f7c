"""Why a forecast expects a main to break as it does, and when replacing it pays."""

import math
from functools import cached_property

import numpy as np

from pipeledger.errors import UnknownName, suggestion
from pipeledger.measures import METRES_PER_KM, size
from pipeledger.records.forecast import FACTOR_SERIES
from pipeledger.records.rates import RECENT_YEARS
from pipeledger.reports.tables.forecasts import expected_by_year, fit_of
from pipeledger.reports.wording.words import money
from pipeledger.store.history import History

_FACTOR_WORTH_TELLING = 1.15


class BreakReasons:
    """Made once for a run, since a workbook asks about every main."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._fit = fit_of(history)
        self._register = history.registers[-1]
        self._series = self._register.series
        self._expected = expected_by_year(history)
        self._first = self._fit.until + 1
        self._units = history.units

    @cached_property
    def _number(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self._register.pipes)}

    @cached_property
    def _mean_rate(self) -> float:
        return float(self._expected[0].sum() / np.sum(self._series["length"]))

    def of(self, pipe: str) -> str:
        """A paragraph."""
        if pipe not in self._number:
            advice = suggestion(pipe, self._register.pipes)
            raise UnknownName(f"Run '{self._history.name}' has no main '{pipe}'.{advice}")
        main = self._number[pipe]
        sentences = (self._what(main), self._past(main), self._rate(main), self._renewal(main))
        return " ".join(filter(None, sentences))

    def _what(self, main: int) -> str:
        units = self._units
        laid = self._series["laid"][main]
        length = units.length.text(self._series["length"][main], ",.0f")
        diameter = self._series["diameter"][main]
        material = self._register.materials[main]
        what = f"{material} of unknown diameter"
        if not math.isnan(diameter):
            what = f"{size(diameter, units)} {units.diameter.symbol} {material}"
        return (
            f"{self._register.pipes[main]} is {length} of {what}, "
            f"{'of unknown age' if math.isnan(laid) else f'laid in {laid:.0f}'}."
        )

    def _past(self, main: int) -> str:
        ever, recent, on_street = (
            int(self._series[name][main]) for name in ("breaks", "recent_breaks", "street_breaks")
        )
        text = f"It has not broken since {self._fit.since}"
        if ever:
            text = f"It has broken {_times(ever)} since {self._fit.since}"
            text += f" ({recent or 'none'} in the last {RECENT_YEARS} years)"
        return (
            f"{text}, and the rest of its street {_times(on_street)}." if on_street else f"{text}."
        )

    def _rate(self, main: int) -> str:
        expected = self._expected[:, main]
        if not expected[0]:
            return ""
        per_metre = expected[0] / self._series["length"][main]
        per = self._units.distance.reciprocal()
        per_distance = f"{_rounded(per.of(per_metre * METRES_PER_KM))} {per.symbol}"
        factors = {cause: float(self._series[name][main]) for cause, name in FACTOR_SERIES.items()}
        telling = [
            f"{_rounded(factor)} for its {cause}"
            for cause, factor in sorted(factors.items(), key=lambda item: -item[1])
            if max(factor, 1 / factor) >= _FACTOR_WORTH_TELLING
        ]
        text = (
            f"In {self._first} it is expected to break {_rounded(expected[0])} times, or "
            f"{per_distance}, which is {_rounded(per_metre / self._mean_rate)} times the mean."
        )
        return f"{text} Its rate is multiplied by {', '.join(telling)}." if telling else text

    def _renewal(self, main: int) -> str:
        item = self._register.items[main]
        repair_cost = self._series["repair_cost"][main]
        if item is None or not repair_cost:
            return ""
        currency = self._history.started.currency
        pays_in = self._series["pays_in"][main]
        last = self._first + len(self._expected) - 1
        year = last if math.isnan(pays_in) else int(pays_in)
        repairs = money(self._expected[year - self._first, main] * repair_cost)
        if math.isnan(self._series["diameter"][main]):
            item = f"assumed to take {item}"
        verdict = f"does not pay by {last}" if math.isnan(pays_in) else f"pays from {year}"
        return (
            f"Replacing it ({item}, for {money(self._series['renewal_cost'][main], currency)}) "
            f"{verdict}: its repairs then cost {repairs} a year, and a new main "
            f"{money(self._series['yearly_cost'][main])} in interest and repairs."
        )


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def _rounded(number: float) -> str:
    """To two digits, and never with an exponent."""
    return np.format_float_positional(number, precision=2, fractional=False, trim="-")
