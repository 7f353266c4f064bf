"""The law of a row's hidden values under a normal component with a full covariance.

A row's exact values are conditioned on first, and then its measurements with errors, by Kalman's
update. Its cut values, which are known only to lie between bounds, are taken last, one at a time,
keeping two moments after each (Mendell and Elston, 1974). That is exact for one cut value, or
independent ones, and the chances of a grid's bins always add up to 1. Imputation is exact in any
case.
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import (
    CELL,
    ERROR,
    HIGH,
    LOW,
    PATTERN,
    erase,
    is_missing,
    log_width,
)
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.triangles import TRIANGLE, add_square, at, cholesky, invert
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.normal import draw_true, is_inexact
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal
from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COLUMNS

WORKSPACE_SIZE = 2 * MAX_COLUMNS + 2 * TRIANGLE + MAX_COLUMNS**2


class Pattern(NamedTuple):
    """Which columns some rows hide: first the cut, then the noisy, then the missing."""

    number: float
    cut: int
    informative: int
    size: int
    log_peak: float
    """The log of the peak of the hidden columns' density, given the other columns."""


NO_PATTERN = Pattern(-1.0, 0, 0, 0, 0.0)


class Work(NamedTuple):
    precision: Floats
    """The component's whole precision matrix, row by row."""
    hidden: Floats
    """The indices of the columns that the current pattern hides."""
    given: Floats
    """The hidden columns' covariance, given the other columns."""
    mean: Floats
    covariance: Floats
    """With `mean`, the hidden columns' law given what has been conditioned on so far in a row."""


@helper
def prepare(theta: Floats, d: int, workspace: Floats) -> Work:
    size, square = at(d, 0), d * d
    vectors, triangles = workspace[square:], workspace[square + 2 * d :]
    erase(triangles[:size])
    add_square(theta[d:], True, 1.0, triangles, d)
    for r in range(d):
        for c in range(r + 1):
            workspace[r * d + c] = workspace[c * d + r] = triangles[at(r, c)]
    return Work(workspace[:square], vectors[:d], triangles[:size], vectors[d:], triangles[size:])


@helper
def pattern_of(work: Work, cells: Floats, row: int) -> Pattern:
    d, hidden, size, cut, informative = len(work.hidden), work.hidden, 0, 0, 0
    for wanted in range(3):
        cut, informative = informative, size
        for c in range(d):
            low, high = cells[CELL * c + LOW, row], cells[CELL * c + HIGH, row]
            kind = 2 if is_missing(low, high) else 0 if low < high else 1
            if kind == wanted and (low < high or cells[CELL * c + ERROR, row] > 0.0):
                hidden[size] = c
                size += 1
    root, inverse, log_peak = stack_floats(TRIANGLE), stack_floats(TRIANGLE), 0.0
    for r in range(size):
        for c in range(r + 1):
            root[at(r, c)] = work.precision[int(hidden[r]) * d + int(hidden[c])]
    cholesky(root, size)
    invert(root, inverse, size)
    erase(work.given[: at(size, 0)])
    add_square(inverse, False, 1.0, work.given, size)
    for r in range(size):
        log_peak += math.log(root[at(r, r)]) - 0.5 * LOG_2PI
    return Pattern(cells[PATTERN, row], cut, informative, size, log_peak)


@inlined
def slope_along(theta: Floats, precision: Floats, x: Floats, row: int, column: int) -> float:
    """Of minus the log density, along one column."""
    slope = 0.0
    for c in range(len(x)):
        slope += precision[column * len(x) + c] * (x[c, row] - theta[c])
    return slope


@inlined
def condition(theta: Floats, work: Work, size: int, x: Floats, row: int) -> float:
    """Start from the hidden columns' law given the others. Return x's squared distance under it."""
    slopes, distance = stack_floats(MAX_COLUMNS), 0.0
    for r in range(size):
        slopes[r] = slope_along(theta, work.precision, x, row, int(work.hidden[r]))
    for r in range(size):
        step = 0.0
        for c in range(size):
            step += work.given[at(max(r, c), min(r, c))] * slopes[c]
        work.mean[r] = x[int(work.hidden[r]), row] - step
        distance += step * slopes[r]
    for entry in range(at(size, 0)):
        work.covariance[entry] = work.given[entry]
    return distance


@inlined
def rescale(work: Work, size: int, variance: float) -> None:
    """Multiply the hidden columns' covariance by a factor."""
    for entry in range(at(size, 0)):
        work.covariance[entry] *= variance


