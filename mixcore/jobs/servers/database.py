"""Connections to Postgres, direct or through a pooler.

Nothing is set for a whole session, since a pooler would hand that session to somebody else.
"""

from typing import Any

import psycopg
from psycopg import pq
from sqlalchemy import Engine, create_engine, event, exc
from sqlalchemy.engine import ExceptionContext

from mixcore.jobs.servers.urls import escape_password
from mixcore.jobs.settings import Settings
from mixcore.spec.errors import SetupError

# Channels of NOTIFY: there are shards to take; a job has ended.
WORK_CHANNEL = "mixcore_work"
ENDED_CHANNEL = "mixcore_ended"

DURABLE = "SET LOCAL synchronous_commit TO DEFAULT"
"""Makes a transaction wait for the disk, and for any standby, as the server is configured to."""
WITHOUT_FLUSH = "set_config('synchronous_commit', 'off', true) IS NOT NULL"
"""An SQL condition that always holds, and lets its statement commit without waiting for disk."""
BACKEND_PID = "SELECT pg_backend_pid()"
READ_ONLY = "SHOW transaction_read_only"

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
_USUAL = {
    "application_name": "mixcore",
    "client_encoding": "utf8",
    "target_session_attrs": "read-write",
}


def _cause(error: BaseException) -> BaseException:
    return error.orig or error if isinstance(error, exc.DBAPIError) else error


def is_outage(error: BaseException) -> bool:
    """Whether the database is away or busy, so that the same call may work later."""
    return isinstance(_cause(error), (*_DROPPED, exc.TimeoutError))


def reason(error: BaseException) -> str:
    """What went wrong, in one line that holds no data."""
    cause = _cause(error)
    lines = [line.strip() for line in str(cause).splitlines()]
    # The server quotes rows after its first line. The client has a line for each host it tried.
    return " ".join(lines[:1] if getattr(cause, "sqlstate", None) else lines)


def is_pooled(connection: psycopg.BaseConnection[Any], backend_pid: Any) -> bool:
    """Whether a pooler is in between, given the row that `BACKEND_PID` found.

    A pooler greets its clients with a process id of its own making. Each transaction may then get
    another session, so prepared statements and LISTEN are of no use.
    """
    return bool(connection.info.backend_pid != backend_pid[0])


def connection_string(settings: Settings) -> str:
    url = settings.required("database_url").replace("postgresql+psycopg://", "postgresql://", 1)
    try:
        given = psycopg.conninfo.conninfo_to_dict(escape_password(url, path=r"[^?]*"))
    except (psycopg.ProgrammingError, UnicodeError):
        raise SetupError(
            "MIXCORE_DATABASE_URL should look like postgresql://user:password@host:5432/name."
        ) from None
    parameters: dict[str, Any] = _PATIENCE | _USUAL | given
    return psycopg.conninfo.make_conninfo(**parameters)


class Session(psycopg.Connection[Any]):
    pooled = False

    def begin_with(self, opening: bytes) -> None:
        """Unless one is under way, begin a transaction and set it up, in one round trip."""
        if self.autocommit or self.info.transaction_status != pq.TransactionStatus.IDLE:
            return
        answer = self.pgconn.exec_(opening)
        if answer.status != pq.ExecStatus.TUPLES_OK:
            raise psycopg.OperationalError(answer.get_error_message())
        # Even reads are refused: after a failover, the old server's rows are out of date.
        if answer.get_value(0, 0) == b"on":
            raise psycopg.errors.ReadOnlySqlTransaction("the server is read-only")


def _opening(settings: Settings, for_worker: bool) -> bytes:
    # A process frozen inside a transaction must not keep its locks for long.
    idle_seconds = settings.lease_seconds / 2 if for_worker else 60
    statements = [
        "BEGIN ISOLATION LEVEL READ COMMITTED",
        f"SET LOCAL idle_in_transaction_session_timeout = {round(idle_seconds * 1000)}",
        "SET LOCAL timezone = 'UTC'",
        "SET LOCAL jit = off",
        # Work lost with an unflushed commit is done again, to the same bits. Only a job's end,
        # which a client may have seen, waits for the disk.
        "SET LOCAL synchronous_commit = off" if for_worker else DURABLE,
        READ_ONLY,
    ]
    return "; ".join(statements).encode()


def _drop_if_read_only(context: ExceptionContext) -> None:
    """Empty the pool, so that new connections look for the server that now takes writes."""
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True


def open_database(settings: Settings, *, connections: int = 2, for_worker: bool = False) -> Engine:
    target, opening = connection_string(settings), _opening(settings, for_worker)

    def connect() -> Session:
        session = Session.connect(target, autocommit=True)
        session.pooled = is_pooled(session, session.execute(BACKEND_PID).fetchone())
        if session.pooled:
            session.prepare_threshold = None
        session.autocommit = False
        return session

    database = create_engine(
        "postgresql+psycopg://",
        creator=connect,
        pool_size=connections,
        max_overflow=0,
        pool_timeout=10,
        pool_pre_ping=not for_worker,
        hide_parameters=True,
    )
    for execution in ("do_execute", "do_executemany", "do_execute_no_params"):
        event.listen(database, execution, lambda cursor, *_: cursor.connection.begin_with(opening))
    event.listen(database, "handle_error", _drop_if_read_only)
    return database
