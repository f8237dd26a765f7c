"""A run as a file, by the file's extension."""

from typing import NamedTuple

from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.errors import InputError
from pipeledger.reports.exports.cad import dxf_bytes
from pipeledger.reports.exports.calibration_files import calibration_export
from pipeledger.reports.exports.forecast_files import forecast_export
from pipeledger.reports.exports.gis import geojson_bytes, geopackage_bytes
from pipeledger.reports.exports.inp_file import model_of
from pipeledger.reports.exports.spreadsheets import csv_bytes
from pipeledger.reports.exports.workbook import part_told, workbook_of
from pipeledger.reports.record.status import record_of
from pipeledger.reports.tables import frames
from pipeledger.store.exchange.bundles import SUFFIX
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal
from pipeledger.store.terms import RunKind

FORMATS = (".csv", ".xlsx", ".inp", ".geojson", ".gpkg", ".dxf")
CHECK_FORMATS = (".xlsx", ".gpkg", ".geojson")
_DRAWING_WRITERS = {".geojson": geojson_bytes, ".gpkg": geopackage_bytes, ".dxf": dxf_bytes}


class Export(NamedTuple):
    """A file's bytes, and what its user should know about them. `of` is its year and condition."""

    data: bytes
    notices: list[str]
    encoding: str = "utf-8"
    of: str = ""


def exported(
    ledger: Ledger,
    history: History,
    suffix: str,
    year: int | None,
    condition: str | None = None,
    keep_times: bool = False,
) -> Export:
    """A run in one of `FORMATS`. With a year, only the works built by then count.

    `condition` and `keep_times` apply to an .inp file only.
    """
    if suffix not in FORMATS:
        raise InputError(
            f"There is no export to '{suffix}'. "
            f"End the file's name in one of {', '.join(FORMATS)}, or in {SUFFIX} for a bundle."
        )
    if history.is_forecast:
        return Export(*forecast_export(ledger, history, suffix))
    if history.is_calibration:
        return Export(*calibration_export(ledger, history, suffix))
    if year is not None:
        history.check_year(year)

    if suffix == ".inp":
        export = _network_file(ledger, history, year, condition, keep_times)
    elif suffix in _DRAWING_WRITERS:
        export = _drawing(history, suffix, year)
    elif suffix == ".csv":
        works = frames.works_frame(frames.works_by(history, year))
        export = Export(csv_bytes(works), [])
    else:
        export = Export(*workbook_of(history, year, record_of(Journal(ledger), history).tables))

    if suffix != ".inp" and (partial := part_told(history, year)):
        export = export._replace(notices=[partial, *export.notices])
    if history.finished:
        return export
    unfinished = f"Run '{history.name}' has not finished: these are the works of its last step."
    return export._replace(notices=[unfinished, *export.notices])


def check_exported(history: History, suffix: str) -> Export:
    """A check, which is in no ledger, in one of `CHECK_FORMATS`."""
    if suffix == ".xlsx":
        return Export(*workbook_of(history, None))
    return _drawing(history, suffix, history.started.start_year)


def _network_file(
    ledger: Ledger, history: History, year: int | None, condition: str | None, keep_times: bool
) -> Export:
    if history.started.kind == RunKind.PLUMBING:
        raise InputError(
            "A building's design flows do not add up as EPANET's must. "
            "Export .dxf or .xlsx instead."
        )
    problem = build_problem(recorded_recipe(ledger, history))
    model = model_of(problem, history, year, condition, keep_times)
    return Export(model.data, list(model.notices), problem.network.inp.encoding, model.of)


def _drawing(history: History, suffix: str, year: int | None) -> Export:
    notices = []
    if history.network.schematic:
        notices.append("The network file has no coordinates, so these are schematic.")
    elif suffix == ".gpkg" and not history.started.assumptions.get("map.crs"):
        notices.append("The study has no map.crs, so the layers have no coordinate system.")
    write = _DRAWING_WRITERS[suffix]
    return Export(write(history, year), notices)