@helper
def _update(work: Work, q: int, sd: float, shift: float, left: float, first: int, end: int) -> None:
    """Take in that a variable of this sd has moved by `shift` sds, and kept `left` of its variance.

    Its covariances are those of hidden column q. Only the columns from `first` to `end` follow.
    """
    gains = stack_floats(MAX_COLUMNS)
    for r in range(first, end):
        gains[r] = work.covariance[at(max(r, q), min(r, q))] / sd
        work.mean[r] += gains[r] * shift
    for r in range(first, end):
        line, factor = work.covariance[at(r, 0) :], gains[r] * (1.0 - left)
        for c in range(first, r + 1):
            line[c] -= factor * gains[c]


@inlined
def _sd(work: Work, q: int) -> float:
    return math.sqrt(max(work.covariance[at(q, q)], 1e-200))


@helper
def take_errors(work: Work, pattern: Pattern, cells: Floats, row: int, whole: bool) -> float:
    """Condition on a row's measurements with errors, and return their log density.

    Without `whole`, only the columns still to be conditioned on are kept up to date.
    """
    value = 0.0
    for q in range(pattern.informative - 1, pattern.cut - 1, -1):
        column = int(work.hidden[q])
        sd = math.sqrt(max(work.covariance[at(q, q)], 0.0) + cells[CELL * column + ERROR, row] ** 2)
        score = (cells[CELL * column + LOW, row] - work.mean[q]) / sd
        value -= math.log(sd) + 0.5 * (score * score + LOG_2PI)
        _update(work, q, sd, score, 0.0, 0, pattern.size if whole else q)
    return value


@helper
def take_cuts(work: Work, pattern: Pattern, cells: Floats, row: int, whole: bool) -> float:
    """Condition on a row's cut values. Return the log of their bounds' mass over their volume."""
    value = 0.0
    for q in range(pattern.cut):
        low, high = (
            cells[CELL * int(work.hidden[q]) + LOW, row],
            cells[CELL * int(work.hidden[q]) + HIGH, row],
        )
        mean, sd = work.mean[q], _sd(work, q)
        log_mass, shift, left = cut_normal((low - mean) / sd, (high - mean) / sd)
        value += log_mass - log_width(low, high)
        first, end = (0, pattern.size) if whole else (q + 1, pattern.cut)
        _update(work, q, sd, shift, left, first, end)
    return value


@helper
def _draw_jointly(
    work: Work, pattern: Pattern, x: Floats, collapsed: Floats, row: int, stream: Stream
) -> None:
    """Draw a row's hidden values into `x`. At most one is cut: it goes first, leaving normals."""
    take_errors(work, pattern, collapsed, row, True)
    for q in range(pattern.size):
        column, mean, sd = int(work.hidden[q]), work.mean[q], _sd(work, q)
        if q < pattern.cut:
            low, high = collapsed[CELL * column + LOW, row], collapsed[CELL * column + HIGH, row]
            x[column, row] = draw_cut_normal(mean, sd, low, high, stream)
        else:
            x[column, row] = mean + sd * normal(stream)
        _update(work, q, sd, (x[column, row] - mean) / sd, 0.0, q + 1, pattern.size)


@helper
def add_row(work: Work, size: int, x: Floats, row: int, weight: float, stats: Floats) -> None:
    """Add a row to a normal's statistics, with its hidden columns' moments from the workspace."""
    d, gaps, share = len(x), stack_floats(MAX_COLUMNS), weight / (stats[0] + weight)
    scatter = stats[1 + d :]
    for c in range(d):
        gaps[c] = x[c, row] - stats[1 + c]
    for r in range(size):
        own = int(work.hidden[r])
        gaps[own] = work.mean[r] - stats[1 + own]
        for c in range(r + 1):
            other = int(work.hidden[c])
            scatter[at(max(own, other), min(own, other))] += weight * work.covariance[at(r, c)]
    for r in range(d):
        stats[1 + r] += gaps[r] * share
        for c in range(r + 1):
            scatter[at(r, c)] += gaps[r] * gaps[c] * share * stats[0]
    stats[0] += weight


@helper
def impute_row(
    theta: Floats,
    work: Work,
    pattern: Pattern,
    x: Floats,
    cells: Floats,
    collapsed: Floats,
    row: int,
    variance: float,
    stream: Stream,
) -> None:
    """Draw a row's collapsed values at once, and then each other one given the rest.

    `pattern` is that of `collapsed`. The component's covariance is multiplied by `variance`.
    """
    d = len(x)
    if pattern.size:
        condition(theta, work, pattern.size, x, row)
        rescale(work, pattern.size, variance)
        _draw_jointly(work, pattern, x, collapsed, row, stream)
    for c in range(d):
        cell = cells[CELL * c :]
        if is_inexact(cell, row) and not (pattern.size and is_inexact(collapsed[CELL * c :], row)):
            own = 1.0 / work.precision[c * d + c]
            mean = x[c, row] - slope_along(theta, work.precision, x, row, c) * own
            x[c, row] = draw_true(mean, math.sqrt(own * variance), cell, row, stream)
