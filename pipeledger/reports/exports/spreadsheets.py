"""Tables for spreadsheets, in which users' text stays text.

openpyxl is imported only when a workbook is written, so that other commands start without it.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import pandas as pd

from pipeledger.reports.tables.frames import plain, rows_of
from pipeledger.scratch import writing_temporary_files
from pipeledger.text import guard_cell, printable

_CSV_DECIMALS = 6
_MOST_SHEET_ROWS = 1_000_000  # a little under what a sheet can hold

# A column is as wide as the longest value in its first rows, within these bounds, in characters.
_ROWS_MEASURED = 200
_LEAST_WIDTH = 8
_MOST_NUMBER_WIDTH = 14
_MOST_TEXT_WIDTH = 90
_PADDING = 3
# A page's columns are all alike, so that its facts can span them.
_PAGE_COLUMNS = 9
_PAGE_COLUMN_WIDTH = 16
_CHARACTERS_A_LINE = 125
_ROW_POINTS = 15
_ROW_PX = 20


class Page(NamedTuple):
    """A sheet to read or print: a heading, some facts by label, a PNG picture and a table."""

    title: str
    heading: str
    facts: Mapping[str, str]
    picture: bytes
    picture_size_px: tuple[int, int]
    caption: str
    table: pd.DataFrame


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """A table as CSV in UTF-8.

    Excel only recognises UTF-8 by a byte-order mark, so one is written when there is more than
    ASCII.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow([_csv_cell(name) for name in frame.columns])
    for row in rows_of(frame):
        writer.writerow([_csv_cell(value) for value in row])
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _csv_cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str):
        return guard_cell(value)
    if isinstance(value, float):
        return round(value, _CSV_DECIMALS)
    return value


def xlsx_bytes(tables: Mapping[str, pd.DataFrame], pages: Iterable[Page] = ()) -> bytes:
    """A workbook with a sheet for each table, whose bold headings stay in view.

    A table that is too long for one sheet carries on in further ones, as `overflow_notices` tells.
    """
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    buffer = io.BytesIO()
    with writing_temporary_files():
        for title, table in tables.items():
            for sheet_title, part in _sheets_of(title, table).items():
                with _open_sheet(book, sheet_title) as sheet:
                    _fill_sheet(sheet, part)
        for page in pages:
            with _open_sheet(book, page.title) as sheet:
                _fill_page(sheet, page)
        book.save(buffer)
    return buffer.getvalue()


@contextmanager
def _open_sheet(book: Any, title: str) -> Iterator[Any]:
    """One that a full disk left open would print a traceback when Python exits."""
    sheet = book.create_sheet(title)
    try:
        yield sheet
        sheet.close()
    except OSError:
        with suppress(OSError, StopIteration, ValueError):
            sheet.close()
        raise


def overflow_notices(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """A sentence for each table that takes more than one sheet."""
    notices = []
    for title, table in tables.items():
        _, *further_titles = _sheets_of(title, table)
        if further_titles:
            notices.append(
                f"{title} has {len(table):,} rows, and a sheet takes {_MOST_SHEET_ROWS:,}. "
                f"It carries on in {', '.join(further_titles)}."
            )
    return notices


def _sheets_of(title: str, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A table's parts by title: "Nodes", "Nodes 2" and so on. An empty table has one too."""
    sheets = {title: table.iloc[:_MOST_SHEET_ROWS]}
    further_starts = range(_MOST_SHEET_ROWS, len(table), _MOST_SHEET_ROWS)
    for number, start in enumerate(further_starts, start=2):
        sheets[f"{title} {number}"] = table.iloc[start : start + _MOST_SHEET_ROWS]
    return sheets


def _fill_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for number, (name, values) in enumerate(frame.items(), start=1):
        sheet.column_dimensions[get_column_letter(number)].width = _column_width(name, values)
    _append_table(sheet, frame)


def _fill_page(sheet: Any, page: Page) -> None:
    from openpyxl.drawing.image import Image
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    sheet.sheet_view.showGridLines = False
    sheet.page_setup.orientation = "landscape"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0
    for number in range(1, _PAGE_COLUMNS + 1):
        sheet.column_dimensions[get_column_letter(number)].width = _PAGE_COLUMN_WIDTH
    sheet.append([_cell(sheet, page.heading, bold=True)])
    for row, (label, text) in enumerate(page.facts.items(), start=2):
        cells = [_cell(sheet, label, bold=True), _cell(sheet, text)]
        for cell in cells:
            cell.alignment = Alignment(vertical="top", wrap_text=True)
        sheet.merged_cells.add(f"B{row}:{get_column_letter(_PAGE_COLUMNS)}{row}")
        sheet.row_dimensions[row].height = _ROW_POINTS * (1 + len(text) // _CHARACTERS_A_LINE)
        sheet.append(cells)
    picture = Image(io.BytesIO(page.picture))
    picture.width, picture.height = page.picture_size_px
    sheet.add_image(picture, f"B{len(page.facts) + 3}")
    for _ in range(picture.height // _ROW_PX + 2):
        sheet.append([])
    sheet.append([None, _cell(sheet, page.caption)])
    sheet.append([])
    _append_table(sheet, page.table)


def _append_table(sheet: Any, frame: pd.DataFrame) -> None:
    sheet.append([_cell(sheet, name, bold=True) for name in frame.columns])
    for row in rows_of(frame):
        sheet.append([_cell(sheet, plain(value)) for value in row])


def _cell(sheet: Any, value: Any, bold: bool = False) -> Any:
    if not isinstance(value, str | list | dict):
        return value
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    text = WriteOnlyCell(sheet, printable(str(value)))
    # Typed and formatted as text, so that an ID such as "=1" never becomes a formula.
    text.data_type = "s"
    text.number_format = "@"
    if bold:
        text.font = Font(bold=True)
    return text


def _column_width(name: object, values: pd.Series) -> int:
    longest = max(len(str(value)) for value in (name, *values.head(_ROWS_MEASURED)))
    most = _MOST_NUMBER_WIDTH if values.dtype.kind == "f" else _MOST_TEXT_WIDTH
    return min(max(longest, _LEAST_WIDTH), most) + _PADDING
