"""What the service answers to a request that it refuses."""

from http import HTTPStatus
from pathlib import Path
from typing import Any

from fastapi.encoders import jsonable_encoder
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from pipeledger.errors import Code, InputError
from pipeledger.scenarios.key_errors import code_of, predicate_of
from pipeledger.starter.form.faults import fault_views, view_at

# Any other fault is a bad request.
_STATUS_OF_CODE = {
    Code.UNKNOWN_NAME: HTTPStatus.NOT_FOUND,
    Code.NAME_TAKEN: HTTPStatus.CONFLICT,
    Code.BUSY: HTTPStatus.TOO_MANY_REQUESTS,
}


def refusal(error: InputError, ledger: Path) -> JSONResponse:
    """`detail` is as the terminal has it, and `faults` as the page does."""
    status = _STATUS_OF_CODE.get(error.code, HTTPStatus.BAD_REQUEST)
    faults = without_folder(fault_views(error), ledger)
    return JSONResponse({"detail": str(error), "faults": faults}, status.value)


def without_folder(faults: list[dict[str, Any]], ledger: Path) -> list[dict[str, Any]]:
    """Where the server keeps the ledger is of no use to someone at the page."""

    def plain(message: str) -> str:
        for folder in (str(ledger.resolve()), str(ledger)):
            message = message.replace(f" in {folder}.", ".").replace(f"{folder}/", "")
        return message

    return [fault | {"message": plain(fault["message"])} for fault in faults]


def malformed(error: RequestValidationError) -> JSONResponse:
    """FastAPI's own `detail`, and a fault for each field of the request that does not fit."""
    faults = []
    for details in error.errors():
        option = next(part for part in reversed(details["loc"]) if isinstance(part, str))
        code = code_of(details)
        message = "is needed" if code == Code.MISSING else predicate_of(details)
        faults.append(view_at((), f"This {message}.", code, option=option))
    body = {"detail": jsonable_encoder(error.errors()), "faults": faults}
    return JSONResponse(body, HTTPStatus.UNPROCESSABLE_ENTITY.value)
