"""What happens round every request: browser guards, errors, a log line and metrics."""

import ipaddress
import logging
import time
from http import HTTPMethod
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .auth import requires_keys
from .backend import Backend
from .errors import Refusal, explain, problem
from .metrics import REQUEST_SECONDS

log = logging.getLogger("mixcore.api")

_SAFE_METHODS = {"GET", "HEAD", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}


def _names_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _is_cross_site(headers: Headers) -> bool:
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")


class Envelope:
    def __init__(self, app: ASGIApp, backend: Backend) -> None:
        self._app = app
        self._backend = backend

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        answered = False

        async def send_noted(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
                _record(scope, message["status"], time.perf_counter() - started)
            await send(message)

        try:
            await self._guard(scope)
            await self._app(scope, receive, send_noted)
        except ClientDisconnect:
            pass
        except Exception as error:
            response = explain(error)
            if response is None:
                log.exception("request failed", extra=_subject(scope))
                response = problem(500, "The service met a fault. Its log has the details.")
            if not answered:
                await response(scope, receive, send_noted)

    async def _guard(self, scope: Scope) -> None:
        """Keep a web page on another site from using the service through its visitor's browser."""
        headers = Headers(scope=scope)
        backend = self._backend
        if scope["method"] not in _SAFE_METHODS and _is_cross_site(headers):
            raise Refusal(403, "A page on another site may not send this request.")
        if backend.keyed or _names_loopback(headers.get("host", "")):
            return
        if not await backend.query(requires_keys, backend):
            raise Refusal(
                403,
                "Without API keys the service answers only to localhost. "
                "To use another host name, make a key with `mixcore keys create`.",
            )


def _subject(scope: Scope) -> dict[str, object]:
    """The route's pattern and checked ids: nothing that a user wrote."""
    state = scope.get("state", {})
    method = scope["method"]
    subject = {
        "method": method if method in HTTPMethod.__members__ else "other",
        "route": getattr(scope.get("route"), "path", "other"),
        "owner": state.get("owner_id"),
        "job": state.get("job_id"),
    }
    return {name: value for name, value in subject.items() if value is not None}


def _record(scope: Scope, status: int, seconds: float) -> None:
    subject = _subject(scope)
    REQUEST_SECONDS.labels(subject["method"], subject["route"], status).observe(seconds)
    level = logging.DEBUG if subject["route"] in _PROBES else logging.INFO
    log.log(level, "request", extra=subject | {"status": status, "seconds": round(seconds, 4)})
