"""The price list."""

import math
from dataclasses import dataclass

from pipeledger.errors import Faults
from pipeledger.scenarios.columns import CATALOG
from pipeledger.scenarios.tables import Record, read_table, unique

MOST_ITEMS = 500
_WIDEST_MM = 12_000


@dataclass(frozen=True)
class Item:
    """A pipe for sale. Prices are per metre, and the pressure class is in metres of head."""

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
    """The items by rising diameter, then price."""
    records = read_table(name, data, CATALOG, faults, notices)
    if not 0 < len(records) <= MOST_ITEMS:
        faults.add(
            name, f"there are {len(records):,} items. List from 1 to the limit of {MOST_ITEMS}."
        )
    items = [item for record in records if (item := _item(record, faults))]
    unique(records, "name", faults)
    return tuple(sorted(items, key=lambda item: (item.diameter_mm, item.cost)))


def _item(record: Record, faults: Faults) -> Item | None:
    for column in ("diameter_mm", "roughness", "line_roughness", "pressure_class"):
        if record[column] == 0:
            faults.add(record.place, f"{column} is 0. It must be above zero.")
    diameter = record["diameter_mm"]
    if diameter and not 5 <= diameter <= _WIDEST_MM:
        faults.add(
            record.place,
            f"a diameter of {diameter:g} mm looks like the wrong unit. "
            "Give millimetres, or put the unit in the header, as in diameter_in.",
        )
    if record["line_cost_per_m"] is not None and record["line_roughness"] is None:
        faults.add(record.place, "there is a price for lining but no line_roughness. Add it.")
    if any(record[column.name] is None for column in CATALOG if column.required):
        return None
    return Item(
        name=record["name"],
        diameter_mm=diameter,
        roughness=record["roughness"],
        cost=record["cost_per_m"],
        replace_cost=record["cost_per_m"]
        if record["replace_cost_per_m"] is None
        else record["replace_cost_per_m"],
        material=record["material"],
        line_cost=record["line_cost_per_m"],
        line_roughness=record["line_roughness"],
        pressure_class=record["pressure_class"] or math.inf,
        place=record.place,
    )
