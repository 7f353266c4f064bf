"""Today's API against what each release stored and sent. No job is run."""

import pytest

from tests.compatibility import answers, stored
from tests.compatibility.openapi import breaking_changes
from tests.compatibility.shapes import ROUNDING, changed_values
from tests.support.service import Caller


def test_the_released_code_could_still_read_and_write_every_table(upgraded):
    before, after = ({name: rest for name, *rest in columns} for columns in upgraded.columns)
    assert "jobs.request" in before
    assert before.keys() - after.keys() == set()
    for name, (kind, nullable, has_default) in before.items():
        assert after[name][0] == kind, name
        assert after[name][1] >= nullable, name
        assert after[name][2] >= has_default, name
    tables = {name.partition(".")[0] for name in before}
    for name in after.keys() - before.keys():
        _, nullable, has_default = after[name]
        assert nullable or has_default or name.partition(".")[0] not in tables, name


def test_the_embedded_database_keeps_its_place_and_major_version(service, replies):
    # Postgres cannot open the files of another major version.
    marker = service.home / replies["postgres"]["marker"]
    assert marker.read_text().strip() == replies["postgres"]["major"]


def test_keys_keep_their_rights(upgraded, user, replies):
    listed = {job["id"] for job in user.get("/v1/jobs", params={"page_size": 1000})["jobs"]}
    assert listed >= {each["job"]["id"] for each in replies["stored"].values()}
    for key in (None, replies["revoked_key"]):
        assert Caller(user.url, key).client.get("/v1/jobs").status_code == 401
    assert upgraded.caller("stranger").get("/v1/jobs")["jobs"] == []


def test_ended_jobs_open_whole_and_unchanged(user, replies):
    released = replies["stored"]
    current = {name: stored.stored_replies(user, each["job"]) for name, each in released.items()}
    assert list(changed_values(released, current)) == []


def test_a_stored_results_verdict_speaks_of_its_components_too(user, replies):
    jobs = [each["job"] for each in replies["stored"].values()]
    found = [user.result(job)["diagnostics"] for job in jobs if job["status"] == "succeeded"]
    assert found
    assert all(each["components_converged"] is each["converged"] for each in found)


def test_stored_draws_give_the_same_answers(user, replies):
    released = replies["computed"]
    jobs = {name: replies["stored"][name]["job"] for name in released}
    current = {name: stored.computed_replies(user, job) for name, job in jobs.items()}
    assert list(changed_values(released, current, tolerance=ROUNDING)) == []


def test_draws_stored_without_groups_keep_those_that_the_next_release_gave(release, user, replies):
    if release.commit != "2ca0cd8":
        pytest.skip("this release stored its groups")
    for name in replies["computed"]:
        placed = user.get(f"/v1/jobs/{replies['stored'][name]['job']['id']}/assignments")
        # Each has two components, and 2493e3c joined only these.
        joined = name in ("exponential", "pareto")
        assert placed["group"] == [0 if joined else own for own in placed["cluster"]], name


def test_a_retry_across_the_upgrade_gets_its_first_job(user, replies):
    for name, request in replies["requests"].items():
        job = user.submit(request, headers={"Idempotency-Key": name})
        assert job["id"] == replies["stored"][name]["job"]["id"]


def test_the_openapi_document_has_only_gained(release, user):
    assert breaking_changes(release.read("openapi.json"), user.get("/openapi.json")) == []


def test_a_data_set_with_text_columns_keeps_its_description(modeller, models):
    released = models["datasets"]
    current = {name: modeller.get(f"/v1/datasets/{each['id']}") for name, each in released.items()}
    assert list(changed_values(released, current)) == []


def test_every_models_job_is_described_as_it_was_and_found_by_a_retry(modeller, models):
    for name, each in (models["jobs"] | models["grouped"]).items():
        retried = modeller.submit(each["request"], headers={"Idempotency-Key": name})
        assert list(changed_values(each["job"], retried, name)) == []
    for name, each in models["unfinished"].items():
        assert list(changed_values(each["job"], modeller.status(each["job"]), name)) == []


def changed_answers(released, current, name):
    yield from changed_values(released["stored"], current["stored"], name)
    yield from changed_values(released["computed"], current["computed"], name, ROUNDING)


@pytest.mark.slow
def test_every_models_stored_draws_give_the_same_answers(modeller, models):
    changes = []
    for name, each in models["jobs"].items():
        current = answers.served_answers(modeller, each["job"], models["saved"][name]["questions"])
        changes += changed_answers(each, current, name)
    assert changes == []


def test_stored_groups_give_the_same_answers(modeller, models):
    for name, each in models["grouped"].items():
        current = answers.grouped_answers(modeller, each["job"], each["questions"])
        assert list(changed_answers(each, current, name)) == []
