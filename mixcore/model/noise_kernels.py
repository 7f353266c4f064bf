"""The compiled operations of components with a share of uniform noise, above all their blocks.

Each row has a hidden flag, which says that it is noise. Gibbs-type chains impute it, and a flagged
row says nothing of its component.

x = (the blocks' rows, the noise's log likelihood, the flag); the cells are the blocks', and then
the noise's log likelihood given the values that they take as exact; theta and hyper are the
blocks', then the noise's log odds; stats = (count, the blocks' for the rows that are not flagged,
the sum of the others' log likelihoods). The layout is the blocks' table, and then the `_Held`
columns and their number.
"""

import math
from typing import NamedTuple

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import float_from_bits, stack_floats
from mixcore.kernels.mixture import (
    CELL,
    ERROR,
    HIGH,
    LOW,
    OPEN,
    assign,
)
from mixcore.kernels.operations import LAYOUT, CellOperations, Operations
from mixcore.kernels.sharing import SharedOperations
from mixcore.kernels.special import log_expit
from mixcore.kernels.streams import Stream, log_gamma_variate, uniform
from mixcore.kernels.tiles import TILE
from mixcore.kernels.vector_math import exp_nonpositive, log_positive
from mixcore.model.observation.normal import is_inexact
from mixcore.model.observation.truncated_normal import draw_cut_normal
from mixcore.spec.base import Floats, Ints

# The noise's weight is Beta(1, this). Under a flat prior it would take wide clusters from small
# data.
REGULAR_SHAPE = 4.0


class _Held(NamedTuple):
    """A column with values that stay imputed while their rows are flagged or allocated."""

    column: int
    """Its place in the cells."""
    place: int
    """Its row of x."""
    lower: float
    upper: float
    """The noise's range."""


@helper
def _held(table: Ints, index: int) -> _Held:
    own = table[len(table) - 1 - 4 * (index + 1) :]
    return _Held(own[0], own[1], float_from_bits(own[2]), float_from_bits(own[3]))


@helper
def _fill_flagged(x: Floats, start: int, offset: float, out: Floats) -> None:
    noise, flags = x[-2, start:], x[-1, start:]
    for i in range(len(out)):
        out[i] = offset + noise[i] if flags[i] else out[i]


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    regular = offset + log_expit(-theta[-1])
    operations.log_density(table[LAYOUT:], theta[:-1], x[:-2], start, regular, out)
    _fill_flagged(x, start, offset + log_expit(theta[-1]), out)


@inlined
def _set_aside(
    x: Floats, start: int, weights: Floats, flags: Floats, stats: Floats, regular: Floats
) -> None:
    """Count all the rows and add up the noise, and leave the rest's weights in `regular`."""
    noise, count, total = x[-2, start:], 0.0, 0.0
    for i in range(len(weights)):
        count += weights[i]
        total += weights[i] * flags[i] * noise[i]
        regular[i] = weights[i] * (1.0 - flags[i])
    stats[0] += count
    stats[-1] += total


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    regular = stack_floats(TILE)[: len(weights)]
    _set_aside(x, start, weights, x[-1, start:], stats, regular)
    operations.accumulate(table[LAYOUT:], x[:-2], start, regular, stats[1:-1])


