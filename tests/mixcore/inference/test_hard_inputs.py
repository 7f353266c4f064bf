"""Inputs that break other mixture software: each gets a right answer or a named refusal."""

import json

import numpy as np
import pytest

import mixcore
from mixcore.spec.errors import InputError
from tests.support.cases import EIGHT_PRIOR, assert_predicts, outcome_of, problem_for
from tests.support.hyperpriors import exact_density

SHORT = {"draws": 200, "warmup": 300}
METHODS = {
    "auto": {"target_ess": 300},
    "gibbs": {"target_ess": 300},
    "random_walk": {"draws": 3000, "warmup": 1000},
    "langevin": {"draws": 1000, "warmup": 1000},
    "tempered_transitions": {"draws": 50, "warmup": 2, "levels": 8},
    "parallel_tempering": SHORT,
    "importance": {"draws": 2000},
    "hybrid": {"draws": 2000},
    "partitioned_importance": {"draws": 2000},
    "exact": {},
    "slice": SHORT,
}
SUMS_OVER_ALLOCATIONS = ("importance", "hybrid", "partitioned_importance", "exact")
every_method = pytest.mark.parametrize("method", METHODS)


def fit(method, values, components=2, **options):
    components = "infinite" if method == "slice" else components
    settings = {"name": method, **METHODS[method]}
    fitted = mixcore.fit(values, components=components, method=settings, seed=1, **options)
    json.dumps(fitted.result.model_dump(), allow_nan=False)
    return fitted


def means(fitted, name="mean"):
    return np.array([getattr(component, name).mean for component in fitted.result.components])


@every_method
@pytest.mark.slow
def test_ties(method):
    fitted = fit(method, [0] * 20 + [1] * 20, resolution=0)
    low, middle, high = fitted.predict([0, 0.5, 1]).density
    assert min(low, high) > 3 * middle


@pytest.mark.slow
@every_method
def test_ties_by_default_are_rounded_values_if_the_method_can_serve_those(method):
    fitted = fit(method, [0] * 20 + [1] * 20)
    low, middle, high = fitted.predict([0, 0.5, 1]).density
    if method in SUMS_OVER_ALLOCATIONS:
        assert fitted.result.provenance.model.resolution is None
        assert min(low, high) > 3 * middle
    else:
        # Each is the chance of a cell of width 1, whose posterior sd is 0.08.
        assert fitted.result.provenance.model.resolution == [1]
        assert [low, high] == pytest.approx([0.5, 0.5], abs=0.08)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "slice"])
def test_more_components_than_values(method):
    warnings = " ".join(fit(method, [1, 1, 2, 2, 2], 4).result.diagnostics.warnings)
    assert "more components (4) than distinct values (2)" in warnings


@pytest.mark.parametrize(("resolution", "components"), [(0, {2}), (None, {1, 2})])
def test_an_infinite_mixture_has_no_more_clusters_than_observations(resolution, components):
    """Two neighbouring cells, unlike two exact values, may well come from one normal."""
    result = fit("slice", [1, 1, 2, 2, 2], resolution=resolution).result
    assert len(result.components) in components
    assert {int(clusters) for clusters in result.clusters.probabilities} <= {1, 2, 3, 4, 5}


@every_method
@pytest.mark.parametrize("values", [[3, 3, 3], [4.2]])
def test_constant_data_needs_a_prior_and_then_fits(method, values):
    with pytest.raises(InputError, match="a prior is needed"):
        fit(method, values)
    near, far = fit(method, values, prior=EIGHT_PRIOR).predict([values[0], -20]).density
    assert near > 20 * far > 0


@every_method
@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-12)])
def test_offset_and_units(method, offset, unit):
    values, points = np.array([0, 0.1, 0.2, 5, 5.1, 5.2]), np.array([0.1, 5.1])
    model = {"components": "infinite" if method == "slice" else 2}
    settings = {"name": method, **METHODS[method]}
    plain = problem_for(values, model=model, method=settings).settings.model
    exact = exact_density(values, plain.model_dump(exclude_none=True), points)
    posterior = outcome_of(offset + unit * values, model=model, method=settings).posterior
    assert_predicts(posterior, offset + unit * points, exact / unit, precision=0.1)


@pytest.mark.slow
@every_method
def test_one_column_in_other_units(method):
    rows = np.array([[0, 1], [0.3, 1.4], [0.5, 0.9], [7, -3], [7.4, -3.2], [7.1, -2.6]])
    plain, scaled = (
        np.array(fit(method, rows * [1, unit]).predict(rows[:1] * [1, unit]).density) * unit
        for unit in (1, 1024)
    )
    assert scaled == pytest.approx(plain, rel=1e-6)


@every_method
def test_a_far_outlier(method):
    fitted = fit(method, [0, 1, 2, 9, 10, 11, 100_000], 3, family="poisson")
    assert means(fitted, "rate").max() == pytest.approx(100_000, rel=0.01)
    prediction = fitted.predict([1e6, 1])
    assert np.isfinite(prediction.log_density).all()
    assert np.sum(prediction.membership, axis=1) == pytest.approx(1)


@every_method
def test_collinear_columns(method):
    warnings = fit(method, [(1, 2), (2, 4), (3, 6), (9, 18)]).result.diagnostics.warnings
    assert any("are collinear" in warning for warning in warnings)


@pytest.mark.slow
@every_method
def test_a_tiny_concentration(method):
    fitted = fit(method, [-3.1, -2.9, 0.2, 4, 4.4], 10, weights={"concentration": 1e-6})
    assert means(fitted, "weight").sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("values", "options", "position"),
    [
        ([1, float("nan"), 3], {"missing": "error"}, "data.values[1]"),
        ([1, 2, None], {"missing": "error"}, "data.values[2]"),
        ([1e999, 2, 3], {}, "data.values[0]"),
        ([1, 2e200, 3], {}, "data.values[1]"),
        ([1, None, -2], {"family": "exponential", "missing": "drop"}, "data.values[2]"),
        ([1, 2.5, 3], {"family": "poisson"}, "data.values[1]"),
        ([1, -1, 3], {"family": "lognormal"}, "data.values[1]"),
        ([3, 1, 3], {"family": "pareto", "minimum": 2}, "data.values[1]"),
        ([1, 2, 3], {"counts": [1, 2]}, "data.counts"),
    ],
)
def test_values_outside_the_family_are_refused_by_position(values, options, position):
    with pytest.raises(InputError) as caught:
        fit("auto", values, **options)
    assert caught.value.field == position


@pytest.mark.parametrize("method", ["auto", "gibbs", "tempered_transitions", "parallel_tempering"])
def test_switching_labels(method):
    settings = {"name": method, "draws": 300}
    fitted = mixcore.fit([-6.1, -6, -5.9, 5.9, 6, 6.1], components=2, method=settings, seed=1)
    assert fitted.result.diagnostics.converged
    assert means(fitted) == pytest.approx([-6, 6], abs=0.05)
    assert len(np.unique(fitted.draws()["mean"][:, 0, 0])) == 4
