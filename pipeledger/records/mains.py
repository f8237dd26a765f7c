"""The register of mains, with what it lacks taken from the network, the map, or similar mains."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.errors import InputError
from pipeledger.measures import MM_PER_INCH
from pipeledger.network.model import Network
from pipeledger.records.lengths import Measured, checked_lengths
from pipeledger.records.places import Ground, drawn_in
from pipeledger.records.sources import RowNotes, Source
from pipeledger.scenarios.coordinate_systems import Geometries
from pipeledger.scenarios.materials import material_named
from pipeledger.scenarios.tables import Record
from pipeledger.scenarios.years import dates_in, is_placeholder
from pipeledger.text import one_spelling

UNKNOWN_MATERIAL = "unknown"
NO_MAIN = -1
_WIDEST_TYPICAL_INCHES = 30  # a register whose typical main is narrower than this is in inches
_USUAL_DIAMETER_MM = 150.0
_PARTS_COMPARED = 20  # a column that is no ID at all may give one main thousands


@dataclass(frozen=True)
class Mains:
    """`laid` is a calendar year, which is only a guess unless the main `is_dated`.

    Likewise `diameter_mm`, unless it `is_sized`. `roughness` is NaN where it is unknown. `of_row`
    has, for each row of the register, its main.
    """

    ids: list[str]
    length: Floats
    diameter_mm: Floats
    is_sized: Bools
    material: list[str]
    laid: Ints
    is_dated: Bools
    street: list[str | None]
    roughness: Floats
    of_row: Ints

    @cached_property
    def number(self) -> dict[str, int]:
        """Each one's position, by its ID."""
        return {name: i for i, name in enumerate(self.ids)}


