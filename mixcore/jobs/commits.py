"""What a worker stores when it has done a piece of work.

Each function is one transaction. It raises LeaseLost unless the worker still holds its lease, and
the caller then rolls back. Long contents are written first, before any row is locked.
"""

import json
from uuid import UUID, uuid4

from sqlalchemy import Connection, insert, text

from mixcore.inference.engine import Outcome
from mixcore.interface.each.fitting import Ended
from mixcore.jobs import lifecycle
from mixcore.jobs.blobs import JOB_BLOBS, compress, decompress
from mixcore.jobs.contents import write_observations, write_posterior
from mixcore.jobs.leases import HELD, LEASE_END, Holder, Lease, LeaseLost, charge_job, charge_owner
from mixcore.jobs.tables import PLANNING, SUBSET_TASK, AnyRow, group_fits, results
from mixcore.runtime.contract import Stage
from mixcore.runtime.packets import Packet, decode, encode
from mixcore.spec.jobs import Chains, JobError

# A claim returns the state while it locks the row. This much fits in a socket's buffer, so even
# a frozen worker cannot hold the lock by not reading.
_INLINE_BYTES = 96 * 1024

_PLACE = "job_id, owner_id, engine, platform, size_class, job_created_at"
_PLACE_VALUES = ":job_id, :owner_id, :engine, :platform, :size_class, :job_created_at"

_RELEASE = text(f"""
    UPDATE shards
    SET status = :status, state = :state, state_name = :state_name, progress = :progress,
        lease = NULL, lease_until = NULL, losses_in_a_row = 0, status_since = now(),
        worker_seconds = worker_seconds + :seconds,
        finished_at = CASE WHEN :finished THEN now() END
    WHERE {HELD}""")

_RECLASSIFY = text("""
    UPDATE shards SET size_class = :size_class
    WHERE job_id = :job_id AND stage = :stage AND size_class < :size_class""")

_LEASE_PLANNING = text(f"""
    INSERT INTO shards ({_PLACE}, stage, position, status, lease, lease_until, worker, attempts)
    VALUES ({_PLACE_VALUES}, :stage, :position, 'running', :token, {LEASE_END}, :name, 1)""")

_ENTER_STAGE = f"""
    WITH entered AS (
        UPDATE jobs SET unfinished_shards = :count, progress = greatest(progress, :before),
            progress_before_stage = :before, progress_after_stage = :after
        WHERE id = :job_id
    )
    INSERT INTO shards ({_PLACE}, stage, stage_name, position, task, covers, state, state_name)"""

_QUEUE_STAGE = text(f"""{_ENTER_STAGE}
    SELECT {_PLACE_VALUES}, :stage, :stage_name, place - 1, task, covers::json, state, state_name
    FROM unnest(
        CAST(:tasks AS text[]), CAST(:covers AS text[]),
        CAST(:states AS bytea[]), CAST(:state_names AS text[])
    ) WITH ORDINALITY AS given (task, covers, state, state_name, place)""")

# Postgres makes these rows itself: sending 100,000 would leave the transaction idle for too long.
_QUEUE_SUBSETS = text(f"""{_ENTER_STAGE}
    SELECT {_PLACE_VALUES}, 0, 'groups', place, '{SUBSET_TASK}', json_build_object('group', place),
        :state, NULL
    FROM generate_series(0, CAST(:count AS integer) - 1) AS place""")

_END_PLANNING = text(f"DELETE FROM shards WHERE {HELD}")

_OUTPUTS = text("""
    SELECT state, state_name FROM shards
    WHERE job_id = :job_id AND stage = :stage AND position >= 0 ORDER BY position""")


def _write_state(
    connection: Connection, job_id: UUID, state: Packet
) -> tuple[bytes | None, str | None]:
    content = encode(state)
    if len(content) <= _INLINE_BYTES:
        return compress(content), None
    name = uuid4().hex
    JOB_BLOBS.write(connection, job_id, name, content)
    return None, name


def read_state(connection: Connection, job_id: UUID, stored: Lease | AnyRow) -> Packet:
    if stored.state is not None:
        return decode(decompress(stored.state))
    if stored.state_name is None:
        raise LeaseLost
    return decode(JOB_BLOBS.read(connection, job_id, stored.state_name))


def read_outputs(connection: Connection, job_id: UUID, stage: int) -> list[Packet]:
    rows = connection.execute(_OUTPUTS, {"job_id": job_id, "stage": stage}).all()
    return [read_state(connection, job_id, row) for row in rows]


