"""The rounded likelihood against quadrature, in every family and under every chain method."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from mixcore.inference.auto import bridge
from mixcore.inference.chains import plan as chains
from mixcore.runtime import problem as problems
from tests.support.cases import ROUNDED_CASES, Z, assert_predicts, outcome_of
from tests.support.exact import ExactPosterior
from tests.support.marks import slow_except
from tests.support.partitions import ExactProcess
from tests.support.strata import interrupted_outcome

METHODS = {
    "auto": {"name": "auto", "target_ess": 4000},
    "gibbs": {"name": "gibbs", "draws": 5000},
    "ladder": {"name": "parallel_tempering", "target_ess": 3000},
    "langevin": {"name": "langevin", "target_ess": 3000, "relabel": True},
}
PAIRINGS = [(name, "auto") for name in ROUNDED_CASES] + [
    (name, method)
    for method in ("gibbs", "ladder", "langevin")
    for name in ("normal", "exponential", "multivariate")
]


def assert_exact(name, method):
    case = ROUNDED_CASES[name]
    outcome = outcome_of(case.values, model=case.model, method=METHODS[method])
    assert outcome.result.diagnostics.converged
    assert_predicts(outcome.posterior, case.points, case.exact.density(case.points))
    if method in ("auto", "ladder"):
        evidence = outcome.result.log_evidence
        assert abs(evidence.value - case.exact.log_evidence) < Z * evidence.se < 0.2


@pytest.fixture
def integrates_inexact(monkeypatch):
    monkeypatch.setattr(problems, "_VALUES_PER_CELL", 0)


@pytest.mark.parametrize(("name", "method"), slow_except(PAIRINGS, PAIRINGS[: len(ROUNDED_CASES)]))
def test_matches_quadrature(name, method):
    assert_exact(name, method)


@pytest.mark.parametrize("name", ["normal", "exponential", "multivariate"])
def test_matches_quadrature_with_the_values_integrated_out(name, integrates_inexact):
    assert_exact(name, "auto")


@pytest.mark.parametrize("name", ROUNDED_CASES)
def test_the_grids_are_coarse_enough_to_tell(name):
    case = ROUNDED_CASES[name]
    unrounded = ExactPosterior(case.values, case.model | {"resolution": None})
    assert abs(unrounded.log_evidence - case.exact.log_evidence) > 0.2


@pytest.mark.parametrize("integrated", [False, True])
@pytest.mark.parametrize("name", slow_except(["normal", "multivariate"], ["normal"]))
def test_the_number_of_components(name, integrated, request):
    if integrated:
        request.getfixturevalue("integrates_inexact")
    case = ROUNDED_CASES[name]
    model = case.model | {"components": None, "components_prior": {"kind": "uniform", "most": 3}}
    result = outcome_of(case.values, model=model, method={"target_ess": 6000, "draws": 1500}).result
    assert [candidate.components for candidate in result.comparison] == [1, 2, 3]
    for candidate in result.comparison:
        exact = ExactPosterior(case.values, case.model | {"components": candidate.components})
        evidence = candidate.log_evidence
        assert abs(evidence.value - exact.log_evidence) < Z * evidence.se < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal", "multivariate"])
def test_an_infinite_mixture(name):
    case = ROUNDED_CASES[name]
    model = case.model | {"components": "infinite", "weights": {"concentration": 1}}
    outcome, exact = (
        outcome_of(case.values, model=model, method={"draws": 4000}),
        ExactProcess(case.values, model),
    )
    clusters = outcome.result.clusters
    assert abs(clusters.mean - exact.mean_clusters) < Z * clusters.mcse < 0.1
    assert_predicts(outcome.posterior, case.points, exact.density(case.points))


def test_a_million_rows_in_five_cells_match_quadrature_over_the_parameters():
    values, counts = np.array([-4, -2, 0, 2, 4]), np.array([480, 97_000, 661_000, 238_000, 3520])
    prior = {"mean": 0, "kappa": 0.1, "shape": 2, "rate": 2}
    model = {"components": 1, "prior": prior, "resolution": 2}
    result = outcome_of(values, counts=counts, model=model).result
    mean, variance = np.meshgrid(np.linspace(0.27, 0.32, 301), np.linspace(0.96, 1.04, 301))
    edges = stats.norm.cdf(np.r_[-5:6:2], mean[..., None], np.sqrt(variance)[..., None])
    logs = np.log(np.diff(edges) / 2) @ counts + stats.invgamma.logpdf(variance, 2, scale=2)
    logs += stats.norm.logpdf(mean, 0, np.sqrt(variance / 0.1))
    weights = np.exp(logs - logsumexp(logs))
    assert weights[1:-1, 1:-1].sum() > 1 - 1e-9
    for found, grid in (
        (result.components[0].mean, mean),
        (result.components[0].variance, variance),
    ):
        assert abs(found.mean - (weights * grid).sum()) < Z * found.mcse < 3e-4
    exact = logsumexp(logs) + np.log(0.05 / 300 * 0.08 / 300)
    assert abs(result.log_evidence.value - exact) < Z * result.log_evidence.se < 0.3


@pytest.mark.parametrize("components", [None, "infinite"])
def test_imputed_values_survive_shards_and_checkpoints(components, monkeypatch):
    case = ROUNDED_CASES["multivariate"]
    settings = {
        "model": case.model | {"components": components},
        "method": {"draws": 60, "warmup": 48},
    }
    whole = outcome_of(case.values, shards=1, **settings)
    for module in (bridge, chains):
        monkeypatch.setattr(module, "PIECE_SECONDS", 5e-4)
    assert interrupted_outcome(case.values, shards=3, **settings).result == whole.result
