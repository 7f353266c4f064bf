import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.requests import endless_job, galaxy_job, library_result, long_job
from tests.support.service import eventually


def test_a_job_is_accepted_with_its_defaults_filled_in(service):
    request = galaxy_job(labels={"team": "astro"})
    del request["seed"]
    reply = service.client.post("/v1/jobs", json=request)
    job = reply.json()
    assert (reply.status_code, reply.headers["Location"]) == (202, f"/v1/jobs/{job['id']}")
    accepted = job["request"]
    assert accepted["model"]["family"] == "normal"
    assert accepted["model"]["prior"]["kappa"] > 0
    assert accepted["data"]["observations"] == 82
    assert accepted["labels"] == {"team": "astro"}

    ended = service.wait(job)
    assert (ended["status"], ended["progress"], ended["error"]) == ("succeeded", 1, None)
    assert ended["created_at"] <= ended["started_at"] <= ended["finished_at"]
    assert service.result(job) == library_result(request | {"seed": accepted["seed"]})


def test_two_processes_share_a_job_and_get_the_librarys_result(service):
    job = service.fit(long_job())
    assert service.result(job) == library_result(long_job())
    shards = service.shards(job)
    assert len({shard["worker"] for shard in shards}) == 2
    assert {(shard["status"], shard["attempts"]) for shard in shards} == {("succeeded", 1)}
    assert any(
        one["worker"] != other["worker"]
        and one["started_at"] < other["finished_at"]
        and other["started_at"] < one["finished_at"]
        for one in shards
        for other in shards
    )


def test_prefer_wait_ends_with_the_job_or_with_its_time(service):
    assert service.submit(galaxy_job(), headers={"Prefer": "wait=300"})["status"] == "succeeded"
    started = time.monotonic()
    job = service.submit(endless_job(), headers={"Prefer": "respond-async, wait=1"})
    assert 1 <= time.monotonic() - started < 10
    assert job["status"] in ("queued", "running")
    service.cancel(job)


def test_events_rise_and_end_with_the_job(service):
    job = service.submit(long_job(seed=2, draws=5000))
    with service.client.stream("GET", f"/v1/jobs/{job['id']}/events") as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        lines = [line.partition(": ") for line in reply.iter_lines()]
    names = [value for kind, _, value in lines if kind == "event"]
    data = [json.loads(value) for kind, _, value in lines if kind == "data"]
    assert names == ["progress"] * (len(names) - 1) + ["done"]
    shares = [event["progress"] for event in data]
    assert shares == sorted(shares)
    assert any(0 < share < 1 for share in shares)
    assert data[-1] == service.status(job)


def test_a_cancelled_job_has_no_result_and_a_finished_one_cannot_be_cancelled(service):
    job = service.submit(endless_job())
    path = f"/v1/jobs/{job['id']}"
    assert service.client.get(f"{path}/result").status_code == 409
    eventually(lambda: any(shard["status"] == "running" for shard in service.shards(job)))
    for _ in range(2):
        assert service.cancel(job).json()["status"] == "cancelled"
    assert "cancelled" in service.client.get(f"{path}/result").json()["detail"]
    assert {shard["status"] for shard in service.shards(job)} <= {"succeeded", "cancelled"}
    assert service.cancel(service.fit(galaxy_job())).status_code == 409


def test_deleting_a_running_job_releases_whoever_waits_for_it(service):
    path = f"/v1/jobs/{service.submit(endless_job())['id']}"
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.client.get, path, headers={"Prefer": "wait=200"})
        time.sleep(0.3)
        assert service.client.delete(path).status_code == 204
        assert waiting.result(20).status_code == 404
    assert service.client.delete(path).status_code == 404


def _pages(service, path, name, **parameters):
    page = service.get(path, params=parameters)
    yield page[name]
    if token := page["next_page_token"]:
        yield from _pages(service, path, name, **parameters | {"page_token": token})


def test_jobs_are_listed_newest_first_by_page_label_and_status(service):
    batch = f"it's a=b; {uuid.uuid4()}"
    made = [
        service.fit(galaxy_job(labels={"batch": batch, "odd": str(number % 2)}))["id"]
        for number in range(5)
    ]

    def listed(*labels, **parameters):
        label = [f"batch={batch}", *labels]
        pages = _pages(service, "/v1/jobs", "jobs", label=label, **parameters)
        return [[job["id"] for job in page] for page in pages]

    assert listed(page_size=2) == [[made[4], made[3]], [made[2], made[1]], [made[0]]]
    assert listed("odd=1", status="succeeded") == [[made[3], made[1]]]
    assert listed(status="failed") == [[]]


