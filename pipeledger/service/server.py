"""The application, and serving it."""

import mimetypes
import socket
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from pipeledger.api.common import PathLike, open_ledger
from pipeledger.errors import InputError
from pipeledger.reports.pages.report import ASSETS, plotly_script
from pipeledger.service import routes
from pipeledger.service.access import access_routes
from pipeledger.service.basemap import basemap_of
from pipeledger.service.guard import Guard, is_loopback
from pipeledger.service.jobs import JobQueue
from pipeledger.service.library import Library
from pipeledger.service.record_routes import programme_routes, review_routes
from pipeledger.service.refusals import malformed, refusal
from pipeledger.service.study_routes import study_routes
from pipeledger.service.users import Users

_STATIC = Path(__file__).parent / "static"
_SHORTEST_TOKEN = 16  # characters


def create_app(
    ledger: PathLike | None = None,
    host: str = "127.0.0.1",
    token: str | None = None,
    allow_host: Sequence[str] = (),
    tiles: str | None = None,
    tiles_credit: str | None = None,
    users: PathLike | None = None,
) -> FastAPI:
    """The page and the API over a ledger, which is created if need be.

    `host` is the address that the application will be served on. Any but loopback needs a token,
    or a file of `users`. `tiles` is the address of a basemap.
    """
    people = None if users is None else Users(Path(users))
    if people and token:
        raise InputError(
            "With --users, each person has a token of their own. "
            "Drop --token, and unset PIPELEDGER_TOKEN."
        )
    if not (people or is_loopback(host)) and len(token or "") < _SHORTEST_TOKEN:
        raise InputError(
            f"Serving on {host or 'every address'} needs a token of {_SHORTEST_TOKEN} characters "
            "or more. Set PIPELEDGER_TOKEN, or give --token or --users."
        )
    basemap = basemap_of(tiles, tiles_credit)
    store = open_ledger(ledger, create=True)
    jobs = JobQueue(store.path)
    library = Library(store)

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
    origins = [basemap.origin] if basemap else []
    app.add_middleware(
        Guard, host=host, token=token, allowed_hosts=allow_host, image_origins=origins, users=people
    )
    app.exception_handler(InputError)(lambda _, error: refusal(error, store.path))
    app.exception_handler(RequestValidationError)(lambda _, error: malformed(error))
    app.include_router(study_routes(store))
    app.include_router(routes.job_routes(store, jobs))
    app.include_router(routes.run_routes(store, library, basemap))
    app.include_router(routes.ledger_routes(store, library))
    app.include_router(review_routes(store))
    app.include_router(programme_routes(store))
    app.include_router(access_routes(people))
    _add_page(app)
    return app


def _add_page(app: FastAPI) -> None:
    """Serve the page, its own files, and those that it shares with the report."""

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/plotly.js", include_in_schema=False)
    def plotly() -> FileResponse:
        return FileResponse(plotly_script(), media_type="text/javascript")

    # On Windows the registry may call .js plain text, which browsers then refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    # These lie as they do in the package, so that one module finds another in both.
    app.mount("/reports/assets", StaticFiles(directory=ASSETS))
    app.mount("/service/static", StaticFiles(directory=_STATIC))


def serve(
    *,
    port: int = 8765,
    host: str = "127.0.0.1",
    token: str | None = None,
    allow_host: Sequence[str] = (),
    tiles: str | None = None,
    tiles_credit: str | None = None,
    users: PathLike | None = None,
    ledger: PathLike | None = None,
) -> None:
    """Serve the web page and the HTTP API until interrupted; with `users`, only to them."""
    app = create_app(ledger, host, token, allow_host, tiles, tiles_credit, users)
    listener = _listen_on(host, port)
    address = _page_address(host, listener)
    if token:
        address += "?token=YOUR_TOKEN"
    print(f"Pipeledger is at {address} (Ctrl-C stops it)", file=sys.stderr, flush=True)
    with listener, suppress(KeyboardInterrupt):
        config = uvicorn.Config(app, log_level="warning", proxy_headers=False)
        uvicorn.Server(config).run([listener])


def _is_ipv6(host: str) -> bool:
    return ":" in host


def _listen_on(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if _is_ipv6(host) else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"{host} port {port} cannot be used ({error}). Choose another with --port."
        ) from None


def _page_address(host: str, listener: socket.socket) -> str:
    """The page's URL, with the port that the system chose if port 0 was asked for."""
    port = listener.getsockname()[1]
    url_host = f"[{host}]" if _is_ipv6(host) else host
    return f"http://{url_host}:{port}/"
