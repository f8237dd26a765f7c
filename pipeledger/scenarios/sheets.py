"""The cells of a CSV file or a workbook, whatever saved it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass

from pipeledger.errors import InputError
from pipeledger.text import decode, unguard_cell

MOST_UNPACKED_BYTES = 200 * 2**20
MOST_ROWS = 500_000
MOST_COLUMNS = 200
Cell = str | float | None


@dataclass(frozen=True)
class Sheet:
    """Rows with their line numbers. A cell is a float only where a workbook stored a number."""

    rows: list[tuple[int, list[Cell]]]
    delimiter: str = ""
    title: str = ""


def readings(name: str, data: bytes) -> Iterator[Sheet]:
    """Each sheet of a workbook, or a text file split at each delimiter that it might use."""
    if not data.startswith((b"PK", b"\xd0\xcf\x11\xe0")) or data[2:3].isalnum():
        yield from _delimited(name, decode(data).text)
        return
    try:
        yield from _xlsx(name, data) if data.startswith(b"PK") else _xls(data)
    except InputError:
        raise
    except Exception as error:  # the readers raise a dozen unrelated types on a damaged file
        raise InputError(
            f"{name}: this workbook cannot be read ({error}). Save it again as .xlsx or CSV, with no password."
        ) from None


def _delimited(name: str, text: str) -> Iterator[Sheet]:
    declared = re.match(r'"?sep=(.)"?[ \t]*[\r\n]', text, re.IGNORECASE)
    text = text.replace("\x00", "").rstrip("\x1a")
    for delimiter in declared[1] if declared else [d for d in ",;\t|" if d in text] or ",":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = (
                (reader.line_num, [_text(unguard_cell(cell.strip())) for cell in row])
                for row in reader
            )
            yield Sheet(_limited(name, rows), delimiter)
        except csv.Error as error:
            raise InputError(
                f"{name}, line {reader.line_num}: {error}. Look for a quote left open."
            ) from None


def _xlsx(name: str, data: bytes) -> Iterator[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name}: unpacked, this workbook is over the limit of {MOST_UNPACKED_BYTES >> 20} MB. "
                "Save the table alone, or as CSV."
            )
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        sheet.reset_dimensions()
        rows = ([_workbook_cell(cell) for cell in row[:MOST_COLUMNS]] for row in sheet.iter_rows())
        yield Sheet(_limited(name, enumerate(rows, 1)), title=sheet.title)


def _workbook_cell(cell: object) -> Cell:
    value, shown_as = getattr(cell, "value", None), getattr(cell, "number_format", None) or ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None if value is None else _text(str(value))
    # An ID typed as 007 is stored as 7, with a format that pads it.
    return (
        f"{int(value):0{len(shown_as)}d}"
        if re.fullmatch("00+", shown_as) and value % 1 == 0
        else float(value)
    )


def _xls(data: bytes) -> Iterator[Sheet]:
    import xlrd

    for sheet in xlrd.open_workbook(file_contents=data, logfile=io.StringIO()).sheets():
        rows = (
            [v if isinstance(v, float) else _text(str(v)) for v in sheet.row_values(i)]
            for i in range(sheet.nrows)
        )
        yield Sheet(
            [(line, row) for line, row in enumerate(rows, 1) if _filled(row)], title=sheet.name
        )


def _text(cell: str) -> Cell:
    cell = cell.strip().strip("\ufeff\u200b")
    kept_as_text = re.fullmatch(r'="([^"]*)"', cell)
    return (kept_as_text[1] if kept_as_text else cell) or None


def _filled(row: list[Cell]) -> bool:
    return any(cell is not None for cell in row)


def _limited(name: str, rows: Iterator[tuple[int, list[Cell]]]) -> list[tuple[int, list[Cell]]]:
    kept = []
    for line, row in rows:
        if _filled(row):
            kept.append((line, row))
        if len(kept) > MOST_ROWS or line > 4 * MOST_ROWS:
            raise InputError(
                f"{name}: this table is over the limit of {MOST_ROWS:,} rows. Remove what is not needed."
            )
    return kept
