"""Each fault strikes a job in mid-run, on real processes. Its result must keep the same bits."""

import ast
import contextlib
import os
import re
import signal
import socket
import threading
import time
from uuid import UUID

import httpx
import pytest
import redis

from mixcore.jobs.servers.broker import QUEUE
from mixcore.jobs.settings import Settings
from tests.support.cases import three_normals
from tests.support.cluster import Cluster, family, kill, signal_all
from tests.support.leases import (
    comes_every,
    events,
    frozen_midway,
    midway,
    pid_of,
    record_events,
    unfinished,
)
from tests.support.requests import endless_job, galaxy_job, library_result, long_job
from tests.support.service import Caller, eventually

LEASE_SECONDS = 2
REQUEST = long_job(draws=8000, chains=2)


@pytest.fixture(scope="module")
def undisturbed():
    # This also compiles the kernels, so that no worker spends a lease on that.
    return library_result(REQUEST)


@pytest.fixture(scope="module")
def whole_cluster(tmp_path_factory, undisturbed):
    folder = tmp_path_factory.mktemp("faults")
    settings = {"lease_seconds": LEASE_SECONDS, "slice_seconds": 0.2, "max_attempts": 3}
    with Cluster(folder, apis=2, workers=0, **settings) as cluster:
        record_events(cluster)
        cluster.add_worker()
        cluster.add_worker()
        yield cluster


@pytest.fixture
def cluster(whole_cluster):
    whole_cluster.heal()
    return whole_cluster


@pytest.fixture
def user(cluster):
    return cluster.caller("ada")


def attempts(user, job):
    return max(shard["attempts"] for shard in user.shards(job))


@pytest.mark.slow
def test_a_pool_process_is_killed(cluster, user, undisturbed):
    job, pid, _ = frozen_midway(cluster, user, REQUEST)
    os.kill(pid, signal.SIGKILL)
    assert user.result(job) == undisturbed
    assert attempts(user, job) > 1
    assert all(worker.alive for worker in cluster.workers)


@pytest.mark.slow
def test_chains_over_the_number_of_components_survive_a_kill(cluster, user):
    request = {
        "data": {"values": three_normals(3000).tolist()},
        "method": {"warmup": 12_000},
        "seed": 1,
        "shards": 4,
    }
    expected = library_result(request)
    job, pid, _ = frozen_midway(cluster, user, request, task="split_merge")
    os.kill(pid, signal.SIGKILL)
    assert user.result(job) == expected
    assert attempts(user, job) > 1
    assert len({shard["worker"] for shard in user.shards(job)}) > 1


@pytest.mark.slow
def test_a_worker_is_frozen_past_its_lease_and_resumed(cluster, user, undisturbed):
    job, pid, _ = frozen_midway(cluster, user, REQUEST)
    processes = family(cluster.worker_with(pid))
    signal_all(processes, signal.SIGSTOP)
    try:
        eventually(lambda: attempts(user, job) > 1)
    finally:
        signal_all(processes, signal.SIGCONT)
    assert user.result(job) == undisturbed
    eventually(lambda: f'"pid": {pid}, "message": "lease lost"' in cluster.logs())
    assert cluster.logs().count(f'"job succeeded", "job": "{job["id"]}"') == 1


