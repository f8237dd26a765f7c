"""The lines and points of a DXF file or of AutoCAD's data extraction."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from pipeledger.building.regulation import fixture_flow
from pipeledger.building.schema import Plumbing
from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.scenarios.columns import PLAIN
from pipeledger.scenarios.quantities import UNITS
from pipeledger.scenarios.tables import Column, Record, read_table

XYZ: TypeAlias = tuple[float, float, float]
MOST_SEGMENTS = 100_000
_DEEPEST_BLOCK = 8
_DXF_UNITS = {1: 0.0254, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1.0, 7: 1000.0, 10: 0.9144, 14: 0.1}
_ENDS = {"start": "inicio, inicial", "end": "fim, fin, final", "position": "posicao, posicion"}
_COLUMNS = (
    Column("name", "nome, nombre"),
    Column("layer", "camada, capa"),
    Column("count", "contagem, total, cantidad, recuento", PLAIN),
    Column("linetype scale", "escala tipo linha, escala tipo linea, ltscale", PLAIN),
    *(
        Column(
            f"{end} {axis}",
            ", ".join(f"{word} {axis}" for word in words.split(", ")),
            PLAIN,
            axis != "z",
            True,
            True,
        )
        for end, words in _ENDS.items()
        for axis in "xyz"
    ),
)


class Line(NamedTuple):
    start: XYZ
    end: XYZ
    layer: str
    place: str


class Point(NamedTuple):
    """A fixture with its flow in L/s, or with a flow of 0 the supply."""

    at: XYZ
    flow: float
    layer: str
    place: str


@dataclass
class Drawing:
    """In the drawing's own units, each worth `metres`."""

    name: str
    metres: float = 1.0
    lines: list[Line] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def read_drawing(name: str, data: bytes, rules: Plumbing, faults: Faults) -> Drawing:
    if name.lower().endswith(".dwg"):
        raise InputError(f"{name}: DWG files cannot be read. Save the drawing as DXF.")
    drawing = (
        _Dxf(name, rules).read(data)
        if name.lower().endswith(".dxf")
        else _extraction(name, data, rules, faults)
    )
    drawing.metres = UNITS["length"][rules.units] if rules.units else drawing.metres
    layers = {entity.layer.casefold(): entity.layer for entity in (*drawing.lines, *drawing.points)}  # type: ignore[attr-defined]
    for layer in (*rules.route_layers, *rules.fixture_layers, *rules.storeys):
        if layer.casefold() not in layers:
            advice = (
                suggestion(layer, layers.values())
                or f" Layers in use: {listed(sorted(layers.values()))}."
            )
            faults.add(
                name, f"the study names the layer '{layer}', which has no line or fixture.{advice}"
            )
    levels = {layer.casefold(): level / drawing.metres for layer, level in rules.storeys.items()}

    def raised(at: XYZ, layer: str) -> XYZ:
        return at[0], at[1], at[2] + levels.get(layer.casefold(), 0.0)

    drawing.lines = [
        Line(raised(a, layer), raised(b, layer), layer, place)
        for a, b, layer, place in drawing.lines
        if _among(layer, rules.route_layers)
    ]
    drawing.points = [
        p._replace(at=raised(p.at, p.layer))
        for p in drawing.points
        if _among(p.layer, rules.fixture_layers)
    ]
    return drawing


def _among(layer: str, chosen: tuple[str, ...]) -> bool:
    return not chosen or layer.casefold() in (name.casefold() for name in chosen)


def _flow(block: str | None, layer: str, scale: float | None, rules: Plumbing) -> float | None:
    """A linetype scale of 1 is CAD's default, so a fixture's name comes before it."""
    named = next(
        (
            flow
            for name in (block, layer)
            if (flow := fixture_flow(name, rules.fixtures)) is not None
        ),
        None,
    )
    if scale is not None and scale != 1 and (block is None or named is None):
        return scale
    return named if named is not None or block is not None else scale


