"""Where a run's nodes, links and equipment are drawn, and what lies under them."""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.building.site import load_site
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.zone_needs import zone_balances
from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.network.zones import zones_of
from pipeledger.reports.exports.gis import known_crs, projection
from pipeledger.reports.exports.shapes import site_of, work_paths
from pipeledger.store.events import NetworkRecorded
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind

_COORDINATE_DECIMALS = 7  # coordinates may be degrees
_IMAGE_TYPE_BY_SIGNATURE = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg"}

# A building whose levels span more than this is drawn in cabinet projection.
_MOST_FLAT_RISE_M = 0.5
_DEPTH_SCALE = 0.5  # how far a metre of depth moves a point, both to the right and up
_STOREY_SPACING = 0.6  # of the plan's depth; above _DEPTH_SCALE, so that storeys do not overlap
_LEAST_STOREY_HEIGHT_M = 1.0

_EARTH_RADIUS_M = 6_378_137  # of the sphere that maps of tiles take it for

_Placing = Callable[[Floats], Floats]  # of rows of x and y


def geometry(ledger: Ledger, history: History, for_tiles: bool = False) -> dict[str, Any]:
    """The nodes and links of a map. `start`, `end` and the keys of `vertices` are positions.

    `for_tiles` asks for Web Mercator, which a study that has a coordinate system then gets.
    """
    network = history.network
    crs = history.started.assumptions.get("map.crs")
    is_mercator = bool(for_tiles and crs and not network.schematic)

    placed = placing(crs if is_mercator else None)
    return links_and_nodes(network, placed, _map_coordinates(history)) | {
        "mercator": is_mercator,
        "equipment": _equipment(history, placed),
        "background": _background(ledger, history, placed),
        "fixtures": _fixture_names(ledger, history),
    }


def links_and_nodes(
    network: NetworkRecorded, placed: _Placing, coordinates: tuple[Floats, Floats]
) -> dict[str, Any]:
    """The part of a `geometry` that needs no run."""
    x, y = placed(np.column_stack(coordinates)).T
    vertices = {
        position: placed(np.array(network.vertices[link])).tolist()
        for position, link in enumerate(network.links)
        if link in network.vertices
    }
    return {
        "nodes": network.nodes,
        "node_kinds": network.node_kinds,
        "links": network.links,
        "link_kinds": network.link_kinds,
        "schematic": network.schematic,
        "vertices": vertices,
        "x": x.tolist(),
        "y": y.tolist(),
        "start": network.series["start"].astype(int).tolist(),
        "end": network.series["end"].astype(int).tolist(),
        "equipment": [],
    }


def placing(crs: str | None) -> _Placing:
    """From a coordinate system to Web Mercator. With none, points stay where they are."""
    if crs is None:
        return lambda points: points.round(_COORDINATE_DECIMALS)
    to_degrees = projection(known_crs(crs))

    def to_mercator(points: Floats) -> Floats:
        longitudes, latitudes = np.radians(to_degrees(points)).T
        mercator = _EARTH_RADIUS_M * np.column_stack([longitudes, np.arcsinh(np.tan(latitudes))])
        return mercator.round(_COORDINATE_DECIMALS)

    return to_mercator


def node_zones(problem: Problem) -> list[str | None]:
    """Each node's pressure zone before any work; None in one that has no customer or tank."""
    names = {balance.number: balance.zone for balance in zone_balances(problem, 0)}
    return [names.get(zone) for zone in zones_of(problem.own.network).of_node.tolist()]


def _fixture_names(ledger: Ledger, history: History) -> dict[str, str]:
    """By node, what a building's drawing calls its fixtures."""
    started = history.started
    if started.kind != RunKind.PLUMBING:
        return {}
    site = load_site(recorded_inputs(ledger, started), started.eras[0])
    return {site.node_ids[node]: name for node, name in site.fixture_names.items()}


def _equipment(history: History, placed: _Placing) -> list[dict[str, Any]]:
    """Each work that is on no pipe, with the node or link that it stands at."""
    if all(work.pipe for work in history.works):
        return []
    return [
        {"asset": work.asset, "action": work.action, "year": work.year}
        | site_of(history, work)._asdict()
        | {"path": placed(path).tolist()}
        for work, path in work_paths(history, None)
        if work.pipe is None
    ]


def _map_coordinates(history: History) -> tuple[Floats, Floats]:
    """Each node's place in plan. Storeys would hide each other there, so they are drawn apart."""
    series = history.network.series
    x = series["x"]
    y = series["y"]
    z = series["elevation"]
    has_storeys = history.started.kind == RunKind.PLUMBING and np.ptp(z) > _MOST_FLAT_RISE_M
    if not has_storeys:
        return x, y
    levels = np.unique(z.round(1))
    storey_height = max(np.diff(levels).max(), _LEAST_STOREY_HEIGHT_M)
    height_scale = max(_STOREY_SPACING * np.ptp(y) / storey_height, 1.0)
    return x + _DEPTH_SCALE * y, _DEPTH_SCALE * y + height_scale * z


def _background(ledger: Ledger, history: History, placed: _Placing) -> dict[str, Any] | None:
    """The study's background image as a data URL, if it is a PNG or a JPEG, with its extent."""
    started = history.started
    file_name = started.assumptions.get("map.background")
    if not file_name or history.network.schematic:
        return None
    image = ledger.input(started.inputs[file_name])
    extent = started.assumptions.get("map.extent")
    for signature, media_type in _IMAGE_TYPE_BY_SIGNATURE.items():
        if image.startswith(signature):
            return {
                "image": f"data:{media_type};base64,{base64.b64encode(image).decode()}",
                "extent": extent and placed(np.reshape(extent, (2, 2))).ravel().tolist(),
            }
    return None
