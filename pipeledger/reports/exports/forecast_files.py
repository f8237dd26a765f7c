"""A forecast as a table, a workbook, a layer or a page."""

from typing import Any

import pandas as pd

from pipeledger.errors import InputError
from pipeledger.reports.exports.forecast_layers import layer_of
from pipeledger.reports.exports.spreadsheets import csv_bytes, overflow_notices, xlsx_bytes
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.forecasts import (
    expected_by_year,
    fit_of,
    forecast_fields,
    mains_frame,
)
from pipeledger.reports.why.breaks import BreakReasons
from pipeledger.reports.wording.labels import labelled
from pipeledger.reports.wording.shown_units import assumptions_in, table_in
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

_FORMATS = (".csv", ".xlsx", ".gpkg", ".geojson")
_MAINS_IN_REPORT = 200
_REASONS_IN_REPORT = 50


def forecast_export(ledger: Ledger, history: History, suffix: str) -> tuple[bytes, list[str]]:
    """The file, and what its user should know about it."""
    if suffix not in _FORMATS:
        raise InputError(f"A forecast has no export to '{suffix}'. Use {', '.join(_FORMATS)}.")
    mains = mains_frame(history)
    mains["why"] = mains["pipe"].map(BreakReasons(history).of)
    years = [f"expected_{event.year}" for event in history.expected_breaks]
    by_year = pd.DataFrame(expected_by_year(history).T, history.registers[-1].pipes, years)
    if suffix == ".csv":
        return csv_bytes(mains.join(by_year, on="pipe")), []
    if suffix != ".xlsx":
        return layer_of(ledger, history, mains, suffix)

    fields = forecast_fields(history)
    told = [*fields["findings"], *fields["warnings"], *fields["notices"]]
    sheets = {
        "Summary": pd.DataFrame({"finding": told}),
        "Mains": mains,
        "Years": fields["years"],
        "Breaks by year": mains[["pipe"]].join(by_year, on="pipe"),
        "Materials": fields["materials"],
        "Test": fields["backtest"],
        "Terms": fields["terms"],
        "Ageing": fields["ageing"],
        "Rows noted": _rows_noted(history),
        "Assumptions": _assumptions(history),
    }
    tables = {title: table_in(one, history.units) for title, one in sheets.items() if not one.empty}
    return xlsx_bytes(tables), overflow_notices(tables)


def forecast_section(history: History) -> dict[str, Any]:
    """What the report's template writes of a forecast, and under `drawn` what its script draws."""
    fields = forecast_fields(history)
    fit = fit_of(history)
    worst = fields["mains"].head(_MAINS_IN_REPORT)
    reasons = BreakReasons(history)
    recorded = enumerate(fit.breaks_by_year, fit.since)
    return fields | {
        "study": history.started.study,
        "author": history.rows[-1].author,
        "worst": worst,
        "reasons": {pipe: reasons.of(pipe) for pipe in worst["pipe"].head(_REASONS_IN_REPORT)},
        "assumptions": pd.DataFrame(labelled(frames.assumptions_of(history), history.units)),
        "drawn": {
            "recorded": [{"year": year, "breaks": count} for year, count in recorded],
            "expected": frames.records(fields["years"]),
            "backtest": fit.backtest and fit.backtest.model_dump(),
        },
    }


def _rows_noted(history: History) -> pd.DataFrame:
    rows = [one.model_dump() | {"rows": ", ".join(one.rows)} for one in fit_of(history).noted]
    return pd.DataFrame(rows)


def _assumptions(history: History) -> pd.DataFrame:
    assumptions = assumptions_in(frames.assumptions_of(history), history.units)
    rows = [(key, str(value)) for key, value in assumptions.items() if value != ""]
    return pd.DataFrame(rows, columns=["key", "value"])
