"""The compiled operations of components with a share of uniform noise.

Each row has a hidden flag, which says that it is noise. The flag is imputed, as an inexact value
is, and a flagged row says nothing of its component.

x = (the inner family's rows, the noise's log density, the flag); theta and hyper are the inner
family's, then the noise's log odds; stats = (count, the inner family's for the observations that
are not flagged, the sum of the others' log densities). The layout is the inner family's table.
shared = (the log odds, then what the inner family shares).
"""

import math

from mixcore.kernels import operations, sharing
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.operations import LAYOUT, CellOperations, Operations
from mixcore.kernels.sharing import INNER, SharedOperations
from mixcore.kernels.special import log_expit
from mixcore.kernels.streams import Stream, log_gamma_variate, uniform
from mixcore.kernels.tiles import TILE
from mixcore.kernels.vector_math import exp_nonpositive, log_positive
from mixcore.spec.base import Floats, Ints

# The noise's weight is Beta(1, this). Under a flat prior it would take wide clusters from small
# data.
REGULAR_SHAPE = 4.0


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
    for i in range(len(copies)):
        copies[i] *= 1.0 - x[-1, i]
    operations.move(
        table[LAYOUT:], hyper[:-1], x[:-2], cells, copies, stats[1:-1], theta[:-1], stream
    )


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    regular, stray, noise = log_expit(-theta[-1]), log_expit(theta[-1]), x[-2, start:]
    operations.log_density(table[LAYOUT:], theta[:-1], x[:-2], start, regular, out)
    for i in range(len(out)):
        other = stray + noise[i]
        top = out[i] if out[i] > other else other
        out[i] = offset + top + log_positive(1.0 + exp_nonpositive(-abs(out[i] - other)))


@inlined
def _fill_chances(table: Ints, theta: Floats, x: Floats, start: int, out: Floats) -> None:
    """Write each row's chance of being noise, given that it is in this component."""
    noise = x[-2, start:]
    operations.log_density(table[LAYOUT:], theta[:-1], x[:-2], start, -theta[-1], out)
    for i in range(len(out)):
        odds = exp_nonpositive(-abs(out[i] - noise[i]))
        out[i] = (odds if out[i] > noise[i] else 1.0) / (1.0 + odds)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    chances, regular = stack_floats(TILE)[: len(weights)], stack_floats(TILE)[: len(weights)]
    _fill_chances(table, theta, x, start, chances)
    _set_aside(x, start, weights, chances, stats, regular)
    operations.add_expected(table[LAYOUT:], theta[:-1], x[:-2], start, regular, stats[1:-1])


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
    chances, flags = stack_floats(TILE), x[-1]
    for start in range(0, len(labels), TILE):
        own = labels[start : start + TILE]
        _fill_chances(table, theta, x, start, chances[: len(own)])
        for i in range(len(own)):
            if own[i] == label:
                flags[start + i] = 1.0 if uniform(stream) < chances[i] else 0.0


def fill_hyper(table: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    hyper[-1] = shared[0]
    if len(table) > INNER:
        sharing.fill_hyper(table[INNER:], constants, shared[1:], hyper[:-1])


def log_shared_prior(table: Ints, constants: Floats, shared: Floats) -> float:
    value = math.log(REGULAR_SHAPE) + log_expit(shared[0]) + REGULAR_SHAPE * log_expit(-shared[0])
    if len(table) > INNER:
        value += sharing.log_prior(table[INNER:], constants, shared[1:])
    return value


@helper
def _rotate(stats: Floats, forward: bool) -> None:
    """Bring the inner family's statistics to the front of each row, or put them back."""
    last = stats.shape[1] - 1
    for row in stats:
        for step in range(last):
            i = step if forward else last - 1 - step
            row[i], row[i + 1] = row[i + 1], row[i]


def draw_shared(
    table: Ints,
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
    for j in range(len(state)):
        state[j, -1] = shared[0]
    if len(table) > INNER:
        _rotate(stats, True)
        sharing.draw(table[INNER:], constants, hyper[:-1], state, stats, shared[1:], stream)
        _rotate(stats, False)


def carry(table: Ints, constants: Floats, old: Floats, new: Floats, shared: Floats) -> float:
    if len(table) == INNER:
        return 0.0
    _rotate(old, True)
    _rotate(new, True)
    log_jacobian = sharing.carry(table[INNER:], constants, old, new, shared[1:])
    _rotate(old, False)
    _rotate(new, False)
    return log_jacobian


OPERATIONS = Operations(
    log_density, accumulate, log_likelihood, log_prior, draw, propose, log_marginal, maximise,
    combine, predictive, log_predictive, linearise, move,
)  # fmt: skip
CELL_OPERATIONS = CellOperations(log_cell, expect, impute)
SHARED_OPERATIONS = SharedOperations(fill_hyper, log_shared_prior, draw_shared, carry)
