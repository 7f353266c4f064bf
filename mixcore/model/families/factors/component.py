"""One factor component's parameters, given what the components share.

Its statistics are not sufficient. The likelihoods that take only them leave out the term in the
rows' own squares, which `weigh` adds from the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import clear, copy
from mixcore.kernels.streams import Stream, uniform
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.model.families.factors.algebra import (
    add_multiple,
    diagonalise,
    dot,
    fill_information,
    fill_inverse,
    premultiply,
)
from mixcore.model.families.factors.layout import (
    OFFSET_VARIANCE,
    SQUARE,
    Hyper,
    Theta,
    hyper_parts,
    shape_of,
    stats_parts,
    theta_parts,
)
from mixcore.model.families.factors.means import (
    MeanLaw,
    draw_means,
    log_normal,
    log_rows,
    noise,
    prior_law,
)
from mixcore.model.families.factors.rows import draw_scores
from mixcore.model.families.factors.strengths import draw_strengths, log_loadings_prior
from mixcore.model.families.factors.tightness import (
    log_proposal,
    propose_tightness,
    set_tightness,
    tightness_of,
)
from mixcore.spec.base import Floats, Ints, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS

# The steps of Newton's method that find a cluster's likeliest tightness, and their difference.
_NEWTON_STEPS, _DIFFERENCE = 2, 1e-3


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    """It has no gradient: no sampler that needs one serves this family."""
    d, q, _ = shape_of(table)
    own = theta_parts(theta, d, q)
    return log_rows(own, stats, power, MeanLaw(own.means, theta[:0], 0.0))


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    """Only the means are integrated out. The rest is held at theta's."""
    d, q, _ = shape_of(table)
    return log_rows(theta_parts(theta, d, q), stats, power, prior_law(hyper_parts(hyper, d)))


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    d, q, separate = shape_of(table)
    prior, own = hyper_parts(hyper, d), theta_parts(theta, d, q)
    weights = stack_floats(MAX_TABLE_COLUMNS)
    gaps = stack_floats(MAX_TABLE_COLUMNS)
    value = tightness_of(prior, own)
    for c in range(d):
        weights[c], gaps[c] = 1.0 / prior.mean_variances[c], own.means[c] - prior.centres[c]
    if separate:
        value += log_loadings_prior(own.loadings, prior.loading_variances)
    root, white = stack_floats(TRIANGLE), stack_floats(MAX_FACTORS)[:q]
    return value + log_normal(own.loadings, weights, 1.0 / OFFSET_VARIANCE, gaps, root, white)


@helper
def _regress(prior: Hyper, stats: Floats, power: float, own: Theta, stream: Stream) -> None:
    """Set the tightness and draw the loadings, from each column's regression on the scores.

    The strengths count as 1, which is near enough for a start.
    """
    q, d = own.loadings.shape
    total, size, misfit = stats_parts(stats, d, q), max(stats[0], 1e-100), 0.0
    scatter, axes = matrix_in(stack_floats(SQUARE), q, q), matrix_in(stack_floats(SQUARE), q, q)
    copy(total.score_products, scatter)
    copy(total.cross, own.loadings)
    for f in range(q):
        add_multiple(-total.scores[f] / size, total.scores, scatter[f])
        add_multiple(-total.scores[f] / size, total.sums, own.loadings[f])
    diagonalise(scatter, axes)
    premultiply(axes, own.loadings)
    for c in range(d):
        left = total.squares[c] - total.sums[c] ** 2 / size
        for f in range(q):
            left -= own.loadings[f, c] ** 2 / max(scatter[f, f], 1e-100)
        misfit += math.exp(prior.log_precisions[c]) * left
    tightness = min(math.log((2.0 + d * max(size - 1.0, 0.0)) / max(misfit, 1e-100)), 0.0)
    set_tightness(
        prior, own, math.log(uniform(stream)) if len(stream) and not power * stats[0] else tightness
    )
    for c in range(d):
        precision = power * math.exp(own.log_precisions[c])
        for f in range(q):
            variance = 1.0 / (
                1.0 / prior.loading_variances[c] + precision * max(scatter[f, f], 0.0)
            )
            centre = variance * precision * own.loadings[f, c]
            own.loadings[f, c] = centre + math.sqrt(variance) * noise(stream)


