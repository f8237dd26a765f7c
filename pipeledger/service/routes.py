"""The HTTP API: the functions of the Python API, and the data that the page draws."""

import re
import threading
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, UploadFile
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, Field

from pipeledger.api import deciding, reading
from pipeledger.errors import InputError
from pipeledger.reports import frames, viewdata
from pipeledger.reports.comparison import compare_runs
from pipeledger.reports.exports import exported
from pipeledger.reports.page import report_html
from pipeledger.reports.spreadsheets import csv_bytes
from pipeledger.service.jobs import Busy, Job, Jobs
from pipeledger.service.library import Library
from pipeledger.service.orders import Order, inputs_for
from pipeledger.service.uploads import keep_upload, list_uploads, uploaded_inputs
from pipeledger.store.ledger import Ledger
from pipeledger.store.query import run_query
from pipeledger.store.views import VIEWS

QUERY_SECONDS = 10.0
MOST_ROWS = {"json": 10_000, "csv": 200_000}
_QUERIES_AT_ONCE = 2
Runs = Annotated[list[str], Query(min_length=1, max_length=12)]


class Sql(BaseModel):
    query: str = Field(max_length=20_000)
    format: Literal["json", "csv"] = "json"


def study_routes(ledger: Ledger) -> APIRouter:
    router = APIRouter(prefix="/api/studies", tags=["studies"])

    @router.post("", status_code=201)
    def upload(files: list[UploadFile]) -> dict[str, Any]:
        """Upload a study with the files that it names: up to 32 files and 64 MB. It can name no others."""
        return keep_upload(
            ledger,
            {re.split(r"[/\\]", file.filename or "")[-1]: file.file.read() for file in files},
        )

    @router.get("")
    def studies() -> list[dict[str, Any]]:
        """The uploaded studies, newest first."""
        return list_uploads(ledger)

    @router.get("/{study}/check")
    def check(study: str, scenario: str | None = None) -> dict[str, Any]:
        """Which limits fail, where and from which year, if nothing is done."""
        return deciding.check(uploaded_inputs(ledger, study), scenario=scenario).to_dict()

    return router


def job_routes(ledger: Ledger, jobs: Jobs) -> APIRouter:
    router = APIRouter(prefix="/api/jobs", tags=["jobs"])

    @router.post("", status_code=202)
    def start(order: Order) -> Job:
        """Queue a design, plan, evaluation, branch, replay, sweep or building. Up to 16 jobs may wait."""
        inputs_for(ledger, order)
        return jobs.submit(order)

    @router.get("")
    def all_jobs() -> list[Job]:
        """The jobs since the server started."""
        return jobs.all()

    @router.get("/{job}")
    def follow(job: str) -> Job:
        """A job's progress, and at its end its result or error."""
        return jobs.get(job)

    @router.delete("/{job}")
    def cancel(job: str) -> Job:
        """Cancel a job. A search keeps its best so far; a second request ends it at once."""
        return jobs.cancel(job)

    return router


