"""The number of components and the evidence against exact sums, in every family."""

from functools import cache

import numpy as np
import pytest
from scipy.special import gammaln, softmax

from mixcore.examples import GALAXIES
from tests.support.cases import EIGHT, EIGHT_PRIOR, EXCHANGEABLE_CASES, SHARING_CASES, Z, outcome_of
from tests.support.hyperpriors import exact_evidences, log_masses_by_clusters
from tests.support.marks import slow_except

WEIGHTS = {"weights": {"concentration": 1.5}}


def model_of(name, **more):
    return EXCHANGEABLE_CASES[name].model | WEIGHTS | more


@cache
def exact(name):
    return exact_evidences(EXCHANGEABLE_CASES[name].values, model_of(name), 20)


def test_the_quadrature_gives_the_reference_evidences_under_a_sharp_hyperprior():
    prior = EIGHT_PRIOR | {"rate_prior": {"shape": 2e8, "rate": 1e8}}
    found = exact_evidences(EIGHT, {"prior": prior, "weights": {"concentration": 1}}, 4)
    references = [-30.600746, -27.763824, -25.304805, -24.753071]
    assert list(found.values()) == pytest.approx(references, abs=1e-5)


@pytest.mark.parametrize(
    "name", slow_except(EXCHANGEABLE_CASES, ["normal, rate and shape", "multivariate, scale"])
)
def test_the_posterior_of_the_number_of_components(name):
    model = model_of(name, components=None, components_prior={"kind": "poisson", "mean": 2})
    values, evidences = EXCHANGEABLE_CASES[name].values, exact(name)
    result = outcome_of(values, model=model, method={"target_ess": 16_000, "draws": 2000}).result
    assert result.diagnostics.components_converged
    chances = softmax([value + k * np.log(2) - gammaln(k + 1) for k, value in evidences.items()])
    assert chances[[c.components - 1 for c in result.comparison]].sum() > 0.995
    for candidate in result.comparison:
        evidence, chance = candidate.log_evidence, chances[candidate.components - 1]
        assert abs(evidence.value - evidences[candidate.components]) < Z * evidence.se + 1e-6
        assert evidence.se < 0.06 or chance < 0.05, "the run is too short to test anything"
        assert abs(candidate.probability - chance) < Z * chance * max(
            c.log_evidence.se for c in result.comparison if c.probability > 0.05 or c is candidate
        )


@pytest.mark.parametrize("name", slow_except(SHARING_CASES, ["normal, rate", "tied"]))
def test_each_listed_candidate_has_the_right_evidence(name):
    model = model_of(name, components=[1, 2, 5])
    result = outcome_of(SHARING_CASES[name].values, model=model, method={"name": "gibbs"}).result
    assert [candidate.components for candidate in result.comparison] == [1, 2, 5]
    for candidate in result.comparison:
        evidence = candidate.log_evidence
        assert abs(evidence.value - exact(name)[candidate.components]) < Z * evidence.se < 0.5


@pytest.mark.parametrize("name", slow_except(SHARING_CASES, ["normal, rate and shape"]))
def test_an_infinite_mixture_with_shared_parameters(name):
    case, concentration, discount = SHARING_CASES[name], 0.8, 0.2
    weights = {"concentration": concentration, "discount": discount}
    model = case.model | {"components": "infinite", "weights": weights}
    masses = log_masses_by_clusters(
        case.values, model, lambda size: gammaln(size - discount) - gammaln(1 - discount)
    )[1:]
    numbers = np.arange(1, len(masses) + 1)
    mean = numbers @ softmax(masses + np.log(concentration + discount * (numbers - 1)).cumsum())
    clusters = outcome_of(case.values, model=model, method={"draws": 4000}).result.clusters
    assert abs(clusters.mean - mean) < Z * clusters.mcse < 0.12


@pytest.mark.parametrize(("k", "concentration"), [(12, 1.0), (10, 1e-6), (30, 4.0)])
def test_the_evidence_of_far_more_components_than_groups(k, concentration):
    model = {"prior": EIGHT_PRIOR, "weights": {"concentration": concentration}}
    evidence = outcome_of(EIGHT, model=model | {"components": k}).result.log_evidence
    assert abs(evidence.value - exact_evidences(EIGHT, model, k)[k]) < Z * evidence.se < 1


@pytest.mark.slow
def test_counted_rows_give_the_posterior_of_their_copies():
    """Rows with 32 copies or more are split by binomial draws, and never written out."""
    values, counts = np.array([0, 1, 3, 6]), np.array([40, 35, 33, 2])
    model = {"family": "poisson", "prior": {"shape": 1, "rate": 0.5}} | WEIGHTS
    model |= {"components_prior": {"kind": "uniform", "most": 2}}
    taken = np.indices(counts + 1).reshape(4, -1).T
    terms = (gammaln(counts + 1) - gammaln(taken + 1) - gammaln(counts - taken + 1)).sum(axis=1)

    def marginal(copies):
        events = copies @ values
        return np.log(0.5) + gammaln(1 + events) - (1 + events) * np.log(0.5 + copies.sum(-1))

    for side in (taken, counts - taken):
        terms += marginal(side) + gammaln(1.5 + side.sum(axis=1)) - gammaln(1.5)
    ratio = np.logaddexp.reduce(terms) + gammaln(3) - gammaln(3 + counts.sum()) - marginal(counts)
    result = outcome_of(values, counts=counts, model=model, method={"target_ess": 20_000}).result
    one, two = (candidate.log_evidence for candidate in result.comparison)
    assert abs(two.value - one.value - ratio) < Z * np.hypot(one.se, two.se) < 0.2


@pytest.mark.slow
def test_the_galaxies_give_richardson_and_greens_table():
    prior = {"kind": "independent", "mean": 21.73, "mean_variance": 630.5, "shape": 2}
    model = {
        "components_prior": {"kind": "uniform", "most": 30},
        "prior": prior | {"rate_prior": {"shape": 0.2, "rate": 0.016}},
    }
    method = {"target_ess": 40_000, "draws": 200}
    result = outcome_of(GALAXIES, model=model, method=method).result
    found = {candidate.components: candidate.probability for candidate in result.comparison}
    table = [0.061, 0.128, 0.182, 0.199, 0.160, 0.109, 0.071, 0.040]
    assert [found[k] for k in range(3, 11)] == pytest.approx(table, abs=0.025)
