"""Cell probabilities, moments and imputed values against scipy."""

import numba
import numpy as np
import pytest
from scipy import stats

from mixcore.data.values import default_names
from mixcore.kernels.streams import new_stream
from mixcore.model.assembly import blocks_for
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal
from mixcore.spec.model import ModelSpec
from mixcore.summaries.density import log_densities
from tests.support.cases import Z

BOUNDS = [
    (-1, 0.5), (-3, 4), (0.1, 3), (0.5, 0.9), (2, 6), (-9, -8), (1.5, 1.5001), (28, 29),
    (31, 31.05), (-200, -60), (-1e100, 1), (3, 1e100),
]  # fmt: skip


@numba.njit
def _cut_and_drawn(low, high, stream, draws):
    for i in range(len(draws)):
        draws[i] = draw_cut_normal(0.0, 1.0, low, high, stream)
    return cut_normal(low, high)


@pytest.mark.parametrize(("low", "high"), BOUNDS)
def test_the_cut_normal(low, high):
    draws, law = np.empty(4000), stats.truncnorm(max(low, -300), min(high, 300))
    log_mass, mean, variance = _cut_and_drawn(float(low), float(high), new_stream("cut"), draws)
    inside = law.median()
    assert log_mass == pytest.approx(stats.norm.logpdf(inside) - law.logpdf(inside), abs=1e-4)
    assert mean == pytest.approx(law.mean(), abs=1e-4)
    assert abs(draws.var() - variance) < Z * np.square(draws - mean).std() / 63 + 0.1 * variance * (
        low > 30
    )
    assert stats.kstest(draws, law.cdf).pvalue > 1e-5


def _log_cells(mean, covariance, steps, rows):
    blocks = blocks_for(
        ModelSpec(family="multivariate_normal", resolution=steps), default_names(len(mean))
    )
    theta = blocks.theta(np.r_[mean, covariance[np.tril_indices(len(mean))]])
    return log_densities(blocks, np.r_[0.0, theta][None, None], np.array(rows, dtype=float))[0]


COVARIANCE = np.array([[1.0, 0.7, -0.3], [0.7, 1.2, 0.1], [-0.3, 0.1, 0.8]])
MEAN = np.array([0.2, -0.4, 0.1])


@pytest.mark.parametrize(("step", "tolerance"), [(0.3, 1e-4), (1.0, 3e-3), (2.0, 0.03)])
def test_a_box_of_correlated_columns_is_close_to_its_integral(step, tolerance):
    rows = step * np.round(
        np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 20) / step
    )
    nodes, weights = np.polynomial.legendre.leggauss(12)
    offsets = step / 2 * np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1)
    densities = stats.multivariate_normal(MEAN, COVARIANCE).pdf(rows[:, None, None, None] + offsets)
    exact = np.log(np.einsum("nijk,i,j,k->n", densities, *[weights / 2] * 3))
    assert np.abs(_log_cells(MEAN, COVARIANCE, step, rows) - exact).mean() < tolerance


def test_one_rounded_column_among_exact_ones_is_exact():
    row, nodes = np.array([0.37, 2.0, -1.1]), np.polynomial.legendre.leggauss(40)
    densities = stats.multivariate_normal(MEAN, COVARIANCE).pdf(row + np.outer(nodes[0], [0, 1, 0]))
    found = _log_cells(MEAN, COVARIANCE, [0, 2, 0], [row])
    assert found == pytest.approx(np.log(densities @ nodes[1] / 2), abs=1e-10)


def test_the_cells_of_a_grid_add_up_to_one():
    rows = 1.5 * (np.indices((13, 13, 13)).reshape(3, -1).T - 6)
    assert np.exp(_log_cells(MEAN, COVARIANCE, 1.5, rows)).sum() * 1.5**3 == pytest.approx(
        1, abs=1e-9
    )
