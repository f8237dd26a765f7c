"""Reading routes and fixtures from a DXF file. ezdxf is imported only when there is one to read."""

import io
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from pipeledger.building.drawing import (
    DEFAULT_LINETYPE_SCALE,
    MOST_SEGMENTS,
    XYZ,
    Drawing,
    Line,
    Point,
    entity_flow,
)
from pipeledger.building.schema import Plumbing
from pipeledger.errors import InputError, listed

# Blocks within blocks multiply, so that a small file could otherwise unfold without end.
_MOST_ENTITIES = 5 * MOST_SEGMENTS
_DEEPEST_BLOCK = 8
# Arcs become chords that stray from them by no more than this.
_ARC_TOLERANCE_M = 0.005
# In a block, an entity on this layer takes the layer of the block's reference.
_INHERITING_LAYER = "0"
# CAD keeps the points that anchor its dimensions on this layer.
_DIMENSION_LAYER = "defpoints"
# By the DXF's code for its unit. Any other is taken as metres.
_METRES_PER_UNIT = {
    1: 0.0254,  # inches
    2: 0.3048,  # feet
    4: 0.001,
    5: 0.01,
    6: 1.0,
    7: 1000.0,
    10: 0.9144,  # yards
    14: 0.1,
}


def read_dxf(name: str, data: bytes, rules: Plumbing) -> Drawing:
    """Take the model space's lines, polylines and arcs as routes, and its points as fixtures.

    A block is a fixture if it has a flow. Otherwise it is opened, and what is in it counts.
    """
    drawing = Drawing(name)
    collector = _Collector(drawing, rules)
    try:
        document = _load_document(data)
        drawing.metres_per_unit = _METRES_PER_UNIT.get(document.units, 1.0)
        collector.collect(document.modelspace(), outer_layer=None, depth=0)
    except InputError:
        raise
    except Exception as error:  # ezdxf raises a dozen unrelated types on a damaged file
        raise InputError(
            f"{name}: this DXF cannot be read ({error}). Save it again from CAD."
        ) from None
    if collector.opened_blocks:
        drawing.notices.append(
            f"{name}: these blocks are not known as fixtures, so only what is in them counts: "
            f"{listed(sorted(collector.opened_blocks))}. plumbing.fixtures can name them."
        )
    return drawing


def _load_document(data: bytes) -> Any:
    from ezdxf import recover
    from ezdxf.document import Drawing as Document
    from ezdxf.lldxf.tagger import binary_tags_loader

    if data.startswith(b"AutoCAD Binary DXF"):
        return Document.load(binary_tags_loader(data))
    document, _auditor = recover.read(io.BytesIO(data))
    return document


class _Collector:
    """Walks through entities and the blocks among them, and adds what it finds to a drawing."""

    def __init__(self, drawing: Drawing, rules: Plumbing) -> None:
        self.drawing = drawing
        self.rules = rules
        self.opened_blocks: set[str] = set()
        self._entity_count = 0

    def collect(self, entities: Iterable[Any], outer_layer: str | None, depth: int) -> None:
        for entity in entities:
            self._count_entity(depth)
            layer = entity.dxf.get("layer", _INHERITING_LAYER)
            if layer == _INHERITING_LAYER and outer_layer:
                layer = outer_layer

            kind = entity.dxftype()
            if kind == "POINT" and layer.casefold() != _DIMENSION_LAYER:
                flow = self._flow_of(entity, None, layer) or 0.0
                self._add_point(entity.dxf.location.xyz, flow, layer)
            elif kind == "INSERT":
                self._collect_block(entity, layer, depth)
            elif _is_route(entity):
                self._add_route(entity, layer)

    def _count_entity(self, depth: int) -> None:
        self._entity_count += 1
        too_many = self._entity_count + len(self.drawing.lines) > _MOST_ENTITIES
        if too_many or depth > _DEEPEST_BLOCK:
            raise InputError(
                f"{self.drawing.name}: over the limit of {_MOST_ENTITIES:,} entities, "
                f"or of blocks {_DEEPEST_BLOCK} deep. Save the routes and fixtures alone."
            )

    def _collect_block(self, reference: Any, layer: str, depth: int) -> None:
        """One reference can stand for a whole grid of copies of its block."""
        flow = self._flow_of(reference, reference.dxf.name, layer)
        copies = reference.multi_insert() if reference.mcount > 1 else [reference]
        for copy in copies:
            if flow is None:
                self.opened_blocks.add(copy.dxf.name)
                self.collect(copy.virtual_entities(), layer, depth + 1)
            else:
                self._add_point(copy.ocs().to_wcs(copy.dxf.insert).xyz, flow, layer, copy.dxf.name)

    def _flow_of(self, entity: Any, block: str | None, layer: str) -> float | None:
        linetype_scale = entity.dxf.get("ltscale", DEFAULT_LINETYPE_SCALE)
        return entity_flow(block, layer, linetype_scale, self.rules)

    def _add_point(self, position: XYZ, flow: float, layer: str, block: str | None = None) -> None:
        self.drawing.points.append(Point(position, flow, layer, self._place(layer), block))

    def _add_route(self, entity: Any, layer: str) -> None:
        place = self._place(layer)
        corners = _corners(entity, _ARC_TOLERANCE_M / self.drawing.metres_per_unit)
        self.drawing.lines += [Line(start, end, layer, place) for start, end in pairwise(corners)]

    def _place(self, layer: str) -> str:
        return f"{self.drawing.name}, layer {layer}"


def _is_route(entity: Any) -> bool:
    kind = entity.dxftype()
    if kind == "POLYLINE":  # which can also be a surface
        return entity.is_2d_polyline or entity.is_3d_polyline
    return kind in ("LINE", "LWPOLYLINE", "ARC")


def _corners(entity: Any, tolerance: float) -> list[XYZ]:
    from ezdxf.path import make_path

    if entity.dxftype() == "LINE":
        return [entity.dxf.start.xyz, entity.dxf.end.xyz]
    return [corner.xyz for corner in make_path(entity).flattening(tolerance, segments=2)]
