"""Reading AutoCAD's data extraction: a table with a row for each line, point or block."""

from pipeledger.building.drawing import XYZ, Drawing, Line, Point, entity_flow
from pipeledger.building.schema import Plumbing
from pipeledger.errors import Faults, listed
from pipeledger.scenarios.columns import PLAIN
from pipeledger.scenarios.headers import Column
from pipeledger.scenarios.tables import Record, read_table

# A row's count stands for that many fixtures in one place, up to this.
_MOST_COPIES = 1000
# A row with any other name is a block.
_POINT_NAMES = ("", "point", "ponto", "punto")
# Each set of coordinates, with its headers in Portuguese and Spanish.
_COORDINATE_HEADERS = {
    "start": ("inicio", "inicial"),
    "end": ("fim", "fin", "final"),
    "position": ("posicao", "posicion"),
}


def _coordinate_column(which: str, axis: str) -> Column:
    headers = ", ".join(f"{word} {axis}" for word in _COORDINATE_HEADERS[which])
    return Column(f"{which} {axis}", headers, PLAIN, required=axis != "z", signed=True, sparse=True)


_COLUMNS = (
    Column("name", "nome, nombre"),
    Column("layer", "camada, capa"),
    Column("count", "contagem, total, cantidad, recuento", PLAIN),
    Column("linetype scale", "escala tipo linha, escala tipo linea, ltscale", PLAIN),
    *(_coordinate_column(which, axis) for which in _COORDINATE_HEADERS for axis in "xyz"),
)


def read_extraction(name: str, data: bytes, rules: Plumbing, faults: Faults) -> Drawing:
    """Take rows with a start and an end as routes, and rows with a position and flow as fixtures.

    The names of all other rows are listed in a notice.
    """
    drawing = Drawing(name)
    ignored: set[str] = set()
    for row in read_table(name, data, _COLUMNS, faults, drawing.notices):
        start = _coordinates(row, "start", faults)
        end = _coordinates(row, "end", faults)
        position = _coordinates(row, "position", faults)
        layer = row["layer"] or ""
        if start and end:
            drawing.lines.append(Line(start, end, layer, row.place))
            continue

        entity_name = row["name"] or ""
        block = None if entity_name.casefold() in _POINT_NAMES else entity_name
        flow = entity_flow(block, layer, row["linetype scale"], rules) if position else None
        if position and flow is not None:
            copies = int(min(row["count"] or 1, _MOST_COPIES))
            drawing.points += [Point(position, flow, layer, row.place, block)] * copies
        elif position and block is None:
            faults.add(
                row.place,
                "this point has no flow. "
                "Give it a linetype scale, or a layer named after its fixture.",
            )
        else:
            ignored.add(entity_name or "unnamed")

    if ignored:
        drawing.notices.append(
            f"{name}: ignored, as neither a line nor a known fixture: "
            f"{listed(sorted(ignored))}. Explode polylines first."
        )
    return drawing


def _coordinates(row: Record, which: str, faults: Faults) -> XYZ | None:
    """A row's start, end or position, or None if it has none. Z is 0 by default."""
    x, y, z = (row[f"{which} {axis}"] for axis in "xyz")
    if x is not None and y is not None:
        return x, y, z or 0.0
    has_one = x is not None or y is not None
    if has_one and all(f"{which} {axis}" in row.values for axis in "xy"):
        faults.add(row.place, f"the {which} has only one of X and Y. Fill in the other.")
    return None
