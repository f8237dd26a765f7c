"""A building as a graph of the routes that pipes may take, in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.building.drawing import MOST_SEGMENTS, XYZ, Drawing, Point
from pipeledger.building.read import read_drawing
from pipeledger.building.regulation import MOST_SUMMED_FLOW, Sizes
from pipeledger.building.schema import BuildingSpec, Plumbing
from pipeledger.building.snapping import RouteGraph, snap_to_graph
from pipeledger.errors import Faults, InputError
from pipeledger.network.graph import reached_from
from pipeledger.scenarios.catalog import Item, read_catalog
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import resolve
from pipeledger.store.events import EraRecord

SUPPLY = 0  # the node at which water enters

# A building outside these widths was probably drawn in another unit.
_NARROWEST_BUILDING_M = 0.3
_WIDEST_BUILDING_M = 2000
# A roughness over this share of the diameter cannot be a height in millimetres.
_MOST_RELATIVE_ROUGHNESS = 0.25
_MOST_SUPPLIES_LISTED = 5


@dataclass(frozen=True, eq=False)
class Site:
    """The nodes and routes that the supply can reach, with the study's rules and catalog."""

    spec: BuildingSpec
    sizes: Sizes

    # By node
    xyz: Floats
    flow: Floats  # L/s, summed over its fixtures
    fixtures: Ints  # how many it has
    fixture_names: dict[int, str]  # as the drawing has them, where it does

    # By route
    start: Ints
    end: Ints
    length: Floats

    metres_per_unit: float  # of the drawing
    notices: list[str]

    @property
    def node_count(self) -> int:
        """How many nodes there are, with the supply."""
        return len(self.flow)

    @property
    def route_count(self) -> int:
        """How many routes there are, whether or not they get a pipe."""
        return len(self.length)

    @cached_property
    def node_ids(self) -> list[str]:
        """After the supply, F1, F2... for nodes with fixtures and N1, N2... for the others."""
        has_fixture = self.fixtures > 0
        fixture_numbers = np.cumsum(has_fixture)
        names = ["supply"]
        junction_number = 0
        for node in range(1, self.node_count):
            if has_fixture[node]:
                names.append(f"F{fixture_numbers[node]}")
            else:
                junction_number += 1
                names.append(f"N{junction_number}")
        return names

    @cached_property
    def route_ids(self) -> list[str]:
        """R1, R2... in the order drawn."""
        return [f"R{route + 1}" for route in range(self.route_count)]

    @cached_property
    def fixture_nodes(self) -> Ints:
        """The nodes that need a pipe: all with a fixture, but for the supply itself."""
        nodes = np.flatnonzero(self.fixtures)
        return nodes[nodes != SUPPLY]

    @cached_property
    def rise(self) -> Floats:
        """Each node's height above the supply."""
        heights = self.xyz[:, 2]
        return heights - heights[SUPPLY]

    @cached_property
    def neighbours(self) -> list[dict[int, int]]:
        """For each node, its neighbours and the route to each."""
        neighbours: list[dict[int, int]] = [{} for _ in range(self.node_count)]
        ends = zip(self.start.tolist(), self.end.tolist(), strict=True)
        for route, (start, end) in enumerate(ends):
            neighbours[start][end] = route
            neighbours[end][start] = route
        return neighbours

    def describe(self, node: int) -> str:
        """A node's ID, and where to find it in the drawing."""
        return f"{self.node_ids[node]} at {_format_position(self.xyz[node] / self.metres_per_unit)}"


def load_site(inputs: Inputs, era: EraRecord) -> Site:
    """Read a building's study, catalog and drawing, or raise `InputError` with their faults."""
    if "network" in inputs.document:
        raise InputError.at(
            inputs.place("network"),
            "this study is of a network, not a building. Use `design` or `plan`.",
        )
    spec = resolve(BuildingSpec, inputs, era.scenario, era.overrides)
    faults = Faults()
    inputs = inputs.in_encoding(spec.encoding)
    notices = inputs.notices_on_files(spec, faults)
    catalog = read_catalog(spec.catalog, inputs.content(spec.catalog), faults, notices)
    _check_roughness(catalog, faults)
    drawing = read_drawing(spec.drawing, inputs.content(spec.drawing), spec.plumbing, faults)
    faults.raise_if_any()

    _check_points(drawing, faults)
    _check_line_count(drawing, faults)
    graph = snap_to_graph(drawing, spec.plumbing.snap)
    point_flows = np.array([point.flow for point in drawing.points])
    supplies = graph.point_nodes[point_flows == 0]
    reached = reached_from(len(graph.xyz), graph.start, graph.end, supplies[:1])
    _check_connections(drawing, graph, supplies, reached, faults)
    faults.raise_if_any()

    notices += _graph_notices(drawing, graph, reached)
    graph = _reached_part(graph, reached, supply=supplies[0])
    node_count = len(graph.xyz)
    length = np.linalg.norm(graph.xyz[graph.start] - graph.xyz[graph.end], axis=1)
    return Site(
        spec=spec,
        sizes=Sizes(spec.plumbing, catalog),
        xyz=graph.xyz,
        flow=np.bincount(graph.point_nodes, point_flows, node_count),
        fixtures=np.bincount(graph.point_nodes, point_flows > 0, node_count).astype(int),
        fixture_names=_fixture_names(drawing, graph, spec.plumbing),
        start=graph.start,
        end=graph.end,
        length=np.round(length, 9),
        metres_per_unit=drawing.metres_per_unit,
        notices=notices + drawing.notices,
    )