def linearise(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    regular = stack_floats(TILE)[: len(weights)]
    _set_aside(x, start, weights, x[-1, start:], stats, regular)
    operations.linearise(table[LAYOUT:], theta[:-1], x[:-2], start, regular, stats[1:-1])


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    operations.combine(table[LAYOUT:], source[1:-1], power, stats[1:-1])
    stats[0] += power * source[0]
    stats[-1] += power * source[-1]


@helper
def _log_flags(stats: Floats, odds: float) -> float:
    return stats[-1] + (stats[0] - stats[1]) * log_expit(odds) + stats[1] * log_expit(-odds)


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    value = operations.log_likelihood(table[LAYOUT:], stats[1:-1], power, theta[:-1], gradient[:-1])
    return value + power * _log_flags(stats, theta[-1])


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    return operations.log_prior(table[LAYOUT:], hyper[:-1], theta[:-1], gradient[:-1])


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    operations.draw(table[LAYOUT:], hyper[:-1], stats[1:-1], power, theta[:-1], stream)
    theta[-1] = hyper[-1]


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    operations.propose(table[LAYOUT:], hyper[:-1], stats[1:-1], power, theta[:-1], stream)
    theta[-1] = hyper[-1]


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    value = operations.log_marginal(table[LAYOUT:], hyper[:-1], stats[1:-1], power, theta[:-1])
    return value + power * _log_flags(stats, hyper[-1])


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    operations.maximise(table[LAYOUT:], hyper[:-1], stats[1:-1], theta[:-1])
    theta[-1] = hyper[-1]


def predictive(table: Ints, hyper: Floats, stats: Floats, law: Floats) -> None:
    operations.predictive(table[LAYOUT:], hyper[:-1], stats[1:-1], law)


def log_predictive(
    table: Ints, law: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    """Write each row's log predictive density, without its flag's chance, which clusters share."""
    operations.log_predictive(table[LAYOUT:], law, x[:-2], start, offset, out)
    _fill_flagged(x, start, offset, out)


@helper
def _leave_out_noise(x: Floats, copies: Floats) -> None:
    for i in range(len(copies)):
        copies[i] *= 1.0 - x[-1, i]


def move(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    stream: Stream,
) -> None:
    _leave_out_noise(x, copies)
    own = stats[1:-1]
    operations.move(table[LAYOUT:], hyper[:-1], x[:-2], cells, copies, own, theta[:-1], stream)


def weigh(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    _leave_out_noise(x, copies)
    inner, prior, own, theta[-1] = table[LAYOUT:], hyper[:-1], stats[1:-1], hyper[-1]
    value = operations.weigh(inner, prior, x[:-2], cells, copies, own, theta[:-1], draw, stream)
    return value + _log_flags(stats, hyper[-1])


@helper
def _fill_noise(table: Ints, x: Floats, cells: Floats, start: int, out: Floats) -> None:
    """Write each row's log likelihood as noise, which is none if a held value is out of range."""
    assign(cells[-1, start : start + len(out)], out)
    for index in range(table[-1]):
        held = _held(table, index)
        cell, values = cells[CELL * held.column :], x[held.place]
        for row in range(start, start + len(out)):
            if not (is_inexact(cell, row) or held.lower <= values[row] <= held.upper):
                out[row - start] = -OPEN


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    regular, stray, noise = log_expit(-theta[-1]), log_expit(theta[-1]), stack_floats(TILE)
    inner, own = table[LAYOUT:], theta[:-1]
    operations.fill_log_likelihoods(inner, own, x[:-2], cells[:-1], start, regular, out)
    _fill_noise(table, x, cells, start, noise[: len(out)])
    for i in range(len(out)):
        other = stray + noise[i]
        top = out[i] if out[i] > other else other
        out[i] = offset + top + log_positive(1.0 + exp_nonpositive(-abs(out[i] - other)))


@inlined
def _fill_chances(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, out: Floats
) -> None:
    """Write each row's chance of being noise, if it is in this component."""
    inner, own, noise = table[LAYOUT:], theta[:-1], stack_floats(TILE)
    operations.fill_log_likelihoods(inner, own, x[:-2], cells[:-1], start, -theta[-1], out)
    _fill_noise(table, x, cells, start, noise[: len(out)])
    for i in range(len(out)):
        odds = exp_nonpositive(-abs(out[i] - noise[i]))
        out[i] = (odds if out[i] > noise[i] else 1.0) / (1.0 + odds)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    chances, regular = stack_floats(TILE)[: len(weights)], stack_floats(TILE)[: len(weights)]
    _fill_chances(table, theta, x, cells, start, chances)
    _set_aside(x, start, weights, chances, stats, regular)
    inner, own = table[LAYOUT:], stats[1:-1]
    operations.add_expected_cells(inner, theta[:-1], x[:-2], cells[:-1], start, regular, own)


@helper
def _scatter(table: Ints, x: Floats, cells: Floats, row: int, stream: Stream) -> None:
    """Draw a flagged row's held values, which are uniform within their bounds and the range."""
    for index in range(table[-1]):
        held = _held(table, index)
        cell = cells[CELL * held.column :]
        low, high, error = cell[LOW, row], cell[HIGH, row], cell[ERROR, row]
        if error > 0.0:
            x[held.place, row] = draw_cut_normal(low, error, held.lower, held.upper, stream)
        elif low < high:
            low, high = max(low, held.lower), min(high, held.upper)
            x[held.place, row] = low + (high - low) * uniform(stream)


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
    """Flagged rows lose their label for a moment, so that the blocks pass over them."""
    chances, flags, passed_over = stack_floats(TILE), x[-1], -1 - label
    for start in range(0, len(labels), TILE):
        own = labels[start : start + TILE]
        _fill_chances(table, theta, x, collapsed, start, chances[: len(own)])
        for i in range(len(own)):
            if own[i] == label:
                flags[start + i] = 1.0 if uniform(stream) < chances[i] else 0.0
                own[i] = passed_over if flags[start + i] else label
    if len(cells) > 1:
        inner, own_theta = table[LAYOUT:], theta[:-1]
        operations.impute(
            inner, own_theta, x[:-2], cells[:-1], collapsed[:-1], labels, label, stream
        )
    for row in range(len(labels)):
        if labels[row] == passed_over:
            labels[row] = label
            _scatter(table, x, cells, row, stream)


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    hyper[0] = shared[0]


def log_shared_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    return math.log(REGULAR_SHAPE) + log_expit(shared[0]) + REGULAR_SHAPE * log_expit(-shared[0])


def draw_shared(
    part: Ints,
    constants: Floats,
    hyper: Floats,
    state: Floats,
    stats: Floats,
    shared: Floats,
    stream: Stream,
) -> None:
    stray, regular = 1.0, REGULAR_SHAPE
    for j in range(len(state)):
        stray += stats[j, 0] - stats[j, 1]
        regular += stats[j, 1]
    shared[0] = log_gamma_variate(stream, stray) - log_gamma_variate(stream, regular)


OPERATIONS = Operations(
    log_density, accumulate, log_likelihood, log_prior, draw, propose, log_marginal, maximise,
    combine, predictive, log_predictive, linearise, move, weigh,
)  # fmt: skip
CELL_OPERATIONS = CellOperations(log_cell, expect, impute)
SHARED_OPERATIONS = SharedOperations(fill_hyper, log_shared_prior, draw_shared)
