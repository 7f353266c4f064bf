"""A past release, installed from git, against today's code on one database.

    .venv/bin/python -m benchmarks.upgrade [--commit 2493e3c]

It upgrades a busy cluster on loopback step by step, as the deployment page says to, and then runs
the release's own client against today's service. It fails if a job is lost, doubled or changed.
"""

import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import typer

from tests.compatibility import stored
from tests.compatibility.release import Release
from tests.compatibility.shapes import changed_values
from tests.support.cluster import Cluster
from tests.support.requests import galaxy_job, library_result, long_job
from tests.support.service import Caller, eventually, run_mixcore

LEASE_SECONDS = 5
PRIOR = {"mean": 0, "kappa": 0.01, "shape": 2, "rate": 1}
# The model is given whole, so it is the same whichever release accepts the job.
MODEL = {"components": 3, "prior": PRIOR, "weights": {"concentration": 1}}
SMALL, LONG = galaxy_job(model=MODEL), long_job(model=MODEL, draws=30_000, chains=2)


def step(name, action, *arguments):
    started = time.perf_counter()
    value = action(*arguments)
    print(f"{time.perf_counter() - started:6.1f} s  {name}", flush=True)
    return value


def command(cluster, *arguments, **options):
    ran = run_mixcore(*arguments, **options, **cluster.settings)
    assert ran.returncode == 0, ran.stderr


def keep_submitting(user, stop):
    jobs = []
    while not stop.wait(0.5):
        jobs.append(user.submit(SMALL))
    return jobs


def add(cluster, adding, *mixcore):
    adding(*mixcore)
    cluster.heal()


def engine_of(cluster, job):
    return cluster.sql("SELECT engine FROM jobs WHERE id::text = :id", id=job["id"])[0].engine


def replace_workers(cluster, user, old):
    """Return a job that the last old worker left half done."""
    step("migrate", command, cluster, "migrate")
    step("the old release still runs a job", user.fit, SMALL)
    step("stop an old worker", cluster.retire, cluster.workers[0])
    step("start it again, on the migrated tables", add, cluster, cluster.add_worker, old)
    step("start a new worker", add, cluster, cluster.add_worker)
    step("start a new API", add, cluster, cluster.add_api)
    step("the new API runs a job", Caller(cluster.urls[1], user.key).fit, SMALL)
    straddling = user.submit(LONG)
    eventually(lambda: any(0 < shard["progress"] < 0.5 for shard in user.shards(straddling)))
    engine = engine_of(cluster, straddling)
    step("stop the last old worker", cluster.retire, cluster.workers[0])
    assert user.status(straddling)["status"] == "running"
    step("the new worker finishes its job", user.result, straddling)
    same = engine_of(cluster, straddling) == engine
    print("          from its checkpoints: the engines are the same" if same else "          anew")
    return straddling


def rolling_upgrade(cluster, old):
    command(cluster, "migrate", mixcore=old)
    cluster.add_api(old)
    add(cluster, cluster.add_worker, old)
    user, stop = cluster.caller("ada"), threading.Event()
    first = user.fit(SMALL)
    replies = stored.stored_replies(user, first)
    answers = {"old": user.result(first), "new": library_result(SMALL)}
    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(keep_submitting, cluster.caller("bob"), stop)
        try:
            straddling = replace_workers(cluster, user, old)
        finally:
            stop.set()
    # Workers are replaced before APIs, so an old API must serve what a new worker stored.
    stored.stored_replies(user, user.status(straddling))
    assert stored.computed_replies(user, straddling)["report"] == 200
    step("stop the old API", cluster.retire, cluster.apis[0])

    user, bob = cluster.caller("ada"), cluster.caller("bob")
    assert not list(changed_values(replies, stored.stored_replies(user, first)))
    assert user.result(straddling) == library_result(LONG)
    jobs, makers = traffic.result(), Counter()
    listed = bob.get("/v1/jobs", params={"page_size": 1000})["jobs"]
    assert sorted(job["id"] for job in listed) == sorted(job["id"] for job in jobs)
    for job in jobs:
        result = bob.result(job)
        matches = [name for name, answer in answers.items() if answer == result]
        assert matches, f"job {job['id']} has neither release's answer"
        makers[" and ".join(matches)] += 1
    print(f"{len(jobs)} other jobs ran meanwhile. Their answers, by release: {dict(makers)}")


def old_client(cluster, release, python, folder):
    # The first release has no program that is a client and nothing else.
    programs = release.client_programs or [release.folder / "programs" / "python.py"]
    changes = list(release.changed_by(programs, cluster, folder, python))
    assert not changes, changes


def main(commit: str = "2493e3c"):
    release = Release(commit)
    installed = step(f"install {commit}", release.install)
    empty = {"apis": 0, "workers": 0, "migrated": False}
    with (
        tempfile.TemporaryDirectory() as name,
        Cluster(Path(name, "cluster"), **empty, lease_seconds=LEASE_SECONDS) as cluster,
    ):
        rolling_upgrade(cluster, [installed / "mixcore"])
        arguments = cluster, release, installed / "python", Path(name)
        step("the old client uses the new service", old_client, *arguments)


if __name__ == "__main__":
    typer.run(main)
