"""Logged readings and hydrant tests, not yet matched to a network."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from pipeledger.errors import Faults, InputError
from pipeledger.scenarios.cells import Cell, cell_at
from pipeledger.scenarios.columns import HYDRANT_TESTS, READINGS
from pipeledger.scenarios.headers import ChosenTitles, Column, units_in, words_of
from pipeledger.scenarios.numerals import decimal_mark, number_in
from pipeledger.scenarios.quantities import UNITS
from pipeledger.scenarios.study import Study, chosen_titles
from pipeledger.scenarios.tables import Record, Table, as_text, open_table

PRESSURE, LEVEL, FLOW = "pressure", "level", "flow"
WIDEST_TOLERANCE_M = 2.0  # of those by which a model's pressures are usually judged
UNITS_OF = {PRESSURE: UNITS["head"], LEVEL: UNITS["length"], FLOW: UNITS["flow"]}
_QUANTITY_OF_COLUMN = {"pressure_m": PRESSURE, "level_m": LEVEL, "flow_lps": FLOW, "value": None}
_QUANTITY_OF_WORD = {
    **dict.fromkeys(("pressure", "press", "pressao", "presion"), PRESSURE),
    **dict.fromkeys(("level", "depth", "nivel"), LEVEL),
    **dict.fromkeys(("flow", "flowrate", "discharge", "vazao", "caudal"), FLOW),
}
_NO_SIGNAL = (-999, -999.9, -9999, 9999, -32768, 32767, 65535)  # what loggers write for a gap
_NO_TIMES = ("", "total", "sum", "average", "avg", "mean", "min", "minimum", "max", "maximum")
_VALUE_WITH_UNIT = re.compile(r"(?P<number>.*\d)\s*(?P<unit>[a-zA-Z][a-zA-Z0-9³/]*)")
_USUAL_OUTLET_COEFFICIENT = 0.9  # of a smooth, rounded outlet
_GRAVITY = 9.80665
_LPS_PER_MM2_AT_1_M_S = 1e-3


class Reading(NamedTuple):
    """`label` names its sensor, and in a wide table may go on to say what it measures.

    `value` is in the `unit`, or else in the one that the label or the quantity implies.
    """

    label: str
    time: str
    value: float
    quantity: str | None
    unit: str | None
    place: str


class HydrantTest(NamedTuple):
    """While the `hydrant` gives its flow, the gauge `at` some junction reads `residual_m`."""

    hydrant: str
    time: str
    flow_lps: float
    at: str
    residual_m: float
    static_m: float | None
    place: str


def quantity_in(text: str) -> str | None:
    """What some words say is measured, if they do."""
    return next(filter(None, map(_QUANTITY_OF_WORD.get, words_of(text))), None)


def unit_in(text: str) -> str | None:
    """The last that some words name."""
    return next(reversed(units_in(text)), None)


def read_readings(study: Study, notices: list[str]) -> list[Reading]:
    """A long table has a row for each reading, and a wide one a column for each sensor."""
    name = study.spec.measurements.readings
    if not name:
        return []
    table = _opened(study, name, READINGS)
    matches = table.header.matches
    is_long = "id" in matches and not matches.keys().isdisjoint(_QUANTITY_OF_COLUMN)
    cells = list(_long_cells(table) if is_long else _wide_cells(table))
    mark = decimal_mark(cell for cell, _ in cells if isinstance(cell, str))
    readings, gaps = [], []
    for cell, reading in cells:
        value, unit = _value_of(cell, mark, table.header.sheet.delimiter)
        if value is None or not reading.label or reading.time.lower() in _NO_TIMES:
            gaps.append(f"'{as_text(cell)}', {reading.place.rpartition(', ')[2]}")
        else:
            readings.append(reading._replace(value=value, unit=unit or reading.unit))
    if not readings:
        raise InputError(
            f"{table.place}: it has no readings. Give id, time and one of pressure_m, level_m and "
            "flow_lps; or time, and a column for each sensor."
        )
    layout = table.how_read() if is_long else "read with a column for each sensor"
    notices.append(f"{table.place}: {layout}. It has {len(readings):,} readings.")
    if gaps:
        notices.append(
            f"{table.place}: {len(gaps):,} left out for want of a number, a place or a time "
            f"(the first is {gaps[0]})."
        )
    return readings


def read_tests(study: Study, notices: list[str]) -> list[HydrantTest]:
    """Rows with the same hydrant, time and flow are one test with several gauges."""
    name = study.spec.measurements.hydrant_tests
    if not name:
        return []
    table = _opened(study, name, HYDRANT_TESTS)
    faults = Faults()
    tests = []
    for row in table.records:
        faults.include(row.faults)
        if row.faults.problems:
            continue
        flow, residual, static = _flow_of(row), row["pressure_m"], row["static_m"]
        if not flow:
            faults.add(row.place, "the test has no flow. Give flow_lps, or pitot_m and outlet_mm.")
        elif static is not None and static < residual:
            faults.add(row.place, "the static pressure is below the residual. Swap them.")
        else:
            at = row["at"] or row["hydrant"]
            tests.append(
                HydrantTest(row["hydrant"], _time_of(row), flow, at, residual, static, row.place)
            )
    faults.raise_if_any()
    notices.append(f"{table.place}: {table.how_read()}. It has {len(tests):,} rows of tests.")
    notices += table.misspelt_titles(HYDRANT_TESTS)
    return tests


def _opened(study: Study, name: str, columns: Sequence[Column]) -> Table:
    """The study's own titles are for whichever of the two tables has them."""
    key = ("measurements", "columns")
    both = chosen_titles(
        study.place, key, study.spec.measurements.columns, READINGS + HYDRANT_TESTS
    )
    ours = {column.name for column in columns}
    own = {column: title for column, title in both.titles.items() if column in ours}
    file = study.inputs.table(name)
    try:
        table = open_table(file, columns, ChosenTitles(own, both.key))
    except InputError:
        shared = {one.name for one in READINGS} & {one.name for one in HYDRANT_TESTS}
        unshared = {column: title for column, title in own.items() if column not in shared}
        table = open_table(file, columns, ChosenTitles(unshared, both.key))
    if table.header.matches.keys().isdisjoint(("time", "date")):
        raise InputError(
            f"{table.place}, line {table.header.line}: no column for time. "
            f'Name yours with {both.key} = {{ time = "..." }}.'
        )
    return table


