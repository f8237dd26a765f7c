"""Who may talk to the service, and how much they may send."""

import ipaddress
import re
import secrets
import socket
from collections.abc import Sequence
from http import HTTPStatus
from urllib.parse import quote, urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pipeledger.service.access import OPEN_TO_ALL, SIGN_IN_PATH, role_needed, token_in
from pipeledger.service.users import Users

_MEGABYTE = 2**20
MOST_UPLOAD_BYTES = 64 * _MEGABYTE
MOST_BODY_BYTES = _MEGABYTE
# An edit may hold a city's table of pipes.
_UPLOAD_PATH = re.compile(r"/api/(files|merge|studies(/\w+/(edit|draft))?)")
_PAGE_PATH = "/"
_TOKEN_COOKIE = "pipeledger_token"
_CONTENT_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src {images}; frame-ancestors 'none'"
)
_OWN_IMAGES = ("'self'", "data:")


def is_loopback(host: str) -> bool:
    """Whether a name or an address reaches only this machine."""
    if host.lower() == "localhost":
        return True
    address = _ip_address(host)
    return address is not None and address.is_loopback


def _ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


class Guard:
    """Middleware that checks each request's Host, Origin, token or user, and size, in that order.

    Any web page can make a browser call a local port, by that name or by one of its own that it
    points here. So Host and Origin are checked even on loopback, where no token is needed.
    """

    def __init__(
        self,
        app: ASGIApp,
        host: str,
        token: str | None,
        allowed_hosts: Sequence[str],
        image_origins: Sequence[str] = (),
        users: Users | None = None,
    ) -> None:
        self.users = users
        self.app = app
        self.token = token
        own_names = () if is_loopback(host) else (host, socket.gethostname())
        self.hosts = {name.lower() for name in (*allowed_hosts, *own_names)}
        policy = _CONTENT_POLICY.format(images=" ".join([*_OWN_IMAGES, *image_origins]))
        self.headers = [
            (b"content-security-policy", policy.encode()),
            (b"x-content-type-options", b"nosniff"),
            (b"referrer-policy", b"same-origin"),
            (b"cache-control", b"no-cache"),  # so that an upgrade never mixes old and new scripts
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        most_bytes = MOST_UPLOAD_BYTES if _UPLOAD_PATH.fullmatch(scope["path"]) else MOST_BODY_BYTES
        responder = self._intercept(Request(scope), most_bytes) or self.app
        await responder(
            scope, _with_size_limit(receive, most_bytes), _with_headers(send, self.headers)
        )

    def _intercept(self, request: Request, most_bytes: int) -> Response | None:
        """The guard's own response, or None if the request may go on to the application."""
        if not self._has_our_host(request):
            return _refusal(
                HTTPStatus.FORBIDDEN,
                "This Host is not one of the server's. Start it with --allow-host to add a name.",
            )
        if _is_from_another_origin(request):
            return _refusal(HTTPStatus.FORBIDDEN, "Requests from another Origin are refused.")
        if self.token:
            if _is_signing_in(request, self.token):
                return _redirect_with_cookie(self.token)
            if not _carries_token(request, self.token):
                return _refusal(
                    HTTPStatus.UNAUTHORIZED,
                    "A token is needed. "
                    "Send `Authorization: Bearer TOKEN`, or open /?token=TOKEN once.",
                )
        if self.users and (refusal := _admit(request, self.users)):
            return refusal
        declared_bytes = request.headers.get("content-length", "0")
        if declared_bytes.isdecimal() and int(declared_bytes) > most_bytes:
            return _refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _too_large(most_bytes))
        return None

    def _has_our_host(self, request: Request) -> bool:
        """Whether Host is loopback, an allowed name, or the address that the request arrived at."""
        host = request.headers.get("host", "")
        if "@" in host:
            return False
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if is_loopback(name) or name in self.hosts:
            return True
        server = request.scope.get("server")
        arrived_at = server[0] if server else ""
        return _ip_address(name) is not None and name == arrived_at


def _admit(request: Request, users: Users) -> Response | None:
    """Note who a request is from, or else give its refusal."""
    path = request.scope["path"]
    if path in OPEN_TO_ALL:
        return None
    person = users.holder_of(token_in(request))
    if person is None and path == _PAGE_PATH:
        return RedirectResponse(SIGN_IN_PATH, HTTPStatus.SEE_OTHER.value)
    if person is None:
        return _refusal(
            HTTPStatus.UNAUTHORIZED,
            "You are not signed in. Load the page again, or send `Authorization: Bearer TOKEN`.",
        )
    needed = role_needed(request.method, path)
    if not person.role.covers(needed):
        return _refusal(
            HTTPStatus.FORBIDDEN,
            f"{person.name} may {person.role}, and this is for those who may {needed}. "
            "Ask whoever runs this server.",
        )
    request.scope["user"] = person
    return None


def _is_from_another_origin(request: Request) -> bool:
    # Another site may link to the page, but to nothing else.
    is_from_another_site = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if is_from_another_site and request.scope["path"] not in (_PAGE_PATH, SIGN_IN_PATH):
        return True
    origin = request.headers.get("origin")
    if origin is None:
        return False
    host = request.headers.get("host", "").lower()
    return origin.lower() not in (f"http://{host}", f"https://{host}")


def _is_signing_in(request: Request, token: str) -> bool:
    is_page = request.scope["path"] == _PAGE_PATH
    return is_page and _matches(request.query_params.get("token"), token)


def _redirect_with_cookie(token: str) -> Response:
    """Move the token from the browser's address bar to a cookie."""
    response = RedirectResponse(_PAGE_PATH, HTTPStatus.SEE_OTHER.value)
    response.set_cookie(_TOKEN_COOKIE, _cookie_value(token), httponly=True, samesite="lax")
    return response


def _carries_token(request: Request, token: str) -> bool:
    in_header = _matches(request.headers.get("authorization"), f"Bearer {token}")
    return in_header or _matches(request.cookies.get(_TOKEN_COOKIE), _cookie_value(token))


def _cookie_value(token: str) -> str:
    return quote(token, safe="")


def _matches(offered: str | None, secret: str) -> bool:
    """Compare in constant time, so that the time taken tells nothing of the secret."""
    return offered is not None and secrets.compare_digest(offered.encode(), secret.encode())


def _with_size_limit(receive: Receive, most_bytes: int) -> Receive:
    """Count a body as it arrives, since a request need not declare its length."""
    received_bytes = 0

    async def receive_within_limit() -> Message:
        nonlocal received_bytes
        message = await receive()
        received_bytes += len(message.get("body", b""))
        if received_bytes > most_bytes:
            raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE.value, _too_large(most_bytes))
        return message

    return receive_within_limit


def _with_headers(send: Send, headers: Sequence[tuple[bytes, bytes]]) -> Send:
    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            message["headers"] = [*message.get("headers", ()), *headers]
        await send(message)

    return send_with_headers


def _too_large(most_bytes: int) -> str:
    return f"The request is over the limit of {most_bytes // _MEGABYTE} MB."


def _refusal(status: HTTPStatus, detail: str) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == HTTPStatus.UNAUTHORIZED else None
    return JSONResponse({"detail": detail}, status.value, headers)
