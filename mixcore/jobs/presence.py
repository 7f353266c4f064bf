"""Which workers are alive."""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, delete, func, select, text
from sqlalchemy.dialects.postgresql import insert

from mixcore.jobs.settings import Settings
from mixcore.jobs.tables import workers

# `lease_until` stays, to tell the next claim that it is a new attempt.
TAKE_BACK = "UPDATE shards SET status = 'queued', lease = NULL, status_since = now()"


def report_alive(connection: Connection, worker_id: UUID, engine: str, processes: int) -> None:
    connection.execute(
        insert(workers)
        .values(id=worker_id, engine=engine, processes=processes)
        .on_conflict_do_update(index_elements=["id"], set_={"seen_at": func.now()})
    )


def report_gone(connection: Connection, worker_id: UUID) -> None:
    connection.execute(delete(workers).where(workers.c.id == worker_id))


def live_processes(connection: Connection, settings: Settings) -> int:
    since = func.now() - timedelta(seconds=settings.lease_seconds)
    return connection.execute(
        select(func.coalesce(func.sum(workers.c.processes), 0)).where(workers.c.seen_at > since)
    ).scalar_one()


def forget_workers(connection: Connection) -> None:
    """Void every lease at once, when it is known that no worker is alive."""
    connection.execute(text(f"{TAKE_BACK} WHERE status = 'running'"))
    connection.execute(delete(workers))
