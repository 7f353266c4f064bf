"""What every family must satisfy. A new family gets these tests by adding a case to CASES."""

from typing import get_args

import numpy as np
import pytest

from mixcore.data.values import default_names
from mixcore.inference.chains.coordinates import log_gradient, packed, unpack
from mixcore.inference.chains.walker import measure, new_walker
from mixcore.kernels.conditionals import log_prior, log_proposal_over_prior, propose_state
from mixcore.model.assembly import blocks_for
from mixcore.model.families import COVARIANCES, FAMILIES
from mixcore.spec.model import FamilyName, ModelSpec
from tests.support.cases import CASES, ROUNDED_CASES, SHARING_CASES, problem_for
from tests.support.exact import ExactPosterior
from tests.support.laws import LAWS

EVERY_CASE = CASES | SHARING_CASES


def _walker_from_the_prior(problem):
    walker = new_walker(problem.new_state(), problem.new_stats())
    propose_state(problem.mixture, walker.stats, 0.0, walker.state, problem.stream())
    measure(problem.mixture, problem.data.distinct, walker)
    return walker


# With two correlated columns rounded, the gradient is only as close as the cell's approximate mass.
SMOOTH_CASES = CASES | {
    f"rounded {name}": case for name, case in ROUNDED_CASES.items() if name != "multivariate"
}


@pytest.mark.parametrize("name", SMOOTH_CASES)
def test_the_gradient_matches_differences(name):
    problem = problem_for(SMOOTH_CASES[name].values, model=SMOOTH_CASES[name].model)
    mixture, walker, order = (
        problem.mixture,
        _walker_from_the_prior(problem),
        np.arange(problem.components),
    )
    point = packed(mixture, walker.state[None], np.zeros(problem.blocks.sizes.theta))[0]
    gradient = np.empty(len(point))
    log_gradient(mixture, walker, 0.6, order, problem.new_state(), gradient)

    def log_posterior(vector):
        unpack(mixture, vector, order, walker.state)
        return 0.6 * measure(mixture, problem.data.distinct, walker) + log_prior(
            mixture, walker.state
        )

    differences = [
        (log_posterior(point + h) - log_posterior(point - h)) / 2e-6
        for h in 1e-6 * np.eye(len(point))
    ]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-6)


def _family(name):
    return (
        problem_for(EVERY_CASE[name].values, model=EVERY_CASE[name].model).blocks.modelled[0].family
    )


def test_every_registered_family_has_a_case():
    registered = {family for kinds in FAMILIES.values() for family in kinds.values()}
    # Few methods serve factors, so `test_factors.py` holds them to references of their own.
    forms = {family for name, family in COVARIANCES.items() if name != "factor"}
    assert registered | forms <= {type(_family(name)) for name in EVERY_CASE}
    assert FAMILIES.keys() == LAWS.keys() == set(get_args(FamilyName))


def _has_one_conjugate_prior(name):
    model = CASES[name].model
    names = default_names(np.size(CASES[name].values[0]))
    blocks = blocks_for(ModelSpec(**{"family": "normal"} | model), names)
    return blocks.conjugate and not blocks.known and "weights" not in model


@pytest.mark.parametrize("name", [name for name in CASES if _has_one_conjugate_prior(name)])
def test_prior_times_likelihood_over_posterior_is_the_marginal(name):
    model = CASES[name].model | {"components": 1}
    problem = problem_for(CASES[name].values, model=model)
    walker = _walker_from_the_prior(problem)
    ratio = log_proposal_over_prior(problem.mixture, walker.stats, 1.0, walker.state)
    marginal = walker.log_likelihood[0] + problem.log_constant - ratio
    assert marginal == pytest.approx(
        ExactPosterior(CASES[name].values, model).log_evidence, abs=1e-8
    )


@pytest.mark.parametrize("name", CASES)
def test_the_two_forms_of_the_parameters_convert_both_ways(name):
    problem = problem_for(CASES[name].values, model=CASES[name].model)
    theta = _walker_from_the_prior(problem).state[:, 1:]
    assert problem.blocks.theta(problem.blocks.constrained(theta)) == pytest.approx(theta, abs=1e-9)
