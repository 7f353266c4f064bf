"""Install a commit from git, and keep what it stores and sends as that release's fixtures.

.venv/bin/python -m tests.compatibility.record COMMIT
"""

import subprocess
import tempfile
from pathlib import Path

import typer

from tests.compatibility import stored
from tests.compatibility.record_models import ModelRecorder
from tests.compatibility.record_surface import record_programs
from tests.compatibility.release import ROOT, Release, run_program
from tests.support.cluster import Cluster
from tests.support.service import Caller, eventually, run_mixcore

SECOND_RELEASE = "2493e3c"
"""The first that has groups, saved fits and all of `models.py`."""


def run(mixcore, *arguments, **settings):
    ran = run_mixcore(*arguments, mixcore=mixcore, **settings)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip()


def start(cluster, mixcore):
    run(mixcore, "migrate", **cluster.settings)
    cluster.add_api(mixcore)
    cluster.add_worker(mixcore)
    cluster.heal()


def embedded_postgres(mixcore, home):
    """Where in its home the release keeps its database, and for which major version."""
    run(mixcore, "keys", "list", home=home)
    marker = min(home.rglob("PG_VERSION"), key=lambda path: len(path.parts))
    return {"marker": str(marker.relative_to(home)), "major": marker.read_text().strip()}


def ended_jobs(cluster, user, dataset):
    jobs = {
        name: user.wait(user.submit(request, headers={"Idempotency-Key": name}))
        for name, request in stored.finished_requests(dataset["id"]).items()
    }
    assert all(job["status"] == "succeeded" for job in jobs.values())
    jobs["cancelled"] = user.cancel(user.submit(stored.ENDLESS)).json()
    failing = user.submit(stored.ENDLESS)
    cluster.sql("UPDATE jobs SET worker_seconds = 1e6 WHERE id::text = :id", id=failing["id"])
    return jobs | {"failed": user.wait(failing)}


def unfinished_jobs(cluster, user, meanwhile):
    """One job with a checkpoint and one not begun, with the results that they would have had."""
    requests, results = {"running": stored.INTERRUPTED, "queued": stored.QUEUED}, {}
    for status, request in requests.items():
        twin = user.fit(request)
        result = user.result(twin)
        results[status] = {name: result[name] for name in ("components", "provenance")}
        user.client.delete(f"/v1/jobs/{twin['id']}")
    jobs = {"running": user.submit(requests["running"])}
    eventually(lambda: any(0 < shard["progress"] < 1 for shard in user.shards(jobs["running"])))
    meanwhile()
    cluster.retire(cluster.workers[0])
    jobs["queued"] = user.submit(requests["queued"])
    assert all(user.status(job)["status"] == status for status, job in jobs.items())
    return {status: {"job": user.status(job), **results[status]} for status, job in jobs.items()}


def fill_database(cluster, mixcore, meanwhile=lambda: None):
    """`meanwhile` is called just before the worker is stopped."""
    key, revoked = (run(mixcore, "keys", "create", "ada", **cluster.settings) for _ in range(2))
    run(mixcore, "keys", "revoke", revoked, **cluster.settings)
    user = Caller(cluster.urls[0], key)
    dataset = user.upload(stored.FILE)
    ended = ended_jobs(cluster, user, dataset)
    exact = stored.exact_answers(user, stored.exact_requests())
    unfinished = unfinished_jobs(cluster, user, meanwhile)
    # This machine's name stays out of the repository.
    cluster.sql("UPDATE shards SET worker = 'host:1' WHERE worker IS NOT NULL")
    return {
        "key": key,
        "revoked_key": revoked,
        "dataset": dataset,
        "requests": stored.finished_requests(dataset["id"]),
        "stored": {name: stored.stored_replies(user, job) for name, job in ended.items()},
        "computed": {
            name: stored.computed_replies(user, job)
            for name, job in ended.items()
            if job["status"] == "succeeded"
        },
        "exact": exact,
        "unfinished": unfinished,
    }


def dump(cluster, installed, major):
    """Plain SQL, without psql's own commands, so that any driver can load it."""
    (pg_dump,) = installed.parent.rglob(f"pginstall{major}/bin/pg_dump")
    options = ["--inserts", "--no-owner", "--no-privileges"]
    text = subprocess.check_output([pg_dump, *options, cluster.postgres.url], text=True)
    return "".join(line for line in text.splitlines(True) if not line.startswith(("\\", "--")))


def importable_tests(folder):
    """A folder from which the release's Python can import these tests, but not today's mixcore."""
    folder.mkdir()
    (folder / "tests").symlink_to(ROOT / "tests")
    return [folder]


def fill_with_later_models(release, cluster, installed, folder, importable):
    """Store two owners' jobs, write the saved fits, and return the first owner's replies."""
    mixcore, fits = [installed / "mixcore"], release.folder / "fits"
    fits.mkdir(exist_ok=True)
    key = run(mixcore, "keys", "create", "bob", **cluster.settings)
    recorder = ModelRecorder(Caller(cluster.urls[0], key))
    recorder.finish_grouped_jobs(fits)
    recorder.save_fits(installed / "python", fits, folder / "saving", importable)
    recorder.finish_jobs()
    replies = fill_database(cluster, mixcore, recorder.begin_a_job_with_groups)
    recorder.queue_jobs()
    release.write("models.json", recorder.record)
    return replies


def main(commit: str):
    release = Release(commit)
    release.folder.mkdir(exist_ok=True)
    is_later = release.descends_from(SECOND_RELEASE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        installed, importable = release.install(), importable_tests(folder / "importable")
        mixcore, python = [installed / "mixcore"], installed / "python"
        postgres = embedded_postgres(mixcore, folder / "home")
        empty = {"apis": 0, "workers": 0, "migrated": False, "slice_seconds": 0.05}
        with Cluster(folder / "stored", **empty) as cluster:
            start(cluster, mixcore)
            release.write("openapi.json", Caller(cluster.urls[0]).get("/openapi.json"))
            if is_later:
                replies = fill_with_later_models(release, cluster, installed, folder, importable)
            else:
                replies = fill_database(cluster, mixcore)
            release.write("replies.json", replies | {"postgres": postgres})
            release.write("database.sql", dump(cluster, installed, postgres["major"]))
            cluster.add_worker(mixcore)
            cluster.heal()
            if is_later:
                record_programs(release, cluster, folder, python, importable)
            else:
                shapes = {
                    each.stem: run_program(each, cluster, folder / each.stem, python)
                    for each in release.programs
                }
                release.write("shapes.json", shapes)


if __name__ == "__main__":
    typer.run(main)
