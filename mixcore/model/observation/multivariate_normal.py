"""Inexact values under normal components with a full covariance.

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
from mixcore.kernels.mixture import OPEN, erase, log_width
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.triangles import TRIANGLE, add_square, at, cholesky, invert
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.normals import multivariate_kernels as kernels
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS

_WORKSPACE_SIZE = 2 * MAX_COLUMNS + 2 * TRIANGLE + MAX_COLUMNS**2
_log_density = inlined(kernels.log_density)


class _Pattern(NamedTuple):
    """Which columns some rows hide: first the cut, then the noisy, then the missing."""

    number: float
    cut: int
    informative: int
    size: int
    log_peak: float
    """The log of the peak of the hidden columns' density, given the other columns."""


class _Work(NamedTuple):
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
def _prepare(theta: Floats, d: int, workspace: Floats) -> _Work:
    size, square = at(d, 0), d * d
    vectors, triangles = workspace[square:], workspace[square + 2 * d :]
    erase(triangles[:size])
    add_square(theta[d:], True, 1.0, triangles, d)
    for r in range(d):
        for c in range(r + 1):
            workspace[r * d + c] = workspace[c * d + r] = triangles[at(r, c)]
    return _Work(workspace[:square], vectors[:d], triangles[:size], vectors[d:], triangles[size:])


@helper
def _pattern_of(work: _Work, cells: Floats, row: int) -> _Pattern:
    d, hidden, size, cut, informative = len(work.hidden), work.hidden, 0, 0, 0
    for wanted in range(3):
        cut, informative = informative, size
        for c in range(d):
            low, high = cells[c, row], cells[d + c, row]
            kind = 2 if high - low > 1.5 * OPEN else 0 if low < high else 1
            if kind == wanted and (low < high or cells[2 * d + c, row] > 0.0):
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
    return _Pattern(cells[3 * d, row], cut, informative, size, log_peak)


@inlined
def _slope(theta: Floats, precision: Floats, x: Floats, row: int, column: int) -> float:
    """Of minus the log density, along one column."""
    slope = 0.0
    for c in range(len(x)):
        slope += precision[column * len(x) + c] * (x[c, row] - theta[c])
    return slope


@inlined
def _condition(theta: Floats, work: _Work, size: int, x: Floats, row: int) -> float:
    """Start from the hidden columns' law given the others. Return x's squared distance under it."""
    slopes, distance = stack_floats(MAX_COLUMNS), 0.0
    for r in range(size):
        slopes[r] = _slope(theta, work.precision, x, row, int(work.hidden[r]))
    for r in range(size):
        step = 0.0
        for c in range(size):
            step += work.given[at(max(r, c), min(r, c))] * slopes[c]
        work.mean[r] = x[int(work.hidden[r]), row] - step
        distance += step * slopes[r]
    for entry in range(at(size, 0)):
        work.covariance[entry] = work.given[entry]
    return distance


@helper
def _update(
    work: _Work, q: int, sd: float, shift: float, left: float, first: int, end: int
) -> None:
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
def _sd(work: _Work, q: int) -> float:
    return math.sqrt(max(work.covariance[at(q, q)], 1e-200))


@helper
def _take_errors(work: _Work, pattern: _Pattern, cells: Floats, row: int, whole: bool) -> float:
    """Condition on a row's measurements with errors, and return their log density.

    Without `whole`, only the columns still to be conditioned on are kept up to date.
    """
    d, value = len(work.hidden), 0.0
    for q in range(pattern.informative - 1, pattern.cut - 1, -1):
        column = int(work.hidden[q])
        sd = math.sqrt(max(work.covariance[at(q, q)], 0.0) + cells[2 * d + column, row] ** 2)
        score = (cells[column, row] - work.mean[q]) / sd
        value -= math.log(sd) + 0.5 * (score * score + LOG_2PI)
        _update(work, q, sd, score, 0.0, 0, pattern.size if whole else q)
    return value