def commit_slice(
    connection: Connection,
    holder: Holder,
    lease: Lease,
    state: Packet,
    *,
    finished: bool,
    progress: float,
    seconds: float,
) -> Lease | None:
    """Store a checkpoint or an output. Whoever finishes a stage gets the lease to plan the next."""
    inline, name = _write_state(connection, lease.job_id, state)
    job = charge_job(connection, lease, seconds, int(finished))
    change = {
        "status": "succeeded" if finished else "queued",
        "finished": finished,
        "progress": 1.0 if finished else progress,
        "state": inline,
        "state_name": name,
        "seconds": seconds,
    }
    if not connection.execute(_RELEASE, lease.key | change).rowcount:
        raise LeaseLost
    if lease.state_name:
        JOB_BLOBS.remove(connection, lease.job_id, lease.state_name)
    place = lifecycle.place_in_queue(job)
    planning = None
    if not job.unfinished_shards:
        planning = Lease(uuid4(), lease.job_id, lease.stage + 1, PLANNING)
        connection.execute(_LEASE_PLANNING, place | planning.key | vars(holder))
    elif place["size_class"] > lifecycle.size_class(job, less_seconds=seconds):
        connection.execute(_RECLASSIFY, place | lease.key)
    charge_owner(connection, job.owner_id, seconds)
    return planning


def _give_up(connection: Connection, lease: Lease, seconds: float) -> AnyRow:
    job = charge_job(connection, lease, seconds)
    if not connection.execute(_END_PLANNING, lease.key).rowcount:
        raise LeaseLost
    return job


def commit_stage(
    connection: Connection, lease: Lease, number: int, stage: Stage, seconds: float
) -> None:
    stored = [_write_state(connection, lease.job_id, shard.state) for shard in stage.shards]
    job = _give_up(connection, lease, seconds)
    before, after = (min(max(float(share), 0.0), 1.0) for share in stage.progress)
    connection.execute(
        _QUEUE_STAGE,
        lifecycle.place_in_queue(job)
        | {
            "stage": number,
            "stage_name": stage.name,
            "count": len(stored),
            "before": before,
            "after": after,
            "tasks": [shard.task for shard in stage.shards],
            "covers": [json.dumps(shard.covers) for shard in stage.shards],
            "states": [inline for inline, _ in stored],
            "state_names": [name for _, name in stored],
        },
    )
    lifecycle.announce_work(connection)


def commit_subset_stage(connection: Connection, lease: Lease, count: int, seconds: float) -> None:
    """Queue a shard for each subset of a job with `by`."""
    job = _give_up(connection, lease, seconds)
    stage = {"count": count, "before": 0.0, "after": 1.0, "state": compress(encode({}))}
    connection.execute(_QUEUE_SUBSETS, lifecycle.place_in_queue(job) | stage)
    lifecycle.announce_work(connection)


def commit_outcome(connection: Connection, lease: Lease, outcome: Outcome, seconds: float) -> None:
    # During an upgrade an earlier API may pass this on, to a client that a `kind` would break.
    kinds = enumerate(component.kind for component in outcome.result.components or [])
    usual = {index: {"kind"} for index, kind in kinds if kind == "regular"}
    result = outcome.result.model_dump_json(exclude={"components": usual})
    chains = Chains(chains=outcome.chains).model_dump_json()
    write_posterior(connection, lease.job_id, outcome.posterior)
    connection.execute(
        insert(results), {"job_id": lease.job_id, "result": result, "chains": chains}
    )
    commit_success(connection, lease, seconds)


def commit_subset(
    connection: Connection, holder: Holder, lease: Lease, ended: Ended, seconds: float
) -> Lease | None:
    """Store a subset's fit or its error, and finish its shard."""
    if ended.contents:
        posterior, observations = ended.contents
        write_posterior(connection, lease.job_id, posterior, lease.position)
        write_observations(connection, lease.job_id, observations, lease.position)
    entry = {"position": lease.position, "entry": ended.entry.model_dump_json()}
    connection.execute(insert(group_fits), {"job_id": lease.job_id} | entry)
    return commit_slice(connection, holder, lease, {}, finished=True, progress=1, seconds=seconds)


def commit_success(connection: Connection, lease: Lease, seconds: float) -> None:
    job = _give_up(connection, lease, seconds)
    lifecycle.end(connection, lease.job_id, "succeeded")
    charge_owner(connection, job.owner_id, seconds)


def commit_failure(connection: Connection, lease: Lease, error: JobError, seconds: float) -> None:
    charge_job(connection, lease, seconds)
    if not connection.execute(text(f"SELECT 1 FROM shards WHERE {HELD}"), lease.key).first():
        raise LeaseLost
    lifecycle.end(connection, lease.job_id, "failed", error)