def test_shards_come_in_pages(service):
    job = service.fit(galaxy_job(shards=4))
    pages = list(_pages(service, f"/v1/jobs/{job['id']}/shards", "shards", page_size=3))
    assert len(pages) > 1
    assert [shard for page in pages for shard in page] == service.shards(job)


def test_concurrent_retries_with_one_idempotency_key_make_one_job(service):
    key = str(uuid.uuid4())
    request = galaxy_job(labels={"key": key, "other": "x"})
    del request["seed"]
    headers = {"Idempotency-Key": key}
    with ThreadPoolExecutor(12) as pool:
        jobs = list(pool.map(lambda _: service.submit(request, headers=headers), range(12)))
    reordered = json.loads(json.dumps(request, sort_keys=True))
    reordered["labels"] = {"other": "x", "key": key}
    jobs.append(service.submit(reordered, headers=headers))
    assert len({(job["id"], job["request"]["seed"]) for job in jobs}) == 1

    refused = service.client.post("/v1/jobs", json=request | {"seed": 5}, headers=headers)
    assert (refused.status_code, refused.json()["field"]) == (422, "Idempotency-Key")
    assert len(service.get("/v1/jobs", params={"label": f"key={key}"})["jobs"]) == 1


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ("", "body"),
        ("[]", "body"),
        ("null", "body"),
        ('{"data": ', "body"),
        ("[" * 100_000, "body"),
        ("{}", "data"),
        ('{"data": {"values": []}}', "data.values"),
        ('{"data": {"values": [1, NaN, 3]}}', "data.values[1]"),
        ('{"data": {"values": [1, 2, 1e999]}}', "data.values[2]"),
        ('{"data": {"values": [1, null]}}', "data.values[1]"),
        ('{"data": {"values": [[1, 2], [3]]}}', "data.values[1]"),
        ('{"data": {"values": [1, 2], "counts": [1]}}', "data.counts"),
        ('{"data": {"dataset": "a\\u0000b"}}', "data.dataset"),
        ('{"data": {"values": [1, 2]}, "labels": {"a": "\\ud800"}}', "body"),
        ('{"data": {"values": [1, 2]}, "sed": 1}', "sed"),
        ('{"data": {"values": [1, 2]}, "model": {"components": 101}}', "model.components"),
        ('{"data": {"values": [1, 2]}, "method": {"draws": 1000001}}', "method.draws"),
        (
            '{"data": {"values": [1, 2.5]}, "model": {"family": "poisson", "components": 2}}',
            "data.values[1]",
        ),
    ],
    ids=lambda text: text[-40:],
)
def test_bad_input_is_refused_by_name_and_nothing_is_queued(service, body, field):
    newest = service.get("/v1/jobs", params={"page_size": 1})["jobs"]
    headers = {"Content-Type": "application/json"}
    reply = service.client.post("/v1/jobs", content=body, headers=headers)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    assert reply.json()["field"] == field
    assert reply.json()["detail"].startswith(f"{field}: ")
    after = service.get("/v1/jobs", params={"page_size": 1})["jobs"]
    assert [job["id"] for job in after] == [job["id"] for job in newest]


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/jobs/not-an-id", 404),
        ("GET", f"/v1/jobs/{uuid.UUID(int=7)}/result", 404),
        ("GET", "/v2/jobs", 404),
        ("PUT", "/v1/jobs", 405),
        ("GET", "/v1/jobs?page_token=zzz", 422),
        ("GET", "/v1/jobs?page_token=" + "f" * 32, 422),
        ("GET", "/v1/jobs?status=done", 422),
        ("GET", "/v1/jobs?label=team", 422),
        ("GET", "/v1/jobs?label=a=%00", 422),
    ],
)
def test_every_error_is_a_problem_document(service, method, path, status):
    reply = service.client.request(method, path)
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.status_code == reply.json()["status"] == status


def test_a_body_that_is_not_json_is_told_so(service):
    reply = service.client.post("/v1/jobs", data={"data": "1"})
    assert reply.status_code == 415
    assert "Content-Type: application/json" in reply.json()["detail"]
