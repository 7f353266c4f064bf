"""Inexact values under Student t components: the normal's, with a scale for each row.

A row's precision is multiplied by w, which given the row's exact values is a gamma variable. With
only missing cells that is all. Bounds and errors are integrated over log w by the trapezoid rule.
"""

import math
from typing import NamedTuple

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import erase
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.special import digamma
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.model.families.normals.student_t_kernels import log_constant, log_peak
from mixcore.model.observation.batches import (
    BATCH,
    WORKSPACE_SIZE,
    Batch,
    Pattern,
    Work,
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
    fill_slopes,
    restart,
    take_cuts,
    take_errors,
)
from mixcore.spec.base import Floats, Ints

# The step in log w, in its standard deviations and at most. Either gives about six digits.
_STEP, _LONGEST_STEP = 1.1, 0.6
# Nodes go on until their terms are this far below the top, in logs, or w leaves this range.
_NEGLIGIBLE, _LOG_REACH, _MOST_NODES = 18.0, 150.0, 256


class _Scales(NamedTuple):
    """The gamma law of each row's w, given its exact values, and the step between nodes."""

    shape: float
    rates: Floats
    step: float


@helper
def _scales_of(
    theta: Floats, work: Work, pattern: Pattern, batch: Batch, x: Floats, spare: Floats
) -> _Scales:
    count, dof = len(batch.rows), math.exp(theta[-1])
    rates, slopes = spare[:count], stack_floats(BATCH)[:count]
    condition(theta, work, batch, x, rates)
    for c in range(len(x)):
        fill_slopes(work, batch, c, slopes)
        for i in range(count):
            rates[i] -= batch.gaps[c, i] * slopes[i]
    for i in range(count):
        rates[i] = 0.5 * (dof + max(-rates[i], 0.0))
    shape = 0.5 * (dof + len(x) - pattern.size)
    return _Scales(
        shape, rates, min(_STEP / math.sqrt(shape + pattern.informative / 2), _LONGEST_STEP)
    )


@helper
def _fill_terms(
    work: Work,
    pattern: Pattern,
    batch: Batch,
    cells: Floats,
    scales: _Scales,
    node: int,
    whole: bool,
    terms: Floats,
) -> None:
    """Write each row's log term at the node where its w is exp(node * step) times its mean."""
    shape, stretch, factors = scales.shape, math.exp(node * scales.step), stack_floats(BATCH)
    weight = shape * (math.log(shape * stretch) - stretch) - math.lgamma(shape)
    for i in range(len(terms)):
        factors[i], terms[i] = scales.rates[i] / (shape * stretch), weight + math.log(scales.step)
    restart(work, batch, factors)
    take_errors(work, pattern, batch, cells, whole, terms)
    take_cuts(work, pattern, batch, cells, whole, terms)


@helper
def _integrate(
    work: Work, pattern: Pattern, batch: Batch, cells: Floats, scales: _Scales, logs: Floats
) -> tuple[int, int]:
    """Write the log chance of each row's bounds and measurements. Return the outermost nodes."""
    count, last, node = len(logs), 0, 0
    terms, before, totals = stack_floats(BATCH)[:count], stack_floats(BATCH), stack_floats(BATCH)
    for i in range(count):
        logs[i], totals[i] = -1e300, 0.0
    for direction in (1, -1):
        last, node, matters = node, 0 if direction < 0 else -1, True
        while matters and abs(node) < min(_LOG_REACH / scales.step, _MOST_NODES):
            node, matters = node + direction, False
            _fill_terms(work, pattern, batch, cells, scales, node, False, terms)
            for i, term in enumerate(terms):
                if term > logs[i]:
                    logs[i], totals[i] = term, totals[i] * math.exp(logs[i] - term) + 1.0
                elif term > -1e300:
                    totals[i] += math.exp(term - logs[i])
                matters |= node in (0, -1) or term > min(logs[i] - _NEGLIGIBLE, before[i])
                before[i] = term
    for i in range(count):
        logs[i] += math.log(max(totals[i], 1.0))
    return node, last


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    operations.log_density(table, theta, x, start, offset, out)
    d, dof, row, spare = len(x), math.exp(theta[-1]), start, stack_floats(BATCH)
    work = prepare(theta[:-1], d, stack_floats(WORKSPACE_SIZE))
    while row < start + len(out):
        pattern, end = pattern_of(work, cells, row), run_end(cells, row, start + len(out))
        peak = offset + log_peak(theta, d) - pattern.log_peak + log_constant(dof, d - pattern.size)
        while pattern.size and row < end:
            batch, after = next_rows(work, pattern, row, end)
            logs, row = out[row - start : after - start], after
            scales = _scales_of(theta, work, pattern, batch, x, spare)
            erase(logs)
            if pattern.informative:
                _integrate(work, pattern, batch, cells, scales, logs)
            for i in range(len(logs)):
                logs[i] += peak - scales.shape * math.log(2.0 * scales.rates[i] / dof)
        row = end


