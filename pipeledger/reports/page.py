"""The report: one HTML file that needs nothing else, and prints well."""

import importlib.util
import json
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from pipeledger.reports import frames, viewdata
from pipeledger.reports.comparison import compare_runs
from pipeledger.reports.results import result_fields
from pipeledger.reports.spread import sweep_fields
from pipeledger.reports.why import explain
from pipeledger.reports.words import cell, heading, money
from pipeledger.store.audit import audit
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

ASSETS = Path(__file__).parent / "assets"
SHARED_SCRIPTS = ("dom.js", "charts.js", "scales.js", "map.js", "mapview.js")
MOST_ROWS = 1_500
_MOST_MAPPED_VALUES = 60_000
_YEAR_COLUMNS = [
    "year",
    "spending",
    "budget",
    "energy",
    "burst_cost",
    "demand_lps",
    "source_head",
    "worst_pressure",
    "worst_node",
    "nodes_below",
    "resilience",
]


def plotly_script() -> Path:
    """Found without importing plotly, of which only the script is used."""
    spec = importlib.util.find_spec("plotly")
    return (
        Path(spec.origin if spec and spec.origin else "").parent / "package_data" / "plotly.min.js"
    )


def report_html(ledger: Ledger, histories: Sequence[History]) -> str:
    runs = [_run(ledger, history) for history in histories]
    comparison = compare_runs(ledger, histories) if len(histories) > 1 else None
    data = {
        "runs": [run["data"] for run in runs],
        "comparison": comparison and comparison.to_dict(),
    }
    scripts = [plotly_script(), *(ASSETS / name for name in (*SHARED_SCRIPTS, "report.js"))]
    return (
        _environment()
        .get_template("report.html")
        .render(
            runs=runs,
            comparison=comparison,
            audit=audit(ledger),
            written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
            style=Markup((ASSETS / "style.css").read_text(encoding="utf-8")),
            scripts=[
                Markup(script.read_text(encoding="utf-8").replace("</script", "<\\/script"))
                for script in scripts
            ],
            data=Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")),
        )
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"money": money, "tabulated": _tabulated}
    return environment


def _tabulated(frame: pd.DataFrame, as_named: bool = False) -> dict[str, Any]:
    shown = frame.dropna(axis=1, how="all").head(MOST_ROWS)
    numeric = [kind.kind in "fiu" for kind in shown.dtypes]
    rows = [
        [(cell(v, c), n) for v, c, n in zip(row, shown.columns, numeric, strict=True)]
        for row in shown.itertuples(index=False, name=None)
    ]
    names = [name if as_named else heading(name) for name in shown.columns]
    return {
        "columns": list(zip(names, numeric, strict=True)),
        "rows": rows,
        "left_out": len(frame) - len(shown),
    }


def _run(ledger: Ledger, history: History) -> dict[str, Any]:
    result, network, last = result_fields(history), history.network, frames.states_in(history, None)
    reasons = {
        pipe: explain(history, pipe)
        for pipe in list(dict.fromkeys(work.pipe for work in history.works))[:MOST_ROWS]
    }
    nodes, pipes = frames.nodes_frame(network, last), frames.pipes_frame(network, last)
    if len(nodes) > MOST_ROWS:
        nodes = nodes.iloc[(nodes["pressure"] - nodes["min_pressure"]).fillna(1e9).argsort()]
    if len(pipes) > MOST_ROWS:
        pipes = pipes.sort_values("headloss", ascending=False)
    # A large network's map carries some years only, so that the file can still be mailed.
    every = -(-len(history.states) * len(network.links) // _MOST_MAPPED_VALUES)
    years = {year.year for year in (*history.years[::every], *history.years[-1:])}
    view = viewdata.run_view(history)
    drawn = (
        "run",
        "kind",
        "currency",
        "formula",
        "start_year",
        "last_year",
        "works",
        "years",
        "curve",
        "conditions",
        "sweep",
    )
    return {
        "result": result,
        "started": history.started,
        "author": history.rows[-1].author,
        "assumptions": pd.DataFrame(
            [(k, str(v)) for k, v in frames.assumptions_of(history).items() if v != ""],
            columns=["key", "value"],
        ),
        "quantities": frames.quantities_frame(history.works),
        "years": result["years"][
            [
                c
                for c in _YEAR_COLUMNS
                if c == "nodes_below" or result["years"][c].fillna(0).astype(bool).any()
            ]
        ],
        "segments": pd.DataFrame(view["segments"]),
        "curve": frames.curve_frame(history),
        "sweep": sweep_fields(history) if history.futures else None,
        "reasons": reasons,
        "nodes": nodes.drop(columns="year"),
        "pipes": pipes.drop(columns="year"),
        "steps": frames.steps_frame(history).drop(
            columns=["condition", "lift", "capital", "energy"]
        ),
        "data": {key: view[key] for key in drawn}
        | {
            "steps": [
                {key: step[key] for key in ("step", "kind", "total", "pipes")}
                for step in view["steps"]
            ],
            "geometry": viewdata.geometry(ledger, history),
            "states": [
                viewdata.state_view(s) | {"family": viewdata.family(s)}
                for s in history.states
                if s.year in years
            ],
        },
    }
