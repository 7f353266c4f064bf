"""What a user waits for: the first fit, a warm start, more cores, and large tables.

    python -m benchmarks.waiting [start] [galaxies] [process] [cores] [large] [TABLE.csv ...]

`large` compares with scikit-learn, and a table of numbers with mclust.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import mixcore
from benchmarks import dirichlet_process
from benchmarks.real_tables import mclust
from mixcore.examples import GALAXIES
from tests.support.cases import three_normals

GALAXY_FILE = Path(__file__).parents[1] / "examples/galaxies.csv"
WEIGHTS = [0.3, 0.25, 0.2, 0.15, 0.1]


def five_groups(rows, columns):
    """Each has a covariance of its own."""
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(5, columns)) * (3 if columns < 10 else 1.5)
    labels = rng.choice(5, rows, p=WEIGHTS)
    roots = np.eye(columns) + 0.3 * rng.normal(size=(5, columns, columns)) / np.sqrt(columns)
    values = rng.normal(size=(rows, columns))
    for label in range(5):
        values[labels == label] = centres[label] + values[labels == label] @ roots[label]
    return values


def start():
    command, seconds = (
        [Path(sys.executable).with_name("mixcore"), "fit", GALAXY_FILE, "--seed", "1"],
        [],
    )
    with tempfile.TemporaryDirectory() as cache:
        settings = {"MIXCORE_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for _ in range(4):
            began = time.perf_counter()
            subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
    print(f"the first fit {seconds[0]:.1f} s, again {np.median(seconds[1:]):.2f} s")


def galaxies():
    marks = []
    for seed in range(6):
        mixcore.fit(GALAXIES, seed=seed, progress=False)
        marks.append(time.process_time())
    print(f"the galaxies: {np.median(np.diff(marks)):.2f} CPU seconds")


def process():
    model = {
        "components": "infinite",
        "prior": dirichlet_process.PRIOR,
        "weights": {"concentration": 1},
    }
    for size in (500, 10_000):
        values, seconds, ess = three_normals(size), 0.0, 0.0
        mixcore.fit(values, model=model, method={"warmup": 10, "draws": 10}, seed=1, progress=False)
        for seed in (1, 2, 3):
            began = time.process_time()
            fit = mixcore.fit(values, model=model, seed=seed, progress=False, cores=1)
            seconds += time.process_time() - began
            atoms = (fit.draws()[f"atom_{part}"] for part in ("weight", "mean", "variance"))
            ess += array_stats.ess(dirichlet_process.densities(*atoms), method="mean").min()
        print(f"Dirichlet process, n = {size}: {ess / seconds:.0f} effective draws/s")


def _timed(values, cores, **options):
    mixcore.fit(values[:2000], seed=1, progress=False, method={"draws": 20})
    began = time.perf_counter()
    fit = mixcore.fit(values, seed=1, progress=False, cores=cores, **options)
    seconds, checks = time.perf_counter() - began, fit.diagnostics
    verdict = f"{checks.ess:.0f} effective draws" + ", not converged" * (not checks.converged)
    return seconds, f"{seconds:.1f} s, {len(fit.components)} components, {verdict}"


def cores():
    values, one_chain = five_groups(100_000, 8), {"name": "gibbs", "chains": 1, "draws": 500}
    for name, options in {
        "": {},
        ", one Gibbs chain": {"components": 5, "method": one_chain},
    }.items():
        pairs = [[_timed(values, count, **options)[0] for count in (1, 2)] for _ in range(3)]
        one, two = np.median(pairs, axis=0)
        print(f"100,000 x 8{name}: {one:.1f} s; on two cores {two:.1f} s, {one / two:.2f} times")


def _alone(rows, columns):
    seconds, summary = _timed(five_groups(rows, columns), 1)
    return seconds, f"{summary}, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB"


def large():
    for shape in ((100_000, 20), (1_000_000, 4)):
        with ProcessPoolExecutor(1) as fresh:
            seconds, summary = fresh.submit(_alone, *shape).result()
        values, began = five_groups(*shape), time.perf_counter()
        with threadpool_limits(1):
            scores = [
                GaussianMixture(k, random_state=0).fit(values).bic(values) for k in range(1, 10)
            ]
        theirs = time.perf_counter() - began
        peer = f"scikit-learn {theirs:.1f} s, {np.argmin(scores) + 1} components"
        print(f"{shape}: {summary}; {peer}; ratio {seconds / theirs:.2f}")


def table(path):
    values = pd.read_csv(path).to_numpy(float)
    (seconds, summary), (theirs, clusters, _) = _timed(values, 1), mclust(values, 9, values[:2])
    peer = f"mclust {theirs:.1f} s, {len(set(clusters))} groups"
    print(f"{path}: {summary}; {peer}; ratio {seconds / theirs:.2f}")


PARTS = {"start": start, "galaxies": galaxies, "process": process, "cores": cores, "large": large}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]() if part in PARTS else table(part)
