"""The slice sampler against sums over every partition."""

import numpy as np
import pytest

from mixcore.summaries.convergence import standard_error
from tests.support.cases import CASES, EIGHT, EIGHT_PRIOR, Z, assert_predicts, outcome_of
from tests.support.partitions import ExactProcess

GAMMA = {"concentration": {"shape": 2, "rate": 1}}
PITMAN_YOR = {"concentration": 1, "discount": 0.25}
# The mean number of clusters that the paper's steps A to E give on the eight points, under GAMMA.
AS_PRINTED = 4.555


def eight(weights):
    return {"components": "infinite", "prior": EIGHT_PRIOR, "weights": weights}


def assert_counts_clusters(outcome, exact, widest):
    clusters = outcome.result.clusters
    assert outcome.result.diagnostics.converged
    assert abs(clusters.mean - exact.mean_clusters) < Z * clusters.mcse < widest
    concentration = clusters.concentration
    assert abs(concentration.mean - exact.mean_concentration) < Z * concentration.mcse + 1e-9
    series = outcome.posterior.traces["clusters"]
    for number in np.flatnonzero(exact.clusters > 0.01) + 1:
        error = standard_error((series == number)[..., None].astype(float))[0]
        assert abs(clusters.probabilities[str(number)] - exact.clusters[number - 1]) < Z * error


def test_the_sums_give_the_reference_values():
    exact = ExactProcess(EIGHT, eight(GAMMA))
    assert exact.clusters[2:5] == pytest.approx([0.19407, 0.32115, 0.27630], abs=1e-5)
    assert exact.mean_clusters == pytest.approx(4.506624, abs=1e-6)
    assert exact.mean_concentration == pytest.approx(2.632651, abs=1e-6)
    assert ExactProcess(EIGHT, eight(PITMAN_YOR)).mean_clusters == pytest.approx(4.550913, abs=1e-6)


@pytest.mark.parametrize("weights", [GAMMA, PITMAN_YOR], ids=["gamma", "pitman-yor"])
def test_the_eight_points_tightly_enough_to_fail_the_printed_concentration_step(weights):
    outcome = outcome_of(EIGHT, model=eight(weights), method={"draws": 50_000})
    assert_counts_clusters(outcome, ExactProcess(EIGHT, eight(weights)), (AS_PRINTED - 4.5066) / 2)


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("normal", {"concentration": 0.3}),
        ("normal", {"concentration": {"shape": 0.1, "rate": 0.1}}),
        ("normal", {"concentration": 0.5, "discount": 0.9}),
        ("independent", GAMMA),
        ("exponential", GAMMA | {"discount": 0.4}),
        ("poisson", GAMMA),
        ("lognormal", PITMAN_YOR),
        ("pareto", {"concentration": 2}),
        ("multivariate", GAMMA),
        ("multivariate", PITMAN_YOR),
        ("diagonal", {"concentration": 1}),
    ],
)
def test_every_family(name, weights):
    case = CASES[name]
    values, model = case.values[-8:], case.model | {"components": "infinite", "weights": weights}
    outcome = outcome_of(values, model=model, method={"target_ess": 8000})
    exact = ExactProcess(values, model)
    assert_counts_clusters(outcome, exact, 0.12)
    assert_predicts(outcome.posterior, case.points, exact.density(case.points))
