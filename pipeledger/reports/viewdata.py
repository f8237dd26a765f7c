"""What the web page and the report draw, as plain data."""

import base64
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from pipeledger.arrays import Floats
from pipeledger.errors import UnknownName, suggestion
from pipeledger.reports import frames
from pipeledger.reports.results import result_fields
from pipeledger.reports.spread import sweep_fields
from pipeledger.store.events import StateSolved
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

_MAPPED = ("pressure", "min_pressure", "velocity", "diameter", "twin", "roughness")
_IMAGES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg"}


def numbers(values: Floats, decimals: int) -> list[float | None]:
    return [None if value != value else value for value in np.round(values, decimals).tolist()]


def run_view(history: History) -> dict[str, Any]:
    started = history.started
    result = (
        result_fields(history)
        if history.finished
        else {"notices": started.notices, "years": frames.years_frame(history)}
    )
    sweep = sweep_fields(history) if history.futures else {}
    own = (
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
    old = {(event.work.pipe, event.work.year): event.old_diameter_mm for event in history.built}
    view = {key: getattr(started, key) for key in own} | result
    view |= {
        "run": history.name,
        "finished": history.finished is not None,
        "last_year": started.start_year + started.years,
        "formula": started.settings.get("formula", "D-W"),
        "failures": [],
        "overrides": started.eras[-1].overrides,
        "works": [
            work.model_dump() | {"old_diameter_mm": old.get((work.pipe, work.year))}
            for work in history.works
        ],
        "assumptions": frames.assumptions_of(history),
        "quantities": frames.quantities_frame(history.works),
        "steps": frames.steps_frame(history),
        "curve": frames.curve_frame(history),
        "segments": history.segments[-1].rows if history.segments else [],
        "conditions": list(dict.fromkeys(family(state) for state in history.states)),
        "sweep": {key: value for key, value in sweep.items() if key != "futures"} or None,
    }
    return dict(frames.plain(view))


def family(state: StateSolved) -> str:
    return state.family or state.condition


def geometry(ledger: Ledger, history: History) -> dict[str, Any]:
    network, assumed = history.network, history.started.assumptions
    series, background = network.series, None
    if (name := assumed.get("map.background")) and not network.schematic:
        data = ledger.input(history.started.inputs[name])
        if kind := next((kind for magic, kind in _IMAGES.items() if data.startswith(magic)), None):
            background = {
                "image": f"data:{kind};base64,{base64.b64encode(data).decode()}",
                "extent": assumed.get("map.extent"),
            }
    x, y, z = series["x"], series["y"], series["elevation"]
    if history.started.kind == "plumbing" and np.ptp(z) > 0.5:
        # Storeys would hide each other in plan, so they are drawn in cabinet projection.
        lift = max(0.6 * np.ptp(y) / max(np.diff(np.unique(z.round(1))).max(), 1.0), 1.0)
        x, y = x + 0.5 * y, 0.5 * y + lift * z
    return {
        **{
            key: getattr(network, key)
            for key in ("nodes", "node_kinds", "links", "link_kinds", "schematic")
        },
        "vertices": {
            i: network.vertices[link]
            for i, link in enumerate(network.links)
            if link in network.vertices
        },
        "x": numbers(x, 7),
        "y": numbers(y, 7),
        **{side: series[side].astype(int).tolist() for side in ("start", "end")},
        "background": background,
    }


def state_view(state: StateSolved) -> dict[str, Any]:
    series = {
        name: numbers(state.series[name], 4 if name == "roughness" else 2) for name in _MAPPED
    }
    return {
        "year": state.year,
        "condition": state.condition,
        "source_head": state.source_head,
    } | series


def chosen_state(states: list[StateSolved], condition: str | None) -> StateSolved | None:
    return next(
        (state for state in states if condition in (family(state), state.condition)),
        states[0] if states else None,
    )


def node_view(
    history: History, node: str, year: int | None, condition: str | None
) -> dict[str, Any]:
    """A node's pressure over the years, and its shortest open route to each source with the profile along it."""
    network = history.network
    if node not in network.nodes:
        raise UnknownName(
            f"Run '{history.name}' has no node '{node}'.{suggestion(node, network.nodes)}"
        )
    at, ground = network.nodes.index(node), network.series["elevation"]
    pressures = [
        {
            "year": s.year,
            "condition": family(s),
            "pressure": s.series["pressure"][at],
            "min_pressure": s.series["min_pressure"][at],
        }
        for s in history.states
    ]
    state = chosen_state(frames.states_in(history, year), condition)
    routes = _routes(history, state, at) if state else []
    return dict(
        frames.plain(
            {
                "node": node,
                "kind": network.node_kinds[at],
                "elevation": ground[at],
                "pressures": pressures,
                "routes": routes,
            }
        )
    )


def _routes(history: History, state: StateSolved, node: int) -> list[dict[str, Any]]:
    network = history.network
    start, end = (network.series[side].astype(int) for side in ("start", "end"))
    length, ground, size = (
        np.maximum(network.series["length"], 1e-3),
        network.series["elevation"],
        len(network.nodes),
    )
    links = np.flatnonzero(~np.isnan(state.series["headloss"]))
    joining = {
        frozenset((int(start[link]), int(end[link]))): int(link)
        for link in links[np.argsort(-length[links])]
    }
    links = np.array(list(joining.values()), dtype=int)
    graph = coo_array((length[links], (start[links], end[links])), shape=(size, size))
    distance, before = dijkstra(graph, directed=False, indices=node, return_predecessors=True)
    sources = [
        i
        for i, kind in enumerate(network.node_kinds)
        if kind in ("reservoir", "tank", "supply") and 0 < distance[i] < np.inf
    ]
    routes = []
    for source in sorted(sources, key=lambda source: distance[source]):
        path = [source]
        while path[-1] != node:
            path.append(int(before[path[-1]]))
        # A reservoir's elevation is its water level, which is no ground.
        level = np.where([network.node_kinds[i] == "reservoir" for i in path], np.nan, ground[path])
        routes.append(
            {
                "source": network.nodes[source],
                "nodes": [network.nodes[i] for i in path],
                "links": [joining[frozenset(pair)] for pair in pairwise(path)],
                "distance": distance[source] - distance[path],
                "ground": level,
                "head": ground[path] + state.series["pressure"][path],
                "required": ground[path] + state.series["min_pressure"][path],
            }
        )
    return routes
