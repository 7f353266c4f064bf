"""One factor component's parameters, given what the components share.

A mean is always drawn with the scores integrated out. Given them, it could hardly move along the
loadings. Likelihoods of statistics leave out the term in the rows' own squares: with shared
loadings it is the same for every partition, so splits and merges are exact without it.
"""

import math

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import assign, copy
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.triangles import TRIANGLE, cholesky
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.algebra import (
    add_multiple,
    diagonalise,
    dot,
    fill_information,
    log_diagonal,
    premultiply,
    solve_backward,
    solve_forward,
)
from mixcore.model.families.factors.layout import (
    SQUARE,
    Hyper,
    Stats,
    Theta,
    hyper_parts,
    shape_of,
    stats_parts,
    theta_parts,
)
from mixcore.model.families.factors.rows import draw_scores
from mixcore.spec.base import Floats, Ints, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS


@helper
def _log_normal(
    loadings: Matrix, weights: Floats, ridge: float, gaps: Floats, root: Floats, white: Floats
) -> float:
    """The log density of `gaps` with covariance diag(1 / weights) + loadings' loadings / ridge.

    The scores behind them are left as `root`, the Cholesky factor of their precision, and as
    `white`, their mean times that factor's transpose.
    """
    q, d = loadings.shape
    weighted, value = stack_floats(MAX_TABLE_COLUMNS)[:d], q * math.log(ridge)
    for c in range(d):
        weighted[c] = weights[c] * gaps[c]
        value += math.log(weights[c]) - LOG_2PI - weighted[c] * gaps[c]
    fill_information(loadings, weights, ridge, root)
    cholesky(root, q)
    for f in range(q):
        white[f] = dot(weighted, loadings[f])
    solve_forward(root, white)
    return 0.5 * (value + dot(white, white)) - log_diagonal(root, q)


@helper
def _log_average(
    loadings: Matrix,
    log_precisions: Floats,
    sums: Floats,
    size: float,
    centres: Floats,
    variances: Floats,
    count: float,
    root: Floats,
    white: Floats,
) -> float:
    """The log density of the rows' average, `sums` over `size`, were it that of `count` rows.

    Their mean has some `centres` and `variances`, which are 0 if they are empty.
    """
    weights, gaps = stack_floats(MAX_TABLE_COLUMNS), stack_floats(MAX_TABLE_COLUMNS)
    for c in range(len(sums)):
        spread = variances[c] if len(variances) else 0.0
        weights[c] = 1.0 / (spread + math.exp(-log_precisions[c]) / count)
        gaps[c] = sums[c] / size - (centres[c] if len(centres) else 0.0)
    return _log_normal(loadings, weights, count, gaps, root, white)


@helper
def _log_rows(
    loadings: Matrix,
    log_precisions: Floats,
    stats: Floats,
    power: float,
    centres: Floats,
    variances: Floats,
) -> float:
    """The rows' log likelihood, less the term in their squares, for a mean with this normal law."""
    q, d = loadings.shape
    root, white, count = stack_floats(TRIANGLE), stack_floats(MAX_FACTORS)[:q], power * stats[0]
    if count <= 0.0:
        return 0.0
    sums, none, size = stats[1 : 1 + d], stats[:0], stats[0]
    # Only the average's law depends on the mean. The rest is as it would be for a mean of 0.
    value = _log_average(
        loadings, log_precisions, sums, size, centres, variances, count, root, white
    )
    value -= _log_average(loadings, log_precisions, sums, size, none, none, count, root, white)
    value -= count * (log_diagonal(root, q) - 0.5 * q * math.log(count))
    for c in range(d):
        value += 0.5 * count * (log_precisions[c] - LOG_2PI)
    return value


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    """It has no gradient: no sampler that needs one serves this family."""
    d, q, _ = shape_of(table)
    own = theta_parts(theta, d, q)
    return _log_rows(own.loadings, own.log_precisions, stats, power, own.means, theta[:0])


