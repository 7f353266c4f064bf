"""Missing, censored, binned and noisy values against quadrature."""

import numpy as np
import pytest

import mixcore
from mixcore.runtime import problem as problems
from tests.support.cases import Z, assert_predicts
from tests.support.marks import slow_except
from tests.support.measured import MEASURED_CASES
from tests.support.partitions import partitions

# The quadrature's own error in a log evidence, from scrambling its points afresh, is under this.
QUADRATURE = 0.003
METHODS = {
    "auto": {"name": "auto", "target_ess": 4000},
    "gibbs": {"name": "gibbs", "draws": 4000},
    "ladder": {"name": "parallel_tempering", "target_ess": 2000},
    "langevin": {"name": "langevin", "target_ess": 3000, "relabel": True},
    "transitions": {
        "name": "tempered_transitions",
        "target_ess": 1500,
        "least_power": 0.05,
        "relabel": True,
    },
}
PAIRINGS = [(name, "auto") for name in MEASURED_CASES] + [
    ("missing", "gibbs"),
    ("limits, poisson", "gibbs"),
    ("errors", "gibbs"),
    ("intervals", "ladder"),
    ("errors and missing", "ladder"),
    ("limits, poisson", "langevin"),
    ("errors", "langevin"),
    ("missing", "langevin"),
    ("survival times", "transitions"),
]


def fit(name, **options):
    case = MEASURED_CASES[name]
    return mixcore.fit(case.data, seed=1, **case.options, **options)


def assert_evidence(evidence, exact):
    assert abs(evidence.value - exact) < Z * np.hypot(evidence.se, QUADRATURE) < 0.4


def assert_exact(name, method):
    case, fitted = MEASURED_CASES[name], fit(name, components=2, method=METHODS[method])
    assert fitted.diagnostics.converged
    assert_predicts(fitted._source.posterior, [case.point], np.array([case.density(2)]))
    if method in ("auto", "ladder"):
        assert_evidence(fitted.result.log_evidence, case.log_evidence(2))


@pytest.mark.parametrize(
    ("name", "method"),
    slow_except(
        PAIRINGS,
        [("missing", "auto"), ("limits", "auto"), ("errors", "gibbs"), ("intervals", "ladder")],
    ),
)
def test_matches_quadrature(name, method):
    assert_exact(name, method)


@pytest.mark.parametrize(
    "name", slow_except(["intervals", "survival times", "limits, poisson"], ["intervals"])
)
def test_matches_quadrature_at_a_cost_by_bins(name, monkeypatch):
    monkeypatch.setattr(problems, "_VALUES_PER_CELL", 0)
    assert_exact(name, "auto")


@pytest.mark.parametrize(
    "name", slow_except(["missing", "limits", "intervals", "errors, two columns"], ["limits"])
)
def test_the_number_of_components(name):
    prior, method = {"kind": "uniform", "most": 3}, {"target_ess": 6000, "draws": 1500}
    comparison = fit(name, components_prior=prior, method=method).result.comparison
    assert [candidate.components for candidate in comparison] == [1, 2, 3]
    for candidate in comparison:
        assert_evidence(
            candidate.log_evidence, MEASURED_CASES[name].log_evidence(candidate.components)
        )


@pytest.mark.parametrize(
    "name", slow_except(["missing", "limits, lognormal", "errors"], ["errors"])
)
def test_an_infinite_mixture(name):
    case = MEASURED_CASES[name]
    masks = partitions(len(case.own))
    sizes = np.bitwise_count(masks).astype(int)
    cohesion = np.r_[1, np.cumprod(np.r_[1, 1:8])][sizes]
    masses = (cohesion * case.marginals[masks]).prod(axis=1)
    exact = masses @ np.count_nonzero(masks, axis=1) / masses.sum()
    options = {"components": "infinite", "weights": {"concentration": 1}, "method": {"draws": 4000}}
    clusters = fit(name, **options).result.clusters
    assert abs(clusters.mean - exact) < Z * clusters.mcse < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["missing", "limits, two columns", "intervals", "limits, lognormal"]
)
def test_an_imputed_values_median_and_interval_cut_off_the_right_shares(name):
    case, found = (
        MEASURED_CASES[name],
        fit(name, components=1, method=METHODS["auto"]).imputations(),
    )
    row, column = found.rows[-1], found.column[-1]
    others = np.delete(case.own, row, axis=0).prod(axis=0)
    for share, bound in ((0.5, found.value), (0.025, found.lower), (0.975, found.upper)):
        upper = np.array(case.upper[row : row + 1])
        upper.reshape(-1)[column] = bound[-1]
        below = case.likelihoods(case.lower[row : row + 1], upper, np.zeros(upper.shape))[0]
        error = np.sqrt(share * (1 - share) / 2000)
        assert abs(others @ below / (others @ case.own[row]) - share) < Z * error