def _extraction(name: str, data: bytes, rules: Plumbing, faults: Faults) -> Drawing:
    drawing, skipped = Drawing(name), set[str]()

    def point(row: Record, end: str) -> XYZ | None:
        x, y, z = (row[f"{end} {axis}"] for axis in "xyz")
        if (x is None) != (y is None) and all(f"{end} {axis}" in row.values for axis in "xy"):
            faults.add(row.place, f"the {end} has only one of X and Y. Fill in the other.")
        return None if x is None or y is None else (x, y, z or 0.0)

    for row in read_table(name, data, _COLUMNS, faults, drawing.notices):
        start, end, at, layer, kind = (
            point(row, "start"),
            point(row, "end"),
            point(row, "position"),
            row["layer"] or "",
            row["name"] or "",
        )
        block = None if kind.casefold() in ("", "point", "ponto", "punto") else kind
        if start and end:
            drawing.lines.append(Line(start, end, layer, row.place))
        elif at and (flow := _flow(block, layer, row["linetype scale"], rules)) is not None:
            drawing.points += [Point(at, flow, layer, row.place)] * int(
                min(row["count"] or 1, 1000)
            )
        elif at and block is None:
            faults.add(
                row.place,
                "this point has no flow. Give it a linetype scale, or a layer named after its fixture.",
            )
        else:
            skipped.add(kind or "unnamed")
    if skipped:
        drawing.notices.append(
            f"{name}: ignored, as neither a line nor a known fixture: "
            f"{listed(sorted(skipped))}. Explode polylines first."
        )
    return drawing


class _Dxf:
    def __init__(self, name: str, rules: Plumbing) -> None:
        self.drawing, self.rules, self._seen = Drawing(name), rules, 0
        self._unknown: set[str] = set()

    def read(self, data: bytes) -> Drawing:
        from ezdxf import recover
        from ezdxf.document import Drawing as Document
        from ezdxf.lldxf.tagger import binary_tags_loader

        try:
            binary = data.startswith(b"AutoCAD Binary DXF")
            document = (
                Document.load(binary_tags_loader(data))
                if binary
                else recover.read(io.BytesIO(data))[0]
            )
            self.drawing.metres = _DXF_UNITS.get(document.units, 1.0)
            self._take(document.modelspace(), None, 0)
        except InputError:
            raise
        except Exception as error:  # ezdxf raises a dozen unrelated types on a damaged file
            raise InputError(
                f"{self.drawing.name}: this DXF cannot be read ({error}). Save it again from CAD."
            ) from None
        if self._unknown:
            self.drawing.notices.append(
                f"{self.drawing.name}: these blocks are not known as fixtures, so only what is in them counts: "
                f"{listed(sorted(self._unknown))}. plumbing.fixtures can name them."
            )
        return self.drawing

    def _take(self, entities: Iterable[Any], outer_layer: str | None, depth: int) -> None:
        for entity in entities:
            self._seen += 1
            if self._seen + len(self.drawing.lines) > 5 * MOST_SEGMENTS or depth > _DEEPEST_BLOCK:
                raise InputError(
                    f"{self.drawing.name}: over the limit of {5 * MOST_SEGMENTS:,} entities, "
                    f"or of blocks {_DEEPEST_BLOCK} deep. Save the routes and fixtures alone."
                )
            kind, layer = entity.dxftype(), entity.dxf.get("layer", "0")
            layer = outer_layer or layer if layer == "0" else layer
            place, scale = f"{self.drawing.name}, layer {layer}", entity.dxf.get("ltscale", 1.0)
            if kind == "POINT" and layer.casefold() != "defpoints":
                self.drawing.points.append(
                    Point(
                        entity.dxf.location.xyz,
                        _flow(None, layer, scale, self.rules) or 0.0,
                        layer,
                        place,
                    )
                )
            elif kind == "INSERT":
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    self._take_block(
                        copy, layer, _flow(entity.dxf.name, layer, scale, self.rules), place, depth
                    )
            elif kind in ("LINE", "LWPOLYLINE", "ARC") or (
                kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline)
            ):
                self.drawing.lines += [
                    Line(a, b, layer, place) for a, b in pairwise(self._corners(entity))
                ]

    def _take_block(
        self, insert: Any, layer: str, flow: float | None, place: str, depth: int
    ) -> None:
        if flow is not None:
            self.drawing.points.append(
                Point(insert.ocs().to_wcs(insert.dxf.insert).xyz, flow, layer, place)
            )
        else:
            self._unknown.add(insert.dxf.name)
            self._take(insert.virtual_entities(), layer, depth + 1)

    def _corners(self, entity: Any) -> Iterator[XYZ]:
        from ezdxf.path import make_path

        if entity.dxftype() == "LINE":
            return iter((entity.dxf.start.xyz, entity.dxf.end.xyz))
        return (
            corner.xyz
            for corner in make_path(entity).flattening(0.005 / self.drawing.metres, segments=2)
        )
