"""Inexact values under normal components with a full covariance."""

from mixcore.kernels import operations
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import PATTERN
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream
from mixcore.kernels.triangles import at
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.conditioning import (
    NO_PATTERN,
    WORKSPACE_SIZE,
    add_row,
    condition,
    impute_row,
    pattern_of,
    prepare,
    take_cuts,
    take_errors,
)
from mixcore.spec.base import Floats, Ints


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    operations.log_density(table, theta, x, start, 0.0, out)
    work, pattern, peak = (
        prepare(theta, len(x), stack_floats(WORKSPACE_SIZE)),
        NO_PATTERN,
        0.0,
    )
    for r in range(len(x)):
        peak += theta[len(x) + at(r, r)] - 0.5 * LOG_2PI
    for i in range(len(out)):
        row = start + i
        if cells[PATTERN, row] != pattern.number:
            pattern = pattern_of(work, cells, row)
        if pattern.size:
            # The distances may cancel badly, but no density is above its peak.
            value = min(out[i] + 0.5 * condition(theta, work, pattern.size, x, row), peak)
            if pattern.informative:
                value += take_errors(work, pattern, cells, row, False)
                value += take_cuts(work, pattern, cells, row, False)
            out[i] = value - pattern.log_peak
        out[i] += offset


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    work, pattern = prepare(theta, len(x), stack_floats(WORKSPACE_SIZE)), NO_PATTERN
    for row in range(start, start + len(weights)):
        if not weights[row - start] > 0.0:
            continue
        if cells[PATTERN, row] != pattern.number:
            pattern = pattern_of(work, cells, row)
        condition(theta, work, pattern.size, x, row)
        take_errors(work, pattern, cells, row, True)
        take_cuts(work, pattern, cells, row, True)
        add_row(work, pattern.size, x, row, weights[row - start], stats)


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
    work, pattern = prepare(theta, len(x), stack_floats(WORKSPACE_SIZE)), NO_PATTERN
    for row in range(len(labels)):
        if labels[row] == label:
            if len(collapsed) and collapsed[PATTERN, row] != pattern.number:
                pattern = pattern_of(work, collapsed, row)
            impute_row(theta, work, pattern, x, cells, collapsed, row, 1.0, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
