"""The HTTP API: the functions of the Python API, and the data that the page draws.

The routes' names and docstrings appear in /openapi.json.
"""

import threading
from http import HTTPStatus
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, Field

from pipeledger.api import reading
from pipeledger.api.fronts import history_of_point
from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.engine.search.core.method import METHODS
from pipeledger.errors import InputError
from pipeledger.reports.answers.comparison import compare_runs
from pipeledger.reports.exports.by_extension import exported
from pipeledger.reports.exports.spreadsheets import csv_bytes
from pipeledger.reports.pages import view_data
from pipeledger.reports.pages.forecast_map import forecast_geometry
from pipeledger.reports.pages.map_data import geometry
from pipeledger.reports.pages.report import report_html
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.event_log import log_frame
from pipeledger.service.access import Author
from pipeledger.service.basemap import Basemap
from pipeledger.service.downloads import download
from pipeledger.service.job_requests import JobRequest, checked_inputs, request_faults
from pipeledger.service.jobs import Busy, Job, JobQueue
from pipeledger.service.library import Library
from pipeledger.service.run_pages import run_page
from pipeledger.starter.form.changes import ChangeForm
from pipeledger.starter.form.faults import FormRefused, fault_views
from pipeledger.starter.form.page_words import in_page_words
from pipeledger.store.ledger import Ledger
from pipeledger.store.query import run_query
from pipeledger.store.views import VIEWS, View

QUERY_SECONDS = 10.0
MOST_ROWS = {"json": 10_000, "csv": 200_000}
_QUERIES_AT_ONCE = 2
_SECONDS_TO_WAIT_FOR_A_TURN = 2
_MOST_QUERY_CHARACTERS = 20_000
_MOST_RUNS_COMPARED = 12

RunNames = Annotated[list[str], Query(min_length=1, max_length=_MOST_RUNS_COMPARED)]


class Sql(BaseModel):
    """A query, and the format in which its rows are wanted."""

    query: str = Field(max_length=_MOST_QUERY_CHARACTERS)
    format: Literal["json", "csv"] = "json"


def job_routes(ledger: Ledger, jobs: JobQueue) -> APIRouter:
    """The routes that start, follow and cancel background jobs."""
    router = APIRouter(prefix="/api/jobs", tags=["jobs"])

    @router.post("", status_code=HTTPStatus.ACCEPTED)
    def start(request: JobRequest, author: Author) -> Job:
        """Queue a job of any of the kinds. Up to 16 may wait."""
        try:
            checked_inputs(ledger, request)  # refuses now what would otherwise fail in its turn
        except InputError as error:
            raise FormRefused(error, request_faults(ledger, request, error)) from None
        return jobs.submit(request, author)

    @router.get("")
    def all_jobs() -> list[Job]:
        """The jobs since the server started."""
        return jobs.all()

    @router.get("/{job}")
    def follow(job: str) -> Job:
        """A job's progress, and at its end its result or error."""
        return jobs.get(job)

    @router.delete("/{job}")
    def cancel(job: str, keep: bool = False) -> Job:
        """Cancel a job. A search keeps its best. Unless `keep`, a second request kills it."""
        return jobs.cancel(job, keep)

    return router


def run_routes(ledger: Ledger, library: Library, basemap: Basemap | None) -> APIRouter:
    """The routes that list the runs, and read or export one."""
    router = APIRouter(prefix="/api/runs", tags=["runs"])

    @router.get("")
    def runs(archived: bool = False) -> Response:
        """The runs, oldest first, as the `runs` view has them; with `archived`, those too."""
        return JSONResponse(frames.records(reading.runs(archived=archived, ledger=ledger.path)))

    @router.get("/{run}")
    def result(run: str) -> Response:
        """A run's result, works, years, steps and assumptions; or the findings of another kind."""
        return JSONResponse(run_page(library, library.history(run)))

    @router.get("/{run}/form")
    def change_form(run: str) -> Response:
        """The fields in which a branch may change the run's assumptions, and their values."""
        return JSONResponse(_change_form(library, run).view())

    @router.post("/{run}/form")
    def changes(run: str, keys: dict[str, Any]) -> dict[str, Any]:
        """What was typed in some of those fields, as a job's `set`."""
        form = _change_form(library, run)
        try:
            return frames.plain(form.overrides(keys))
        except InputError as error:
            raise FormRefused(error, fault_views(error, form)) from None

    @router.get("/{run}/log")
    def log(run: str) -> Response:
        """A run's events in order."""
        return JSONResponse(frames.records(log_frame(library.history(run))))

    @router.get("/{run}/network")
    def network(run: str, for_tiles: bool = False) -> Response:
        """Nodes, links and equipment, with their coordinates.

        With `for_tiles`, those are in Web Mercator if the server has a basemap and the study a
        coordinate system.
        """
        history = library.history(run)
        if history.is_forecast:
            drawn = forecast_geometry(ledger, history)
        else:
            drawn = geometry(ledger, history, for_tiles and basemap is not None)
        tiles = basemap._asdict() if basemap and drawn["mercator"] else None
        return JSONResponse(drawn | {"basemap": tiles})

    @router.get("/{run}/state")
    def state(
        run: str,
        year: int | None = None,
        step: int | None = None,
        condition: str | None = None,
        hour: Annotated[int | None, Query(ge=0)] = None,
    ) -> Response:
        """The works and the hydraulics in a year or after a step, in the network's order.

        A run over time is given at its tightest moment, or else so many hours from its start.
        """
        return JSONResponse(library.state(run, year, step, condition, hour))

    @router.get("/{run}/operation")
    def operation(run: str, year: int | None = None, condition: str | None = None) -> Response:
        """Tank levels and pump duty in a year, solved again with the works and without."""
        return JSONResponse(library.operation(run, year, condition))

    @router.get("/{run}/why")
    def why(run: str, pipe: str) -> Response:
        """Why this pipe, this size and this year; or why it was left alone."""
        answer = reading.explanation(ledger, library.history(run), pipe)
        # The page has the story from its table, with people's words as they wrote them.
        told = answer.text.split("\n")
        paragraphs = list(map(in_page_words, told[: len(told) - len(answer.story)]))
        return JSONResponse(answer.to_dict() | {"paragraphs": paragraphs})

    @router.get("/{run}/node")
    def node(
        run: str, node: str, year: int | None = None, condition: str | None = None
    ) -> Response:
        """A node's pressure over the years, and its route and profile to each source."""
        return JSONResponse(view_data.node_view(library.history(run), node, year, condition))

    @router.get("/{run}/export")
    def export(
        run: str,
        format: Literal["csv", "xlsx", "inp", "gpkg", "geojson", "dxf"],
        year: int | None = None,
        condition: str | None = None,
        point: int | None = None,
    ) -> Response:
        """A run, or a `point` of a front, as a file. A header has any notices, as JSON."""
        history = library.history(run)
        if point is not None:
            history = history_of_point(ledger, history, point, explain=format == "xlsx")
        file = exported(ledger, history, f".{format}", year, condition)
        part = file.of or ("" if year is None else f"to {year}")
        name = f"{run} {part}".strip()
        return download(f"{name}.{format}", file.data, file.notices)

    return router


