import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.requests import galaxy_job, job_by
from tests.support.service import Caller, run_mixcore

PUBLIC = {"/healthz", "/acceptz", "/readyz"}
BODIES = {
    "predict": {"json": {"values": [20]}},
    "submit_job": {"json": galaxy_job()},
    "upload_dataset": {"files": {"file": ("a.csv", b"1\n2\n")}},
}


def test_every_route_refuses_no_key_and_hides_another_owners_things(tenants):
    alice, mallory = tenants.caller("alice"), tenants.caller("mallory")
    job, dataset = alice.fit(galaxy_job()), alice.upload(b"1\n2\n3\n")
    grouped = alice.fit(job_by(alice))
    strangers = [Caller(alice.url), Caller(alice.url, alice.key[:-1] + "x")]
    operations = [
        (method, path, operation)
        for path, methods in strangers[0].get("/openapi.json")["paths"].items()
        for method, operation in methods.items()
    ]
    assert len(operations) >= 20
    # Deleting goes last, so that the owner's own calls show that each address is a good one.
    for method, pattern, operation in sorted(operations, key=lambda entry: entry[0] == "delete"):
        own_job = grouped if pattern.endswith("/groups") else job
        path = pattern.format(job_id=own_job["id"], dataset_id=dataset["id"])
        body = BODIES.get(operation["operationId"], {})
        for stranger in strangers:
            reply = stranger.client.request(method, path, **body)
            assert reply.status_code == (200 if path in PUBLIC else 401), (method, pattern)
        reply = mallory.client.request(method, path, **body)
        assert (reply.status_code == 404) == (path != pattern), (method, pattern)
        if method == "get":
            assert mallory.client.head(path).status_code == reply.status_code, pattern
        assert own_job["id"] not in reply.text
        assert dataset["id"] not in reply.text
        if any(each["name"] == "group" for each in operation.get("parameters", [])):
            of_group = pattern.format(job_id=grouped["id"]) + "?group=1"
            assert mallory.client.request(method, of_group, **body).status_code == 404
            assert alice.client.request(method, of_group, **body).is_success, pattern
        own = alice.client.request(method, path, **body)
        assert own.is_success or (own.status_code, path[-7:]) == (409, "/cancel"), own.text


def test_a_data_set_and_an_idempotency_key_are_their_owners_alone(tenants):
    alice, mallory = tenants.caller("alice"), tenants.caller("mallory")
    request = galaxy_job(data={"dataset": alice.upload(b"1\n2\n9\n")["id"]})
    assert mallory.client.post("/v1/jobs", json=request).json()["field"] == "data.dataset"
    headers = {"Idempotency-Key": "shared"}
    assert alice.submit(request, headers=headers) != mallory.submit(galaxy_job(), headers=headers)


def test_keys_are_made_listed_and_revoked_and_never_stored_or_logged(tenants):
    def keys(*arguments):
        return run_mixcore("keys", *arguments, **tenants.settings)

    key = keys("create", "carol").stdout.strip()
    carol, her_other_key = Caller(tenants.urls[0], key), tenants.caller("carol")
    request = galaxy_job(data={"values": [1, 2, 31415.9265]}, labels={"secret": "squirrel"})
    job = carol.fit(request)
    assert her_other_key.status(job) == job

    _, key_id, secret = key.split("_")
    listed = keys("list").stdout
    assert key_id in listed
    logs = tenants.logs()
    for private in (secret, "31415.9265", "squirrel"):
        assert private not in logs + listed + str(tenants.sql("SELECT keys::text FROM keys"))
    about_job = [json.loads(line) for line in logs.splitlines() if job["id"] in line]
    assert {"request", "job started"} <= {entry["message"] for entry in about_job}

    assert keys("revoke", key_id).returncode == 0
    assert carol.client.get("/v1/jobs").status_code == 401
    assert her_other_key.status(job) == job
    assert "no such key" in keys("revoke", "nothing").stderr


def test_with_keys_any_host_name_will_do(tenants):
    assert tenants.caller("alice").get("/v1/jobs", headers={"Host": "fits.example"})


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]:8000", 200),
        ("fits.example", 403),
        ("localhost.fits.example", 403),
        ("127.0.0.1.fits.example", 403),
        ("[", 403),
    ],
)
def test_without_keys_a_foreign_host_header_is_refused(service, host, status):
    assert service.client.get("/v1/jobs", headers={"Host": host}).status_code == status


def test_cross_site_posts_are_refused(service):
    def upload(**headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return service.client.post("/v1/datasets", headers=named, **BODIES["upload_dataset"])

    assert upload(origin="https://other.example").status_code == 403
    assert upload(origin="http://127.0.0.1:1").status_code == 403
    assert upload(origin="null").status_code == 403
    assert upload(sec_fetch_site="same-site").status_code == 403
    assert upload(origin=service.url).status_code == 201


def test_metrics_count_jobs_workers_and_requests(tenants):
    user = tenants.caller("alice")

    def read():
        families = text_string_to_metric_families(user.client.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    user.fit(galaxy_job())
    before = read()
    user.fit(galaxy_job())
    after = read()
    assert after["mixcore_jobs", "succeeded"] == before["mixcore_jobs", "succeeded"] + 1
    submitted = ("mixcore_request_seconds_count", "POST", "/v1/jobs", "202")
    assert after[submitted] == before[submitted] + 1
    assert after["mixcore_worker_processes",] == 1
