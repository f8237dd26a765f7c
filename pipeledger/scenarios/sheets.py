"""The cells of a CSV file or a workbook, whatever saved it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pipeledger.errors import InputError
from pipeledger.text import decode, unguard_cell

_MOST_UNPACKED_MB = 200
MOST_UNPACKED_BYTES = _MOST_UNPACKED_MB * 2**20
MOST_ROWS = 500_000
MOST_COLUMNS = 200  # of an .xlsx sheet; any further ones are not read
_MOST_LINES = 4 * MOST_ROWS  # with the blank ones, which also take time to read

# The first bytes of each kind of workbook.
_XLSX_SIGNATURE = b"PK"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_DELIMITERS = ",;\t|"
# Excel's way to name the delimiter, on a file's first line.
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?[ \t]*[\r\n]', re.IGNORECASE)
# A formula such as ="007", which keeps Excel from taking an ID for a number.
_KEPT_AS_TEXT = re.compile(r'="(?P<text>[^"]*)"')
_ZERO_PADDING_FORMAT = re.compile("00+")
_DOS_END_OF_FILE = "\x1a"
_ZERO_WIDTH_CHARACTERS = "\ufeff\u200b"

# A cell is a float only where a workbook stored a number, and None where it is empty.
Cell = str | float | None


class SheetRow(NamedTuple):
    """A row's cells, and its line in the file, counted from 1."""

    line: int
    cells: list[Cell]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. A text file has a `delimiter`, and a workbook a `title`."""

    rows: list[SheetRow]
    delimiter: str = ""
    title: str = ""


def readings(name: str, data: bytes) -> Iterator[Sheet]:
    """Each sheet of a workbook, or a text file split at each delimiter that it might use.

    The kind of file is told from its content. `name` is for messages.
    """
    if not _is_workbook(data):
        yield from _delimited_sheets(name, decode(data).text)
        return
    try:
        if data.startswith(_XLSX_SIGNATURE):
            yield from _xlsx_sheets(name, data)
        else:
            yield from _xls_sheets(data)
    except InputError:
        raise
    except Exception as error:  # the readers raise a dozen unrelated types on a damaged file
        raise InputError(
            f"{name}: this workbook cannot be read ({error}). "
            "Save it again as .xlsx or CSV, with no password."
        ) from None


def _is_workbook(data: bytes) -> bool:
    """Text may begin with "PK" too, but a zip file has no letter or digit after it."""
    return data.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE)) and not data[2:3].isalnum()


def _delimited_sheets(name: str, text: str) -> Iterator[Sheet]:
    delimiters = _possible_delimiters(text)
    text = text.replace("\x00", "").rstrip(_DOS_END_OF_FILE)
    for delimiter in delimiters:
        yield Sheet(_filled_rows(name, _csv_rows(name, text, delimiter)), delimiter)


def _possible_delimiters(text: str) -> list[str]:
    if declared := _DECLARED_DELIMITER.match(text):
        return [declared["delimiter"]]
    present = [delimiter for delimiter in _DELIMITERS if delimiter in text]
    return present or [","]


def _csv_rows(name: str, text: str, delimiter: str) -> Iterator[SheetRow]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for texts in reader:
            cells = [_text_cell(unguard_cell(cell.strip())) for cell in texts]
            yield SheetRow(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Look for a quote left open."
        ) from None


def _xlsx_sheets(name: str, data: bytes) -> Iterator[Sheet]:
    import openpyxl  # slow to import, and most studies have no workbook

    _check_unpacked_size(name, data)
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    visible_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    for sheet in visible_first:
        # The size that a sheet states may be wrong.
        sheet.reset_dimensions()
        rows = (
            SheetRow(line, [_xlsx_cell(cell) for cell in cells[:MOST_COLUMNS]])
            for line, cells in enumerate(sheet.iter_rows(), 1)
        )
        yield Sheet(_filled_rows(name, rows), title=sheet.title)


def _check_unpacked_size(name: str, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
    if unpacked_bytes > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{name}: unpacked, this workbook is over the limit of {_MOST_UNPACKED_MB} MB. "
            "Save the table alone, or as CSV."
        )


def _xlsx_cell(cell: object) -> Cell:
    value = getattr(cell, "value", None)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _text_cell(str(value))
    # An ID typed as 007 is stored as 7, with a format that pads it.
    number_format = getattr(cell, "number_format", None) or ""
    if _ZERO_PADDING_FORMAT.fullmatch(number_format) and value % 1 == 0:
        return str(int(value)).zfill(len(number_format))
    return float(value)


def _xls_sheets(data: bytes) -> Iterator[Sheet]:
    import xlrd

    # Without a log file of its own, xlrd prints its warnings.
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    for sheet in book.sheets():
        rows = []
        for index in range(sheet.nrows):
            cells = [_xls_cell(value) for value in sheet.row_values(index)]
            if _is_filled(cells):
                rows.append(SheetRow(index + 1, cells))
        yield Sheet(rows, title=sheet.name)


def _xls_cell(value: object) -> Cell:
    return value if isinstance(value, float) else _text_cell(str(value))


def _text_cell(text: str) -> Cell:
    text = text.strip().strip(_ZERO_WIDTH_CHARACTERS)
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        text = kept["text"]
    return text or None


def _is_filled(cells: list[Cell]) -> bool:
    return any(cell is not None for cell in cells)


def _filled_rows(name: str, rows: Iterable[SheetRow]) -> list[SheetRow]:
    """The rows that are not blank. Reading stops with an error as soon as there are too many."""
    filled = []
    for row in rows:
        if _is_filled(row.cells):
            filled.append(row)
        if len(filled) > MOST_ROWS or row.line > _MOST_LINES:
            raise InputError(
                f"{name}: this table is over the limit of {MOST_ROWS:,} rows. "
                "Remove what is not needed."
            )
    return filled
