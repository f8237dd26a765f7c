"""A study's tables as grids of text, to be edited cell by cell."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from pipeledger.engine.problem.hydrants import nearest_junction_ids
from pipeledger.errors import Faults, Field, InputError, Place
from pipeledger.measures import UnitSystem
from pipeledger.scenarios import columns
from pipeledger.scenarios.cells import cell_at
from pipeledger.scenarios.headers import Column
from pipeledger.scenarios.inputs import Inputs, key_path, named_files
from pipeledger.scenarios.layers import Shape
from pipeledger.scenarios.study import chosen_titles
from pipeledger.scenarios.tables import Table, as_text, open_table
from pipeledger.starter.form.grid_columns import GridColumn, new_title
from pipeledger.starter.reading import as_read, network_of, value_at
from pipeledger.text import guard_cell

FIRST_ROW_LINE = 2  # in a file that `Grid.written` gives
_THREE_DECIMALS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


class TableKind(NamedTuple):
    """`usual` columns are shown even if the file lacks them. `picks` is a column of map IDs."""

    file: str
    columns: Sequence[Column]
    usual: tuple[str, ...]
    picks: tuple[str, str] | None = None
    columns_key: str = ""
    shape: Shape | None = None


_LINING = ("line_cost_per_m", "line_roughness")
# By the study's key.
TABLES = {
    "catalog": TableKind("catalog", columns.CATALOG, _LINING, columns_key="catalog_columns"),
    "equipment": TableKind(
        "equipment", columns.EQUIPMENT, tuple(one.name for one in columns.EQUIPMENT)
    ),
    "pipes.table": TableKind(
        "pipes",
        columns.PIPES,
        ("id", "material", "install_year", "street"),
        ("id", "pipe"),
        "pipes.columns",
        Shape.LINE,
    ),
    "pipes.valves": TableKind("valves", columns.VALVES, ("pipe", "node"), ("pipe", "pipe")),
    "limits.table": TableKind(
        "nodes",
        columns.NODES,
        tuple(one.name for one in columns.NODES),
        ("id", "node"),
        "limits.columns",
        Shape.POINT,
    ),
    "fire.hydrants": TableKind(
        "hydrants",
        columns.HYDRANTS,
        ("node", "land_use", "flow_lps"),
        ("node", "node"),
        "fire.columns",
        Shape.POINT,
    ),
}


class Grid:
    """It keeps the file's own titles and delimiter, which tell its units and its decimal mark.

    `own` are the file's columns, and `spare` those that it could have. `cells` are as the file has
    them, `rows` as they are shown, and `lines` says where each is in the file.
    """

    def __init__(self, inputs: Inputs, key: str, units: UnitSystem) -> None:
        self.key = key
        self.kind = kind = TABLES[key]
        self.file = dict(named_files(inputs.document)).get(key)
        self.own: list[GridColumn] = []
        self.cells: list[list[str]] = []
        self.rows: list[list[str]] = []
        self.lines: list[int] = []
        self._delimiter = ","
        if self.file is not None:
            self._read(as_read(inputs), self.file, units)
        present = {one.column.name for one in self.own if one.column}
        self.spare = [
            GridColumn(new_title(column, units), column, units)
            for column in kind.columns
            if column.name not in present and column.name != "geometry"
        ]

    def _read(self, inputs: Inputs, file: str, units: UnitSystem) -> None:
        table = self._table(inputs, file)
        header = table.header
        by_name = {column.name: column for column in self.kind.columns}
        column_at = {match.position: by_name[name] for name, match in header.matches.items()}
        positions = [i for i, title in enumerate(header.titles) if title is not None]
        self.own = [
            GridColumn(as_text(header.titles[i] or ""), column_at.get(i), units) for i in positions
        ]
        for row, record in zip(table.rows, table.records, strict=True):
            picked = (cell_at(row.cells, position) for position in positions)
            cells = ["" if cell is None else as_text(cell) for cell in picked]
            self.cells.append(cells)
            self.lines.append(row.line)
            self.rows.append(
                [
                    one.shown(cell, one.column and record[one.column.name])
                    for one, cell in zip(self.own, cells, strict=True)
                ]
            )
        self._delimiter = header.sheet.delimiter or ","
        if self.key == "fire.hydrants" and header.sheet.is_layer:
            self._add_junctions(inputs, file, table, by_name["node"], units)

    def _table(self, inputs: Inputs, file: str) -> Table:
        kind, document = self.kind, inputs.document
        pairs = value_at(document, kind.columns_key) if kind.columns_key else None
        pairs = pairs if isinstance(pairs, Mapping) else {}
        chosen = chosen_titles(inputs.place, key_path(kind.columns_key), pairs, kind.columns)
        layer = value_at(document, self.layer_key) if self.layer_key else None
        return open_table(
            inputs.table(file, layer and str(layer), kind.shape), kind.columns, chosen
        )

    def _add_junctions(
        self, inputs: Inputs, file: str, table: Table, node: Column, units: UnitSystem
    ) -> None:
        """An edited layer is saved without its points, and so must name their junctions."""
        network = network_of(inputs)
        if network is None or node.name in table.header.matches:
            return
        crs = value_at(inputs.document, "map.crs")
        self.own.append(GridColumn(node.name, node, units))
        junctions = nearest_junction_ids(inputs, file, table, network, crs)
        for cells, row, junction in zip(self.cells, self.rows, junctions, strict=True):
            cells.append(junction or "")
            row.append(junction or "")

    @property
    def layer_key(self) -> str | None:
        """The key that names its sheet or layer, if it has one."""
        return f"{self.key.partition('.')[0]}.layer" if self.kind.shape else None

    def view(self) -> dict[str, Any]:
        """As the page edits it. A row has a cell for each of the file's own columns."""

        def described(one: GridColumn) -> dict[str, Any]:
            name = one.column and one.column.name
            is_usual = one in self.own or name in self.kind.usual
            return {
                "title": one.title,
                "heading": one.heading,
                "name": name,
                "shown": is_usual,
                "converted": one.is_converted,
            }

        return {
            "file": self.file,
            "columns": [described(one) for one in (*self.own, *self.spare)],
            "picks": self.kind.picks,
            "rows": self.rows,
        }

    def cells_of(self, rows: Sequence[Sequence[str]], name: str) -> list[list[str]]:
        """Rows that were typed under all the `view`'s columns, as the file `name` is to have them.

        A figure that is as it was shown goes back as the file had it, and so is not rounded.
        """
        has_decimal_comma = self._delimiter == ";"
        as_in_file = {
            (i, text): cells[i]
            for cells, shown in zip(self.cells, self.rows, strict=True)
            for i, text in enumerate(shown)
        }
        faults = Faults()
        written = []
        for line, row in enumerate(rows, FIRST_ROW_LINE):
            cells = []
            for i, one in enumerate((*self.own, *self.spare)):
                typed = row[i].strip() if i < len(row) else ""
                if (i, typed) in as_in_file or not typed:
                    cells.append(as_in_file.get((i, typed), ""))
                    continue
                if one.is_money and _THREE_DECIMALS.fullmatch(typed) and not has_decimal_comma:
                    place = Field(file=name, line=line, column=one.title)
                    faults.add(
                        Place.of(f"{name}, line {line}", place),
                        f"'{typed}' could have a point for thousands. "
                        f"Write {typed.replace('.', '')}, or {typed}0.",
                    )
                cells.append(one.written(typed, has_decimal_comma))
            written.append(cells)
        faults.raise_if_any()
        return written

    def written(self, cells: Sequence[Sequence[str]]) -> bytes:
        """A CSV file. A spare column is in it only if it has a value, or is required."""
        kept = [
            (i, one.title)
            for i, one in enumerate((*self.own, *self.spare))
            if i < len(self.own)
            or any(cell_at(list(row), i) for row in cells)
            or (one.column and one.column.required)
        ]
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter=self._delimiter)
        writer.writerow(guard_cell(title) for _, title in kept)
        for row in cells:
            texts = (str(cell_at(list(row), i) or "") for i, _ in kept)
            writer.writerow(guard_cell(" ".join(text.split())) for text in texts)
        text = buffer.getvalue()
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")

    def name_among(self, files: Mapping[str, bytes]) -> str:
        """That of the CSV file which is to hold it. No other table's is taken."""
        name = str(PurePosixPath(self.file or self.kind.file).with_suffix(".csv"))
        while name != self.file and name in files:
            name = f"{self.kind.file}-{PurePosixPath(name).name}"
        return name


def grids_of(inputs: Inputs, keys: Sequence[str], units: UnitSystem) -> dict[str, Grid]:
    """Those of some keys. A file that is missing or unreadable has none; the study says why."""
    grids = {}
    for key in keys:
        with suppress(InputError, KeyError):
            grids[key] = Grid(inputs, key, units)
    return grids
