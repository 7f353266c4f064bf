"""The three importance samplers against exact sums and the galaxies' references."""

import numpy as np
import pytest

from mixcore.examples import DOGS, GALAXIES
from mixcore.spec.errors import InputError
from tests.support.cases import (
    CASES,
    CONJUGATE_CASES,
    DOG_MODEL,
    EIGHT,
    EIGHT_PRIOR,
    GALAXY_EVIDENCE,
    GALAXY_PRIOR,
    Z,
    assert_predicts,
    outcome_of,
    problem_for,
)
from tests.support.marks import slow_except
from tests.support.strata import dog_strata, exact_strata, interrupted_outcome

STRATIFIED = "partitioned_importance"
NAMES = ["importance", "hybrid", STRATIFIED]
PROPOSALS = ["adaptive", "marginal"]
ROUNDING = 1e-6


def assert_evidence(result, expected, tolerance):
    evidence = result.log_evidence
    assert abs(evidence.value - expected) < Z * evidence.se + ROUNDING < tolerance


def assert_strata(result, expected):
    for stratum in result.strata:
        exact = expected[tuple(stratum.counts)]
        assert abs(stratum.probability - exact) < Z * stratum.se + ROUNDING * exact
    assert sum(stratum.probability for stratum in result.strata) == pytest.approx(1, abs=0.01)


def exact_result(values, **settings):
    return outcome_of(values, method={"name": "exact"}, **settings).result


@pytest.mark.parametrize("name", CONJUGATE_CASES)
def test_every_family(name):
    case = CASES[name]
    outcome = outcome_of(case.values, model=case.model, method={"name": STRATIFIED})
    assert outcome.result.diagnostics.converged
    assert_evidence(outcome.result, case.exact.log_evidence, 0.02)
    assert_strata(outcome.result, exact_strata(case.exact))
    assert_predicts(outcome.posterior, case.points, case.exact.density(case.points))


@pytest.mark.parametrize("proposal", PROPOSALS)
@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("name", slow_except(["normal", "exponential", "poisson"], ["normal"]))
def test_the_small_references(name, method, proposal):
    case, draws = CASES[name], 4000 if proposal == "adaptive" else 300_000
    method = {"name": method, "proposal": proposal, "draws": draws}
    result = outcome_of(case.values, model=case.model, method=method).result
    assert result.diagnostics.converged
    assert_evidence(result, case.exact.log_evidence, 0.02 if proposal == "adaptive" else 0.25)


@pytest.mark.parametrize("proposal", slow_except(PROPOSALS, ["adaptive"]))
@pytest.mark.parametrize("method", NAMES)
def test_dogs(method, proposal):
    result = outcome_of(DOGS, model=DOG_MODEL, method={"name": method, "proposal": proposal}).result
    tight, weight = method == STRATIFIED or proposal == "adaptive", result.components[0].weight
    assert_evidence(result, 4.267655, 0.03 if tight else 0.5)
    assert abs(weight.mean - 0.7044) < Z * weight.mcse + ROUNDING < (0.01 if tight else 0.1)
    if tight:
        assert_strata(result, dog_strata())
    assert len(result.strata) == 20 or method != STRATIFIED


@pytest.mark.parametrize("k", slow_except([2, 3, 4], [3]))
def test_galaxies(k):
    model = {"components": k, "prior": GALAXY_PRIOR}
    result = outcome_of(GALAXIES, model=model, method={"name": STRATIFIED}).result
    assert result.diagnostics.converged
    assert result.log_evidence.value == pytest.approx(GALAXY_EVIDENCE[k], abs=0.03)
    counts, expected = {2: ([7, 75], 0.711), 3: ([3, 7, 72], 0.962), 4: ([3, 7, 21, 51], 0.0508)}[k]
    (stratum,) = (stratum for stratum in result.strata if stratum.counts == counts)
    assert stratum.probability == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("method", NAMES)
def test_the_marginal_proposal_says_that_it_fails_on_the_galaxies(method):
    method = {"name": method, "proposal": "marginal", "draws": 50_000}
    result = outcome_of(
        GALAXIES, model={"components": 3, "prior": GALAXY_PRIOR}, method=method
    ).result
    assert result.log_evidence.value < GALAXY_EVIDENCE[3] - 10
    assert not result.diagnostics.converged
    assert 'Use the proposal "adaptive"' in result.diagnostics.warnings[0]


def test_hybrid_reports_the_mass_that_it_enumerated():
    """Under the marginal proposal its pilot_sample meets all 64 splits of seven points."""
    case, method = CASES["multivariate"], {"name": "hybrid", "proposal": "marginal", "draws": 1000}
    result = outcome_of(case.values, model=case.model, method=method).result
    assert result.diagnostics.enumerated_mass == pytest.approx(1)
    assert result.log_evidence.value == pytest.approx(case.exact.log_evidence, abs=1e-9)
    dogs = outcome_of(DOGS, model=DOG_MODEL, method={"name": "hybrid"}).result
    assert 0.1 < dogs.diagnostics.enumerated_mass < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("method", NAMES)
