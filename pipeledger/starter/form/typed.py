"""Between what a study writes and what its form shows, which is text in a planner's units.

A group is typed as an object, a map as a list of [name, value], some entries or choices as a list,
and anything else as one line of text.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pipeledger.errors import Code, Faults, Field, Place
from pipeledger.measures import NO_UNIT, Unit, UnitSystem
from pipeledger.reports.wording.labels import is_percentage, is_rate
from pipeledger.reports.wording.shown_units import key_within, unit_of_key
from pipeledger.scenarios.inputs import KeyPath
from pipeledger.scenarios.programme_keys import ALL_HYDRANTS
from pipeledger.scenarios.quantities import UNITS, ThreeDecimals, in_plain_units
from pipeledger.starter.form.shapes import ANY, Kind, Shape

PERCENT = Unit("%", 0.01)
_PERCENT_A_YEAR = Unit("% a year", 0.01)
_DIGITS_CONVERTED = 6
_DIGITS_WRITTEN = 12  # hides the binary error of scaling
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
# The page prints these with commas between thousands. In others, 1,250 could be a decimal.
_IN_THOUSANDS = ("money", "flow", "length", "diameter", "volume")
_JOINT_OF_PAIR = " to "


def bare_key(shape: Shape) -> str:
    """As labels and units know it: of all lists of tables, only conditions are numbered."""
    return re.sub(rf"^(sites|demand\.developments|tariff\.time_of_day)\.\{ANY}", r"\1", shape.key)


def unit_of(shape: Shape, units: UnitSystem, key: str | None = None) -> Unit:
    """That of its key, or else that of whatever it measures."""
    key = key or bare_key(shape)
    if is_rate(key) or shape.measures == "rate":
        return _PERCENT_A_YEAR
    if is_percentage(key):
        return PERCENT
    unit = unit_of_key(key, units)
    if unit != NO_UNIT:
        return unit
    return getattr(units, "pressure" if shape.measures == "head" else shape.measures, NO_UNIT)


def number_text(stored: float, unit: Unit, was_converted: bool = False) -> str:
    """A number in a unit, with no more digits than are worth typing."""
    is_exact = unit.size in (1, PERCENT.size) and not was_converted
    rounded = float(f"{unit.of(stored):.{_DIGITS_WRITTEN if is_exact else _DIGITS_CONVERTED}g}")
    return f"{rounded:.{_DIGITS_WRITTEN}g}"


def without_thousands(text: str) -> str:
    """ "1,500.5" becomes "1500.5". Any other text stays."""
    return text.replace(",", "") if _GROUPED.fullmatch(text) else text


class Typing:
    """Shows keys as text, and reads that back. What is typed as it was shown stays as written."""

    def __init__(self, units: UnitSystem) -> None:
        self.units = units
        self.faults = Faults()
        self._as_written: dict[tuple[str, str], Any] = {}  # by key and text

    def shown(self, shape: Shape, written: Any, key: str | None = None) -> Any:
        """`key` gives the unit, where that depends on the rest of the value's table."""
        key = key or bare_key(shape)
        if shape.kind == Kind.EITHER:
            return self.shown(shape.forms[isinstance(written, Mapping)], written, key)
        if shape.kind == Kind.GROUP:
            table = shape.as_table(written) if shape.as_table else written
            return self._group_shown(shape, table if isinstance(table, Mapping) else {}, key)
        if shape.kind == Kind.MAP:
            pairs = written.items() if isinstance(written, Mapping) else ()
            return [[name, self.shown(shape.member, value)] for name, value in pairs]
        if shape.kind == Kind.ENTRIES:
            return [self.shown(shape.member, entry) for entry in _as_list(written)]
        if shape.kind == Kind.CHOICES:
            return [_choice_of(shape, str(one)) for one in _as_list(written)]
        text = self._line(shape, written, key)
        self._as_written.setdefault((key, text), written)
        return text

    def written(self, shape: Shape, typed: Any, path: KeyPath = (), key: str | None = None) -> Any:
        """As a study writes it, or None if it is blank.

        Text that makes no sense is passed on, for the study's own reader to refuse.
        """
        key = key or bare_key(shape)
        if shape.kind == Kind.EITHER:
            return self.written(shape.forms[not isinstance(typed, str)], typed, path, key)
        if typed is None:
            return None
        if not isinstance(typed, _TYPED_AS.get(shape.kind, str)):
            return self._refuse(path, f"A field of the kind '{shape.kind}' cannot hold this.")
        if shape.kind == Kind.GROUP:
            table = self._group_written(shape, typed, path, key)
            return table if table or shape.is_optional or not path else None
        if shape.kind == Kind.MAP:
            return self._map_written(shape, typed, path) or None
        if shape.kind == Kind.ENTRIES:
            entries = enumerate(typed)
            return [self.written(shape.member, one, (*path, i)) or {} for i, one in entries] or None
        if shape.kind == Kind.CHOICES:
            return [str(one) for one in typed]
        text = typed.strip()
        if (key, text) in self._as_written:
            return self._as_written[key, text]
        return self._value(shape, text, key) if text else None

    def _group_shown(self, shape: Shape, table: Mapping[str, Any], key: str) -> dict[str, Any]:
        """A key that the schema lacks is kept, so that it is refused and not lost."""
        return {
            name: self.shown(shape.parts[name], value, _key_of_part(key, name, table))
            if name in shape.parts
            else value
            for name, value in table.items()
            if value is not None
        }

    def _group_written(
        self, shape: Shape, typed: Mapping[str, Any], path: KeyPath, key: str
    ) -> dict[str, Any]:
        table = {
            name: self.written(
                shape.parts[name], one, (*path, name), _key_of_part(key, name, typed)
            )
            if name in shape.parts
            else one
            for name, one in typed.items()
        }
        return {name: value for name, value in table.items() if value is not None}

    def _map_written(self, shape: Shape, pairs: Sequence[Any], path: KeyPath) -> dict[str, Any]:
        """Only a row that is wholly blank is passed over."""
        table: dict[str, Any] = {}
        for pair in pairs:
            if not isinstance(pair, list) or len(pair) != len(("name", "value")):
                return self._refuse(path, "Each of these is a name and a value.") or {}
            name = str(pair[0]).strip()
            value = self.written(shape.member, pair[1], (*path, name))
            if value is None and name and shape.member.kind in (Kind.GROUP, Kind.MAP):
                value = {}
            if value is None and name and shape.name.endswith("columns"):
                value = ""  # which leaves a column unread
            if name in table:
                self._refuse(path, f"'{name}' is here twice. Remove one.")
            elif name and value is not None:
                table[name] = value
            elif name:
                self._refuse((*path, name), "Fill this in, or remove it.", Code.MISSING)
            elif value is not None:
                self._refuse(path, "One of these has no name. Give it one.", Code.MISSING)
        return table

    def _refuse(self, path: KeyPath, message: str, code: Code = Code.INVALID) -> Any:
        self.faults.add(Place.of(".".join(map(str, path)), Field(path)), message, code)

    def _line(self, shape: Shape, written: Any, key: str) -> str:
        if shape.kind == Kind.LIST:
            return _joined([self._member_line(shape, one, key) for one in _as_list(written)])
        if shape.kind == Kind.CHOICE:
            labels = (label for label, value in shape.choices.items() if value == written)
            return next(labels, str(written))
        if shape.kind == Kind.NUMBER:
            with suppress(ValueError):
                return _number_line(shape, written, unit_of(shape, self.units, key))
        return "" if (key, written) == ("fire.hydrants", ALL_HYDRANTS) else str(written)

    def _member_line(self, shape: Shape, member: Any, key: str) -> str:
        if isinstance(member, list):
            return _JOINT_OF_PAIR.join(map(str, member))
        return self._line(shape.member, member, key)

    def _value(self, shape: Shape, text: str, key: str) -> Any:
        if shape.kind == Kind.CHOICE:
            return shape.choices.get(text, text)
        if shape.kind == Kind.NUMBER:
            return _number_written(shape, text, unit_of(shape, self.units, key))
        if shape.kind != Kind.LIST:
            return text
        if text.casefold() in shape.words:
            return text.casefold()
        return [
            member.split(_JOINT_OF_PAIR)
            if shape.takes_pairs and _JOINT_OF_PAIR in member
            else self._value(shape.member, member, key)
            for member in members_in(text)
        ]


