"""What components share, under every chain method, against exact sums."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from tests.support.cases import SHARING_CASES, Z, assert_predicts, outcome_of, samplers_of
from tests.support.hyperpriors import exact_density, exact_evidences
from tests.support.marks import slow_except

METHODS = {
    "random_walk": {},
    "langevin": {},
    "tempered_transitions": {"least_power": 0.05},
    "parallel_tempering": {},
}
NAMES = [
    "normal, rate and shape",
    "independent, rate and shape",
    "poisson, rate and shape",
    "multivariate, scale",
    "diagonal, scale and dof",
    "tied",
]
WEIGHTS = {"weights": {"concentration": 1.5}}


@cache
def _exact(name):
    case = SHARING_CASES[name]
    points = case.values[:1]
    return points, exact_density(case.values, case.model | WEIGHTS | {"components": 2}, points)


@pytest.mark.parametrize(
    ("name", "method"), slow_except(product(NAMES, METHODS), product(NAMES[:1], METHODS))
)
def test_a_hyperprior_under_a_method_that_moves_the_parameters(name, method):
    values, model = SHARING_CASES[name].values, SHARING_CASES[name].model | WEIGHTS
    points, densities = _exact(name)
    settings = {"name": method, "target_ess": 3000} | METHODS[method]
    outcome = outcome_of(values, model=model | {"components": 2}, method=settings)
    assert samplers_of(outcome) == {method}
    assert_predicts(outcome.posterior, points, densities)
    if evidence := outcome.result.log_evidence:
        assert abs(evidence.value - exact_evidences(values, model, 2)[2]) < Z * evidence.se < 0.3


@pytest.mark.parametrize("method", slow_except(["auto", "gibbs", *METHODS], ["auto"]))
def test_every_block_learns_its_own(method):
    """With one component the blocks are apart, and the evidence and density are products."""
    names = {"x1": "normal, rate and shape", "x2": "poisson, rate and shape"}
    cases = {column: SHARING_CASES[name] for column, name in names.items()}
    model = {
        "components": 1,
        "families": {"x1": "normal", "x2": "poisson"},
        "prior": {"blocks": {column: case.model["prior"] for column, case in cases.items()}},
    }
    rows, point = np.column_stack([case.values for case in cases.values()]), [0.5, 4]
    outcome = outcome_of(rows, model=model, method={"name": method, "target_ess": 3000})
    parts = [(case.values, case.model | WEIGHTS | {"components": 1}) for case in cases.values()]
    densities = [exact_density(*part, [at]) for part, at in zip(parts, point, strict=True)]
    assert_predicts(outcome.posterior, [point], np.prod(densities, axis=0))
    assert {"prior_rate", "prior_rate_2"} <= outcome.posterior.traces.keys()
    if evidence := outcome.result.log_evidence:
        exact = sum(exact_evidences(*part, 1)[1] for part in parts)
        assert abs(evidence.value - exact) < Z * evidence.se < 0.3
