"""Where each row of a table lies: its feature's own geometry, or else its WKT or its x and y."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from pipeledger.scenarios import layers
from pipeledger.scenarios.coordinate_systems import LONGITUDE_AND_LATITUDE, Geometries, located
from pipeledger.scenarios.headers import words_of
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.tables import Table
from pipeledger.text import decode

_PARTS_OF_SHAPEFILE = (".shp", ".shx", ".prj")
_WORDS_FOR_LONGITUDE = {"longitude", "lon", "long", "lng"}
# As in EPSG:2264, urn:ogc:def:crs:EPSG::2264 and an address that ends in EPSG/0/2264.
_EPSG_CODE = re.compile(r"EPSG(?:[:/][\d.]*)?[:/](?P<code>\d+)$", re.IGNORECASE)


def geometries_of(name: str, inputs: Inputs, table: Table) -> Geometries | None:
    """For a table that was read from the file of that name. None if no row has a place."""
    found = _of_features(name, inputs, table) if table.header.sheet.is_layer else None
    if found is None or not len(found.corners):
        found = _of_cells(table)
    found = _without_bad_coordinates(found)
    return located(found.shapes, found.crs) if len(found.corners) else None


def _without_bad_coordinates(found: Geometries) -> Geometries:
    """A shape with a coordinate such as NaN has no place."""
    import shapely

    coordinates, rows = shapely.get_coordinates(found.shapes, return_index=True)
    shapes = found.shapes.copy()
    shapes[rows[~np.isfinite(coordinates).all(axis=1)]] = None
    return found._replace(shapes=shapes)


def _of_cells(table: Table) -> Geometries:
    import shapely

    texts = np.array([record["geometry"] for record in table.records], dtype=object)
    shapes = shapely.from_wkt(texts, on_invalid="ignore")
    for i, record in enumerate(table.records):
        # A position of 0, 0 is what a GIS writes for none.
        if shapes[i] is None and record["x"] and record["y"]:
            shapes[i] = shapely.Point(record["x"], record["y"])
    title = table.header.title_of("x") if "x" in table.header.matches else ""
    is_in_degrees = _WORDS_FOR_LONGITUDE.intersection(words_of(title))
    return Geometries(shapes, LONGITUDE_AND_LATITUDE if is_in_degrees else None)


def _of_features(name: str, inputs: Inputs, table: Table) -> Geometries | None:
    """A layer's rows are numbered by their features, from 1."""
    data = inputs.content(name)
    title = table.header.sheet.title
    if layers.is_geopackage(data):
        found = _by_gdal(name, {".gpkg": data}, title)
    elif name.lower().endswith(".shp"):
        found = _by_gdal(name, _parts_of(name, inputs.files))
    elif layers.is_dbf(data):
        found = None
    elif title:
        parts = layers.zipped_shapefiles(data)[title]
        found = _by_gdal(name, {one: parts[one] for one in _PARTS_OF_SHAPEFILE if one in parts})
    else:
        found = _of_geojson(data)
    if found is None or len(found.shapes) < max((row.line for row in table.rows), default=0):
        return None
    return found._replace(shapes=found.shapes[[row.line - 1 for row in table.rows]])


def _parts_of(name: str, files: Mapping[str, bytes]) -> dict[str, bytes]:
    stem = name[: -len(".shp")].lower()
    by_name = {other.lower(): data for other, data in files.items()}
    return {one: by_name[stem + one] for one in _PARTS_OF_SHAPEFILE if stem + one in by_name}


def _by_gdal(name: str, parts: Mapping[str, bytes], layer: str | None = None) -> Geometries | None:
    """`parts` are by suffix. A shapefile cannot be read without its index."""
    import shapely
    from pyogrio.raw import read

    main = ".gpkg" if layer else ".shp"
    if main not in parts or not (layer or ".shx" in parts):
        return None
    with layers.on_disk(name, parts[main], f"layer{main}") as path:
        for suffix, data in parts.items():
            path.with_suffix(suffix).write_bytes(data)
        about, _, wkb, _ = read(path, layer=layer, columns=[], force_2d=True)
    if wkb is None:
        return None
    return Geometries(shapely.from_wkb(wkb, on_invalid="ignore"), about["crs"])


def _of_geojson(data: bytes) -> Geometries:
    """Older files name their system, of which only an EPSG code is taken, and never an address.

    The rest are in degrees by RFC 7946, or else are local: their numbers tell which.
    """
    import shapely

    collection = json.loads(decode(data).text)
    features = collection["features"]
    shapes = np.full(len(features), None, dtype=object)
    for i, feature in enumerate(features):
        with suppress(shapely.errors.ShapelyError, AttributeError, KeyError, TypeError, ValueError):
            shapes[i] = shapely.geometry.shape(feature["geometry"])
    stated = None
    with suppress(KeyError, TypeError):
        stated = _EPSG_CODE.search(collection["crs"]["properties"]["name"])
    return Geometries(shapes, f"EPSG:{stated['code']}" if stated else None)
