"""The sweeper's repairs. Any number of processes may run them at once."""

import logging
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, Engine, delete, func, select, text

from mixcore.jobs import lifecycle
from mixcore.jobs.leases import SUITED, this_worker
from mixcore.jobs.presence import TAKE_BACK
from mixcore.jobs.settings import Settings
from mixcore.jobs.tables import SUBSET_TASK, datasets, jobs, workers
from mixcore.spec.jobs import JobError

log = logging.getLogger("mixcore.sweeper")

_LONG_AGO = "now() - make_interval(secs => :lease_seconds)"
# Nobody could renew anything while Postgres was down, so all get a lease's time after it starts.
_SETTLED = f"pg_postmaster_start_time() < {_LONG_AGO}"
_OVERDUE = "status = 'running' AND lease_until < now()"
# Each transaction takes one job, and skips any that another has locked.
_ONE_JOB = (
    "SELECT id FROM jobs WHERE finished_at IS NULL AND {} LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED"
)

_WITH_OVERDUE_LEASE = _ONE_JOB.format(
    f"{_SETTLED} AND id IN (SELECT job_id FROM shards WHERE {_OVERDUE})"
)
_WITHOUT_WORKERS = _ONE_JOB.format(f"""{_SETTLED} AND NOT ({SUITED}) AND NOT EXISTS (
    SELECT FROM workers WHERE seen_at > {_LONG_AGO} AND engine = jobs.engine
        AND coalesce(platform = jobs.platform, true))""")
_OUT_OF_TIME = _ONE_JOB.format("""(worker_seconds > :max_job_seconds OR id IN (
    SELECT job_id FROM shards
    WHERE status = 'running'
        AND status_since < now() - make_interval(secs => :max_job_seconds)))""")

# A subset that keeps losing its process fails alone, when it is next claimed.
_EXPIRE = text(f"""
    WITH expired AS (
        {TAKE_BACK}, losses_in_a_row = losses_in_a_row + 1
        WHERE job_id = :job_id AND {_OVERDUE} RETURNING losses_in_a_row, task
    )
    UPDATE jobs SET lost_leases = lost_leases + (SELECT count(*) FROM expired) WHERE id = :job_id
    RETURNING (SELECT coalesce(max(losses_in_a_row), 0) FROM expired
        WHERE task IS DISTINCT FROM '{SUBSET_TASK}')""")

_RETENTION_BATCH = 200


def sweep(database: Engine, settings: Settings) -> None:
    parameters = {
        **this_worker(),
        "lease_seconds": settings.lease_seconds,
        "max_job_seconds": settings.max_job_seconds,
    }
    for query, repair in (
        (_WITH_OVERDUE_LEASE, _take_back),
        (_WITHOUT_WORKERS, _adopt),
        (_OUT_OF_TIME, _stop),
    ):
        while True:
            with database.begin() as connection:
                job_id = connection.scalar(text(query), parameters)
                if job_id is None:
                    break
                repair(connection, job_id, settings)


def _take_back(connection: Connection, job_id: UUID, settings: Settings) -> None:
    losses = connection.execute(_EXPIRE, {"job_id": job_id}).scalar_one()
    log.warning("lease expired", extra={"job": job_id, "losses_in_a_row": losses})
    if losses < settings.max_attempts:
        lifecycle.announce_work(connection)
        return
    message = lost_message("One part of the job", losses)
    lifecycle.end(connection, job_id, "failed", JobError(code="worker_lost", message=message))


def lost_message(part: str, losses: int) -> str:
    return (
        f"{part} lost its worker process {losses} times in a row without making progress. "
        "It may need more memory than a worker has: try fewer draws, components or rows."
    )


def _adopt(connection: Connection, job_id: UUID, _: Settings) -> None:
    log.warning("starting a job of another release or platform again", extra={"job": job_id})
    lifecycle.start_again(connection, job_id)


def _stop(connection: Connection, job_id: UUID, settings: Settings) -> None:
    log.warning("job out of time", extra={"job": job_id})
    message = (
        f"The job used more than the limit of {settings.max_job_seconds:,.10g} s of worker time. "
        "Ask for fewer draws, or have MIXCORE_MAX_JOB_SECONDS raised."
    )
    lifecycle.end(connection, job_id, "failed", JobError(code="time_limit", message=message))


def waiting_shards(connection: Connection, at_most: int) -> int:
    return connection.execute(
        text(f"""
            SELECT count(*) FROM (
                SELECT FROM shards WHERE status = 'queued' AND {SUITED} LIMIT :at_most
            ) AS waiting"""),
        this_worker() | {"at_most": at_most},
    ).scalar_one()


def delete_expired(connection: Connection, settings: Settings) -> None:
    connection.execute(delete(workers).where(workers.c.seen_at < func.now() - timedelta(days=1)))
    if settings.retention_days is None:
        return
    cutoff = func.now() - timedelta(days=settings.retention_days)
    for table, moment in ((jobs, jobs.c.finished_at), (datasets, datasets.c.created_at)):
        expired = select(table.c.id).where(moment < cutoff).limit(_RETENTION_BATCH)
        connection.execute(
            delete(table).where(table.c.id.in_(expired.with_for_update(skip_locked=True)))
        )
