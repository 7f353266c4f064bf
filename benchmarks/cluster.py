"""What the service costs, and what a second worker gains. Run it on an idle machine.

    .venv/bin/python -m benchmarks.cluster overhead | costs | scaling | each | size

Each part starts its own Postgres, broker, API and workers, on loopback.
"""

import contextlib
import io
import statistics
import tempfile
import time
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import typer

import mixcore
from mixcore.examples import GALAXIES
from tests.support.cases import three_normals
from tests.support.cluster import Cluster, family
from tests.support.service import Caller

app = typer.Typer(add_completion=False)

LONG_JOBS = {
    "chains": (100_000, {"name": "gibbs", "chains": 4, "draws": 20_000}),
    "ladder": (100_000, {"name": "parallel_tempering", "chains": 1, "rungs": 16, "draws": 800}),
    "strata": (150, {"name": "partitioned_importance", "draws": 350_000}),
}


@contextlib.contextmanager
def running(workers):
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), workers=workers) as cluster:
        yield cluster, Caller(cluster.urls[0])


def timed(action, *arguments, **options):
    started = time.perf_counter()
    value = action(*arguments, **options)
    return time.perf_counter() - started, value


def over_http(user, values, **settings):
    job = user.submit({"data": {"values": values}, **settings}, headers={"Prefer": "wait=300"})
    if job["status"] != "succeeded":
        user.result(job)
    return job, user.get(f"/v1/jobs/{job['id']}/result")


def all_shards(user, job):
    shards, parameters = [], {}
    while True:
        page = user.get(f"/v1/jobs/{job['id']}/shards", params=parameters)
        shards += page["shards"]
        if not page["next_page_token"]:
            return shards
        parameters = {"page_token": page["next_page_token"]}


def stage_gaps(shards):
    """Seconds from each stage's last finish to the next one's first start, and to its second."""
    starts, ends = defaultdict(list), defaultdict(list)
    for shard in shards:
        starts[shard["stage"]].append(datetime.fromisoformat(shard["started_at"]).timestamp())
        ends[shard["stage"]].append(datetime.fromisoformat(shard["finished_at"]).timestamp())
    return np.array(
        [
            np.sort(starts[stage + 1])[:2] - max(ends[stage])
            for stage in list(ends)
            if len(starts[stage + 1]) > 1
        ]
    )


@app.command()
def overhead(repeats: int = 30):
    """A galaxy job over HTTP, from the request to the parsed result, against the library."""
    with running(workers=2) as (_, user):
        for method in ("gibbs", "auto"):
            settings = {"model": {"components": 3}, "method": {"name": method}}
            local, remote = [], []
            # The first few load the kernels into each process.
            for seed in range(repeats + 5):
                local.append(timed(mixcore.fit, GALAXIES, seed=seed, **settings)[0])
                # Long enough for the workers to fall idle, so that the broker has to wake them.
                time.sleep(0.7)
                remote.append(timed(over_http, user, GALAXIES, seed=seed, **settings)[0])
            local, remote = np.array(local[5:]), np.array(remote[5:])
            print(
                f"{method}: library {np.median(local):.3f} s, HTTP {np.median(remote):.3f} s; "
                f"extra: median {np.median(remote - local):.3f} s, most {max(remote - local):.3f} s"
            )


@app.command()
def costs(repeats: int = 5):
    """The service's own time for a shard and between stages."""
    method = {"name": "gibbs", "chains": 500, "warmup": 0, "draws": 4}
    settings = {"model": {"components": 3}, "seed": 1}
    with running(workers=1) as (cluster, user):

        def seconds(shards):
            return statistics.median(
                timed(over_http, user, GALAXIES, **settings, method=method, shards=shards)[0]
                for _ in range(repeats)
            )

        print(f"a shard: {(seconds(500) - seconds(1)) / 499 * 1000:.1f} ms")
        cluster.add_worker()
        cluster.heal()
        size, ladder = LONG_JOBS["ladder"]
        values = three_normals(size).tolist()
        job, _ = over_http(user, values, **settings, method=ladder | {"draws": 200}, shards=2)
        gaps = stage_gaps(all_shards(user, job))
        first, second = np.median(gaps, axis=0) * 1000
        print(
            f"between a ladder's {len(gaps)} stages, planning included: {first:.1f} ms until "
            f"one worker has the next, {second:.1f} ms until both have"
        )


