"""The table of pumps, drives, tanks, valves, gates and generators for sale."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

from pipeledger.errors import Faults
from pipeledger.measures import METRIC, Unit
from pipeledger.scenarios.catalog import MOST_ITEMS
from pipeledger.scenarios.columns import EQUIPMENT, keyword
from pipeledger.scenarios.headers import units_in
from pipeledger.scenarios.pump_curves import Curve, check_epanet_accepts, greatest_power_kw
from pipeledger.scenarios.quantities import UNITS, in_plain_units
from pipeledger.scenarios.sheets import TableFile
from pipeledger.scenarios.tables import Record, open_table, unique

# By kind, the column that an item cannot do without.
_SIZE_COLUMN = {
    "pump": "curve",
    "tank": "volume_m3",
    "generator": "power_kw",
    "valve": "diameter_mm",
    "gate": "diameter_mm",
    "drive": None,  # with no power_kw, it suits any pump
}
USUAL_EFFICIENCY = 0.75
_USUAL_DRIVE_EFFICIENCY = 0.97
CURVE_POINT = re.compile(r"(?P<flow>\d+(?:[.,]\d+)?):(?P<head>\d+(?:[.,]\d+)?)")
_CURVE_EXAMPLE = "0:40 60:32 120:15"


@dataclass(frozen=True)
class Machine:
    """One item of equipment. A pump's `curve` has points of L/s and m."""

    name: str
    kind: str
    cost: float
    volume_m3: float = 0.0
    curve: Curve = ()
    efficiency: float = 0.0
    power_kw: float = 0.0
    diameter_mm: float = 0.0
    carbon: float | None = None  # kg


def read_equipment(
    name: str, data: bytes, faults: Faults, notices: list[str]
) -> tuple[Machine, ...]:
    """The items by rising cost. What is wrong with them is added to `faults`."""
    table = open_table(TableFile(name, data), EQUIPMENT)
    records = table.records
    notices += table.misspelt_titles(EQUIPMENT)
    for record in records:
        faults.include(record.faults)
    units = curve_units(table.header.title_of("curve") if "curve" in table.header.matches else "")
    if len(records) > MOST_ITEMS:
        faults.add(name, f"there are {len(records):,} items. List up to the limit of {MOST_ITEMS}.")
    unique(records, "name", faults)
    machines = []
    for record in records:
        try:
            if not record.faults.problems:
                machines.append(_machine_of(record, units))
        except ValueError as error:
            faults.add(record.place, str(error))
    return tuple(sorted(machines, key=lambda machine: machine.cost))


def curve_units(title: str) -> tuple[Unit, Unit]:
    """Those of flow and of head that a title such as "curve (gpm:ft)" names; or else L/s and m."""

    def stated(kind: str, plain: Unit) -> Unit:
        known = (Unit(name, UNITS[kind][name]) for name in units_in(title) if name in UNITS[kind])
        return next((unit for unit in known if unit.size != 1), plain)

    return stated("flow", METRIC.flow), stated("head", METRIC.length)


def _machine_of(record: Record, units: tuple[Unit, Unit]) -> Machine:
    kind = keyword(record["kind"])
    if kind not in _SIZE_COLUMN:
        raise ValueError(f"'{kind}' is no kind of equipment. Use {', '.join(_SIZE_COLUMN)}.")
    column = _SIZE_COLUMN[kind]
    if column and not record[column]:
        raise ValueError(f"a {kind} needs its {column}. Fill it in.")
    machine = Machine(record["name"], kind, record["cost"], carbon=record["carbon_kg"])
    if column is None:
        efficiency = _efficiency_in(record["efficiency"], _USUAL_DRIVE_EFFICIENCY)
        return replace(machine, efficiency=efficiency, power_kw=record["power_kw"] or 0.0)
    if kind != "pump":
        return replace(machine, **{column: record[column]})

    curve = _curve_in(record["curve"], *units)
    efficiency = _efficiency_in(record["efficiency"], USUAL_EFFICIENCY)
    power_kw = record["power_kw"] or math.ceil(greatest_power_kw(curve, efficiency))
    return replace(machine, curve=curve, efficiency=efficiency, power_kw=power_kw)


def _curve_in(text: str, flow_unit: Unit, head_unit: Unit) -> Curve:
    words = re.split(r"(?:[\s;]|,\s)+", re.sub(r"\s*:\s*", ":", text))
    matches = [CURVE_POINT.fullmatch(word) for word in words]
    if None in matches:
        raise ValueError(
            f"'{text}' is not a curve. Write points of {flow_unit.symbol}:{head_unit.symbol} "
            f"with spaces between, such as {_CURVE_EXAMPLE}."
        )
    points = tuple(
        (float(match["flow"].replace(",", ".")), float(match["head"].replace(",", ".")))
        for match in filter(None, matches)
    )
    if not all(math.isfinite(flow * head) for flow, head in points):
        raise ValueError("the curve has a number that is too large. Correct it.")
    for (flow, head), (next_flow, next_head) in pairwise(points):
        if next_flow <= flow:
            raise ValueError(
                f"the curve has {next_flow:g} {flow_unit.symbol} after {flow:g}. List rising flows."
            )
        if next_head >= head:
            raise ValueError(
                f"the curve rises or stays level from {head:g} {head_unit.symbol} "
                f"to {next_head:g} {head_unit.symbol}. "
                "EPANET needs the head to fall as the flow rises: leave out that part."
            )
    if not any(flow and head for flow, head in points):
        raise ValueError(f"the curve lifts no water. Write one such as {_CURVE_EXAMPLE}.")
    points = tuple((flow * flow_unit.size, head * head_unit.size) for flow, head in points)
    check_epanet_accepts(points)
    return points


def _efficiency_in(text: str | None, usual: float) -> float:
    """A fraction, or a percentage with or without its sign."""
    if text is None:
        return usual
    try:
        number = in_plain_units("fraction", text)
    except ValueError:
        number = math.nan
    share = number / 100 if number > 1 else number
    if not 0.05 <= share <= 1:
        raise ValueError(f"the efficiency '{text}' is not a share such as 0.75. Correct it.")
    return share
