"""Many jobs from many clients while parts of the cluster are killed; then listing 100,000 jobs.

    .venv/bin/python -m benchmarks.soak [--jobs 10000] [--clients 20] [--no-kills]

It starts its own cluster on loopback. It fails if a job is lost, doubled or changed, or if memory
or the tables keep growing once old jobs are being deleted as fast as new ones come.
"""

import contextlib
import functools
import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import httpx
import numpy as np
import psutil
import typer

import mixcore
from tests.support.cases import CASES, EIGHT, PAIRS, data_of, three_normals
from tests.support.cluster import Cluster, family, kill, signal_all
from tests.support.requests import galaxies_by_site, galaxy_job, library_result
from tests.support.service import ENDED, Caller

MOST_SECONDS_A_JOB = 1
# The last third of a run may peak this much above the middle third, and still count as level.
LEVEL = 1.15
SEEDS = 5
SITES = galaxies_by_site(6)
GAPPED = [*PAIRS, [None, 0.5], [2.4, None]]

# The jobs that retention deletes are noted here, so that a doubled one is still seen.
LEDGER = """
    CREATE TABLE ledger AS SELECT id, status, lost_leases FROM jobs;
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO ledger VALUES (OLD.id, OLD.status, OLD.lost_leases);
        RETURN NULL;
    END $$;
    CREATE TRIGGER note AFTER DELETE ON jobs FOR EACH ROW EXECUTE FUNCTION note()"""
EVERY_JOB = """SELECT id::text, status, lost_leases FROM jobs
    UNION ALL SELECT id::text, status, lost_leases FROM ledger"""


def mixed_requests():
    """Most are small, as in life. The library's answer to each is the one to match."""
    wide = {"data": {"values": three_normals(20_000).round(3).tolist()}, "shards": 2}
    kinds = [{"data": data_of(case), "model": case.model} for case in CASES.values()] + [
        {"shards": 4},
        {"data": {"by": "site"}},
        {"method": {"name": "auto"}},
        {"model": {}, "method": {"name": "auto"}},
        {"model": {"components": 3, "noise": True}},
        {"model": {"components": 3, "resolution": 0.001, "limits": {"upper": 30}}},
        {"data": {"values": GAPPED, "missing": "model"}, "model": {"components": 2}},
        {"method": {"name": "random_walk", "warmup": 500, "draws": 200}},
        {"method": {"name": "parallel_tempering", "chains": 2, "draws": 200}},
        {"model": {"components": "infinite"}, "method": {"name": "slice", "draws": 200}},
        {
            "data": {"values": EIGHT},
            "method": {"name": "partitioned_importance", "draws": 2000},
            "shards": 3,
        },
        wide | {"method": {"name": "gibbs", "chains": 2, "draws": 3000}},
    ]
    return [galaxy_job(seed, **kind) for kind in kinds for seed in range(SEEDS)]


@functools.cache
def library_groups(seed):
    settings = {name: part for name, part in galaxy_job(seed).items() if name != "data"}
    fits = mixcore.fit_each(SITES, "site", cores=1, **settings)
    groups = [each.model_dump(mode="json") for each in fits.entries]
    return {"groups": groups, "next_page_token": None}


def expected(request):
    """The route that gives a job's answer, and the library's answer."""
    if "by" in request["data"]:
        return "groups", library_groups(request["seed"])
    return "result", library_result(request)


class Client:
    """Retries as a careful program would, and times its requests for status."""

    def __init__(self, urls, key, deadline):
        self.callers = [Caller(url, key) for url in urls]
        self.random = random.Random(key)
        self.deadline = deadline
        self.delays = []
        self.accepted = []

    def call(self, method, path, **options):
        while time.monotonic() < self.deadline:
            try:
                client = self.random.choice(self.callers).client
                reply = client.request(method, path, timeout=30, **options)
                if reply.status_code != 503:
                    return reply.raise_for_status()
            except httpx.TransportError:
                pass
            time.sleep(0.5)
        raise TimeoutError(f"{method} {path}")

    def submit(self, name, request):
        headers = {"Idempotency-Key": str(name)}
        if "by" in request["data"]:
            upload = self.call("POST", "/v1/datasets", files={"file": SITES}, headers=headers)
            request = request | {"data": request["data"] | {"dataset": upload.json()["id"]}}
        reply = self.call("POST", "/v1/jobs", json=request, headers=headers)
        self.accepted.append(reply.json()["id"])
        return reply.headers["Location"]

    def run(self, named_requests):
        """Count the results that are not the library's. A job that is lost or fails raises."""
        changed = 0
        for name, request in named_requests:
            path = self.submit(name, request)
            while True:
                job = self.call("GET", path, headers={"Prefer": "wait=2"}).json()
                self.delays.append(self.call("GET", path).elapsed.total_seconds())
                if job["status"] in ENDED:
                    break
            route, answer = expected(request)
            changed += self.call("GET", f"{path}/{route}").json() != answer
        return changed


def strike(cluster, chance, early):
    """Kill one part at random, and say which. A leak can show only in the first API and worker."""
    # A crash makes Postgres forget which tables need a vacuum, so it is spared once sizes count.
    victim = chance.choice(["worker", "pool process", "broker", "API"] + ["Postgres"] * early)
    if victim == "pool process":
        signal_all(family(cluster.workers[-1])[1:], signal.SIGKILL)
    else:
        parts = {
            "worker": cluster.workers[-1],
            "broker": cluster.broker.child,
            "Postgres": cluster.postgres.child,
            "API": cluster.apis[-1],
        }
        kill(parts[victim])
    return victim


