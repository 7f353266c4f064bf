import subprocess
import sys

from tests.support.cluster import Cluster
from tests.support.requests import endless_job, galaxy_job, library_result
from tests.support.service import Caller, environment, eventually

UNINTERRUPTIBLE = """
import time, uuid
from mixcore.jobs.database import open_database
from mixcore.jobs.leases import Holder, Lease
from mixcore.jobs.settings import Settings
from mixcore_worker.heartbeat import Heartbeat, Turn

heartbeat = Heartbeat(open_database(Settings()), Holder("test", 20), interval=0.1)
heartbeat.turn = Turn(Lease(uuid.uuid4(), uuid.uuid4(), 0, 0))
time.sleep(60)
"""


def test_cancelling_frees_a_worker_within_seconds_whatever_it_is_doing(tmp_path):
    library_result(galaxy_job())
    # A slice this long never ends by itself.
    with Cluster(tmp_path, slice_seconds=600) as cluster:
        stuck = subprocess.Popen(
            [sys.executable, "-c", UNINTERRUPTIBLE],
            env=environment(**cluster.settings),
            stderr=subprocess.PIPE,
        )
        user = Caller(cluster.urls[0])
        job = user.submit(endless_job())
        sampling = ("sample", "running")
        eventually(lambda: sampling in [(s["stage_name"], s["status"]) for s in user.shards(job)])
        waiting = user.submit(galaxy_job(), headers={"Prefer": "wait=1"})
        assert waiting["status"] == "queued"
        user.cancel(job)
        eventually(lambda: user.status(waiting)["status"] != "queued", seconds=4)
        assert user.result(waiting) == library_result(galaxy_job())

        assert b"no longer wanted" in stuck.communicate(timeout=40)[1]
        assert stuck.returncode == 1
