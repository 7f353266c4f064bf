"""Jobs with `by`, through the client and the routes."""

import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import mixcore
from mixcore.cli import app
from mixcore.examples import GALAXIES
from tests.support.requests import galaxies_by_site, job_by
from tests.support.service import eventually

QUICK = {"components": 2, "method": {"name": "gibbs", "warmup": 50, "draws": 50}, "seed": 1}
NAMES = ["<b>a</b>", "nul\0", "flat"]


def test_one_job_gives_the_librarys_fits_and_each_can_be_used(service, tmp_path):
    sites = np.arange(82) % 3
    speeds = np.where(sites == 2, 1.0, GALAXIES)
    frame = pl.DataFrame({"the  site": [NAMES[at] for at in sites], "speed": speeds})
    with mixcore.Client(service.url) as client:
        with pytest.warns(UserWarning, match="1 of 3 subsets"):
            there, here = (run.fit_each(frame, "the  site", **QUICK) for run in (client, mixcore))
        assert there.entries == here.entries
        assert there.table().equals(here.table())
        fit, same = there["nul\0"], here["nul\0"]
        assert fit.predict([20.0]) == same.predict([20.0])
        assert fit.assignments() == same.assignments()
        fit.save(tmp_path / "fit")
        assert mixcore.load(tmp_path / "fit").predict([20.0]) == same.predict([20.0])
        fit.save_report(tmp_path / "report.html")
        assert "2 normal components" in (tmp_path / "report.html").read_text()
        with pytest.raises(mixcore.InputError, match="wait_each"):
            client.wait(there.job_id)

    path = f"/v1/jobs/{there.job_id}"
    first = service.get(f"{path}/groups", params={"page_size": 2})
    second = service.get(f"{path}/groups", params={"page_token": first["next_page_token"]})
    assert [each["value"] for each in first["groups"] + second["groups"]] == sorted(NAMES)
    earlier = service.get(f"{path}/groups", headers={"User-Agent": "mixcore/0.1.0"})
    assert "components_converged" in first["groups"][0]["result"]["diagnostics"]
    assert "components_converged" not in earlier["groups"][0]["result"]["diagnostics"]
    for query, status in {"": 409, "?group=0": 200, "?group=1": 409, "?group=3": 404}.items():
        assert service.client.get(f"{path}/result{query}").status_code == status
    for page in (f"/jobs/{there.job_id}", f"{path}/report?group=0"):
        assert "&lt;b&gt;a" in service.client.get(page).text


def test_the_commands_fit_and_download_subsets(service, tmp_path):
    (data := tmp_path / "data.csv").write_bytes(galaxies_by_site())

    def run(*words):
        done = CliRunner().invoke(app, [*words, "--url", service.url])
        assert done.exit_code == 0, done.output
        return done.stdout

    printed = json.loads(run("fit", str(data), "--by", "site", "-k", "1", "--json"))
    assert [each["value"] for each in printed["groups"]] == ["site 0", "site 1"]
    job = service.get("/v1/jobs")["jobs"][0]["id"]
    assert json.loads(run("jobs", "download", job)) == printed
    assert "2 subsets by site, all fitted" in run("jobs", "show", job, "--wait")


def test_a_request_that_suits_no_subset_is_refused_and_a_retry_makes_one_job(tenants):
    user = tenants.caller("refused")
    request = job_by(user)
    for change, field in [
        ({"data": request["data"] | {"by": "place"}}, "data.by"),
        ({"data": {"values": [1, 2], "by": "site"}}, "data"),
        (
            {"model": {"family": "student_t", "components": 2}, "method": {"name": "exact"}},
            "method",
        ),
    ]:
        assert user.client.post("/v1/jobs", json=request | change).json()["field"].startswith(field)
    del request["seed"]
    ids = {user.submit(request, headers={"Idempotency-Key": "once"})["id"] for _ in range(2)}
    assert [job["id"] for job in user.get("/v1/jobs")["jobs"]] == list(ids)


@pytest.mark.slow
def test_a_subset_that_keeps_losing_its_worker_fails_alone(tenants):
    user = tenants.caller("poisoned")
    method = {"name": "gibbs", "warmup": 20_000, "draws": 50}
    job = user.submit(job_by(user, method=method))
    last_loss = """UPDATE shards SET status = 'running', lease = gen_random_uuid(),
        lease_until = now(), losses_in_a_row = 3
        WHERE job_id = CAST(:id AS uuid) AND position = 1 AND status = 'queued'"""
    eventually(lambda: tenants.sql(last_loss, id=job["id"]), pause=0.005)
    assert user.wait(job)["status"] == "succeeded"
    fitted, lost = user.get(f"/v1/jobs/{job['id']}/groups")["groups"]
    assert lost["error"]["code"] == "worker_lost"
    options = {"components": 3, "method": method, "seed": fitted["seed"]}
    alone = mixcore.fit(pl.DataFrame({"speed": GALAXIES[::2]}), **options)
    assert fitted["result"] == alone.result.model_dump(mode="json")


def test_a_long_subset_lets_other_jobs_by_and_cancelling_drops_the_finished_ones(tenants):
    user = tenants.caller("patient")
    dataset = user.upload(galaxies_by_site(1) + b"lone,3\n")
    endless = {"name": "gibbs", "chains": 64, "warmup": 1_000_000, "draws": 50}
    request = job_by(user, method=endless) | {"data": {"dataset": dataset["id"], "by": "site"}}
    job = user.submit(request)
    stored = "SELECT 1 FROM group_fits WHERE job_id = CAST(:id AS uuid)"
    eventually(lambda: tenants.sql(stored, id=job["id"]))
    other = tenants.caller("hurried")
    other.fit(job_by(other))
    assert user.cancel(job).json()["status"] == "cancelled"
    assert not tenants.sql(stored, id=job["id"])
