import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore.examples import GALAXIES
from mixcore.model.assembly import blocks_for
from mixcore.spec.model import ModelSpec
from tests.support.cases import Z, outcome_of, problem_for
from tests.support.marks import slow_except

GIBBS = {"name": "gibbs", "draws": 1000}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-1e4, 1e4), st.floats(-25, 25))
def test_the_normal_prior_follows_a_shift_and_a_rescaling(seed, shift, log_scale):
    rng, scale = np.random.default_rng(seed), np.exp(log_scale)
    values = rng.normal(size=60) + 9 * rng.integers(3, size=60)
    plain = problem_for(values).settings.model.prior
    moved = problem_for(scale * (values + shift)).settings.model.prior
    assert moved.mean == pytest.approx(scale * (plain.mean + shift), rel=1e-6, abs=0)
    assert moved.rate == pytest.approx(scale**2 * plain.rate, rel=1e-6, abs=0)
    assert (moved.kappa, moved.shape) == pytest.approx((plain.kappa, plain.shape), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "parameter", "power"),
    [
        ({}, "variance", 2),
        ({"prior": {"kind": "independent"}}, "mean", 1),
        ({"family": "exponential"}, "rate", -1),
    ],
)
def test_rescaling_the_data_rescales_the_fit(model, parameter, power):
    plain, scaled = (
        outcome_of(np.array(GALAXIES) * unit, model=model | {"components": 2}, method=GIBBS).result
        for unit in (1, 1e-12)
    )
    for first, second in zip(plain.components, scaled.components, strict=True):
        expected = getattr(first, parameter)
        found = getattr(second, parameter).mean / 1e-12**power
        assert abs(found - expected.mean) < Z * np.sqrt(2) * expected.mcse


@pytest.mark.parametrize("method", ["gibbs", "auto"])
@pytest.mark.parametrize("kind", slow_except(["conjugate", "independent"], ["conjugate"]))
def test_narrow_clusters_in_widely_spread_data(kind, method):
    rng = np.random.default_rng(0)
    groups = [rng.normal(m, sd, 100) for m, sd in ((0, 0.01), (1000, 1), (1e6, 0.1))]
    model = {"components": 3, "prior": {"kind": kind}}
    # The independent prior adds 4.9% to the least variance, which leaves little room for error.
    asked = {"name": method, "target_ess": 100_000 if kind == "independent" else 1000}
    result = outcome_of(np.concatenate(groups), model=model, method=asked).result
    assert result.diagnostics.converged
    for component, group in zip(result.components, groups, strict=True):
        assert component.mean.lower < group.mean() < component.mean.upper
        assert component.variance.mean == pytest.approx(group.var(), rel=0.05)


def test_rates_that_differ_by_orders_of_magnitude():
    rng = np.random.default_rng(0)
    values = np.r_[rng.exponential(1e-3, 300), rng.exponential(1e3, 300)]
    result = outcome_of(values, model={"family": "exponential", "components": 2}).result
    for component, part in zip(result.components, (values[300:], values[:300]), strict=True):
        assert component.rate.mean == pytest.approx(1 / part.mean(), rel=0.02)


def test_a_scale_in_wildly_different_units_is_positive_definite():
    units = np.array([1e4, 1e-12, 10])
    scale = (0.4 * np.eye(3) + 0.6) * np.outer(units, units)
    prior = {"mean": [0, 0, 0], "kappa": 1, "dof": 4, "scale": scale.tolist()}
    blocks = blocks_for(ModelSpec(family="multivariate_normal", prior=prior), ["a", "b", "c"])
    assert blocks.hyper(1)[0, -1] == pytest.approx(np.log(0.4**2 * 2.2) + 2 * np.log(units).sum())
