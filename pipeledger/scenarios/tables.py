"""Users' tables: find the header in any of three languages, and read each column in its stated unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from pipeledger.errors import Faults, InputError, suggestion
from pipeledger.scenarios.numerals import bare, decimal_mark, number_in
from pipeledger.scenarios.sheets import Cell, Sheet, readings

_HEADER_WITHIN = 50
_FILLERS = frozenset(
    [
        "de",
        "do",
        "da",
        "del",
        "of",
        "the",
        "per",
        "por",
        "r",
        "us",
        "brl",
        "eur",
        "usd",
        "gbp",
        "mxn",
        "en",
        "em",
        "unit",
        "unitario",
        "unitaria",
        "linear",
    ]
)
_UNIT_WORDS = {
    word: unit
    for unit, words in {
        "mm": "mm milimetros millimetres millimeters",
        "cm": "cm",
        "m": "m metre meter metro metres meters metros mca ml",
        "km": "km",
        "in": "in inch inches pol polegada polegadas pulg pulgada pulgadas",
        "ft": "ft foot feet lf pe pes pie pies",
        "psi": "psi",
        "kpa": "kpa",
        "bar": "bar",
        "mpa": "mpa",
    }.items()
    for word in words.split()
}
_NOT_GIVEN = frozenset(("-", "–", "—", "n/a", "na", "n/d", "#n/a", "#n/d", "null", "none"))


@dataclass(frozen=True)
class Column:
    """`headers` are the other names that it goes by. With `units` it is numeric: each unit has its factor.

    A required column must be there, and unless it is sparse must have a value in every row.
    """

    name: str
    headers: str = ""
    units: Mapping[str, float] | None = None
    required: bool = False
    signed: bool = False
    sparse: bool = False

    def unit_in(self, header: str) -> tuple[int, float] | None:
        """If the header names this column: how far down its list of names, and the factor of the unit."""
        words = words_of(header)
        units = [
            _UNIT_WORDS[word] for word in words if word in _UNIT_WORDS and self.units is not None
        ]
        for rank, name in enumerate((self.name, *self.headers.split(", "))):
            if name and _core(words_of(name)) == (
                _core(words) if self.units is not None else _core(words, False)
            ):
                if units and units[-1] not in (self.units or {}):
                    raise ValueError(
                        f"'{header}' is in a unit that {self.name} cannot have. Correct the header."
                    )
                return rank, (self.units or {})[units[-1]] if units else 1.0
        return None


@dataclass(frozen=True)
class Record:
    place: str
    values: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, column: str) -> Any:
        return self.values.get(column)


def words_of(header: str) -> list[str]:
    header = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header.replace("kPa", "kpa")).replace(
        '"', " in "
    )
    plain = unicodedata.normalize(
        "NFKD", header.casefold().replace("ø", " diameter ").replace("m.c.a", "mca")
    )
    return re.findall(
        r"[a-z0-9]+", "".join(letter for letter in plain if not unicodedata.combining(letter))
    )


def _core(words: list[str], drop_units: bool = True) -> list[str]:
    return sorted(
        word for word in words if word not in _FILLERS and not (drop_units and word in _UNIT_WORDS)
    )


def read_table(
    name: str, data: bytes, columns: Sequence[Column], faults: Faults, notices: list[str]
) -> list[Record]:
    """The rows under the header. Cells at fault are added to `faults`, and are None in their record."""
    sheet, at, found = _find_header(name, data, columns)
    header_line, header = sheet.rows[at]
    where = f"{name}, sheet {sheet.title}" if sheet.title else name
    taken = {index for index, _ in found.values()}
    for index, title in enumerate(header):
        near = (
            index not in taken
            and title
            and suggestion(str(title), [c.name for c in columns if c.name not in found])
        )
        if near:
            notices.append(f"{where}, line {header_line}: the column '{title}' is not used.{near}")
    rows = [
        (line, row)
        for line, row in sheet.rows[at + 1 :]
        if row != header and not str(row[0]).startswith("# ")
    ]
    rows = rows[:-1] if rows and _is_total(rows[-1][1]) else rows
    width = max(i for i, title in enumerate(header) if title is not None) + 1
    records = [Record(f"{where}, line {line}") for line, _ in rows]
    for record, (_, row) in zip(records, rows, strict=True):
        if sheet.delimiter == "," and any(
            cell is not None for cell in row[max(width, len(header)) :]
        ):
            faults.add(
                record.place,
                "there are more cells than headers. Quote numbers that have commas in them.",
            )
    cells = {
        c.name: [_at(row, found[c.name][0]) for _, row in rows] for c in columns if c.name in found
    }
    texts = {
        c.name: [v for v in cells[c.name] if isinstance(v, str)]
        for c in columns
        if c.name in found and c.units is not None
    }
    file_mark = decimal_mark(text for column in texts.values() for text in column)
    for column in columns:
        if column.name not in found:
            continue
        index, factor = found[column.name]
        mark = decimal_mark(texts.get(column.name, ()))
        for record, (line, _), cell in zip(records, rows, cells[column.name], strict=True):
            try:
                record.values[column.name] = _value(
                    column, cell, factor, file_mark if mark is None else mark, sheet
                )
            except ValueError as error:
                faults.add(
                    f"{record.place}, cell {_letters(index)}{line} ({header[index]})", str(error)
                )
    return records


def _value(column: Column, cell: Cell, factor: float, mark: str | None, sheet: Sheet) -> Any:
    if (
        column.units is not None
        and isinstance(cell, str)
        and (bare(cell).casefold() or "-") in _NOT_GIVEN
    ):
        cell = None
    if cell is None:
        if column.required and not column.sparse:
            raise ValueError("the cell is empty. Fill it in, or delete the row.")
        return None
    if column.units is None:
        return cell if isinstance(cell, str) else f"{cell:.15g}"
    if isinstance(cell, str):
        own = re.fullmatch(r'(.*\d)\s*/?\s*([a-zA-Z]+|")', bare(cell))
        unit = _UNIT_WORDS.get(own[2].lower().replace('"', "in")) if own else None
        if own and unit and unit in column.units:
            cell, factor = own[1], column.units[unit]
        cell = number_in(cell, mark, sheet.delimiter)
    if cell < 0 and not column.signed:
        raise ValueError(f"{cell:g} is negative. Write a number from 0 up.")
    return cell if factor == 1 else float(f"{cell * factor:.12g}")


def _find_header(
    name: str, data: bytes, columns: Sequence[Column]
) -> tuple[Sheet, int, dict[str, tuple[int, float]]]:
    required = [column.name for column in columns if column.required]
    best: tuple[Sheet, int, dict[str, tuple[int, float]]] | None = None
    best_score = (0, 0)
    for sheet in readings(name, data):
        for at, (line, row) in enumerate(islice(sheet.rows, _HEADER_WITHIN)):
            found = _match(f"{name}, line {line}", row, columns)
            if found and at + 1 < len(sheet.rows) and _is_units(below := sheet.rows[at + 1][1]):
                row[:] = [
                    title and f"{title} {_at(below, i) or ''}".strip()
                    for i, title in enumerate(row)
                ]
                del sheet.rows[at + 1]
                found = _match(f"{name}, line {line}", row, columns)
            if (score := (sum(column in found for column in required), len(found))) > best_score:
                best, best_score = (sheet, at, found), score
    if best is None or best_score[0] < len(required):
        line, found = (best[0].rows[best[1]][0], best[2]) if best else (1, {})
        missing = ", ".join(column for column in required if column not in found)
        raise InputError(
            f"{name}, line {line}: no column for {missing}. The header needs: {', '.join(required)}."
        )
    return best


def _is_units(row: list[Cell]) -> bool:
    """A second header row, with each column's unit."""
    words = [word for cell in row if cell is not None for word in words_of(str(cell))]
    return (
        row[0] is None
        and bool(words)
        and all(word in _UNIT_WORDS or word in _FILLERS for word in words)
    )


