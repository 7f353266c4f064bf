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


def test_a_job_in_shards_gets_the_librarys_result(service):
    job = service.fit(long_job())
    assert service.result(job) == library_result(long_job())
    shards = service.shards(job)
    assert {(shard["status"], shard["attempts"]) for shard in shards} == {("succeeded", 1)}


@pytest.fixture
def endless(service):
    job = service.submit(endless_job())
    yield job
    service.cancel(job)


def test_two_processes_work_on_one_job_at_once(service, endless):
    def working():
        return {each["worker"] for each in service.shards(endless) if each["status"] == "running"}

    eventually(lambda: len(working()) == 2)


def test_prefer_wait_ends_with_the_job_or_with_its_time(service, endless):
    assert service.submit(galaxy_job(), headers={"Prefer": "wait=300"})["status"] == "succeeded"
    with ThreadPoolExecutor() as pool:
        patient = pool.submit(service.wait, endless)
        started = time.monotonic()
        job = service.get(f"/v1/jobs/{endless['id']}", headers={"Prefer": "respond-async, wait=1"})
        waited, outlasted = time.monotonic() - started, not patient.done()
        service.cancel(endless)
    assert waited >= 1
    assert outlasted
    assert job["status"] in ("queued", "running")
    assert patient.result()["status"] == "cancelled"


def _events(service, job):
    with service.client.stream("GET", f"/v1/jobs/{job['id']}/events") as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        for kind, _, value in (line.partition(": ") for line in reply.iter_lines()):
            if kind == "event":
                name = value
            elif kind == "data":
                yield name, json.loads(value)


def test_events_rise_and_end_with_the_job(service, endless):
    events, shares = _events(service, endless), []
    while len(set(shares)) < 3:
        name, event = next(events)
        assert name == "progress"
        shares.append(event["progress"])
    assert shares == sorted(shares)
    assert shares[-1] < 1
    service.cancel(endless)
    *rest, last = events
    assert {name for name, _ in rest} <= {"progress"}
    assert last == ("done", service.status(endless))


def test_the_last_event_of_a_fit_is_the_job_that_succeeded(service):
    job = service.submit(galaxy_job())
    *_, last = _events(service, job)
    assert last == ("done", service.status(job))
    assert last[1]["status"] == "succeeded"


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
    mark = str(uuid.uuid4())
    options = {"json": endless_job(labels={"mark": mark}), "headers": {"Prefer": "wait=300"}}
    with ThreadPoolExecutor() as pool:
        # It waits for a job of its own making, so it has arrived once that job runs.
        waiting = pool.submit(service.client.post, "/v1/jobs", **options)
        (job,) = eventually(
            lambda: service.get(f"/v1/jobs?label=mark={mark}&status=running")["jobs"]
        )
        events = _events(service, job)
        assert next(events)[0] == "progress"
        assert not waiting.done()
        assert service.client.delete(f"/v1/jobs/{job['id']}").status_code == 204
        eventually(waiting.done)
    assert waiting.result().status_code == 404
    assert "done" not in dict(events)
    assert service.client.delete(f"/v1/jobs/{job['id']}").status_code == 404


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
        ('{"data": {"values": [1, null], "missing": "error"}}', "data.values[1]"),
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
