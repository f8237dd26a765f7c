"""The columns of a table as its grid shows them: in a planner's words, and in US units if asked."""

import math
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

from pipeledger.measures import METRIC, NO_UNIT, Unit, UnitSystem
from pipeledger.scenarios.equipment import CURVE_POINT, curve_units
from pipeledger.scenarios.headers import Column, units_in
from pipeledger.starter.form.typed import number_text, without_thousands

_PER_LENGTH = "per length"
_CURVE = "curve"
# By column: its label, and the quantity of a `UnitSystem` that it holds.
_WORDS = {
    "id": ("ID", ""),
    "diameter_mm": ("Diameter", "diameter"),
    "inside_diameter_mm": ("Inside diameter", "diameter"),
    "outside_diameter_mm": ("Outside diameter", "diameter"),
    "wall_mm": ("Wall", "diameter"),
    "sdr": ("SDR", ""),
    "roughness": ("Roughness", "roughness"),
    "cost_per_m": ("Cost", _PER_LENGTH),
    "replace_cost_per_m": ("Cost of replacing", _PER_LENGTH),
    "parallel_cost_per_m": ("Cost of a parallel main", _PER_LENGTH),
    "line_cost_per_m": ("Cost of lining", _PER_LENGTH),
    "line_roughness": ("Roughness when lined", "roughness"),
    "pressure_class": ("Pressure class", "pressure"),
    "install_year": ("Year laid", ""),
    "min_pressure": ("Least pressure", "pressure"),
    "max_pressure": ("Greatest pressure", "pressure"),
    "flow_lps": ("Fire flow", "flow"),
    "volume_m3": ("Volume", "volume"),
    "power_kw": ("Power in kW", ""),
}
_DIGITS_WRITTEN = 12


def column_label(name: str) -> str:
    """With no unit."""
    return _WORDS.get(name, (name.replace("_", " ").capitalize(),))[0]


def new_title(column: Column, units: UnitSystem) -> str:
    """The title under which a column is added to a file."""
    if units.is_metric:
        return column.name
    if column.name == _CURVE:
        return f"{_CURVE}_{units.flow.symbol}_{units.length.symbol}"
    unit = _unit_of(column.name, units)
    symbol = unit.symbol.removeprefix("per ")
    if symbol not in (column.units or ()):
        return column.name
    stem, _, ending = column.name.rpartition("_")
    return f"{stem if ending in ('m', 'mm', 'm3', 'lps') else column.name}_{symbol}"


def _unit_of(name: str, units: UnitSystem) -> Unit:
    quantity = _WORDS.get(name, ("", ""))[1]
    if quantity == _PER_LENGTH:
        return units.length.reciprocal()
    return attrgetter(quantity)(units) if quantity else NO_UNIT


class GridColumn(NamedTuple):
    """One `title` of a file, and the `column` that it is read as, if any.

    A metric study shows the file's own unit, and a US study its own whatever the file has.
    """

    title: str
    column: Column | None
    units: UnitSystem

    @property
    def heading(self) -> str:
        """Such as "Diameter (in)" or "Cost per ft"."""
        if self.column is None:
            return self.title
        if self.column.name == _CURVE:
            flow, head = self._curve_units
            return f"Curve ({flow.symbol}:{head.symbol})"
        label, symbol = column_label(self.column.name), self._unit.symbol
        if self.column.name == "power_kw" and self._factor != 1:
            return self.title
        if symbol.startswith("per "):
            return f"{label} {symbol}"
        return f"{label} ({symbol})" if symbol else label

    def shown(self, cell: str, value: Any) -> str:
        """`value` is the cell as the study reads it."""
        if self._is_curve_converted:
            return _curve_in(cell, curve_units(self.title), self._curve_units)
        if self.units.is_metric or self._unit == NO_UNIT or not isinstance(value, float):
            return cell
        return number_text(value, self._unit)

    def written(self, typed: str, has_decimal_comma: bool) -> str:
        """What was typed in the heading's unit, in the title's."""
        if self._is_curve_converted:
            return _curve_in(typed, self._curve_units, curve_units(self.title))
        if self.column is None or not self.column.is_numeric:
            return typed
        if self.units.is_metric or self._unit == NO_UNIT:
            return typed if has_decimal_comma else without_thousands(typed)
        with suppress(ValueError):
            number = float(without_thousands(typed)) * self._unit.size / self._factor
            text = f"{number:.{_DIGITS_WRITTEN}g}"
            # With a fourth decimal, the mark cannot be taken for one of thousands.
            text += "0" * (len(text.partition(".")[2]) == len("000"))
            return text.replace(".", ",") if has_decimal_comma else text
        return typed

    @property
    def is_converted(self) -> bool:
        """Whether its heading has another unit than its title."""
        has_unit = self._unit != NO_UNIT
        return self._is_curve_converted or (
            has_unit and not math.isclose(self._unit.size, self._factor)
        )

    @property
    def is_money(self) -> bool:
        """Whether it holds prices."""
        return self.column is not None and "cost" in self.column.name.removesuffix("cost_factor")

    @property
    def _factor(self) -> float:
        return self.column.factor_of(self.title) if self.column else 1.0

    @property
    def _unit(self) -> Unit:
        unit = _unit_of(self.column.name, self.units) if self.column else NO_UNIT
        if not self.units.is_metric or unit == NO_UNIT or math.isclose(self._factor, 1):
            return unit
        own = units_in(self.title)[-1]
        return Unit(f"per {own}" if unit.symbol.startswith("per ") else own, self._factor)

    @property
    def _curve_units(self) -> tuple[Unit, Unit]:
        if self.units.name == METRIC.name:
            return curve_units(self.title)
        return self.units.flow, self.units.length

    @property
    def _is_curve_converted(self) -> bool:
        if self.column is None or self.column.name != _CURVE:
            return False
        pairs = zip(self._curve_units, curve_units(self.title), strict=True)
        return not all(math.isclose(shown.size, own.size) for shown, own in pairs)


def _curve_in(text: str, own: tuple[Unit, Unit], wanted: tuple[Unit, Unit]) -> str:
    def point(match: Any) -> str:
        numbers = (float(match[part].replace(",", ".")) for part in ("flow", "head"))
        return ":".join(
            number_text(number * unit.size, other)
            for number, unit, other in zip(numbers, own, wanted, strict=True)
        )

    return CURVE_POINT.sub(point, text)
