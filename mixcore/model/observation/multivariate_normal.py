"""Inexact values under normal components with a full covariance."""

from mixcore.kernels import operations
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream
from mixcore.kernels.triangles import at
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.batches import (
    BATCH,
    WORKSPACE_SIZE,
    collapsed_run,
    has_inexact,
    next_members,
    next_rows,
    pattern_of,
    prepare,
    run_end,
)
from mixcore.model.observation.conditioning import (
    add_batch,
    condition,
    draw_held,
    draw_jointly,
    ones,
    restart,
    take_cuts,
    take_errors,
)
from mixcore.spec.base import Floats, Ints


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    operations.log_density(table, theta, x, start, offset, out)
    work, row, peak = prepare(theta, len(x), stack_floats(WORKSPACE_SIZE)), start, offset
    factors, spare = ones(BATCH), stack_floats(BATCH)
    for r in range(len(x)):
        peak += theta[len(x) + at(r, r)] - 0.5 * LOG_2PI
    while row < start + len(out):
        pattern, end = pattern_of(work, cells, row), run_end(cells, row, start + len(out))
        while pattern.size and row < end:
            batch, after = next_rows(work, pattern, row, end)
            logs, distances, row = out[row - start : after - start], spare[: after - row], after
            condition(theta, work, batch, x, distances)
            for i in range(len(logs)):
                # The distances may cancel badly, but no density is above its peak.
                value = logs[i] + 0.5 * distances[i]
                logs[i] = (value if value < peak else peak) - pattern.log_peak
            if pattern.informative:
                restart(work, batch, factors)
                take_errors(work, pattern, batch, cells, False, logs)
                take_cuts(work, pattern, batch, cells, False, logs)
        row = end


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    work, row = prepare(theta, len(x), stack_floats(WORKSPACE_SIZE)), start
    factors, spare = ones(BATCH), stack_floats(BATCH)
    while row < start + len(weights):
        pattern, end = pattern_of(work, cells, row), run_end(cells, row, start + len(weights))
        if not pattern.size:
            operations.accumulate(table, x, row, weights[row - start : end - start], stats)
        while pattern.size and row < end:
            batch, after = next_rows(work, pattern, row, end)
            own, unused, row = weights[row - start : after - start], spare[: after - row], after
            condition(theta, work, batch, x, unused)
            restart(work, batch, factors)
            take_errors(work, pattern, batch, cells, True, unused[:0])
            take_cuts(work, pattern, batch, cells, True, unused)
            add_batch(theta, work, batch, own, stats)
        row = end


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
    work, row = prepare(theta, len(x), stack_floats(WORKSPACE_SIZE)), 0
    factors, spare = ones(BATCH), stack_floats(BATCH)
    while row < len(labels):
        pattern, end = collapsed_run(work, cells, collapsed, row, len(labels))
        while row < end and has_inexact(cells, len(x), row):
            batch, row = next_members(work, pattern, row, end, labels, label)
            if len(batch.rows) and pattern.size:
                condition(theta, work, batch, x, spare[: len(batch.rows)])
                restart(work, batch, factors)
                draw_jointly(work, pattern, batch, x, collapsed, stream)
            if len(batch.rows):
                draw_held(theta, work, batch, x, cells, collapsed, factors, stream)
        row = end


OPERATIONS = CellOperations(log_cell, expect, impute)
