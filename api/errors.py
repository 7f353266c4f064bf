"""Every error leaves as application/problem+json."""

from collections.abc import Mapping
from http import HTTPMethod, HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from mixcore.jobs.blobs import Gone
from mixcore.jobs.servers.database import is_outage
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.service import ProblemDetails

PROBLEM_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "2"}

_MEANINGS = {
    400: "The body cannot be parsed.",
    401: "The service has keys, and the request has none that is valid.",
    403: "The request comes from another site, or from afar to a service without keys.",
    404: "The key's owner has no such thing.",
    409: "The job's status does not allow it.",
    413: "The body is over the limit, or would take its owner past their storage quota.",
    415: "The body is not of the expected type.",
    422: "The request cannot be used; `field` says where.",
    429: "The owner has too many unfinished jobs.",
    503: "The service cannot answer now; try again after `Retry-After`.",
}


class Refusal(HTTPException):
    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's errors, for its `responses`."""
    content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, field: str | None = None
) -> Response:
    # A user's text is quoted in some details, and may not be valid Unicode.
    detail = detail.encode(errors="replace").decode()
    field = field and field.encode(errors="replace").decode()
    body = ProblemDetails(
        title=HTTPStatus(status).phrase, status=status, detail=detail, field=field
    )
    return Response(body.model_dump_json(), status, headers, PROBLEM_TYPE)


def explain(error: Exception) -> Response | None:
    """The reply for an error that is expected; None for a fault of ours."""
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        place = [part for part in first["loc"] if isinstance(part, str)]
        error = InputError(place[-1], first["msg"].removeprefix("Value error, "))
    if isinstance(error, InputError):
        return problem(
            413 if isinstance(error, TooLargeError) else 422, str(error), field=error.field
        )
    if isinstance(error, HTTPException) and isinstance(error.__cause__, OSError):
        # FastAPI blames the form for whatever goes wrong while it is read.
        return problem(
            413,
            f"The file does not fit in the temporary folder ({error.__cause__.strerror}). "
            "Whoever runs the service can set TMPDIR to a larger one.",
        )
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, Gone):
        return problem(404, "It was deleted while this request was being answered.")
    if is_outage(error):
        return problem(503, "The database is unavailable. Try again shortly.", RETRY_SOON)
    return None


def _allowed_methods(app: FastAPI, request: Request) -> list[str]:
    """The methods of every route at a request's path. Starlette names only the first route's."""

    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": "GET" if method == "HEAD" else method}
        return any(route.matches(scope)[0] == Match.FULL for route in app.routes)

    return sorted(filter(is_routed, HTTPMethod.__members__))


def install_handlers(app: FastAPI) -> None:
    """Replace FastAPI's own handlers. The other errors rise to the middleware."""

    async def handle(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException) and error.status_code == 405:
            allowed = ", ".join(_allowed_methods(app, request))
            error = Refusal(405, f"This address takes {allowed}.", {"Allow": allowed})
        response = explain(error)
        assert response is not None
        return response

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)
