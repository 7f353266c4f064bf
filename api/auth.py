"""Who is asking. Every route that shows an owner's things depends on `Owner`."""

from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy import Connection

from mixcore.jobs import keys

from .backend import Backend, backend_of
from .errors import Refusal

SESSION_COOKIE = "mixcore_key"
"""Where a browser that has signed in keeps its key."""


def presented_key(request: Request) -> str | None:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else request.cookies.get(SESSION_COOKIE)


def requires_keys(connection: Connection, backend: Backend) -> bool:
    if not backend.keyed and keys.has_keys(connection):
        backend.keyed = True
    return backend.keyed


def identify(connection: Connection, backend: Backend, key: str | None) -> int:
    if not requires_keys(connection, backend):
        return keys.LOCAL_OWNER_ID
    owner_id = keys.owner_of(connection, key) if key else None
    if owner_id is None:
        detail = (
            "This API key is unknown or revoked."
            if key
            else "Send an API key as `Authorization: Bearer KEY`; `mixcore keys create` makes one."
        )
        raise Refusal(401, detail, {"WWW-Authenticate": "Bearer"})
    return owner_id


async def authenticate(request: Request) -> int:
    if not hasattr(request.state, "owner_id"):
        backend = await backend_of(request)
        request.state.owner_id = await backend.query(identify, backend, presented_key(request))
    return request.state.owner_id


Owner = Annotated[int, Depends(authenticate)]
