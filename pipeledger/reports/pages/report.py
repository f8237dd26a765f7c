"""The report: one HTML file that needs nothing else, and prints well."""

import base64
import importlib.util
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from pipeledger.errors import LedgerError
from pipeledger.measures import UnitSystem
from pipeledger.reports.answers.comparison import compare_runs
from pipeledger.reports.exports.forecast_files import forecast_section
from pipeledger.reports.exports.project_maps import MAP_KEY, ProjectMaps
from pipeledger.reports.pages import view_data
from pipeledger.reports.pages.board import board_of
from pipeledger.reports.pages.calibration_data import calibration_section
from pipeledger.reports.pages.map_data import geometry
from pipeledger.reports.pages.tabulating import MOST_ROWS, tabulated
from pipeledger.reports.record.standing import latest_sweep, rulings_in_words
from pipeledger.reports.record.status import RunRecord, record_of
from pipeledger.reports.record.story import Episode, Stories
from pipeledger.reports.tables import frames, programme
from pipeledger.reports.tables.calibrations import doubt_fields, doubt_tables
from pipeledger.reports.tables.fronts import against, front_for_reading, front_frame, front_title
from pipeledger.reports.tables.results import result_fields
from pipeledger.reports.tables.spread import sweep_fields
from pipeledger.reports.tables.water import water_for_reading
from pipeledger.reports.why.asset import explain
from pipeledger.reports.why.projects import ProjectSheet, project_sheets
from pipeledger.reports.wording.gist import builds_at_once, years_ahead
from pipeledger.reports.wording.labels import labelled
from pipeledger.reports.wording.shown_units import with_settings_in
from pipeledger.reports.wording.verdict import Verdict, verdict_of
from pipeledger.reports.wording.words import money
from pipeledger.store.audit import audit
from pipeledger.store.events import RunStarted
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal

ASSETS = Path(__file__).parent.parent / "assets"
_FIRST_MODULE = "report.js"
_IMPORT = re.compile(r'(?<=from ")\./(\w+\.js)(?=")')
_STYLES = ("style.css", "timeline.css", "report.css")
_PRINTED_ROWS = 50  # of nodes, pipes and steps
# Links times states. Beyond it a map carries some years only, so that the file can be mailed.
_MOST_MAPPED_VALUES = 60_000
_MARGIN_OF_UNCHECKED_NODE_M = 1e9  # sorts a node with no margin after all others

_YEAR_COLUMNS = (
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
    "fire_cover",
    "resilience",
    "carbon_kg",
    "water_age_h",
)
_MAPPED_BY_YEAR = ("water_ages", "losses", "hours_of_supply")
# What the report's scripts read of a run's view, and of each of its steps.
_DRAWN_RUN_KEYS = (
    "run",
    "kind",
    "currency",
    "formula",
    "shown_in",
    "start_year",
    "last_year",
    "works",
    "years",
    "curve",
    "front",
    "conditions",
    "sweep",
    "timeline",
    "break_rates",
    "fire",
    "budgets",
    "backlog",
    "front_measure",
    "days",
    "max_water_age",
    *_MAPPED_BY_YEAR,
)
_DRAWN_STEP_KEYS = ("step", "kind", "total", "pipes")


@dataclass(frozen=True)
class _RunSection:
    """One run's part of the report. The template writes all but `drawn`, which scripts draw."""

    result: dict[str, Any]
    verdict: Verdict
    rulings: str
    record: RunRecord
    works: pd.DataFrame
    projects: pd.DataFrame
    sheets: list[tuple[ProjectSheet, str]]  # each with its map, in Base64
    hydrants: pd.DataFrame
    zones: pd.DataFrame
    budgets: pd.DataFrame
    water: pd.DataFrame
    started: RunStarted
    units: UnitSystem
    author: str
    assumptions: pd.DataFrame
    quantities: pd.DataFrame
    years: pd.DataFrame
    segments: pd.DataFrame
    curve: pd.DataFrame
    front: pd.DataFrame
    front_title: str
    sweep: dict[str, Any] | None
    doubts: dict[str, pd.DataFrame]
    reasons: dict[str, list[str]]
    stories: dict[str, list[Episode]]
    nodes: pd.DataFrame
    pipes: pd.DataFrame
    steps: pd.DataFrame
    drawn: dict[str, Any]

    @property
    def last_year(self) -> int:
        """The calendar year in which the run's horizon ends."""
        return self.started.start_year + self.started.years


