import numpy as np
import pytest

from mixcore.examples import GALAXIES
from mixcore.summaries.evidence.visits import log_ratios
from tests.support.cases import (
    EIGHT,
    EIGHT_PRIOR,
    GALAXY_EVIDENCE,
    GALAXY_PRIOR,
    Z,
    outcome_of,
)
from tests.support.exact import ExactPosterior


def separated(groups, size=50):
    rng = np.random.default_rng(groups)
    return rng.normal(size=groups * size) + 10 * np.repeat(np.arange(groups), size)


@pytest.mark.parametrize("groups", [1, 3, 8])
def test_nothing_but_data_finds_the_number_of_groups(groups):
    result = outcome_of(separated(groups)).result
    assert len(result.components) == result.provenance.model.components == groups
    assert result.diagnostics.converged
    assert {1, groups} <= {candidate.components for candidate in result.comparison}
    assert sum(candidate.probability for candidate in result.comparison) == pytest.approx(1)
    assert "on the prior" in " ".join(result.provenance.notes + result.diagnostics.warnings)


@pytest.mark.slow
def test_the_galaxy_comparison_matches_the_references():
    model = {"components": list(GALAXY_EVIDENCE), "prior": GALAXY_PRIOR}
    result = outcome_of(GALAXIES, model=model, method={"target_evidence_se": 0.08}).result
    for candidate in result.comparison:
        evidence = candidate.log_evidence
        # One component is exact, and its reference has four decimals.
        assert abs(evidence.value - GALAXY_EVIDENCE[candidate.components]) < max(
            Z * evidence.se, 5e-5
        )
        assert evidence.se <= 0.08
    assert len(result.components) == 6
    assert "leans heavily on the prior" in " ".join(result.diagnostics.warnings)


@pytest.mark.parametrize("method", ["gibbs", "exact"])
def test_the_best_candidate_is_fitted_by_the_method_asked_for(method):
    model = {"components": [3, 1, 2], "prior": EIGHT_PRIOR}
    result = outcome_of(EIGHT, model=model, method={"name": method}).result
    assert result.provenance.method.name == method
    for candidate, exact in zip(
        result.comparison, [-30.600746, -27.763824, -25.304805], strict=True
    ):
        assert abs(candidate.log_evidence.value - exact) < Z * candidate.log_evidence.se + 1e-6


def test_a_number_of_components_at_the_end_of_its_prior_is_reported():
    model = {"components_prior": {"kind": "uniform", "most": 2}}
    result = outcome_of(separated(3), model=model).result
    assert len(result.components) == 2
    assert "the most that its prior allows, 2" in " ".join(result.diagnostics.warnings)


def test_the_exact_method_gives_exact_evidences_when_the_number_is_left_out():
    result = outcome_of(EIGHT, model={"prior": EIGHT_PRIOR}, method={"name": "exact"}).result
    found = [candidate.log_evidence.value for candidate in result.comparison[:4]]
    assert found == pytest.approx([-30.600746, -27.763824, -25.304805, -24.753071], abs=1e-6)
    assert len(result.components) == 3


def test_giving_the_number_that_was_found_gives_the_same_model_and_evidence():
    found = outcome_of(separated(3)).result
    given = outcome_of(separated(3), model={"components": 3}).result
    assert found.provenance.model.weights == given.provenance.model.weights
    first, second = found.log_evidence, given.log_evidence
    assert abs(first.value - second.value) < Z * np.hypot(first.se, second.se) < 0.5


def test_a_prior_too_vague_to_temper_still_gives_the_right_evidences():
    prior = {"mean": 0, "kappa": 1e-10, "shape": 1e-6, "rate": 1e-6}
    model = {"components": [1, 2, 3], "prior": prior}
    result = outcome_of(EIGHT, model=model, method={"name": "gibbs"}).result
    for candidate in result.comparison:
        exact = ExactPosterior(EIGHT, model | {"components": candidate.components}).log_evidence
        assert abs(candidate.log_evidence.value - exact) < Z * candidate.log_evidence.se + 1e-6
    assert len(result.components) == 1


def test_a_prior_that_allows_one_component_serves_counted_rows():
    model = {"family": "poisson", "components_prior": {"kind": "uniform", "most": 1}}
    result = outcome_of([0, 1, 2, 3], counts=[100, 200, 100, 50], model=model).result
    assert abs(result.components[0].rate.mean - 550 / 450) < 0.01


@pytest.mark.slow
def test_numbers_that_chains_only_passed_on_their_way_get_no_wrong_evidence():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 2)) + np.repeat(np.arange(5), 40)[:, None] * [10, 0]
    model = {"covariance": "tied"}
    found = outcome_of(values, model=model).result.comparison
    listed = outcome_of(values, model=model | {"components": [c.components for c in found]}).result
    assert max(found, key=lambda candidate: candidate.probability).components == 5
    for first, second in zip(found, listed.comparison, strict=True):
        one, other = first.log_evidence, second.log_evidence
        assert abs(one.value - other.value) < Z * np.hypot(one.se, other.se)


def test_a_losing_candidate_whose_ladder_made_no_round_trips_is_named():
    method = {"name": "parallel_tempering", "draws": 10, "warmup": 32}
    result = outcome_of(separated(3), model={"components": [2, 3]}, method=method).result
    assert "The evidence for 2 components" in " ".join(result.diagnostics.warnings)


def test_a_number_drawn_only_before_the_kept_draws_is_ignored():
    chances = np.tile([0.0, 1.0], (4, 50, 1))
    assert list(log_ratios(chances, np.zeros(10), drawn=[7, 1])) == [1]
