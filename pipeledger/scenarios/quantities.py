"""Study values that may carry a unit: "40 psi", "500 gpm", "6 %"."""

import math
import re
from contextlib import suppress
from datetime import time
from functools import partial
from typing import Annotated, TypeGuard

from pydantic import BeforeValidator, Field, ValidationInfo

from pipeledger.measures import (
    LITRES_PER_US_GALLON,
    METRES_PER_FOOT,
    METRES_PER_KPA,
    METRES_PER_PSI,
)
from pipeledger.scenarios.marks import Measures, Plausible, is_newly_written, out_of_range
from pipeledger.scenarios.numerals import bare, number_in

SECONDS_PER_MINUTE = 60
SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 86_400
DAYS_A_YEAR = 365
SECONDS_A_YEAR = DAYS_A_YEAR * SECONDS_PER_DAY
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
ANY_TIME = "any"
_LITRES_PER_CUBIC_FOOT = 28.316847

# For each kind of quantity, what turns each unit into the plain one, whose factor is 1.
UNITS: dict[str, dict[str, float]] = {
    "head": {
        "m": 1.0,
        "mca": 1.0,
        "mh2o": 1.0,
        "ft": METRES_PER_FOOT,
        "psi": METRES_PER_PSI,
        "kpa": METRES_PER_KPA,
        "bar": 100 * METRES_PER_KPA,
        "mpa": 1000 * METRES_PER_KPA,
    },
    "flow": {
        "l/s": 1.0,
        "lps": 1.0,
        "l/min": 1 / SECONDS_PER_MINUTE,
        "m3/s": 1000.0,
        "m3/h": 1 / 3.6,
        "m3/d": 1 / 86.4,
        "mld": 1000 / 86.4,
        "gpm": LITRES_PER_US_GALLON / SECONDS_PER_MINUTE,
        "mgd": LITRES_PER_US_GALLON * 1e6 / SECONDS_PER_DAY,
        "cfs": _LITRES_PER_CUBIC_FOOT,
    },
    "velocity": {"m/s": 1.0, "ft/s": METRES_PER_FOOT, "fps": METRES_PER_FOOT},
    "diameter": {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8},
    "length": {
        "m": 1.0,
        "mm": 0.001,
        "cm": 0.01,
        "km": 1000.0,
        "in": 0.0254,
        "ft": METRES_PER_FOOT,
        "mi": 1609.344,
    },
    "distance": {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048},
    "gradient": {"m/km": 1.0, "ft/kft": 1.0, "ft/1000ft": 1.0, "m/m": 1000.0, "%": 10.0},
    "volume": {"m3": 1.0, "gal": LITRES_PER_US_GALLON / 1000, "mg": LITRES_PER_US_GALLON * 1000},
    "power": {"kw": 1.0, "hp": 0.7457, "cv": 0.7355},
    "fraction": {"%": 0.01},
    "number": {},
}

_WHOLE_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LATER_DAYS = ("second", "third", "fourth", "fifth", "sixth", "seventh")
# Some write 1e99 for "no limit". Products of numbers that are larger still would overflow.
LARGEST_NUMBER = 1e99
_HOURS_LIMIT = 1e5  # a number from here up is not taken for hours
# The range of a yearly rate. Its upper end catches a 6 that was meant as 6 %.
LOWEST_RATE = -0.5
RATE_LIMIT = 1
_MOST_PRESSURE_M = 1000  # about 100 bar, which is beyond any class of water pipe

_QUANTITY = re.compile(
    r"\s*(?P<number>[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*(?P<unit>.*?)\s*"
)
_YEARS = re.compile(r"\s*(?P<first>\d{1,4})\s*(?:(?:[-\u2013]|to)\s*(?P<last>\d{1,4})\s*)?")
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_THREE_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_HOURS = re.compile(r"\s*\d+(?:\.\d+)?\s*")
_CLOCK = re.compile(r"\s*(?P<hours>\d{1,4}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?\s*")