def test_heavy_ties_in_bands(method):
    values = [0, 3, 9]
    settings = {"counts": [150, 35, 80], "model": {"family": "poisson", "components": 2}}
    exact = exact_result(values, **settings)
    result = outcome_of(values, method={"name": method}, **settings).result
    assert_evidence(result, exact.log_evidence.value, 0.03)
    for a, b in zip(result.components, exact.components, strict=True):
        assert abs(a.rate.mean - b.rate.mean) < Z * np.hypot(a.rate.mcse, b.rate.mcse) < 0.02


@pytest.mark.slow
def test_clusters_of_equal_size_count_every_ordering():
    values = (100 * np.arange(4)[:, None] + [0, 1, 2]).ravel()
    model = {"components": 4, "prior": {"mean": 150, "kappa": 1e-5, "shape": 2, "rate": 2}}
    result = outcome_of(values, model=model, method={"name": STRATIFIED}).result
    assert_evidence(result, exact_result(values, model=model).log_evidence.value, 0.02)


@pytest.mark.slow
def test_components_that_share_a_prior_only_in_part():
    model = {"components": 3, "prior": EIGHT_PRIOR | {"mean": [1, 1, -2]}}
    expected = exact_result(EIGHT, model=model).log_evidence.value
    for name in ("importance", STRATIFIED):
        method = {"name": name, "draws": 50_000}
        assert_evidence(outcome_of(EIGHT, model=model, method=method).result, expected, 0.02)


@pytest.mark.parametrize(
    "method",
    [{"name": STRATIFIED}, {"name": "hybrid"}, {"name": STRATIFIED, "proposal": "marginal"}],
)
def test_shards_and_checkpoints_change_no_bit(method):
    settings = {
        "model": {"components": 3, "prior": GALAXY_PRIOR},
        "method": method | {"draws": 1000},
    }
    whole = outcome_of(GALAXIES, shards=1, **settings)
    cut = interrupted_outcome(GALAXIES, pause_every=5, shards=7, **settings)
    assert cut.result == whole.result
    assert np.array_equal(cut.posterior.parameters, whole.posterior.parameters)


def test_the_recorded_method_repeats_the_run():
    model = CASES["exponential"].model
    first = outcome_of(CASES["exponential"].values, model=model, method={"name": STRATIFIED}).result
    again = outcome_of(CASES["exponential"].values, model=model, method=first.provenance.method)
    assert again.result == first


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize(
    ("model", "named"),
    [
        ({"components": 2, "prior": {"kind": "independent"}}, "parallel_tempering"),
        ({"components": 13}, "parallel_tempering"),
        ({"components": "infinite"}, "slice"),
    ],
)
def test_a_refusal_names_a_method(model, named, method):
    with pytest.raises(InputError, match=f"use {named}"):
        problem_for(EIGHT, model=model, method={"name": method})


SCALED = {"mean": 3, "kappa": 0.1, "shape": 2, "rate": 1}
HARD = {
    "ties": ([0] * 20 + [1] * 20, {"components": 2}),
    "more components than values": ([1, 1, 2, 2, 2], {"components": 4}),
    "constant": ([3, 3, 3], {"components": 2, "prior": SCALED}),
    "one point": ([4.2], {"components": 2, "prior": SCALED}),
    "offset": (1e9 + np.array([0, 0.1, 0.2, 5, 5.1, 5.2]), {"components": 2}),
    "units": (1e-12 * np.array(EIGHT), {"components": 2}),
    "outlier": ([0, 1, 2, 9, 10, 11, 100000], {"family": "poisson", "components": 3}),
    "collinear": ([[1, 2], [2, 4], [3, 6], [9, 18]], {"components": 2}),
    "tiny concentration": (EIGHT[:6], {"components": 10, "weights": {"concentration": 1e-6}}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_inputs(name):
    values, model = HARD[name]
    exact = exact_result(values, model=model)
    result = outcome_of(values, model=model, method={"name": STRATIFIED, "draws": 3000}).result
    assert result.diagnostics.converged
    assert_evidence(result, exact.log_evidence.value, 0.05)
    for found in (exact, result):
        assert sum(component.weight.mean for component in found.components) == pytest.approx(1)


@pytest.mark.slow
def test_two_workers_share_the_strata(service):
    settings = {
        "model": {"components": 4, "prior": GALAXY_PRIOR},
        "method": {"name": STRATIFIED, "draws": 5000},
    }
    job = service.fit({"data": {"values": GALAXIES}, "seed": 1, "shards": 6} | settings)
    shards = [shard for shard in service.shards(job) if "strata" in shard["covers"]][-6:]
    assert len({shard["worker"] for shard in shards}) == 2
    covered = [stratum for shard in shards for stratum in shard["covers"]["strata"]]
    assert sum(stratum["draws"] for stratum in covered) == 5024
    assert any(stratum.get("counts") == [3, 7, 21, 51] for stratum in covered)
    expected = outcome_of(GALAXIES, **settings).result
    assert service.result(job) == expected.model_dump(mode="json")
