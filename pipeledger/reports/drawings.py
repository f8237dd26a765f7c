"""A run's network for GIS and CAD."""

import io
import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import InputError
from pipeledger.reports import frames
from pipeledger.store.events import NetworkRecorded, WorkRecord
from pipeledger.store.history import History

_LAYER_COLOURS = (5, 30, 4, 6, 3, 1, 2, 140, 200, 40)


def link_paths(network: NetworkRecorded) -> list[Floats]:
    xy = np.column_stack([network.series["x"], network.series["y"]])
    ends = zip(
        network.links,
        network.series["start"].astype(int),
        network.series["end"].astype(int),
        strict=True,
    )
    return [
        np.array([xy[start], *network.vertices.get(link, ()), xy[end]]) for link, start, end in ends
    ]


def _works_by_pipe(history: History, year: int | None) -> dict[str, list[WorkRecord]]:
    found: dict[str, list[WorkRecord]] = {}
    for work in history.works:
        if year is None or work.year <= year:
            found.setdefault(work.pipe, []).append(work)
    return found


def geojson_bytes(history: History, year: int | None) -> bytes:
    """In longitude and latitude if the study names a coordinate system, and otherwise as the network file has it."""
    network, states, works = (
        history.network,
        frames.states_in(history, year)[:1],
        _works_by_pipe(history, year),
    )
    project = _projection(history.started.assumptions.get("map.crs"), network.schematic)
    features = []
    pipes = frames.records(frames.pipes_frame(network, states)) or [
        {"pipe": link} for link in network.links
    ]
    for row, kind, path in zip(pipes, network.link_kinds, link_paths(network), strict=True):
        own = works.get(row["pipe"], [])
        last = (
            {"work_year": own[-1].year, "action": own[-1].action, "item": own[-1].item}
            if own
            else dict.fromkeys(("work_year", "action", "item"))
        )
        features.append(
            _feature(
                "LineString",
                project(path),
                {"id": row["pipe"], "kind": kind} | row | last | {"cost": sum(w.cost for w in own)},
            )
        )
    nodes = frames.records(frames.nodes_frame(network, states)) or [
        {"node": node} for node in network.nodes
    ]
    points = project(np.column_stack([network.series["x"], network.series["y"]]))
    features += [
        _feature("Point", point, {"id": row["node"]} | row)
        for row, point in zip(nodes, points, strict=True)
    ]
    return json.dumps(
        {"type": "FeatureCollection", "name": history.name, "features": features},
        ensure_ascii=False,
    ).encode()


def _feature(shape: str, coordinates: Floats, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates.tolist()},
        "properties": properties,
    }


def _projection(crs: str | None, schematic: bool) -> Callable[[Floats], Floats]:
    if not crs or schematic:
        return lambda points: points
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"map.crs: '{crs}' is not a known coordinate system. Give a code such as EPSG:31985."
        ) from None

    def project(points: Floats) -> Floats:
        degrees = np.column_stack(
            transformer.transform(points[:, 0].tolist(), points[:, 1].tolist())
        )
        if not np.isfinite(degrees).all() or np.abs(degrees[:, 1]).max() > 90:
            raise InputError(
                f"map.crs: the network's coordinates lie outside {crs}. Name the system that they are in."
            )
        return np.round(degrees, 8)

    return project


def dxf_bytes(history: History, year: int | None) -> bytes:
    """A layer for each action and size, or for a building each size, and others for what is left as it is."""
    import ezdxf

    network, works, building = (
        history.network,
        _works_by_pipe(history, year),
        history.started.kind == "plumbing",
    )
    document = ezdxf.new("R2010", units=6 if building else 0)
    space, paths, z = document.modelspace(), link_paths(network), network.series["elevation"]
    height = float(np.median([np.hypot(*(path[-1] - path[0])) for path in paths])) / 12 or 0.1

    def layer(name: str, colour: int | None = None) -> dict[str, str]:
        name = re.sub(r'[<>/\\":;?*|,=`\x00-\x1f]', "_", name)[:200]
        if name not in document.layers:
            document.layers.add(
                name, color=colour or _LAYER_COLOURS[len(document.layers) % len(_LAYER_COLOURS)]
            )
        return {"layer": name}

    for i, (link, path) in enumerate(zip(network.links, paths, strict=True)):
        own, levels = (
            works.get(link, []),
            z[[int(network.series[side][i]) for side in ("start", "end")]] * building,
        )
        names = [
            (work.item or "") if building else f"{work.action} {work.item or ''}".strip()
            for work in own
        ]
        for where in (
            map(layer, dict.fromkeys(names))
            if own
            else [layer("unused routes" if building else "unchanged", 8)]
        ):
            if building:
                space.add_line((*path[0], levels[0]), (*path[-1], levels[1]), dxfattribs=where)
            else:
                space.add_lwpolyline(path.tolist(), dxfattribs=where)
        if own:
            label = f"{link} " + ", ".join(
                f"{w.item or w.action}" + f" {w.year}" * bool(w.year) for w in own
            )
            middle = (path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2
            space.add_text(
                label.replace("%%", "%%%%%%"), height=height, dxfattribs=layer("labels", 7)
            ).set_placement((*middle, levels.mean()))
    for x, y, level, kind in zip(
        network.series["x"], network.series["y"], z, network.node_kinds, strict=True
    ):
        if kind != "junction":
            space.add_circle((x, y, level * building), height, dxfattribs=layer(kind, 7))
    text = io.StringIO()
    document.write(text)
    return bytes(document.encode(text.getvalue()))