def _fixture_names(drawing: Drawing, graph: RouteGraph, rules: Plumbing) -> dict[int, str]:
    at_node: dict[int, dict[str, None]] = {}
    for point, node in zip(drawing.points, graph.point_nodes.tolist(), strict=True):
        if point.flow and (name := point.name(rules)):
            at_node.setdefault(node, {})[name] = None
    return {node: ", ".join(names) for node, names in at_node.items()}


def _reached_part(graph: RouteGraph, reached: Bools, supply: int) -> RouteGraph:
    """The graph without what the supply cannot reach, and with the supply as its first node."""
    nodes = np.flatnonzero(reached)
    order = np.concatenate([[supply], nodes[nodes != supply]])
    new_number = np.zeros(len(graph.xyz), dtype=int)
    new_number[order] = np.arange(len(order))
    kept_routes = reached[graph.start]
    return RouteGraph(
        xyz=graph.xyz[order],
        start=new_number[graph.start[kept_routes]],
        end=new_number[graph.end[kept_routes]],
        point_nodes=new_number[graph.point_nodes],
    )


def _check_roughness(catalog: tuple[Item, ...], faults: Faults) -> None:
    for item in catalog:
        if item.roughness > _MOST_RELATIVE_ROUGHNESS * item.diameter_mm:
            faults.add(
                item.place,
                f"a roughness of {item.roughness:g} looks like a C value. "
                "Give it in mm, such as 0.007.",
            )
            return


def _check_points(drawing: Drawing, faults: Faults) -> None:
    supplies = [point for point in drawing.points if not point.flow]
    if not supplies:
        faults.add(
            drawing.name,
            "there is no supply. "
            "Add a point with a linetype scale of 0, or a block or layer named 'supply'.",
        )
    if len(supplies) > 1:
        shown = supplies[:_MOST_SUPPLIES_LISTED]
        places = " and ".join(_format_position(point.position) for point in shown)
        faults.add(supplies[1].place, f"there is more than one supply: at {places}. Keep one.")
    if len(supplies) == len(drawing.points):
        faults.add(
            drawing.name,
            "there is no fixture. Add points whose linetype scale is their flow in L/s.",
        )
    summed_flow = sum(point.flow for point in drawing.points)
    if summed_flow > MOST_SUMMED_FLOW:
        faults.add(
            drawing.name,
            f"the fixtures sum to {summed_flow:,.0f} L/s, over the curves' "
            f"limit of {MOST_SUMMED_FLOW:g}. Check their flows.",
        )


def _check_line_count(drawing: Drawing, faults: Faults) -> None:
    """This fault is raised at once, as there is then no graph in which to look for more."""
    if not 0 < len(drawing.lines) <= MOST_SEGMENTS:
        faults.add(
            drawing.name,
            f"there are {len(drawing.lines):,} lines. "
            f"Draw from 1 to the limit of {MOST_SEGMENTS:,} as routes.",
        )
        faults.raise_if_any()


def _check_connections(
    drawing: Drawing, graph: RouteGraph, supplies: Ints, reached: Bools, faults: Faults
) -> None:
    on_route = np.isin(np.arange(len(graph.xyz)), [*graph.start, *graph.end])
    # If the supply itself is at fault, it would not help to blame every fixture too.
    supply_is_sound = len(supplies) == 1 and on_route[supplies[0]]
    for node, point in zip(graph.point_nodes, drawing.points, strict=True):
        if not on_route[node]:
            faults.add(
                point.place,
                f"{_describe_point(point)} touches no route. "
                "Move it onto a line, or raise plumbing.snap.",
            )
        elif supply_is_sound and not reached[node]:
            faults.add(
                point.place,
                f"{_describe_point(point)} cannot be reached from the supply. "
                "Join its part of the drawing to the rest.",
            )


def _graph_notices(drawing: Drawing, graph: RouteGraph, reached: Bools) -> list[str]:
    notices = []
    stray_starts = graph.start[~reached[graph.start]]
    if len(stray_starts):
        example = _format_position(graph.xyz[stray_starts[0]] / drawing.metres_per_unit)
        notices.append(
            f"{drawing.name}: {len(stray_starts):,} route segments cannot be reached, "
            f"and are left out; one is at {example}."
        )
    width = float(np.ptp(graph.xyz, axis=0).max())
    if not _NARROWEST_BUILDING_M <= width <= _WIDEST_BUILDING_M:
        notices.append(
            f"{drawing.name}: the building is {width:,.4g} m across. "
            "If that is wrong, set plumbing.units."
        )
    return notices


def _describe_point(point: Point) -> str:
    kind = "fixture" if point.flow else "supply"
    return f"the {kind} at {_format_position(point.position)}"


def _format_position(position: Floats | XYZ) -> str:
    # Adding 0 turns -0.0 into 0.0.
    coordinates = [f"{round(value, 4) + 0:.10g}" for value in position]
    return f"({', '.join(coordinates)})"