@helper
def _log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    d, q, separate = shape_of(table)
    prior = hyper_parts(hyper, d)
    loadings = theta_parts(theta, d, q).loadings if separate else prior.loadings
    return _log_rows(
        loadings, prior.log_precisions, stats, power, prior.centres, prior.mean_variances
    )


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    """Only the mean is integrated out. A component's own loadings are held at theta's."""
    return _log_marginal(table, hyper, stats, power, theta)


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    d, q, separate = shape_of(table)
    prior, own, value = hyper_parts(hyper, d), theta_parts(theta, d, q), 0.0
    for c in range(d):
        variance = prior.mean_variances[c]
        value += LOG_2PI + math.log(variance) + (own.means[c] - prior.centres[c]) ** 2 / variance
        for f in range(q if separate else 0):
            variance = prior.loading_variances[c]
            value += LOG_2PI + math.log(variance) + own.loadings[f, c] ** 2 / variance
    return -0.5 * value


@helper
def _noise(stream: Stream) -> float:
    """A standard normal draw or, with an empty stream, its mode."""
    return normal(stream) if len(stream) else 0.0


@helper
def _fill_means(prior: Hyper, stats: Floats, power: float, own: Theta, stream: Stream) -> None:
    """Draw the means given the loadings: first the rows' average scores, and then each column."""
    q, d = own.loadings.shape
    root, scores, count = stack_floats(TRIANGLE), stack_floats(MAX_FACTORS)[:q], power * stats[0]
    means, sums, centres, variances = (
        own.means,
        stats[1 : 1 + d],
        prior.centres,
        prior.mean_variances,
    )
    for c in range(d):
        means[c] = sums[c] / stats[0] - centres[c] if count > 0.0 else 0.0
    if count > 0.0:
        _log_average(
            own.loadings,
            own.log_precisions,
            sums,
            stats[0],
            centres,
            variances,
            count,
            root,
            scores,
        )
        for f in range(q):
            scores[f] += _noise(stream)
        solve_backward(root, scores)
        for f in range(q):
            add_multiple(-scores[f], own.loadings[f], means)
    for c in range(d):
        information = count * math.exp(own.log_precisions[c])
        variance = variances[c] / (1.0 + variances[c] * information)
        means[c] = (
            centres[c] + variance * information * means[c] + math.sqrt(variance) * _noise(stream)
        )


@helper
def _fill_loadings(
    prior: Hyper, total: Stats, size: float, power: float, own: Theta, stream: Stream
) -> None:
    """Draw loadings from each column's regression on the scores, with a free intercept."""
    q, d = own.loadings.shape
    scatter, axes = matrix_in(stack_floats(SQUARE), q, q), matrix_in(stack_floats(SQUARE), q, q)
    copy(total.score_products, scatter)
    copy(total.cross, own.loadings)
    for f in range(q if size > 0.0 else 0):
        add_multiple(-total.scores[f] / size, total.scores, scatter[f])
        add_multiple(-total.scores[f] / size, total.sums, own.loadings[f])
    diagonalise(scatter, axes)
    premultiply(axes, own.loadings)
    for c in range(d):
        precision = power * math.exp(own.log_precisions[c])
        for f in range(q):
            variance = 1.0 / (
                1.0 / prior.loading_variances[c] + precision * max(scatter[f, f], 0.0)
            )
            centre = variance * precision * own.loadings[f, c]
            own.loadings[f, c] = centre + math.sqrt(variance) * _noise(stream)


@helper
def _fill(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    d, q, separate = shape_of(table)
    prior, own = hyper_parts(hyper, d), theta_parts(theta, d, q)
    assign(prior.log_precisions, own.log_precisions)
    copy(prior.loadings, own.loadings)
    if separate:
        _fill_loadings(prior, stats_parts(stats, d, q), stats[0], power, own, stream)
    _fill_means(prior, stats, power, own, stream)


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    _fill(table, hyper, stats, power, theta, stream)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    _fill(table, hyper, stats, 1.0, theta, theta[:0].view(np.uint64))


def move(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    stream: Stream,
) -> None:
    """Draw the means and then the scores, and leave their statistics for the shared update."""
    d, q, _ = shape_of(table)
    own = theta_parts(theta, d, q)
    _fill_means(hyper_parts(hyper, d), stats, 1.0, own, stream)
    draw_scores(own, x, copies, stats_parts(stats, d, q), stream)


def weigh(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    """For shared loadings. A component's own cannot be proposed, so its splits are refused."""
    if draw and shape_of(table)[2]:
        return -math.inf
    if draw:
        _fill(table, hyper, stats, 1.0, theta, stream)
    return _log_marginal(table, hyper, stats, 1.0, theta)