_TYPED_AS = {Kind.GROUP: dict, Kind.MAP: list, Kind.ENTRIES: list, Kind.CHOICES: list}


def members_in(text: str) -> list[str]:
    """A list has commas between its members; or semicolons, if a member has a comma."""
    parts = re.split(r"[;\n\t]" if re.search(r"[;\n\t]", text) else ",", text)
    return [part.strip() for part in parts if part.strip()]


def _joined(members: Sequence[str]) -> str:
    has_comma = any("," in member for member in members)
    return "; ".join(members) + ";" if has_comma else ", ".join(members)


def _as_list(written: Any) -> list[Any]:
    return list(written) if isinstance(written, list | tuple) else [written]


def _choice_of(shape: Shape, written: str) -> str:
    """A study may write "Saturday" for "sat"."""
    return next((one for one in shape.choices if written.casefold().startswith(one)), written)


def _key_of_part(key: str, name: str, table: Mapping[str, Any]) -> str:
    return key_within(key, name, table).lstrip(".").removeprefix(f"scenarios.{ANY}.")


def _number_line(shape: Shape, written: Any, unit: Unit) -> str:
    is_money = shape.measures == "money"
    if is_money and isinstance(written, str | ThreeDecimals):
        return str(written)
    kind = "fraction" if shape.measures == "rate" else shape.measures
    stored = in_plain_units(kind if kind in UNITS else "number", written)
    text = number_text(stored, unit, was_converted=isinstance(written, str))
    return f"{float(text):,.{_DIGITS_WRITTEN}g}" if is_money else text


def _number_written(shape: Shape, text: str, unit: Unit) -> Any:
    """With its unit, if a study can write that; otherwise in the plain one."""
    if shape.measures == "money" and re.fullmatch(r".*\d\.\d{3}", text):
        return text
    if shape.measures in _IN_THOUSANDS:
        text = without_thousands(text)
    is_percent = unit.size == PERCENT.size
    takes_unit = bool(UNITS.get(shape.measures)) and unit != NO_UNIT and not is_percent
    try:
        # A decimal comma is the reader's to judge, unless the number must be converted here.
        number = float(text if takes_unit or unit.size == 1 else _with_point(text))
    except ValueError:
        return f"{text} {unit.symbol}" if takes_unit and text[-1].isdigit() else text
    if not math.isfinite(number):
        return text
    if takes_unit and not _is_plain(shape, unit):
        return f"{text} {unit.symbol}"
    number = float(f"{number * unit.size:.{_DIGITS_WRITTEN}g}")
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _with_point(text: str) -> str:
    number = text.removesuffix("%").strip()
    return number if _GROUPED.fullmatch(number) else number.replace(",", ".")


def _is_plain(shape: Shape, unit: Unit) -> bool:
    return math.isclose(in_plain_units(shape.measures, f"1 {unit.symbol}"), 1)
