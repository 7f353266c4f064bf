"""Connections to Postgres."""

from typing import Any

import psycopg
from sqlalchemy import Engine, create_engine, exc

from mixcore.jobs.settings import Settings
from mixcore.spec.errors import SetupError

# Channels of NOTIFY: there are shards to take; a job has ended.
WORK_CHANNEL = "mixcore_work"
ENDED_CHANNEL = "mixcore_ended"

_DROPPED = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.IdleInTransactionSessionTimeout,
    psycopg.errors.ReadOnlySqlTransaction,
)

# A server that stops answering is given up in seconds, not in the kernel's many minutes.
_PATIENCE = {
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}
_USUAL = {"application_name": "mixcore", "client_encoding": "utf8"}


def is_outage(error: BaseException) -> bool:
    """Whether the database is away or busy, so that the same call may work later."""
    cause = error.orig if isinstance(error, exc.DBAPIError) else error
    return isinstance(cause, (*_DROPPED, exc.TimeoutError))


def connection_string(settings: Settings) -> str:
    url = settings.required("database_url").replace("postgresql+psycopg://", "postgresql://", 1)
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.ProgrammingError:
        raise SetupError(
            "MIXCORE_DATABASE_URL should look like postgresql://user:password@host:5432/name."
        ) from None
    parameters: dict[str, Any] = _PATIENCE | _USUAL | given
    return psycopg.conninfo.make_conninfo(**parameters)


def open_database(settings: Settings, *, connections: int = 2, for_worker: bool = False) -> Engine:
    target = connection_string(settings)
    # A process frozen inside a transaction must not keep its locks for long.
    idle_seconds = settings.lease_seconds / 2 if for_worker else 60
    setup = f"SET idle_in_transaction_session_timeout = {round(idle_seconds * 1000)};"
    setup += "SET timezone = 'UTC'; SET jit = off;"
    if for_worker:
        # Work lost with an unflushed commit is done again, to the same bits. Only a job's end,
        # which a client may have seen, waits for the disk.
        setup += "SET synchronous_commit = off;"

    def connect() -> psycopg.Connection[Any]:
        connection = psycopg.connect(target)
        connection.execute(setup.encode())
        connection.commit()
        return connection

    return create_engine(
        "postgresql+psycopg://",
        creator=connect,
        pool_size=connections,
        max_overflow=0,
        pool_timeout=10,
        pool_pre_ping=not for_worker,
        hide_parameters=True,
    )
