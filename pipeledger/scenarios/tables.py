"""Users' tables: find the header in any of three languages, and read each column in its unit."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any, NamedTuple

from pipeledger.errors import Faults, InputError, suggestion
from pipeledger.scenarios.numerals import bare, decimal_mark, number_in
from pipeledger.scenarios.sheets import Cell, Sheet, SheetRow, readings
from pipeledger.scenarios.table_words import FILLER_WORDS, NO_VALUE_WORDS, TOTAL_WORDS, UNIT_FOR

_HEADER_WITHIN_ROWS = 50  # how far down a sheet the header is looked for
_LONGEST_TITLE = 100  # characters of a header's cell that are compared
# Significant digits. A workbook's number that is read as text gets those that Excel shows, and a
# converted value loses the rounding error of its conversion, so that 8 in is 203.2 mm exactly.
_TEXT_DIGITS = 15
_CONVERTED_DIGITS = 12

_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
# A cell with a unit of its own, such as 8", 8 in or 30/ft.
_NUMBER_WITH_UNIT = re.compile(r'(?P<number>.*\d)\s*/?\s*(?P<unit>[a-zA-Z]+|")')


@dataclass(frozen=True)
class Column:
    """A column that a table may have. `headers` are its other names, best first, between commas.

    With `units` it is numeric: each unit has the factor that converts it, and only a `signed` value
    may be negative. A `required` column must be there, and unless it is `sparse` must have a value
    in every row.
    """

    name: str
    headers: str = ""
    units: Mapping[str, float] | None = None
    required: bool = False
    signed: bool = False
    sparse: bool = False

    @property
    def is_numeric(self) -> bool:
        """Whether its cells are read as numbers. `units` may be empty, for a number with none."""
        return self.units is not None

    def rank_of(self, title: str) -> int | None:
        """How far down this column's names a header's title is, or None if it is not among them.

        Letter case, accents, the order of words, filler words and a number's unit do not count.
        """
        title_words = _telling_words(title, drop_units=self.is_numeric)
        for rank, name in enumerate((self.name, *self.headers.split(", "))):
            if name and _telling_words(name, drop_units=True) == title_words:
                return rank
        return None

    def factor_of(self, title: str) -> float:
        """The factor of the last unit in a title, or 1. A unit that is unfit is a `ValueError`."""
        stated_units = [UNIT_FOR[word] for word in words_of(title) if word in UNIT_FOR]
        if self.units is None or not stated_units:
            return 1.0
        if stated_units[-1] not in self.units:
            raise ValueError(
                f"'{title}' is in a unit that {self.name} cannot have. Correct the header."
            )
        return self.units[stated_units[-1]]


@dataclass(frozen=True)
class Record:
    """A row, with its file and line in `place`. Indexing by column gives a value, or None."""

    place: str
    values: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, column: str) -> Any:
        return self.values.get(column)


class _Match(NamedTuple):
    """A title that names a column: the name's rank, its unit's factor, and its place in the row."""

    rank: int
    factor: float
    position: int


@dataclass(frozen=True)
class _Header:
    """A row of a sheet, with the columns that it names."""

    sheet: Sheet
    row_index: int
    matches: dict[str, _Match]

    @property
    def line(self) -> int:
        return self.sheet.rows[self.row_index].line

    @property
    def titles(self) -> list[Cell]:
        return self.sheet.rows[self.row_index].cells


def words_of(text: str) -> list[str]:
    """The words of a title or a cell, in lower-case ASCII.

    "innerDiameter" is two words, an inch mark is "in", and Ø is "diameter".
    """
    # kPa would otherwise be split as camel case.
    text = _CAMEL_CASE_JOINT.sub(" ", text.replace("kPa", "kpa"))
    text = text.casefold().replace('"', " in ").replace("ø", " diameter ").replace("m.c.a", "mca")
    decomposed = unicodedata.normalize("NFKD", text)
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return re.findall(r"[a-z0-9]+", unaccented)


def _telling_words(title: str, drop_units: bool) -> list[str]:
    """The words by which titles are told apart, sorted so that their order does not count."""
    words = [word for word in words_of(title) if word not in FILLER_WORDS]
    if drop_units:
        words = [word for word in words if word not in UNIT_FOR]
    return sorted(words)


def read_table(
    name: str, data: bytes, columns: Sequence[Column], faults: Faults, notices: list[str]
) -> list[Record]:
    """The rows under the header of a CSV file or a workbook.

    Cells at fault are added to `faults`, and are None in their record. A table that lacks a
    required column raises `InputError`.
    """
    header = _find_header(name, data, columns)
    place = f"{name}, sheet {header.sheet.title}" if header.sheet.title else name
    notices.extend(_misspelt_titles(place, header, columns))
    rows = _data_rows(header)
    records = [Record(f"{place}, line {row.line}") for row in rows]
    if header.sheet.delimiter == ",":
        _check_widths(header, rows, records, faults)

    present = [column for column in columns if column.name in header.matches]
    marks = _decimal_marks(header, rows, present)
    for column in present:
        _, factor, position = header.matches[column.name]
        mark = marks.get(column.name)
        for record, row in zip(records, rows, strict=True):
            cell = _cell_at(row.cells, position)
            try:
                value = _read_cell(column, cell, factor, mark, header.sheet.delimiter)
            except ValueError as error:
                cell_name = f"{_column_letters(position)}{row.line} ({header.titles[position]})"
                faults.add(f"{record.place}, cell {cell_name}", str(error))
            else:
                record.values[column.name] = value
    return records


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
        earlier_line = by_value[value].place.rpartition(", ")[2]
        faults.add(
            record.place,
            f"duplicate {column} '{value}': it is already on {earlier_line}. Remove one.",
        )
    return by_value


def _find_header(name: str, data: bytes, columns: Sequence[Column]) -> _Header:
    """The first row, in any reading of the file, that names most required columns, then most."""
    required = [column.name for column in columns if column.required]

    def score(header: _Header) -> tuple[int, int]:
        return sum(column in header.matches for column in required), len(header.matches)

    best = max(_possible_headers(name, data, columns), key=score, default=None)
    missing = [column for column in required if best is None or column not in best.matches]
    if best is None or missing:
        line = best.line if best else 1
        raise InputError(
            f"{name}, line {line}: no column for {', '.join(missing)}. "
            f"The header needs: {', '.join(required)}."
        )
    return best


def _possible_headers(name: str, data: bytes, columns: Sequence[Column]) -> Iterator[_Header]:
    """Each row near the top of a sheet that names any column."""
    for sheet in readings(name, data):
        row_index = 0
        # The sheet gets shorter whenever a row of units joins the row above.
        while row_index < min(len(sheet.rows), _HEADER_WITHIN_ROWS):
            line, titles = sheet.rows[row_index]
            place = f"{name}, line {line}"
            matches = _match_columns(place, titles, columns)
            if matches and _join_row_of_units(sheet, row_index):
                matches = _match_columns(place, titles, columns)
            if matches:
                yield _Header(sheet, row_index, matches)
            row_index += 1


def _join_row_of_units(sheet: Sheet, row_index: int) -> bool:
    """If the next row gives each column's unit, move those into this row's titles, and say so."""
    below = row_index + 1
    if below >= len(sheet.rows) or not _is_row_of_units(sheet.rows[below].cells):
        return False
    units = sheet.rows.pop(below).cells
    titles = sheet.rows[row_index].cells
    for position, title in enumerate(titles):
        if title:
            unit = _cell_at(units, position) or ""
            titles[position] = f"{title} {unit}".strip()
    return True


def _is_row_of_units(cells: list[Cell]) -> bool:
    if cells[0] is not None:
        return False
    words = [word for cell in cells if cell is not None for word in words_of(str(cell))]
    return bool(words) and all(word in UNIT_FOR or word in FILLER_WORDS for word in words)


def _match_columns(place: str, cells: list[Cell], columns: Sequence[Column]) -> dict[str, _Match]:
    """The best title for each column that a row names."""
    titles = {
        position: cell[:_LONGEST_TITLE]
        for position, cell in enumerate(cells)
        if isinstance(cell, str) and not cell[0].isdigit()
    }
    best_matches = {}
    for column in columns:
        try:
            matches = sorted(_titles_naming(column, titles))
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if column.is_numeric and len(titles) > 2 and _is_tied(matches):
            raise InputError(f"{place}: two columns give {column.name}. Remove or rename one.")
        if matches:
            best_matches[column.name] = min(matches, key=_preference)
    return best_matches


def _titles_naming(column: Column, titles: dict[int, str]) -> Iterator[_Match]:
    for position, title in titles.items():
        rank = column.rank_of(title)
        if rank is not None:
            yield _Match(rank, column.factor_of(title), position)


def _is_tied(matches: list[_Match]) -> bool:
    """Whether the first two of the sorted matches have the same name and unit."""
    if len(matches) < 2:
        return False
    first, second = matches[:2]
    return first.rank == second.rank and first.factor == second.factor


def _preference(match: _Match) -> tuple[int, bool, int]:
    """The best name wins, then a unit that needs no conversion, then the leftmost."""
    return match.rank, match.factor != 1, match.position


def _misspelt_titles(place: str, header: _Header, columns: Sequence[Column]) -> Iterator[str]:
    """A notice for each unused title that is close to the name of a column that is absent."""
    used_positions = {match.position for match in header.matches.values()}
    absent = [column.name for column in columns if column.name not in header.matches]
    for position, title in enumerate(header.titles):
        if not title or position in used_positions:
            continue
        if advice := suggestion(str(title), absent):
            yield f"{place}, line {header.line}: the column '{title}' is not used.{advice}"


def _data_rows(header: _Header) -> list[SheetRow]:
    """The rows below the header, without its repeats, comments, and a last row of totals."""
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


def _check_widths(
    header: _Header, rows: list[SheetRow], records: list[Record], faults: Faults
) -> None:
    """Between commas, a decimal comma without quotes splits its number into two cells."""
    width = len(header.titles)
    for record, row in zip(records, rows, strict=True):
        if any(cell is not None for cell in row.cells[width:]):
            faults.add(
                record.place,
                "there are more cells than headers. Quote numbers that have commas in them.",
            )


def _decimal_marks(
    header: _Header, rows: list[SheetRow], columns: Sequence[Column]
) -> dict[str, str | None]:
    """For each numeric column, the mark that its own numbers prove, or else those of the file."""
    texts_by_column = {}
    for column in columns:
        if column.is_numeric:
            position = header.matches[column.name].position
            cells = (_cell_at(row.cells, position) for row in rows)
            texts_by_column[column.name] = [cell for cell in cells if isinstance(cell, str)]
    file_mark = decimal_mark(text for texts in texts_by_column.values() for text in texts)
    marks = {}
    for name, texts in texts_by_column.items():
        own_mark = decimal_mark(texts)
        marks[name] = file_mark if own_mark is None else own_mark
    return marks


def _read_cell(
    column: Column, cell: Cell, factor: float, mark: str | None, delimiter: str
) -> str | float | None:
    """A cell's text, or its number in the column's plain unit. A fault is a `ValueError`."""
    if cell is None or (column.is_numeric and _says_no_value(cell)):
        if column.required and not column.sparse:
            raise ValueError("the cell is empty. Fill it in, or delete the row.")
        return None
    if column.units is None:
        return cell if isinstance(cell, str) else f"{cell:.{_TEXT_DIGITS}g}"

    if isinstance(cell, str):
        text, factor = _split_off_unit(cell, column.units, factor)
        number = number_in(text, mark, delimiter)
    else:
        number = cell
    if number < 0 and not column.signed:
        raise ValueError(f"{number:g} is negative. Write a number from 0 up.")
    if factor == 1:
        return number
    return float(f"{number * factor:.{_CONVERTED_DIGITS}g}")


def _says_no_value(cell: str | float) -> bool:
    if not isinstance(cell, str):
        return False
    text = bare(cell).casefold()
    return not text or text in NO_VALUE_WORDS


def _split_off_unit(
    text: str, units: Mapping[str, float], header_factor: float
) -> tuple[str, float]:
    """A cell's number and the factor for it. A unit in the cell wins over the header's."""
    match = _NUMBER_WITH_UNIT.fullmatch(bare(text))
    if match:
        unit = UNIT_FOR.get(match["unit"].lower().replace('"', "in"))
        if unit is not None and unit in units:
            return match["number"], units[unit]
    return text, header_factor


def _cell_at(cells: list[Cell], position: int) -> Cell:
    """A row may end before the header does."""
    return cells[position] if position < len(cells) else None


def _column_letters(position: int) -> str:
    """A spreadsheet's name for a column, counted from 0: A to Z, then AA."""
    rounds, letter_index = divmod(position, len(ascii_uppercase))
    prefix = _column_letters(rounds - 1) if rounds else ""
    return prefix + ascii_uppercase[letter_index]
