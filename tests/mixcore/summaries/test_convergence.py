"""R-hat, effective sizes and standard errors, against ArviZ."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from mixcore.summaries.convergence import measure_mixing, standard_error


def correlated(seed, shape, correlation):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=shape))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    seed=st.integers(0, 1000),
    chains=st.integers(2, 5),
    draws=st.integers(8, 400),
    correlation=st.sampled_from([-0.6, 0, 0.5, 0.95, 1]),
    form=st.sampled_from([np.positive, np.exp, np.round]),
    inflation=st.sampled_from([1, 3]),
)
def test_agrees_with_arviz(seed, chains, draws, correlation, form, inflation):
    series = correlated(seed, (3, chains, draws), correlation)
    series[:, 0] *= inflation
    series = form(series)
    mixing = measure_mixing(series)
    assert mixing.rhat == pytest.approx(array_stats.rhat(series, method="rank").max())
    assert mixing.ess == pytest.approx(array_stats.ess(series, method="bulk").min())
    expected = series.std(axis=(1, 2)) / np.sqrt(array_stats.ess(series, method="mean"))
    assert standard_error(np.moveaxis(series, 0, -1)) == pytest.approx(expected)


def test_the_error_of_an_autoregression_is_the_known_one():
    errors = standard_error(np.moveaxis(correlated(0, (60, 4, 5000), 0.8), 0, -1))
    assert errors.mean() == pytest.approx(1 / (1 - 0.8) / np.sqrt(20_000), rel=0.02)


def test_tells_stuck_chains_from_slow_ones():
    apart = correlated(0, (1, 4, 2000), 0) + np.array([0, 0, 9, 9])[:, None]
    assert measure_mixing(apart).stuck
    slow = measure_mixing(correlated(0, (1, 4, 2000), 0.9995))
    assert not slow.stuck
    assert not slow.converged


def test_one_chain_is_judged_by_its_halves():
    noise = correlated(0, (1, 1, 2000), 0)
    assert measure_mixing(noise).converged
    assert not measure_mixing(noise + np.linspace(0, 2, 2000)).converged


@pytest.mark.parametrize("draws", [4, 5, 100])
def test_constant_series_give_finite_answers(draws):
    assert measure_mixing(np.ones((0, 4, draws))).rhat == 1
    assert not measure_mixing(np.ones((2, 4, draws))).converged
    assert standard_error(np.ones((4, draws))) == 0
    frozen = measure_mixing(np.arange(4.0)[None, :, None] + np.zeros(draws))
    assert np.isfinite([frozen.rhat, frozen.ess, frozen.ess_within]).all()
    assert not frozen.converged
