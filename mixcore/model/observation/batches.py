"""Batches of rows that hide the same columns of a full covariance, and so share some algebra.

A batch's arrays have its rows along their last axis, so that loops over them vectorise.
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import CELL, ERROR, HIGH, LOW, PATTERN, assign, erase, is_missing
from mixcore.kernels.triangles import TRIANGLE, add_square, at, cholesky, invert
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.normal import is_inexact
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS

BATCH = 64
VECTORS = BATCH * MAX_COLUMNS
"""Room for a number in each row and column of a batch."""
# A batch has fewer rows where their covariances would not fit in this many numbers.
_COVARIANCES = 4096
WORKSPACE_SIZE = MAX_COLUMNS * (MAX_COLUMNS + 1) + TRIANGLE + BATCH + 3 * VECTORS + _COVARIANCES


class Pattern(NamedTuple):
    """Which columns some rows hide: first the cut, then the noisy, then the missing."""

    cut: int
    informative: int
    size: int
    log_peak: float
    """The log of the peak of the hidden columns' density, given the other columns."""


class Work(NamedTuple):
    precision: Floats
    """The component's whole precision matrix, row by row."""
    hidden: Floats
    """The indices of the columns that the current pattern hides."""
    given: Floats
    """The hidden columns' covariance, given the other columns."""
    rows: Floats
    spare: Floats


class Batch(NamedTuple):
    rows: Floats
    """Their indices, in order."""
    gaps: Floats
    """Each column's values less the component's mean."""
    centre: Floats
    """Each hidden column's mean, given the exact ones."""
    mean: Floats
    covariance: Floats
    """With `mean`, the hidden columns' law given what has been conditioned on so far."""


@helper
def prepare(theta: Floats, d: int, workspace: Floats) -> Work:
    size, square = at(d, 0), d * d
    given, rest = workspace[square + d :], workspace[square + d + size :]
    erase(given[:size])
    add_square(theta[d:], True, 1.0, given, d)
    for r in range(d):
        for c in range(r + 1):
            workspace[r * d + c] = workspace[c * d + r] = given[at(r, c)]
    return Work(
        workspace[:square], workspace[square : square + d], given[:size], rest[:BATCH], rest[BATCH:]
    )


@helper
def run_end(cells: Floats, first: int, end: int) -> int:
    """The first row from `first` up to `end` whose cells may differ in kind from its."""
    for i, number in enumerate(cells[PATTERN, first:end]):
        if number != cells[PATTERN, first]:
            return first + i
    return end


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
    return Pattern(cut, informative, size, log_peak)


@helper
def collapsed_run(
    work: Work, cells: Floats, collapsed: Floats, first: int, end: int
) -> tuple[Pattern, int]:
    """The pattern of a row's collapsed values, and where rows that are imputed like it end."""
    end = run_end(cells, first, end)
    if not len(collapsed):
        return Pattern(0, 0, 0, 0.0), end
    return pattern_of(work, collapsed, first), run_end(collapsed, first, end)


@helper
def has_inexact(cells: Floats, columns: int, row: int) -> bool:
    found = False
    for c in range(columns):
        found |= is_inexact(cells[CELL * c :], row)
    return found


@helper
def _most_rows(pattern: Pattern) -> int:
    return min(_COVARIANCES // max(at(pattern.size, 0), 1), BATCH)


@helper
def _batch(work: Work, size: int, count: int) -> Batch:
    spare = work.spare
    return Batch(
        work.rows[:count],
        matrix_in(spare, len(work.hidden), count),
        matrix_in(spare[VECTORS:], size, count),
        matrix_in(spare[2 * VECTORS :], size, count),
        matrix_in(spare[3 * VECTORS :], at(size, 0), count),
    )


@helper
def next_rows(work: Work, pattern: Pattern, first: int, end: int) -> tuple[Batch, int]:
    """A batch of the rows from `first`, short of `end`, and the row after it."""
    count = min(_most_rows(pattern), end - first)
    for i in range(count):
        work.rows[i] = first + i
    return _batch(work, pattern.size, count), first + count


@helper
def next_members(
    work: Work, pattern: Pattern, first: int, end: int, labels: Ints, label: int
) -> tuple[Batch, int]:
    """As `next_rows`, of those with one label. The batch may be empty."""
    most, count = _most_rows(pattern), 0
    while first < end and count < most:
        work.rows[count] = first
        count += labels[first] == label
        first += 1
    return _batch(work, pattern.size, count), first


@helper
def take(values: Floats, rows: Floats, out: Floats) -> None:
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
        assign(values[int(rows[0]) : int(rows[-1]) + 1], out)
    else:
        for i in range(len(rows)):
            out[i] = values[int(rows[i])]


@inlined
def add_scaled(source: Floats, factor: float, out: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * source[i]
