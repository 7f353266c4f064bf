import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.cluster import Cluster
from tests.support.requests import endless_job, galaxy_job, long_job
from tests.support.service import eventually

FORM = "multipart/form-data; boundary=x"
HEAVY_THREADS_EACH = 2


@pytest.fixture
def user(tenants, request):
    return tenants.caller(request.node.originalname[:60])


def opened(user, line, **headers):
    """A connection on which a request's head has been sent, and nothing more."""
    url = httpx.URL(user.url)
    connection = socket.create_connection((url.host, url.port), timeout=60)
    headers = {"Host": "localhost", "Authorization": f"Bearer {user.key}"} | headers
    fields = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items())
    connection.sendall(f"{line} HTTP/1.1\r\n{fields}\r\n".encode())
    return connection


@pytest.mark.parametrize(("path", "kind"), [("jobs", "application/json"), ("datasets", FORM)])
def test_a_long_body_or_a_bad_key_is_refused_before_the_body_is_sent(user, path, kind):
    line = f"POST /v1/{path}"
    with opened(user, line, Content_Type=kind, Content_Length=10**12) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    with opened(user, line, Content_Type=kind, Content_Length=9, Authorization="") as connection:
        assert connection.recv(12) == b"HTTP/1.1 401"


@pytest.mark.parametrize(
    ("path", "kind", "setting"),
    [("jobs", "application/json", "MAX_BODY_BYTES"), ("datasets", FORM, "MAX_DATASET_BYTES")],
)
def test_a_body_of_undeclared_length_is_cut_off_at_the_limit(user, path, kind, setting):
    head = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
    pieces = iter([head, *[b"1\n" * 50_000] * 11])
    reply = user.client.post(f"/v1/{path}", content=pieces, headers={"Content-Type": kind})
    assert reply.status_code == 413
    assert setting in reply.json()["detail"]


def test_a_file_with_too_many_rows_is_refused(user):
    assert user.upload(b"1\n" * 1000)["rows"] == 1000
    reply = user.client.post("/v1/datasets", files={"file": ("a.csv", b"1\n" * 1001)})
    assert reply.status_code == 413
    assert "1,000" in reply.json()["detail"]


@pytest.mark.parametrize(
    ("job", "setting"),
    [
        (galaxy_job(method={"name": "gibbs", "chains": 64, "draws": 10**6}), "MAX_JOB_BYTES"),
        (long_job(warmup=10**7, chains=64), "MAX_JOB_SECONDS"),
    ],
    ids=["memory", "time"],
)
def test_a_job_that_would_cost_too_much_is_refused(user, job, setting):
    reply = user.client.post("/v1/jobs", json=job)
    assert reply.status_code == 422
    assert setting in reply.json()["detail"]


def test_the_quota_of_unfinished_jobs_holds_under_a_race_and_for_one_owner_only(tenants, user):
    request = endless_job()
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: user.client.post("/v1/jobs", json=request), range(16)))
    accepted = [reply.json() for reply in replies if reply.status_code == 202]
    refused = [reply for reply in replies if reply.status_code == 429]
    try:
        assert (len(accepted), len(refused)) == (12, 4)
        assert "Retry-After" in refused[0].headers
        tenants.caller("another").fit(galaxy_job())
    finally:
        for job in accepted:
            user.cancel(job)
    user.fit(galaxy_job())


def test_a_reply_too_long_for_json_is_refused(user):
    job = user.fit(galaxy_job(method={"name": "gibbs", "draws": 400}))
    path = f"/v1/jobs/{job['id']}"
    for reply in (
        user.client.get(f"{path}/draws"),
        user.client.post(f"{path}/predict", json={"values": [20] * 2001}),
    ):
        assert reply.status_code == 422
        assert "MAX_REPLY_NUMBERS" in reply.json()["detail"]
    assert user.get(f"{path}/draws?variable=weight")


def test_a_prediction_that_would_take_minutes_is_refused(service):
    job = service.fit(galaxy_job(method={"name": "gibbs", "chains": 2, "draws": 30_000}))
    reply = service.client.post(f"/v1/jobs/{job['id']}/predict", json={"values": [1] * 100_000})
    assert reply.status_code == 422
    assert "so many draws" in reply.json()["detail"]


@pytest.mark.slow
def test_waiters_slow_clients_and_heavy_predictions_do_not_stall_others(tmp_path):
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(Cluster(tmp_path))
        user = cluster.caller("ada")
        fitted = user.fit(galaxy_job(method={"name": "gibbs", "draws": 1000}))
        path = f"/v1/jobs/{fitted['id']}"
        # With no worker, the next job never ends, and only the API reads draws.
        cluster.retire(cluster.workers[0])
        waited = f"GET /v1/jobs/{user.submit(galaxy_job())['id']}"
        # More than the service has threads or database connections.
        for _ in range(50):
            stack.enter_context(opened(user, waited, Prefer="wait=300"))
            stack.enter_context(opened(user, f"{waited}/events"))
            stack.enter_context(opened(user, "POST /v1/jobs", Content_Length=100))
        for _ in range(5):
            stack.enter_context(opened(user, f"GET {path}/draws"))
        user.get(f"{path}/draws")

        def predict(count):
            return pool.submit(user.client.post, f"{path}/predict", json={"values": [1] * count})

        def under_way():
            return len(cluster.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))

        with ThreadPoolExecutor(25) as pool, cluster.database.begin() as gate:
            # A prediction that gets a thread now keeps it, until the draws can be read again.
            gate.exec_driver_sql("LOCK TABLE job_chunks")
            calls = [predict(1000) for _ in range(24)]
            eventually(lambda: under_way() == HEAVY_THREADS_EACH)
            assert user.status(fitted)["status"] == "succeeded"
            calls.append(predict(1))
            eventually(lambda: under_way() == HEAVY_THREADS_EACH + 1)
        assert [call.result().status_code for call in calls] == [200] * 25
