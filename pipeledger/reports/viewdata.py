"""What the web page and the report draw, as plain data.

Its numbers are metric. The scripts convert them by the `shown_in` of a run or a comparison.
"""

import base64
import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Floats
from pipeledger.errors import UnknownName, suggestion
from pipeledger.measures import Unit, UnitSystem
from pipeledger.reports import frames
from pipeledger.reports.fronts import front_frame
from pipeledger.reports.results import Comparison, result_fields
from pipeledger.reports.shown_units import assumptions_in
from pipeledger.reports.spread import sweep_fields
from pipeledger.store.events import NetworkRecorded, StateSolved
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind

# What even a run that has not finished can tell of itself.
_STARTED_FIELDS = (
    "kind",
    "method",
    "scenario",
    "currency",
    "study",
    "parent",
    "fork_year",
    "fork_step",
    "start_year",
)
# The series of a state that a map gets, each with the decimals that it keeps.
_MAPPED_DECIMALS = {
    "pressure": 2,
    "min_pressure": 2,
    "velocity": 2,
    "diameter": 2,
    "twin": 2,
    "roughness": 4,
}
_COORDINATE_DECIMALS = 7  # coordinates may be degrees
_IMAGE_TYPE_BY_SIGNATURE = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg"}

# A building whose levels span more than this is drawn in cabinet projection.
_MOST_FLAT_RISE_M = 0.5
_DEPTH_SCALE = 0.5  # how far a metre of depth moves a point, both to the right and up
_STOREY_SPACING = 0.6  # of the plan's depth; above _DEPTH_SCALE, so that storeys do not overlap
_LEAST_STOREY_HEIGHT_M = 1.0

_SOURCE_KINDS = ("reservoir", "tank", "supply")
_LEAST_LINK_LENGTH_M = 1e-3  # pumps and valves have no length, but a route must count them


def run_view(history: History) -> dict[str, Any]:
    """A run's result, works, years, steps and assumptions, as far as it has come."""
    started = history.started
    assumptions = frames.assumptions_of(history)
    view = {name: getattr(started, name) for name in _STARTED_FIELDS}
    if history.finished:
        view |= result_fields(history)
    else:
        view |= {"notices": started.notices, "years": frames.years_frame(history)}
    view |= {
        "run": history.name,
        "finished": history.finished is not None,
        "last_year": started.start_year + started.years,
        "formula": history.formula,
        "shown_in": units_view(history.units),
        "failures": [],  # the page shows `problems`, which puts them in words
        "overrides": started.eras[-1].overrides,
        "works": _works_with_old_diameters(history),
        "projects": frames.projects_for_reading(frames.projects_frame(history.works)),
        "assumptions": assumptions,
        "shown_assumptions": assumptions_in(assumptions, history.units),
        "quantities": frames.quantities_frame(history.works),
        "steps": frames.steps_frame(history),
        "curve": frames.curve_frame(history),
        "front": front_frame(history),
        "segments": history.segments[-1].rows if history.segments else [],
        "conditions": list(dict.fromkeys(family(state) for state in history.states)),
        "sweep": _sweep_summary(history),
    }
    return dict(frames.plain(view))


def comparison_view(comparison: Comparison) -> dict[str, Any]:
    """A comparison's fields, with the units in which to show it."""
    return comparison.to_dict() | {
        "shown_in": units_view(comparison.shown_in),
        "shown_assumptions": frames.records(comparison.shown_assumptions),
    }


def units_view(units: UnitSystem) -> dict[str, Any]:
    """A system's `name`, and each quantity's unit as its `symbol` and its metric `size`."""
    quantities = {
        quantity: unit._asdict() for quantity, unit in vars(units).items() if isinstance(unit, Unit)
    }
    return {"name": units.name} | quantities


def _works_with_old_diameters(history: History) -> list[dict[str, Any]]:
    old_diameters_mm = {
        (built.work.asset, built.work.year): built.old_diameter_mm for built in history.built
    }
    return [
        dict(work) | {"old_diameter_mm": old_diameters_mm.get((work.asset, work.year))}
        for work in history.works
    ]


def _sweep_summary(history: History) -> dict[str, Any] | None:
    """A sweep's tables, without the long one that has a row for each future."""
    if not history.futures:
        return None
    summary = sweep_fields(history)
    del summary["futures"]
    return summary


def family(state: StateSolved) -> str:
    """The study's name for a state's condition, which all the cases of that condition share."""
    return state.family or state.condition