def _is_total(row: list[Cell]) -> bool:
    texts = [cell for cell in row if isinstance(cell, str) and not re.search(r"\d", cell)]
    return (
        len(texts) == 1
        and texts[0].casefold().rstrip(":") in ("total", "soma", "suma")
        and None in row
    )


def _match(place: str, row: list[Cell], columns: Sequence[Column]) -> dict[str, tuple[int, float]]:
    found: dict[str, tuple[int, float]] = {}
    titles = [
        (index, title)
        for index, title in enumerate(row)
        if isinstance(title, str) and not title[0].isdigit()
    ]
    for column in columns:
        try:
            matches = sorted(
                (*match, index) for index, title in titles if (match := column.unit_in(title[:100]))
            )
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if (
            len(matches) > 1
            and matches[0][:2] == matches[1][:2]
            and len(titles) > 2
            and column.units is not None
        ):
            raise InputError(f"{place}: two columns give {column.name}. Remove or rename one.")
        if matches:
            _, factor, index = min(matches, key=lambda match: (match[0], match[1] != 1, match[2]))
            found[column.name] = (index, factor)
    return found


def _at(row: list[Cell], index: int) -> Cell:
    return row[index] if index < len(row) else None


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def unique(records: list[Record], column: str, faults: Faults) -> dict[str, Record]:
    """The records by the value of a column that must not repeat."""
    first: dict[str, Record] = {}
    for record in records:
        if record[column] is not None and first.setdefault(record[column], record) is not record:
            earlier = first[record[column]].place.rpartition(", ")[2]
            faults.add(
                record.place,
                f"duplicate {column} '{record[column]}': it is already on {earlier}. Remove one.",
            )
    return first
