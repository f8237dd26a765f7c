"""A drawing as a graph of routes, in metres."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from pipeledger.arrays import Floats, Ints
from pipeledger.building.drawing import MOST_SEGMENTS, Drawing, Point, read_drawing
from pipeledger.building.regulation import MOST_SUMMED_FLOW, Sizes
from pipeledger.building.schema import BuildingSpec
from pipeledger.errors import Faults, InputError
from pipeledger.network.graph import reached_from
from pipeledger.scenarios.catalog import read_catalog
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import resolve
from pipeledger.store.events import EraRecord


@dataclass(frozen=True, eq=False)
class Site:
    """Node 0 is the supply. `flow` and `fixtures` are what each node draws, in L/s, and how many fixtures it has."""

    spec: BuildingSpec
    sizes: Sizes
    xyz: Floats
    flow: Floats
    fixtures: Ints
    start: Ints
    end: Ints
    length: Floats
    metres: float
    notices: list[str]

    @cached_property
    def node_ids(self) -> list[str]:
        numbers = np.where(
            self.fixtures > 0,
            np.cumsum(self.fixtures > 0),
            np.cumsum(self.fixtures == 0) - (not self.fixtures[0]),
        )
        return [
            "supply",
            *(
                f"{'F' if has else 'N'}{n}"
                for has, n in zip(self.fixtures[1:], numbers[1:], strict=True)
            ),
        ]

    @cached_property
    def route_ids(self) -> list[str]:
        return [f"R{route + 1}" for route in range(len(self.start))]

    @cached_property
    def rise(self) -> Floats:
        return self.xyz[:, 2] - self.xyz[0, 2]

    @cached_property
    def beside(self) -> list[dict[int, int]]:
        """For each node, its neighbours and the route to each."""
        beside: list[dict[int, int]] = [{} for _ in self.flow]
        for route, (a, b) in enumerate(zip(self.start.tolist(), self.end.tolist(), strict=True)):
            beside[a][b] = beside[b][a] = route
        return beside

    def named(self, node: int) -> str:
        return f"{self.node_ids[node]} at {_shown(self.xyz[node] / self.metres)}"


def load_site(inputs: Inputs, era: EraRecord) -> Site:
    if "network" in inputs.document:
        raise InputError(
            f"{inputs.place('network')}: this study is of a network, not a building. Use `design` or `plan`."
        )
    spec, faults, notices = (
        resolve(BuildingSpec, inputs, era.scenario, era.overrides),
        Faults(),
        list[str](),
    )
    catalog = read_catalog(spec.catalog, inputs.files[spec.catalog], faults, notices)
    for item in [item for item in catalog if item.roughness > item.diameter_mm / 4][:1]:
        faults.add(
            item.place,
            f"a roughness of {item.roughness:g} looks like a C value. Give it in mm, such as 0.007.",
        )
    drawing = read_drawing(spec.drawing, inputs.files[spec.drawing], spec.plumbing, faults)
    faults.raise_if_any()
    _check_counts(drawing, faults)
    xyz, start, end, at = _joined(drawing, spec.plumbing.snap)
    supplies = [node for node, point in zip(at, drawing.points, strict=True) if not point.flow]
    touched = np.isin(np.arange(len(xyz)), [*start, *end])
    reached = reached_from(len(xyz), start, end, np.array(supplies[:1], dtype=int))
    for node, point in zip(at, drawing.points, strict=True):
        if not touched[node]:
            faults.add(
                point.place,
                f"{_called(point)} touches no route. Move it onto a line, or raise plumbing.snap.",
            )
        elif len(supplies) == 1 and touched[supplies[0]] and not reached[node]:
            faults.add(
                point.place,
                f"{_called(point)} cannot be reached from the supply. Join its part of the drawing to the rest.",
            )
    faults.raise_if_any()
    if len(stray := np.flatnonzero(~reached[start])):
        notices.append(
            f"{drawing.name}: {len(stray):,} route segments cannot be reached, and are left out; "
            f"one is at {_shown(xyz[start[stray[0]]] / drawing.metres)}."
        )
    order = np.array(
        [supplies[0], *(node for node in np.flatnonzero(reached) if node != supplies[0])]
    )
    number = np.zeros(len(xyz), dtype=int)
    number[order] = np.arange(len(order))
    flows = np.array([point.flow for point in drawing.points])
    flow, fixtures = (np.bincount(number[at], values, len(order)) for values in (flows, flows > 0))
    start, end = start[reached[start]], end[reached[start]]
    length = np.round(np.linalg.norm(xyz[start] - xyz[end], axis=1), 9)
    if not 0.3 <= (extent := float(np.ptp(xyz, axis=0).max())) <= 2000:
        notices.append(
            f"{drawing.name}: the building is {extent:,.4g} m across. If that is wrong, set plumbing.units."
        )
    sizes = Sizes(spec.plumbing, catalog)
    return Site(
        spec,
        sizes,
        xyz[order],
        flow,
        fixtures.astype(int),
        number[start],
        number[end],
        length,
        drawing.metres,
        notices + drawing.notices,
    )


def _check_counts(drawing: Drawing, faults: Faults) -> None:
    supplies = [point for point in drawing.points if not point.flow]
    if not supplies:
        faults.add(
            drawing.name,
            "there is no supply. Add a point with a linetype scale of 0, or a block or layer named 'supply'.",
        )
    if len(supplies) > 1:
        places = " and ".join(_shown(point.at) for point in supplies[:5])
        faults.add(supplies[1].place, f"there is more than one supply: at {places}. Keep one.")
    if len(supplies) == len(drawing.points):
        faults.add(
            drawing.name,
            "there is no fixture. Add points whose linetype scale is their flow in L/s.",
        )
    if (summed := sum(point.flow for point in drawing.points)) > MOST_SUMMED_FLOW:
        faults.add(
            drawing.name,
            f"the fixtures sum to {summed:,.0f} L/s, over the curves' "
            f"limit of {MOST_SUMMED_FLOW:g}. Check their flows.",
        )
    if not 0 < len(drawing.lines) <= MOST_SEGMENTS:
        faults.add(
            drawing.name,
            f"there are {len(drawing.lines):,} lines. Draw from 1 to the limit of {MOST_SEGMENTS:,} as routes.",
        )
        faults.raise_if_any()


def _joined(drawing: Drawing, snap: float) -> tuple[Floats, Ints, Ints, Ints]:
    """Snap near ends, and split lines at fixtures and tees. Gives nodes, routes' ends, and each point's node."""
    ends = [end for line in drawing.lines for end in line[:2]]
    spots = np.array([*ends, *(point.at for point in drawing.points)], dtype=float) * drawing.metres
    if not np.isfinite(spots).all():
        raise InputError(
            f"{drawing.name}: a coordinate is not a finite number. Audit the drawing in CAD."
        )
    spots, same = np.unique(np.round(spots, 7), axis=0, return_inverse=True)
    first_seen = np.full(len(spots), len(same))
    np.minimum.at(first_seen, same, np.arange(len(same)))
    near, node_of, nodes = KDTree(spots), np.full(len(spots), -1), list[int]()
    # Each node takes in only what is near to it, so that a fine polyline cannot chain into one point.
    for spot in np.argsort(first_seen).tolist():
        if node_of[spot] < 0:
            around = np.array(near.query_ball_point(spots[spot], snap))
            node_of[around[node_of[around] < 0]] = len(nodes)
            nodes.append(spot)
    xyz, node_of = spots[nodes], node_of[same]
    near, routes = KDTree(xyz), dict[frozenset[int], tuple[int, int]]()
    for a, b in node_of[: len(ends)].reshape(-1, 2).tolist():
        if a != b:
            along = xyz[b] - xyz[a]
            others = np.array(
                near.query_ball_point(xyz[a] + along / 2, np.linalg.norm(along) / 2 + snap)
            )
            share = (xyz[others] - xyz[a]) @ along / (along @ along)
            on = (
                (np.linalg.norm(xyz[others] - xyz[a] - share[:, None] * along, axis=1) <= snap)
                & (share > 0)
                & (share < 1)
            )
            inner = [
                node for node in others[on][np.argsort(share[on])].tolist() if node not in (a, b)
            ]
            for route in pairwise([a, *inner, b]):
                routes.setdefault(frozenset(route), route)
    start, end = np.array(list(routes.values()), dtype=int).reshape(-1, 2).T
    return xyz, start, end, node_of[len(ends) :]


def _called(point: Point) -> str:
    return f"the {'fixture' if point.flow else 'supply'} at {_shown(point.at)}"


def _shown(at: Floats | tuple[float, ...]) -> str:
    return f"({', '.join(f'{round(value, 4) + 0:.10g}' for value in at)})"