@pytest.mark.slow
def test_a_killed_workers_shard_is_taken_up_at_the_first_sweep_after_its_lease(cluster, user):
    # With one chain nobody else locks the job, which a sweep would then leave to the next.
    request = long_job(draws=8000, chains=1)
    expected = library_result(request)
    job, pid, lease = frozen_midway(cluster, user, request)
    kill(cluster.worker_with(pid))
    (ended,) = eventually(lambda: events(cluster, "ended", "lease = :lease", lease=lease))
    assert user.result(job) == expected
    assert attempts(user, job) > 1

    (granted,) = events(cluster, "granted", "lease = :lease", lease=lease)
    assert (granted.lease_until - granted.at).total_seconds() == LEASE_SECONDS
    assert ended.at > ended.lease_until
    overdue = events(cluster, "sweep", "at > :due AND id < :id", due=ended.lease_until, id=ended.id)
    assert len(overdue) == len({sweep.worker for sweep in overdue})
    heir, *_ = events(cluster, "granted", "id > :id", id=ended.id)
    assert pid_of(heir.worker) != pid
    assert heir.checkpoint == granted.checkpoint

    # So recovery takes a lease and a beat. By default that keeps the promise of 30 s.
    beat, survivor = (
        Settings(lease_seconds=LEASE_SECONDS).beat_seconds,
        events(cluster, "sweep")[-1],
    )
    own = "sweep", "worker = :worker"
    eventually(lambda: comes_every(beat, events(cluster, *own, worker=survivor.worker)))
    assert Settings().lease_seconds + 2 * Settings().beat_seconds < 30


@pytest.mark.slow
def test_an_api_process_is_killed(cluster, user, undisturbed):
    headers = {"Idempotency-Key": "before the kill"}
    job = user.submit(REQUEST, headers=headers)
    kill(cluster.apis[0])
    other = Caller(cluster.urls[1], user.key)
    assert other.submit(REQUEST, headers=headers)["id"] == job["id"]
    assert other.result(job) == undisturbed


@pytest.mark.slow
def test_sigterm_stores_a_checkpoint_and_another_release_starts_again(cluster, user, undisturbed):
    job = midway(cluster, user, REQUEST)
    # One is told as a container is, and one as systemd does it: the whole group.
    cluster.workers[0].process.terminate()
    os.killpg(cluster.workers[1].process.pid, signal.SIGTERM)
    assert [worker.process.wait(60) for worker in cluster.workers] == [0, 0]
    shards = user.shards(job)
    assert all(shard["status"] != "running" for shard in shards)
    assert any(0 < shard["progress"] < 1 for shard in shards)
    assert "No worker" in user.client.get("/readyz").json()["detail"]

    # Its twin is left as another release would leave it: with checkpoints that make no sense here.
    twin = UUID(user.submit(REQUEST)["id"])
    cluster.sql("UPDATE jobs SET engine = 'other', status = 'running' WHERE id = :job", job=twin)
    cluster.sql(
        """UPDATE shards SET engine = 'other', position = 0, task = 'unknown', state = 'junk'
        WHERE job_id = :job""",
        job=twin,
    )
    cluster.sql("INSERT INTO workers VALUES (gen_random_uuid(), 'other', 1, now() + '1 hour')")
    cluster.heal()
    assert user.result(job) == undisturbed
    assert attempts(user, job) == 1
    # While a worker of that release lives, the job is left to it.
    assert cluster.sql("SELECT worker FROM shards WHERE job_id = :job", job=twin) == [(None,)]
    cluster.sql("DELETE FROM workers WHERE engine = 'other'")
    assert user.result({"id": twin}) == undisturbed


@pytest.mark.slow
def test_redis_is_restarted_empty(cluster, user, undisturbed):
    job = midway(cluster, user, REQUEST)
    kill(cluster.broker.child)
    assert unfinished(cluster, job)
    assert "broker" in user.client.get("/readyz").json()["detail"]
    assert user.result(job) == undisturbed

    def failed_wakings():
        return cluster.logs().count("the broker is unreachable")

    def unnoticed_job():
        """A worker that has just finished still looks for more, so this may take a few tries."""
        before, job = failed_wakings(), user.submit(galaxy_job())
        eventually(lambda: failed_wakings() > before + 2 or not unfinished(cluster, job))
        return user.status(job)["status"] == "queued" and job

    # Once the workers are idle, only the sweeper's messages can wake them.
    later = eventually(unnoticed_job, pause=1)
    cluster.broker.start()
    assert user.result(later) == library_result(galaxy_job())
    assert all(worker.alive for worker in cluster.workers)


