"""Cases in which a shortcut of `auto` could give a wrong answer without saying so."""

import numpy as np
import pytest
from scipy import special, stats

from mixcore.spec.errors import InputError
from tests.support.cases import EIGHT, EIGHT_PRIOR, PAIRS, Z, outcome_of, samplers_of
from tests.support.exact import log_predictive


def test_a_distant_cluster_does_not_hide_a_mirror_mode():
    z = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    outcome = outcome_of(np.r_[z - 10, z, z + 10, z + 1000], model={"components": 3})
    assert samplers_of(outcome) == {"jump"}
    left_alone = outcome.posterior.variables()["mean"].min(axis=-1) < -8
    assert abs(left_alone.mean() - 0.5) < 0.01 + Z * 0.5 / np.sqrt(outcome.result.diagnostics.ess)


def two_distant_groups():
    """Only allocations that keep them whole have any mass. Also gives their log likelihood."""
    groups = np.random.default_rng(0).normal(size=(2, 300, 24)) + np.array([0, 10])[:, None, None]
    prior = {"mean": [5] * 24, "kappa": 0.01, "dof": 26, "scale": (26 * np.eye(24)).tolist()}
    model = {"family": "multivariate_normal", "prior": prior}
    exact = sum(log_predictive(model, prior, g[:i], g[i]) for g in groups for i in range(300))
    return groups, model, exact


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 4])
def test_the_evidence_in_many_columns_counts_empty_components(k):
    groups, model, exact = two_distant_groups()
    model |= {"components": k}
    exact += np.log(k * (k - 1)) + special.gammaln([k, 301, 301, 600 + k]) @ [1, 1, 1, -1]
    outcome = outcome_of(groups.reshape(600, 24), model=model, method={"draws": 100})
    evidence = outcome.result.log_evidence
    assert outcome.chains[0].sampler == "split_merge"
    assert abs(evidence.value - exact) < Z * evidence.se + 1e-4


def test_unlike_components_in_many_columns_get_gibbs_chains_and_the_right_evidence():
    """They cannot be split or merged, and a ladder would cost too much."""
    groups, model, exact = two_distant_groups()
    model |= {"components": 2, "weights": {"concentration": [1, 2]}}
    exact += np.log(2) + special.betaln(301, 302) - special.betaln(1, 2)
    method = {"name": "auto", "draws": 100}
    outcome = outcome_of(groups.reshape(600, 24), model=model, method=method)
    evidence = outcome.result.log_evidence
    assert samplers_of(outcome) == {"gibbs"}
    assert abs(evidence.value - exact) < Z * evidence.se + 1e-4


def test_overlapping_groups_in_four_columns_need_no_gibbs_chains():
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0, 0, 0], [2, 1, 0, 0], [6, 6, 6, 0]])
    values = centres[rng.integers(3, size=20_000)] + rng.normal(size=(20_000, 4))
    outcome = outcome_of(values, model={"components": 3}, method={"target_ess": 200})
    assert outcome.chains[0].sampler == "jump"
    for component, centre in zip(outcome.result.components, centres, strict=True):
        assert (np.abs(component.mean.mean - centre) < Z * np.array(component.mean.sd)).all()


@pytest.mark.slow
def test_a_chain_that_never_moves_has_not_converged():
    method = {"name": "tempered_transitions", "chains": 1, "draws": 200, "levels": 1}
    method |= {"least_power": 1e-12, "local_steps": 0}
    values = np.random.default_rng(0).normal(size=(300, 3))
    outcome = outcome_of(values, model={"components": 1}, method=method)
    assert outcome.chains[0].acceptance == 0
    assert not outcome.result.diagnostics.converged


def test_a_prior_too_vague_to_temper_is_reported():
    model = {"components": 3, "prior": {"mean": 0, "kappa": 1e-10, "shape": 1e-6, "rate": 1e-6}}
    method = {"name": "parallel_tempering", "draws": 200}
    diagnostics = outcome_of(EIGHT, model=model, method=method).result.diagnostics
    assert not diagnostics.converged
    assert "prior shape below" in " ".join(diagnostics.warnings)


@pytest.mark.parametrize(
    "listed", [{"weights": {"concentration": [1, 1]}}, {"prior": EIGHT_PRIOR | {"mean": [0, 0]}}]
)
def test_a_list_of_equal_values_is_the_same_as_one_value(listed):
    model = {"components": 2, "prior": EIGHT_PRIOR}
    plain, same = (outcome_of(EIGHT, model=own).posterior for own in (model, model | listed))
    assert np.array_equal(plain.parameters, same.parameters)


@pytest.mark.parametrize("warmup", [0, 1, 30])
def test_every_draw_is_whole_after_a_very_short_warm_up(warmup):
    values, method = np.random.default_rng(0).normal(size=60), {"warmup": warmup, "draws": 4}
    weights = outcome_of(values, model={"components": 3}, method=method).posterior.parameters[
        ..., 0
    ]
    assert weights.sum(axis=-1) == pytest.approx(1)


def test_estimators_that_would_untie_a_covariance_are_refused():
    with pytest.raises(InputError, match="em cannot keep the covariance tied"):
        outcome_of(PAIRS, model={"covariance": "tied"}, estimators=["cluster", "em"])