@helper
def _take_cuts(work: _Work, pattern: _Pattern, cells: Floats, row: int, whole: bool) -> float:
    """Condition on a row's cut values. Return the log of their bounds' mass over their volume."""
    d, value = len(work.hidden), 0.0
    for q in range(pattern.cut):
        low, high = cells[int(work.hidden[q]), row], cells[d + int(work.hidden[q]), row]
        mean, sd = work.mean[q], _sd(work, q)
        log_mass, shift, left = cut_normal((low - mean) / sd, (high - mean) / sd)
        value += log_mass - log_width(low, high)
        first, end = (0, pattern.size) if whole else (q + 1, pattern.cut)
        _update(work, q, sd, shift, left, first, end)
    return value


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    _log_density(table, theta, x, start, 0.0, out)
    work, pattern, peak = (
        _prepare(theta, len(x), stack_floats(_WORKSPACE_SIZE)),
        _Pattern(-1.0, 0, 0, 0, 0.0),
        0.0,
    )
    for r in range(len(x)):
        peak += theta[len(x) + at(r, r)] - 0.5 * LOG_2PI
    for i in range(len(out)):
        row = start + i
        if cells[-1, row] != pattern.number:
            pattern = _pattern_of(work, cells, row)
        if pattern.size:
            # The distances may cancel badly, but no density is above its peak.
            value = min(out[i] + 0.5 * _condition(theta, work, pattern.size, x, row), peak)
            if pattern.informative:
                value += _take_errors(work, pattern, cells, row, False)
                value += _take_cuts(work, pattern, cells, row, False)
            out[i] = value - pattern.log_peak
        out[i] += offset


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    d, pattern = len(x), _Pattern(-1.0, 0, 0, 0, 0.0)
    work, gaps, scatter = (
        _prepare(theta, d, stack_floats(_WORKSPACE_SIZE)),
        stack_floats(MAX_COLUMNS),
        stats[1 + d :],
    )
    for i in range(len(weights)):
        if not weights[i] > 0.0:
            continue
        row, share = start + i, weights[i] / (stats[0] + weights[i])
        if cells[-1, row] != pattern.number:
            pattern = _pattern_of(work, cells, row)
        _condition(theta, work, pattern.size, x, row)
        _take_errors(work, pattern, cells, row, True)
        _take_cuts(work, pattern, cells, row, True)
        for c in range(d):
            gaps[c] = x[c, row] - stats[1 + c]
        for r in range(pattern.size):
            own = int(work.hidden[r])
            gaps[own] = work.mean[r] - stats[1 + own]
            for c in range(r + 1):
                other = int(work.hidden[c])
                entry = at(max(own, other), min(own, other))
                scatter[entry] += weights[i] * work.covariance[at(r, c)]
        for r in range(d):
            stats[1 + r] += gaps[r] * share
            for c in range(r + 1):
                scatter[at(r, c)] += gaps[r] * gaps[c] * share * stats[0]
        stats[0] += weights[i]


@helper
def _draw_jointly(
    work: _Work, pattern: _Pattern, x: Floats, collapsed: Floats, row: int, stream: Stream
) -> None:
    """Draw a row's hidden values into `x`. At most one is cut: it goes first, leaving normals."""
    _take_errors(work, pattern, collapsed, row, True)
    for q in range(pattern.size):
        column, mean, sd = int(work.hidden[q]), work.mean[q], _sd(work, q)
        if q < pattern.cut:
            low, high = collapsed[column, row], collapsed[len(x) + column, row]
            x[column, row] = draw_cut_normal(mean, sd, low, high, stream)
        else:
            x[column, row] = mean + sd * normal(stream)
        _update(work, q, sd, (x[column, row] - mean) / sd, 0.0, q + 1, pattern.size)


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
    d, pattern = len(x), _Pattern(-1.0, 0, 0, 0, 0.0)
    work, sds = _prepare(theta, d, stack_floats(_WORKSPACE_SIZE)), stack_floats(MAX_COLUMNS)
    for c in range(d):
        sds[c] = 1.0 / math.sqrt(work.precision[c * d + c])
    for row in range(len(labels)):
        if labels[row] != label:
            continue
        if len(collapsed) and collapsed[-1, row] != pattern.number:
            pattern = _pattern_of(work, collapsed, row)
        if pattern.size:
            _condition(theta, work, pattern.size, x, row)
            _draw_jointly(work, pattern, x, collapsed, row, stream)
        for c in range(d):
            low, high = cells[c, row], cells[d + c, row]
            if low < high and not (pattern.size and collapsed[c, row] < collapsed[d + c, row]):
                mean = x[c, row] - _slope(theta, work.precision, x, row, c) * sds[c] * sds[c]
                x[c, row] = draw_cut_normal(mean, sds[c], low, high, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