def _time_of(row: Record) -> str:
    return " ".join(filter(None, (row["date"], row["time"])))


def _flow_of(row: Record) -> float | None:
    """As measured, or else c·A·√(2gh) from the pitot gauge."""
    if row["flow_lps"] or not (row["pitot_m"] and row["outlet_mm"]):
        return row["flow_lps"]
    velocity = math.sqrt(2 * _GRAVITY * row["pitot_m"])
    jet_mm2 = (
        (row["coefficient"] or _USUAL_OUTLET_COEFFICIENT) * math.pi / 4 * row["outlet_mm"] ** 2
    )
    return jet_mm2 * velocity * _LPS_PER_MM2_AT_1_M_S


def _long_cells(table: Table) -> Iterator[tuple[str | float, Reading]]:
    header = table.header
    for column in (one for one in _QUANTITY_OF_COLUMN if one in header.matches):
        stated_unit = unit_in(header.title_of(column))
        for record, row in zip(table.records, table.rows, strict=True):
            if (cell := cell_at(row.cells, header.matches[column].position)) is not None:
                quantity = _QUANTITY_OF_COLUMN[column] or quantity_in(record["quantity"] or "")
                unit = record["units"] and (unit_in(record["units"]) or record["units"])
                time = _time_of(record)
                yield (
                    cell,
                    Reading(record["id"], time, 0.0, quantity, unit or stated_unit, record.place),
                )


def _wide_cells(table: Table) -> Iterator[tuple[str | float, Reading]]:
    header = table.header
    of_time = {match.position for name, match in header.matches.items() if name in ("time", "date")}
    times = list(map(_time_of, table.records))
    for position, title in enumerate(header.titles):
        if title is None or position in of_time:
            continue
        for record, row, time in zip(table.records, table.rows, times, strict=True):
            if (cell := cell_at(row.cells, position)) is not None:
                yield cell, Reading(as_text(title), time, 0.0, None, None, record.place)


def _value_of(cell: Cell, mark: str | None, delimiter: str) -> tuple[float | None, str | None]:
    """With any unit that the cell has. A reading is never so large that 1.234 means thousands."""
    unit = None
    if isinstance(cell, str):
        if (with_unit := _VALUE_WITH_UNIT.fullmatch(cell)) and (unit := unit_in(with_unit["unit"])):
            cell = with_unit["number"]
        text, cell = cell, None
        with suppress(ValueError):
            cell = number_in(text, mark or ("," if "," in text else "."), delimiter)
    return None if cell in _NO_SIGNAL else cell, unit
