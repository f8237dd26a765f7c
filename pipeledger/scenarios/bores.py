"""A catalog item's bore, from whichever of its diameters, wall and SDR the catalog gives."""

import re

from pipeledger.errors import Faults
from pipeledger.scenarios.tables import Record, Table

DIAMETER_COLUMNS = ("inside_diameter_mm", "diameter_mm", "outside_diameter_mm")
_DIMENSION_RATIO = re.compile(r"(?:S?DR|RDE)?[ -]?(?P<number>\d+(?:[.,]\d+)?(?:E\+?\d\d?)?)", re.I)
_LEAST_RATIO = 2  # at which the wall leaves no bore
_DECIMALS = 6


def bore_of(record: Record, table: Table, faults: Faults) -> float | None:
    """In mm. It is None if the row does not give one, which is a fault.

    A stated inside diameter wins. Otherwise the wall comes off the outside diameter, or else the
    share that the SDR gives: bore = outside × (1 − 2 / SDR).
    """
    if record["inside_diameter_mm"] is not None:
        return float(record["inside_diameter_mm"])
    outside = record["outside_diameter_mm"]
    plain = record["diameter_mm"]
    wall = record["wall_mm"]
    ratio = _dimension_ratio(record, faults)
    if outside is None and plain is not None and _is_outside(plain, wall, ratio, table):
        outside = plain
    if outside is not None and (wall or ratio):
        bore = outside - 2 * (wall or outside / (ratio or 1.0))
        if bore <= 0:
            faults.add(record.place, "the wall leaves no bore. Check its unit, and the diameter's.")
            return None
        return round(float(bore), _DECIMALS)
    if plain is not None and plain != outside:
        return float(plain)
    if not record.faults.problems:
        lack = "there is no diameter. Fill it in, or delete the row."
        if outside is not None:
            lack = "an outside diameter is not the bore. Add the wall thickness or the SDR."
        faults.add(record.place, lack)
    return None


def _is_outside(diameter: float, wall: float | None, ratio: float | None, table: Table) -> bool:
    """Whether a diameter that does not say which it is, is the outside one.

    With both a wall and an SDR, the figures tell. With one of them it is, as makers list pipes,
    unless the column has the very name that means the bore here.
    """
    if wall and ratio:
        return abs(diameter / wall - ratio) <= abs((diameter + 2 * wall) / wall - ratio)
    return bool(wall or ratio) and table.header.title_of("diameter_mm") != "diameter_mm"


def _dimension_ratio(record: Record, faults: Faults) -> float | None:
    text = record["sdr"]
    if text is None or not any(letter.isdigit() for letter in text):
        return None
    match = _DIMENSION_RATIO.fullmatch(text)
    ratio = float(match["number"].replace(",", ".")) if match else 0.0
    if ratio <= _LEAST_RATIO:
        faults.add(record.place, f"'{text}' is not an SDR. Write one such as 11 or 17.")
        return None
    return ratio
