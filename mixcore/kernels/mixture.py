"""What kernels know of a mixture and its data, and the passes over that data.

A `state` has one row per component: its log weight, then its theta.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from mixcore.kernels import operations
from mixcore.kernels.compilation.signatures import type_of
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.intrinsics import indirect_call, stack_floats
from mixcore.kernels.streams import STRIDE, Stream, binomial
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints, Matrix

OPEN = 1e100
"""A bound this far out is no bound. It is finite so that 0 times it is 0."""
EXACT, NO_PLACES = np.empty((0, 0)), np.empty(0, dtype=np.int64)
LOW, HIGH, ERROR, PATTERN, CELL = range(5)
"""A column's rows in `Sample.cells`, and their number. `PATTERN` is a number that changes wherever
its block's cells change in kind."""
CHUNK = 16 * TILE
"""The rows that a thread takes at a time. Only a pass of more than two chunks is shared."""
NO_PASS_BUFFER = np.empty(0, dtype=np.int64)


class Sample(NamedTuple):
    x: Matrix
    """What the kernels see of each row's values, (feature, row)."""
    counts: Floats
    singles: int
    """This many leading rows are known to have count 1."""
    cells: Matrix = EXACT
    """Empty if all values are exact. Otherwise it has `CELL` rows for each column of each block
    that has an inexact value, and last one row for any noise. A measured value is both its bounds.
    Where a value is hidden, `x` holds a plausible or an imputed one."""
    collapsed: Matrix = EXACT
    """As `cells`, for the values that are integrated out when a single row is allocated. Its other
    values count as exact there. An imputed value would hold a row in the component it came from."""
    places: Ints = NO_PLACES
    """For each column of `cells`, the row of `x` that is its value on a line, or -1 if none is."""


class Mixture(NamedTuple):
    table: Ints
    hyper: Matrix
    """The parameters of the prior, with one row per component."""
    weights: Floats
    """Dirichlet concentrations or, with `fixed_weights`, the log weights."""
    fixed_weights: bool
    free: Ints
    """The entries of theta that are a component's own unknowns, and no copy of what is shared."""
    exchangeable: bool
    rows: Matrix
    """Scratch, (components, TILE): a Mixture belongs to one thread."""
    pass_buffer: Ints = NO_PASS_BUFFER
    """Where that thread offers its passes to others: see `mixcore.kernels.parallel_pass`."""


class Pass(NamedTuple):
    """One pass over the leading `size` rows of a sample."""

    table: Ints
    sample: Sample
    size: int
    state: Matrix
    stats: Matrix
    allocates: bool
    """Whether it draws the rows' components. Only then do the fields below matter."""
    labels: Ints
    measure: bool
    counter: int
    """The random stream's counter before the first row."""


_in_chunks = indirect_call({"lead": types.float64(type_of(Ints), *type_of(Pass))}, "lead")


def dimension(mixture: Mixture) -> int:
    """The number of unknowns."""
    k = len(mixture.hyper)
    return k * len(mixture.free) + (0 if mixture.fixed_weights else k - 1)


