"""The factor family's densities and statistics, against dense normal algebra."""

import numpy as np
import pytest
from scipy import stats

from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import OPEN, Sample, evaluate
from mixcore.kernels.samples import pack_cells
from mixcore.kernels.streams import new_stream
from mixcore.model.families.factors.estimates import Sums
from mixcore.model.families.factors.layout import stats_parts, theta_parts
from mixcore.model.families.factors.rows import draw_scores
from mixcore.model.reported import reported
from tests.support.cases import Z, problem_for
from tests.support.factors import factor_model

pytestmark = pytest.mark.slow


class Component:
    """One with random parameters, in the kernels' units."""

    def __init__(self, columns, factors):
        self.rng = rng = np.random.default_rng(columns)
        model = factor_model(columns, factors, "own") | {"components": 1}
        self.problem = problem_for(rng.normal(size=(4, columns)), model=model)
        self.family = self.problem.blocks.factor
        self.mean, logs = rng.normal(size=(2, columns))
        self.loadings = rng.normal(size=(factors, columns))
        self.covariance = self.loadings.T @ self.loadings + np.diag(np.exp(-logs))
        self.theta = np.r_[self.mean, self.loadings.ravel(), logs]

    def rows(self, count):
        return self.rng.multivariate_normal(self.mean, self.covariance, count)

    def evaluated(self, rows, *bounds):
        """The rows' log likelihood and their expected statistics."""
        problem, x, d = self.problem, np.ascontiguousarray(rows.T), len(self.mean)
        mixture, sample = problem.mixture, Sample(x, np.ones(len(rows)), 0)
        if bounds:
            mixture = mixture._replace(table=problem.blocks.table([self.family.cells], [d]))
            sample = sample._replace(cells=pack_cells(*(part.T for part in bounds)))
        totals = problem.new_stats()
        value = evaluate(mixture, sample, np.r_[0.0, self.theta][None], totals)
        return value, Sums.of(totals, d, len(self.loadings))


@pytest.mark.parametrize(("columns", "factors"), [(1, 0), (3, 2), (7, 0), (9, 3), (203, 24)])
def test_the_density_is_the_normals(columns, factors):
    own = Component(columns, factors)
    rows = own.rows(700)
    exact = stats.multivariate_normal(own.mean, own.covariance).logpdf(rows).sum()
    assert own.evaluated(rows)[0] == pytest.approx(exact, rel=1e-10)


def test_missing_values_errors_and_one_limit_are_integrated_exactly():
    own, seen, errors = Component(6, 2), [0, 1, 2, 3], np.array([[0, 0, 0, 0.8, 0, 0]])
    row = own.rows(1)
    low, high = row.copy(), row.copy()
    low[0, 4:], high[0, 4:] = [0.3, -OPEN], OPEN
    covariance = own.covariance + np.diag(errors[0] ** 2)
    known = covariance[np.ix_(seen, seen)]
    slopes = np.linalg.solve(known, covariance[seen, 4])
    mean = own.mean[4] + slopes @ (row[0] - own.mean)[seen]
    exact = stats.multivariate_normal(own.mean[seen], known).logpdf(row[0, seen])
    exact += stats.norm.logsf(0.3, mean, np.sqrt(covariance[4, 4] - slopes @ covariance[seen, 4]))
    assert own.evaluated(row, low, high, errors)[0] == pytest.approx(exact, rel=1e-10)


def test_a_row_with_gaps_expects_the_moments_of_its_conditional_law():
    own, gaps = Component(6, 2), np.arange(6) >= 4
    row = own.rows(1)
    joint = np.block([[own.covariance, own.loadings.T], [own.loadings, np.eye(2)]])
    slopes = np.linalg.solve(joint[:4, :4], joint[:4]).T
    mean = np.r_[own.mean, 0, 0] + slopes @ (row[0] - own.mean)[:4]
    products = joint - slopes @ joint[:4] + np.outer(mean, mean)
    _, sums = own.evaluated(row, np.where(gaps, -OPEN, row), np.where(gaps, OPEN, row), 0 * row)
    assert np.r_[sums.sums[0], sums.scores[0]] == pytest.approx(mean)
    assert sums.squares[0] == pytest.approx(products.diagonal()[:6])
    assert np.c_[sums.cross[0], sums.score_products[0]] == pytest.approx(products[6:])


@kernel
def _draw_many(theta, x, copies, q, draws, stream):
    for own in draws:
        draw_scores(theta_parts(theta, len(x), q), x, copies, stats_parts(own, len(x), q), stream)


@pytest.mark.parametrize("copies", [[2, 1], [40, 7]])
def test_counted_rows_get_the_scores_that_their_copies_would(copies):
    own, count, moments = Component(5, 3), 20_000, []
    rows = own.rows(2)
    for x, counts in ((rows, copies), (np.repeat(rows, copies, axis=0), [1] * sum(copies))):
        draws = own.problem.new_stats(count)[:, 0]
        _draw_many(own.theta, x.T.copy(), np.array(counts, float), 3, draws, new_stream(len(x)))
        moments.append(np.c_[draws, (draws - draws.mean(axis=0)) ** 2])
    errors = np.sqrt(sum(each.var(axis=0) for each in moments) / count) + 1e-9
    assert (np.abs(moments[0].mean(axis=0) - moments[1].mean(axis=0)) < Z * errors).all()


@pytest.mark.parametrize("columns", [6, 60])
def test_nothing_that_is_reported_depends_on_the_rotation(columns):
    own = Component(columns, 3)
    turned, blocks = own.theta.copy(), own.problem.blocks
    turned[columns:-columns] = (stats.ortho_group.rvs(3, random_state=1) @ own.loadings).ravel()
    first, second = blocks.constrained(np.array([own.theta, turned]))
    covariance = own.covariance * np.outer(own.family.scale, own.family.scale)
    expected = covariance[np.tril_indices(columns)] if columns <= 50 else covariance.diagonal()
    for constrained in (first, second):
        assert reported(blocks, constrained)[columns:] == pytest.approx(expected)
    assert blocks.geometry.features(turned) == pytest.approx(blocks.geometry.features(own.theta))
    assert blocks.theta(first) == pytest.approx(own.theta)
