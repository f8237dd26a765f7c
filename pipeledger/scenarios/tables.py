"""Users' tables: the rows under the header, with each column read in its unit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from string import ascii_uppercase
from typing import Any, NamedTuple

from pipeledger.errors import Faults, Field, Place, listed, suggestion
from pipeledger.scenarios.cells import Cell, SheetRow, cell_at
from pipeledger.scenarios.headers import ChosenTitles, Column, Header, find_header, words_of
from pipeledger.scenarios.numerals import (
    bare,
    decimal_mark,
    decimal_mark_of_amounts,
    number_in,
    plain_number,
)
from pipeledger.scenarios.quantities import LARGEST_NUMBER
from pipeledger.scenarios.sheets import TableFile, readings
from pipeledger.scenarios.table_words import NO_VALUE_WORDS, TOTAL_WORDS, UNIT_FOR

# Significant digits. A workbook's number that is read as text gets those that Excel shows, and a
# converted value loses the rounding error of its conversion, so that 8 in is 203.2 mm exactly.
_TEXT_DIGITS = 15
_CONVERTED_DIGITS = 12

# A cell with a unit of its own, such as 8", 8 in or 30/ft.
_NUMBER_WITH_UNIT = re.compile(r'(?P<number>.*?\d)\s*/?\s*(?P<unit>[a-zA-Z]+(?:[3³]?/[a-z]+)?|")')
# A nominal pressure, which is in bar.
_PN = re.compile(r"PN[ -]?(?P<number>\d.*?)(?:\s*bar)?", re.IGNORECASE)
_NO_CHOICE = ChosenTitles()


@dataclass(frozen=True)
class Record:
    """A row, with its file and line in `place`. Indexing by column gives a value, or None.

    A cell that cannot be read is None, and is among the row's `faults`.
    """

    place: str
    values: dict[str, Any] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)

    def __getitem__(self, column: str) -> Any:
        return self.values.get(column)

    @property
    def line(self) -> str:
        """Such as "line 12"."""
        return self.place.rpartition(", ")[2]


class Table(NamedTuple):
    """`place` names the file, and its sheet or layer. `rows` are the cells behind the `records`."""

    place: str
    header: Header
    rows: list[SheetRow]
    records: list[Record]

    def how_read(self) -> str:
        """Which title was read as which column, and which were not read."""
        header = self.header
        in_order = sorted(header.matches, key=lambda column: header.matches[column].position)
        readings = []
        for column in in_order:
            title = header.title_of(column)
            converted = " (converted)" if header.matches[column].factor != 1 else ""
            readings.append(column if title == column else f"'{title}' as {column}{converted}")
        text = f"read {', '.join(readings)}"
        unused = list(header.unused_titles().values())
        return f"{text}; not read: {listed(unused)}" if unused else text

    def misspelt_titles(self, columns: Sequence[Column]) -> Iterator[str]:
        """A notice for each unused title that is close to the name of a column that is absent."""
        header = self.header
        absent = [column.name for column in columns if column.name not in header.matches]
        place = self.place if header.sheet.is_layer else f"{self.place}, line {header.line}"
        for title in header.unused_titles().values():
            if advice := suggestion(title, absent):
                yield f"{place}: the column '{title}' is not used.{advice}"

    def unused_columns(self) -> Iterator[tuple[str, list[str]]]:
        """Each title that was not read, with the text of its cells that are not empty."""
        for position, title in self.header.unused_titles().items():
            cells = (cell_at(row.cells, position) for row in self.rows)
            yield title, [as_text(cell) for cell in cells if cell is not None]


def read_table(
    name: str, data: bytes, columns: Sequence[Column], faults: Faults, notices: list[str]
) -> list[Record]:
    """The records of `open_table`, with what is wrong in any of them added to `faults`."""
    table = open_table(TableFile(name, data), columns)
    notices.extend(table.misspelt_titles(columns))
    for record in table.records:
        faults.include(record.faults)
    return table.records


def open_table(
    file: TableFile, columns: Sequence[Column], chosen: ChosenTitles = _NO_CHOICE
) -> Table:
    """Read the rows under the header. A table that lacks a required column raises `InputError`."""
    header = find_header(file.name, readings(file), columns, chosen)
    sheet = header.sheet
    place = sheet.place(file.name)
    rows = _data_rows(header)
    records = [
        Record(Place.of(f"{place}, {sheet.row_noun} {line}", Field(file=file.name, line=line)))
        for line, _ in rows
    ]
    if sheet.delimiter == ",":
        _check_widths(header, rows, records)

    present = [column for column in columns if column.name in header.matches]
    marks = _decimal_marks(header, rows, present)
    for column in present:
        _, factor, position = header.matches[column.name]
        mark = marks.get(column.name)
        for record, row in zip(records, rows, strict=True):
            cell = cell_at(row.cells, position)
            try:
                record.values[column.name] = _read_cell(column, cell, factor, mark, sheet.delimiter)
            except ValueError as error:
                at = Field(file=file.name, line=row.line, column=header.title_of(column.name))
                text = f"{record.place}, {_cell_name(header, position, row)}"
                record.faults.add(Place.of(text, at), str(error))
    return Table(place, header, rows, records)


def unique(records: list[Record], column: str, faults: Faults) -> dict[str, Record]:
    """The records by the value of a column that must not repeat. Each repeat is a fault."""
    by_value: dict[str, Record] = {}
    for record in records:
        value = record[column]
        if value is None:
            continue
        if value not in by_value:
            by_value[value] = record
            continue
        faults.add(
            record.place,
            f"duplicate {column} '{value}': it is already on {by_value[value].line}. Remove one.",
        )
    return by_value


def _data_rows(header: Header) -> list[SheetRow]:
    """The rows below the header, without its repeats, comments, and a last row of totals."""
    if header.sheet.is_layer:
        return header.sheet.rows[1:]
    titles = header.titles
    rows = []
    for row in header.sheet.rows[header.row_index + 1 :]:
        is_comment = str(row.cells[0]).startswith("# ")
        if row.cells != titles and not is_comment:
            rows.append(row)
    if rows and _is_row_of_totals(rows[-1].cells):
        rows.pop()
    return rows


def _is_row_of_totals(cells: list[Cell]) -> bool:
    """Such a row has a word for "total" as its only label, and leaves some cell empty."""
    labels = [cell for cell in cells if isinstance(cell, str) and not re.search(r"\d", cell)]
    if len(labels) != 1 or None not in cells:
        return False
    return labels[0].casefold().rstrip(":") in TOTAL_WORDS


def _check_widths(header: Header, rows: list[SheetRow], records: list[Record]) -> None:
    """Between commas, a decimal comma without quotes splits its number into two cells."""
    width = len(header.titles)
    for record, row in zip(records, rows, strict=True):
        if any(cell is not None for cell in row.cells[width:]):
            record.faults.add(
                record.place,
                "there are more cells than headers. Quote numbers that have commas in them.",
            )


def _decimal_marks(
    header: Header, rows: list[SheetRow], columns: Sequence[Column]
) -> dict[str, str | None]:
    """For each numeric column, the mark that its own numbers prove, or else those of the file."""
    texts_by_column = {}
    for column in columns:
        if column.is_numeric:
            position = header.matches[column.name].position
            cells = (cell_at(row.cells, position) for row in rows)
            texts_by_column[column.name] = [cell for cell in cells if isinstance(cell, str)]
    file_mark = decimal_mark(chain.from_iterable(texts_by_column.values()))
    marks = {}
    totals = {column.name for column in columns if column.is_total}
    for name, texts in texts_by_column.items():
        own_mark = decimal_mark_of_amounts(texts) if name in totals else decimal_mark(texts)
        marks[name] = file_mark if own_mark is None else own_mark
    return marks


def _read_cell(
    column: Column, cell: Cell, factor: float, mark: str | None, delimiter: str
) -> str | float | None:
    """A cell's text, or its number in the column's plain unit. A fault is a `ValueError`."""
    if column.is_numeric and isinstance(cell, str) and (plain := plain_number(cell)) is not None:
        cell = plain
    if cell is None or (column.is_numeric and _says_no_value(cell)):
        if column.required and not column.sparse:
            raise ValueError("the cell is empty. Fill it in, or delete the row.")
        return None
    if column.units is None:
        return as_text(cell)

    if isinstance(cell, str):
        text, factor = _split_off_unit(cell, column.units, factor)
        number = number_in(text, mark, delimiter)
    else:
        number = cell
    if number < 0 and not column.signed:
        raise ValueError(f"{number:g} is negative. Write a number from 0 up.")
    if number > LARGEST_NUMBER:
        raise ValueError(f"{number:g} is too large to calculate with. Correct it.")
    if factor == 1:
        return number
    return float(f"{number * factor:.{_CONVERTED_DIGITS}g}")


def as_text(cell: str | float) -> str:
    """A cell as text, with a workbook's number as the workbook shows it."""
    return cell if isinstance(cell, str) else f"{cell:.{_TEXT_DIGITS}g}"


