"""The predictive density far from the data, against exact sums."""

import numpy as np
import pytest

from tests.support.cases import CASES, outcome_of
from tests.support.exact import ExactPosterior, log_predictive

FAR = {
    "normal": [-150, 90, 1e6],
    "lognormal": [1e-12, 1e30],
    "exponential": [400, 1e7],
    "poisson": [90, 3000],
    "multivariate": [[40, 60], [-1e4, 3]],
    "diagonal": [[40, 60], [-1e4, 3]],
}


@pytest.mark.parametrize("method", ["auto", "langevin", "exact"])
@pytest.mark.parametrize("name", FAR)
def test_one_component_has_its_exact_power_tails(name, method):
    case = CASES[name]
    model = case.model | {"components": 1}
    posterior = outcome_of(case.values, model=model, method={"name": method}).posterior
    seen = np.array(case.values, dtype=float)
    exact = [log_predictive(model, model["prior"], seen, np.array(new)) for new in FAR[name]]
    assert posterior.predict(FAR[name]).log_density == pytest.approx(exact, abs=1e-6)


def test_the_tails_join_the_middle_smoothly():
    values, prior = np.random.default_rng(0).normal(size=60), CASES["normal"].model["prior"]
    points = np.linspace(0, 20, 81)
    found = outcome_of(values, model={"components": 1, "prior": prior}).posterior.predict(points)
    # The draws count only where 10 in 256 of them effectively share the density: 60 of a run.
    assert found.log_density == pytest.approx(log_predictive({}, prior, values, points), abs=0.3)


@pytest.mark.slow
def test_two_components():
    case = CASES["normal"]
    model, points = case.model | {"components": 2}, [-40, 50]
    # The nearly empty components that rule the tails are in few of the 400 draws that a fit keeps.
    fits = (outcome_of(case.values, model=model, seed=seed) for seed in range(1, 9))
    found = np.mean([own.posterior.predict(points).density for own in fits], axis=0)
    exact = ExactPosterior(case.values, model).density(points)
    assert np.log(found) == pytest.approx(np.log(exact), abs=0.5)
