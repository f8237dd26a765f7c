"""Who may talk to the service, and how much they may send."""

import ipaddress
import secrets
import socket
from collections.abc import Sequence
from urllib.parse import quote, urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_UPLOAD_BYTES = 64 * 2**20
MOST_BODY_BYTES = 2**20
_COOKIE = "pipeledger_token"
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
]


def is_loopback(host: str) -> bool:
    return host.lower() == "localhost" or (
        (address := _address(host)) is not None and address.is_loopback
    )


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


class Guard:
    """Any web page can make a browser call a local port, by that name or by one of its own that it points here."""

    def __init__(
        self, app: ASGIApp, host: str, token: str | None, allowed_hosts: Sequence[str]
    ) -> None:
        self.app, self.token = app, token
        own = () if is_loopback(host) else (host, socket.gethostname())
        self.hosts = {name.lower() for name in (*allowed_hosts, *own)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, received = Request(scope), 0
        limit = MOST_UPLOAD_BYTES if scope["path"] == "/api/studies" else MOST_BODY_BYTES

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, _too_large(limit))
            return message

        async def hardened(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        return await (self._answer(request, limit) or self.app)(scope, counted, hardened)

    def _answer(self, request: Request, limit: int) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._is_ours(host, request):
            return _refusal(
                403,
                "This Host is not one of the server's. Start it with --allow-host to add a name.",
            )
        foreign_site = (
            request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
            and request.scope["path"] != "/"
        )
        if foreign_site or (
            origin is not None
            and origin.lower() not in (f"http://{host}".lower(), f"https://{host}".lower())
        ):
            return _refusal(403, "Requests from another Origin are refused.")
        if (
            self.token
            and request.scope["path"] == "/"
            and _same(request.query_params.get("token"), self.token)
        ):
            welcome = RedirectResponse("/", 303)
            welcome.set_cookie(_COOKIE, quote(self.token, safe=""), httponly=True, samesite="lax")
            return welcome
        if self.token and not (
            _same(request.headers.get("authorization"), f"Bearer {self.token}")
            or _same(request.cookies.get(_COOKIE), quote(self.token, safe=""))
        ):
            return _refusal(
                401,
                "A token is needed. Send `Authorization: Bearer TOKEN`, or open /?token=TOKEN once.",
            )
        length = request.headers.get("content-length", "0")
        return (
            _refusal(413, _too_large(limit)) if length.isdecimal() and int(length) > limit else None
        )

    def _is_ours(self, host: str, request: Request) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        arrived_at = (request.scope.get("server") or ("",))[0]
        return "@" not in host and (
            is_loopback(name)
            or name in self.hosts
            or (_address(name) is not None and name == arrived_at)
        )


def _same(given: str | None, expected: str) -> bool:
    return given is not None and secrets.compare_digest(given.encode(), expected.encode())


def _too_large(limit: int) -> str:
    return f"The request is over the limit of {limit >> 20} MB."


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse(
        {"detail": detail}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else None
    )
