"""A study's price lists as grids of text, to be edited cell by cell."""

import csv
import io
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from pipeledger.scenarios.cells import cell_at
from pipeledger.scenarios.code_pages import code_page_named
from pipeledger.scenarios.columns import CATALOG, EQUIPMENT
from pipeledger.scenarios.headers import ChosenTitles
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.study import chosen_titles
from pipeledger.scenarios.tables import as_text, open_table
from pipeledger.text import guard_cell

_COLUMNS = {"catalog": CATALOG, "equipment": EQUIPMENT}
PRICE_LISTS = tuple(_COLUMNS)
FIRST_ROW_LINE = 2  # in a file that `written` gives


class Grid(NamedTuple):
    """It keeps the file's own titles and `delimiter`, which tell its units and its decimal mark."""

    file: str
    titles: list[str]
    rows: list[list[str]]
    delimiter: str

    def written(self, rows: Sequence[Sequence[str]]) -> tuple[str, bytes]:
        """The name and the content of a CSV file with other rows under the same titles."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter=self.delimiter)
        for row in (self.titles, *rows):
            writer.writerow([guard_cell(" ".join(cell.split())) for cell in row])
        text = buffer.getvalue()
        name = str(PurePosixPath(self.file).with_suffix(".csv"))
        return name, text.encode("utf-8" if text.isascii() else "utf-8-sig")


def grid_of(inputs: Inputs, key: str) -> Grid | None:
    """The price list that one of the keys `PRICE_LISTS` names, if the study has it."""
    name = inputs.document.get(key)
    if not isinstance(name, str) or "drawing" in inputs.document:
        return None
    chosen = ChosenTitles()
    if key == "catalog":
        pairs = inputs.document.get("catalog_columns", {})
        chosen = chosen_titles(inputs.place, ("catalog_columns",), pairs, CATALOG)
    stated = code_page_named(str(inputs.document.get("encoding", "")))
    table = open_table(inputs.in_encoding(stated).table(name), _COLUMNS[key], chosen)
    positions = [i for i, title in enumerate(table.header.titles) if title is not None]

    def texts(cells: Sequence[str | float | None]) -> list[str]:
        picked = (cell_at(list(cells), position) for position in positions)
        return ["" if cell is None else as_text(cell) for cell in picked]

    rows = [texts(row.cells) for row in table.rows]
    return Grid(name, texts(table.header.titles), rows, table.header.sheet.delimiter or ",")