def run_routes(ledger: Ledger, library: Library) -> APIRouter:
    router = APIRouter(prefix="/api/runs", tags=["runs"])

    @router.get("")
    def runs() -> Response:
        """Every run, oldest first, as the `runs` view has it."""
        return JSONResponse(frames.records(reading.runs(ledger=ledger.path)))

    @router.get("/{run}")
    def result(run: str) -> Response:
        """A run's result, works, years, steps and assumptions."""
        return JSONResponse(viewdata.run_view(library.history(run)))

    @router.get("/{run}/log")
    def log(run: str) -> Response:
        """A run's events in order."""
        return JSONResponse(frames.records(frames.log_frame(library.history(run))))

    @router.get("/{run}/network")
    def network(run: str) -> Response:
        """Nodes and links, with their coordinates."""
        return JSONResponse(viewdata.geometry(ledger, library.history(run)))

    @router.get("/{run}/state")
    def state(
        run: str, year: int | None = None, step: int | None = None, condition: str | None = None
    ) -> Response:
        """The works and the hydraulics in a year or after a step, in the order of the run's network."""
        return JSONResponse(library.state(run, year, step, condition))

    @router.get("/{run}/why")
    def why(run: str, pipe: str) -> Response:
        """Why this pipe, this size and this year; or why it was left alone."""
        return JSONResponse(reading.explanation(library.history(run), pipe).to_dict())

    @router.get("/{run}/node")
    def node(
        run: str, node: str, year: int | None = None, condition: str | None = None
    ) -> Response:
        """A node's pressure over the years, and its route and profile to each source."""
        return JSONResponse(viewdata.node_view(library.history(run), node, year, condition))

    @router.get("/{run}/export")
    def export(
        run: str,
        format: Literal["csv", "xlsx", "inp", "geojson", "dxf"],
        year: int | None = None,
        condition: str | None = None,
    ) -> Response:
        """A run as a file."""
        return _download(
            f"{run}.{format}",
            exported(ledger, library.history(run), f".{format}", year, condition)[0],
        )

    return router


def ledger_routes(ledger: Ledger, library: Library) -> APIRouter:
    router, querying = (
        APIRouter(prefix="/api", tags=["ledger"]),
        threading.Semaphore(_QUERIES_AT_ONCE),
    )

    @router.get("/compare")
    def compare(run: Runs) -> Response:
        """Two or more runs side by side."""
        comparison = compare_runs(ledger, [library.history(name) for name in run])
        grids = {"summary_grid": comparison.summary_grid(), "regret_grid": comparison.regret_grid()}
        as_rows = {
            name: frames.plain([list(grid.columns), *grid.to_numpy().tolist()])
            for name, grid in grids.items()
        }
        return JSONResponse(comparison.to_dict() | as_rows)

    @router.get("/report")
    def report(run: Runs) -> Response:
        """One self-contained HTML file."""
        return _download(
            f"{run[0]}.html", report_html(ledger, [library.history(name) for name in run]).encode()
        )

    @router.get("/verify")
    def verify(head: str | None = None) -> Response:
        """Audit the ledger."""
        return JSONResponse(reading.verify(head=head, ledger=ledger.path).to_dict())

    @router.get("/schema")
    def schema() -> list[dict[str, Any]]:
        """The SQL views and their columns."""
        return [
            {"name": v.name, "meaning": v.meaning, "columns": [c[:3] for c in v.columns]}
            for v in VIEWS
        ]

    @router.post("/sql")
    def sql(asked: Sql) -> Response:
        """One SELECT, within 10 s and 1 GB. JSON is cut off at 10,000 rows; CSV is refused beyond 200,000."""
        most = MOST_ROWS[asked.format]
        if not querying.acquire(timeout=2):
            raise Busy(
                f"The limit of {_QUERIES_AT_ONCE} queries at once is reached. Try again in a moment."
            )
        try:
            frame = reading.frame_of(run_query(ledger, asked.query, (), QUERY_SECONDS, most + 1))
        finally:
            querying.release()
        if asked.format == "json":
            rows = [
                frames.plain(row) for row in frame.head(most).itertuples(index=False, name=None)
            ]
            return JSONResponse(
                {"columns": list(frame.columns), "rows": rows, "truncated": len(frame) > most}
            )
        if len(frame) > most:
            raise InputError(
                f"The result is over the limit of {most:,} rows. Narrow it, or use `pipeledger sql`."
            )
        return _download("query.csv", csv_bytes(frame))

    return router


def _download(name: str, data: bytes) -> Response:
    plain_name = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    disposition = f"attachment; filename=\"{plain_name}\"; filename*=UTF-8''{quote(name, safe='')}"
    return Response(
        data,
        media_type="text/csv" if name.endswith(".csv") else "application/octet-stream",
        headers={"Content-Disposition": disposition},
    )
