"""The study's hydrants: the junction of each, and the fire flow that it must give."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.network.geometry import geometry_of
from pipeledger.network.model import Network
from pipeledger.records.places import Ground, drawn_in
from pipeledger.scenarios.columns import HYDRANTS
from pipeledger.scenarios.coordinate_systems import Geometries
from pipeledger.scenarios.geometries import geometries_of
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.layers import Shape
from pipeledger.scenarios.programme_keys import ALL_HYDRANTS, DEFAULT_LAND_USE, Fire
from pipeledger.scenarios.study import Study, chosen_titles
from pipeledger.scenarios.tables import Record, Table, open_table
from pipeledger.text import one_spelling


def read_hydrants(
    study: Study, network: Network, faults: Faults, notices: list[str]
) -> dict[str, float]:
    """The fire flow in L/s by junction's ID. Of several hydrants at one, the greatest counts."""
    fire = study.spec.fire
    if fire is None:
        return {}
    if fire.hydrants == ALL_HYDRANTS:
        return _at_every_customer(study, fire, network, faults)
    try:
        file = study.inputs.table(fire.hydrants, fire.layer, Shape.POINT)
        chosen = chosen_titles(study.place, ("fire", "columns"), fire.columns, HYDRANTS)
        table = open_table(file, HYDRANTS, chosen)
        junctions = _junctions_of(table, study, fire, network, faults, notices)
    except InputError as error:
        faults.absorb(error)
        return {}

    flows: dict[str, float] = {}
    lacking: dict[str, list[Record]] = {}
    too_great: list[Record] = []
    for record, junction in zip(table.records, junctions, strict=True):
        faults.include(record.faults)
        flow = record["flow_lps"] or _flow_of(record["land_use"], fire)
        if flow is None:
            lacking.setdefault(record["land_use"] or "", []).append(record)
        elif flow > fire.max_flow and record["flow_lps"]:
            too_great.append(record)
        elif junction is not None:
            flows[junction] = max(flow, flows.get(junction, 0.0))
    for land_use, records in lacking.items():
        others = f" So it is in {len(records) - 1:,} more rows." if len(records) > 1 else ""
        faults.add(records[0].place, _no_flow_for(land_use, fire) + others)
    for record in too_great[:1]:
        faults.add(
            record.place,
            f"{study.spec.results.unit_system.flow.text(record['flow_lps'], ',g')} is over "
            "fire.max_flow. If the column is in gpm, say so in its "
            "header, as in flow_gpm; otherwise raise that key.",
        )
    if not table.records:
        faults.add(table.place, 'there are no hydrants. Add some, or set fire.hydrants = "all".')
    notices.append(
        f"{table.place}: {table.how_read()}. "
        f"It has {len(table.records):,} hydrants, at {len(flows):,} junctions."
    )
    notices += table.misspelt_titles(HYDRANTS)
    return flows


def _at_every_customer(
    study: Study, fire: Fire, network: Network, faults: Faults
) -> dict[str, float]:
    flow = _flow_of(None, fire)
    if flow is None:
        faults.add(
            study.place("fire", "flows"),
            'with hydrants = "all" there are no land uses to choose a flow by. '
            f'Give one flow, as in flows = {{ {DEFAULT_LAND_USE} = "1000 gpm" }}.',
        )
        return {}
    demands = network.demands
    customers = np.unique(demands.node[(demands.base != 0) & ~demands.is_inflow])
    if not len(customers):
        faults.add(study.place("fire"), "no junction has demand. List the hydrants in a table.")
    return {network.node_ids[node]: flow for node in customers.tolist()}


def _flow_of(land_use: str | None, fire: Fire) -> float | None:
    by_use = {one_spelling(name): flow for name, flow in fire.flows.items()}
    if land_use:
        return by_use.get(one_spelling(land_use))
    only = next(iter(by_use.values())) if len(by_use) == 1 else None
    return by_use.get(one_spelling(DEFAULT_LAND_USE), only)


