"""The routes of the programme of record. Docstrings appear in /openapi.json."""

from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, UploadFile
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field

from pipeledger.api import exchanging, progress, reading, reviewing
from pipeledger.api.common import NamedFile
from pipeledger.reports.pages.tabulating import page_tables
from pipeledger.reports.record.results import Merged, Recorded
from pipeledger.reports.record.reviews import review_of
from pipeledger.reports.record.status import status_tables
from pipeledger.reports.tables import frames
from pipeledger.service.access import Author
from pipeledger.service.downloads import download
from pipeledger.service.uploads import FileReference, base_name
from pipeledger.starter.form.page_words import in_page_words
from pipeledger.store.exchange.bundles import SUFFIX
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal

_CREATED: dict[str, Any] = {"status_code": HTTPStatus.CREATED}


class _Body(BaseModel):
    """A field that is not known is refused, so that nobody can name another author."""

    model_config = ConfigDict(extra="forbid")


class Note(_Body):
    """A remark, or an answer to one."""

    text: str
    asset: str | None = None
    answers: str | None = Field(None, description="The id of a note.")


class Adoption(_Body):
    """The making of a programme of record."""

    text: str = ""
    head: str | None = Field(None, description="The head hash of the run that was reviewed.")


class Decision(Adoption):
    """An approval, or a rejection."""

    reject: bool = False


class Archiving(_Body):
    """Whether to hide a run, or to show it again."""

    undo: bool = False


class Built(_Body):
    """What was really built. The table comes from `POST /api/files`."""

    table: FileReference | None = None
    withdraw: list[str] = Field([], description="Records to strike, as ASSET or ASSET@YEAR.")


class Audit(_Body):
    """What an audit is to check besides the files."""

    head: str | None = None
    signers: str | None = Field(None, description="The text of an OpenSSH allowed_signers file.")


def review_routes(ledger: Ledger) -> APIRouter:
    """The routes that read and add to the review of one run."""
    router = APIRouter(prefix="/api/runs/{run}", tags=["record"])

    @router.get("/review")
    def review(run: str) -> Response:
        """A run's notes and approvals, and whether it is the programme of record or archived."""
        found = review_of(Journal(ledger), ledger.stream(run).id)
        return JSONResponse(frames.plain(found._asdict()))

    @router.post("/notes", **_CREATED)
    def note(run: str, body: Note, author: Author) -> dict[str, Any]:
        """Record a remark, or an answer to one."""
        return _told(reviewing.note(run, **dict(body), author=author, ledger=ledger.path))

    @router.post("/approve", **_CREATED)
    def approve(run: str, body: Decision, author: Author) -> dict[str, Any]:
        """Record a decision. One is signed only where its key is, with `pipeledger approve`."""
        return _told(reviewing.approve(run, **dict(body), author=author, ledger=ledger.path))

    @router.post("/adopt", **_CREATED)
    def adopt(run: str, body: Adoption, author: Author) -> dict[str, Any]:
        """Make a run the programme of record."""
        return _told(reviewing.adopt(run, **dict(body), author=author, ledger=ledger.path))

    @router.post("/archive", **_CREATED)
    def archive(run: str, body: Archiving, author: Author) -> dict[str, Any]:
        """Hide a run from lists, or show it again."""
        return _told(reviewing.archive(run, undo=body.undo, author=author, ledger=ledger.path))

    @router.get("/bundle")
    def bundle(run: str) -> Response:
        """The run, its ancestors, inputs, notes and approvals, for another ledger to merge."""
        return download(f"{run}{SUFFIX}", *exchanging.bundle(ledger, run))

    return router


def programme_routes(ledger: Ledger) -> APIRouter:
    """The routes of the whole ledger's record."""
    router = APIRouter(prefix="/api", tags=["record"])

    @router.get("/status")
    def status(year: int | None = None, since: str | None = None) -> Response:
        """The programme of record against what was built. `tables` has it all as text to show."""
        found = progress.status(year=year, since=since, ledger=ledger.path)
        tables = page_tables(status_tables(found), found.shown_in)
        remarks = list(map(in_page_words, found.warnings))
        return JSONResponse(found.to_dict() | {"tables": tables, "remarks": remarks})

    @router.post("/built", **_CREATED)
    def built(body: Built, author: Author) -> dict[str, Any]:
        """Record what was really built, or correct the record."""
        table = body.table.read(ledger) if body.table else None
        return _told(
            progress.built(table, withdraw=body.withdraw, author=author, ledger=ledger.path)
        )

    @router.post("/merge")
    def merge(files: UploadFile) -> dict[str, Any]:
        """Bring in a bundle of up to 64 MB. It may hold approvals, and so takes that role."""
        bundle = NamedFile(base_name(files.filename or "The file"), files.file.read())
        return _told(exchanging.merge(bundle, ledger=ledger.path))

    @router.post("/verify")
    def verify(body: Audit) -> Response:
        """Audit the ledger, and with `signers` each signature."""
        signers = None if body.signers is None else NamedFile("signers", body.signers.encode())
        found = reading.verify(head=body.head, signers=signers, ledger=ledger.path)
        return JSONResponse(found.to_dict() | {"remarks": list(map(in_page_words, found.notes))})

    return router


def _told(answer: Recorded | Merged) -> dict[str, Any]:
    sentences = {"notices": answer.notices, "warnings": answer.warnings}
    return answer.to_dict() | {key: list(map(in_page_words, own)) for key, own in sentences.items()}
