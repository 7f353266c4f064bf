"""Inexact values under Student t components: the normal's, with a scale for each row.

A row's precision is multiplied by w, which given the row's exact values is a gamma variable. With
only missing cells that is all. Bounds and errors are integrated over log w by the trapezoid rule.
"""

import math
from typing import NamedTuple

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import (
    CELL,
    PATTERN,
)
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.special import digamma
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.kernels.tiles import TILE
from mixcore.model.families.normals.student_t_kernels import log_constant, log_peak
from mixcore.model.observation.conditioning import (
    NO_PATTERN,
    WORKSPACE_SIZE,
    Pattern,
    Work,
    add_row,
    condition,
    impute_row,
    pattern_of,
    prepare,
    rescale,
    slope_along,
    take_cuts,
    take_errors,
)
from mixcore.model.observation.normal import is_inexact
from mixcore.spec.base import Floats, Ints

# The step in log w, in its standard deviations and at most. Either gives about six digits.
_STEP, _LONGEST_STEP = 1.1, 0.6
# Nodes go on until their terms are this far below the top, in logs, or w leaves this range.
_NEGLIGIBLE, _LOG_REACH = 18.0, 150.0
_NODES_SIZE = 2 * TILE


class _Scale(NamedTuple):
    """The gamma law of a row's w, given its exact values."""

    shape: float
    rate: float


@inlined
def _scale_of(theta: Floats, work: Work, pattern: Pattern, x: Floats, row: int) -> _Scale:
    """It leaves the hidden columns' law for a w of 1 in the workspace."""
    dof, squares = math.exp(theta[-1]), -condition(theta, work, pattern.size, x, row)
    for c in range(len(x)):
        squares += (x[c, row] - theta[c]) * slope_along(theta, work.precision, x, row, c)
    return _Scale(0.5 * (dof + len(x) - pattern.size), 0.5 * (dof + max(squares, 0.0)))


@helper
def _log_chance(
    theta: Floats,
    work: Work,
    pattern: Pattern,
    x: Floats,
    cells: Floats,
    row: int,
    log_scale: float,
    whole: bool,
) -> float:
    """The log chance of a row's bounds and measurements, given its exact values and its w."""
    condition(theta, work, pattern.size, x, row)
    rescale(work, pattern.size, math.exp(-log_scale))
    value = take_errors(work, pattern, cells, row, whole)
    return value + take_cuts(work, pattern, cells, row, whole)


@helper
def _integrate(
    theta: Floats,
    work: Work,
    pattern: Pattern,
    x: Floats,
    cells: Floats,
    row: int,
    scale: _Scale,
    nodes: Floats,
) -> tuple[float, int]:
    """The log of `_log_chance`'s mean over w, and the number of nodes.

    `nodes` gets each one's log w in its first row, and its share of that mean in its second.
    """
    step = min(_STEP / math.sqrt(scale.shape + 0.5 * pattern.informative), _LONGEST_STEP)
    centre, top, size = math.log(scale.shape / scale.rate), -1e300, 0
    for direction in (1.0, -1.0):
        log_scale, before = centre + min(direction, 0.0) * step, -math.inf
        while size < nodes.shape[1] and abs(log_scale - centre) < _LOG_REACH:
            term = scale.shape * log_scale - scale.rate * math.exp(log_scale)
            term += _log_chance(theta, work, pattern, x, cells, row, log_scale, False)
            nodes[0, size], nodes[1, size], size = log_scale, term, size + 1
            top = max(top, term)
            if not (term > top - _NEGLIGIBLE or term > before):
                break
            log_scale, before = log_scale + direction * step, term
    total = 0.0
    for node in range(size):
        nodes[1, node] = math.exp(nodes[1, node] - top) if nodes[1, node] > -1e300 else 0.0
        total += nodes[1, node]
    for node in range(size):
        nodes[1, node] /= total
    constant = scale.shape * math.log(scale.rate) - math.lgamma(scale.shape)
    return top + math.log(step * total) + constant, size


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    operations.log_density(table, theta, x, start, offset, out)
    d, dof, nodes = len(x), math.exp(theta[-1]), matrix_in(stack_floats(_NODES_SIZE), 2, TILE)
    work, pattern, constant = prepare(theta[:-1], d, stack_floats(WORKSPACE_SIZE)), NO_PATTERN, 0.0
    for row in range(start, start + len(out)):
        if cells[PATTERN, row] != pattern.number:
            pattern = pattern_of(work, cells, row)
            constant = log_peak(theta, d) - pattern.log_peak + log_constant(dof, d - pattern.size)
        if pattern.size:
            scale = _scale_of(theta, work, pattern, x, row)
            value = constant - scale.shape * math.log(2.0 * scale.rate / dof)
            if pattern.informative:
                value += _integrate(theta, work, pattern, x, cells, row, scale, nodes)[0]
            out[row - start] = offset + value


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    """The statistics are those of the family's `linearise`, which takes the exact rows."""
    d, half, nodes = (
        len(x),
        0.5 * math.exp(theta[-1]),
        matrix_in(stack_floats(_NODES_SIZE), 2, TILE),
    )
    work, pattern = prepare(theta[:-1], d, stack_floats(WORKSPACE_SIZE)), NO_PATTERN
    exact, count, slope = stack_floats(TILE)[: len(weights)], 0.0, 0.0
    for i, weight in enumerate(weights):
        row = start + i
        if cells[PATTERN, row] != pattern.number:
            pattern = pattern_of(work, cells, row)
        exact[i] = 0.0 if pattern.size else weight
        if not (pattern.size and weight > 0.0):
            continue
        scale, size, count = _scale_of(theta, work, pattern, x, row), 1, count + weight
        if pattern.informative:
            size = _integrate(theta, work, pattern, x, cells, row, scale, nodes)[1]
        else:
            # The moments are linear in w, so one node at its mean serves all but its log.
            nodes[0, 0], nodes[1, 0] = math.log(scale.shape / scale.rate), 1.0
            slope += weight * (digamma(scale.shape) - math.log(scale.shape))
        for node in range(size):
            log_scale, share = nodes[0, node], weight * nodes[1, node]
            if share * math.exp(log_scale) > 0.0:
                _log_chance(theta, work, pattern, x, cells, row, log_scale, True)
                add_row(work, pattern.size, x, row, share * math.exp(log_scale), stats[1:-3])
                slope += share * (log_scale - math.exp(log_scale))
    stats[0] += count
    stats[-3] += count
    stats[-2] += count * theta[-1]
    stats[-1] += half * (slope + count * (1.0 + math.log(half) - digamma(half)))
    operations.linearise(table, theta, x, start, exact, stats)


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
    work, pattern = prepare(theta[:-1], len(x), stack_floats(WORKSPACE_SIZE)), NO_PATTERN
    for row in range(len(labels)):
        inexact = False
        for c in range(len(x) if labels[row] == label else 0):
            inexact |= is_inexact(cells[CELL * c :], row)
        if not inexact:
            continue
        if len(collapsed) and collapsed[PATTERN, row] != pattern.number:
            pattern = pattern_of(work, collapsed, row)
        scale = _scale_of(theta, work, pattern, x, row)
        log_variance = math.log(scale.rate) - log_gamma_variate(stream, scale.shape)
        variance = math.exp(min(log_variance, _LOG_REACH))
        impute_row(theta, work, pattern, x, cells, collapsed, row, variance, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
