"""Today's code against what each release stored, sent and documented."""

import math

import psycopg
import pytest

from tests.compatibility import stored
from tests.compatibility.openapi import breaking_changes
from tests.compatibility.release import releases, run_program
from tests.compatibility.shapes import changed_shapes, changed_values
from tests.support.cluster import Cluster
from tests.support.requests import job_by
from tests.support.service import Caller, run_mixcore

# Where Alembic keeps its own place is no promise.
COLUMNS = """
    SELECT table_name || '.' || column_name, data_type,
        is_nullable = 'YES', column_default IS NOT NULL OR is_identity = 'YES'
    FROM information_schema.columns
    WHERE table_schema = 'public' AND column_name <> 'version_num'"""


@pytest.fixture(scope="module", params=releases(), ids=lambda release: release.commit)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def upgraded(release, tmp_path_factory):
    """Today's service on the release's database. `columns` has those before and after migrating."""
    # Another release's job is taken up only after a lease, and a busy machine may lose short ones.
    settings = {"lease_seconds": 5, "max_attempts": 100, "slice_seconds": 0.2}
    folder = tmp_path_factory.mktemp("upgraded")
    with Cluster(folder, apis=0, workers=0, migrated=False, **settings) as cluster:
        with psycopg.connect(cluster.postgres.url) as connection:
            connection.execute(release.read("database.sql"))
        before = cluster.sql(COLUMNS)
        migrated = run_mixcore("migrate", **cluster.settings)
        assert migrated.returncode == 0, migrated.stderr
        cluster.columns = before, cluster.sql(COLUMNS)
        cluster.add_api()
        cluster.add_worker()
        cluster.heal()
        yield cluster


@pytest.fixture(scope="module")
def replies(release):
    return release.read("replies.json")


@pytest.fixture
def user(upgraded, replies):
    return Caller(upgraded.urls[0], replies["key"])


def given(model):
    """A model without its nulls, which a later release may fill in."""
    if not isinstance(model, dict):
        return model
    return {name: given(part) for name, part in model.items() if part is not None}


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


def test_stored_draws_give_the_same_answers(user, replies):
    released = replies["computed"]
    jobs = {name: replies["stored"][name]["job"] for name in released}
    current = {name: stored.computed_replies(user, job) for name, job in jobs.items()}
    # Another type of CPU rounds differently.
    assert list(changed_values(released, current, tolerance=1e-8)) == []


def test_a_retry_across_the_upgrade_gets_its_first_job(user, replies):
    for name, request in replies["requests"].items():
        job = user.submit(request, headers={"Idempotency-Key": name})
        assert job["id"] == replies["stored"][name]["job"]["id"]


def test_a_stored_data_set_opens_and_can_be_fitted(user, replies):
    dataset = replies["dataset"]
    assert list(changed_values(dataset, user.get(f"/v1/datasets/{dataset['id']}"))) == []
    request = replies["requests"]["data set"] | {"model": {"components": 1}}
    request["method"] = {"name": "exact"}
    request["model"]["prior"] = replies["exact"]["normal"]["request"]["model"]["prior"]
    inline = request | {"data": stored.FILE_VALUES}
    evidence, expected = (user.result(user.submit(r))["log_evidence"] for r in (request, inline))
    assert evidence == expected


def test_the_migrated_database_takes_a_job_with_groups(user):
    groups = user.get(f"/v1/jobs/{user.fit(job_by(user))['id']}/groups")["groups"]
    assert [each["result"]["provenance"]["data"]["observations"] for each in groups] == [41, 41]


@pytest.mark.parametrize("status", ["running", "queued"])
def test_an_unfinished_job_finishes_with_the_model_that_was_accepted(user, replies, status):
    released = replies["unfinished"][status]
    result = user.result(released["job"])
    assert result["provenance"]["seed"] == released["provenance"]["seed"]
    model = given(released["provenance"]["model"])
    assert list(changed_values(model, result["provenance"]["model"])) == []
    for before, now in zip(released["components"], result["components"], strict=True):
        error = math.hypot(before["mean"]["mcse"], now["mean"]["mcse"])
        assert now["mean"]["mean"] == pytest.approx(before["mean"]["mean"], abs=5 * error)


def test_a_request_that_gives_its_prior_keeps_its_model(user, replies):
    for name, released in replies["exact"].items():
        result = user.result(user.submit(released["request"]))
        assert list(changed_values(given(released["model"]), result["provenance"]["model"])) == []
        evidence = result["log_evidence"]["value"]
        assert evidence == pytest.approx(released["log_evidence"], abs=1e-8), name


def test_the_openapi_document_has_only_gained(release, user):
    assert breaking_changes(release.read("openapi.json"), user.get("/openapi.json")) == []


def test_the_releases_programs_run_and_find_every_field(release, upgraded, tmp_path):
    released = release.read("shapes.json")
    assert [program.stem for program in release.programs] == list(released)
    for program in release.programs:
        shapes = run_program(program, upgraded, tmp_path / program.stem)
        assert list(changed_shapes(released[program.stem], shapes)) == []
