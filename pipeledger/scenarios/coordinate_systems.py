"""What some coordinates are in, from the system that their file names and from their numbers."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pipeledger.arrays import Floats

LONGITUDE_AND_LATITUDE = "EPSG:4326"
# Coordinates with no stated system are degrees if they could be, and span less than this.
_WIDEST_SPAN_DEGREES = 3.0
_MOST_DEGREES = (180, 90)
_STRAY_SHARE = 0.1  # at each end, of positions that may have been mistyped or left at 0, 0


class Geometries(NamedTuple):
    """`shapes` has a Shapely geometry, or None, for each record.

    `crs` is None unless they can be placed on the earth. A local grid may still say how many
    `metres_per_unit` it has.
    """

    shapes: Any
    crs: str | None
    metres_per_unit: float | None = None

    @property
    def corners(self) -> Floats:
        """The lower left corner of each shape, as rows of x and y."""
        import shapely

        corners = shapely.bounds(self.shapes)[:, :2]
        return np.asarray(corners[np.isfinite(corners).all(axis=1)])


def located(shapes: Any, stated: str | None) -> Geometries:
    """Shapes in the `stated` system if their numbers fit it, or in degrees if they look so.

    A GeoPackage's "undefined" systems and a local grid are no place on the earth.
    """
    corners = Geometries(shapes, None).corners
    system = _system_named(stated)
    if not len(corners):
        return Geometries(shapes, None)
    low, high = np.quantile(corners, [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0, method="nearest")
    could_be_degrees = (np.abs([low, high]) <= _MOST_DEGREES).all()
    if system and system.is_geographic and could_be_degrees:
        return Geometries(shapes, stated)
    if system and system.is_engineering:
        return Geometries(shapes, None, system.axis_info[0].unit_conversion_factor or None)
    if could_be_degrees and (high - low).max() < _WIDEST_SPAN_DEGREES:
        return Geometries(shapes, LONGITUDE_AND_LATITUDE)
    return Geometries(shapes, stated if system and system.is_projected else None)


def is_known_system(name: str) -> bool:
    """Whether pyproj knows it."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    with suppress(CRSError):
        return CRS.from_user_input(name) is not None
    return False


def _system_named(name: str | None) -> Any:
    """A pyproj CRS, or None if it is undefined, unknown, or cannot be turned into degrees."""
    if not name:
        return None
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    with suppress(ProjError):
        system = CRS.from_user_input(name)
        if not system.is_engineering:
            Transformer.from_crs(system, LONGITUDE_AND_LATITUDE)
        return None if system.name.casefold().startswith("undefined") else system
    return None