def _says_no_value(cell: str | float) -> bool:
    if not isinstance(cell, str):
        return False
    text = bare(cell).casefold()
    return not text or text in NO_VALUE_WORDS


def _split_off_unit(
    text: str, units: Mapping[str, float], header_factor: float
) -> tuple[str, float]:
    """A cell's number and the factor for it. A unit in the cell wins over the header's."""
    if "bar" in units and (nominal := _PN.fullmatch(text)):
        return nominal["number"], units["bar"]
    match = _NUMBER_WITH_UNIT.fullmatch(bare(text))
    if match:
        unit = UNIT_FOR.get("".join(words_of(match["unit"].lower())))
        if unit is not None and unit in units:
            return match["number"], units[unit]
    return text, header_factor


def _cell_name(header: Header, position: int, row: SheetRow) -> str:
    title = header.titles[position]
    if header.sheet.is_layer:
        return f"field {title}"
    return f"cell {_column_letters(position)}{row.line} ({title})"


def _column_letters(position: int) -> str:
    """A spreadsheet's name for a column, counted from 0: A to Z, then AA."""
    rounds, letter_index = divmod(position, len(ascii_uppercase))
    prefix = _column_letters(rounds - 1) if rounds else ""
    return prefix + ascii_uppercase[letter_index]
