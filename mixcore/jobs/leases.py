"""Taking, keeping and giving up the right to work on a shard."""

from dataclasses import dataclass
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Connection, text

from mixcore.inference.version import ENGINE_VERSION
from mixcore.jobs.platforms import this_platform
from mixcore.jobs.servers.database import WITHOUT_FLUSH
from mixcore.jobs.tables import AnyRow


class LeaseLost(Exception):
    """The job has ended, or the shard has gone to another worker."""


@dataclass(frozen=True)
class Lease:
    token: UUID
    job_id: UUID
    stage: int
    position: int
    task: str | None = None
    state: bytes | None = None
    state_name: str | None = None
    losses: int = 0
    """How many times in a row the shard has lost its process."""

    @property
    def key(self) -> dict[str, Any]:
        """The parameters of `HELD`, the SQL condition that this lease is still held."""
        return {
            "token": self.token,
            "job_id": self.job_id,
            "stage": self.stage,
            "position": self.position,
        }


@dataclass(frozen=True)
class Holder:
    name: str
    lease_seconds: float


HELD = "job_id = :job_id AND stage = :stage AND position = :position AND lease = :token"
LEASE_END = "now() + make_interval(secs => :lease_seconds)"
SUITED = "engine = :engine AND coalesce(platform, :platform) = :platform"
"""The shards that this process may work on, given `this_worker()`."""

# The owner whose turn it is, then their smallest job, then their oldest. The nested loop stops at
# the first owner who has work, so only one row is locked.
_CLAIM = text(f"""
    WITH chosen AS (
        SELECT first.* FROM (SELECT id FROM owners ORDER BY turn OFFSET 0) AS owner, LATERAL (
            SELECT job_id, stage, position FROM shards
            WHERE status = 'queued' AND owner_id = owner.id AND {SUITED}
            ORDER BY size_class, job_created_at, position
            LIMIT 1 FOR UPDATE SKIP LOCKED
        ) AS first LIMIT 1
    )
    UPDATE shards AS s
    SET status = 'running', lease = :token, lease_until = {LEASE_END}, worker = :name,
        attempts = attempts + (attempts = 0 OR lease_until IS NOT NULL)::int,
        started_at = coalesce(started_at, now()), status_since = now()
    FROM chosen
    WHERE (s.job_id, s.stage, s.position) = (chosen.job_id, chosen.stage, chosen.position)
        AND {WITHOUT_FLUSH}
    RETURNING lease, s.job_id, s.stage, s.position, task, state, state_name, losses_in_a_row""")

_RENEW = text(f"""
    UPDATE shards SET lease_until = {LEASE_END}, progress = :progress
    WHERE {HELD} AND {WITHOUT_FLUSH}""")

_SHOW_PROGRESS = text(f"""
    UPDATE jobs SET progress = greatest(progress,
        progress_before_stage + (progress_after_stage - progress_before_stage) * (
            SELECT avg(progress) FROM shards
            WHERE job_id = :job_id AND stage = :stage AND position >= 0))
    WHERE {WITHOUT_FLUSH} AND id = (
        SELECT id FROM jobs WHERE id = :job_id AND finished_at IS NULL
        FOR NO KEY UPDATE SKIP LOCKED)""")

_CHARGE_JOB = text("""
    UPDATE jobs SET worker_seconds = worker_seconds + :seconds,
        unfinished_shards = unfinished_shards - :finished, platform = :platform
    WHERE id = :job_id AND finished_at IS NULL
    RETURNING id, owner_id, engine, platform, estimated_seconds, worker_seconds,
        unfinished_shards, created_at""")

# Idle time earns no credit, and the cap soon forgives an owner who had the cluster alone.
_CHARGE_OWNER = text("""
    UPDATE owners SET turn = least(
        greatest(turn, now()) + make_interval(secs => :seconds), now() + interval '30 seconds')
    WHERE id = :owner_id""")


def this_worker() -> dict[str, str]:
    return {"engine": ENGINE_VERSION, "platform": this_platform()}


def claim(connection: Connection, holder: Holder) -> Lease | None:
    row = connection.execute(_CLAIM, vars(holder) | this_worker() | {"token": uuid4()}).first()
    return Lease(*row) if row else None


def renew(connection: Connection, holder: Holder, lease: Lease, progress: float) -> bool:
    if not connection.execute(_RENEW, lease.key | vars(holder) | {"progress": progress}).rowcount:
        return False
    connection.execute(_SHOW_PROGRESS, lease.key)
    return True


def charge_job(connection: Connection, lease: Lease, seconds: float, finished: int = 0) -> AnyRow:
    """The first step of every commit: it locks the job, and ties it to this platform."""
    charge = {"job_id": lease.job_id, "seconds": seconds, "finished": finished}
    job = connection.execute(_CHARGE_JOB, charge | {"platform": this_platform()}).first()
    if job is None:
        raise LeaseLost
    return job


def charge_owner(connection: Connection, owner_id: int, seconds: float) -> None:
    connection.execute(_CHARGE_OWNER, {"owner_id": owner_id, "seconds": seconds})
