"""A forecast's mains as the links of a map."""

from typing import Any

import numpy as np

from pipeledger.reports.exports.forecast_layers import shapes_of_mains
from pipeledger.reports.pages.map_data import placing
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger


def forecast_geometry(ledger: Ledger, history: History) -> dict[str, Any]:
    """As `map_data.geometry`. Each part of a main is a link, with two nodes that have no names.

    Mains that lie on the earth are in Web Mercator, in which they keep their shape.
    """
    shapes, crs = shapes_of_mains(ledger, history)
    placed = placing(crs)
    parts = [(main, part) for main, shape in shapes.items() for part in shape.geoms]
    lines = [np.asarray(part.coords) for _, part in parts]
    paths = np.split(placed(np.concatenate(lines)), np.cumsum([len(line) for line in lines[:-1]]))
    ends = np.array([path[[0, -1]] for path in paths]).reshape(-1, 2)
    return {
        "nodes": [""] * len(ends),
        "node_kinds": ["end"] * len(ends),
        "links": [main for main, _ in parts],
        "link_kinds": ["pipe"] * len(parts),
        "schematic": False,
        "mercator": crs is not None,
        "vertices": {i: path[1:-1].tolist() for i, path in enumerate(paths) if len(path[1:-1])},
        "x": ends[:, 0].tolist(),
        "y": ends[:, 1].tolist(),
        "start": list(range(0, len(ends), 2)),
        "end": list(range(1, len(ends), 2)),
        "equipment": [],
        "background": None,
    }
