"""Every chain method, and every family, against exact sums."""

from itertools import product

import numpy as np
import pytest

from mixcore.examples import DOGS
from tests.support.cases import (
    CASES,
    DOG_MODEL,
    EIGHT,
    EIGHT_PRIOR,
    Z,
    assert_predicts,
    outcome_of,
    samplers_of,
)
from tests.support.exact import ExactPosterior
from tests.support.marks import slow_except

METHODS = {
    "gibbs": {"name": "gibbs", "draws": 20_000},
    "random_walk": {"name": "random_walk", "target_ess": 5000, "relabel": True},
    "langevin": {"name": "langevin", "target_ess": 5000, "relabel": True},
    "transitions": {
        "name": "tempered_transitions",
        "target_ess": 3000,
        "least_power": 0.05,
        "relabel": True,
    },
    "ladder": {"name": "parallel_tempering", "target_ess": 5000},
    "auto": {"name": "auto", "target_ess": 5000},
}


def test_the_exact_sums_give_the_reference_evidences():
    for k, expected in enumerate([-30.600746, -27.763824, -25.304805, -24.753071], 1):
        exact = ExactPosterior(EIGHT, {"components": k, "prior": EIGHT_PRIOR})
        assert exact.log_evidence == pytest.approx(expected, abs=1e-6)
    assert CASES["exponential"].exact.log_evidence == pytest.approx(-21.019508, abs=1e-6)
    assert CASES["poisson"].exact.log_evidence == pytest.approx(-28.724924, abs=1e-6)


# Only components that are alike a priori can be split and merged.
AUTO_SAMPLERS = {"known": "jump", "distinct": "parallel_tempering", "fixed": "parallel_tempering"}
QUICK = [*product(CASES, ["auto"]), *product(["normal", "distinct", "multivariate"], METHODS)]


@pytest.mark.parametrize(("name", "method"), slow_except(product(CASES, METHODS), QUICK))
def test_matches_the_exact_posterior(name, method):
    case = CASES[name]
    outcome = outcome_of(case.values, model=case.model, method=METHODS[method])
    sampler = (
        AUTO_SAMPLERS.get(name, "split_merge") if method == "auto" else METHODS[method]["name"]
    )
    assert samplers_of(outcome) == {sampler}
    assert outcome.result.diagnostics.converged
    assert_predicts(outcome.posterior, case.points, case.exact.density(case.points))
    evidence = outcome.result.log_evidence
    assert (evidence is not None) == (method in ("ladder", "auto"))
    if evidence is not None:
        assert abs(evidence.value - case.exact.log_evidence) < Z * evidence.se < 0.2
    if name in ("known", "distinct"):
        for component, mean in zip(outcome.result.components, case.exact.mean_weights, strict=True):
            assert abs(component.weight.mean - mean) < Z * component.weight.mcse


@pytest.mark.parametrize("method", METHODS)
def test_dogs(method):
    weight = outcome_of(DOGS, model=DOG_MODEL, method=METHODS[method]).result.components[0].weight
    assert abs(weight.mean - 0.7044) < Z * weight.mcse < 0.02


@pytest.mark.parametrize("name", ["normal", "independent", "exponential", "multivariate"])
def test_rao_blackwellised_means_agree_with_the_draws_and_err_less(name):
    case = CASES[name]
    model = case.model | {"components": 1}
    outcome = outcome_of(case.values, model=model, method={"name": "gibbs", "draws": 10_000})
    variables = outcome.posterior.variables()
    for parameter, summary in list(outcome.result.components[0].summaries().items())[1:]:
        plain_error = np.array(summary.sd) / np.sqrt(40_000)
        plain = variables[parameter].mean(axis=(0, 1))[0]
        assert (np.abs(plain - summary.mean) < Z * plain_error).all()
        assert (np.array(summary.mcse) < plain_error).all()
