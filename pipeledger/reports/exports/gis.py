"""A run's network for a GIS: GeoJSON and GeoPackage."""

import json
import struct
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeledger.arrays import Floats
from pipeledger.errors import InputError
from pipeledger.reports.exports.shapes import link_paths, node_points, work_paths, works_of_pipes
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.operation import water_ages_frame
from pipeledger.reports.tables.programme import by_year, fire_flows_frame
from pipeledger.reports.tables.water import losses_frame, supply_frame
from pipeledger.scratch import cannot_write, scratch_folder
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History

# Takes points, as rows of x and y, to the coordinates that are written.
_Projection = Callable[[Floats], Floats]
_LONGITUDE_AND_LATITUDE = "EPSG:4326"
_MOST_LATITUDE_DEGREES = 90
_DEGREE_DECIMALS = 8  # about a millimetre on the ground

_POINT = "Point"
_LINE = "LineString"
# Well-known binary begins with its byte order, and then the code of its shape.
_LITTLE_ENDIAN = 1
_WKB_CODES = {_POINT: 1, _LINE: 2}
# With a street, the layer of works would be taken for the table of pipes when it is read back.
_WORK_FIELDS = [name for name in frames.WORK_COLUMNS if name != "street"]
_OWN_FIELDS = ("project_code", "project_name", "estimate", "paid")  # where the utility gave any
_FIRE_FIELDS = ("required_lps", "fire_margin", "available_lps", "limited_by")
# The fields that may be empty throughout, and so cannot show their type. The rest are numbers.
_TYPE_IF_EMPTY = {
    "year": pa.int32(),
    "work_year": pa.int32(),
    "pipe": pa.string(),
    "action": pa.string(),
    "item": pa.string(),
    "asset": pa.string(),
    "kind": pa.string(),
    "setting": pa.string(),
    "project": pa.int32(),
    "project_code": pa.string(),
    "project_name": pa.string(),
    "limited_by": pa.string(),
    "hydrant": pa.string(),
}


class _Feature(NamedTuple):
    shape: str
    coordinates: Floats
    properties: dict[str, Any]


def geojson_bytes(history: History, year: int | None) -> bytes:
    """Links with their last work, nodes and equipment, in the year's first condition.

    Coordinates are longitude and latitude if the study names a coordinate system, and otherwise
    as the network file has them.
    """
    works = (*_works(history, year, _LINE), *_works(history, year, _POINT))
    equipment = [feature for feature in works if feature.properties["pipe"] is None]
    return _geojson_of(history, [*_links(history, year), *_nodes(history, year), *equipment])


def _geojson_of(history: History, features: list[_Feature]) -> bytes:
    project = projection(_crs_of(history))

    def projected(points: Floats) -> Any:
        return project(np.atleast_2d(points)).reshape(points.shape).tolist()

    written = [
        {
            "type": "Feature",
            "geometry": {"type": shape, "coordinates": projected(points)},
            "properties": properties,
        }
        for shape, points, properties in features
    ]
    collection = {"type": "FeatureCollection", "name": history.name, "features": written}
    return json.dumps(collection, ensure_ascii=False).encode()


def layers_bytes(history: History, pipes: pd.DataFrame, nodes: pd.DataFrame, suffix: str) -> bytes:
    """A .gpkg or .geojson file with a line for each row's `pipe`, and a point for each `node`."""
    network = history.network
    paths = dict(zip(network.links, link_paths(network), strict=True))
    points = dict(zip(network.nodes, node_points(network), strict=True))
    lines = [_Feature(_LINE, paths[row["pipe"]], row) for row in frames.records(pipes)]
    dots = [_Feature(_POINT, points[row["node"]], row) for row in frames.records(nodes)]
    if suffix == ".geojson":
        return _geojson_of(history, lines + dots)
    named = {"pipes": lines, "nodes": dots}
    layers = {name: (own[0].shape, _table_of(own)) for name, own in named.items() if own}
    return geopackage_of(layers, _crs_of(history))


def geopackage_bytes(history: History, year: int | None) -> bytes:
    """Layers of pipes and nodes as in GeoJSON, and of works, in the network's own coordinates."""
    layers = {
        "pipes": (_LINE, _table_of(_links(history, year))),
        "nodes": (_POINT, _table_of(_nodes(history, year))),
        "works": (_LINE, _table_of(_works(history, year, _LINE), _work_fields(history))),
    }
    if equipment := _works(history, year, _POINT):
        layers["equipment"] = (_POINT, _table_of(equipment))
    return geopackage_of(layers, _crs_of(history))


def geopackage_of(layers: dict[str, tuple[str, pa.Table]], crs: Any) -> bytes:
    """Each layer has its kind of shape, and a table whose `geometry` is well-known binary."""
    from pyogrio.errors import DataLayerError, DataSourceError
    from pyogrio.raw import write_arrow

    # GDAL warns of a layer that has no coordinate system, which the export's notice tells.
    with scratch_folder() as scratch, warnings.catch_warnings(action="ignore"):
        path = scratch / "export.gpkg"
        for name, (shape, table) in layers.items():
            try:
                write_arrow(
                    table,
                    path,
                    layer=name,
                    geometry_name="geometry",
                    geometry_type=shape,
                    crs=crs.to_wkt() if crs else None,
                    # Later versions make the GIS programs of a few years ago warn.
                    dataset_options={"VERSION": "1.2"},
                )
            except (DataSourceError, DataLayerError) as error:
                raise cannot_write("GDAL could not write a GeoPackage") from error
        return path.read_bytes()


