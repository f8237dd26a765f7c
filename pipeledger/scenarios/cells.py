"""A sheet of cells, as every kind of table file is read into."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.errors import InputError

MOST_ROWS = 500_000
MOST_COLUMNS = 200  # of a workbook's sheet; any further ones are not read
_MOST_LINES = 4 * MOST_ROWS  # with the blank ones, which also take time to read

# A formula such as ="007", which keeps Excel from taking an ID for a number.
_KEPT_AS_TEXT = re.compile(r'="(?P<text>[^"]*)"')
_ZERO_WIDTH_CHARACTERS = "\ufeff\u200b"

# A cell is a float only where a workbook or a layer stored a number, and None where it is empty.
Cell = str | float | None


class SheetRow(NamedTuple):
    """A row's cells, and its line in the file, counted from 1."""

    line: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. A text file has a `delimiter`, and a workbook a `title`.

    A GIS layer has the names of its fields as its first row, and then a row for each feature.
    """

    rows: list[SheetRow]
    delimiter: str = ""
    title: str = ""
    is_layer: bool = False

    @property
    def row_noun(self) -> str:
        """What a message calls one of its rows."""
        return "feature" if self.is_layer else "line"

    def place(self, file: str) -> str:
        """The file and the sheet, for a message."""
        if not self.title:
            return file
        return f"{file}, {'layer' if self.is_layer else 'sheet'} {self.title}"

    def place_of_header(self, file: str, line: int) -> str:
        """A layer's header is on no line."""
        return self.place(file) if self.is_layer else f"{self.place(file)}, line {line}"


def cell_at(cells: list[Cell], position: int) -> Cell:
    """A row may end before the header does."""
    return cells[position] if position < len(cells) else None


def text_cell(text: str) -> Cell:
    """Text without what surrounds it unseen, or None if that leaves nothing."""
    text = text.strip().strip(_ZERO_WIDTH_CHARACTERS)
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        text = kept["text"]
    return text or None


def filled_rows(name: str, rows: Iterable[SheetRow]) -> list[SheetRow]:
    """The rows that are not blank. Reading stops with an error as soon as there are too many."""
    filled = []
    for row in rows:
        if any(cell is not None for cell in row.cells):
            filled.append(row)
        if len(filled) > MOST_ROWS or row.line > _MOST_LINES:
            raise InputError(
                f"{name}: this table is over the limit of {MOST_ROWS:,} rows. "
                "Remove what is not needed."
            )
    return filled
