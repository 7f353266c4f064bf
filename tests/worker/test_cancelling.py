import subprocess
import sys

import pytest

from tests.support.cluster import Cluster
from tests.support.leases import comes_every, events, record_events
from tests.support.requests import endless_job, galaxy_job, library_result
from tests.support.service import Caller, environment, eventually

UNINTERRUPTIBLE = """
import time, uuid
from mixcore.jobs.servers.database import open_database
from mixcore.jobs.leases import Holder, Lease
from mixcore.jobs.settings import Settings
from mixcore_worker.heartbeat import Heartbeat, Turn

heartbeat = Heartbeat(open_database(Settings()), Holder("test", 20), interval=0.1)
heartbeat.turn = Turn(Lease(uuid.uuid4(), uuid.uuid4(), 0, 0))
time.sleep(300)
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    library_result(galaxy_job())
    # A slice this long never ends by itself.
    with Cluster(tmp_path_factory.mktemp("cancelling"), workers=0, slice_seconds=600) as cluster:
        record_events(cluster)
        cluster.add_worker()
        cluster.heal()
        yield cluster


@pytest.mark.slow
def test_cancelling_frees_a_process_at_its_next_beat_in_the_middle_of_a_slice(cluster):
    user = Caller(cluster.urls[0])
    job = user.submit(endless_job())

    def sampling():
        running = [shard for shard in user.shards(job) if shard["status"] == "running"]
        return {shard["worker"] for shard in running if shard["stage_name"] == "sample"}

    busy = eventually(sampling)
    held = events(cluster, "granted")[-1]
    eventually(lambda: comes_every(1, events(cluster, "beat", "id > :id", id=held.id)))
    waiting = user.submit(galaxy_job())
    assert user.status(waiting)["status"] == "queued"
    user.cancel(job)
    # The lease is void before the reply, and does not wait to run out.
    (ended,) = events(cluster, "ended", "lease = :lease", lease=held.lease)
    eventually(lambda: user.status(waiting)["status"] != "queued")
    assert user.result(waiting) == library_result(galaxy_job())
    following, *_ = events(cluster, "granted", "id > :id", id=ended.id)
    between = {"first": ended.id, "last": following.id}
    assert len(events(cluster, "beat", "id BETWEEN :first AND :last", **between)) == 1
    # The process let go by itself. One that had not would have been replaced.
    assert {shard["worker"] for shard in user.shards(waiting)} == busy


@pytest.mark.slow
def test_a_process_that_cannot_be_interrupted_exits(cluster):
    stuck = subprocess.run(
        [sys.executable, "-c", UNINTERRUPTIBLE],
        env=environment(**cluster.settings),
        capture_output=True,
    )
    assert b"no longer wanted" in stuck.stderr
    assert stuck.returncode == 1
