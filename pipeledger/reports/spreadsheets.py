"""Tables for spreadsheets, in which users' text stays text."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeledger.reports.frames import plain
from pipeledger.text import guard_cell, printable

_MOST_SHEET_ROWS = 1_000_000


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8. Excel only recognises it by a byte-order mark, so one is written when there is more than ASCII."""
    text = io.StringIO()
    rows = (
        map(plain, row) for row in (tuple(frame.columns), *frame.itertuples(index=False, name=None))
    )
    csv.writer(text).writerows([_csv_cell(value) for value in row] for row in rows)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _csv_cell(value: Any) -> Any:
    return (
        guard_cell(value)
        if isinstance(value, str)
        else round(value, 6)
        if isinstance(value, float)
        else value
    )


def xlsx_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str | list | dict):
            return value
        text = WriteOnlyCell(sheet, printable(str(value)))
        text.data_type, text.number_format = "s", "@"
        if bold:
            text.font = Font(bold=True)
        return text

    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for i, name in enumerate(frame.columns, 1):
            widest = max(len(str(value)) for value in (name, *frame.iloc[:200, i - 1]))
            sheet.column_dimensions[get_column_letter(i)].width = (
                min(max(widest, 8), 14 if frame.dtypes.iloc[i - 1].kind == "f" else 90) + 3
            )
        sheet.append([cell(sheet, name, bold=True) for name in frame.columns])
        for row in frame.head(_MOST_SHEET_ROWS).itertuples(index=False, name=None):
            sheet.append([cell(sheet, plain(value)) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
