"""A Dirichlet process mixture of the overlapping three-normal example, beside bayesm's rDPGibbs.

Run from the repository's root: python -m benchmarks.dirichlet_process

Both get the same data and priors, and one core. Times are CPU seconds with warm-up; ours also has
the summaries and leaves out compilation. It needs R with bayesm, and about ten minutes.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

import mixcore
from tests.support.cases import three_normals

POINTS = np.array([-2.0, -1.0, 0.0, 1.0, 1.75, 2.4, 3.0])
# Near the defaults for these data. bayesm has no gamma prior on the concentration, and no centre
# but 0.
PRIOR = {"mean": 0.0, "kappa": 0.01, "shape": 1.5, "rate": 0.05}
CONCENTRATION = 1.0
PEER_WARMUP_SHARE = 0.25


def densities(weight, mean, variance):
    """The density at POINTS of mixtures whose atoms lie along the last axis."""
    curves = [weight * stats.norm.pdf(x, mean, np.sqrt(variance)) for x in POINTS]
    return np.array(curves).sum(axis=-1)


def run_ours(values, seed):
    """The densities as (point, chain, draw), the mean number of clusters, and the time."""
    model = {"components": "infinite", "prior": PRIOR, "weights": {"concentration": CONCENTRATION}}
    mixcore.fit(values[:100], model=model, method={"draws": 10}, seed=seed)
    start = time.process_time()
    fit = mixcore.fit(values, model=model, seed=seed, cores=1)
    seconds = time.process_time() - start
    draws = fit.draws()
    curves = densities(draws["atom_weight"], draws["atom_mean"], draws["atom_variance"])
    return curves, fit.result.clusters.mean, seconds


def mixture_given(clusters, rng):
    """A draw of the mixture given a partition, since rDPGibbs returns only the partitions.

    `clusters` has each one's count, sum and sum of squares.
    """
    count, total, squares = np.vstack([clusters, np.zeros(3)]).T
    kappa = PRIOR["kappa"] + count
    rate = PRIOR["rate"] + (squares - total**2 / kappa) / 2
    variance = rate / rng.gamma(PRIOR["shape"] + count / 2)
    mean = rng.normal(total / kappa, np.sqrt(variance / kappa))
    return rng.dirichlet(np.r_[count[:-1], CONCENTRATION]), mean, variance


def run_bayesm(values, iterations, seed):
    script, rng = Path(__file__).with_suffix(".R"), np.random.default_rng(seed)
    numbers = [iterations, seed, PRIOR["kappa"], PRIOR["shape"], PRIOR["rate"], CONCENTRATION]
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "data.txt"), Path(folder, "clusters.txt")
        np.savetxt(data, values)
        printed = subprocess.run(
            ["Rscript", script, data, out, *map(str, numbers)],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        ).stdout
        table = np.loadtxt(out)
    partitions = np.split(table[:, 1:], np.flatnonzero(np.diff(table[:, 0])) + 1)
    partitions = partitions[int(PEER_WARMUP_SHARE * iterations) :]
    curves = np.array([densities(*mixture_given(clusters, rng)) for clusters in partitions])
    return curves.T[:, None], np.mean([len(p) for p in partitions]), float(printed.split()[-1])


def figures_of(curves, clusters, seconds):
    ess = array_stats.ess(curves, method="mean")
    return {
        "seconds": seconds,
        "draws": curves[0].size,
        "least_ess": float(ess.min()),
        "ess_per_second": float(ess.min() / seconds),
        "median_ess_per_second": float(np.median(ess) / seconds),
        "clusters": float(clusters),
        "density": curves.mean(axis=(1, 2)).tolist(),
        "sd": curves.std(axis=(1, 2)).tolist(),
        "mcse": (curves.std(axis=(1, 2)) / np.sqrt(ess)).tolist(),
    }


def compare(size=10_000, peer_iterations=1600, seed=1):
    """Each side's figures, how far apart their posterior means are, and the ratio of speeds."""
    values = three_normals(size)
    ours = figures_of(*run_ours(values, seed))
    peer = figures_of(*run_bayesm(values, peer_iterations, seed))
    gaps = np.abs(np.subtract(ours["density"], peer["density"]))
    errors = float((gaps / np.hypot(ours["mcse"], peer["mcse"])).max())
    return {
        "size": size,
        "mixcore": ours,
        "bayesm": peer,
        "largest_gap_in_errors": errors,
        "largest_gap_in_posterior_sds": float((gaps / ours["sd"]).max()),
        "agree": errors < 4.5,
        "ratio": ours["ess_per_second"] / peer["ess_per_second"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=10_000)
    parser.add_argument("--peer-iterations", type=int, default=1600)
    parser.add_argument("--seed", type=int, default=1)
    figures = compare(**vars(parser.parse_args()))
    print(json.dumps(figures, indent=2))
    if not figures["agree"]:
        raise SystemExit("The posteriors disagree, so the ratio means nothing. Run bayesm longer.")


if __name__ == "__main__":
    main()
