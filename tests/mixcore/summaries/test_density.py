"""The posterior mean density and its grid."""

import numpy as np
import pytest
from scipy import stats

from mixcore.examples import GALAXIES
from tests.support.cases import CASES, outcome_of

GIBBS = {"name": "gibbs", "warmup": 100, "draws": 200}
rng = np.random.default_rng(0)
NOISE, WAITS = rng.normal(size=(2, 200)), rng.exponential(size=(2, 200))
SPIKE = np.r_[NOISE[0], 0.3 + 1e-5 * NOISE[1]]
SHARP = {"prior": {"mean": 0, "kappa": 1e-12, "shape": 1, "rate": 1e-12}}

SAMPLES = {
    "galaxies": (GALAXIES, {"components": 3}),
    "spike": (SPIKE, SHARP),
    "far apart": (np.r_[NOISE[0], 1e6 + NOISE[1]], {}),
    "offset": (1e9 + np.r_[NOISE[0], 8 + NOISE[1]], {}),
    "exponential": (np.r_[WAITS[0], 1e-5 * WAITS[1]], {"family": "exponential"}),
    "lognormal": (np.exp(np.r_[NOISE[0], 6 + NOISE[1] / 100]), {"family": "lognormal"}),
    "pareto": (2 * np.exp(np.r_[WAITS[0], WAITS[1] / 50]), {"family": "pareto", "minimum": 2}),
    "poisson": (rng.poisson(np.repeat([2, 30], 100)), {"family": "poisson"}),
    "columns": (np.c_[NOISE.ravel(), 1000 * np.r_[NOISE[1], 500 + NOISE[0]]], {}),
}


def densities_of(values, model):
    result = outcome_of(values, model={"components": 2} | model, method=GIBBS).result
    return result.marginals or [result.density]


@pytest.mark.parametrize("name", SAMPLES)
def test_integrates_to_one(name):
    for density in densities_of(*SAMPLES[name]):
        total = sum(density.mean) if name == "poisson" else np.trapezoid(density.mean, density.x)
        assert total == pytest.approx(1, abs=0.02)
        assert (np.diff(density.x) > 0).all()
        assert (np.array(density.lower) <= density.upper).all()


def test_resolves_a_narrow_cluster():
    (density,) = densities_of(SPIKE, SHARP)
    narrow = SPIKE[200:]
    at = narrow.mean() + narrow.std() * np.array([-1, 0, 1])
    expected = stats.norm.pdf(at, narrow.mean(), narrow.std()) / 2
    assert np.interp(at, density.x, density.mean) == pytest.approx(expected, rel=0.03)


def test_mean_and_band_match_a_closed_form():
    waits = CASES["exponential"].values
    model = {"family": "exponential", "components": 1, "prior": {"shape": 1, "rate": 1}}
    density = outcome_of(waits, model=model, method=GIBBS | {"draws": 4000}).result.density
    shape, rate = 1 + len(waits), 1 + sum(waits)
    exact = stats.lomax.pdf(density.x, shape, scale=rate)
    assert density.mean == pytest.approx(exact, rel=0.04)
    # The density at 0 is the rate itself, so its band is that of a gamma law.
    shares = stats.gamma.cdf([density.lower[0], density.upper[0]], shape, scale=1 / rate)
    assert shares == pytest.approx([0.025, 0.975], abs=4.5 * np.sqrt(0.025 * 0.975 / 1000))