@helper
def clear(matrix: Floats) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@helper
def copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@helper
def assign(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def erase(vector: Floats) -> None:
    for i in range(len(vector)):
        vector[i] = 0.0


@helper
def exchange(first: Floats, second: Floats) -> None:
    for i in range(len(first)):
        first[i], second[i] = second[i], first[i]


@helper
def fill_rows(table: Ints, state: Floats, x: Floats, start: int, size: int, rows: Floats) -> None:
    """Write each component's log weight plus log density, for one tile of the data."""
    for j in range(len(state)):
        operations.log_density(table, state[j, 1:], x, start, state[j, 0], rows[j, :size])


@helper
def is_missing(low: float, high: float) -> bool:
    """Whether a cell is open at both ends, as one that takes in the whole support is made."""
    return high - low > 1.5 * OPEN


@helper
def log_width(low: float, high: float) -> float:
    """The log of a cell's width, which turns its mass into a density; 0 if it is open-ended."""
    return math.log(high - low) if high - low < 0.5 * OPEN else 0.0


@helper
def fill_likelihoods(
    table: Ints, state: Floats, x: Floats, cells: Floats, start: int, size: int, rows: Floats
) -> None:
    """Write each component's log weight plus log density, for one tile of the data.

    The density of an inexact cell is averaged over its bounds.
    """
    for j in range(len(state)):
        theta, out = state[j, 1:], rows[j, :size]
        operations.fill_log_likelihoods(table, theta, x, cells, start, state[j, 0], out)


@helper
def add_rows(table: Ints, rows: Floats, x: Floats, start: int, size: int, stats: Floats) -> None:
    for j in range(len(stats)):
        operations.accumulate(table, x, start, rows[j, :size], stats[j])


@helper
def _is_chunked(mixture: Mixture, size: int, state: Floats, stats: Floats) -> bool:
    scratch = TILE + len(state) * (TILE + stats.shape[1])
    return size > 2 * CHUNK and scratch <= len(mixture.pass_buffer)


@kernel
def evaluate(mixture: Mixture, sample: Sample, state: Floats, stats: Floats) -> float:
    """Return the log likelihood. Unless `stats` is empty, fill it with the expected statistics."""
    table, size, none = mixture.table, len(sample.counts), mixture.table[:0]
    if _is_chunked(mixture, size, state, stats):
        return float(
            _in_chunks(mixture.pass_buffer, table, sample, size, state, stats, False, none, True, 0)
        )
    return evaluate_rows(table, sample, 0, size, state, stats, mixture.rows)


@helper
def evaluate_rows(
    table: Ints, sample: Sample, first: int, last: int, state: Floats, stats: Floats, rows: Floats
) -> float:
    log_totals = stack_floats(TILE)
    clear(stats)
    log_likelihood = 0.0
    for start in range(first, last, TILE):
        counts = sample.counts[start : start + TILE]
        fill_likelihoods(table, state, sample.x, sample.cells, start, len(counts), rows)
        log_likelihood += operations.responsibilities(
            table, rows, counts, len(stats) > 0, log_totals
        )
        for j in range(len(stats)):
            theta, weights = state[j, 1:], rows[j, : len(counts)]
            operations.add_expected_cells(
                table, theta, sample.x, sample.cells, start, weights, stats[j]
            )
    return log_likelihood


@helper
def deal_counts(rows: Floats, counts: Floats, stream: Stream) -> None:
    """Turn each column of unnormalised probabilities into a multinomial draw of its count."""
    for i in range(len(counts)):
        tail = 0.0
        for j in range(len(rows) - 1, -1, -1):
            tail += rows[j, i]
            rows[j, i] = rows[j, i] / tail if tail > 0.0 else 1.0
        left = counts[i]
        for j in range(len(rows)):
            rows[j, i] = binomial(stream, left, rows[j, i])
            left -= rows[j, i]


@helper
def note_labels(rows: Floats, first: int, labels: Ints) -> None:
    """Write each observation's label: `first` plus the index of the row that has its 1."""
    for i in range(len(labels)):
        labels[i] = first
    for j in range(1, len(rows)):
        row = rows[j]
        for i in range(len(labels)):
            labels[i] = first + j if row[i] > 0.0 else labels[i]


@helper
def allocate_singles(
    table: Ints,
    sample: Sample,
    first: int,
    last: int,
    state: Floats,
    stats: Floats,
    labels: Ints,
    rows: Floats,
    measure: bool,
    stream: Stream,
) -> float:
    """Draw the components of the single rows from `first` to `last`, and fill in `stats`.

    With `measure`, return their log likelihood. Each row takes exactly one step of the stream, so
    any thread can start at any row.
    """
    clear(stats)
    log_likelihood = 0.0
    for start in range(first, last, TILE):
        size = min(TILE, last - start)
        fill_likelihoods(table, state, sample.x, sample.collapsed, start, size, rows)
        log_likelihood += operations.sample_allocations(table, rows, size, measure, stream)
        add_rows(table, rows, sample.x, start, size, stats)
        note_labels(rows, 0, labels[start : start + size])
    return log_likelihood


@helper
def allocate(
    mixture: Mixture,
    sample: Sample,
    state: Floats,
    stats: Floats,
    labels: Ints,
    shares: Floats,
    measure: bool,
    stream: Stream,
) -> float:
    """Draw every observation's component, and add up their statistics.

    Inexact single rows must then have their values imputed, before their statistics are used.
    Unless they are empty, `labels` gets each single row's component, and `shares` how many copies
    of each counted row each component has.

    With `measure`, return the log likelihood.
    """
    table, rows, size = mixture.table, mixture.rows[: len(state)], sample.singles
    log_totals = stack_floats(TILE)
    if _is_chunked(mixture, size, state, stats):
        log_likelihood = _in_chunks(
            mixture.pass_buffer,
            table,
            sample,
            size,
            state,
            stats,
            True,
            labels,
            measure,
            np.int64(stream[0]),
        )
        stream[0] += STRIDE * np.uint64(size)
    else:
        log_likelihood = allocate_singles(
            table, sample, 0, size, state, stats, labels, rows, measure, stream
        )
    for start in range(sample.singles, len(sample.counts), TILE):
        counts = sample.counts[start : start + TILE]
        fill_likelihoods(table, state, sample.x, sample.cells, start, len(counts), rows)
        log_likelihood += operations.responsibilities(
            table, rows, counts, len(stats) > 0, log_totals
        )
        deal_counts(rows, counts, stream)
        add_rows(table, rows, sample.x, start, len(counts), stats)
        for j in range(min(len(shares), len(rows))):
            assign(rows[j, : len(counts)], shares[j, start - sample.singles :])
    return log_likelihood if measure else math.nan
