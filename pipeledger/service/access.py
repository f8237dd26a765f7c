"""Which role a request takes, and signing in and out."""

import re
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Form
from starlette.requests import Request
from starlette.responses import FileResponse, RedirectResponse, Response

from pipeledger.service.users import Person, Role, Users

USER_COOKIE = "pipeledger_user"
SIGN_IN_PATH = "/sign-in"
# What the page for signing in is made of. None of it comes from the ledger.
OPEN_TO_ALL = (SIGN_IN_PATH, "/reports/assets/style.css", "/service/static/icon.svg")

_SIGN_IN_PAGE = Path(__file__).parent / "static" / "sign-in.html"
# These are posted, and change nothing.
_POSTED_TO_READ = re.compile(r"/sign-out|/api/(sql|verify|runs/[^/]+/form)")
_POSTED_TO_PLAN = re.compile(
    r"/api/((jobs|studies|files|examples)(/.*)?|built|runs/[^/]+/(study|notes|archive))"
)


def role_needed(method: str, path: str) -> Role:
    """A request that is not known to take less takes the highest."""
    if method in ("GET", "HEAD") or _POSTED_TO_READ.fullmatch(path):
        return Role.READ
    return Role.PLAN if _POSTED_TO_PLAN.fullmatch(path) else Role.APPROVE


def token_in(request: Request) -> str | None:
    """A program's, or else a browser's."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else request.cookies.get(USER_COOKIE)


def _person_of(request: Request) -> Person | None:
    return request.scope.get("user")


def _author_of(request: Request) -> str | None:
    person = _person_of(request)
    return person and person.name


# Who a request is from; None if the service has no named users.
Author = Annotated[str | None, Depends(_author_of)]


def access_routes(users: Users | None) -> APIRouter:
    """The route that says who someone is; and with `users`, those to sign in and out."""
    router = APIRouter(tags=["users"])

    @router.get("/api/me")
    def me(request: Request) -> dict[str, Any]:
        """Your `name`, which is null if the service has no named users, and what you `may` do."""
        name, role = _person_of(request) or (None, Role.APPROVE)
        return {"name": name, "may": [other for other in Role if role.covers(other)]}

    if users is None:
        return router

    @router.get(SIGN_IN_PATH, include_in_schema=False)
    def sign_in_page() -> FileResponse:
        return FileResponse(_SIGN_IN_PAGE)

    @router.post(SIGN_IN_PATH, include_in_schema=False)
    def sign_in(request: Request, token: Annotated[str, Form()] = "") -> Response:
        if users.holder_of(token.strip()) is None:
            return RedirectResponse(f"{SIGN_IN_PATH}#refused", HTTPStatus.SEE_OTHER.value)
        # With a fragment of its own, the address loses that of a refusal.
        response = RedirectResponse("/#/", HTTPStatus.SEE_OTHER.value)
        is_over_tls = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            USER_COOKIE, token.strip(), httponly=True, samesite="lax", secure=is_over_tls
        )
        return response

    @router.post("/sign-out", include_in_schema=False)
    def sign_out() -> Response:
        response = RedirectResponse(f"{SIGN_IN_PATH}#", HTTPStatus.SEE_OTHER.value)
        response.delete_cookie(USER_COOKIE)
        return response

    return router
