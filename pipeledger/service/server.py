"""The application, and serving it."""

import mimetypes
import socket
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from pipeledger.api.common import PathLike, open_ledger
from pipeledger.errors import InputError, UnknownName
from pipeledger.reports.page import ASSETS, plotly_script
from pipeledger.service import routes
from pipeledger.service.guard import Guard, is_loopback
from pipeledger.service.jobs import Busy, Jobs
from pipeledger.service.library import Library
from pipeledger.store.writer import NameTaken

_STATIC = Path(__file__).parent / "static"
_STATUS = {UnknownName: 404, NameTaken: 409, Busy: 429}
_SHORTEST_TOKEN = 16


def create_app(
    ledger: PathLike | None = None,
    host: str = "127.0.0.1",
    token: str | None = None,
    allow_host: Sequence[str] = (),
) -> FastAPI:
    if not is_loopback(host) and len(token or "") < _SHORTEST_TOKEN:
        raise InputError(
            f"Serving on {host or 'every address'} needs a token of {_SHORTEST_TOKEN} characters or more. "
            "Set PIPELEDGER_TOKEN, or give --token."
        )
    store = open_ledger(ledger, create=True)
    jobs, library = Jobs(store.path), Library(store)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        jobs.close()

    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="Pipeledger",
        version=version("pipeledger"),
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
    )
    app.add_middleware(Guard, host=host, token=token, allowed_hosts=allow_host)
    for router in (
        routes.study_routes(store),
        routes.job_routes(store, jobs),
        routes.run_routes(store, library),
        routes.ledger_routes(store, library),
    ):
        app.include_router(router)

    @app.exception_handler(InputError)
    def refuse(_: Request, error: InputError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, _STATUS.get(type(error), 400))

    app.get("/", include_in_schema=False)(lambda: FileResponse(_STATIC / "index.html"))
    app.get("/plotly.js", include_in_schema=False)(
        lambda: FileResponse(plotly_script(), media_type="text/javascript")
    )
    # On Windows the registry may call .js plain text, which browsers then refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/shared", StaticFiles(directory=ASSETS))
    app.mount("/static", StaticFiles(directory=_STATIC))
    return app


def serve(
    *,
    port: int = 8765,
    host: str = "127.0.0.1",
    token: str | None = None,
    allow_host: Sequence[str] = (),
    ledger: PathLike | None = None,
) -> None:
    """Serve the web page and the HTTP API until interrupted."""
    app = create_app(ledger, host, token, allow_host)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError) as error:
        raise InputError(
            f"{host} port {port} cannot be used ({error}). Choose another with --port."
        ) from None
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
    print(
        f"Pipeledger is at {address}" + "?token=YOUR_TOKEN" * bool(token) + " (Ctrl-C stops it)",
        file=sys.stderr,
        flush=True,
    )
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(app, log_level="warning", proxy_headers=False)).run(
            [listener]
        )
