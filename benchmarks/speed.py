"""mixcore beside its peers: the same data and priors, one core each, in one run.

    make benchmark      or      .venv/bin/python -m benchmarks.speed [PART ...]

It needs R with bayesm and rjags, and a Python with PyMC, nutpie and scikit-learn, which
PEERS_PYTHON names. Times are CPU seconds with warm-up, and leave out compilation.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import mixcore
from benchmarks import dirichlet_process
from mixcore.inference.engine import compile_kernels, run_slice
from mixcore.inference.gibbs.plan import GibbsSampler
from tests.support.cases import problem_for, three_normals

PEERS = Path(__file__).parent / "peers"
PRIOR = {"mean": 0, "kappa": 0.1, "shape": 1, "rate": 1}
SEEDS = range(10)
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
# Warm-up, draws and thinning, long enough for an effective size of a hundred or more.
RUNS = {
    500: {"bayesm.R": (2000, 150_000, 5), "jags.R": (1000, 20_000, 1), "nuts.py": (500, 8000, 1)},
    10_000: {"bayesm.R": (2000, 25_000, 10), "nuts.py": (400, 1500, 1)},
}


def peer(script, values, *arguments):
    """The peer's seconds, its second figure, and the rows that it wrote."""
    program = os.environ.get("PEERS_PYTHON", sys.executable) if script.endswith("py") else "Rscript"
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "data.txt"), Path(folder, "out.txt")
        np.savetxt(data, values)
        command = [program, PEERS / script, data, out, *map(str, arguments)]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
        header, *rows = (
            np.array(line.split(), dtype=float) for line in out.read_text().splitlines()
        )
    return header[0], header[1], np.array(rows)


def timed_fit(values, **options):
    began = time.process_time()
    fit = mixcore.fit(values, components=3, prior=PRIOR, progress=False, cores=1, **options)
    return time.process_time() - began, fit


def sorted_means(means):
    """(rank, chain, draw): quantities that do not depend on the labels."""
    return np.moveaxis(np.sort(means, axis=-1), -1, 0)


def disagreement(ours, theirs):
    """The largest gap between the sorted means' medians, in standard errors."""
    errors = [array_stats.mcse(draws, method="median") for draws in (ours, theirs)]
    gaps = np.median(ours, axis=(1, 2)) - np.median(theirs, axis=(1, 2))
    return np.abs(gaps / np.hypot(*errors)).max()


def effective_draws():
    for size, runs in RUNS.items():
        values = three_normals(size)
        fits = [timed_fit(values, seed=seed) for seed in SEEDS]
        draws = [sorted_means(fit.draws()["mean"]) for _, fit in fits]
        sizes, seconds = [array_stats.ess(d).min() for d in draws], [s for s, _ in fits]
        rate, each = sum(sizes) / sum(seconds), np.divide(sizes, seconds)
        print(f"n = {size}: auto, default settings, {rate:.0f} effective draws/s over ten seeds")
        print(f"  (least {each.min():.0f}, median {np.median(each):.0f}, most {each.max():.0f})")
        spent, long = timed_fit(values, seed=0, method={"target_ess": 20_000})
        ours = sorted_means(long.draws()["mean"])
        print(f"  to target_ess 20,000: {array_stats.ess(ours).min() / spent:.0f}/s")
        for script, lengths in runs.items():
            spent, compiling, means = peer(script, values, 3, *lengths)
            theirs = sorted_means(means[None])
            ess, gap = array_stats.ess(theirs).min(), disagreement(ours, theirs)
            verdict = f"ratio {rate * spent / ess:.0f}" if gap < 4 else "THE POSTERIORS DISAGREE"
            print(
                f"  {script}: ESS {ess:.0f} in {spent:.1f} s, {ess / spent:.1f}/s; compiling "
                f"{compiling:.0f} s; medians within {gap:.1f} standard errors; {verdict}"
            )


def against_em():
    values = three_normals(1_000_000)
    spent, fit = timed_fit(values, seed=0, method={"target_ess": 400})
    # With a million points the posterior mean is the optimum, to a small part of a deviation.
    means = [component.mean for component in fit.result.components]
    seconds, steps, _ = peer("em.py", values, *(m.mean for m in means), *(m.sd for m in means))
    print(f"n = 1,000,000: auto, ESS {fit.result.diagnostics.ess:.0f} in {spent:.1f} s")
    print(f"  EM: {steps:.0f} steps in {seconds:.1f} s; ratio {seconds / spent:.1f}")


def four_columns(size):
    rng = np.random.default_rng(0)
    return rng.normal(0, 2, (5, 4))[rng.integers(5, size=size)] + rng.normal(size=(size, 4))


def sweep_seconds(values, k, sweeps, thin):
    problem = problem_for(
        values, model={"components": k, "prior": {"kappa": 0.01}}, method={"name": "gibbs"}
    )
    state = {"whole": True, "starts": []}
    run_slice(problem, "search", state, lambda _: True)
    chain = {"state": state["modes"][0]["state"], "stream": problem.stream(), "shared": np.empty(0)}
    GibbsSampler(problem).draw(chain, 1, 1)
    began = time.process_time()
    GibbsSampler(problem).draw(chain, sweeps // thin, thin)
    return (time.process_time() - began) / sweeps


def sweeps():
    """Both sides keep every draw, which is each one's default, and then one in fifty."""
    for values, k, count in ((three_normals(10_000), 3, 2000), (four_columns(100_000), 5, 100)):
        for thin in (1, 50):
            ours = sweep_seconds(values, k, 10 * count, thin)
            theirs = peer("bayesm.R", values, k, 0, count, thin)[0] / count
            cells = len(values) * k / 1e9
            print(
                f"Gibbs sweep, shape {values.shape}, k = {k}, thin {thin}: {ours / cells:.2f} ns a "
                f"point and component; bayesm {theirs / cells:.0f} ns; ratio {theirs / ours:.0f}"
            )


PARTS = {
    "sweeps": sweeps,
    "draws": effective_draws,
    "em": against_em,
    "dirichlet": lambda: print(json.dumps(dirichlet_process.compare(), indent=2)),
}

if __name__ == "__main__":
    compile_kernels()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
