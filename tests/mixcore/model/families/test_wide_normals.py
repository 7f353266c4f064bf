"""The multivariate normal's algebra against numpy's, in widths around the edges of the lanes."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from mixcore.kernels import operations, triangles
from mixcore.kernels.streams import new_stream
from mixcore.model.families.normals.multivariate_predictive import EXTRA
from tests.support.cases import problem_for

WIDTHS = pytest.mark.parametrize("d", [2, 3, 7, 8, 9, 17, 50])
KAPPA = 0.3


@numba.njit
def _accumulate(table, x, start, weights, own):
    operations.accumulate(table, x, start, weights, own)


@numba.njit
def _predict(table, hyper, own, law, x, out):
    operations.predictive(table, hyper, own, law)
    operations.log_predictive(table, law, x, 0, 0.0, out)
    return operations.log_marginal(table, hyper, own, 1.0, law)


@numba.njit
def _draw(table, hyper, own, thetas, stream):
    for t in range(len(thetas)):
        operations.draw(table, hyper, own, 1.0, thetas[t], stream)


@numba.njit
def _algebra(forward, backward, solved, product, square, d):
    triangles.cholesky(forward, d)
    triangles.reverse_cholesky(backward, d)
    triangles.solve(forward, solved, d)
    triangles.multiply(forward, product, d)
    triangles.add_square(backward, False, 2.0, square, d)


def packed(matrix):
    return matrix[np.tril_indices(len(matrix))]


def setting(d):
    """A table of functions, 70 rows, and a prior's scale and hyperparameters."""
    rng = np.random.default_rng(d)
    rows = rng.normal(size=(70, d)) @ rng.normal(size=(d, d)) + 3
    table = problem_for(rng.normal(size=(9, 2)), model={"components": 1}).mixture.table
    scale = np.eye(d) + 0.5
    hyper = np.r_[KAPPA, d + 1.5, np.zeros(d), packed(scale), np.linalg.slogdet(scale)[1]]
    return table, rows, scale, hyper


def statistics(rows, weights):
    mean = np.average(rows, axis=0, weights=weights)
    return np.r_[weights.sum(), mean, packed((rows - mean).T * weights @ (rows - mean))]


def posterior(rows, scale):
    n, mean = len(rows), rows.mean(axis=0)
    return scale + n * np.cov(rows.T, ddof=0) + KAPPA * n / (KAPPA + n) * np.outer(mean, mean)


def log_marginal(rows, scale):
    (n, d), dof = rows.shape, len(scale) + 1.5
    value = special.multigammaln((dof + n) / 2, d) - special.multigammaln(dof / 2, d)
    value += dof / 2 * np.linalg.slogdet(scale)[1]
    value -= (dof + n) / 2 * np.linalg.slogdet(posterior(rows, scale))[1]
    return value + d / 2 * (np.log(KAPPA / (KAPPA + n)) - n * np.log(np.pi))


@WIDTHS
@pytest.mark.parametrize("every", [1, 40])
def test_dense_and_sparse_weights_add_up_and_a_row_comes_out_again(d, every):
    table, rows, _, _ = setting(d)
    rows = np.tile(rows, (8, 1))
    x, weights = rows.T.copy(), np.linspace(1, 2, len(rows)) * (np.arange(len(rows)) % every == 0)
    own = np.zeros(1 + d + d * (d + 1) // 2)
    _accumulate(table, x, 0, weights[:500], own)
    _accumulate(table, x, 500, weights[500:], own)
    assert own == pytest.approx(statistics(rows, weights), rel=1e-9)
    _accumulate(table, x, 0, -weights[:1], own)
    assert own == pytest.approx(statistics(rows[1:], weights[1:]), rel=1e-9)


@WIDTHS
def test_the_predictive_density_is_a_ratio_of_marginals(d):
    table, rows, scale, hyper = setting(d)
    members, own = rows[:60], statistics(rows[:60], np.ones(60))
    out, whole = 1.0 * (np.arange(70) < 60), log_marginal(members, scale)
    law = np.empty(len(own) - 1 + EXTRA)
    assert _predict(table, hyper, own, law, rows.T.copy(), out) == pytest.approx(whole, rel=1e-9)
    without = [whole - log_marginal(np.delete(members, i, axis=0), scale) for i in range(60)]
    added = [log_marginal(np.vstack([members, row]), scale) - whole for row in rows[60:]]
    assert out == pytest.approx(without + added, rel=1e-7)


@WIDTHS
def test_drawn_precisions_are_wishart(d):
    table, rows, scale, hyper = setting(d)
    own = statistics(rows, np.ones(70))
    thetas, factors = np.empty((500, len(own) - 1)), np.zeros((500, d, d))
    _draw(table, hyper, own, thetas, new_stream("wide"))
    factors[:, *np.tril_indices(d)] = thetas[:, d:]
    factors[:, range(d), range(d)] = np.exp(factors[:, range(d), range(d)])
    traces = np.einsum("trb,bc,trc->t", factors, posterior(rows, scale), factors, optimize=True)
    assert stats.kstest(traces, stats.chi2(d * (hyper[1] + 70)).cdf).pvalue > 1e-4


@WIDTHS
def test_packed_triangles(d):
    _, rows, scale, _ = setting(d)
    matrix, lower = posterior(rows, scale), np.tril(rows[:d])
    parts = [packed(part) for part in (matrix, matrix, lower, lower, scale)]
    _algebra(*parts, d)
    root, flipped = np.linalg.cholesky(matrix), np.linalg.cholesky(matrix[::-1, ::-1])
    wanted = root, flipped[::-1, ::-1].T, np.linalg.solve(root, lower), root @ lower
    for found, expected in zip(parts, (*wanted, scale + 2 * matrix), strict=True):
        assert found == pytest.approx(packed(expected), rel=1e-7)
