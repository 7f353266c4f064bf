"""Many jobs from many clients while parts of the cluster are killed; then listing 100,000 jobs.

    .venv/bin/python -m benchmarks.soak [--jobs 1000] [--clients 20] [--no-kills]

It starts its own cluster on loopback, and fails if a job is lost, doubled or changed.
"""

import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import httpx
import numpy as np
import typer

from tests.support.cases import CASES, EIGHT, three_normals
from tests.support.cluster import Cluster, family, kill, signal_all
from tests.support.requests import galaxy_job, library_result
from tests.support.service import ENDED, Caller

MOST_SECONDS = 3600
SEEDS = 5


def mixed_requests():
    """Most are small, as in life. The library's answer to each is the one to match."""
    wide = {"data": {"values": three_normals(20_000).round(3).tolist()}, "shards": 2}
    kinds = [{"data": {"values": case.values}, "model": case.model} for case in CASES.values()] + [
        {"shards": 4},
        {"method": {"name": "auto"}},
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


class Client:
    """Retries as a careful program would, and times its requests for status."""

    def __init__(self, cluster, number, deadline):
        key = cluster.caller(f"owner-{number % 5}").key
        self.callers = [Caller(url, key) for url in cluster.urls]
        self.random = random.Random(number)
        self.deadline = deadline
        self.delays = []

    def call(self, method, path, **options):
        while time.monotonic() < self.deadline:
            try:
                reply = self.random.choice(self.callers).client.request(method, path, **options)
                if reply.status_code != 503:
                    return reply.raise_for_status()
            except httpx.TransportError:
                pass
            time.sleep(0.5)
        raise TimeoutError(f"{method} {path}")

    def run(self, numbered_requests):
        changed = 0
        for number, request in numbered_requests:
            headers = {"Idempotency-Key": str(number)}
            path = self.call("POST", "/v1/jobs", json=request, headers=headers).headers["Location"]
            while True:
                job = self.call("GET", path, headers={"Prefer": "wait=2"}).json()
                self.delays.append(self.call("GET", path).elapsed.total_seconds())
                if job["status"] in ENDED:
                    break
            changed += self.call("GET", f"{path}/result").json() != library_result(request)
        return changed


def strike(cluster, chance):
    """Kill one part at random, and say which."""
    victim = chance.choice(["worker", "pool process", "broker", "Postgres", "API"])
    if victim == "pool process":
        signal_all(family(chance.choice(cluster.workers))[1:], signal.SIGKILL)
    else:
        parts = {
            "worker": cluster.workers,
            "broker": [cluster.broker.child],
            "Postgres": [cluster.postgres.child],
            "API": cluster.apis,
        }
        kill(chance.choice(parts[victim]))
    return victim


def milliseconds(delays):
    median, high, most = np.percentile(delays, [50, 99, 100]) * 1000
    return f"median {median:.0f} ms, 99th percentile {high:.0f} ms, most {most:.0f} ms"


def soak(cluster, jobs, clients, kills):
    chance, kinds = random.Random(1), mixed_requests()
    for request in kinds:
        library_result(request)
    work = list(enumerate(chance.choices(kinds, k=jobs)))
    crowd = [Client(cluster, number, time.monotonic() + MOST_SECONDS) for number in range(clients)]
    killed, started = Counter(), time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(one.run, work[at::clients]) for at, one in enumerate(crowd)]
        while wait(runs, timeout=chance.uniform(1, 5)).not_done:
            if kills:
                killed[strike(cluster, chance)] += 1
                time.sleep(chance.uniform(0, 1))
                cluster.heal()
        seconds = time.monotonic() - started
        changed = sum(run.result() for run in runs)
    statuses = dict(cluster.sql("SELECT status, count(*) FROM jobs GROUP BY status"))
    [(lost_leases,)] = cluster.sql("SELECT sum(lost_leases) FROM jobs")
    print(f"{jobs} jobs in {seconds:.0f} s: {jobs / seconds:.1f} a second; stored: {statuses}")
    print(f"changed: {changed}; killed: {dict(killed)}; leases lost: {lost_leases}")
    print("status:", milliseconds([delay for one in crowd for delay in one.delays]), flush=True)
    assert (statuses, changed) == ({"succeeded": jobs}, 0)


def listing(cluster, stored):
    user = cluster.caller("hoarder")
    model = user.fit(galaxy_job())
    cluster.sql(
        """INSERT INTO jobs (id, owner_id, status, request, labels, engine, estimated_seconds,
            created_at, finished_at)
        SELECT gen_random_uuid(), owner_id, CASE WHEN n % 1000 = 0 THEN 'failed' ELSE status END,
            request, jsonb_build_object('team', (n % 4)::text, 'run', n::text), engine, 1,
            now() - n * interval '1 second', now()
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


def main(jobs: int = 1000, clients: int = 20, kills: bool = True, stored: int = 100_000):
    with (
        tempfile.TemporaryDirectory() as folder,
        Cluster(Path(folder), apis=2, workers=2, lease_seconds=5) as cluster,
    ):
        soak(cluster, jobs, clients, kills)
        faults = [line for line in cluster.logs().splitlines() if '"request failed"' in line]
        assert not faults, faults[0]
        listing(cluster, stored)


if __name__ == "__main__":
    typer.run(main)
