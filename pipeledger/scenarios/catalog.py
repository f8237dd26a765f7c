"""The price list."""

import math
from dataclasses import dataclass

from pipeledger.errors import Faults
from pipeledger.scenarios.columns import CATALOG
from pipeledger.scenarios.tables import Record, read_table, unique

MOST_ITEMS = 500
# A diameter outside this range is taken to be in the wrong unit.
_NARROWEST_MM = 5
_WIDEST_MM = 12_000
_COLUMNS_ABOVE_ZERO = ("diameter_mm", "roughness", "line_roughness", "pressure_class")


@dataclass(frozen=True)
class Item:
    """A pipe for sale.

    Prices are per metre: `cost` of a new pipe, `replace_cost` in place of an old one, and
    `line_cost` of lining, if that is offered. The pressure class is in metres of head. `place` is
    the item's file and line, for messages.
    """

    name: str
    diameter_mm: float
    roughness: float
    cost: float
    replace_cost: float
    material: str | None = None
    line_cost: float | None = None
    line_roughness: float | None = None
    pressure_class: float = math.inf
    place: str = ""


def read_catalog(name: str, data: bytes, faults: Faults, notices: list[str]) -> tuple[Item, ...]:
    """The items of a catalog file by rising diameter, then price.

    What is wrong with them is added to `faults`. A row that lacks a required value gives no item.
    """
    records = read_table(name, data, CATALOG, faults, notices)
    if not 0 < len(records) <= MOST_ITEMS:
        faults.add(
            name, f"there are {len(records):,} items. List from 1 to the limit of {MOST_ITEMS}."
        )
    items = []
    for record in records:
        _check_values(record, faults)
        if all(record[column.name] is not None for column in CATALOG if column.required):
            items.append(_item_of(record))
    unique(records, "name", faults)
    return tuple(sorted(items, key=lambda item: (item.diameter_mm, item.cost)))


def _check_values(record: Record, faults: Faults) -> None:
    for column in _COLUMNS_ABOVE_ZERO:
        if record[column] == 0:
            faults.add(record.place, f"{column} is 0. It must be above zero.")
    diameter_mm = record["diameter_mm"]
    if diameter_mm and not _NARROWEST_MM <= diameter_mm <= _WIDEST_MM:
        faults.add(
            record.place,
            f"a diameter of {diameter_mm:g} mm looks like the wrong unit. "
            "Give millimetres, or put the unit in the header, as in diameter_in.",
        )
    if record["line_cost_per_m"] is not None and record["line_roughness"] is None:
        faults.add(record.place, "there is a price for lining but no line_roughness. Add it.")


def _item_of(record: Record) -> Item:
    replace_cost = record["replace_cost_per_m"]
    if replace_cost is None:
        replace_cost = record["cost_per_m"]
    return Item(
        name=record["name"],
        diameter_mm=record["diameter_mm"],
        roughness=record["roughness"],
        cost=record["cost_per_m"],
        replace_cost=replace_cost,
        material=record["material"],
        line_cost=record["line_cost_per_m"],
        line_roughness=record["line_roughness"],
        pressure_class=record["pressure_class"] or math.inf,
        place=record.place,
    )
