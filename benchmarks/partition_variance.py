"""Stratified against unstratified sampling, and the standard errors' coverage, over many seeds.

python -m benchmarks.partition_variance [SEEDS [CASE ...]]
"""

import sys

import numpy as np

from benchmarks.partition_timing import timed_fit
from mixcore.examples import DOGS, GALAXIES
from tests.support.cases import DOG_MODEL, GALAXY_PRIOR
from tests.support.strata import dog_strata, known_by_quadrature

DRAWS = 4096
QUANTITIES = ("log evidence", "stratum", "first weight")
CASES = {
    "dogs, marginal": (DOGS, DOG_MODEL, "marginal", [14, 5]),
    "dogs": (DOGS, DOG_MODEL, "adaptive", [14, 5]),
    "galaxies, k = 3": (GALAXIES, {"components": 3, "prior": GALAXY_PRIOR}, "adaptive", [3, 7, 72]),
    "galaxies, k = 4": (
        GALAXIES,
        {"components": 4, "prior": GALAXY_PRIOR},
        "adaptive",
        [3, 7, 21, 51],
    ),
}


def estimates(result, counts):
    """Each quantity with its standard error."""
    found = [(s.probability, s.se) for s in result.strata if s.counts == counts] or [(0, 0)]
    evidence, weight = result.log_evidence, result.components[0].weight
    return [(evidence.value, evidence.se), found[0], (weight.mean, weight.mcse)]


def compare(name, seeds):
    values, model, proposal, counts = CASES[name]
    found, seconds = [], []
    for method in ("importance", "partitioned_importance"):
        settings = {"name": method, "proposal": proposal, "draws": DRAWS}
        fits = [timed_fit(values, model=model, method=settings, seed=s) for s in range(seeds)]
        found.append([estimates(fit.result, counts) for fit in fits])
        seconds.append(np.median([(fit.drawing, fit.seconds) for fit in fits], axis=0))
        converged = sum(fit.result.diagnostics.converged for fit in fits)
        print(f"{name}, {method}: {converged} converged; drawing, whole: {seconds[-1].round(3)} s")
    means, errors = np.moveaxis(found, -1, 0)
    # The galaxies' references are less precise than one run, so all the runs' mean stands in.
    truth = means.mean(axis=(0, 1))
    if values is DOGS:
        evidence, weight = known_by_quadrature(DOGS, DOG_MODEL["prior"])
        truth = np.array([evidence, dog_strata()[tuple(counts)], weight])
    spreads = means.std(axis=1, ddof=1)
    covered = (np.abs(means - truth) <= 1.96 * errors + 1e-9).sum(axis=1)
    for q, quantity in enumerate(QUANTITIES):
        gain = (spreads[0, q] / max(spreads[1, q], 1e-16)) ** 2
        print(
            f"  {quantity} {truth[q]:.5f}: sd {spreads[0, q]:.2g} and {spreads[1, q]:.2g}; "
            f"variance ratio {gain:.3g} at equal draws, {gain * seconds[0][0] / seconds[1][0]:.3g} "
            f"at equal time; covered {covered[0, q]} and {covered[1, q]} of {seeds}",
            flush=True,
        )


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        compare(case, int(sys.argv[1]) if sys.argv[1:] else 50)
