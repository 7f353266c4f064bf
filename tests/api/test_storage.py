"""Owners' storage quotas, and uploads that are sent more than once."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

import mixcore
from tests.support.cluster import Cluster
from tests.support.requests import galaxy_job, job_by, library_result
from tests.support.service import Caller, eventually

QUOTA = 100_000


def noise(size):
    """A file that takes about this many bytes to store."""
    return "\n".join(map(str, np.random.default_rng(1).random(size // 8))).encode()


def upload(user, content, key=None, **options):
    headers = {"Idempotency-Key": key} if key else {}
    files = {"file": ("a.csv", content)}
    return user.client.post("/v1/datasets", files=files, data=options, headers=headers)


def stored(user):
    return len(user.get("/v1/datasets")["datasets"])


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    library_result(galaxy_job())
    with Cluster(tmp_path_factory.mktemp("storage"), max_stored_bytes=QUOTA) as cluster:
        yield cluster


@pytest.fixture
def user(cluster, request):
    return cluster.caller(request.node.name[:64])


def at_once(cluster, user, content, key=None):
    """Two uploads, neither of which is stored before both have got as far as storing."""
    with ThreadPoolExecutor(2) as pool, cluster.database.begin() as gate:
        gate.exec_driver_sql("LOCK dataset_chunks IN SHARE MODE")
        replies = [pool.submit(upload, Caller(user.url, user.key), content, key) for _ in range(2)]
        eventually(lambda: len(cluster.sql("SELECT 1 FROM pg_locks WHERE NOT granted")) >= 2)
    return [reply.result() for reply in replies]


def test_a_full_owner_is_refused_until_they_delete_something(cluster, user):
    first = upload(user, noise(60_000), "first").json()
    refused = upload(user, noise(60_000))
    assert (refused.status_code, refused.json()["field"]) == (413, "file")
    assert "quota of 100,000 (MIXCORE_MAX_STORED_BYTES)" in refused.json()["detail"]
    # A job keeps a copy of its data.
    job = user.client.post("/v1/jobs", json=galaxy_job(data={"dataset": first["id"]}))
    assert (job.status_code, job.json()["field"]) == (413, "data")
    assert (stored(user), user.get("/v1/jobs")["jobs"]) == (1, [])

    assert upload(user, noise(60_000), "first").json() == first
    assert upload(cluster.caller("neighbour"), noise(60_000)).status_code == 201
    user.client.delete(f"/v1/datasets/{first['id']}")
    assert upload(user, noise(60_000)).status_code == 201


def test_an_accepted_job_keeps_its_draws_and_then_they_count(user):
    job = user.submit(galaxy_job(method={"name": "gibbs", "warmup": 100, "draws": 1000}))
    # This may be measured while the job is unfinished, and so still small.
    upload(user, b"1\n2\n")
    assert user.wait(job)["status"] == "succeeded"
    with mixcore.Client(user.url, user.key) as client:
        with pytest.raises(mixcore.InputError, match="delete some of your jobs or data sets"):
            client.submit([1, 2, 9])
        client.delete(job["id"])
        assert client.upload(b"1\n2\n").rows == 2


def test_uploads_that_race_cannot_both_take_the_last_room(cluster, user):
    assert sorted(reply.status_code for reply in at_once(cluster, user, noise(60_000))) == [
        201,
        413,
    ]


def test_a_key_makes_one_data_set_for_one_owner_and_one_upload(cluster, user):
    one, other = at_once(cluster, user, b"1\n2\n", "key")
    assert (one.status_code, one.json()) == (201, other.json())
    assert one.headers["Location"] == other.headers["Location"]
    for changed in (upload(user, b"1\n3\n", "key"), upload(user, b"1\n2\n", "key", skip_rows=1)):
        assert (changed.status_code, changed.json()["field"]) == (422, "Idempotency-Key")
    assert stored(user) == 1
    assert upload(cluster.caller("stranger"), b"1\n2\n", "key").json()["id"] != one.json()["id"]
    user.client.delete(one.headers["Location"])
    assert upload(user, b"1\n3\n", "key").status_code == 201


def test_the_client_leaves_one_data_set_when_a_reply_is_lost(user):
    lost = []

    def lose_the_first(response):
        if not lost:
            lost.append(response.status_code)
            raise httpx.ReadError("reset")

    with mixcore.Client(user.url, user.key) as client:
        client._link.http.event_hooks = {"response": [lose_the_first]}
        client.upload(b"1\n2\n")
    assert (lost, stored(user)) == ([201], 1)


def test_the_fits_of_groups_count_and_a_job_of_many_stops_at_the_quota(cluster, user):
    settings = {"model": {"components": 1}, "method": {"name": "gibbs", "warmup": 0, "draws": 10}}
    rows = "".join(f"{at % 60},{at * at % 101}.5\n" for at in range(300))
    data = {"dataset": user.upload(f"site,speed\n{rows}".encode())["id"], "by": "site"}
    job = user.wait(user.submit(settings | {"data": data}))
    assert job["status"] == "failed"
    assert "over your quota" in job["error"]["message"]
    assert user.fit(job_by(user))["status"] == "succeeded"
