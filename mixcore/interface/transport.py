"""The client's HTTP: retries, errors as exceptions, and replies as models."""

import json
import random
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel

from mixcore.spec.errors import InputError, ServiceError
from mixcore.spec.jobs import Job
from mixcore.spec.validation import parse_known

Model = TypeVar("Model", bound=BaseModel)

_PASSING_TROUBLES = (429, 502, 503, 504)
_FIRST_CONTACT_SECONDS = 2
_LONGEST_PAUSE_SECONDS = 5
_SILENCE_SECONDS = 60
_TIMEOUT = httpx.Timeout(600, connect=10)


def path_of(collection: str, identifier: str, part: str = "") -> str:
    # Dots are escaped too, or an id of ".." would name another route.
    segment = quote(identifier, safe="").replace(".", "%2E") or "%20"
    return f"/v1/{collection}/{segment}/{part}".removesuffix("/")


class Transport:
    """Every request is retried, so one that makes something must carry an Idempotency-Key."""

    def __init__(self, url: str, api_key: str | None, retry_seconds: float) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError("url", f"expected an address like http://localhost:8000, not {url!r}")
        key = (api_key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise InputError("api_key", "this is not a key; copy it again")
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._retry_seconds = retry_seconds
        self._reached = False
        self.http = httpx.Client(
            base_url=base,
            headers={"User-Agent": f"mixcore/{version('mixcore')} replies/3"}
            | ({"Authorization": f"Bearer {key}"} if key else {}),
            timeout=_TIMEOUT,
            trust_env=base.host not in ("localhost", "127.0.0.1", "::1"),
        )

    def send(self, method: str, path: str, **request: Any) -> httpx.Response:
        started, pause, repeated = time.monotonic(), 0.1, False
        while True:
            try:
                response = self.http.request(method, path, **request)
            except httpx.RequestError as error:
                trouble: Exception = ServiceError(
                    f"cannot reach a service at {self.url} ({error or type(error).__name__}); "
                    "check the address, or start one with `mixcore serve`"
                )
                # A wrong address should fail soon; a service that restarts deserves patience.
                self._reached |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                self._reached = True
                already_gone = repeated and method == "DELETE" and response.status_code == 404
                if response.is_success or already_gone:
                    return response
                trouble = self._refusal(response)
                if response.status_code not in _PASSING_TROUBLES:
                    raise trouble
                asked = response.headers.get("retry-after", "")
                pause = max(pause, int(asked) if asked.isdecimal() else 0)
            patience = self._retry_seconds if self._reached else _FIRST_CONTACT_SECONDS
            if time.monotonic() + pause - started > min(patience, self._retry_seconds):
                raise trouble
            time.sleep(pause * random.uniform(1, 1.25))
            pause, repeated = min(2 * pause, _LONGEST_PAUSE_SECONDS), True

    def fetch(self, model: type[Model], method: str, path: str, **request: Any) -> Model:
        response = self.send(method, path, **request)
        try:
            return parse_known(model, response.json())
        except ValueError as error:
            raise ServiceError(
                f"the reply from {self.url} is not what this release of mixcore expects; "
                "check the address, or upgrade"
            ) from error

    def events(self, path: str, deadline: float) -> Iterator[dict[str, Any]]:
        """The data of server-sent events, until the stream ends, breaks or passes the deadline."""
        silence = max(min(deadline - time.monotonic(), _SILENCE_SECONDS), 0.01)
        try:
            with self.http.stream("GET", path, timeout=silence) as response:
                for line in response.iter_lines():
                    if line.startswith("data:"):
                        yield json.loads(line.removeprefix("data:"))
                    if time.monotonic() > deadline:
                        return
        except httpx.RequestError:
            return

    def _refusal(self, response: httpx.Response) -> Exception:
        status = response.status_code
        try:
            problem = response.json()
            detail, field = str(problem["detail"]), problem.get("field")
        except (ValueError, KeyError, TypeError):
            return ServiceError(f"{self.url} answered {status} {response.reason_phrase}", status)
        if status in (413, 422):
            return InputError(field or "data", detail.removeprefix(f"{field}: "))
        if status == 401 and "Authorization" not in self.http.headers:
            detail = "the service needs an API key; set MIXCORE_API_KEY to yours"
        return ServiceError(detail, status)


def job_path(job: Job | str, part: str = "") -> str:
    return path_of("jobs", job if isinstance(job, str) else job.id, part)