def _no_flow_for(land_use: str, fire: Fire) -> str:
    if not land_use:
        return (
            "this hydrant has no flow and no land use. "
            f"Fill one in, or give fire.flows a `{DEFAULT_LAND_USE}`."
        )
    advice = suggestion(land_use, fire.flows) or " Add it there, or give the row a flow."
    return f"fire.flows has no land use '{land_use}'.{advice}"


def _junctions_of(
    table: Table, study: Study, fire: Fire, network: Network, faults: Faults, notices: list[str]
) -> Sequence[str | None]:
    """Each row's junction: the nearest if it has a position, and otherwise the one that it names.

    A hydrant that cannot be placed is a fault, since a verdict would otherwise leave it out.
    """
    nearest = _nearest(study.inputs, fire.hydrants, table, network, study.spec.map.crs)
    junctions: list[str | None] = []
    too_far = []
    for record, found in zip(table.records, nearest, strict=True):
        if found is None:
            junctions.append(_named_junction(record, network, faults))
            continue
        junctions.append(found[0])
        if found[1] > fire.within:
            too_far.append((record, found[1]))
    length = study.spec.results.unit_system.length
    if too_far:
        record, metres = too_far[0]
        others = listed([other.line for other, _ in too_far[1:]])
        faults.add(
            record.place,
            f"this hydrant is {length.text(metres, ',.0f')} from the nearest junction"
            f"{f', and so are others: {others}' if others else ''}. Check map.crs, raise "
            "fire.within, or remove the hydrants that the model does not serve.",
        )
    elif farthest := max((found[1] for found in nearest if found), default=0.0):
        notices.append(
            f"{table.place}: each hydrant is put at its nearest junction, "
            f"at most {length.text(farthest, ',.0f')} away."
        )
    return junctions


def nearest_junction_ids(
    inputs: Inputs, file: str, table: Table, network: Network, crs: str | None
) -> list[str | None]:
    """For each row of a table of hydrants, the junction at which its position puts it, if any."""
    return [found[0] if found else None for found in _nearest(inputs, file, table, network, crs)]


def _nearest(
    inputs: Inputs, file: str, table: Table, network: Network, crs: str | None
) -> Sequence[tuple[str, float] | None]:
    points = geometries_of(file, inputs, table)
    pipes = drawn_in(network, network.link_ids, crs) if points else None
    if points and pipes and "node" not in table.header.matches:
        return list(_nearest_junctions(points, pipes, network))
    return [None] * len(table.records)


def _named_junction(record: Record, network: Network, faults: Faults) -> str | None:
    name = record["node"] or record["id"]
    node = network.node_number.get(name or "")
    if node is not None and network.is_junction[node]:
        return str(name)
    if name is None:
        faults.add(record.place, "this hydrant has no junction's ID and no position. Give it one.")
    elif node is not None:
        faults.add(record.place, f"'{name}' is a source. Name a junction.")
    elif name not in network.translation.left_out:
        advice = suggestion(name, network.node_ids) or " Check the ID, or give its position."
        faults.add(record.place, f"there is no junction '{name}' in {network.inp.name}.{advice}")
    return None


def _nearest_junctions(
    points: Geometries, pipes: Geometries, network: Network
) -> Iterator[tuple[str, float] | None]:
    """For each point that has a position, a junction's ID and its distance in metres."""
    import shapely

    ground = Ground(pipes, np.where(network.is_pipe, network.length, 0.0))
    xy = geometry_of(network).xy[network.is_junction]
    junctions = ground.laid_out(pipes._replace(shapes=shapely.points(xy)))
    tree = shapely.STRtree(junctions)
    for point in ground.laid_out(points):
        if point is None or point.is_empty:
            yield None
            continue
        node = tree.nearest(point)
        distance = np.inf if node is None else float(point.distance(junctions[node]))
        yield network.node_ids[int(node or 0)], distance