@app.command()
def scaling(only: str = "", length: float = 1.0):
    """Long jobs on one worker and on two. `length` multiplies their draws."""
    for name, (size, method) in LONG_JOBS.items():
        if only not in ("", name):
            continue
        values, seconds, results = three_normals(size).tolist(), [], []
        settings = {"model": {"components": 3}, "seed": 1, "shards": 2}
        with running(workers=0) as (cluster, user):
            for _ in range(2):
                cluster.add_worker()
                cluster.heal()
                short = method | {"draws": method["draws"] // 50}
                over_http(user, values, **settings, method=short)
                whole = method | {"draws": round(method["draws"] * length)}
                spent, (job, result) = timed(over_http, user, values, **settings, method=whole)
                seconds.append(spent)
                results.append(result)
            stages = all_shards(user, job)[-1]["stage"] + 1
        assert results[0] == results[1], "the number of workers changed the result"
        print(
            f"{name}: {seconds[0]:.1f} s on one worker, {seconds[1]:.1f} s on two: "
            f"{seconds[0] / seconds[1]:.2f} times, in {stages} stages"
        )


def sensors(groups, points):
    rng, rows = np.random.default_rng(0), groups * points
    readings = rng.normal(size=rows) + 5 * rng.integers(2, size=rows)
    return pl.DataFrame({"sensor": np.arange(rows) % groups, "reading": readings})


@app.command()
def each(groups: int = 2000, points: int = 200, one_core: bool = False):
    """Many small fits with no settings: two workers, against the library on two cores."""
    frame, few = sensors(groups, points), sensors(8, points)
    mixcore.fit_each(few, "sensor", cores=1)
    if one_core:
        print(f"one core: {timed(mixcore.fit_each, frame, 'sensor', seed=1, cores=1)[0]:.1f} s")
    local, here = timed(mixcore.fit_each, frame, "sensor", seed=1, cores=2)
    with running(workers=2) as (cluster, _), mixcore.Client(cluster.urls[0]) as client:
        client.fit_each(few, "sensor")
        remote, there = timed(client.fit_each, frame, "sensor", seed=1)
    assert there.entries == here.entries, "the service and the library differ"
    print(
        f"{groups:,} groups of {points}: library {local:.1f} s, service {remote:.1f} s: "
        f"{remote / local:.2f} times"
    )


def peak_megabytes(part):
    """The highest resident memory that any of a part's processes has had."""
    statuses = (Path(f"/proc/{process.pid}/status").read_text() for process in family(part))
    return max(int(status.split("VmHWM:")[1].split()[0]) for status in statuses) * 1024 / 1e6


def cpu_seconds(parts):
    return sum(sum(process.cpu_times()[:2]) for part in parts for process in family(part))


def five_clusters(rows):
    rng = np.random.default_rng(0)
    centres = 3 * rng.normal(size=(5, 4))
    values = centres[rng.choice(5, rows)] + rng.normal(size=(rows, 4))
    file = io.BytesIO()
    pl.DataFrame(values).write_csv(file, float_precision=6)
    return file.getvalue()


@app.command()
def size(method: str = "auto"):
    """Five components in four columns, uploaded as CSV: time and peak memory by rows."""
    settings = {"model": {"components": 5}, "method": {"name": method}, "seed": 1}
    for rows in (100_000, 1_000_000):
        with running(workers=2) as (cluster, user):
            user.fit({"data": {"dataset": user.upload(five_clusters(20_000))["id"]}, **settings})
            uploading, dataset = timed(user.upload, five_clusters(rows))
            before = cpu_seconds(cluster.workers)
            fitting, job = timed(user.fit, {"data": {"dataset": dataset["id"]}, **settings})
            converged = user.result(job)["diagnostics"]["converged"]
            print(
                f"{rows:>9,} rows: upload {uploading:.1f} s, fit {fitting:.1f} s "
                f"({cpu_seconds(cluster.workers) - before:.1f} s of workers' CPU), "
                f"converged {converged}, "
                f"peak {max(map(peak_megabytes, cluster.workers)):.0f} MB a worker, "
                f"{peak_megabytes(cluster.apis[0]):.0f} MB in the API",
                flush=True,
            )


if __name__ == "__main__":
    app()
