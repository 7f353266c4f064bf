"""Normal components on an asinh scale that the request gives."""

import numpy as np
import pytest
from scipy import stats

import mixcore
from mixcore.data.observations import Record
from mixcore.model.assembly import blocks_for
from mixcore.model.families.normals.covariances import packed, unpacked
from mixcore.model.transforms import Asinh
from mixcore.spec.model import ModelSpec
from mixcore.summaries.components import states_of
from mixcore.summaries.density import log_densities
from tests.support.cases import PAIRS, PAIRS_PRIOR, Z, assert_predicts, outcome_of
from tests.support.exact import ExactPosterior

BEND = 0.7
SKEWED = np.column_stack([BEND * np.sinh(np.array(PAIRS)[:, 0]), np.array(PAIRS)[:, 1]])
MODEL = {"components": 2, "family": "multivariate_normal", "prior": PAIRS_PRIOR}


@pytest.mark.parametrize("seed", range(5))
def test_the_moments_are_those_of_quadrature(seed):
    rng = np.random.default_rng(seed)
    bends, mean, root = np.array([0.3, np.inf, 20]), rng.normal(0, 2, 3), rng.normal(0, 0.5, (3, 3))
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    scores = np.stack(np.meshgrid(*[nodes] * 3), axis=-1).reshape(-1, 3)
    weights = np.prod(np.meshgrid(*[weights / weights.sum()] * 3), axis=0).ravel()
    values = mean + scores @ root.T
    values[:, ::2] = bends[::2] * np.sinh(values[:, ::2])
    covariance = np.cov(values.T, aweights=weights, ddof=0)

    full = Asinh(bends).moments(packed(mean, root @ root.T))
    assert full[:3] == pytest.approx(weights @ values)
    assert unpacked(full, 3) == pytest.approx(covariance)
    diagonal = Asinh(bends).moments(np.r_[mean, (root**2).sum(axis=1)])
    assert diagonal == pytest.approx(np.r_[weights @ values, covariance.diagonal()])


def test_a_wild_draw_has_finite_moments():
    wild = packed(np.array([1e9, -1e9]), np.array([[1e30, -9e29], [-9e29, 1e30]]))
    assert np.isfinite(Asinh(np.array([1e20, 1.0])).moments(wild)).all()


def test_exact_rounded_censored_and_missing_values_have_johnsons_law():
    law = stats.johnsonsu(-0.8 / 1.3, 1 / 1.3, scale=BEND)
    model = ModelSpec(family="normal", transforms={"x": BEND})
    exact, rounded = (
        blocks_for(model.model_copy(update={"resolution": [step]}), ["x"]) for step in (0, 0.5)
    )
    states = states_of(exact, np.array([[[1.0, 0.8, 1.3**2]]]))
    values = np.array([[-3.0], [0.0], [0.5], [40.0]])
    assert log_densities(exact, states, values)[0] == pytest.approx(law.logpdf(values[:, 0]))
    masses = (law.cdf(values + 0.25) - law.cdf(values - 0.25))[:, 0]
    assert np.exp(log_densities(rounded, states, values)[0]) == pytest.approx(masses / 0.5)
    lower, upper = np.array([[-np.inf, 2, -1, -np.inf], [0.1, np.inf, 5, np.inf]])[..., None]
    records = Record(np.clip(1.0, lower, upper), lower, upper, np.zeros((4, 1))).joined()
    chances = (law.cdf(upper) - law.cdf(lower))[:, 0]
    assert np.exp(log_densities(exact, states, records)[0]) == pytest.approx(chances)


@pytest.mark.parametrize("method", ["exact", pytest.param("auto", marks=pytest.mark.slow)])
def test_the_evidence_and_the_density_are_in_the_datas_units(method):
    exact = ExactPosterior(PAIRS, MODEL)
    outcome = outcome_of(
        SKEWED, model=MODEL | {"transforms": {"x1": BEND}}, method={"name": method}
    )
    evidence = outcome.result.log_evidence
    expected = exact.log_evidence - np.log(np.hypot(SKEWED[:, 0], BEND)).sum()
    assert abs(evidence.value - expected) <= Z * evidence.se + 1e-9 < 0.5
    points = np.array([[-2, 0.5], [2.5, -1.5]])
    at = np.column_stack([BEND * np.sinh(points[:, 0]), points[:, 1]])
    assert_predicts(outcome.posterior, at, exact.density(points) / np.hypot(at[:, 0], BEND), 0.05)


@pytest.mark.slow
def test_imputing_beside_noise_agrees_with_integrating():
    """The second column's values stay imputed, in cells whose two ends have very unlike slopes."""
    rows = [[0, 0], [0, 0], [4, 0], [0, 4], [4, 4], [0, 0], [8, 16], [4, 0]]
    prior = {"mean": [0, 0], "kappa": 2, "dof": 12, "scale": [[20, 0], [0, 40]]}
    model = {"components": 1, "prior": prior, "resolution": 4, "noise": True}
    model |= {"transforms": {"x2": 0.1}, "noise_range": {"lower": [-4, -4], "upper": [12, 20]}}
    first, second = (
        outcome_of(rows, model=model, method={"name": name, "draws": 20_000})
        .result.components[-1]
        .weight
        for name in ("gibbs", "random_walk")
    )
    assert abs(first.mean - second.mean) < Z * np.hypot(first.mcse, second.mcse) < 0.1 * first.mean


def test_results_draws_and_simulations_share_the_datas_units(tmp_path):
    values = np.random.default_rng(0).lognormal([0, 3], 0.5, (400, 2))
    fit = mixcore.fit(values, components=1, transforms={"x2": 0.01}, seed=1)
    component, draws = fit.components[0], fit.draws()
    assert component.mean.mean == pytest.approx(draws["mean"].mean(axis=(0, 1))[0], rel=1e-3)
    assert np.abs(component.mean.mean - values.mean(axis=0)).max() < 0.1 * values.std()
    simulated = fit.simulate(100_000, seed=1)
    errors = simulated.std(axis=0) / np.sqrt(len(simulated))
    assert (np.abs(simulated.mean(axis=0) - component.mean.mean) < Z * errors).all()
    assert np.diag(component.covariance.mean) == pytest.approx(simulated.var(axis=0), rel=0.05)
    density = fit.result.marginals[1]
    assert np.trapezoid(density.mean, density.x) == pytest.approx(1, abs=0.01)
    histogram = fit._source.overview().histograms[1]
    assert histogram.edges[0] <= values[:, 1].min() < values[:, 1].max() <= histogram.edges[-1]
    fit.save(tmp_path / "fit")
    assert mixcore.load(tmp_path / "fit").predict(values[:3]) == fit.predict(values[:3])
    assert "skewed in x2" in str(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transforms": {"y": 1}}, "there is no column 'y'"),
        ({"transforms": {"x1": 0}}, "greater than or equal"),
        ({"transforms": {"x1": 1}, "family": "student_t"}, "has the student_t family"),
        ({"transforms": {"x1": 1}, "errors": [0.1, 0]}, "has measurement errors"),
    ],
)
def test_a_transform_that_cannot_be_is_refused(options, message):
    with pytest.raises(mixcore.InputError, match=message):
        mixcore.fit(PAIRS, **options)
