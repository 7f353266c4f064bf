"""Catching a worker with a lease in hand, and Postgres's own record of what became of leases.

A busy machine stretches every wait, so tests judge the order and the number of these events.
"""

import signal
from itertools import pairwise
from uuid import UUID

import psutil

from tests.support.service import eventually

# A beat is logged even if it renews nothing, which is how a process learns that its lease is lost.
_RECORDER = """
    CREATE TABLE events (id bigserial, at timestamptz DEFAULT now(), kind text, worker text,
        job_id uuid, lease uuid, lease_until timestamptz, checkpoint text);
    CREATE FUNCTION note_lease() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO events (kind, worker, job_id, lease, lease_until, checkpoint)
        SELECT kind, (shard).worker, (shard).job_id, (shard).lease, (shard).lease_until,
            coalesce((shard).state_name, md5((shard).state))
        FROM (VALUES ('ended', OLD), ('granted', NEW)) AS sides (kind, shard)
        WHERE (shard).lease IS NOT NULL;
        RETURN NULL;
    END $$;
    CREATE FUNCTION note_sweep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO events (kind, worker) VALUES ('sweep', NEW.id);
        RETURN NULL;
    END $$;
    CREATE FUNCTION note_beat() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO events (kind) VALUES ('beat');
        RETURN NULL;
    END $$;
    CREATE TRIGGER note_lease AFTER UPDATE ON shards FOR EACH ROW
        WHEN (OLD.lease IS DISTINCT FROM NEW.lease) EXECUTE FUNCTION note_lease();
    CREATE TRIGGER note_sweep AFTER INSERT OR UPDATE ON workers
        FOR EACH ROW EXECUTE FUNCTION note_sweep();
    CREATE TRIGGER note_beat AFTER UPDATE OF progress ON shards
        FOR EACH STATEMENT EXECUTE FUNCTION note_beat();"""

_MIDWAY = """SELECT worker, lease FROM shards WHERE job_id = :job AND status = 'running'
    AND worker_seconds > 0 AND progress BETWEEN 0.01 AND 0.6"""
# A transaction that could still give the lease up, or keep it from expiring, has locked one of
# these two rows.
_OF_TASK = "SELECT 1 FROM shards WHERE lease = :lease AND task = :task"
_UNTOUCHED = """SELECT 1 FROM jobs JOIN shards ON job_id = jobs.id WHERE lease = :lease
    FOR NO KEY UPDATE SKIP LOCKED"""


def record_events(cluster):
    """From now on, log each lease granted or ended, each sweep and each beat of a heartbeat.

    Call it before any worker starts. A stored checkpoint also counts as a beat.
    """
    cluster.sql(_RECORDER)


def events(cluster, kind, condition="true", **parameters):
    query = f"SELECT * FROM events WHERE kind = :kind AND {condition} ORDER BY id"
    return cluster.sql(query, kind=kind, **parameters)


def comes_every(seconds, happenings):
    """Whether two in a row came about that far apart. Load can lengthen a gap, but not all."""
    moments = [event.at for event in happenings]
    gaps = (later - earlier for earlier, later in pairwise(moments))
    return any(gap.total_seconds() < 1.5 * seconds for gap in gaps)


def pid_of(worker):
    return int(worker.rpartition(":")[2])


def unfinished(cluster, job):
    query = "SELECT 1 FROM jobs WHERE id = :job AND finished_at IS NULL"
    return bool(cluster.sql(query, job=UUID(job["id"])))


def _catch(cluster, user, request, suits):
    """A job, and the first of its shards that `suits` while it goes on from a checkpoint."""
    job = user.submit(request)

    def look():
        nonlocal job
        # On a busy machine a whole job can pass between two looks.
        if not unfinished(cluster, job):
            assert user.status(job)["status"] == "succeeded"
            job = user.submit(request)
        return next(filter(suits, cluster.sql(_MIDWAY, job=UUID(job["id"]))), None)

    shard = eventually(look, seconds=200, pause=0.005)
    return job, shard


def midway(cluster, user, request):
    """A job that has stored a checkpoint, and is being carried on from it."""
    return _catch(cluster, user, request, lambda _: True)[0]


def frozen_midway(cluster, user, request, task=None):
    """Such a job, a process that has been stopped, and the lease that it is certain to hold."""

    def freeze(shard):
        if task and not cluster.sql(_OF_TASK, lease=shard.lease, task=task):
            return False
        process = psutil.Process(pid_of(shard.worker))
        process.send_signal(signal.SIGSTOP)
        eventually(lambda: process.status() == psutil.STATUS_STOPPED, pause=0.002)
        if cluster.sql(_UNTOUCHED, lease=shard.lease):
            return True
        process.send_signal(signal.SIGCONT)
        return False

    job, shard = _catch(cluster, user, request, freeze)
    return job, pid_of(shard.worker), shard.lease
