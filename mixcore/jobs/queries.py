"""Reading jobs, shards and results for their owner."""

import base64
import json
import struct
from bisect import bisect
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from typing import Any, Literal
from uuid import UUID

from sqlalchemy import Connection, Select, Table, func, select, tuple_

from mixcore.jobs.blobs import Gone
from mixcore.jobs.tables import AnyRow, group_fits, jobs, results, shards
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import Job, JobPage, JobStatus, ShardInfo, ShardPage

_EPOCH = datetime.fromtimestamp(0, UTC)
_MICROSECOND = timedelta(microseconds=1)
_AGE_TOKEN = struct.Struct(">q16s")
_SHARD_TOKEN = struct.Struct(">ii")
_SUBSET_TOKEN = struct.Struct(">i")
_SUBSET_PAGE_BYTES = 16 * 2**20

_JOBS = select(*(jobs.c[name] for name in Job.model_fields))
_BAD_TOKEN = ("page_token", "pass the next_page_token of the page before, unchanged")


def _token(layout: struct.Struct, *parts: Any) -> str:
    return base64.urlsafe_b64encode(layout.pack(*parts)).decode().rstrip("=")


def _parts(layout: struct.Struct, token: str) -> tuple[Any, ...]:
    try:
        return layout.unpack(base64.urlsafe_b64decode(token + "=="))
    except (ValueError, struct.error):
        raise InputError(*_BAD_TOKEN) from None


def newest_first(
    connection: Connection,
    table: Table,
    query: Select[*tuple[Any, ...]],
    size: int,
    token: str | None,
) -> tuple[Sequence[AnyRow], str | None]:
    """A page of rows, and the next page's token. Pages stay put while rows come and go."""
    if token:
        microseconds, last_id = _parts(_AGE_TOKEN, token)
        try:
            last = (_EPOCH + microseconds * _MICROSECOND, UUID(bytes=last_id))
        except OverflowError:
            raise InputError(*_BAD_TOKEN) from None
        query = query.where(tuple_(table.c.created_at, table.c.id) < last)
    query = query.order_by(table.c.created_at.desc(), table.c.id.desc()).limit(size + 1)
    rows = connection.execute(query).all()
    if len(rows) <= size:
        return rows, None
    final = rows[size - 1]
    age = (final.created_at - _EPOCH) // _MICROSECOND
    return rows[:size], _token(_AGE_TOKEN, age, final.id.bytes)


def _job(row: AnyRow) -> Job:
    # During an upgrade, a later release may have stored fields that this one does not know.
    return Job.model_validate(row._asdict() | {"id": str(row.id)}, extra="ignore")


def find_job(connection: Connection, owner_id: int, job_id: UUID) -> Job | None:
    row = connection.execute(_JOBS.where(jobs.c.id == job_id, jobs.c.owner_id == owner_id)).first()
    return _job(row) if row else None


def list_jobs(
    connection: Connection,
    owner_id: int,
    *,
    status: JobStatus | None = None,
    labels: Sequence[tuple[str, str]] = (),
    size: int = 50,
    token: str | None = None,
) -> JobPage:
    query = _JOBS.where(jobs.c.owner_id == owner_id)
    if status:
        query = query.where(jobs.c.status == status)
    for name, value in labels:
        query = query.where(jobs.c.labels.contains({name: value}))
    # The best index depends on how common the status and the labels are.
    connection.exec_driver_sql("SET LOCAL plan_cache_mode = force_custom_plan")
    rows, following = newest_first(connection, jobs, query, size, token)
    return JobPage(jobs=[_job(row) for row in rows], next_page_token=following)


def list_shards(connection: Connection, job_id: UUID, size: int, token: str | None) -> ShardPage:
    shown = [shards.c[name] for name in ShardInfo.model_fields if name != "index"]
    query = (
        select(shards.c.position.label("index"), *shown)
        .where(shards.c.job_id == job_id, shards.c.position >= 0)
        .order_by(shards.c.stage, shards.c.position)
        .limit(size + 1)
    )
    if token:
        query = query.where(tuple_(shards.c.stage, shards.c.position) > _parts(_SHARD_TOKEN, token))
    found = [ShardInfo.model_validate(row._asdict()) for row in connection.execute(query)]
    page = found[:size]
    following = _token(_SHARD_TOKEN, page[-1].stage, page[-1].index) if found[size:] else None
    return ShardPage(shards=page, next_page_token=following)


def list_subsets(connection: Connection, job_id: UUID, size: int, token: str | None) -> str:
    """A `GroupPage` as JSON."""
    position, entry = group_fits.c.position, group_fits.c.entry
    (start,) = _parts(_SUBSET_TOKEN, token) if token else (0,)
    onward = select(position).where(group_fits.c.job_id == job_id, position >= start)
    onward = onward.order_by(position)
    lengths = connection.execute(onward.add_columns(func.octet_length(entry)).limit(size + 1)).all()
    if not lengths and not token:
        raise Gone("subsets")
    totals = list(accumulate(length for _, length in lengths[:size]))
    count = max(bisect(totals, _SUBSET_PAGE_BYTES), 1)
    entries = connection.scalars(onward.with_only_columns(entry).limit(count)).all()
    if len(entries) < len(lengths[:count]):
        raise Gone("subsets")
    following = _token(_SUBSET_TOKEN, lengths[count].position) if lengths[count:] else None
    return f'{{"groups":[{",".join(entries)}],"next_page_token":{json.dumps(following)}}}'


def subset_json(connection: Connection, job_id: UUID, subset: int) -> str:
    """One subset's `GroupFit`, as JSON."""
    own = (group_fits.c.job_id == job_id) & (group_fits.c.position == subset)
    if (entry := connection.scalar(select(group_fits.c.entry).where(own))) is None:
        raise Gone("subset")
    return entry


def stored_json(connection: Connection, job_id: UUID, part: Literal["result", "chains"]) -> str:
    content = connection.scalar(select(results.c[part]).where(results.c.job_id == job_id))
    if content is None:
        raise Gone(part)
    return content
