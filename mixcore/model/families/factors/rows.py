"""What the factor family does with rows: their density, and the statistics of their scores.

Given its component, a row is means + loadings' z + noise, where the scores z are standard normal.
Woodbury's identity makes all of it linear in the columns.
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import clear, erase
from mixcore.kernels.operations import LAYOUT
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.model.families.factors.algebra import (
    add_multiple,
    dot,
    fill_information,
    fill_inverse,
    log_diagonal,
    solve_backward,
    solve_forward,
)
from mixcore.model.families.factors.layout import (
    SQUARE,
    Stats,
    Theta,
    shape_of,
    stats_parts,
    theta_parts,
)
from mixcore.spec.base import Floats, Ints, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS

NEGLIGIBLE = 1e-9
"""A row with less weight than this is left out of the expected statistics."""
# The density takes so many rows at a time that their gaps and scores stay in the nearest cache.
_ROWS = 256
_GAPS, _SCORES = 4 * _ROWS, (MAX_FACTORS + 1) * _ROWS


@helper
def prepare(own: Theta, precisions: Floats, information: Floats) -> float:
    """Write the noise's precisions, and the scores' given a row. Return the noise's normaliser."""
    value = 0.0
    for c in range(len(own.means)):
        precisions[c] = math.exp(own.log_precisions[c])
        value += 0.5 * (own.log_precisions[c] - LOG_2PI)
    fill_information(own.loadings, precisions, 1.0, information)
    return value


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    d, q, _ = shape_of(table)
    own = theta_parts(theta, d, q)
    precisions = stack_floats(MAX_TABLE_COLUMNS)
    root = stack_floats(TRIANGLE)
    offset += prepare(own, precisions, root)
    cholesky(root, q)
    offset -= log_diagonal(root, q)
    gaps = matrix_in(stack_floats(_GAPS), 4, _ROWS)
    scores = matrix_in(stack_floats(_SCORES), q + 1, _ROWS)
    for first in range(0, len(out), _ROWS):
        logs = out[first : first + _ROWS]
        size = len(logs)
        for i in range(size):
            logs[i] = offset
        for f in range(q + 1):
            erase(scores[f, :size])
        # Four columns and two factors at a time, to load and store less than is multiplied.
        for left in range(0, d, 4):
            for b in range(4):
                gap = gaps[b]
                if left + b >= d:
                    erase(gap[:size])
                    continue
                values = x[left + b, start + first :]
                mean = own.means[left + b]
                precision = precisions[left + b]
                for i in range(size):
                    gap[i] = precision * (values[i] - mean)
                    logs[i] -= 0.5 * gap[i] * (values[i] - mean)
            g0, g1, g2, g3 = gaps[0], gaps[1], gaps[2], gaps[3]
            c1, c2, c3 = min(left + 1, d - 1), min(left + 2, d - 1), min(left + 3, d - 1)
            for f in range(0, q, 2):
                one = own.loadings[f]
                two = own.loadings[min(f + 1, q - 1)]
                u = scores[f]
                v = scores[f + 1]
                a0, a1, a2, a3 = one[left], one[c1], one[c2], one[c3]
                b0, b1, b2, b3 = two[left], two[c1], two[c2], two[c3]
                for i in range(size):
                    x0, x1, x2, x3 = g0[i], g1[i], g2[i], g3[i]
                    u[i] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                    v[i] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3
        for f in range(q):
            white, inverse = scores[f], 1.0 / root[at(f, f)]
            for g in range(f):
                add_multiple(-root[at(f, g)], scores[g], white[:size])
            for i in range(size):
                white[i] *= inverse
                logs[i] += 0.5 * white[i] * white[i]


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    """Only the count and the sums, which are all that a mean's law needs."""
    for weight in weights:
        stats[0] += weight
    for c in range(table[LAYOUT]):
        stats[1 + c] += dot(weights, x[c, start:])


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    add_multiple(power, source, stats)


@helper
def add_row(values: Floats, scores: Floats, weight: float, total: Stats) -> None:
    for c in range(len(values)):
        total.sums[c] += weight * values[c]
        total.squares[c] += weight * values[c] * values[c]
    add_multiple(weight, scores, total.scores)
    for f in range(len(scores)):
        add_multiple(weight * scores[f], scores, total.score_products[f])
        add_multiple(weight * scores[f], values, total.cross[f])


@helper
def _read_row(
    own: Theta, precisions: Floats, root: Floats, x: Matrix, row: int, values: Floats, white: Floats
) -> None:
    """Copy a row's values, and write its scores' mean on the scale where their law is white."""
    gaps = stack_floats(MAX_TABLE_COLUMNS)[: len(values)]
    for c in range(len(values)):
        values[c] = x[c, row]
    for c in range(len(values)):
        gaps[c] = precisions[c] * (values[c] - own.means[c])
    for f in range(len(white)):
        white[f] = dot(gaps, own.loadings[f])
    solve_forward(root, white)


def linearise(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    """Add the statistics of the rows and their scores, as EM expects them at theta."""
    d, q, _ = shape_of(table)
    own, total, count = theta_parts(theta, d, q), stats_parts(stats, d, q), 0.0
    precisions, root = stack_floats(MAX_TABLE_COLUMNS), stack_floats(TRIANGLE)
    values, scores = stack_floats(MAX_TABLE_COLUMNS)[:d], stack_floats(MAX_FACTORS)[:q]
    prepare(own, precisions, root)
    cholesky(root, q)
    for i in range(len(weights)):
        if weights[i] > NEGLIGIBLE:
            _read_row(own, precisions, root, x, start + i, values, scores)
            solve_backward(root, scores)
            add_row(values, scores, weights[i], total)
            count += weights[i]
    covariance = matrix_in(stack_floats(SQUARE), q, q)
    fill_inverse(root, covariance)
    for f in range(q):
        add_multiple(count, covariance[f], total.score_products[f])
    stats[0] += count


@helper
def draw_scores(own: Theta, x: Matrix, copies: Floats, total: Stats, stream: Stream) -> None:
    """Draw the scores of so many copies of each row, and write their statistics."""
    q, d = own.loadings.shape
    precisions, root = stack_floats(MAX_TABLE_COLUMNS), stack_floats(TRIANGLE)
    values, scores, spare = stack_floats(MAX_TABLE_COLUMNS)[:d], stack_floats(MAX_FACTORS)[:q], 0.0
    prepare(own, precisions, root)
    cholesky(root, q)
    for vector in (total.sums, total.squares, total.scores):
        erase(vector)
    clear(total.score_products)
    clear(total.cross)
    for row in range(len(copies)):
        if copies[row] > 0.0:
            _read_row(own, precisions, root, x, row, values, scores)
            for f in range(q):
                scores[f] += normal(stream) / math.sqrt(copies[row])
            solve_backward(root, scores)
            add_row(values, scores, copies[row], total)
            spare += copies[row] - 1.0
    # Each row got its copies' mean scores. Their scatter about those is Wishart, drawn by Bartlett.
    for column in range(int(min(spare, q))):
        for f in range(q):
            scores[f] = normal(stream) if f > column else 0.0
        scores[column] = math.exp(0.5 * (LOG_2 + log_gamma_variate(stream, 0.5 * (spare - column))))
        solve_backward(root, scores)
        for f in range(q):
            add_multiple(scores[f], scores, total.score_products[f])
