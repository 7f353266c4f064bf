"""Routers whose routes check the key and the size before they read a body."""

import inspect
import re
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError
from starlette.types import Message

from mixcore.spec.errors import InputError
from mixcore.spec.validation import input_error

from .auth import authenticate
from .backend import Backend, backend_of
from .errors import Refusal, documented

SMALL_BODY_BYTES = 64 * 1024
# Room for the form's boundaries and other fields, beside a file of the greatest size.
_FORM_BYTES = 64 * 1024

BODY_ERRORS = (400, 413, 415)

IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="A retry with this key gets what was made."),
]
PageSize = Annotated[int, Query(ge=1, le=1000)]
PageToken = Annotated[str | None, Query(description="The last page's `next_page_token`.")]


class _CheckedRequest(Request):
    """Has a limit on its body, and gives FastAPI a model that is already checked."""

    parsed: BaseModel

    def __init__(self, request: Request, limit: int, refusal: Refusal) -> None:
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > limit:
            raise refusal
        received = 0

        async def receive() -> Message:
            nonlocal received
            message = await request.receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise refusal
            return message

        super().__init__(request.scope, receive)

    async def json(self) -> Any:
        return self.parsed


def _parse(model: type[BaseModel], body: bytes) -> BaseModel:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        first = error.errors(include_input=False, include_url=False)[0]
        if first["type"] != "json_invalid":
            raise input_error(error) from None
        if "recursion limit" in first["msg"]:
            raise InputError("body", "the JSON is nested more than 200 deep") from None
        raise InputError("body", first["msg"]) from None


def _media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


async def _with_json(request: Request, backend: Backend, model: type[BaseModel]) -> Request:
    owner_id = await authenticate(request)
    limit = backend.settings.max_body_bytes
    refusal = Refusal(
        413,
        f"The body is over the limit of {limit:,} bytes (MIXCORE_MAX_BODY_BYTES). "
        "Upload long data to /v1/datasets.",
    )
    checked = _CheckedRequest(request, limit, refusal)
    if not (body := await checked.body()):
        return checked
    if _media_type(request) != "application/json":
        raise Refusal(415, "Send the body as JSON, with `Content-Type: application/json`.")
    parse = partial(_parse, model, body)
    small = len(body) <= SMALL_BODY_BYTES
    checked.parsed = parse() if small else await backend.compute(owner_id, parse, "intake")
    return checked


async def _with_form(request: Request, backend: Backend) -> Request:
    await authenticate(request)
    limit = backend.settings.max_dataset_bytes
    if _media_type(request) != "multipart/form-data":
        raise Refusal(
            415, "Send a multipart form with the field `file`, as `curl -F file=@x` does."
        )
    refusal = Refusal(
        413, f"The file is over the limit of {limit:,} bytes (MIXCORE_MAX_DATASET_BYTES)."
    )
    return _CheckedRequest(request, limit + _FORM_BYTES, refusal)


class GuardedRoute(APIRoute):
    """A route's JSON body is its parameter called `body`; any other body is a form.

    Left to itself, FastAPI would read a body before any dependency runs, and parse it on the
    event loop.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle
        body = inspect.signature(self.endpoint).parameters.get("body")
        model = body and getattr(body.annotation, "__origin__", body.annotation)

        async def guarded(request: Request) -> Response:
            backend = await backend_of(request)
            if model:
                return await handle(await _with_json(request, backend, model))
            return await handle(await _with_form(request, backend))

        return guarded


def owners_router(prefix: str, tag: str) -> APIRouter:
    """A router whose every route needs a key, when the service has keys."""
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=GuardedRoute,
        dependencies=[Depends(authenticate)],
        responses=documented(401, 403, 422, 503),
    )


def parse_id(text: str) -> UUID:
    """Text that is no id becomes an id that nothing has."""
    return UUID(text if re.fullmatch(r"[0-9a-fA-F]{32}", text.replace("-", "")) else "0" * 32)


def json_reply(content: BaseModel | str | bytes) -> Response:
    """Bypasses FastAPI's second check of a reply, which would run on the event loop."""
    if isinstance(content, BaseModel):
        content = content.model_dump_json()
    return Response(content, media_type="application/json")


def may_be_first_client(request: Request) -> bool:
    """The first release's client sends httpx's own `User-Agent`, and fails on some replies."""
    return request.headers.get("user-agent", "").startswith("python-httpx/")
