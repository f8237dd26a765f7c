"""A forecast's mains as a layer for a GIS, drawn as the register or the network file has them."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa

from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.errors import InputError
from pipeledger.records.forecast import load_forecast
from pipeledger.reports.exports.gis import geopackage_of, known_crs, projection
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.forecasts import fit_of
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger


def layer_of(
    ledger: Ledger, history: History, mains: pd.DataFrame, suffix: str
) -> tuple[bytes, list[str]]:
    """A .gpkg or .geojson file with a feature for each row of `mains`, and notices about it."""
    import shapely

    shape_of, crs_name = shapes_of_mains(ledger, history)
    shapes = [shape_of.get(pipe) for pipe in mains["pipe"]]
    crs = known_crs(crs_name) if crs_name else None
    notices = [] if crs else ["The register names no coordinate system, so the layer has none."]
    if suffix == ".gpkg":
        table = pa.Table.from_pandas(mains, preserve_index=False)
        filled = [field.name for field in table.schema if not pa.types.is_null(field.type)]
        geometry = pa.array(shapely.to_wkb(shapes), pa.binary())
        layer = table.select(filled).append_column("geometry", geometry)
        return geopackage_of({"mains": ("MultiLineString", layer)}, crs), notices

    projected = shapely.transform(shapes, projection(crs))
    features = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": row}
        for shape, row in zip(projected, frames.records(mains), strict=True)
    ]
    collection = {"type": "FeatureCollection", "name": history.name, "features": features}
    return json.dumps(collection, ensure_ascii=False).encode(), notices


def shapes_of_mains(ledger: Ledger, history: History) -> tuple[dict[str, Any], str | None]:
    """Each main's lines by its ID, and their coordinate system. Events hold neither."""
    import shapely

    started = history.started
    inputs = recorded_inputs(ledger, started)
    recorded = load_forecast(inputs, started.eras[0], fit_of(history).until).recorded
    geometries = recorded.geometries()
    lines: dict[str, list[Any]] = {}
    for main, shape in zip(
        recorded.mains.of_row, geometries.shapes if geometries else (), strict=False
    ):
        for part in shapely.get_parts(shapely.force_2d(shape)) if main >= 0 else ():
            if part.geom_type == "LineString":
                lines.setdefault(recorded.mains.ids[main], []).append(part)
    if geometries is None or not lines:
        raise InputError(
            "The register of mains has no lines to draw. "
            "Export .csv or .xlsx, and join it to your GIS by the mains' IDs."
        )
    return {pipe: shapely.MultiLineString(parts) for pipe, parts in lines.items()}, geometries.crs
