"""Who gets the one worker process of the `tenants` cluster, and what the sweeper ends."""

from uuid import UUID

import pytest

from tests.support.requests import endless_job, galaxy_job
from tests.support.service import eventually


@pytest.fixture
def hog(tenants, request):
    """An owner whose jobs are all cancelled afterwards."""
    user = tenants.caller(request.node.name[:60])
    yield user
    for job in user.get("/v1/jobs")["jobs"]:
        user.cancel(job)


def under_way(user, request):
    job = user.submit(request)
    eventually(lambda: user.status(job)["worker_seconds"] > 0.5)
    return job


@pytest.mark.slow
def test_a_small_job_does_not_wait_for_its_owners_huge_one(hog):
    huge = under_way(hog, endless_job())
    hog.fit(galaxy_job())
    assert hog.status(huge)["status"] == "running"


def test_a_backlog_of_smaller_jobs_takes_turns_with_another_owners_larger_one(tenants, hog):
    def await_turn(user):
        def spent():
            return sum(job["worker_seconds"] for job in user.get("/v1/jobs")["jobs"])

        before = spent()
        eventually(lambda: spent() > before)

    backlog = [hog.submit(endless_job(chains=1, seed=seed)) for seed in range(3)]
    other = tenants.caller("patient")
    larger = other.submit(endless_job(chains=8))
    try:
        for user in [other, hog] * 3:
            await_turn(user)
        assert all(hog.status(job)["finished_at"] is None for job in backlog)
    finally:
        other.cancel(larger)


def test_a_job_past_its_time_fails_and_leaves_no_checkpoints(tenants, hog):
    job = under_way(hog, endless_job())
    key = {"job": UUID(job["id"])}
    tenants.sql("UPDATE jobs SET worker_seconds = 9999.9 WHERE id = :job", **key)
    error = hog.wait(job)["error"]
    assert error["code"] == "time_limit"
    assert "10,000 s" in error["message"]
    states = "SELECT 1 FROM shards WHERE job_id = :job AND num_nonnulls(state, state_name) > 0"
    assert not tenants.sql(states, **key)
    chunks = tenants.sql("SELECT DISTINCT name FROM job_chunks WHERE job_id = :job", **key)
    assert chunks == [("observations",)]


def test_retention_deletes_only_what_is_old_and_over(tenants, hog):
    old, recent, running = hog.fit(galaxy_job()), hog.fit(galaxy_job()), hog.submit(endless_job())
    old_data, recent_data = hog.upload(b"1\n2\n"), hog.upload(b"3\n4\n")
    for table, column, thing, days in [
        ("jobs", "created_at", running, 31),
        ("jobs", "finished_at", recent, 29),
        ("datasets", "created_at", recent_data, 29),
        ("jobs", "finished_at", old, 31),
        ("datasets", "created_at", old_data, 31),
    ]:
        age = f"UPDATE {table} SET {column} = now() - interval '{days} days' WHERE id = :id"
        tenants.sql(age, id=UUID(thing["id"]))

    def kept():
        things = hog.get("/v1/jobs")["jobs"] + hog.get("/v1/datasets")["datasets"]
        return {thing["id"] for thing in things}

    eventually(lambda: not kept() & {old["id"], old_data["id"]})
    assert kept() == {recent["id"], running["id"], recent_data["id"]}
    assert not tenants.sql("SELECT 1 FROM job_chunks WHERE job_id = :job", job=UUID(old["id"]))