@helper
def _fill(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    d, q, separate = shape_of(table)
    prior, own = hyper_parts(hyper, d), theta_parts(theta, d, q)
    # `accumulate` leaves the squares out, and then there is nothing to regress.
    squares = stats_parts(stats, d, q).squares
    if separate or not power * stats[0] or dot(squares, squares) > 0.0:
        _regress(prior, stats, power, own, stream)
    else:
        set_tightness(prior, own, 0.0)
    if separate and len(stream) and not power * stats[0]:
        root = matrix_in(stack_floats(SQUARE), q, q)
        draw_strengths(matrix_in(theta, q, 0), theta[:0], root, stream)
        premultiply(root, own.loadings)
    copy(prior.loadings, own.loadings)
    draw_means(prior, stats, power, own, stack_floats(MAX_FACTORS)[:q], stream)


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
    own, total = theta_parts(theta, d, q), stats_parts(stats, d, q)
    draw_means(hyper_parts(hyper, d), stats, 1.0, own, total.offsets, stream)
    draw_scores(own, x, copies, total, stream)


class _Squares(NamedTuple):
    """What gives the sum of rows' squared distances from 0, at any tightness.

    With x and the loadings in units of the shared noise, these are the sum of the squares of x,
    that of the products of loadings x, and the loadings' own products.
    """

    total: float
    products: Matrix
    information: Floats


@helper
def _add_up_squares(
    prior: Hyper, x: Matrix, copies: Floats, products: Matrix, information: Floats
) -> _Squares:
    q, d = prior.loadings.shape
    precisions, weighted = stack_floats(MAX_TABLE_COLUMNS), stack_floats(MAX_TABLE_COLUMNS)[:d]
    images, total = stack_floats(MAX_FACTORS)[:q], 0.0
    for c in range(d):
        precisions[c] = math.exp(prior.log_precisions[c])
    fill_information(prior.loadings, precisions, 0.0, information)
    clear(products)
    for row in range(len(copies)):
        for c in range(d):
            weighted[c] = precisions[c] * x[c, row]
            total += copies[row] * weighted[c] * x[c, row]
        for f in range(q):
            images[f] = dot(weighted, prior.loadings[f])
        for f in range(q):
            add_multiple(copies[row] * images[f], images, products[f])
    return _Squares(total, products, information)


@helper
def _log_joint(
    prior: Hyper, stats: Floats, squares: _Squares, own: Theta, tightness: float
) -> float:
    """Set the tightness, and return the log of its prior times the rows' marginal likelihood."""
    q, factor, root = len(own.loadings), math.exp(tightness), stack_floats(TRIANGLE)
    covariance, distances = matrix_in(stack_floats(SQUARE), q, q), factor * squares.total
    for f in range(q):
        for g in range(f + 1):
            root[at(f, g)] = factor * squares.information[at(f, g)] + (f == g)
    cholesky(root, q)
    fill_inverse(root, covariance)
    for f in range(q):
        distances -= factor * factor * dot(covariance[f], squares.products[f])
    set_tightness(prior, own, tightness)
    return tightness + log_rows(own, stats, 1.0, prior_law(prior)) - 0.5 * distances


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
    d, q, separate = shape_of(table)
    if separate:
        return -math.inf if draw else 0.0
    prior = hyper_parts(hyper, d)
    own = theta_parts(theta, d, q)
    shape = 1.0 + 0.5 * d * stats[0]
    mode = 0.0
    squares = _add_up_squares(
        prior, x, copies, matrix_in(stack_floats(SQUARE), q, q), stack_floats(TRIANGLE)
    )
    held = tightness_of(prior, own)
    copy(prior.loadings, own.loadings)
    for _ in range(_NEWTON_STEPS):
        here = min(mode, 0.0)
        slope = _log_joint(prior, stats, squares, own, here) - _log_joint(
            prior, stats, squares, own, here - _DIFFERENCE
        )
        slope /= _DIFFERENCE * shape
        mode = here + (slope if slope > 0.0 else -math.log1p(-slope))
    tightness = propose_tightness(mode, shape, stream) if draw else held
    value = _log_joint(prior, stats, squares, own, tightness) - log_proposal(mode, shape, tightness)
    if draw:
        draw_means(prior, stats, 1.0, own, stack_floats(MAX_FACTORS)[:q], stream)
    return value
