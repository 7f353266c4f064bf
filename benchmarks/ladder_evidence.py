"""The galaxies' evidence by parallel tempering: its error, and how often two se cover the truth.

.venv/bin/python -m benchmarks.ladder_evidence
"""

import numpy as np

from mixcore.examples import GALAXIES
from tests.support.cases import GALAXY_EVIDENCE, GALAXY_PRIOR, INDEPENDENT_GALAXY_PRIOR, outcome_of

CASES = {f"k = {k}": (k, GALAXY_PRIOR, GALAXY_EVIDENCE[k]) for k in range(2, 7)}
CASES["independent prior"] = (3, INDEPENDENT_GALAXY_PRIOR, -226.79)


def error(case, seed, **settings):
    k, prior, truth = CASES[case]
    model, method = {"components": k, "prior": prior}, {"name": "parallel_tempering", **settings}
    evidence = outcome_of(GALAXIES, model=model, method=method, seed=seed).result.log_evidence
    return evidence.value - truth, evidence.se


if __name__ == "__main__":
    for case in CASES:
        print("{}: off by {:+.3f}, se {:.3f}".format(case, *error(case, 1)), flush=True)
    for case in ("k = 3", "k = 5"):
        gaps, errors = np.array([error(case, seed, draws=2500) for seed in range(50)]).T
        print(
            f"{case}, 50 seeds: covered {(np.abs(gaps) < 2 * errors).sum()}, bias "
            f"{gaps.mean():+.3f}, spread {gaps.std(ddof=1):.3f}, mean se {errors.mean():.3f}, "
            f"worst {np.abs(gaps).max():.3f}",
            flush=True,
        )
