"""The slice sampler against sums over every partition."""

import numpy as np
import pytest

from mixcore.inference.partitions.moves import Mix
from mixcore.inference.slice import plan
from mixcore.kernels import samples
from mixcore.kernels.mixture import Sample
from mixcore.summaries.convergence import standard_error
from tests.support.cases import (
    CASES,
    EIGHT,
    EIGHT_PRIOR,
    FIRST_CASES,
    Z,
    assert_predicts,
    outcome_of,
)
from tests.support.marks import slow_except
from tests.support.partitions import ExactProcess, mean_clusters_of_counted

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


@pytest.mark.slow
def test_the_eight_points_tightly_enough_to_fail_the_printed_concentration_step():
    outcome = outcome_of(EIGHT, model=eight(GAMMA), method={"draws": 50_000})
    exact = ExactProcess(EIGHT, eight(GAMMA))
    assert_counts_clusters(outcome, exact, (AS_PRINTED - exact.mean_clusters) / 2)


@pytest.mark.parametrize(
    ("name", "weights"),
    slow_except(
        [
            ("normal", PITMAN_YOR),
            ("normal", {"concentration": {"shape": 0.1, "rate": 0.1}}),
            ("normal", {"concentration": 0.5, "discount": 0.9}),
            ("independent", GAMMA),
            ("exponential", GAMMA | {"discount": 0.4}),
            ("poisson", {"concentration": {"shape": 1, "rate": 1}}),
            ("lognormal", PITMAN_YOR),
            ("pareto", {"concentration": 2}),
            ("multivariate", {"concentration": {"shape": 1, "rate": 1}}),
            ("multivariate", PITMAN_YOR),
            ("diagonal", {"concentration": 1}),
            *((name, {"concentration": 1}) for name in CASES if name not in FIRST_CASES),
        ],
        [("normal", PITMAN_YOR), ("independent", GAMMA), ("diagonal", {"concentration": 1})],
    ),
)
def test_every_family(name, weights):
    case = CASES[name]
    values, model = case.values[-8:], case.model | {"components": "infinite", "weights": weights}
    outcome = outcome_of(values, model=model, method={"target_ess": 8000})
    exact = ExactProcess(values, model)
    assert_counts_clusters(outcome, exact, 0.12)
    assert_predicts(outcome.posterior, case.points, exact.density(case.points))


@pytest.mark.parametrize(
    ("name", "weights"),
    slow_except(
        [
            ("normal", PITMAN_YOR),
            ("independent", GAMMA),
            ("poisson", GAMMA | {"discount": 0.4}),
            ("multivariate", GAMMA),
        ],
        [("normal", PITMAN_YOR)],
    ),
)
def test_the_moves_of_atoms_with_none_on_the_partition(monkeypatch, name, weights):
    monkeypatch.setattr(plan, "_LEAST_SAVING", 0)
    monkeypatch.setattr(plan.SliceSampler, "_mix", lambda *_: Mix(0.0, 0.0, 0.0, atoms=12.0))
    test_every_family(name, weights)


@pytest.mark.slow
def test_a_misleading_coreset_is_corrected(monkeypatch):
    def blurred(sample, count):
        return Sample(np.array([[-0.6, 0.3, 1.2]]), np.array([4.0, 2.0, 2.0]), 0)

    monkeypatch.setattr(samples, "gauss_coreset", blurred)
    outcome = outcome_of(EIGHT, model=eight(GAMMA), method={"draws": 10_000})
    assert all(0.05 < chain.acceptance < 0.7 for chain in outcome.chains)
    assert_counts_clusters(outcome, ExactProcess(EIGHT, eight(GAMMA)), 0.12)


@pytest.mark.slow
def test_counts_give_the_posterior_of_that_many_copies():
    values, counts, prior = [0, 2, 6], [34, 3, 2], {"shape": 1, "rate": 0.5}
    model = {"family": "poisson", "prior": prior, "weights": {"concentration": 1.5}}
    method = {"name": "slice", "draws": 6000}
    clusters = outcome_of(values, counts=counts, model=model, method=method).result.clusters
    exact = mean_clusters_of_counted(values, counts, concentration=1.5, **prior)
    assert abs(clusters.mean - exact) < Z * clusters.mcse < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("columns", "discount"), [(1, 0.0), (1, 0.2), (2, 0.0)])
def test_many_points_that_say_nothing_leave_the_prior_on_partitions(columns, discount):
    """A prior that pins every atom to one law gives an exact answer at any sample size."""
    size, firm = 600, 1e9
    prior = {"mean": 0, "kappa": firm, "shape": firm, "rate": firm}
    if columns == 2:
        prior = {"mean": [0, 0], "kappa": firm, "dof": firm, "scale": (firm * np.eye(2)).tolist()}
    values = np.random.default_rng(0).normal(size=(size, columns))
    model = {"prior": prior, "weights": {"concentration": 0.8, "discount": discount}}
    outcome = outcome_of(values, model=model, method={"name": "slice", "target_ess": 1500})
    expected = 0.0
    for seen in range(size):
        expected += (0.8 + discount * expected) / (0.8 + seen)
    clusters = outcome.result.clusters
    assert abs(clusters.mean - expected) < Z * clusters.mcse < 0.12 * expected
    # Two new points share an atom with this chance.
    shared = np.square(outcome.posterior.parameters[..., :1]).sum(axis=2)
    assert abs(shared.mean() - (1 - discount) / 1.8) < Z * standard_error(shared)[0] < 0.1
