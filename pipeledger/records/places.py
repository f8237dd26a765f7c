"""Lengths and distances in metres, whatever coordinates the records are in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.network.geometry import geometry_of
from pipeledger.network.model import Network
from pipeledger.scenarios.coordinate_systems import LONGITUDE_AND_LATITUDE, Geometries, located


class Ground:
    """A plane in metres around the mains, onto which they and the breaks are laid.

    Where their unit is unknown, it is found from the `lengths` that the register states.
    """

    def __init__(self, mains: Geometries, lengths: Floats) -> None:
        import shapely

        self._crs = mains.crs
        self._centre = np.median(mains.corners, axis=0)
        drawn = shapely.length(mains.shapes)
        is_measured = (drawn > 0) & (lengths > 0)
        self._scale = mains.metres_per_unit or (
            float(np.median(lengths[is_measured] / drawn[is_measured]))
            if is_measured.any()
            else 1.0
        )
        self.mains = self.laid_out(mains)

    def laid_out(self, geometries: Geometries) -> Any:
        """Those with no system of their own are taken to be in that of the mains."""
        import shapely
        from pyproj import Transformer

        if self._crs is None:
            return shapely.transform(geometries.shapes, lambda xy: xy * self._scale)
        to_degrees = Transformer.from_crs(self._crs, LONGITUDE_AND_LATITUDE, always_xy=True)
        longitude, latitude = to_degrees.transform(*self._centre)
        plane = f"+proj=aeqd +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
        to_plane = Transformer.from_crs(geometries.crs or self._crs, plane, always_xy=True)
        return shapely.transform(
            geometries.shapes, lambda xy: np.column_stack(to_plane.transform(*xy.T))
        )

    def lengths(self) -> Floats:
        """Of each main as it is drawn, or NaN."""
        import shapely

        return np.asarray(shapely.length(self.mains), dtype=float)

    def near(self, breaks: Any, metres: float) -> tuple[Ints, Ints]:
        """Pairs of a break and a main that are within so many metres, the nearest pairs first."""
        import shapely

        points, mains = shapely.STRtree(self.mains).query(breaks, "dwithin", metres)
        order = np.argsort(shapely.distance(breaks[points], self.mains[mains]), kind="stable")
        return points[order], mains[order]


def drawn_in(network: Network, ids: Sequence[str | None], crs: str | None) -> Geometries | None:
    """The pipes of those IDs as the network file draws them, if it does."""
    import shapely

    geometry = geometry_of(network)
    if geometry.schematic:
        return None
    shapes = np.full(len(ids), None, dtype=object)
    for i, name in enumerate(ids):
        if (link := network.link_number.get(name or "")) is not None:
            start, end = geometry.xy[[network.start[link], network.end[link]]]
            shapes[i] = shapely.LineString([start, *geometry.vertices.get(link, ()), end])
    return located(shapes, crs) if any(shape is not None for shape in shapes) else None
