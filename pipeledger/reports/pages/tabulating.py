"""Tables whose cells are text, for the report's template and for the page."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pipeledger.measures import METRIC, UnitSystem
from pipeledger.reports.tables import frames
from pipeledger.reports.wording.words import cell, heading

MOST_ROWS = 1_500


class _Cell(NamedTuple):
    text: str
    numeric: bool


class _Table(NamedTuple):
    """A table as the template writes it. `left_out` counts the rows beyond `MOST_ROWS`."""

    headings: list[_Cell]
    rows: list[list[_Cell]]
    left_out: int


def tabulated(
    frame: pd.DataFrame,
    as_named: bool = False,
    units: UnitSystem | None = None,
    most_rows: int = MOST_ROWS,
) -> _Table:
    """A frame's first rows, without its empty columns. `as_named` keeps the columns' own names."""
    units = units or METRIC
    shown = frame.dropna(axis=1, how="all").head(most_rows)
    names = list(shown.columns)
    is_numeric = [dtype.kind in "fiu" for dtype in shown.dtypes]  # float, integer or unsigned
    headings = [
        _Cell(name if as_named else heading(name, units), numeric)
        for name, numeric in zip(names, is_numeric, strict=True)
    ]
    rows = []
    for values in frames.rows_of(shown):
        columns = zip(values, names, is_numeric, strict=True)
        rows.append([_Cell(cell(value, name, units), numeric) for value, name, numeric in columns])
    return _Table(headings, rows, left_out=len(frame) - len(shown))


def page_tables(by_title: Mapping[str, pd.DataFrame], units: UnitSystem) -> list[dict[str, Any]]:
    """Those that have rows, whole, as the page's `tableCard` takes them."""
    shown = {title: tabulated(one, False, units, len(one)) for title, one in by_title.items()}
    return [
        {
            "title": title,
            "headings": [one._asdict() for one in table.headings],
            "rows": [[one.text for one in row] for row in table.rows],
        }
        for title, table in shown.items()
        if table.rows
    ]
