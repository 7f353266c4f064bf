"""How closely the estimators agree across samplers, and what they cost.

Run from the repository's root: python -m benchmarks.estimators
"""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from mixcore.examples import GALAXIES
from mixcore.inference.engine import compile_kernels, run_here
from mixcore.inference.run import Run, draws_of, summarise
from mixcore.summaries.components import states_of
from mixcore.summaries.estimators import estimate
from tests.support.cases import ESTIMATORS, GALAXY_PRIOR, problem_for
from tests.support.paper import EXAMPLES, UNTEMPERED, estimates_by_sampler

TARGET_ESS = 1000
TEMPERED = {"name": "tempered_transitions", "move": "random_walk", "local_steps": 200}
LADDERS = {
    "exponential": {"levels": 50, "least_power": 0.01},
    "normal": {"levels": 45, "least_power": 0.005},
}
# In the paper's Tables 2 and 3, the widest range of any component's entry over the four samplers.
PAPER_RANGES = {
    "exponential": {
        "cluster": {"weight": 0.006, "rate": 0.052},
        "l2": {"weight": 0.005, "rate": 0.043},
        "kl": {"weight": 0.005, "rate": 0.037},
    },
    "normal": {
        "cluster": {"weight": 0.031, "mean": 0.146, "variance": 0.084},
        "l2": {"weight": 0.045, "mean": 0.128, "variance": 0.083},
        "kl": {"weight": 0.110, "mean": 0.249, "variance": 0.357},
    },
}


def ranges(results, estimator):
    """For each parameter, the widest range of any component's estimate over the results."""
    estimates = [result.estimates[estimator].components for result in results]
    return {
        name: np.ptp([[component[name] for component in own] for own in estimates], axis=0).max()
        for name in estimates[0][0]
    }


def agreement() -> None:
    print(
        "\n| example | estimator | parameter | range here | in the paper |\n|---|---|---|---|---|"
    )
    for example in EXAMPLES:
        results = estimates_by_sampler(
            example, [*UNTEMPERED, TEMPERED | LADDERS[example]], TARGET_ESS
        )
        sizes = ", ".join(f"{result.diagnostics.ess:.0f}" for result in results)
        print(f"| {example} | effective draws: {sizes} | | | |")
        for estimator, limits in PAPER_RANGES[example].items():
            for parameter, found in ranges(results, estimator).items():
                cells = example, estimator, parameter, f"{found:.3f}", f"{limits[parameter]:.3f}"
                print("|", " | ".join(cells), "|", flush=True)


def milliseconds(call):
    start = time.process_time()
    answer = call()
    return f"{1000 * (time.process_time() - start):.0f}", answer


def separated(rows: int, columns: int, groups: int):
    rng = np.random.default_rng(0)
    return rng.normal(size=(rows, columns)) + 8 * rng.integers(groups, size=(rows, 1))


def costs() -> None:
    headings = ["data", "whole fit", "its summaries", "assignments", *ESTIMATORS[2:]]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    for name, values, model in [
        ("galaxies, k = 3", GALAXIES, {"components": 3, "prior": GALAXY_PRIOR}),
        ("the normal example", *EXAMPLES["normal"]),
        ("1,000,000 rows, k = 5", separated(1_000_000, 1, 5), {"components": 5}),
        ("10,000 rows, 4 columns, k = 5", separated(10_000, 4, 5), {"components": 5}),
    ]:
        problem = problem_for(values, model=model)
        whole, outcome = milliseconds(partial(run_here, problem))
        result, posterior = outcome.result, outcome.posterior
        states = states_of(problem.blocks, posterior.parameters)
        log_likelihoods = posterior.traces["log_likelihood"]
        run = Run(problem, problem.settings.method, states, log_likelihoods, result.diagnostics)
        calls = [
            partial(summarise, run),
            partial(posterior.assignment_arrays, problem.observations),
        ]
        for estimator in ESTIMATORS[2:]:
            draws = draws_of(problem, states, posterior.parameters)
            calls.append(
                partial(estimate, [estimator], draws, result.marginals or [result.density])
            )
        print("|", " | ".join([name, whole, *(milliseconds(c)[0] for c in calls)]), "|", flush=True)


if __name__ == "__main__":
    compile_kernels()
    with threadpool_limits(1):
        costs()
        agreement()
