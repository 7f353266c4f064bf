"""Covering one inexact cell with panels, on each of which a component's density is monotone.

Panels start at the peak and widen as the density falls. So a few Gauss-Legendre nodes integrate
each, and its higher end bounds the density on it for rejection sampling. A panel of counts runs
from its start up to, but not including, its end.
"""

import math
from typing import NamedTuple

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import (
    ERROR,
    HIGH,
    LOW,
    OPEN,
    assign,
    is_missing,
)
from mixcore.kernels.operations import SUPPORT
from mixcore.kernels.tiles import TILE
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.positions import (
    ends_of,
    fill_log_densities,
    is_whole,
    measurement_at,
    position_of,
)
from mixcore.model.supports import BY_ANGLE
from mixcore.spec.base import Floats, Ints, Matrix

MOST_PANELS = TILE
START, END, CEILING, MEASURED = range(4)
"""A panel's entries: its ends, a bound on its log integrand, and the measurement that it is for."""
WORKSPACE_SIZE = 8 * TILE

# Mass where the log density is this far below its top is under the rounding error.
_NEGLIGIBLE = 36.0
# The log density may fall this much across a panel, and as much again as it has from its top.
_FALL = 2.0
_MOST_STEPS = 400
# In standard errors, where the density of a measurement's error gets the ends of panels.
_ERROR_MARKS = (-9.0, -6.0, -4.0, -2.5, -1.25, 0.0, 1.25, 2.5, 4.0, 6.0, 9.0)
# The same from an end of the support, near which a log or a logit stretches the errors' density.
_END_MARKS = (0.02, 0.2, 1.0)
# An error of this many radians leaves a measured angle uniform, to eight digits.
_WIDEST_TURN = 6.0


class Cell(NamedTuple):
    """One value's bounds, as positions. With an error, both are the measurement."""

    low: float
    high: float
    error: float
    given: float
    """The row's exposure or trials, or 1."""


class Workspace(NamedTuple):
    panels: Matrix
    x: Matrix
    positions: Floats
    logs: Floats


@helper
def workspace_in(memory: Floats, features: int) -> Workspace:
    panels, x = matrix_in(memory, MOST_PANELS, 4), matrix_in(memory[4 * TILE :], features, TILE)
    return Workspace(panels, x, memory[6 * TILE : 7 * TILE], memory[7 * TILE :])


@helper
def cell_at(table: Ints, x: Floats, cells: Floats, row: int) -> Cell:
    given = x[1, row] if len(x) > 1 and is_whole(table) else 1.0
    error = cells[ERROR, row]
    error = min(error, _WIDEST_TURN) if table[SUPPORT] == BY_ANGLE else error
    return Cell(cells[LOW, row], cells[HIGH, row], error, given)


@helper
def log_density_at(
    table: Ints, theta: Floats, given: float, position: float, work: Workspace
) -> float:
    work.positions[0] = position
    fill_log_densities(table, theta, given, work.positions[:1], work.x, work.logs)
    return work.logs[0]


@helper
def log_error_density(table: Ints, position: float, measured: float, error: float) -> float:
    """The log density of a measurement, if the true value is at a position; 0 with no error."""
    if not error:
        return 0.0
    score = (measured - measurement_at(table, position)) / error
    return -0.5 * (score * score + LOG_2PI) - math.log(error)


@helper
def add_panel(
    work: Workspace, count: int, a: float, b: float, ceiling: float, measured: float
) -> int:
    """Put a panel after the first `count`, if there is room, and return how many there then are."""
    if count == MOST_PANELS:
        return count
    panel = work.panels[count]
    panel[START], panel[END] = min(a, b), max(a, b)
    panel[CEILING], panel[MEASURED] = ceiling, measured
    return count + 1


@helper
def _cover_interval(
    table: Ints, theta: Floats, cell: Cell, mode: float, width: float, work: Workspace, count: int
) -> int:
    """Add panels from the highest point between the cell's bounds, outwards on each side."""
    whole, peak = is_whole(table), min(max(mode, cell.low), cell.high)
    top = log_density_at(table, theta, cell.given, peak, work)
    for end in (cell.low, cell.high + whole):
        here, level, step = peak, top, width
        for _ in range(_MOST_STEPS):
            if here == end or not top - level < _NEGLIGIBLE:
                break
            step = max(np.floor(step), 1.0) if whole else max(step, 1e-15 * abs(here))
            there = min(here + step, end) if end > here else max(here - step, end)
            value = log_density_at(table, theta, cell.given, min(there, cell.high), work)
            allowed, step = _FALL + top - level, abs(there - here)
            if level - value <= allowed or step <= (1.0 if whole else 2e-15 * abs(here)):
                count = add_panel(work, count, here, there, level, 0.0)
                here, level, step = there, value, 2.0 * step
            else:
                share = allowed / (level - value)
                step *= min(share, 0.5) if share > 0.01 else 0.01
    return count


