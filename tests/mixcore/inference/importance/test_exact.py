"""The `exact` method against sums and integrals that share no code with it."""

import numpy as np
import pytest
from scipy.special import gammaln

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
    three_normals,
)
from tests.support.exact import ExactPosterior
from tests.support.strata import dog_strata, exact_strata, interrupted_outcome, known_by_quadrature

EXACT = {"name": "exact"}


def strata_of(result):
    return {tuple(stratum.counts): stratum.probability for stratum in result.strata}


def assert_equals(result, exact):
    assert result.log_evidence.value == pytest.approx(exact.log_evidence, abs=1e-9)
    assert strata_of(result) == pytest.approx(exact_strata(exact), rel=1e-8, abs=0)


@pytest.mark.parametrize("name", CONJUGATE_CASES)
def test_every_family(name):
    case = CASES[name]
    outcome = outcome_of(case.values, model=case.model, method=EXACT)
    assert_equals(outcome.result, case.exact)
    assert_predicts(outcome.posterior, case.points, case.exact.density(case.points))
    if name in ("known", "distinct"):
        weights = [component.weight for component in outcome.result.components]
        assert [weight.mean for weight in weights] == pytest.approx(case.exact.mean_weights)
        assert not any(weight.mcse for weight in weights)


@pytest.mark.parametrize(
    "model",
    [
        {"components": 4, "prior": EIGHT_PRIOR},
        {"components": 3, "prior": EIGHT_PRIOR | {"mean": [0, 0, 2]}},
        {"components": 3, "prior": {"kind": "known", "mean": [0, 0, 0], "variance": [4, 4, 4]}},
        {"components": 2, **DOG_MODEL, "weights": {"fixed": [0.2, 0.8]}},
    ],
)
def test_counted_rows_are_their_copies(model):
    values, counts = [-0.4, 0.3, 1.1], [3, 1, 2]
    result = outcome_of(values, counts=counts, model=model, method=EXACT).result
    assert_equals(result, ExactPosterior(np.repeat(values, counts), model))


def test_dogs():
    result = outcome_of(DOGS, model=DOG_MODEL, method=EXACT).result
    assert result.components[0].weight.mean == pytest.approx(0.704400, abs=1e-6)
    assert result.log_evidence.value == pytest.approx(4.267655, abs=1e-6)
    assert strata_of(result)[14, 5] == pytest.approx(0.1143, abs=1e-4)
    assert strata_of(result) == pytest.approx(dog_strata(), rel=1e-9, abs=0)


def test_known_components_serve_a_large_sample():
    values, prior = three_normals(1500), {"kind": "known", "mean": [-1, 2], "variance": [0.5, 1]}
    result = outcome_of(values, model={"prior": prior}, method=EXACT).result
    found = result.log_evidence.value, result.components[0].weight.mean
    assert found == pytest.approx(known_by_quadrature(values, prior), abs=1e-7)


def test_one_component_at_any_size():
    result = outcome_of(
        GALAXIES, model={"components": 1, "prior": GALAXY_PRIOR}, method=EXACT
    ).result
    assert result.log_evidence.value == pytest.approx(GALAXY_EVIDENCE[1], abs=1e-4)
    waits = np.random.default_rng(0).exponential(3, 300_000)
    model = {"family": "exponential", "components": 1, "prior": {"shape": 1, "rate": 1}}
    outcome = outcome_of(waits, model=model, method=EXACT)
    shape, rate = 1 + len(waits), 1 + waits.sum()
    assert outcome.result.log_evidence.value == pytest.approx(
        gammaln(shape) - shape * np.log(rate), abs=1e-6
    )
    assert outcome.result.components[0].rate.mean == pytest.approx(shape / rate, rel=1e-12)
    rates = outcome.posterior.variables()["rate"][0, :, 0]
    log_likelihoods = len(waits) * np.log(rates) - rates * waits.sum()
    assert outcome.posterior.traces["log_likelihood"][0] == pytest.approx(log_likelihoods, abs=1e-6)


def test_relabelled_means_agree_with_gibbs():
    model = CASES["poisson"].model
    exact, gibbs = (
        outcome_of(CASES["poisson"].values, model=model, method=method).result.components
        for method in (EXACT, {"name": "gibbs", "draws": 10_000})
    )
    for a, b in zip(exact, gibbs, strict=True):
        assert abs(a.rate.mean - b.rate.mean) < Z * np.hypot(a.rate.mcse, b.rate.mcse) < 0.05


def test_many_chunks_give_the_same_bits_however_they_are_dealt():
    model = {"components": 4, "prior": EIGHT_PRIOR | {"mean": [0, 0, 0, 1e-9]}}
    whole = outcome_of(EIGHT, model=model, method=EXACT, shards=1)
    assert whole.result.log_evidence.value == pytest.approx(-24.753071, abs=1e-6)
    assert interrupted_outcome(EIGHT, model=model, method=EXACT, shards=3).result == whole.result
    predicted = ExactPosterior(EIGHT, {"components": 4, "prior": EIGHT_PRIOR}).density([-4, 8])
    assert_predicts(whole.posterior, [-4, 8], predicted)


def test_candidates_are_compared():
    model = {"components": [1, 2, 3, 4], "prior": EIGHT_PRIOR}
    found = [
        c.log_evidence.value for c in outcome_of(EIGHT, model=model, method=EXACT).result.comparison
    ]
    assert found == pytest.approx([-30.600746, -27.763824, -25.304805, -24.753071], abs=1e-6)


def test_the_recursion_resumes():
    settings = {"model": DOG_MODEL, "method": EXACT}
    assert interrupted_outcome(DOGS, **settings).result == outcome_of(DOGS, **settings).result


@pytest.mark.parametrize(
    ("values", "counts", "model", "named"),
    [
        (GALAXIES, None, {"components": 2}, "partitioned_importance"),
        (GALAXIES, None, {}, "partitioned_importance"),
        (GALAXIES[:25], None, {"components": [1, 2]}, "partitioned_importance"),
        ([1, 2], [10**9, 10**9], {"components": 2}, "partitioned_importance"),
        ([1, 2], [10**9, 10**9], DOG_MODEL, "partitioned_importance"),
        (GALAXIES[:60], None, {"components": 100}, "parallel_tempering"),
        (EIGHT, None, {"components": 2, "prior": {"kind": "independent"}}, "parallel_tempering"),
        (EIGHT, None, {"components": "infinite"}, "slice"),
    ],
)
def test_a_refusal_comes_before_any_work_and_names_a_method(values, counts, model, named):
    with pytest.raises(InputError, match=f"use {named}"):
        problem_for(values, counts, model=model, method=EXACT)
