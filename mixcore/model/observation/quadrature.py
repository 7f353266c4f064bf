"""Inexact cells under any one-column family, from its density and the place of its peak alone.

A cell's mass and expected statistics are Gauss-Legendre sums over its panels, and short runs of
counts are summed outright. Values are drawn exactly, by adaptive rejection under the panels'
ceilings. Rows are in order, so the copies of a cell come together and share their panels.
"""

import math

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import (
    is_missing,
    log_width,
)
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, uniform
from mixcore.kernels.tiles import TILE
from mixcore.model.observation.panels import (
    CEILING,
    END,
    MEASURED,
    MOST_PANELS,
    START,
    WORKSPACE_SIZE,
    Cell,
    Workspace,
    add_panel,
    cell_at,
    cover,
    log_density_at,
    log_error_density,
    workspace_in,
)
from mixcore.model.observation.positions import fill_features, fill_log_densities, is_whole
from mixcore.spec.base import Floats, Ints

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A longer run of counts is integrated as a smooth curve, which is then right to about 1e-6.
_MOST_SUMMED = 128.0
# Each refusal tightens the ceilings, so only a cell with next to no mass can use these up.
_MOST_TRIES = 300
# The log mass of a cell so far out that floats cannot place a panel in it.
_HOPELESS = -1e200
_NO_CELL = Cell(math.nan, math.nan, 0.0, 0.0)


@helper
def _is_exact(cell: Cell) -> bool:
    return cell.low == cell.high and not cell.error


@inlined
def _fill_nodes(
    table: Ints, theta: Floats, cell: Cell, panel: Floats, top: float, work: Workspace
) -> Floats:
    """The masses of a panel's nodes, over exp(top). Their features are left in the workspace."""
    whole, width = is_whole(table), panel[END] - panel[START]
    summed = whole and width <= _MOST_SUMMED
    size = int(width) if summed else len(_NODES)
    positions, masses = work.positions[:size], work.logs[:size]
    for i in range(size):
        offset = float(i) if summed else 0.5 * (width * (1.0 + _NODES[i]) - whole)
        positions[i] = panel[START] + offset
    fill_log_densities(table, theta, cell.given, positions, work.x, masses)
    for i in range(size):
        log = masses[i] + log_error_density(table, positions[i], panel[MEASURED], cell.error) - top
        masses[i] = math.exp(min(log, 0.0)) * (1.0 if summed else 0.5 * width * _WEIGHTS[i])
    return masses


@helper
def _highest(panels: Floats) -> float:
    top = -math.inf
    for panel in panels:
        top = max(top, panel[CEILING])
    return top


@helper
def _total(table: Ints, theta: Floats, cell: Cell, panels: Floats, work: Workspace) -> float:
    """The cell's mass, over the exponential of its panels' highest ceiling."""
    top, total = _highest(panels), 0.0
    for panel in panels:
        for mass in _fill_nodes(table, theta, cell, panel, top, work):
            total += mass
    return total


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    operations.log_density(table, theta, x, start, offset, out)
    work, own = workspace_in(stack_floats(WORKSPACE_SIZE), len(x)), stack_floats(TILE)
    own[0], last, value = 0.0, _NO_CELL, 0.0
    for i in range(len(out)):
        cell = cell_at(table, x, cells, start + i)
        if is_missing(cell.low, cell.high):
            out[i] = offset
        elif not _is_exact(cell):
            if cell != last:
                last, panels = cell, work.panels[: cover(table, theta, cell, work, own)]
                value = _highest(panels) + math.log(_total(table, theta, cell, panels, work))
                value = value if value > _HOPELESS else _HOPELESS
                value -= 0.0 if cell.error else log_width(cell.low, cell.high)
            out[i] = offset + value


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    work, own = workspace_in(stack_floats(WORKSPACE_SIZE), len(x)), stack_floats(TILE)
    exact, own[0], weight = stack_floats(TILE)[: len(weights)], 0.0, 0.0
    for i in range(len(weights)):
        cell = cell_at(table, x, cells, start + i)
        exact[i] = weights[i] if _is_exact(cell) else 0.0
        weight += weights[i] - exact[i]
        if not weight > 0.0:
            continue
        if i + 1 < len(weights) and cell == cell_at(table, x, cells, start + i + 1):
            continue
        panels = work.panels[: cover(table, theta, cell, work, own)]
        top, total = _highest(panels), _total(table, theta, cell, panels, work)
        if not total > 0.0:
            exact[i], panels = weight, panels[:0]
        for panel in panels:
            masses = _fill_nodes(table, theta, cell, panel, top, work)
            for node in range(len(masses)):
                masses[node] = weight * (masses[node] / total)
            operations.add_expected(table, theta, work.x, 0, masses, stats)
        weight = 0.0
    operations.add_expected(table, theta, x, start, exact, stats)


@helper
def _pick(panels: Floats, stream: Stream) -> int:
    """A panel, by the area under its ceiling."""
    top, areas, total = _highest(panels), stack_floats(MOST_PANELS), 0.0
    for index, panel in enumerate(panels):
        total += math.exp(panel[CEILING] - top) * (panel[END] - panel[START])
        areas[index] = total
    mark = total * uniform(stream)
    for index in range(len(panels) - 1):
        if mark < areas[index]:
            return index
    return len(panels) - 1


@helper
def _ceiling(
    table: Ints, theta: Floats, cell: Cell, a: float, b: float, measured: float, work: Workspace
) -> float:
    """A bound on the log integrand between two positions, where both its factors are monotone."""
    density, error = -math.inf, -math.inf
    for end in (a, b - is_whole(table)):
        density = max(density, log_density_at(table, theta, cell.given, end, work))
        error = max(error, log_error_density(table, end, measured, cell.error))
    return density + error


@helper
def _draw(
    table: Ints, theta: Floats, cell: Cell, count: int, work: Workspace, stream: Stream
) -> tuple[float, int]:
    """A position in the cell, or NaN if none was accepted, and how many panels there now are."""
    for _ in range(_MOST_TRIES if count else 0):
        panel = work.panels[_pick(work.panels[:count], stream)]
        a, b, measured = panel[START], panel[END], panel[MEASURED]
        position = a + (b - a) * uniform(stream)
        position = min(np.floor(position), b - 1.0) if is_whole(table) else position
        value = log_density_at(table, theta, cell.given, position, work)
        value += log_error_density(table, position, measured, cell.error)
        if math.log(uniform(stream)) < value - panel[CEILING]:
            return position, count
        if position > a and count < MOST_PANELS and value < panel[CEILING] - 1.0:
            beyond = _ceiling(table, theta, cell, position, b, measured, work)
            panel[END] = position
            panel[CEILING] = _ceiling(table, theta, cell, a, position, measured, work)
            count = add_panel(work, count, position, b, beyond, measured)
    return math.nan, count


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
    work, own = workspace_in(stack_floats(WORKSPACE_SIZE), len(x)), stack_floats(TILE)
    own[0], last, count = 0.0, _NO_CELL, 0
    for row in range(len(labels)):
        if labels[row] != label:
            continue
        cell = cell_at(table, x, cells, row)
        if _is_exact(cell):
            continue
        if cell != last:
            last, count = cell, cover(table, theta, cell, work, own)
        work.positions[0], count = _draw(table, theta, cell, count, work, stream)
        if not math.isnan(work.positions[0]):
            fill_features(table, work.positions[:1], cell.given, x, row)


OPERATIONS = CellOperations(log_cell, expect, impute)
