"""A small picture of where each project lies, for its sheet."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.reports.exports.shapes import link_paths, node_points, work_paths
from pipeledger.reports.why.projects import ProjectSheet
from pipeledger.store.history import History

MAP_SIZE_PX = (480, 320)  # as it is shown
MAP_KEY = "Red: this project. Blue: other projects. Rings: what fails without it."
_SHARPNESS = 2  # pixels drawn for each that is shown
_SIZE = _SHARPNESS * np.array(MAP_SIZE_PX)
_INSET_SHARE = 0.26  # of the picture, for the whole network
_SHARE_FILLED = 0.62  # by the project
_SHARE_FILLED_BY_NETWORK = 0.92
_LEAST_LINKS_ACROSS = 5  # so that a short project shows its surroundings
_NO_SPAN = 1e-9
_MOST_LABELS = 12
_COLOURS_KEPT = 16
_FAST_OCTREE = 2  # a way of choosing them
_INK, _NETWORK, _OTHERS, _OWN = "#16222e", "#aab5bf", "#56b4e9", "#d55e00"
# In pixels that are drawn.
_THIN, _MEDIUM, _THICK = 2, 5, 9
_RING_RADIUS = 8
_SITE_RADIUS = 12
_FONT_SIZE = 22
_LABEL_OFFSET = (12, -28)


class _View:
    """Puts some points in the middle of a box of the picture, of which they fill a share."""

    def __init__(self, points: Floats, box: Floats, share: float, least_span: float = 0.0) -> None:
        self.middle = (points.min(axis=0) + points.max(axis=0)) / 2
        self.box = box
        spans = np.maximum(np.ptp(points, axis=0), max(least_span, _NO_SPAN))
        self.scale = float((share * np.ptp(box, axis=0) / spans).min())

    def pixels(self, points: Floats) -> Floats:
        return self.box.mean(axis=0) + (points - self.middle) * self.scale * (1, -1)


class ProjectMaps:
    """Draws the projects of one run as PNG files."""

    def __init__(self, history: History) -> None:
        network = history.network
        self._points = dict(zip(network.nodes, node_points(network), strict=True))
        self._links = link_paths(network)
        self._corners = np.array([(path.min(axis=0), path.max(axis=0)) for path in self._links])
        self._works = [(work, path) for work, path in work_paths(history, None) if work.project]
        typical_link = float(np.median(np.hypot(*np.ptp(self._corners, axis=1).T)))
        whole = self._corners.reshape(-1, 2)
        self._least_span = min(_LEAST_LINKS_ACROSS * typical_link, np.ptp(whole, axis=0).max() / 2)
        inset_box = np.array([(0, 0), _INSET_SHARE * _SIZE])
        self._inset_view = _View(whole, inset_box, _SHARE_FILLED_BY_NETWORK)
        self._inset, pen = _canvas(inset_box[1])
        _draw_paths(pen, map(self._inset_view.pixels, self._links), _NETWORK, 1)

    def png(self, sheet: ProjectSheet) -> bytes:
        """The project among its neighbours, with its place in the whole network in a corner."""
        own = [(work.asset, path) for work, path in self._works if work.project == sheet.project]
        points = np.vstack([path for _, path in own])
        view = _View(points, np.array([(0, 0), _SIZE]), _SHARE_FILLED, self._least_span)
        image, pen = _canvas(_SIZE)
        reach = _SIZE / 2 / view.scale
        low, high = self._corners[:, 0], self._corners[:, 1]
        is_seen = np.all((high >= view.middle - reach) & (low <= view.middle + reach), axis=1)
        seen = (view.pixels(self._links[link]) for link in np.flatnonzero(is_seen))
        _draw_paths(pen, seen, _NETWORK, _THIN)
        _draw_paths(pen, (view.pixels(path) for _, path in self._works), _OTHERS, _MEDIUM)
        _draw_paths(pen, (view.pixels(path) for _, path in own), _OWN, _THICK)
        for node in (node for node in sheet.at_stake if node in self._points):
            _draw_circle(pen, view.pixels(self._points[node]), _RING_RADIUS, None)
        _write_labels(pen, {asset: view.pixels(path) for asset, path in own[:_MOST_LABELS]})
        if not is_seen.all():
            image.paste(self._inset)
            pen.rectangle([(0, 0), self._inset.size], outline=_INK)
            _draw_circle(pen, self._inset_view.pixels(view.middle), _RING_RADIUS, _OWN)
        file = io.BytesIO()
        image.quantize(_COLOURS_KEPT, method=_FAST_OCTREE).save(file, "PNG")
        return file.getvalue()


def _canvas(size: Floats) -> tuple[Any, Any]:
    from PIL import Image, ImageDraw

    width, height = size.astype(int).tolist()
    image = Image.new("RGB", (width, height), "white")
    return image, ImageDraw.Draw(image)


def _draw_paths(pen: Any, paths: Iterable[Floats], colour: str, width: int) -> None:
    """A path that has no length is the site of some equipment."""
    for path in paths:
        if np.ptp(path, axis=0).any():
            pen.line(path.ravel().tolist(), colour, width, joint="curve" if width > _THIN else None)
        elif width > _THIN:
            _draw_circle(pen, path[0], _SITE_RADIUS, colour)


def _draw_circle(pen: Any, centre: Floats, radius: int, fill: str | None) -> None:
    pen.ellipse([*(centre - radius), *(centre + radius)], fill, _INK, _THIN)


def _write_labels(pen: Any, paths: dict[str, Floats]) -> None:
    """Each at the middle of its path. One that would overlap an earlier one is left out."""
    from PIL import ImageFont

    font = ImageFont.load_default(_FONT_SIZE)
    boxes: list[Floats] = []
    for text, path in paths.items():
        middle = (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2
        corner = tuple((middle + _LABEL_OFFSET).tolist())
        box = np.reshape(pen.textbbox(corner, text, font), (2, 2))
        if not any((box[0] < other[1]).all() and (other[0] < box[1]).all() for other in boxes):
            boxes.append(box)
            pen.text(corner, text, _INK, font, stroke_width=_THIN, stroke_fill="white")