def plotly_script() -> Path:
    """The path of plotly.js, found without importing plotly, of which only that script is used."""
    spec = importlib.util.find_spec("plotly")
    origin = spec.origin if spec else None
    return Path(origin or "").parent / "package_data" / "plotly.min.js"


def report_html(ledger: Ledger, histories: Sequence[History]) -> str:
    """The report on finished runs, with its style, scripts and data inline.

    With several runs, it starts with their comparison.
    """
    forecasts = [forecast_section(history) for history in histories if history.is_forecast]
    calibrations = [calibration_section(one) for one in histories if one.is_calibration]
    maps = [geometry(ledger, one) for one in histories if one.is_calibration]
    names = [history.name for history in histories]
    study = histories[0].started.study
    histories = [history for history in histories if history.has_works]
    sections = [_run_section(ledger, history) for history in histories]
    comparison = compare_runs(ledger, histories) if len(histories) > 1 else None
    drawn = {
        "runs": [section.drawn for section in sections],
        "forecasts": [forecast["drawn"] for forecast in forecasts],
        "calibrations": [
            one["drawn"] | {"geometry": own} for one, own in zip(calibrations, maps, strict=True)
        ],
        "comparison": view_data.comparison_view(comparison, histories) if comparison else None,
    }
    template = _environment().get_template("report.html")
    return template.render(
        names=names,
        study=study,
        runs=sections,
        forecasts=forecasts,
        calibrations=calibrations,
        comparison=comparison,
        has_timeline=not all(map(builds_at_once, histories)),
        board=board_of(ledger, histories[0], comparison) if histories else None,
        audit=audit(ledger),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        style=Markup("\n".join((ASSETS / name).read_text(encoding="utf-8") for name in _STYLES)),
        plotly=_inline_script(plotly_script()),
        modules=_inline_json({"imports": _inline_modules()}),
        data=_inline_json(drawn),
    )


def _inline_script(path: Path) -> Markup:
    """A script's text, in which nothing can close its element."""
    return Markup(path.read_text(encoding="utf-8").replace("</script", "<\\/script"))


def _inline_modules() -> dict[str, str]:
    """By name, each module that the report needs, as an address that holds its text."""
    modules: dict[str, str] = {}
    waiting = [_FIRST_MODULE]
    while waiting:
        name = waiting.pop()
        if name not in modules:
            text = (ASSETS / name).read_text(encoding="utf-8")
            waiting += _IMPORT.findall(text)
            # Such a module has no folder, and so imports the others by their bare names.
            encoded = base64.b64encode(_IMPORT.sub(r"\1", text).encode()).decode()
            modules[name] = f"data:text/javascript;base64,{encoded}"
    return modules


def _inline_json(data: dict[str, Any]) -> Markup:
    """JSON without a "<", so that users' text can neither close its element nor open another."""
    return Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"printed_rows": _PRINTED_ROWS, "map_key": MAP_KEY}
    environment.filters |= {"money": money, "tabulated": tabulated}
    return environment


def _run_section(ledger: Ledger, history: History) -> _RunSection:
    result = result_fields(history)
    view = view_data.run_view(history)
    drawn = drawn_data(ledger, history, view)
    explained_pipes = frames.pipes_with_works(history)[:MOST_ROWS]
    record, stories = _from_the_journal(ledger, history, explained_pipes)
    return _RunSection(
        result=result,
        verdict=record.verdict or verdict_of(history, latest_sweep(ledger, history)),
        rulings=rulings_in_words(ledger, history),
        record=record,
        works=frames.works_for_reading(with_settings_in(result["works"], history.units)),
        projects=programme.projects_for_reading(result["projects"]),
        sheets=_sheets_with_maps(history),
        hydrants=programme.hydrants_for_reading(result["fire_flows"]),
        zones=programme.zones_for_reading(result["zones"]),
        budgets=programme.budgets_for_reading(result["budgets"]),
        water=water_for_reading(result["water_balance"]),
        started=history.started,
        units=history.units,
        author=history.rows[-1].author,
        assumptions=_assumptions_table(history),
        quantities=frames.quantities_frame(history.works),
        years=_years_table(result["years"]),
        segments=_calculation_table(view["segments"], drawn["geometry"]),
        curve=frames.curve_frame(history),
        front=front_for_reading(front_frame(history), against(history)),
        front_title=front_title(against(history)),
        sweep=sweep_fields(history) if history.futures else None,
        doubts=doubt_tables(**doubt_fields(history)),
        reasons={pipe: explain(history, pipe) for pipe in explained_pipes},
        stories=stories,
        nodes=_nodes_table(history),
        pipes=_pipes_table(history),
        steps=frames.steps_frame(history).drop(columns=["condition", "lift", "capital", "energy"]),
        drawn=drawn,
    )