def _links(history: History, year: int | None) -> list[_Feature]:
    network = history.network
    rows = frames.records(frames.pipes_frame(network, frames.states_in(history, year)[:1]))
    if not rows:  # the run has solved no state yet
        rows = [{"pipe": link} for link in network.links]
    rows = _joined(rows, losses_frame(history, year), "pipe")
    works_by_pipe = works_of_pipes(history, year)
    features = []
    for row, kind, path in zip(rows, network.link_kinds, link_paths(network), strict=True):
        works = works_by_pipe.get(row["pipe"], [])
        properties = {"id": row["pipe"], "kind": kind} | row | _work_properties(works)
        features.append(_Feature(_LINE, path, properties))
    return features


def _joined(rows: list[dict[str, Any]], more: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    """Each row with the other columns of a year's table, unless that is empty."""
    if more.empty:
        return rows
    blank = dict.fromkeys(more.columns.drop(["year", key]))
    by_key = {one[key]: one for one in frames.records(more.drop(columns="year"))}
    return [row | by_key.get(row[key], blank) for row in rows]


def _work_properties(works: list[WorkRecord]) -> dict[str, Any]:
    """A pipe's last work, and the cost of all its works."""
    if not works:
        return {"work_year": None, "action": None, "item": None, "cost": 0, "project": None}
    last = works[-1]
    cost = sum(work.cost for work in works)
    return {
        "work_year": last.year,
        "action": last.action,
        "item": last.item,
        "cost": cost,
        "project": last.project,
    }


def _nodes(history: History, year: int | None) -> list[_Feature]:
    network = history.network
    rows = frames.records(frames.nodes_frame(network, frames.states_in(history, year)[:1]))
    if not rows:  # the run has solved no state yet
        rows = [{"node": node} for node in network.nodes]
    rows = _joined(rows, water_ages_frame(history, year), "node")
    rows = _joined(rows, supply_frame(history, year), "node")
    fires = _fire_properties(history, year)
    no_fire = dict.fromkeys(_FIRE_FIELDS) if fires else {}
    return [
        _Feature(_POINT, point, {"id": row["node"]} | row | no_fire | fires.get(row["node"], {}))
        for row, point in zip(rows, node_points(network), strict=True)
    ]


def _fire_properties(history: History, year: int | None) -> dict[str, dict[str, Any]]:
    """By hydrant. Only the first and last years know the available flow."""
    checks = by_year(history.hydrants)
    year = max(checks, default=0) if year is None else year
    if year not in checks:
        return {}
    series = checks[year].series
    hydrants = pd.DataFrame({"required_lps": series["required"], "fire_margin": series["spare"]})
    hydrants["node"] = [history.network.nodes[int(node)] for node in series["node"]]
    flows = fire_flows_frame(history)
    flows = flows.loc[flows["year"] == year, ["node", "available_lps", "limited_by"]]
    rows = frames.records(
        hydrants.merge(flows.astype({"node": hydrants["node"].dtype}), how="left")
    )
    return {row.pop("node"): row for row in rows}


def _works(history: History, year: int | None, shape: str) -> list[_Feature]:
    """Pipes and mains are lines along their whole course, and other equipment is a point."""
    features = []
    fields = _work_fields(history)
    for work, path in work_paths(history, year):
        [row] = frames.records(frames.works_frame([work]))
        row = {name: row.get(name) for name in fields}
        if shape == _LINE and work.length_m:
            features.append(_Feature(_LINE, path, row))
        elif shape == _POINT and not work.length_m:
            features.append(_Feature(_POINT, path.mean(axis=0), row))
    return features


def _work_fields(history: History) -> list[str]:
    columns = frames.works_frame(history.works).columns
    return [*_WORK_FIELDS, *(name for name in _OWN_FIELDS if name in columns)]


def _table_of(features: list[_Feature], names: list[str] | None = None) -> pa.Table:
    columns = {}
    for name in names or features[0].properties:
        column = pa.array([feature.properties[name] for feature in features])
        if pa.types.is_null(column.type) or name == "cost":
            column = column.cast(_TYPE_IF_EMPTY.get(name, pa.float64()))
        columns[name] = column
    columns["geometry"] = pa.array(map(_well_known_binary, features), pa.binary())
    return pa.table(columns)


def _well_known_binary(feature: _Feature) -> bytes:
    start = struct.pack("<BI", _LITTLE_ENDIAN, _WKB_CODES[feature.shape])
    count = struct.pack("<I", len(feature.coordinates)) if feature.shape == _LINE else b""
    return start + count + feature.coordinates.astype("<f8").tobytes()


def _crs_of(history: History) -> Any:
    """The study's coordinate system as pyproj has it. A schematic has none."""
    name = history.started.assumptions.get("map.crs")
    if not name or history.network.schematic:
        return None
    return known_crs(name)


def known_crs(name: str) -> Any:
    """A coordinate system as pyproj has it."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"map.crs: '{name}' is not a known coordinate system. Give a code such as EPSG:31985."
        ) from None


def projection(crs: Any) -> _Projection:
    """To longitude and latitude; or, with no system, to the same coordinates."""
    if crs is None:
        return lambda points: points
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, _LONGITUDE_AND_LATITUDE, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"map.crs: '{crs.srs}' has no longitudes and latitudes. Give a code such as EPSG:31985."
        ) from None

    def project(points: Floats) -> Floats:
        longitudes, latitudes = transformer.transform(points[:, 0].tolist(), points[:, 1].tolist())
        degrees = np.column_stack([longitudes, latitudes])
        if not np.isfinite(degrees).all() or np.abs(latitudes).max() > _MOST_LATITUDE_DEGREES:
            raise InputError(
                f"map.crs: the network's coordinates lie outside {crs.srs}. "
                "Name the system that they are in."
            )
        return np.round(degrees, _DEGREE_DECIMALS)

    return project