class ThreeDecimals(float):
    """A number such as 500.000, whose writer may have meant the point to mark thousands."""

    def __repr__(self) -> str:
        return f"{self:.3f}"


def toml_float(text: str) -> float:
    """For `tomllib`'s `parse_float`."""
    return ThreeDecimals(text) if _THREE_DECIMALS.fullmatch(text) else float(text)


def in_plain_units(kind: str, value: object) -> float:
    """A number, or text with a unit, in the plain unit of a kind of quantity in `UNITS`.

    Anything else raises `ValueError`, with words that follow the key's name in a message.
    """
    if isinstance(value, str):
        value = _parse_quantity(value, UNITS[kind])
    if not _is_number(value):
        raise ValueError("must be a number")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("must be a finite number")
    if abs(value) > LARGEST_NUMBER:
        raise ValueError("is too large to calculate with")
    return float(value)


def seconds_of(value: object) -> int:
    """The seconds in a time that is given as "HH:MM", a TOML time, or a number of hours."""
    if isinstance(value, time):
        return _in_seconds(value.hour, value.minute, value.second)
    if isinstance(value, str) and _HOURS.fullmatch(value):
        value = float(value)
    if _is_number(value) and 0 <= value < _HOURS_LIMIT:
        return round(value * SECONDS_PER_HOUR)
    match = _CLOCK.fullmatch(value) if isinstance(value, str) else None
    if match is None:
        raise ValueError('must be a time such as "20:00"')
    return _in_seconds(int(match["hours"]), int(match["minutes"]), int(match["seconds"] or 0))


def clock(seconds: int) -> str:
    """A time as "HH:MM", or as "HH:MM:SS" if it is no whole minute. The hours may pass 24."""
    hours, seconds = divmod(seconds, SECONDS_PER_HOUR)
    minutes, seconds = divmod(seconds, SECONDS_PER_MINUTE)
    if seconds:
        return f"{hours:02d}:{minutes:02d}:{seconds:02d}"
    return f"{hours:02d}:{minutes:02d}"


def moment(seconds: int) -> str:
    """A time of a run in words, to the minute: "08:47", or "20:00 on the second day"."""
    day, within = divmod(seconds - seconds % SECONDS_PER_MINUTE, SECONDS_PER_DAY)
    if not day:
        return clock(within)
    if day <= len(_LATER_DAYS):
        return f"{clock(within)} on the {_LATER_DAYS[day - 1]} day"
    return f"{clock(within)} on day {day + 1}"