def _from_the_journal(
    ledger: Ledger, history: History, assets: Sequence[str]
) -> tuple[RunRecord, dict[str, list[Episode]]]:
    """Damage to it must not stop a report, which is where the auditor reads of that."""
    try:
        journal = Journal(ledger)
        stories = Stories(journal, history)
        return record_of(journal, history), {asset: stories.of(asset) for asset in assets}
    except LedgerError:
        unread = "Its notes and approvals cannot be read, since the ledger is damaged."
        return RunRecord([], [unread], {}), {}


def _calculation_table(segments: list[dict[str, Any]], drawn: dict[str, Any]) -> pd.DataFrame:
    """With the name of the fixture at which each pipe ends."""
    names = drawn["fixtures"]
    return pd.DataFrame([row | {"fixture": names.get(row["to_node"])} for row in segments])


def _sheets_with_maps(history: History) -> list[tuple[ProjectSheet, str]]:
    sheets = project_sheets(history)
    if not sheets:
        return []
    maps = ProjectMaps(history)
    return [(sheet, base64.b64encode(maps.png(sheet)).decode()) for sheet in sheets]


def _assumptions_table(history: History) -> pd.DataFrame:
    return pd.DataFrame(labelled(frames.assumptions_for_reading(history), history.units))


def _years_table(years: pd.DataFrame) -> pd.DataFrame:
    """The columns that hold something. That no node is below its limit is worth showing too."""
    columns = [
        name for name in _YEAR_COLUMNS if name == "nodes_below" or frames.has_values(years[name])
    ]
    return years[columns]


def _nodes_table(history: History) -> pd.DataFrame:
    """The nodes in the last year. If some will be left out, the least margins come first."""
    nodes = frames.nodes_frame(history.network, frames.states_in(history, None))
    if len(nodes) > _PRINTED_ROWS:
        margins = nodes["pressure"] - nodes["min_pressure"]
        nodes = nodes.iloc[margins.fillna(_MARGIN_OF_UNCHECKED_NODE_M).argsort()]
    return nodes.drop(columns="year")


def _pipes_table(history: History) -> pd.DataFrame:
    """The pipes in the last year. If some will be left out, the greatest losses come first."""
    pipes = frames.pipes_frame(history.network, frames.states_in(history, None))
    if len(pipes) > _PRINTED_ROWS:
        pipes = pipes.sort_values("headloss", ascending=False)
    return pipes.drop(columns="year")


def drawn_data(ledger: Ledger, history: History, view: dict[str, Any]) -> dict[str, Any]:
    """What the scripts need for a run's map and charts."""
    drawn = _only(view, _DRAWN_RUN_KEYS)
    drawn["steps"] = [_only(step, _DRAWN_STEP_KEYS) for step in view["steps"]]
    drawn["first_later_year"] = years_ahead(history).stop
    drawn["geometry"] = geometry(ledger, history)
    mapped_years = _mapped_years(history)
    drawn["states"] = [
        view_data.state_view(state) | {"family": view_data.family(state)}
        for state in history.states
        if state.year in mapped_years
    ]
    for key in _MAPPED_BY_YEAR:
        if years := drawn[key]:
            drawn[key] = {year: years[year] for year in years if int(year) in mapped_years}
    mapped_cases = {state["condition"] for state in drawn["states"]}
    drawn["failing_cases"] = [name for name in view["failing_cases"] if name in mapped_cases]
    return drawn


def _only(record: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    return {key: record[key] for key in keys}


def _mapped_years(history: History) -> set[int | None]:
    """Evenly spaced years, and always the last."""
    value_count = len(history.states) * len(history.network.links)
    spacing = math.ceil(value_count / _MOST_MAPPED_VALUES)
    kept = history.years[::spacing] + history.years[-1:]
    return {assessed.year for assessed in kept}