def resident_bytes(part):
    total = 0
    for process in family(part):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total


def sizes(cluster):
    tables = cluster.sql("SELECT relname, pg_total_relation_size(relid) FROM pg_stat_user_tables")
    return {
        "an API's memory": resident_bytes(cluster.apis[0]),
        "a worker's memory": resident_bytes(cluster.workers[0]),
        "the broker's memory": resident_bytes(cluster.broker.child),
        **{f"table {name}": size for name, size in sorted(tables) if name != "ledger"},
    }


def still_growing(samples):
    """Print each size's peak in each third of the run, and name those that have not levelled."""
    growing = []
    for name in samples[0]:
        thirds = np.array_split([sample[name] / 1e6 for sample in samples], 3)
        first, middle, last = (third.max(initial=0) for third in thirds)
        # A small table grows by whole pages, and between vacuums.
        level = last <= LEVEL * middle + 1
        print(f"{name}: {first:.1f}, {middle:.1f}, {last:.1f} MB{'' if level else ', growing'}")
        growing += [] if level else [name]
    return growing


def milliseconds(delays):
    median, high, most = np.percentile(delays, [50, 99, 100]) * 1000
    return f"median {median:.0f} ms, 99th percentile {high:.0f} ms, most {most:.0f} ms"


def soak(cluster, jobs, clients, kills):
    chance, kinds = random.Random(1), mixed_requests()
    for request in kinds:
        expected(request)
    cluster.sql(LEDGER)
    work = list(enumerate(chance.choices(kinds, k=jobs)))
    deadline = time.monotonic() + 600 + MOST_SECONDS_A_JOB * jobs
    keys = [cluster.caller(f"owner-{number % 5}").key for number in range(clients)]
    crowd = [Client(cluster.urls, key, deadline) for key in keys]
    killed, samples, started = Counter(), [sizes(cluster)], time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(one.run, work[at::clients]) for at, one in enumerate(crowd)]
        while wait(runs, timeout=chance.uniform(1, 5)).not_done:
            samples.append(sizes(cluster))
            if kills:
                early = sum(len(one.accepted) for one in crowd) < jobs / 3
                killed[strike(cluster, chance, early)] += 1
                time.sleep(chance.uniform(0, 1))
                cluster.heal()
        seconds = time.monotonic() - started
        changed = sum(run.result() for run in runs)
    ids, statuses, lost_leases = zip(*cluster.sql(EVERY_JOB), strict=True)
    print(f"{jobs} jobs in {seconds:.0f} s: {jobs / seconds:.1f} a second; {Counter(statuses)}")
    print(f"changed: {changed}; killed: {dict(killed)}; leases lost: {sum(lost_leases)}")
    print("status:", milliseconds([delay for one in crowd for delay in one.delays]), flush=True)
    growing = still_growing(samples)
    assert sorted(ids) == sorted(job for one in crowd for job in one.accepted)
    assert (Counter(statuses), changed) == ({"succeeded": jobs}, 0)
    if seconds < 6 * cluster.settings["retention_days"] * 86_400:
        print("The run was too short for its sizes to be judged: it must last six retentions.")
    else:
        assert not growing, growing


def listing(cluster, stored):
    user = cluster.caller("hoarder")
    model = user.fit(galaxy_job())
    cluster.sql(
        """INSERT INTO jobs (id, owner_id, status, request, labels, engine, estimated_seconds,
            created_at, finished_at)
        SELECT gen_random_uuid(), owner_id, CASE WHEN n % 1000 = 0 THEN 'failed' ELSE status END,
            request, jsonb_build_object('team', (n % 4)::text, 'run', n::text), engine, 1,
            now() - n * interval '1 second', now() + interval '1 hour'
        FROM jobs, generate_series(1, :stored) AS n WHERE id = CAST(:id AS uuid)""",
        stored=stored,
        id=model["id"],
    )
    cluster.sql("ANALYZE jobs")
    deep = {"page_size": 1000}
    for _ in range(stored // 2000):
        deep["page_token"] = user.get("/v1/jobs", params=deep)["next_page_token"]
    for name, parameters in {
        "first page": {},
        "a page half way": deep | {"page_size": 50},
        "a rare status": {"status": "failed"},
        "a common label": {"label": "team=1"},
        "a rare label": {"label": f"run={stored}"},
    }.items():
        replies = [user.client.get("/v1/jobs", params=parameters) for _ in range(30)]
        assert all(reply.json()["jobs"] for reply in replies)
        delays = [reply.elapsed.total_seconds() for reply in replies]
        print(f"{stored:,} jobs, {name}: {milliseconds(delays)}")


def main(
    jobs: int = 1000,
    clients: int = 20,
    kills: bool = True,
    stored: int = 100_000,
    retention_seconds: float = 120,
):
    settings = {"lease_seconds": 5, "retention_days": retention_seconds / 86_400}
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(Path(folder), apis=2, workers=2, **settings) as cluster,
    ):
        soak(cluster, jobs, clients, kills)
        faults = [line for line in cluster.logs().splitlines() if '"request failed"' in line]
        assert not faults, faults[0]
        if stored:
            listing(cluster, stored)


if __name__ == "__main__":
    typer.run(main)