def _is_number(value: object) -> TypeGuard[float]:
    """Python counts True and False as numbers, and a study must not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _in_seconds(hours: int, minutes: int, seconds: int) -> int:
    return hours * SECONDS_PER_HOUR + minutes * SECONDS_PER_MINUTE + seconds


def _parse_quantity(text: str, units: dict[str, float]) -> float:
    match = _QUANTITY.fullmatch(text)
    unit = _plain_spelling(match["unit"]) if match else ""
    if not match or (unit and unit not in units):
        if not units:
            raise ValueError("must be a number")
        raise ValueError(f"must be a number, with or without one of {', '.join(units)}")
    if _AMBIGUOUS_COMMA.fullmatch(match["number"]):
        raise ValueError(
            "has a comma that could mark decimals or thousands; write it with a point, or without"
        )
    return float(match["number"].replace(",", ".")) * units.get(unit, 1.0)


def _plain_spelling(unit: str) -> str:
    """A unit as `UNITS` spells it: "m³ / h" becomes "m3/h", and "m.c.a." becomes "mca"."""
    return unit.casefold().replace("³", "3").replace(" ", "").replace(".", "")


def _as_name(value: object) -> object:
    """An ID that is all digits may be written without quotes."""
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return value


def _as_rate(value: object) -> float:
    rate = in_plain_units("fraction", value)
    if not LOWEST_RATE <= rate < RATE_LIMIT:
        raise out_of_range('must be a fraction a year, such as 0.06 or "6 %"')
    return rate


def _as_money(value: object, info: ValidationInfo) -> float:
    """As money is printed, such as "500,000 EUR". 500.000 is never taken for a thousandth."""
    if isinstance(value, str | ThreeDecimals) and is_newly_written(info):
        digits = bare(str(value))
        if _THREE_DECIMALS.fullmatch(digits):
            whole = digits.replace(".", "")
            raise out_of_range(f"could have a point for thousands; write {whole}, or {digits}0")
    if isinstance(value, str):
        with suppress(ValueError):
            value = number_in(value, ".", ",")
    return in_plain_units("number", value)


def _as_head_or_flow(value: object) -> float:
    with suppress(ValueError):
        return in_plain_units("flow", value)
    return in_plain_units("head", value)


def _as_clock(value: object) -> str:
    return clock(seconds_of(value))


def _as_clock_or_any(value: object) -> str:
    is_any = isinstance(value, str) and value.strip().casefold() == ANY_TIME
    return ANY_TIME if is_any else _as_clock(value)


def _as_weekday(value: object) -> str:
    """A day's English name, whole or cut short, as in `WEEKDAYS`."""
    word = str(value).strip().casefold()
    for short, whole in zip(WEEKDAYS, _WHOLE_WEEKDAYS, strict=True):
        if word.startswith(short) and whole.startswith(word):
            return short
    raise ValueError(f"must be one of {', '.join(WEEKDAYS)}")


def _as_years(value: object) -> tuple[int, ...]:
    """A year, a range such as "2031-2035", or a list of either."""
    years: set[int] = set()
    for part in value if isinstance(value, list | tuple) else [value]:
        match = _YEARS.fullmatch(str(part))
        span = range(int(match["first"]), int(match["last"] or match["first"]) + 1) if match else ()
        if not span:
            raise ValueError('must be years or ranges of years, as in [2027, "2031-2035"]')
        years.update(span)
    return tuple(sorted(years))


def _measuring(kind: str) -> tuple[BeforeValidator, Measures]:
    return BeforeValidator(partial(in_plain_units, kind)), Measures(kind)


# The types of a study's keys. Once validated, each holds its plain unit.
Number = Annotated[float, *_measuring("number")]
Amount = Annotated[Number, Field(ge=0)]
Head = Annotated[float, *_measuring("head")]  # m
Setting = Annotated[float, BeforeValidator(_as_head_or_flow), Measures("head")]  # m, or L/s
LeastPressure = Annotated[Head, Plausible(0, _MOST_PRESSURE_M, "m")]
GreatestPressure = Annotated[Head, Plausible(0)]
SignedMoney = Annotated[float, BeforeValidator(_as_money), Measures("money")]
Money = Annotated[SignedMoney, Field(ge=0)]
Flow = Annotated[float, *_measuring("flow")]  # L/s
Velocity = Annotated[float, *_measuring("velocity"), Field(gt=0)]  # m/s
Diameter = Annotated[float, *_measuring("diameter"), Field(ge=0)]  # mm
Length = Annotated[float, *_measuring("length"), Field(ge=0)]  # m
Distance = Annotated[float, *_measuring("distance"), Field(ge=0)]  # km
Gradient = Annotated[float, *_measuring("gradient"), Field(gt=0)]  # m/km
Fraction = Annotated[float, *_measuring("fraction"), Field(ge=0)]
Rate = Annotated[float, BeforeValidator(_as_rate), Measures("rate")]  # a fraction a year
Time = Annotated[str, BeforeValidator(_as_clock)]  # as `clock` writes it
TimeOrAny = Annotated[str, BeforeValidator(_as_clock_or_any)]
Weekday = Annotated[str, BeforeValidator(_as_weekday), Measures("weekday")]
Years = Annotated[tuple[int, ...], BeforeValidator(_as_years), Measures("years")]
Name = Annotated[str, BeforeValidator(_as_name)]
