"""Study values that may carry a unit: "40 psi", "500 gpm", "6 %"."""

import math
import re
from datetime import time
from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

_METRES_PER_KPA = 1 / 9.80665
_GALLON = 3.785411784
UNITS = {
    "head": {
        "m": 1.0, "mca": 1.0, "mh2o": 1.0, "ft": 0.3048, "psi": 6.894757 * _METRES_PER_KPA, "kpa": _METRES_PER_KPA,
        "bar": 100 * _METRES_PER_KPA, "mpa": 1000 * _METRES_PER_KPA,
    },
    "flow": {
        "l/s": 1.0, "lps": 1.0, "l/min": 1 / 60, "m3/s": 1000.0, "m3/h": 1 / 3.6, "m3/d": 1 / 86.4, "mld": 1000 / 86.4,
        "gpm": _GALLON / 60, "mgd": _GALLON * 1e6 / 86_400, "cfs": 28.316847,
    },
    "velocity": {"m/s": 1.0, "ft/s": 0.3048, "fps": 0.3048},
    "diameter": {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8},
    "length": {"m": 1.0, "mm": 0.001, "cm": 0.01, "km": 1000.0, "in": 0.0254, "ft": 0.3048, "mi": 1609.344},
    "distance": {"km": 1.0, "m": 0.001, "mi": 1.609344, "ft": 0.0003048},
    "gradient": {"m/km": 1.0, "ft/kft": 1.0, "ft/1000ft": 1.0, "m/m": 1000.0, "%": 10.0},
    "fraction": {"%": 0.01},
    "number": {},
}  # fmt: skip
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*?)\s*")


def in_plain_units(kind: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("must be a number")
    if isinstance(value, str):
        units = UNITS[kind]
        match = _QUANTITY.fullmatch(value)
        unit = (
            match[2].casefold().replace("³", "3").replace(" ", "").replace(".", "") if match else ""
        )
        if not match or (unit and unit not in units):
            raise ValueError(
                f"must be a number{', with or without one of ' + ', '.join(units) if units else ''}"
            )
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", match[1]):
            raise ValueError(
                "has a comma that could mark decimals or thousands; write it with a point, or without"
            )
        value = float(match[1].replace(",", ".")) * units.get(unit, 1.0)
    if not math.isfinite(value):
        raise ValueError("must be a finite number")
    return float(value)


def seconds_of(value: object) -> int:
    """A time as "HH:MM", a TOML time, or a number of hours."""
    if isinstance(value, time):
        return value.hour * 3600 + value.minute * 60 + value.second
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e5:
        return round(value * 3600)
    if isinstance(value, str) and (
        match := re.fullmatch(r"\s*(\d{1,4}):([0-5]\d)(?::([0-5]\d))?\s*", value)
    ):
        return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)
    raise ValueError('must be a time such as "20:00"')


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02d}:{seconds % 3600 // 60:02d}" + (
        f":{seconds % 60:02d}" if seconds % 60 else ""
    )


def _as_name(value: object) -> object:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _as_rate(value: object) -> float:
    rate = in_plain_units("fraction", value)
    if not -0.5 <= rate < 1:
        raise ValueError('must be a fraction a year, such as 0.06 or "6 %"')
    return rate


Number = Annotated[float, BeforeValidator(partial(in_plain_units, "number"))]
Amount = Annotated[Number, Field(ge=0)]
Head = Annotated[float, BeforeValidator(partial(in_plain_units, "head"))]
Flow = Annotated[float, BeforeValidator(partial(in_plain_units, "flow"))]
Velocity = Annotated[float, BeforeValidator(partial(in_plain_units, "velocity")), Field(gt=0)]
Diameter = Annotated[float, BeforeValidator(partial(in_plain_units, "diameter")), Field(ge=0)]
Length = Annotated[float, BeforeValidator(partial(in_plain_units, "length")), Field(ge=0)]
Distance = Annotated[float, BeforeValidator(partial(in_plain_units, "distance")), Field(ge=0)]
Gradient = Annotated[float, BeforeValidator(partial(in_plain_units, "gradient")), Field(gt=0)]
Fraction = Annotated[float, BeforeValidator(partial(in_plain_units, "fraction")), Field(ge=0)]
Rate = Annotated[float, BeforeValidator(_as_rate)]
Time = Annotated[str, BeforeValidator(lambda value: clock(seconds_of(value)))]
Name = Annotated[str, BeforeValidator(_as_name)]
