"""The stage that approximates the evidence of a factor mixture, by the variational bound.

Its loadings are many and free to rotate, so no proposal could bridge to its draws.
"""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.run import Run
from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.descents import log_priors_by_clusters
from mixcore.kernels.mixture import evaluate
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.result import Evidence

# The chains from whose last draws the bound is raised.
_CHAINS = 2
# The error is the bounds' spread, but at least this, since they may agree by chance.
_LEAST_ERROR = 1.0


def with_bound(run: Run) -> Plan[Run]:
    state = {"draws": run.last_draws()[:_CHAINS], "bounds": []}
    (output,) = yield Stage(
        "evidence", [Shard(raise_bounds.__name__, state, {"evidence": "bound"})], (0.95, 0.98)
    )
    bounds = np.array(output["bounds"]) + run.problem.log_constant
    run.log_evidence = Evidence(value=bounds.max(), se=max(np.ptp(bounds), _LEAST_ERROR))
    run.notes.append(
        "The log evidence of a factor covariance is a variational approximation. It tends to be "
        "too low, by more than its standard error, and the more so the more factors there are."
    )
    if not run.problem.blocks.splits:
        run.notes.append(
            "Components with their own loadings cannot be split or merged, so the chains stay near "
            "the best mode that the search found. A probability of their number may be too high."
        )
    return run


@task
def raise_bounds(problem: Problem, state: Packet) -> Iterator[float]:
    ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, problem.data.distinct)
    while state["draws"]:
        draw, stats = state["draws"].pop(), problem.new_stats()
        evaluate(problem.mixture, ascent.sample, np.ascontiguousarray(draw["state"]), stats)
        mode = ascent.settled(ascent.climb(stats, draw["shared"], 1))
        if ascent.alike:
            mode.mass += log_priors_by_clusters(problem, problem.observations.size)[mode.clusters]
        state["bounds"].append(max(mode.mass, -1e100))
        yield len(state["bounds"]) / _CHAINS
