"""A calibration as a model, a table, a workbook or layers."""

import pandas as pd

from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.runs.calibrating import calibrated_inp
from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.errors import InputError
from pipeledger.network.handover import with_comments
from pipeledger.reports.exports.gis import layers_bytes
from pipeledger.reports.exports.spreadsheets import csv_bytes, overflow_notices, xlsx_bytes
from pipeledger.reports.tables import readings
from pipeledger.reports.tables.calibrations import calibration_fields, tests_for_reading
from pipeledger.reports.wording.shown_units import table_in
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

_FORMATS = (".inp", ".csv", ".xlsx", ".gpkg", ".geojson")


def calibrated_problem(ledger: Ledger, history: History) -> Problem:
    """That which was calibrated, on the model as it was given."""
    started = history.started
    return build_problem(Recipe(recorded_inputs(ledger, started), tuple(started.eras)))


def calibrated_model(problem: Problem, history: History) -> bytes:
    """It names its suspects in comments, since a file is passed on without its notices."""
    result = history.calibration
    comments = [f"Calibrated by Pipeledger, head {history.rows[-1].hash}"]
    comments += [f"Suspect: {one.kind} at {one.asset}" for one in result.suspects]
    return with_comments(calibrated_inp(problem, result), problem.network.inp.encoding, comments)


def shut_notices(history: History) -> list[str]:
    """Nobody should plan around a valve that a crew could open."""
    return [
        f"{name} is closed in the calibrated model, as a suspected shut valve. Have a crew try it "
        "before you plan around it; `set_status` among the sites lets a plan open it."
        for name in history.calibration.shut
    ]


def calibration_export(
    ledger: Ledger, history: History, suffix: str
) -> tuple[bytes, list[str], str]:
    """The file, what its user should know about it, and its encoding."""
    if suffix not in _FORMATS:
        raise InputError(f"A calibration has no export to '{suffix}'. Use {', '.join(_FORMATS)}.")
    if suffix == ".inp":
        problem = calibrated_problem(ledger, history)
        return (
            calibrated_model(problem, history),
            shut_notices(history),
            problem.network.inp.encoding,
        )
    fields = calibration_fields(history)
    units = history.units
    sensors = readings.sensors_for_reading(fields["residuals"], units)
    if suffix == ".csv":
        return csv_bytes(fields["pipes"]), [], "utf-8"
    if suffix != ".xlsx":
        worst = sensors.drop_duplicates("asset").rename(columns={"asset": "node"})
        at_nodes = worst[worst["node"].isin(history.network.nodes)]
        return layers_bytes(history, fields["pipes"], at_nodes, suffix), [], "utf-8"
    told = [*fields["findings"], *fields["warnings"], *fields["notices"]]
    residuals = fields["residuals"]
    sheets = {
        "Summary": pd.DataFrame({"finding": told}),
        "Tolerances": readings.tolerances_frame(residuals, units),
        **{name.capitalize(): fields[name] for name in ("suspects", "cohorts", "demands", "pipes")},
        "Next tests": tests_for_reading(fields["next_tests"]),
        "Ageing": fields["ageing"],
        "Sensors": sensors,
        "Readings": readings.residuals_in(residuals, units),
    }
    tables = {title: table_in(one, units) for title, one in sheets.items() if not one.empty}
    return xlsx_bytes(tables), overflow_notices(tables), "utf-8"
