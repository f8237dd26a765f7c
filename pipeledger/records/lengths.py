"""A register's column of lengths, checked against its lines or against the model's pipes.

The column that a GIS keeps for itself, such as Shape_Length, is in its layer's units: feet,
degrees, or the stretched metres of a web map.
"""

import re
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import InputError
from pipeledger.scenarios.headers import words_of
from pipeledger.scenarios.quantities import UNITS
from pipeledger.scenarios.table_words import UNIT_FOR
from pipeledger.scenarios.tables import Table

# Shape_Length, Shape__Length, Shape_Leng, SHAPE.STLength(), SHAPE.LEN, st_length(geom) and so on.
_KEPT_BY_GIS = re.compile(r"shape|geom|^st ?len", re.IGNORECASE)
_OTHER_UNITS = {"ft": "feet", "km": "kilometres", "mi": "miles"}
_SAME_WITHIN = 0.01
_SAME_UNIT_WITHIN = 0.1
# Lengths along the ground, or of a model's simplified pipes, may differ from the map by this much.
_PLAUSIBLE_WITHIN = 0.3
_SHORTEST_TYPICAL_M = 0.5


class Measured(NamedTuple):
    """Each row's length in metres by other means, or NaN, and what those means are.

    `in_layer_units` has the lengths of the register's own lines as they are drawn, if it has any.
    """

    metres: Floats
    source: str
    in_layer_units: Floats | None = None


def checked_lengths(
    table: Table, stated: Floats, measured: Measured | None, notices: list[str]
) -> Floats:
    """The `stated` lengths in metres. A notice tells of any change, and of any doubt."""
    if not (stated > 0).any():
        return stated
    title = table.header.title_of("length_m")
    column = f"{table.place}: '{title}'"
    has_unit = any(word in UNIT_FOR for word in words_of(title))
    is_kept_by_gis = bool(_KEPT_BY_GIS.search(title)) and not has_unit
    scale = _median_ratio(measured.metres, stated) if measured else None
    if measured is None or scale is None:
        return _unchecked(column, stated, is_kept_by_gis, notices)
    if _is_near(scale, 1, _SAME_WITHIN):
        return stated

    drawn = measured.in_layer_units
    if drawn is not None and not has_unit:
        is_as_drawn = _is_near(_median_ratio(drawn, stated) or 0, 1, _SAME_WITHIN)
        if is_kept_by_gis or is_as_drawn:
            notices.append(
                f"{column} is in the units of a map, of about {scale:,.6g} m, "
                "so the mains are measured along their lines."
            )
            return np.where(measured.metres > 0, measured.metres, stated * scale)
    for unit, words in _OTHER_UNITS.items():
        if not has_unit and _is_near(scale, UNITS["length"][unit], _SAME_UNIT_WITHIN):
            notices.append(f"{column} is read as {words}, as {measured.source} show it to be.")
            return stated * UNITS["length"][unit]
    if _is_near(scale, 1, _PLAUSIBLE_WITHIN):
        return stated
    if is_kept_by_gis:
        notices.append(f"{column} is not in metres, so it is scaled to fit {measured.source}.")
        return np.where(measured.metres > 0, measured.metres, stated * scale)
    notices.append(
        f"{column} is used, though {measured.source} are typically {scale:,.3g} times as long. "
        'Check its unit, or leave it unread with records.columns = { length_m = "" }.'
    )
    return stated


def _unchecked(column: str, stated: Floats, is_kept_by_gis: bool, notices: list[str]) -> Floats:
    typical = float(np.median(stated[stated > 0]))
    if typical < _SHORTEST_TYPICAL_M:
        raise InputError(
            f"{column} is typically {typical:.2g}, which cannot be metres. If it is in degrees, "
            "export the layer with its geometry. Otherwise put the unit in the header, as in "
            '"length (km)".'
        )
    if is_kept_by_gis:
        notices.append(
            f"{column} is in its layer's units, which are taken to be metres. If they are not, "
            'export the layer with its geometry and coordinate system, or call it "length (ft)".'
        )
    return stated


def _median_ratio(lengths: Floats, stated: Floats) -> float | None:
    has_both = (lengths > 0) & (stated > 0) & np.isfinite(lengths)
    return float(np.median(lengths[has_both] / stated[has_both])) if has_both.any() else None


def _is_near(value: float, expected: float, share: float) -> bool:
    return abs(value / expected - 1) <= share
