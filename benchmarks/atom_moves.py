"""What moving a Dirichlet process's atoms on a coreset gains, at equal CPU time.

python -m benchmarks.atom_moves
"""

import time
from unittest.mock import patch

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.dirichlet_process import CONCENTRATION, POINTS, PRIOR
from mixcore.inference.slice import plan
from tests.support.cases import problem_for, three_normals

MODEL = {"components": "infinite", "prior": PRIOR, "weights": {"concentration": CONCENTRATION}}
SECONDS, THIN = 8.0, 2


def effective_draws(size):
    """A second's worth, of the density at its worst point and of the number of clusters."""
    problem = problem_for(three_normals(size), model=MODEL)
    sampler, parts = plan.SliceSampler(problem), []
    sampler.probes = POINTS[:, None]
    chain = {"stream": problem.stream(), "shared": problem.sharing.shared.copy(), "stats": None}
    chain |= {"clusters": 1, "refinements": 0, "warmup": 200, "warmed": 0}
    for _ in sampler.warm_up(chain):
        pass
    began = time.process_time()
    while (seconds := time.process_time() - began) < SECONDS:
        parts.append(sampler.draw(chain, 100, THIN))
    records = sampler.join(parts)
    series = np.vstack([np.exp(records["probes"].T), records["clusters"]])
    *densities, clusters = array_stats.ess(series[:, None], method="mean") / seconds
    return f"density {min(densities):.0f}, clusters {clusters:.0f}"


if __name__ == "__main__":
    for size in (500, 2000, 10_000):
        for name, saving in (("with", 0), ("without", np.inf)):
            with patch.object(plan, "_LEAST_SAVING", saving):
                print(f"n = {size}, {name}: {effective_draws(size)}", flush=True)