def geometry(ledger: Ledger, history: History) -> dict[str, Any]:
    """The nodes and links of a map. `start`, `end` and the keys of `vertices` are positions."""
    network = history.network
    x, y = _map_coordinates(history)
    vertices = {
        position: network.vertices[link]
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
        "x": _rounded(x, _COORDINATE_DECIMALS),
        "y": _rounded(y, _COORDINATE_DECIMALS),
        "start": network.series["start"].astype(int).tolist(),
        "end": network.series["end"].astype(int).tolist(),
        "background": _background(ledger, history),
    }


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


def _background(ledger: Ledger, history: History) -> dict[str, Any] | None:
    """The study's background image as a data URL, if it is a PNG or a JPEG, with its extent."""
    started = history.started
    file_name = started.assumptions.get("map.background")
    if not file_name or history.network.schematic:
        return None
    image = ledger.input(started.inputs[file_name])
    for signature, media_type in _IMAGE_TYPE_BY_SIGNATURE.items():
        if image.startswith(signature):
            return {
                "image": f"data:{media_type};base64,{base64.b64encode(image).decode()}",
                "extent": started.assumptions.get("map.extent"),
            }
    return None


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    """Numbers for JSON, which has no NaN."""
    return [None if math.isnan(value) else value for value in np.round(values, decimals).tolist()]


def state_view(state: StateSolved) -> dict[str, Any]:
    """A state's values by node and by link, in the order of the run's network."""
    view: dict[str, Any] = {
        "year": state.year,
        "condition": state.condition,
        "source_head": state.source_head,
    }
    for key, decimals in _MAPPED_DECIMALS.items():
        view[key] = _rounded(state.series[key], decimals)
    return view


def chosen_state(states: list[StateSolved], condition: str | None) -> StateSolved | None:
    """The first state of a condition, or else the first of all, or None if there are none."""
    for state in states:
        if condition in (family(state), state.condition):
            return state
    return states[0] if states else None


def node_view(
    history: History, node: str, year: int | None, condition: str | None
) -> dict[str, Any]:
    """A node's pressure over the years, and the profile of its route to each source."""
    network = history.network
    if node not in network.nodes:
        raise UnknownName(
            f"Run '{history.name}' has no node '{node}'.{suggestion(node, network.nodes)}"
        )
    position = network.nodes.index(node)
    pressures = [
        {
            "year": state.year,
            "condition": family(state),
            "pressure": state.series["pressure"][position],
            "min_pressure": state.series["min_pressure"][position],
        }
        for state in history.states
    ]
    shown_state = chosen_state(frames.states_in(history, year), condition)
    view = {
        "node": node,
        "kind": network.node_kinds[position],
        "elevation": network.series["elevation"][position],
        "pressures": pressures,
        "routes": _routes_to(position, network, shown_state) if shown_state else [],
    }
    return dict(frames.plain(view))


def _routes_to(node: int, network: NetworkRecorded, state: StateSolved) -> list[dict[str, Any]]:
    """The shortest open route to a node from each source that reaches it, the nearest first."""
    starts = network.series["start"].astype(int)
    ends = network.series["end"].astype(int)
    lengths = np.maximum(network.series["length"], _LEAST_LINK_LENGTH_M)

    # The longest come first, so that of the links between two nodes the shortest is kept.
    open_links = np.flatnonzero(~np.isnan(state.series["headloss"]))
    longest_first = open_links[np.argsort(-lengths[open_links])]
    link_between = {
        frozenset((int(starts[link]), int(ends[link]))): int(link) for link in longest_first
    }
    links = np.array(list(link_between.values()), dtype=int)
    node_count = len(network.nodes)
    graph = coo_array((lengths[links], (starts[links], ends[links])), (node_count, node_count))
    distances, next_nodes = dijkstra(graph, directed=False, indices=node, return_predecessors=True)

    sources = [
        source
        for source, kind in enumerate(network.node_kinds)
        if kind in _SOURCE_KINDS and 0 < distances[source] < np.inf
    ]
    routes = []
    for source in sorted(sources, key=lambda source: distances[source]):
        path = [source]
        while path[-1] != node:
            path.append(int(next_nodes[path[-1]]))
        route = {
            "source": network.nodes[source],
            "nodes": [network.nodes[i] for i in path],
            "links": [link_between[frozenset(pair)] for pair in pairwise(path)],
            "distance": distances[source] - distances[path],
        }
        routes.append(route | _levels_along(path, network, state))
    return routes


def _levels_along(path: list[int], network: NetworkRecorded, state: StateSolved) -> dict[str, Any]:
    """The ground, the hydraulic grade and the least head allowed at each node, in metres."""
    elevations = network.series["elevation"][path]
    # A reservoir's elevation is its water level, which is no ground.
    is_reservoir = [network.node_kinds[i] == "reservoir" for i in path]
    return {
        "ground": np.where(is_reservoir, np.nan, elevations),
        "head": elevations + state.series["pressure"][path],
        "required": elevations + state.series["min_pressure"][path],
    }
