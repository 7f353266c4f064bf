"""The factors' *strengths*, and the moves that shift or stretch all the scores.

The strengths are the covariance of a column's loadings, over that column's variance for them. Their
inverse is Wishart(q + 1, I) a priori, so that one factor may be far stronger than another.

Given the scores, the loadings and centres are known far better than the data know them, so Gibbs
steps alone would creep. The moves leave every row's fit as it was, and are generalised Gibbs steps
(Liu and Sabatti, 2000). Their `products` are the sum of zz' over the scores and the offsets, each
over its prior variance.
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import clear
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.kernels.vector_math import LOG_2
from mixcore.model.families.factors.algebra import (
    add_multiple,
    dot,
    fill_information,
    fill_inverse,
    log_diagonal,
    premultiply,
    solve_backward,
    solve_forward,
)
from mixcore.model.families.factors.layout import SQUARE
from mixcore.spec.base import Floats, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS


@helper
def _fill_prior_information(loadings: Matrix, variances: Floats, ridge: float, out: Floats) -> None:
    weights = stack_floats(MAX_TABLE_COLUMNS)
    for c in range(len(variances)):
        weights[c] = 1.0 / variances[c]
    fill_information(loadings, weights, ridge, out)


@helper
def log_loadings_prior(loadings: Matrix, variances: Floats) -> float:
    """With the strengths integrated out, and but for a constant."""
    (q, d), root, value = loadings.shape, stack_floats(TRIANGLE), 0.0
    _fill_prior_information(loadings, variances, 1.0, root)
    cholesky(root, q)
    for variance in variances:
        value -= 0.5 * q * math.log(variance)
    return value - (q + 1 + d) * log_diagonal(root, q)


@helper
def _draw_root(scale: Floats, dof: float, root: Matrix, stream: Stream) -> None:
    """Draw a `root` for which root' root is inverse Wishart. It uses up the triangle `scale`."""
    cholesky(scale, len(root))
    clear(root)
    for f in range(len(root)):
        for g in range(f, len(root)):
            root[f, g] = scale[at(g, f)]
        for g in range(f):
            add_multiple(-normal(stream), root[g], root[f])
        shrink = math.exp(-0.5 * (LOG_2 + log_gamma_variate(stream, 0.5 * (dof - f))))
        for g in range(len(root)):
            root[f, g] *= shrink


@helper
def draw_strengths(loadings: Matrix, variances: Floats, root: Matrix, stream: Stream) -> None:
    """Draw a root of the strengths. Loadings with no columns give one from the prior."""
    scale = stack_floats(TRIANGLE)
    _fill_prior_information(loadings, variances, 1.0, scale)
    _draw_root(scale, len(root) + 1.0 + len(variances), root, stream)


@helper
def shift(
    loadings: Matrix,
    origins: Floats,
    variances: Floats,
    weight: float,
    sums: Floats,
    products: Matrix,
    centres: Floats,
    stream: Stream,
) -> None:
    """Add one vector to all the offsets, and move `centres` with prior `origins` and `variances`.

    `weight` and `sums` are the number and the sum of the offsets, over their prior variance.
    """
    q, root = len(loadings), stack_floats(TRIANGLE)
    step, pulls = stack_floats(MAX_FACTORS)[:q], stack_floats(MAX_TABLE_COLUMNS)[: len(centres)]
    _fill_prior_information(loadings, variances, weight, root)
    cholesky(root, q)
    for c in range(len(centres)):
        pulls[c] = (centres[c] - origins[c]) / variances[c]
    for f in range(q):
        step[f] = dot(pulls, loadings[f]) - sums[f]
    solve_forward(root, step)
    for f in range(q):
        step[f] += normal(stream)
    solve_backward(root, step)
    for f in range(q):
        add_multiple(-step[f], loadings[f], centres)
        add_multiple(step[f], sums, products[f])
        add_multiple(sums[f] + weight * step[f], step, products[f])


@helper
def stretch(loadings: Matrix, root: Matrix, count: float, products: Matrix, stream: Stream) -> None:
    """Put a matrix on `count` scores, and its inverse on loadings whose strengths have a `root`."""
    q, scale = len(loadings), stack_floats(TRIANGLE)
    change = matrix_in(stack_floats(SQUARE), q, q)
    for f in range(q):
        for g in range(f + 1):
            scale[at(f, g)] = 0.0
            for h in range(q):
                scale[at(f, g)] += root[h, f] * root[h, g]
    cholesky(scale, q)
    fill_inverse(scale, change)
    for f in range(q):
        for g in range(f + 1):
            scale[at(f, g)] = products[f, g] + change[f, g]
    _draw_root(scale, count + q + 1.0, change, stream)
    premultiply(change, loadings)