class MainsReader:
    """`this_year` settles a year of two digits. `crs` is that of the network file's map."""

    def __init__(
        self,
        source: Source,
        network: Network | None,
        crs: str | None,
        this_year: int,
        notes: RowNotes,
    ) -> None:
        self._source = source
        self._records = source.table.records
        self._network = network
        self._crs = crs
        self._this_year = this_year
        self._notes = notes
        self.notices: list[str] = []
        numbers = network.link_number if network else {}
        self._links = np.array(
            [numbers.get(one["id"], NO_MAIN) for one in self._records], dtype=int
        )

    @cached_property
    def _own_geometries(self) -> Geometries | None:
        return self._source.geometries()

    @cached_property
    def geometries(self) -> Geometries | None:
        """A line for each row, from the register or else from the network file."""
        if self._own_geometries is None and self._network is not None:
            return drawn_in(self._network, [one["id"] for one in self._records], self._crs)
        return self._own_geometries

    @cached_property
    def ground(self) -> Ground | None:
        """The rows' lines, on a plane in metres."""
        return self.geometries and Ground(self.geometries, self._stated_lengths)

    def read(self) -> Mains:
        """A main that is drawn in several parts has all their length, and is like the first."""
        lengths = self._stated_lengths
        if not (lengths > 0).all() and self.ground is not None:
            lengths = np.where(lengths > 0, lengths, self.ground.lengths())
        number: dict[str, int] = {}
        first_rows = []
        rows_of: dict[str, list[int]] = defaultdict(list)
        of_row = np.full(len(lengths), NO_MAIN)
        for row, record in enumerate(self._records):
            if objection := self._objection_to(row, lengths[row], rows_of[record["id"]]):
                self._notes.left_out(self._source, record, objection)
                continue
            if record["id"] in number:
                self._notes.guessed(
                    self._source, record, "its ID is an earlier row's: it adds its length"
                )
            else:
                first_rows.append(row)
            rows_of[record["id"]].append(row)
            of_row[row] = number.setdefault(record["id"], len(number))
        if not number:
            raise InputError(
                f"{self._source.table.place}: no main has both an ID and a length. "
                'Name those columns with records.columns = { id = "...", length_m = "..." }.'
            )

        rows = np.array(first_rows)
        records = [self._records[row] for row in first_rows]
        materials = [material_of(record["material"]) for record in records]
        laid, is_dated = self._years_laid(records, materials)
        diameters, is_sized = self._diameters(rows)
        is_used = of_row != NO_MAIN
        return Mains(
            ids=list(number),
            length=np.bincount(of_row[is_used], lengths[is_used]),
            diameter_mm=diameters,
            is_sized=is_sized,
            material=materials,
            laid=laid,
            is_dated=is_dated,
            street=[record["street"] for record in records],
            roughness=self._roughness(rows),
            of_row=of_row,
        )

    def _objection_to(self, row: int, length: float, earlier_parts: list[int]) -> str | None:
        if not self._source.wanted[row]:
            return "records.only does not list it"
        if not self._records[row]["id"]:
            return "it has no ID"
        if any(self._are_the_same(row, part) for part in earlier_parts[-_PARTS_COMPARED:]):
            return "it repeats an earlier row"
        return None if length > 0 else "it has no length that can be read"

    def _are_the_same(self, row: int, other: int) -> bool:
        """Two parts of a main differ in their lines or, if they have none, in some cell."""
        if self._records[row].values != self._records[other].values:
            return False
        if self._own_geometries is not None:
            return bool(self._own_geometries.shapes[row] == self._own_geometries.shapes[other])
        return self._source.table.rows[row].cells == self._source.table.rows[other].cells

    def _column(self, name: str) -> Floats:
        return np.array([record[name] or np.nan for record in self._records], dtype=float)

    def _or_models(self, stated: Floats, of_model: Floats) -> Floats:
        return np.where(np.isnan(stated) & (self._links != NO_MAIN), of_model[self._links], stated)

    @cached_property
    def _stated_lengths(self) -> Floats:
        stated = self._column("length_m")
        measured = self._measured if (stated > 0).any() else None
        lengths = checked_lengths(self._source.table, stated, measured, self.notices)
        return self._or_models(lengths, self._network.length) if self._network else lengths

    @cached_property
    def _measured(self) -> Measured | None:
        """By the register's lines if their unit is known, or else by the model."""
        import shapely

        unknown = np.full(len(self._records), np.nan)
        lines = self._own_geometries
        if lines and (lines.crs or lines.metres_per_unit):
            metres = Ground(lines, unknown).lengths()
            return Measured(metres, "its lines", shapely.length(lines.shapes))
        if self._network is None:
            return None
        # A main in several parts has no one row that is as long as its pipe.
        is_whole = np.bincount(self._links + 1)[self._links + 1] == 1
        metres = np.where(is_whole, self._or_models(unknown, self._network.length), np.nan)
        return Measured(metres, "the model's pipes")

    def _diameters(self, rows: Ints) -> tuple[Floats, Bools]:
        """A main with none gets the median."""
        diameters = self._column("diameter_mm")
        if np.isfinite(diameters).any() and np.nanmedian(diameters) < _WIDEST_TYPICAL_INCHES:
            diameters *= MM_PER_INCH
            notice = f"{self._source.table.place}: the diameters are read as inches."
            if self._measured is None:
                notice += ' If the lengths are in feet, say so in their header: "length (ft)".'
            self.notices.append(notice)
        if self._network is not None:
            diameters = self._or_models(diameters, self._network.diameter_mm)
        diameters = diameters[rows]
        is_known = np.isfinite(diameters)
        typical = np.median(diameters[is_known]) if is_known.any() else _USUAL_DIAMETER_MM
        whose = "the median" if is_known.any() else "a usual size"
        for row in rows[~is_known].tolist():
            reason = f"it has no diameter: it is taken to be {typical:.0f} mm, {whose}"
            self._notes.guessed(self._source, self._records[row], reason)
        return np.where(is_known, diameters, typical), is_known

    def _roughness(self, rows: Ints) -> Floats:
        """The model's is the calibrated one, so it comes before the register's."""
        if self._network is None:
            return self._column("roughness")[rows]
        unknown = np.full(len(self._records), np.nan)
        return self._or_models(unknown, self._network.roughness)[rows]

    def _years_laid(self, records: list[Record], materials: list[str]) -> tuple[Ints, Bools]:
        """A main with none gets the median of its material, or else of all."""
        years = np.full(len(records), np.nan)
        dates = dates_in([record["install_year"] for record in records], self._this_year)
        for i, (record, (year, _)) in enumerate(zip(records, dates, strict=True)):
            if year is None or is_placeholder(year, self._this_year, self._this_year):
                reason = "its year of laying is unknown: it gets its material's median"
                self._notes.guessed(self._source, record, reason)
            else:
                years[i] = year
        is_dated = np.isfinite(years)
        if not is_dated.any():
            raise InputError(
                f"{self._source.table.place}: no main has a year of laying. "
                'Name that column with records.columns = { install_year = "..." }.'
            )
        of_main = np.array(materials)
        for material in set(of_main[~is_dated].tolist()):
            alike = is_dated & (of_main == material)
            years[~is_dated & (of_main == material)] = np.median(
                years[alike if alike.any() else is_dated]
            )
        return years.astype(int), is_dated


def material_of(text: str | None) -> str:
    """Under its usual name, if it has one."""
    known = material_named(text or "")
    return known.name if known else one_spelling(text) or UNKNOWN_MATERIAL
