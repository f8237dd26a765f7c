"""Where each row of a table lies: its feature's own geometry, or else its WKT or its x and y."""

import io
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from pipeledger.scenarios import layers
from pipeledger.scenarios.headers import words_of
from pipeledger.scenarios.tables import Table
from pipeledger.text import decode

LONGITUDE_AND_LATITUDE = "EPSG:4326"
_PARTS_OF_SHAPEFILE = (".shp", ".shx", ".prj")
_WORDS_FOR_LONGITUDE = {"longitude", "lon", "long", "lng"}


class Geometries(NamedTuple):
    """`shapes` has a Shapely geometry, or None, for each record. `crs` is None if it is unknown."""

    shapes: Any
    crs: str | None


def geometries_of(name: str, files: Mapping[str, bytes], table: Table) -> Geometries | None:
    """For a table that was read from the file of that name. None if no row has a place."""
    found = _of_features(name, files, table) if table.header.sheet.is_layer else None
    if found is None or all(shape is None for shape in found.shapes):
        found = _of_cells(table)
    return None if all(shape is None for shape in found.shapes) else found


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


def _of_features(name: str, files: Mapping[str, bytes], table: Table) -> Geometries | None:
    """A layer's rows are numbered by their features, from 1."""
    data = files[name]
    title = table.header.sheet.title
    if layers.is_geopackage(data):
        found = _by_gdal(name, {".gpkg": data}, title)
    elif name.lower().endswith(".shp"):
        found = _by_gdal(name, _parts_of(name, files))
    elif zipfile.is_zipfile(io.BytesIO(data)):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            own = (one for one in archive.namelist() if PurePosixPath(one).stem == title)
            parts = {PurePosixPath(one).suffix.lower(): archive.read(one) for one in own}
        found = _by_gdal(
            name, {suffix: parts[suffix] for suffix in _PARTS_OF_SHAPEFILE if suffix in parts}
        )
    else:
        found = None if layers.is_dbf(data) else _of_geojson(data)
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
    """Its coordinate system is left to be told from its numbers, as a file may name any address."""
    import shapely

    features = json.loads(decode(data).text)["features"]
    shapes = np.full(len(features), None, dtype=object)
    for i, feature in enumerate(features):
        with suppress(shapely.errors.ShapelyError, AttributeError, KeyError, TypeError, ValueError):
            shapes[i] = shapely.geometry.shape(feature["geometry"])
    return Geometries(shapes, None)
