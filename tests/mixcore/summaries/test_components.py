"""No estimate lies outside its own interval."""

import numpy as np
import pytest

import mixcore
from mixcore.summaries.components import summary_of
from tests.support.cases import Z


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([0, 1, 2, 9, 10, 11, 100000], {"family": "poisson"}),
        ([0, 1, 2], {"components": 10, "weights": {"concentration": 1e-6}}),
        # With these degrees of freedom, an empty component's covariance has no mean.
        ([[0, 1], [1, 0], [5, 5.5], [6, 4]], {"components": 4, "prior": {"dof": 2}}),
    ],
)
def test_every_estimate_is_within_its_interval_and_no_free_weight_is_called_fixed(values, options):
    fitted = mixcore.fit(values, seed=1, **options)
    summaries = [each for component in fitted.components for each in component.summaries().values()]
    for each in summaries:
        assert np.all(np.less_equal(each.lower, each.mean) & np.less_equal(each.mean, each.upper))
    assert sum(component.weight.mean for component in fitted.components) == pytest.approx(1)
    assert any(each.is_median for each in summaries)
    table = repr(fitted).split("component   weight")[1]
    assert "marks a median" in table
    assert "(fixed)" not in table


def test_a_mean_that_does_not_exist_gives_way_to_the_median():
    rng = np.random.default_rng(0)
    wild, skewed = (summary_of(1 / rng.gamma(shape, size=(4, 1000))) for shape in (0.5, 3))
    assert wild.is_median
    assert abs(wild.mean - 4.396) < Z * wild.mcse < 1
    assert not skewed.is_median
    assert abs(skewed.mean - 0.5) < Z * skewed.mcse
