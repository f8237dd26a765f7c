"""The cells of a CSV file, a workbook or a GIS file, whatever saved it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from pipeledger.errors import InputError, listed, suggestion
from pipeledger.scenarios import layers
from pipeledger.scenarios.cells import MOST_COLUMNS, Cell, Sheet, SheetRow, filled_rows, text_cell
from pipeledger.scenarios.zips import MOST_UNPACKED_BYTES, MOST_UNPACKED_MB, unpacked_size
from pipeledger.text import decode, unguard_cell

# The first bytes of each kind of workbook.
_XLSX_SIGNATURE = b"PK"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_DELIMITERS = ",;\t|"
# Excel's way to name the delimiter, on a file's first line.
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?[ \t]*[\r\n]', re.IGNORECASE)
_ZERO_PADDING_FORMAT = re.compile("00+")
_DOS_END_OF_FILE = "\x1a"


class TableFile(NamedTuple):
    """A file's `name`, which is for messages, and its content.

    `layer` is the only sheet or layer to read. Without it, layers of the given `shape` are
    preferred. `code_page` is that of a shapefile's text.
    """

    name: str
    data: bytes
    layer: str | None = None
    shape: layers.Shape | None = None
    code_page: str | None = None


def readings(file: TableFile) -> Iterator[Sheet]:
    """Each sheet or layer, or a text file split at each delimiter that it might use.

    The kind of file is told from its content.
    """
    try:
        sheets = _sheets(file)
        yield from sheets if file.layer is None else [_named(file, list(sheets))]
    except InputError:
        raise
    except Exception as error:  # the readers raise a dozen unrelated types on a damaged file
        raise InputError(
            f"{file.name}: this {'workbook' if _is_workbook(file.data) else 'file'} cannot be read "
            f"({error}). Save it again as .xlsx or CSV, with no password."
        ) from None


def _sheets(file: TableFile) -> Iterable[Sheet]:
    name, data, layer, shape, code_page = file
    if layers.is_geopackage(data):
        return layers.geopackage_sheets(name, data, layer, shape)
    if layers.is_dbf(data):
        return [layers.dbf_sheet(name, data, code_page)]
    if not _is_workbook(data):
        text = decode(data).text
        if text.lstrip().startswith("{"):
            return [layers.geojson_sheet(name, text, shape)]
        return _delimited_sheets(name, text)
    if not data.startswith(_XLSX_SIGNATURE):
        return _xls_sheets(name, data)
    _check_unpacked_size(name, data)
    return layers.zipped_sheets(name, data, code_page) or _xlsx_sheets(name, data)


def _named(file: TableFile, sheets: list[Sheet]) -> Sheet:
    wanted = file.layer or ""
    for sheet in sheets:
        if sheet.title.casefold() == wanted.casefold():
            return sheet
    titles = [sheet.title for sheet in sheets if sheet.title]
    advice = f" It has: {listed(titles)}." if titles else " It has only one table: drop `layer`."
    raise InputError(
        f"{file.name}: there is no layer or sheet '{wanted}'.{suggestion(wanted, titles) or advice}"
    )


def _is_workbook(data: bytes) -> bool:
    """Text may begin with "PK" too, but a zip file has no letter or digit after it."""
    return data.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE)) and not data[2:3].isalnum()


def _delimited_sheets(name: str, text: str) -> Iterator[Sheet]:
    delimiters = _possible_delimiters(text)
    text = text.replace("\x00", "").rstrip(_DOS_END_OF_FILE)
    for delimiter in delimiters:
        yield Sheet(filled_rows(name, _csv_rows(name, text, delimiter)), delimiter)


def _possible_delimiters(text: str) -> list[str]:
    if declared := _DECLARED_DELIMITER.match(text):
        return [declared["delimiter"]]
    present = [delimiter for delimiter in _DELIMITERS if delimiter in text]
    return present or [","]


def _csv_rows(name: str, text: str, delimiter: str) -> Iterator[SheetRow]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for texts in reader:
            cells = [text_cell(unguard_cell(cell.strip())) for cell in texts]
            yield SheetRow(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Look for a quote left open."
        ) from None


def _xlsx_sheets(name: str, data: bytes) -> Iterator[Sheet]:
    import openpyxl  # slow to import, and most studies have no workbook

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
        yield Sheet(filled_rows(name, rows), title=sheet.title)


def _check_unpacked_size(name: str, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked_bytes = unpacked_size(archive)
    if unpacked_bytes > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{name}: unpacked, this workbook is over the limit of {MOST_UNPACKED_MB} MB. "
            "Save the table alone, or as CSV."
        )


def _xlsx_cell(cell: object) -> Cell:
    value = getattr(cell, "value", None)
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return text_cell(str(value))
    return _number_cell(value, getattr(cell, "number_format", None) or "")


def _number_cell(number: float, number_format: str) -> Cell:
    """An ID typed as 007 is stored as 7, with a format that pads it."""
    if _ZERO_PADDING_FORMAT.fullmatch(number_format) and number % 1 == 0:
        return str(int(number)).zfill(len(number_format))
    return float(number)


def _xls_sheets(name: str, data: bytes) -> Iterator[Sheet]:
    import xlrd

    # Without a log file of its own, xlrd prints its warnings.
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)
    for sheet in sorted(book.sheets(), key=lambda sheet: sheet.visibility):
        rows = (
            SheetRow(line, [_xls_cell(cell, book) for cell in cells[:MOST_COLUMNS]])
            for line, cells in enumerate(sheet.get_rows(), 1)
        )
        yield Sheet(filled_rows(name, rows), title=sheet.name)


def _xls_cell(cell: Any, book: Any) -> Cell:
    """As `_xlsx_cell` gives it. An .xls stores dates, errors and truth values as numbers."""
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        with suppress(OverflowError):
            date = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return str(date.time() if 0 <= cell.value < 1 else date)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return str(bool(cell.value))
    if not isinstance(cell.value, float):
        return text_cell(str(cell.value))
    number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return _number_cell(cell.value, getattr(number_format, "format_str", None) or "")
