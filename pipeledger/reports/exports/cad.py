"""A run's network for CAD."""

import io
import re

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.reports.exports.shapes import link_paths, node_points, work_paths, works_of_pipes
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import Action, RunKind

# DXF's codes for a drawing's units.
_UNITLESS = 0
_METRES = 6
# Colours are numbers of the AutoCAD Color Index. The layers of works take these in turn.
_LAYER_COLOURS = (5, 30, 4, 6, 3, 1, 2, 140, 200, 40)
_FOREGROUND = 7
_GREY = 8
_FORBIDDEN_IN_LAYER_NAME = re.compile(r'[<>/\\":;?*|,=`\x00-\x1f]')
_LONGEST_LAYER_NAME = 200
# Text is sized by the median link, so that it suits a drawing in any unit.
_TEXT_HEIGHTS_PER_LINK = 12
_FALLBACK_TEXT_HEIGHT = 0.1  # when the median link has no length in plan


def dxf_bytes(history: History, year: int | None) -> bytes:
    """A drawing with a layer for each action and size, and others for what is left as it is.

    A network is drawn flat. A building is drawn in three dimensions, with a layer for each size.
    """
    network = history.network
    works_by_pipe = works_of_pipes(history, year)
    paths = link_paths(network)
    is_building = history.started.kind == RunKind.PLUMBING
    levels = network.series["elevation"] if is_building else np.zeros(len(network.nodes))
    end_nodes = np.column_stack([network.series["start"], network.series["end"]]).astype(int)

    drawing = _CadDrawing(is_building, _text_height(paths))
    for link, path, end_levels in zip(network.links, paths, levels[end_nodes], strict=True):
        works = works_by_pipe.get(link, [])
        drawing.add_link(path, end_levels, works)
        if works:
            drawing.add_label(_label(link, works), path, end_levels)
    for point, level, kind in zip(node_points(network), levels, network.node_kinds, strict=True):
        if kind != "junction":
            drawing.add_node(point, level, kind)
    for work, path in work_paths(history, year):
        if work.pipe is None and work not in works_by_pipe.get(work.asset, ()):
            drawing.add_equipment(work, path)
    return drawing.to_bytes()


def _text_height(paths: list[Floats]) -> float:
    spans = [np.hypot(*(path[-1] - path[0])) for path in paths]
    return float(np.median(spans)) / _TEXT_HEIGHTS_PER_LINK or _FALLBACK_TEXT_HEIGHT


def _label(link: str, works: list[WorkRecord]) -> str:
    """Such as "P7 DN200 2031 (project 3)"."""
    phrases = []
    for work in works:
        phrase = work.item or work.action
        if work.year:
            phrase += f" {work.year}"
        if work.project and work.action != Action.NEW:
            phrase += f" (project {work.project})"
        phrases.append(phrase)
    return f"{link} {', '.join(phrases)}"


class _CadDrawing:
    """A DXF document whose layers are made as they are first used."""

    def __init__(self, is_building: bool, text_height: float) -> None:
        import ezdxf

        self._is_building = is_building
        self._text_height = text_height
        self._document = ezdxf.new("R2010", units=_METRES if is_building else _UNITLESS)
        self._space = self._document.modelspace()

    def add_link(self, path: Floats, end_levels: Floats, works: list[WorkRecord]) -> None:
        """Draw a link once on the layer of each of its works, or in grey if it has none."""
        for name in dict.fromkeys(self._layer_name(work) for work in works):
            self._add_path(path, end_levels, self._on_layer(name))
        if not works:
            name = "unused routes" if self._is_building else "unchanged"
            self._add_path(path, end_levels, self._on_layer(name, _GREY))

    def add_equipment(self, work: WorkRecord, path: Floats) -> None:
        """Draw a new main as a line, and what stands at one point as a circle."""
        layer = self._on_layer(self._layer_name(work))
        flat = np.zeros(2)
        if len(path) > 1:
            self._add_path(path, flat, layer)
        else:
            self._space.add_circle(path[0].tolist(), 2 * self._text_height, dxfattribs=layer)
        self.add_label(_label(work.asset, [work]), path, flat)

    def add_label(self, label: str, path: Floats, end_levels: Floats) -> None:
        """Write at a link's middle point, or between its two middle points."""
        middle = (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2
        # In DXF text "%%" starts a control code, and "%%%" is one percent sign.
        escaped = label.replace("%%", "%%%%%%")
        layer = self._on_layer("labels", _FOREGROUND)
        text = self._space.add_text(escaped, height=self._text_height, dxfattribs=layer)
        text.set_placement((*middle, end_levels.mean()))

    def add_node(self, point: Floats, level: float, kind: str) -> None:
        """Draw a circle on the layer of the node's kind."""
        layer = self._on_layer(kind, _FOREGROUND)
        self._space.add_circle((*point, level), self._text_height, dxfattribs=layer)

    def to_bytes(self) -> bytes:
        """The file, in the encoding that its DXF version calls for."""
        text = io.StringIO()
        self._document.write(text)
        return bytes(self._document.encode(text.getvalue()))

    def _add_path(self, path: Floats, end_levels: Floats, layer: dict[str, str]) -> None:
        if self._is_building:
            start = (*path[0], end_levels[0])
            end = (*path[-1], end_levels[1])
            self._space.add_line(start, end, dxfattribs=layer)
        else:
            self._space.add_lwpolyline(path.tolist(), dxfattribs=layer)

    def _layer_name(self, work: WorkRecord) -> str:
        item = work.item or ""
        return item if self._is_building else f"{work.action} {item}".strip()

    def _on_layer(self, name: str, colour: int | None = None) -> dict[str, str]:
        """The attributes that put an entity on a layer, which is added if it is new."""
        name = _FORBIDDEN_IN_LAYER_NAME.sub("_", name)[:_LONGEST_LAYER_NAME]
        layers = self._document.layers
        if name not in layers:
            next_colour = _LAYER_COLOURS[len(layers) % len(_LAYER_COLOURS)]
            layers.add(name, color=colour or next_colour)
        return {"layer": name}
