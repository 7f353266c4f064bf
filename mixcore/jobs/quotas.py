"""What a job may cost, and how much an owner may store.

An owner stores data sets, and each job's request, observations, draws and results. A row's
`stored_bytes` only saves measuring it again. It is null until a quota is first checked after the
row has stopped changing, so no writer, of this release or another, has a count to keep.
"""

from uuid import UUID

from sqlalchemy import Connection, func, select, text

from mixcore.jobs.contents import OBSERVATIONS, OF_SUBSET, OTHER_COLUMNS, POSTERIOR, SUBSETS
from mixcore.jobs.settings import MIB, Settings
from mixcore.jobs.tables import jobs
from mixcore.spec.errors import InputError, TooLargeError

_OWNER_LOCKS = 0x6D6978

# octet_length reads a long value's header, not the value.
_SIZES = {
    "datasets": """(
        SELECT coalesce(sum(octet_length(content)), 0) FROM dataset_chunks
        WHERE dataset_id = datasets.id)""",
    "jobs": f"""octet_length(request::text) + (
        SELECT coalesce(sum(octet_length(content)), 0) FROM job_chunks
        WHERE job_id = jobs.id AND (starts_with(name, '{OF_SUBSET}')
            OR name IN ('{OBSERVATIONS}', '{OTHER_COLUMNS}', '{POSTERIOR}', '{SUBSETS}'))
    ) + (
        SELECT coalesce(sum(octet_length(entry)), 0) FROM group_fits WHERE job_id = jobs.id
    ) + (
        SELECT coalesce(sum(octet_length(result) + octet_length(chains)), 0) FROM results
        WHERE job_id = jobs.id)""",
}
_FINAL = {"datasets": "true", "jobs": "finished_at IS NOT NULL"}


def lock_owner(connection: Connection, owner_id: int) -> None:
    """Lock an owner, so that two additions at once cannot both pass a limit."""
    connection.execute(select(func.pg_advisory_xact_lock(_OWNER_LOCKS, owner_id)))


def note_sizes(connection: Connection, owner_id: int) -> None:
    """Measure what an owner stores. It needs its own transaction, which no refusal undoes."""
    for table, size in _SIZES.items():
        unmeasured = f"""SELECT id FROM {table}
            WHERE owner_id = :owner_id AND stored_bytes IS NULL AND {_FINAL[table]}
            FOR NO KEY UPDATE SKIP LOCKED"""
        connection.execute(
            text(f"UPDATE {table} SET stored_bytes = {size} WHERE id IN ({unmeasured})"),
            {"owner_id": owner_id},
        )


def stored_bytes(connection: Connection, owner_id: int) -> int:
    sums = " + ".join(
        f"""(SELECT coalesce(sum(coalesce(stored_bytes, {size})), 0) FROM {table}
        WHERE owner_id = :owner_id)"""
        for table, size in _SIZES.items()
    )
    return int(connection.execute(text(f"SELECT {sums}"), {"owner_id": owner_id}).scalar_one())


def check_storage(connection: Connection, owner_id: int, quota: int | None, field: str) -> None:
    """Refuse what this transaction has added, if it takes the owner past their quota."""
    if quota is None:
        return
    lock_owner(connection, owner_id)
    if (total := stored_bytes(connection, owner_id)) > quota:
        raise TooLargeError(
            field,
            f"with this you would store {total:,} bytes, over your quota of {quota:,} "
            "(MIXCORE_MAX_STORED_BYTES); delete some of your jobs or data sets",
        )


def check_storage_of_job(connection: Connection, job_id: UUID, quota: int) -> None:
    """Check the quota during a job with `by`, whose fits were not counted on acceptance."""
    owner_id = connection.scalar(select(jobs.c.owner_id).where(jobs.c.id == job_id))
    if owner_id is not None:
        check_storage(connection, owner_id, quota, "data.by")


def check_cost(settings: Settings, size: int, seconds: float) -> None:
    cure = "ask for fewer draws, chains or components, or fit fewer rows or columns"
    if size > settings.max_job_bytes:
        raise InputError(
            "method",
            f"the job would need about {size / MIB:,.0f} MiB of a worker's memory, over the limit "
            f"of {settings.max_job_bytes / MIB:,.0f} MiB (MIXCORE_MAX_JOB_BYTES); {cure}",
        )
    if seconds > settings.max_job_seconds:
        raise InputError(
            "method",
            f"the job would need about {seconds:,.0f} s of worker time, over the limit of "
            f"{settings.max_job_seconds:,.0f} s (MIXCORE_MAX_JOB_SECONDS); {cure}",
        )