@helper
def _insert(edges: Floats, size: int, edge: float, low: float, high: float) -> int:
    """Add an edge to the first `size`, which are in order, if it lies between the bounds."""
    if not (low <= edge <= high and abs(edge) < OPEN) or size == len(edges):
        return size
    at = size
    while at > 0 and edges[at - 1] > edge:
        edges[at] = edges[at - 1]
        at -= 1
    edges[at] = edge
    return size + 1


@helper
def _cover_measurement(
    table: Ints, theta: Floats, cell: Cell, own: Floats, ends: Cell, work: Workspace, count: int
) -> int:
    """Add panels between the density's `own` edges and those of one measurement's error."""
    measured, error, size = cell.low, cell.error, len(own)
    edges, errors = stack_floats(TILE), stack_floats(TILE)
    assign(own, edges)
    for mark in _ERROR_MARKS:
        size = _insert(
            edges, size, position_of(table, measured + mark * error), ends.low, ends.high
        )
    for bound, inward in ((ends.low, error), (ends.high, -error)):
        end = measurement_at(table, bound)
        if (measured - end) / inward < _ERROR_MARKS[-1]:
            size = _insert(edges, size, bound, ends.low, ends.high)
            for mark in _END_MARKS:
                edge = position_of(table, end + mark * inward)
                size = _insert(edges, size, edge, ends.low, ends.high)
    fill_log_densities(table, theta, cell.given, edges[:size], work.x, work.logs)
    logs, floor = work.logs, -math.inf
    for i in range(size):
        errors[i] = log_error_density(table, edges[i], measured, error)
        if i and edges[i] > edges[i - 1]:
            least = min(logs[i - 1], logs[i]) + min(errors[i - 1], errors[i])
            floor = max(floor, least + math.log(edges[i] - edges[i - 1]))
    for i in range(1, size):
        a, b, ceiling = edges[i - 1], edges[i], max(logs[i - 1], logs[i])
        ceiling += max(errors[i - 1], errors[i])
        if b > a and ceiling + math.log(b - a) > floor - 0.5 * _NEGLIGIBLE:
            count = add_panel(work, count, a, b, ceiling, measured)
    return count


@helper
def _own_edges(
    table: Ints, theta: Floats, ends: Cell, mode: float, width: float, work: Workspace, own: Floats
) -> int:
    """Write the edges of the panels that cover the whole density, in order. Return how many."""
    size = _insert(own, 0, min(max(mode, ends.low), ends.high), ends.low, ends.high)
    for panel in work.panels[: _cover_interval(table, theta, ends, mode, width, work, 0)]:
        outer = panel[START] if panel[START] < mode else panel[END]
        size = _insert(own, size, outer, ends.low, ends.high)
    return size


@helper
def cover(table: Ints, theta: Floats, cell: Cell, work: Workspace, own: Floats) -> int:
    """Fill the workspace's panels for a cell, and return how many there are.

    `own` keeps the density's edges between calls with one theta. It starts with their number, which
    the caller first sets to 0.
    """
    operations.peak(table, theta, cell.given, work.logs)
    mode, width, count, turn = work.logs[0], work.logs[1], 0, 2.0 * math.pi
    least, most = ends_of(table, cell.given, mode)
    ends, first, last = Cell(least, most, 0.0, cell.given), 0, 0
    if math.isnan(mode):
        return 0
    if is_missing(cell.low, cell.high):
        return _cover_interval(table, theta, ends, mode, width, work, 0)
    if table[SUPPORT] == BY_ANGLE:
        reach = _ERROR_MARKS[-1] * cell.error
        first = math.ceil((least - cell.high - reach) / turn)
        last = math.floor((most - cell.low + reach) / turn)
    if cell.error and not own[0]:
        own[0] = _own_edges(table, theta, ends, mode, width, work, own[1:])
    for turns in range(first, last + 1):
        low, high = cell.low + turns * turn, cell.high + turns * turn
        if cell.error:
            shifted, edges = Cell(low, high, cell.error, cell.given), own[1 : 1 + int(own[0])]
            count = _cover_measurement(table, theta, shifted, edges, ends, work, count)
        elif max(low, least) <= min(high, most):
            piece = Cell(max(low, least), min(high, most), 0.0, cell.given)
            count = _cover_interval(table, theta, piece, mode, width, work, count)
    return count
