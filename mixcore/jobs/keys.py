"""Owners and their API keys. Only a key's digest is stored."""

import hashlib
import ipaddress
import re
import secrets
from collections.abc import Sequence

from sqlalchemy import Connection, func, insert, select, update
from sqlalchemy.dialects import postgresql

from mixcore.jobs.tables import AnyRow, keys, owners
from mixcore.spec.errors import SetupError

LOCAL_OWNER_ID = 0
"""The owner called `local`, whose are the jobs and data sets made while there are no keys."""


def _digest(key: str) -> bytes:
    # A key has 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(key.encode(errors="replace")).digest()


def _owner_named(connection: Connection, name: str) -> int:
    connection.execute(postgresql.insert(owners).values(name=name).on_conflict_do_nothing())
    return connection.execute(select(owners.c.id).where(owners.c.name == name)).scalar_one()


def create_key(connection: Connection, owner: str) -> str:
    if not re.fullmatch(r"\w[\w.@+-]{0,63}", owner):
        raise SetupError("An owner's name is up to 64 letters, digits and the signs _ . @ + -.")
    key_id = secrets.token_hex(6)
    key = f"mx_{key_id}_{secrets.token_hex(32)}"
    connection.execute(
        insert(keys).values(
            id=key_id, owner_id=_owner_named(connection, owner), digest=_digest(key)
        )
    )
    return key


def revoke_key(connection: Connection, key_or_id: str) -> bool:
    revoked_at = func.coalesce(keys.c.revoked_at, func.now())
    meant = (keys.c.id == key_or_id) | (keys.c.digest == _digest(key_or_id))
    revoke = update(keys).where(meant).values(revoked_at=revoked_at)
    return bool(connection.execute(revoke).rowcount)


def list_keys(connection: Connection) -> Sequence[AnyRow]:
    listed = select(keys.c.id, owners.c.name, keys.c.created_at, keys.c.revoked_at)
    return connection.execute(listed.join(owners).order_by(keys.c.created_at)).all()


def owner_of(connection: Connection, key: str) -> int | None:
    return connection.scalar(
        select(keys.c.owner_id).where(keys.c.digest == _digest(key), keys.c.revoked_at.is_(None))
    )


def has_keys(connection: Connection) -> bool:
    """Revoked keys count, so that revoking the last one does not open the service."""
    return connection.scalar(select(keys.c.id).limit(1)) is not None


def keys_required_on(connection: Connection, address: str) -> bool:
    """Whether a service on this address asks for keys. Off loopback it must."""
    required = has_keys(connection)
    if not (required or ipaddress.ip_address(address).is_loopback):
        raise SetupError(
            f"Without API keys the service listens only on loopback, not on {address}. "
            "Make a key first: mixcore keys create OWNER"
        )
    return required