@pytest.mark.slow
def test_postgres_is_killed_and_restarted(cluster, user, undisturbed):
    before = user.fit(galaxy_job())
    job = midway(cluster, user, REQUEST)
    kill(cluster.postgres.child)
    for reply in (
        user.client.get(f"/v1/jobs/{job['id']}"),
        user.client.post("/v1/jobs", json=galaxy_job()),
        user.client.get("/readyz"),
    ):
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "2")
    assert user.client.get("/healthz").status_code == 200
    # The fault itself: an outage that outlasts every lease.
    time.sleep(LEASE_SECONDS + 0.5)
    cluster.start_postgres()
    assert user.result(job) == undisturbed
    assert user.result(before) == library_result(galaxy_job())


@contextlib.contextmanager
def doubled_messages(broker_url):
    """Watch the broker, and push a copy of each message that anyone else pushes."""
    path = httpx.URL(broker_url).path
    copied = set()
    monitor = socket.socket(socket.AF_UNIX)
    monitor.connect(path)
    monitor.sendall(b"MONITOR\r\n")
    lines = monitor.makefile(encoding="ascii")
    lines.readline()

    def copy():
        with redis.Redis(unix_socket_path=path) as client:
            for line in lines:
                pushed = re.search(f'"LPUSH" "{QUEUE}" (".*")', line)
                if pushed and (message := ast.literal_eval(pushed[1])) not in copied:
                    copied.add(message)
                    client.lpush(QUEUE, message)

    thread = threading.Thread(target=copy)
    thread.start()
    try:
        yield copied
    finally:
        monitor.shutdown(socket.SHUT_RDWR)
        thread.join()
        monitor.close()


@pytest.mark.slow
def test_every_message_is_delivered_twice(cluster, user, undisturbed):
    jobs = []

    def fit_and_see_a_copy():
        jobs.append(user.fit(REQUEST))
        return copied

    # While messages lie unread, nobody sends more; so it may take another job to see one sent.
    with doubled_messages(cluster.broker.url) as copied:
        eventually(fit_and_see_a_copy, seconds=200, pause=2)
    for job in jobs:
        assert user.result(job) == undisturbed
        assert cluster.logs().count(f'"job succeeded", "job": "{job["id"]}"') == 1


@pytest.mark.slow
def test_a_shard_that_keeps_killing_its_process_fails_only_its_job(cluster, user, undisturbed):
    poison = user.submit(endless_job(chains=1))
    bystander = cluster.caller("bob")
    other = bystander.submit(REQUEST)
    query = "SELECT worker FROM shards WHERE job_id = :job AND status = 'running' AND position = 0"
    killed = set()
    while unfinished(cluster, poison):
        for (name,) in set(cluster.sql(query, job=UUID(poison["id"]))) - killed:
            os.kill(pid_of(name), signal.SIGKILL)
            killed.add((name,))
        time.sleep(0.005)
    error = user.status(poison)["error"]
    assert error["code"] == "worker_lost"
    assert "3 times in a row" in error["message"]
    assert bystander.result(other) == undisturbed


def test_a_checkpoint_that_cannot_be_read_fails_its_job_and_is_logged(cluster, user):
    job = user.submit(endless_job(chains=4))
    # Two workers never reach the last of four endless chains, so it is also moved to the front.
    spoil = """UPDATE shards SET state = 'junk', job_created_at = '2000-01-01'
        WHERE job_id = :job AND stage_name = 'sample' AND position = 3 AND status = 'queued'"""
    eventually(lambda: cluster.sql(spoil, job=UUID(job["id"])))
    eventually(lambda: not unfinished(cluster, job))
    assert user.status(job)["error"]["code"] == "internal"
    eventually(lambda: f'"job failed", "job": "{job["id"]}"' in cluster.logs())
    assert user.result(user.submit(galaxy_job())) == library_result(galaxy_job())
