"""The default `partitioned_importance` against the galaxies' references and parallel tempering.

python -m benchmarks.partition_evidence [galaxies] [large] [tempering]
"""

import resource
import sys

import numpy as np

from benchmarks.partition_timing import timed_fit
from mixcore.examples import GALAXIES
from tests.support.cases import GALAXY_EVIDENCE, GALAXY_PRIOR, three_normals

PRIOR = {"mean": 0, "kappa": 0.01, "shape": 2, "rate": 1}
STRATIFIED = {"name": "partitioned_importance"}
TEMPERING = {"name": "parallel_tempering", "target_evidence_se": 0.05, "target_ess": 400}


def five_normals(size):
    rng = np.random.default_rng(0)
    return rng.normal(3.0 * rng.integers(-2, 3, size))


LARGE = {
    "three normals, n = 2,000, k = 3": (three_normals(2000), 3),
    "five normals, n = 300, k = 5": (five_normals(300), 5),
    "three normals, n = 300, k = 5": (three_normals(300), 5),
}


def report(name, values, model, method):
    fit = timed_fit(values, model=model, method=method)
    evidence, diagnostics = fit.result.log_evidence, fit.result.diagnostics
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{name}, {method['name']}: {evidence.value:.4f} ± {evidence.se:.4f}; "
        f"converged {diagnostics.converged}, ESS {diagnostics.ess:.0f} "
        f"of {fit.result.provenance.method.draws}, tail {diagnostics.tail_index or 0:.2f}; "
        f"{fit.seconds:.1f} s, {fit.seconds / fit.two_workers:.2f} times as fast on two; "
        f"peak so far {megabytes:.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["galaxies", "large", "tempering"]
    timed_fit(GALAXIES, model={"components": 3}, method=STRATIFIED | {"draws": 1000})
    for k in range(2, 7) if "galaxies" in parts else ():
        model = {"components": k, "prior": GALAXY_PRIOR}
        report(f"galaxies, k = {k} (reference {GALAXY_EVIDENCE[k]})", GALAXIES, model, STRATIFIED)
    for part, method in (("large", STRATIFIED), ("tempering", TEMPERING)):
        for name, (values, k) in LARGE.items() if part in parts else ():
            report(name, values, {"components": k, "prior": PRIOR}, method)
