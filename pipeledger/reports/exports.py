"""A run as a file, by the file's extension."""

import pandas as pd

from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.errors import InputError
from pipeledger.reports import frames
from pipeledger.reports.drawings import dxf_bytes, geojson_bytes
from pipeledger.reports.model_export import model_of
from pipeledger.reports.results import result_fields
from pipeledger.reports.spread import sweep_fields
from pipeledger.reports.spreadsheets import csv_bytes, xlsx_bytes
from pipeledger.reports.why import explain
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

FORMATS = (".csv", ".xlsx", ".inp", ".geojson", ".dxf")


def exported(
    ledger: Ledger,
    history: History,
    suffix: str,
    year: int | None,
    condition: str | None = None,
    keep_times: bool = False,
) -> tuple[bytes, list[str]]:
    """The file's bytes, and notices about it. With a year, only the works built by then count."""
    if suffix not in FORMATS:
        raise InputError(
            f"There is no export to '{suffix}'. End the file's name in one of {', '.join(FORMATS)}."
        )
    if year is not None:
        history.check_year(year)
    notices = (
        []
        if history.finished
        else [f"Run '{history.name}' has not finished: these are the works of its last step."]
    )
    if suffix == ".inp":
        if history.started.kind == "plumbing":
            raise InputError(
                "A building's design flows do not add up as EPANET's must. Export .dxf or .xlsx instead."
            )
        model = model_of(
            build_problem(recorded_recipe(ledger, history)), history, year, condition, keep_times
        )
        return model.data, notices + model.notices
    if suffix in (".geojson", ".dxf"):
        if history.network.schematic:
            notices.append("The network file has no coordinates, so these are schematic.")
        return (geojson_bytes if suffix == ".geojson" else dxf_bytes)(history, year), notices
    works = [work for work in history.works if year is None or work.year <= year]
    if suffix == ".csv":
        return csv_bytes(frames.works_frame(works)), notices
    return xlsx_bytes(
        {"Works": frames.works_frame(works), "Quantities": frames.quantities_frame(works)}
        | _sheets(history, year)
    ), notices


def _sheets(history: History, year: int | None) -> dict[str, pd.DataFrame]:
    network, states = history.network, frames.states_in(history, year)
    summary = (
        {k: v for k, v in result_fields(history).items() if isinstance(v, str | int | float)}
        if history.finished
        else {}
    )
    reasons = [
        (pipe, " ".join(explain(history, pipe)))
        for pipe in dict.fromkeys(work.pipe for work in history.works)
    ]
    sheets = {
        "Summary": pd.DataFrame(summary.items(), columns=["key", "value"]),
        "Calculation": pd.DataFrame(history.segments[-1].rows if history.segments else []),
        "Years": frames.years_frame(history),
        "Reasons": pd.DataFrame(reasons, columns=["pipe", "why"]),
        "Nodes": frames.nodes_frame(network, states),
        "Pipes": frames.pipes_frame(network, states),
        "Steps": frames.steps_frame(history),
        "Futures": sweep_fields(history)["futures"] if history.futures else pd.DataFrame(),
        "Assumptions": pd.DataFrame(
            frames.assumptions_of(history).items(), columns=["key", "value"]
        ),
    }
    return {title: frame for title, frame in sheets.items() if not frame.empty}
