"""The database's tables. Each change here needs a revision in migrations/versions."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    CheckConstraint,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Row,
    Table,
    Text,
    UniqueConstraint,
    Uuid,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import JSONB

AnyRow = Row[*tuple[Any, ...]]

metadata = MetaData()

VERSION_TABLE = "mixcore_version"
"""Where Alembic notes the revision. Its usual table may be another application's."""


def _moment(name: str) -> Column[Any]:
    return Column(name, DateTime(timezone=True), nullable=False, server_default=func.now())


def _from_zero(name: str, kind: type[Integer] | type[Double[Any]]) -> Column[Any]:
    return Column(name, kind, nullable=False, server_default="0")


def _owner() -> Column[Any]:
    return Column("owner_id", ForeignKey("owners.id"), nullable=False)


def _part_of(table: str, name: str) -> Column[Any]:
    return Column(name, ForeignKey(f"{table}.id", ondelete="CASCADE"), primary_key=True)


def _chunks(name: str, parent: Column[Any]) -> Table:
    return Table(
        name,
        metadata,
        parent,
        Column("name", Text, primary_key=True),
        Column("position", Integer, primary_key=True),
        Column("content", LargeBinary, nullable=False),
    )


owners = Table(
    "owners",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    # Work done for an owner moves their turn later; the earliest turn is served first.
    _moment("turn"),
)

keys = Table(
    "keys",
    metadata,
    Column("id", Text, primary_key=True),
    _owner(),
    Column("digest", LargeBinary, nullable=False, unique=True),
    _moment("created_at"),
    Column("revoked_at", DateTime(timezone=True)),
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", Uuid, primary_key=True),
    _owner(),
    Column("description", JSON, nullable=False),
    Column("idempotency_key", Text),
    Column("fingerprint", LargeBinary),
    Column("stored_bytes", BigInteger),
    _moment("created_at"),
    UniqueConstraint("owner_id", "idempotency_key", name="one_dataset_per_idempotency_key"),
    Index("datasets_by_owner", "owner_id", "created_at", "id"),
)

dataset_chunks = _chunks("dataset_chunks", _part_of("datasets", "dataset_id"))

jobs = Table(
    "jobs",
    metadata,
    Column("id", Uuid, primary_key=True),
    _owner(),
    Column("status", Text, nullable=False, server_default="queued"),
    Column("request", JSON, nullable=False),
    Column("labels", JSONB, nullable=False),
    Column("error", JSON(none_as_null=True)),
    Column("idempotency_key", Text),
    Column("fingerprint", LargeBinary),
    # The version of the engine whose checkpoints the job's shards hold.
    Column("engine", Text, nullable=False),
    # The platform of the workers that made them. Until there are any, it is null.
    Column("platform", Text),
    Column("stored_bytes", BigInteger),
    Column("estimated_seconds", Double, nullable=False),
    _from_zero("worker_seconds", Double),
    _from_zero("lost_leases", Integer),
    _from_zero("unfinished_shards", Integer),
    _from_zero("progress", Double),
    _from_zero("progress_before_stage", Double),
    _from_zero("progress_after_stage", Double),
    _moment("created_at"),
    Column("started_at", DateTime(timezone=True)),
    Column("finished_at", DateTime(timezone=True)),
    UniqueConstraint("owner_id", "idempotency_key", name="one_job_per_idempotency_key"),
    CheckConstraint(
        "status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="job_status"
    ),
    CheckConstraint("(status IN ('queued', 'running')) = (finished_at IS NULL)", name="job_ended"),
    Index("jobs_by_owner", "owner_id", "created_at", "id"),
    Index("jobs_by_status", "owner_id", "status", "created_at", "id"),
    Index("jobs_by_end", "finished_at"),
    Index("jobs_by_label", "labels", postgresql_using="gin"),
)

job_chunks = _chunks("job_chunks", _part_of("jobs", "job_id"))

results = Table(
    "results",
    metadata,
    _part_of("jobs", "job_id"),
    # JSON, kept as text so that it is sent exactly as the worker wrote it.
    Column("result", Text, nullable=False),
    Column("chains", Text, nullable=False),
)

group_fits = Table(
    "group_fits",
    metadata,
    _part_of("jobs", "job_id"),
    Column("position", Integer, primary_key=True),
    # A `GroupFit` as JSON, kept as text so that a page of them is sent without being parsed.
    Column("entry", Text, nullable=False),
)

SUBSET_TASK = "fit_group"
"""The task of a shard that is the whole fit of one subset."""

# Planning a stage is leased as its shards are: it is the row at this position, while it lasts.
PLANNING = -1

shards = Table(
    "shards",
    metadata,
    _part_of("jobs", "job_id"),
    Column("stage", Integer, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("stage_name", Text),
    Column("task", Text),
    Column("covers", JSON),
    Column("status", Text, nullable=False, server_default="queued"),
    # The input, the last checkpoint or the output: in the row when small, else in named chunks.
    Column("state", LargeBinary),
    Column("state_name", Text),
    # Copied from the job, so that one index says what to run next.
    Column("owner_id", Integer, nullable=False),
    Column("engine", Text, nullable=False),
    Column("platform", Text),
    Column("size_class", Integer, nullable=False),
    Column("job_created_at", DateTime(timezone=True), nullable=False),
    Column("lease", Uuid),
    Column("lease_until", DateTime(timezone=True)),
    Column("worker", Text),
    _from_zero("attempts", Integer),
    _from_zero("losses_in_a_row", Integer),
    _from_zero("progress", Double),
    _from_zero("worker_seconds", Double),
    _moment("status_since"),
    Column("started_at", DateTime(timezone=True)),
    Column("finished_at", DateTime(timezone=True)),
    CheckConstraint(
        "status IN ('queued', 'running', 'succeeded', 'cancelled')", name="shard_status"
    ),
    CheckConstraint("(status = 'running') = (lease IS NOT NULL)", name="shard_leased"),
    Index(
        "shards_queued",
        *("owner_id", "size_class", "job_created_at", "position"),
        postgresql_where=text("status = 'queued'"),
    ),
    Index("shards_running", "job_id", postgresql_where=text("status = 'running'")),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Uuid, primary_key=True),
    Column("engine", Text, nullable=False),
    # Null for a release that does not tell platforms apart.
    Column("platform", Text),
    Column("processes", Integer, nullable=False),
    _moment("seen_at"),
)