@helper
def _add_expected(
    theta: Floats,
    work: Work,
    pattern: Pattern,
    batch: Batch,
    cells: Floats,
    scales: _Scales,
    weights: Floats,
    stats: Floats,
) -> float:
    """Add the rows to a normal's statistics, each times its w. Return the sum of log w - w."""
    count, slope, first, last = len(weights), 0.0, 0, 0
    logs, terms = stack_floats(BATCH)[:count], stack_floats(BATCH)[:count]
    if pattern.informative:
        first, last = _integrate(work, pattern, batch, cells, scales, logs)
    # With only missing cells the moments are linear in w, so its mean serves for all but its log.
    gap = 0.0 if pattern.informative else digamma(scales.shape) - math.log(scales.shape)
    for node in range(first, last + 1):
        _fill_terms(work, pattern, batch, cells, scales, node, True, terms)
        for i in range(count):
            share = weights[i] * (math.exp(terms[i] - logs[i]) if pattern.informative else 1.0)
            scale = math.exp(node * scales.step) * scales.shape / scales.rates[i]
            terms[i] = share * scale
            slope += share * (math.log(scale) + gap - scale) if terms[i] > 0.0 else 0.0
        add_batch(theta, work, batch, terms, stats)
    return slope


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    """The statistics are those of the family's `linearise`, which takes the exact rows."""
    half, row, count, slope, spare = 0.5 * math.exp(theta[-1]), start, 0.0, 0.0, stack_floats(BATCH)
    work = prepare(theta[:-1], len(x), stack_floats(WORKSPACE_SIZE))
    while row < start + len(weights):
        pattern, end = pattern_of(work, cells, row), run_end(cells, row, start + len(weights))
        if not pattern.size:
            operations.linearise(table, theta, x, row, weights[row - start : end - start], stats)
        while pattern.size and row < end:
            batch, after = next_rows(work, pattern, row, end)
            own, row = weights[row - start : after - start], after
            scales = _scales_of(theta, work, pattern, batch, x, spare)
            slope += _add_expected(theta, work, pattern, batch, cells, scales, own, stats[1:-3])
            for weight in own:
                count += weight
        row = end
    stats[0] += count
    stats[-3] += count
    stats[-2] += count * theta[-1]
    stats[-1] += half * (slope + count * (1.0 + math.log(half) - digamma(half)))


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
    work, row, spare = (
        prepare(theta[:-1], len(x), stack_floats(WORKSPACE_SIZE)),
        0,
        stack_floats(BATCH),
    )
    while row < len(labels):
        pattern, end = collapsed_run(work, cells, collapsed, row, len(labels))
        while row < end and has_inexact(cells, len(x), row):
            batch, row = next_members(work, pattern, row, end, labels, label)
            if len(batch.rows):
                shape, factors, _ = _scales_of(theta, work, pattern, batch, x, spare)
                for i in range(len(factors)):
                    log_factor = math.log(factors[i]) - log_gamma_variate(stream, shape)
                    factors[i] = math.exp(min(log_factor, _LOG_REACH))
                restart(work, batch, factors)
                draw_jointly(work, pattern, batch, x, collapsed, stream)
                draw_held(theta, work, batch, x, cells, collapsed, factors, stream)
        row = end


OPERATIONS = CellOperations(log_cell, expect, impute)