def ledger_routes(ledger: Ledger, library: Library) -> APIRouter:
    """The routes that read several runs, or the whole ledger."""
    router = APIRouter(prefix="/api", tags=["ledger"])
    query_turns = threading.Semaphore(_QUERIES_AT_ONCE)

    @router.get("/compare")
    def compare(run: RunNames) -> Response:
        """Two or more runs side by side."""
        histories = [library.history(name) for name in run]
        comparison = compare_runs(ledger, histories)
        grids = {
            "summary_grid": _headings_and_rows(comparison.summary_grid()),
            "regret_grid": _headings_and_rows(comparison.regret_grid()),
            "regret_notes": [in_page_words(note) for note in comparison.regret_notes()],
            "same_works": frames.records(comparison.same_works()),
            "remarks": [in_page_words(text) for text in comparison.findings],
        }
        return JSONResponse(view_data.comparison_view(comparison, histories) | grids)

    @router.get("/report")
    def report(run: RunNames) -> Response:
        """One self-contained HTML file."""
        histories = [library.history(name) for name in run]
        return download(f"{run[0]}.html", report_html(ledger, histories).encode())

    @router.get("/verify")
    def verify(head: str | None = None) -> Response:
        """Audit the ledger."""
        return JSONResponse(reading.verify(head=head, ledger=ledger.path).to_dict())

    @router.get("/methods")
    def methods() -> list[dict[str, Any]]:
        """The methods of `design` and the policies of `plan`, and what each cannot handle."""
        return [
            {
                "name": method.name,
                "kind": method.command,
                "summary": method.summary,
                "cannot": [feature.name.lower() for feature in method.cannot],
                "most_links": method.most_links,
            }
            for method in METHODS
        ]

    @router.get("/schema")
    def schema() -> list[dict[str, Any]]:
        """The SQL views and their columns."""
        return [_describe_view(view) for view in VIEWS]

    @router.post("/sql")
    def sql(request: Sql) -> Response:
        """One SELECT, within 10 s and 1 GB.

        JSON is cut off at 10,000 rows; CSV is refused beyond 200,000.
        """
        most_rows = MOST_ROWS[request.format]
        # One row more shows whether the result goes beyond the limit.
        frame = _query_in_turn(ledger, query_turns, request.query, most_rows + 1)
        if request.format == "json":
            return _rows_as_json(frame, most_rows)
        return _rows_as_csv(frame, most_rows)

    return router


def _change_form(library: Library, run: str) -> ChangeForm:
    history = library.history(run)
    return ChangeForm(recorded_inputs(library.ledger, history.started), history)


def _headings_and_rows(grid: pd.DataFrame) -> list[list[Any]]:
    rows = [list(grid.columns), *grid.to_numpy().tolist()]
    return [frames.plain(row) for row in rows]


def _describe_view(view: View) -> dict[str, Any]:
    columns = [(column.name, column.type, column.meaning) for column in view.columns]
    return {"name": view.name, "meaning": view.meaning, "columns": columns}


def _query_in_turn(
    ledger: Ledger, turns: threading.Semaphore, query: str, most_rows: int
) -> pd.DataFrame:
    if not turns.acquire(timeout=_SECONDS_TO_WAIT_FOR_A_TURN):
        raise Busy(
            f"The limit of {_QUERIES_AT_ONCE} queries at once is reached. Try again in a moment."
        )
    try:
        return reading.frame_of(run_query(ledger, query, (), QUERY_SECONDS, most_rows))
    finally:
        turns.release()


def _rows_as_json(frame: pd.DataFrame, most_rows: int) -> Response:
    rows = [frames.plain(row) for row in frames.rows_of(frame.head(most_rows))]
    is_truncated = len(frame) > most_rows
    return JSONResponse({"columns": list(frame.columns), "rows": rows, "truncated": is_truncated})


def _rows_as_csv(frame: pd.DataFrame, most_rows: int) -> Response:
    if len(frame) > most_rows:
        raise InputError(
            f"The result is over the limit of {most_rows:,} rows. "
            "Narrow it, or use `pipeledger sql`."
        )
    return download("query.csv", csv_bytes(frame))
