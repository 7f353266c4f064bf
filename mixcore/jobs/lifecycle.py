"""A job's own transitions: submitted, started, started again, ended.

Every transaction locks a job before its shards, and its owner last, so none can deadlock.
"""

import math
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Connection, delete, func, insert, select, text, update

from mixcore.data import Observations
from mixcore.data.subsets import Subsets
from mixcore.inference.version import ENGINE_VERSION
from mixcore.jobs.contents import (
    OBSERVATIONS,
    OF_SUBSET,
    OTHER_COLUMNS,
    POSTERIOR,
    SUBSETS,
    write_data,
)
from mixcore.jobs.idempotency import Idempotency, idempotency_columns, made_earlier
from mixcore.jobs.quotas import check_storage, lock_owner
from mixcore.jobs.servers.database import DURABLE, ENDED_CHANNEL, WORK_CHANNEL
from mixcore.jobs.tables import PLANNING, AnyRow, group_fits, job_chunks, jobs, shards
from mixcore.spec.jobs import AcceptedRequest, JobError, JobStatus


class QueueFull(Exception):
    """The owner has as many unfinished jobs as they may."""


def submit(
    connection: Connection,
    owner_id: int,
    request: AcceptedRequest,
    data: Observations | Subsets,
    *,
    estimated_seconds: float,
    idempotency: Idempotency | None,
    max_queued: int,
    max_stored_bytes: int | None,
) -> UUID:
    """Store a job, or find the one that has this idempotency key."""
    lock_owner(connection, owner_id)
    if earlier := made_earlier(connection, jobs, owner_id, idempotency):
        return earlier
    unfinished = connection.execute(
        select(func.count()).where(jobs.c.owner_id == owner_id, jobs.c.finished_at.is_(None))
    ).scalar_one()
    if unfinished >= max_queued:
        raise QueueFull
    job = connection.execute(
        insert(jobs).returning(jobs),
        {
            "id": uuid4(),
            "owner_id": owner_id,
            "request": request.model_dump(mode="json"),
            "labels": request.labels,
            **idempotency_columns(idempotency),
            "engine": ENGINE_VERSION,
            "estimated_seconds": estimated_seconds,
        },
    ).one()
    write_data(connection, job.id, data)
    check_storage(connection, owner_id, max_stored_bytes, "data")
    _queue_first_plan(connection, job)
    return job.id


def size_class(job: AnyRow, less_seconds: float = 0) -> int:
    """A job's size class: under 4 s, 16 s, 64 s and so on, by estimate or by time spent."""
    return int(math.log(max(1.0, job.estimated_seconds, job.worker_seconds - less_seconds), 4))


def place_in_queue(job: AnyRow) -> dict[str, Any]:
    return {
        "job_id": job.id,
        "owner_id": job.owner_id,
        "engine": job.engine,
        "platform": job.platform,
        "size_class": size_class(job),
        "job_created_at": job.created_at,
    }


def announce_work(connection: Connection) -> None:
    connection.execute(text(f"NOTIFY {WORK_CHANNEL}"))


def _queue_first_plan(connection: Connection, job: AnyRow) -> None:
    connection.execute(insert(shards), place_in_queue(job) | {"stage": 0, "position": PLANNING})
    announce_work(connection)


def start(connection: Connection, job_id: UUID) -> None:
    connection.execute(
        update(jobs)
        .where(jobs.c.id == job_id, jobs.c.status == "queued")
        .values(status="running", started_at=func.now())
    )


def start_again(connection: Connection, job_id: UUID) -> None:
    """Drop all that other workers computed, and offer the job to any worker of this engine."""
    job = connection.execute(
        update(jobs)
        .where(jobs.c.id == job_id)
        .values(engine=ENGINE_VERSION, platform=None, progress=0, unfinished_shards=0)
        .returning(jobs)
    ).one()
    connection.execute(delete(shards).where(shards.c.job_id == job_id))
    _drop_work(connection, job_id)
    _queue_first_plan(connection, job)


def end(
    connection: Connection, job_id: UUID, status: JobStatus, error: JobError | None = None
) -> bool:
    """End a job and void its leases. False if it had ended already."""
    ending: dict[str, Any] = {"status": status, "error": error and error.model_dump()}
    if status == "succeeded":
        ending["progress"] = 1
    ended = connection.execute(
        update(jobs)
        .where(jobs.c.id == job_id, jobs.c.finished_at.is_(None))
        .values(finished_at=func.now(), **ending)
    ).rowcount
    if not ended:
        return False
    connection.execute(text(DURABLE))
    connection.execute(
        text("""
            UPDATE shards SET state = NULL, state_name = NULL, lease = NULL,
                status = CASE status WHEN 'succeeded' THEN status ELSE 'cancelled' END
            WHERE job_id = :job_id"""),
        {"job_id": job_id},
    )
    (_drop_checkpoints if status == "succeeded" else _drop_work)(connection, job_id)
    connection.execute(select(func.pg_notify(ENDED_CHANNEL, str(job_id))))
    return True


def _drop_checkpoints(connection: Connection, job_id: UUID) -> None:
    """Drop what only a running job needs, including the whole table of a job with `by`."""
    name = job_chunks.c.name
    kept = name.in_([OBSERVATIONS, POSTERIOR]) | name.startswith(OF_SUBSET)
    connection.execute(delete(job_chunks).where(job_chunks.c.job_id == job_id, ~kept))


def _drop_work(connection: Connection, job_id: UUID) -> None:
    """Delete all that a job has computed, and keep its data."""
    data = job_chunks.c.name.in_([OBSERVATIONS, OTHER_COLUMNS, SUBSETS])
    connection.execute(delete(job_chunks).where(job_chunks.c.job_id == job_id, ~data))
    connection.execute(delete(group_fits).where(group_fits.c.job_id == job_id))


def remove(connection: Connection, job_id: UUID) -> None:
    # The strongest lock first: a worker that is writing chunks holds a weak one, and wants more.
    connection.execute(select(jobs.c.id).where(jobs.c.id == job_id).with_for_update())
    end(connection, job_id, "cancelled")
    connection.execute(delete(jobs).where(jobs.c.id == job_id))
