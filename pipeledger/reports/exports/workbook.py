"""The sheets of a run's workbook."""

from collections.abc import Mapping

import pandas as pd

from pipeledger.measures import UnitSystem
from pipeledger.reports.exports.project_maps import MAP_KEY, MAP_SIZE_PX, ProjectMaps
from pipeledger.reports.exports.spreadsheets import Page, overflow_notices, xlsx_bytes
from pipeledger.reports.tables import frames, programme, water
from pipeledger.reports.tables.calibrations import doubt_fields, tests_for_reading
from pipeledger.reports.tables.changes import changes_frame
from pipeledger.reports.tables.fronts import front_sheet
from pipeledger.reports.tables.operation import timetables_frame, water_ages_frame
from pipeledger.reports.tables.readings import residuals_frame, residuals_in
from pipeledger.reports.tables.results import result_fields
from pipeledger.reports.tables.safety import triggers_frame
from pipeledger.reports.tables.spread import sweep_fields
from pipeledger.reports.why.asset import explain
from pipeledger.reports.why.projects import MOST_SHEETS, ProjectSheet, project_sheets
from pipeledger.reports.wording.shown_units import (
    assumptions_in,
    figures_in,
    table_in,
    unit_of_column,
)
from pipeledger.reports.wording.words import heading
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History

_PAGE_DECIMALS = 1


def workbook_of(
    history: History, year: int | None, record: Mapping[str, pd.DataFrame] | None = None
) -> tuple[bytes, list[str]]:
    """The .xlsx file in the run's units, and what its user should know about it.

    `record` has the tables of the run's review and status, by title.
    """
    tables = {
        title: table_in(table, history.units)
        for title, table in {**_tables(history, year), **(record or {})}.items()
    }
    sheets = project_sheets(history, year)
    notices = overflow_notices(tables)
    if len(sheets) == MOST_SHEETS < len(tables["Projects"]):
        notices.append(f"Only the first {MOST_SHEETS} projects have a sheet of their own.")
    return xlsx_bytes(tables, _pages(history, sheets)), notices


def part_told(history: History, year: int | None) -> str:
    """A sentence for an export that lacks the works after some year; otherwise ""."""
    count, in_all = len(frames.works_by(history, year)), len(history.works)
    if count == in_all:
        return ""
    return (
        f"This has only the works up to {year}: {count:,} of the plan's {in_all:,}. "
        "Any totals, years and reasons in it are of the whole plan."
    )


def _pages(history: History, sheets: list[ProjectSheet]) -> list[Page]:
    if not sheets:
        return []
    maps = ProjectMaps(history)
    return [
        Page(
            title=f"Project {sheet.project}",
            heading=sheet.title,
            facts=sheet.facts,
            picture=maps.png(sheet),
            picture_size_px=MAP_SIZE_PX,
            caption=MAP_KEY,
            table=_for_page(sheet.works, history.units),
        )
        for sheet in sheets
    ]


def _for_page(works: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    """Its settings have their units already."""
    columns = {
        heading(name, units): (values / unit_of_column(name, units).size).round(_PAGE_DECIMALS)
        if values.dtype.kind == "f"
        else values
        for name, values in works.items()
    }
    return pd.DataFrame(columns)


def _tables(history: History, year: int | None) -> dict[str, pd.DataFrame]:
    """The workbook's tables by title. The first two are there even when they are empty."""
    works = frames.works_by(history, year)
    states = frames.states_in(history, year)
    assumptions = assumptions_in(frames.assumptions_of(history), history.units)
    sheets = {"Works": frames.works_frame(works), "Quantities": frames.quantities_frame(works)}
    follows_water = bool(water.followed_years(history))
    optional_sheets = {
        "Projects": _projects_sheet(history, works),
        "Money": programme.money_frame(history),
        "Fire flows": programme.fire_flows_frame(history),
        "Zones": programme.zones_frame(history),
        "Backlog": programme.backlog_frame(history),
        "Budgets": programme.budgets_frame(history),
        "Triggers": triggers_frame(history),
        "Changes": changes_frame(history),
        "Front": front_sheet(history),
        "Timetables": timetables_frame(history),
        "Summary": _summary_sheet(history, year),
        "Calculation": pd.DataFrame(history.segments[-1].rows if history.segments else []),
        "Years": frames.years_frame(history).rename(columns={"resilience": "todini_index"}),
        "Water balance": water.water_balance_frame(history) if follows_water else pd.DataFrame(),
        "Reasons": _reasons_sheet(history),
        "Nodes": frames.nodes_frame(history.network, states),
        "Water age": water_ages_frame(history, year),
        "Pipes": frames.pipes_frame(history.network, states),
        "Losses": water.losses_frame(history, year),
        "Supply": water.supply_frame(history, year),
        "Steps": frames.steps_frame(history),
        "Works in doubt": doubt_fields(history)["in_doubt"],
        "Next tests": tests_for_reading(doubt_fields(history)["next_tests"]),
        "Readings": residuals_in(residuals_frame(history), history.units),
        "Futures": sweep_fields(history)["futures"] if history.futures else pd.DataFrame(),
        "Assumptions": pd.DataFrame(assumptions.items(), columns=["key", "value"]),
    }
    return sheets | {title: frame for title, frame in optional_sheets.items() if not frame.empty}


def _projects_sheet(history: History, works: list[WorkRecord]) -> pd.DataFrame:
    projects = programme.projects_frame(history, works)
    return projects.assign(
        **{name: projects[name].map(", ".join) for name in ("assets", "streets")}
    )


def _summary_sheet(history: History, year: int | None) -> pd.DataFrame:
    fields = figures_in(result_fields(history), history.units) if history.finished else {}
    rows = [(key, value) for key, value in fields.items() if isinstance(value, str | int | float)]
    if partial := part_told(history, year):
        rows.insert(0, ("this workbook", partial))
    rows += [("finding", finding) for finding in fields.get("findings", ())]
    return pd.DataFrame(rows, columns=["key", "value"])


def _reasons_sheet(history: History) -> pd.DataFrame:
    rows = [(pipe, " ".join(explain(history, pipe))) for pipe in frames.pipes_with_works(history)]
    return pd.DataFrame(rows, columns=["pipe", "why"])
