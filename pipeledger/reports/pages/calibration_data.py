"""What the page and the report show of a calibration."""

from typing import Any

import pandas as pd

from pipeledger.reports.pages.tabulating import page_tables
from pipeledger.reports.pages.view_data import units_view
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.calibrations import calibration_fields, calibration_tables
from pipeledger.reports.tables.readings import drawn_readings
from pipeledger.reports.wording.labels import labelled
from pipeledger.store.history import History

_PAGE_FIELDS = ("run", "study", "head", "findings", "warnings", "notices", "ageing_keys")
_ERROR_FIELDS = ("error_before_m", "error_m", "unseen_error_m")


def calibration_section(history: History) -> dict[str, Any]:
    """What the report's template writes, and under `drawn` what its script draws."""
    fields = calibration_fields(history)
    result = history.calibration
    is_fitted = result.series["cohort"] >= 0
    roughness = {
        name: [value if fitted else None for value, fitted in zip(values, is_fitted, strict=True)]
        for name, values in result.series.items()
        if name.startswith("roughness")
    }
    drawn = {
        "shown_in": units_view(history.units),
        "formula": history.formula,
        "sensors": drawn_readings(history),
        "suspects": fields["suspects"],
        "cohorts": fields["cohorts"],
        "next_tests": fields["next_tests"],
    }
    return fields | {
        "study": history.started.study,
        "author": history.rows[-1].author,
        "tables": calibration_tables(fields),
        "assumptions": pd.DataFrame(labelled(frames.assumptions_of(history), history.units)),
        "drawn": frames.plain(drawn | roughness),
    }


def calibration_view(history: History) -> dict[str, Any]:
    """For the page, as far as the run has come."""
    view = {"run": history.name, "kind": history.started.kind, "finished": bool(history.finished)}
    if not history.finished:
        return view
    section = calibration_section(history)
    view |= {name: section[name] for name in (*_PAGE_FIELDS, *_ERROR_FIELDS)} | section["drawn"]
    view["tables"] = page_tables(section["tables"], history.units)
    view["labelled_assumptions"] = section["assumptions"]
    return dict(frames.plain(view))
