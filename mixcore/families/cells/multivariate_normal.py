"""Cells under normal components with a full covariance.

A row's exact values are conditioned on first. The cell of the others is then taken one column at a
time, keeping two moments after each (Mendell and Elston, 1974). That is exact for one such column,
or independent ones, and the cells of a grid always add up to 1. Imputation is exact in any case.
"""

import math

from mixcore.families.cells.truncated_normal import cut_normal, draw_cut_normal
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import erase, log_width
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream
from mixcore.kernels.triangles import TRIANGLE, add_square, at, cholesky, invert
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS


@helper
def _fill_precision(theta: Floats, d: int, precision: Floats) -> None:
    erase(precision[: at(d, 0)])
    add_square(theta[d:], True, 1.0, precision, d)


@helper
def _slope(theta: Floats, precision: Floats, x: Floats, row: int, column: int) -> float:
    """Of minus the log density, along one column."""
    slope = 0.0
    for c in range(len(x)):
        slope += precision[at(max(c, column), min(c, column))] * (x[c, row] - theta[c])
    return slope


@helper
def _find_hidden(
    precision: Floats, cells: Floats, row: int, hidden: Floats, given: Floats, summary: Floats
) -> int:
    """List the columns that the row gives only bounds for, and return how many they are.

    `given` gets their covariance given the others, and `summary` their number and the log of their
    density's peak. Both are left alone if the columns are those of the last call.
    """
    d, count, changed = len(cells) // 2, 0, False
    for c in range(d):
        if cells[c, row] < cells[d + c, row]:
            changed = changed or count >= summary[0] or hidden[count] != c
            hidden[count] = c
            count += 1
    if changed or count != summary[0]:
        root, inverse = stack_floats(TRIANGLE), stack_floats(TRIANGLE)
        for r in range(count):
            for c in range(r + 1):
                root[at(r, c)] = precision[at(int(hidden[r]), int(hidden[c]))]
        cholesky(root, count)
        invert(root, inverse, count)
        erase(given[: at(count, 0)])
        add_square(inverse, False, 1.0, given, count)
        summary[0], summary[1] = count, -0.5 * count * LOG_2PI
        for r in range(count):
            summary[1] += math.log(root[at(r, r)])
    return count


@helper
def _condition(
    theta: Floats, precision: Floats, x: Floats, row: int, hidden: Floats, given: Floats,
    mean: Floats, covariance: Floats,
) -> float:  # fmt: skip
    """Write the hidden columns' law given the others, and return x's squared distance under it."""
    slopes, distance = stack_floats(MAX_COLUMNS), 0.0
    for r in range(len(hidden)):
        slopes[r] = _slope(theta, precision, x, row, int(hidden[r]))
    for r in range(len(hidden)):
        step = 0.0
        for c in range(len(hidden)):
            step += given[at(max(r, c), min(r, c))] * slopes[c]
        mean[r] = x[int(hidden[r]), row] - step
        distance += step * slopes[r]
    for entry in range(at(len(hidden), 0)):
        covariance[entry] = given[entry]
    return distance


@helper
def _cut(
    cells: Floats, row: int, hidden: Floats, mean: Floats, covariance: Floats, whole: bool
) -> float:
    """The log of the cell's mass over its volume. With `whole`, leave the moments within it."""
    d, gains, value = len(cells) // 2, stack_floats(MAX_COLUMNS), 0.0
    for q in range(len(hidden)):
        low, high = cells[int(hidden[q]), row], cells[d + int(hidden[q]), row]
        sd = math.sqrt(max(covariance[at(q, q)], 1e-200))
        log_mass, shift, left = cut_normal((low - mean[q]) / sd, (high - mean[q]) / sd)
        value += log_mass - log_width(low, high)
        first = 0 if whole else q + 1
        for r in range(first, len(hidden)):
            gains[r] = covariance[at(max(r, q), min(r, q))] / sd
            mean[r] += gains[r] * shift
        for r in range(first, len(hidden)):
            line, factor = covariance[at(r, 0) :], gains[r] * (1.0 - left)
            for c in range(first, r + 1):
                line[c] -= factor * gains[c]
    return value


def log_cell(
    theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    d, precision, given = len(x), stack_floats(TRIANGLE), stack_floats(TRIANGLE)
    hidden, summary = stack_floats(MAX_COLUMNS), stack_floats(2)
    mean, covariance = stack_floats(MAX_COLUMNS), stack_floats(TRIANGLE)
    _fill_precision(theta, d, precision)
    diagonal, summary[0] = stack_floats(MAX_COLUMNS), -1.0
    for r in range(d):
        diagonal[r] = math.exp(theta[d + at(r, r)])
        offset += theta[d + at(r, r)] - 0.5 * LOG_2PI
    for i in range(len(out)):
        row = start + i
        own = hidden[: _find_hidden(precision, cells, row, hidden, given, summary)]
        distance = -_condition(theta, precision, x, row, own, given, mean, covariance)
        for r in range(d):
            white = diagonal[r] * (x[r, row] - theta[r])
            for c in range(r):
                white += theta[d + at(r, c)] * (x[c, row] - theta[c])
            distance += white * white
        out[i] = offset - summary[1] - 0.5 * max(distance, 0.0)
        out[i] += _cut(cells, row, own, mean, covariance, False)


def expect(
    theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    d, precision, given = len(x), stack_floats(TRIANGLE), stack_floats(TRIANGLE)
    hidden, summary = stack_floats(MAX_COLUMNS), stack_floats(2)
    mean, covariance = stack_floats(MAX_COLUMNS), stack_floats(TRIANGLE)
    _fill_precision(theta, d, precision)
    gaps, scatter, summary[0] = stack_floats(MAX_COLUMNS), stats[1 + d :], -1.0
    for i in range(len(weights)):
        if not weights[i] > 0.0:
            continue
        row, share = start + i, weights[i] / (stats[0] + weights[i])
        own = hidden[: _find_hidden(precision, cells, row, hidden, given, summary)]
        _condition(theta, precision, x, row, own, given, mean, covariance)
        _cut(cells, row, own, mean, covariance, True)
        for c in range(d):
            gaps[c] = x[c, row] - stats[1 + c]
        for r in range(len(own)):
            gaps[int(own[r])] = mean[r] - stats[1 + int(own[r])]
            for c in range(r + 1):
                scatter[at(int(own[r]), int(own[c]))] += weights[i] * covariance[at(r, c)]
        for r in range(d):
            stats[1 + r] += gaps[r] * share
            for c in range(r + 1):
                scatter[at(r, c)] += gaps[r] * gaps[c] * share * stats[0]
        stats[0] += weights[i]


def impute(
    theta: Floats, x: Floats, cells: Floats, labels: Ints, label: int, stream: Stream
) -> None:
    """One Gibbs sweep over each row's hidden values."""
    d, precision, sds = len(x), stack_floats(TRIANGLE), stack_floats(MAX_COLUMNS)
    _fill_precision(theta, d, precision)
    for c in range(d):
        sds[c] = 1.0 / math.sqrt(precision[at(c, c)])
    for row in range(len(labels)):
        for c in range(d if labels[row] == label else 0):
            low, high = cells[c, row], cells[d + c, row]
            if low < high:
                mean = x[c, row] - _slope(theta, precision, x, row, c) * sds[c] * sds[c]
                x[c, row] = draw_cut_normal(mean, sds[c], low, high, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
