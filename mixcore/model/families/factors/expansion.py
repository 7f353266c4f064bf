"""Moves that shift or stretch all the factor scores and offsets, and undo that in the parameters.

Given the scores, the loadings and centres are known far better than the data know them, so Gibbs
steps alone would creep. These leave every row's fit as it was, and are generalised Gibbs steps
(Liu and Sabatti, 2000). `products` is the sum of zz' over the scores and offsets, each over its
prior variance, and is kept in step.
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import clear, erase
from mixcore.kernels.streams import Stream, accept, normal
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.model.families.factors.algebra import (
    add_multiple,
    dot,
    fill_information,
    premultiply,
    solve_backward,
    solve_forward,
)
from mixcore.model.families.factors.layout import SQUARE
from mixcore.spec.base import Floats, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS

# A stretch is proposed this much wider than its law's peak, to cover the law's longer tail.
_WIDENING = 1.3


@helper
def _fill_prior_information(loadings: Matrix, variances: Floats, ridge: float, out: Floats) -> None:
    weights = stack_floats(MAX_TABLE_COLUMNS)
    for c in range(len(variances)):
        weights[c] = 1.0 / variances[c]
    fill_information(loadings, weights, ridge, out)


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
def _draw_log_square(power: float, a: float, b: float, stream: Stream) -> float:
    """A Metropolis-Hastings step from 0, for the density exp((power u - a e^u - b e^-u) / 2)."""
    reach = math.sqrt(power * power + 4.0 * a * b)
    mode = math.log((reach + power) / (2.0 * a) if power > 0.0 else 2.0 * b / (reach - power))
    sd, white = _WIDENING * math.sqrt(2.0 / reach), normal(stream)
    u = mode + sd * white
    gain = power * u - a * math.expm1(u) - b * math.expm1(-u) + white * white - (mode / sd) ** 2
    return u if accept(stream, 0.5 * gain) else 0.0


@helper
def _square_along(matrix: Matrix, axis: Floats) -> float:
    total = 0.0
    for f in range(len(axis)):
        total += axis[f] * dot(axis, matrix[f])
    return total


@helper
def _stretch(matrix: Matrix, axis: Floats, factor: float, both_sides: bool) -> None:
    """Multiply a matrix on the left, or on both sides, by a stretch along a unit vector."""
    along = stack_floats(MAX_FACTORS)[: len(axis)]
    erase(along)
    for f in range(len(axis)):
        add_multiple(axis[f], matrix[f], along)
    for f in range(len(axis)):
        add_multiple((factor - 1.0) * axis[f], along, matrix[f])
        if both_sides:
            add_multiple((factor - 1.0) * dot(axis, matrix[f]), axis, matrix[f])


@helper
def rescale(
    loadings: Matrix, variances: Floats, count: float, products: Matrix, stream: Stream
) -> None:
    """Stretch `count` scores along random axes, and shrink loadings with prior `variances`."""
    q, d = loadings.shape
    packed, axis = stack_floats(TRIANGLE), stack_floats(MAX_FACTORS)[:q]
    squares, change = matrix_in(stack_floats(SQUARE), q, q), matrix_in(stack_floats(SQUARE), q, q)
    _fill_prior_information(loadings, variances, 0.0, packed)
    clear(change)
    for f in range(q):
        change[f, f] = 1.0
        for g in range(q):
            squares[f, g] = packed[at(max(f, g), min(f, g))]
    for _ in range(at(q, 0)):
        for f in range(q):
            axis[f] = normal(stream)
        length = math.sqrt(dot(axis, axis))
        for f in range(q):
            axis[f] /= length
        a, b = _square_along(products, axis), _square_along(squares, axis)
        factor = math.exp(0.5 * _draw_log_square(count - d, a, b, stream))
        _stretch(products, axis, factor, True)
        _stretch(squares, axis, 1.0 / factor, True)
        _stretch(change, axis, 1.0 / factor, False)
    premultiply(change, loadings)
