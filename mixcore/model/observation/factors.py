"""Inexact values under a factor covariance.

A row's exact values give its factor scores a normal law. Each inexact cell then updates that law in
turn, by matching its moments. That is exact for missing values, for errors and for one bounded
value in a row. Chains never rely on it for more, since they impute all bounded values.
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import CELL, ERROR, HIGH, LOW, is_missing
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.algebra import add_multiple, dot, fill_inverse, log_diagonal
from mixcore.model.families.factors.layout import SQUARE, Theta, shape_of, stats_parts, theta_parts
from mixcore.model.families.factors.rows import NEGLIGIBLE, add_row, prepare
from mixcore.model.observation.normal import draw_true, log_chance, true_moments
from mixcore.spec.base import Floats, Ints, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS

_SCRATCH = MAX_TABLE_COLUMNS + TRIANGLE + 2 * MAX_FACTORS + SQUARE


class Scores(NamedTuple):
    """A component, prepared for its rows, and the law of one row's scores."""

    own: Theta
    normaliser: float
    precisions: Floats
    information: Floats
    mean: Floats
    covariance: Matrix
    lean: Floats
    """The scores' covariance with the last column that `_column_law` was given."""


@helper
def _scores(table: Ints, theta: Floats, scratch: Floats) -> Scores:
    d, q, _ = shape_of(table)
    own = theta_parts(theta, d, q)
    information = scratch[d : d + TRIANGLE]
    small = scratch[d + TRIANGLE :]
    normaliser = prepare(own, scratch, information)
    return Scores(
        own,
        normaliser,
        scratch[:d],
        information,
        small[:q],
        matrix_in(small[2 * q :], q, q),
        small[q : 2 * q],
    )


@inlined
def _is_hidden(cells: Matrix, c: int, row: int) -> bool:
    """As `is_inexact`, without the slice that would cost more than the test."""
    return (
        cells[CELL * c + LOW, row] < cells[CELL * c + HIGH, row]
        or cells[CELL * c + ERROR, row] > 0.0
    )


@helper
def _column_law(scores: Scores, c: int) -> tuple[float, float]:
    """The mean and the variance that the scores give a column, before its noise."""
    loadings, mean, variance = scores.own.loadings, scores.own.means[c], 0.0
    for f in range(len(loadings)):
        lean = 0.0
        for g in range(len(loadings)):
            lean += scores.covariance[f, g] * loadings[g, c]
        scores.lean[f] = lean
        mean, variance = mean + loadings[f, c] * scores.mean[f], variance + loadings[f, c] * lean
    return mean, max(variance, 0.0)


@helper
def _observe(scores: Scores, x: Matrix, cells: Matrix, row: int) -> float:
    """Set the law of a row's scores, and return the row's log likelihood."""
    own, value, bounded = scores.own, scores.normaliser, False
    (q, d), root, gaps = own.loadings.shape, stack_floats(TRIANGLE), stack_floats(MAX_TABLE_COLUMNS)
    for i in range(at(q, 0)):
        root[i] = scores.information[i]
    for c in range(d):
        if not (len(cells) and _is_hidden(cells, c, row)):
            gap = x[c, row] - own.means[c]
            gaps[c] = scores.precisions[c] * gap
            value -= 0.5 * gap * gaps[c]
            continue
        cell = cells[CELL * c :]
        gaps[c], bounded = 0.0, bounded or not is_missing(cell[LOW, row], cell[HIGH, row])
        value -= 0.5 * (own.log_precisions[c] - LOG_2PI)
        for f in range(q):
            for g in range(f + 1):
                root[at(f, g)] -= scores.precisions[c] * own.loadings[f, c] * own.loadings[g, c]
    cholesky(root, q)
    fill_inverse(root, scores.covariance)
    for f in range(q):
        scores.lean[f] = dot(gaps[:d], own.loadings[f])
    for f in range(q):
        scores.mean[f] = dot(scores.lean, scores.covariance[f])
    value += 0.5 * dot(scores.lean, scores.mean) - log_diagonal(root, q)
    for c in range(d if bounded else 0):
        cell = cells[CELL * c :]
        if _is_hidden(cells, c, row) and not is_missing(cell[LOW, row], cell[HIGH, row]):
            mean, variance = _column_law(scores, c)
            variance += 1.0 / scores.precisions[c]
            value += log_chance(mean, math.sqrt(variance), cell, row)
            after, left = true_moments(mean, math.sqrt(variance), cell, row)
            add_multiple((after - mean) / variance, scores.lean, scores.mean)
            for f in range(q):
                add_multiple(
                    (left - variance) / variance**2 * scores.lean[f],
                    scores.lean,
                    scores.covariance[f],
                )
    return value


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    scores = _scores(table, theta, stack_floats(_SCRATCH))
    for i in range(len(out)):
        out[i] = offset + _observe(scores, x, cells, start + i)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    (d, q, _), scores = shape_of(table), _scores(table, theta, stack_floats(_SCRATCH))
    total, values = stats_parts(stats, d, q), stack_floats(MAX_TABLE_COLUMNS)[:d]
    for row in range(start, start + len(weights)):
        weight = weights[row - start]
        if not weight > NEGLIGIBLE:
            continue
        _observe(scores, x, cells, row)
        for c in range(d):
            values[c] = x[c, row]
            if _is_hidden(cells, c, row):
                cell = cells[CELL * c :]
                (mean, variance), precision = _column_law(scores, c), scores.precisions[c]
                values[c], left = true_moments(mean, 1.0 / math.sqrt(precision), cell, row)
                # A value follows the scores as far as its cell leaves it free.
                slope = left * precision
                total.squares[c] += weight * (left + slope * slope * variance)
                for f in range(q):
                    total.cross[f, c] += weight * slope * scores.lean[f]
        add_row(values, scores.mean, weight, total)
        for f in range(q):
            add_multiple(weight, scores.covariance[f], total.score_products[f])
        stats[0] += weight


def impute(
    table: Ints,
    theta: Floats,
    x: Floats,
    cells: Floats,
    collapsed: Floats,
    labels: Ints,
    label: int,
    stream: Stream,
) -> None:
    """Draw each row's scores, with its collapsed cells left out, and then all its hidden values."""
    (d, q, _), scores = shape_of(table), _scores(table, theta, stack_floats(_SCRATCH))
    root, own = stack_floats(TRIANGLE), scores.own
    for row in range(len(labels)):
        if labels[row] != label:
            continue
        _observe(scores, x, collapsed, row)
        for f in range(q):
            for g in range(f + 1):
                root[at(f, g)] = scores.covariance[f, g]
        cholesky(root, q)
        for g in range(q):
            white = normal(stream)
            for f in range(g, q):
                scores.mean[f] += root[at(f, g)] * white
        for c in range(d):
            if _is_hidden(cells, c, row):
                cell = cells[CELL * c :]
                mean, sd = own.means[c], 1.0 / math.sqrt(scores.precisions[c])
                for f in range(q):
                    mean += own.loadings[f, c] * scores.mean[f]
                x[c, row] = draw_true(mean, sd, cell, row, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
