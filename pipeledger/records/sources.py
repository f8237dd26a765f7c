"""Opening the two tables that `[records]` names, and keeping count of the rows that are no use."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeledger.errors import InputError, listed, suggestion
from pipeledger.scenarios.cells import cell_at
from pipeledger.scenarios.columns import BREAKS, MAINS
from pipeledger.scenarios.coordinate_systems import Geometries
from pipeledger.scenarios.geometries import geometries_of
from pipeledger.scenarios.headers import Column
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.layers import Shape
from pipeledger.scenarios.schema import Records
from pipeledger.scenarios.study import chosen_titles
from pipeledger.scenarios.tables import Record, Table, as_text, open_table
from pipeledger.store.events import RowsNoted

_ROWS_NAMED = 200
_VALUES_NAMED = 12


class Source(NamedTuple):
    """A table, and for each of its records whether `records.only` lets it be used."""

    name: str
    inputs: Inputs
    table: Table
    wanted: list[bool]

    def geometries(self) -> Geometries | None:
        """They are read only if they are needed."""
        return geometries_of(self.name, self.inputs, self.table)


@dataclass
class RowNotes:
    """By table and reason, the rows that were left out, or that were used with a guess."""

    _lines: dict[tuple[str, str, bool], list[str]] = field(
        default_factory=lambda: defaultdict(list)
    )

    def left_out(self, source: Source, record: Record, reason: str) -> None:
        """The reason follows "left out, as"."""
        self._lines[source.name, reason, False].append(record.line)

    def guessed(self, source: Source, record: Record, reason: str) -> None:
        """The reason follows "used, though"."""
        self._lines[source.name, reason, True].append(record.line)

    def facts(self) -> list[RowsNoted]:
        """As events hold them."""
        return [
            RowsNoted(
                table=table, reason=reason, used=used, count=len(lines), rows=lines[:_ROWS_NAMED]
            )
            for (table, reason, used), lines in self._lines.items()
        ]


def open_sources(keys: Records, inputs: Inputs, place: Callable[..., str]) -> tuple[Source, Source]:
    """The mains, and the breaks. `place` gives the study's file and line for a key."""
    chosen = chosen_titles(place, ("records", "columns"), keys.columns, (*MAINS, *BREAKS))

    def opened(name: str, layer: str | None, shape: Shape, columns: Sequence[Column]) -> Table:
        names = {column.name for column in columns}
        own = {column: title for column, title in chosen.titles.items() if column in names}
        file = inputs.table(name, layer, shape)
        return open_table(file, columns, chosen._replace(titles=own))

    tables = {
        "mains": opened(keys.mains, keys.mains_layer, Shape.LINE, MAINS),
        "breaks": opened(keys.breaks, keys.breaks_layer, Shape.POINT, BREAKS),
    }
    wanted = {part: [True] * len(table.records) for part, table in tables.items()}
    for title, values in keys.only.items():
        at = place("records", "only", title)
        for part, cells in _columns_titled(title, tables, at):
            is_listed = _among(cells, (values,) if isinstance(values, str) else values, title, at)
            wanted[part] = [a and b for a, b in zip(wanted[part], is_listed, strict=True)]
    return (
        Source(keys.mains, inputs, tables["mains"], wanted["mains"]),
        Source(keys.breaks, inputs, tables["breaks"], wanted["breaks"]),
    )


def _columns_titled(
    title: str, tables: Mapping[str, Table], place: str
) -> Iterator[tuple[str, list[str]]]:
    """The cells under a title, in each table that has it."""
    titles = []
    is_found = False
    for part, table in tables.items():
        for position, own in enumerate(table.header.titles):
            titles.append(str(own))
            if str(own).casefold() == title.casefold():
                is_found = True
                cells = (cell_at(row.cells, position) for row in table.rows)
                yield part, ["" if cell is None else as_text(cell) for cell in cells]
    if not is_found:
        advice = suggestion(title, titles) or " Write the header as the table has it."
        raise InputError(f"{place}: neither table has a column '{title}'.{advice}")


def _among(cells: Sequence[str], values: Sequence[str], title: str, place: str) -> list[bool]:
    folded = {value.casefold() for value in values}
    is_listed = [cell.casefold() in folded for cell in cells]
    if not any(is_listed):
        found = listed(sorted(set(filter(None, cells))), _VALUES_NAMED)
        raise InputError(f"{place}: no row has that under '{title}'. Choose from: {found}.")
    return is_listed
