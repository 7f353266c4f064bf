"""What happens round every request: browser guards, errors, a log line and metrics."""

import ipaddress
import logging
import time
from http import HTTPMethod
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mixcore.jobs.servers.database import is_outage, reason

from .auth import requires_keys
from .backend import Backend
from .errors import Refusal, explain, problem
from .metrics import REQUEST_SECONDS

log = logging.getLogger("mixcore.api")

_SAFE_METHODS = {"GET", "HEAD", "OPTIONS"}
_PROBES = {"/healthz", "/acceptz", "/readyz", "/metrics"}
_LIST_SEPARATORS = {b"prefer": b", ", b"cookie": b"; "}
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")


def _names_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _is_proxied(scope: Scope, headers: Headers) -> bool:
    """Whether a proxy sent this. By default nginx adds no header, but it speaks HTTP/1.0."""
    return scope["http_version"] == "1.0" or any(
        name.startswith(_PROXY_HEADERS) for name in headers
    )


def _is_cross_site(headers: Headers) -> bool:
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")


def _with_lists_joined(headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """Make one line of a list that came on several, since a route reads only the first."""
    joined = [(name, value) for name, value in headers if name not in _LIST_SEPARATORS]
    for name, separator in _LIST_SEPARATORS.items():
        if values := [value for own, value in headers if own == name]:
            joined.append((name, separator.join(values)))
    return joined


def _as_routed(scope: Scope, prefix: str) -> Scope:
    """The routes take HEAD for GET, and a path with the prefix or without it."""
    return {
        **scope,
        "headers": _with_lists_joined(scope["headers"]),
        "method": "GET" if scope["method"] == "HEAD" else scope["method"],
        "root_path": prefix,
        "path": f"{prefix}/" if scope["path"] == prefix else scope["path"],
    }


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
        method = scope["method"]
        scope = _as_routed(scope, self._backend.settings.path_prefix)

        async def send_noted(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
                _record(scope, method, message["status"], time.perf_counter() - started)
            elif method == "HEAD" and message.get("more_body"):
                # The server drops the body, but would wait for the end of a stream.
                await send({"type": "http.response.body"})
                raise ClientDisconnect
            await send(message)

        try:
            await self._guard(scope)
            await self._app(scope, receive, send_noted)
        except ClientDisconnect:
            pass
        except Exception as error:
            response = explain(error)
            if is_outage(error):
                log.warning("Postgres is unavailable", extra={"cause": reason(error)})
            if response is None:
                log.exception("request failed", extra=_subject(scope, method))
                response = problem(500, "The service met a fault. Its log has the details.")
            if not answered:
                await response(scope, receive, send_noted)

    async def _guard(self, scope: Scope) -> None:
        """Keep out pages on other sites and, until there are keys, all other machines."""
        headers = Headers(scope=scope)
        backend = self._backend
        if scope["method"] not in _SAFE_METHODS and _is_cross_site(headers):
            raise Refusal(403, "A page on another site may not send this request.")
        if backend.keyed:
            return
        if not _names_loopback(headers.get("host", "")):
            rule = "answers only to localhost. To use another host name"
        elif _is_proxied(scope, headers):
            rule = "does not answer through a proxy, nor over HTTP/1.0. To use either"
        else:
            return
        if not await backend.query(requires_keys, backend):
            raise Refusal(
                403, f"Without API keys the service {rule}, make a key with `mixcore keys create`."
            )


def _subject(scope: Scope, method: str) -> dict[str, object]:
    """The route's pattern and checked ids: nothing that a user wrote."""
    state = scope.get("state", {})
    subject = {
        "method": method if method in HTTPMethod.__members__ else "other",
        "route": getattr(scope.get("route"), "path", "other"),
        "owner": state.get("owner_id"),
        "job": state.get("job_id"),
    }
    return {name: value for name, value in subject.items() if value is not None}


def _record(scope: Scope, method: str, status: int, seconds: float) -> None:
    subject = _subject(scope, method)
    REQUEST_SECONDS.labels(subject["method"], subject["route"], status).observe(seconds)
    level = logging.DEBUG if subject["route"] in _PROBES else logging.INFO
    log.log(level, "request", extra=subject | {"status": status, "seconds": round(seconds, 4)})
