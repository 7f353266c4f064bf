"""The compiled operations of Student t components.

A t observation is a normal one whose precision is multiplied by a gamma variable, so this family
builds on the multivariate normal's operations and prior, and adds dof ~ Gamma(shape, rate).

theta = (the normal's, log dof); hyper = (the normal's, shape, rate); stats = (count, the normal's
with each row weighted by that variable, and what `linearise` adds: a count, and the sums of the
log dof and of the slope there). The layout is the normal's table.
"""

import math

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import assign, erase
from mixcore.kernels.operations import LAYOUT, MOST_ENTRIES, Operations
from mixcore.kernels.special import digamma, scaled_trigamma
from mixcore.kernels.streams import Stream, accept, log_gamma_variate, uniform
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import at
from mixcore.kernels.vector_math import LOG_2PI, log_positive
from mixcore.model.families.base import LOG_BOUND
from mixcore.model.families.concentration import gamma_form, log_gamma_density
from mixcore.model.families.normals.multivariate_kernels import (
    SQUARE,
    columns_of,
    factor_posterior,
    log_normaliser,
)
from mixcore.spec.base import Floats, Ints


@helper
def log_peak(theta: Floats, d: int) -> float:
    """The log density of the normal at its own mean."""
    value = -0.5 * d * LOG_2PI
    for r in range(d):
        value += theta[d + at(r, r)]
    return value


@helper
def _fill_stretches(table: Ints, theta: Floats, x: Floats, start: int, out: Floats) -> None:
    """Write, for each row, 1 plus its squared distance over the degrees of freedom."""
    operations.log_density(table[LAYOUT:], theta[:-1], x, start, -log_peak(theta, len(x)), out)
    factor = -2.0 * math.exp(-theta[-1])
    for i in range(len(out)):
        stretch = 1.0 + factor * out[i]
        out[i] = stretch if stretch < 1e300 else 1e300


@helper
def log_constant(dof: float, d: int) -> float:
    return math.lgamma(0.5 * (dof + d)) - math.lgamma(0.5 * dof) - 0.5 * d * math.log(0.5 * dof)


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    d, dof = len(x), math.exp(theta[-1])
    offset += log_peak(theta, d) + log_constant(dof, d)
    _fill_stretches(table, theta, x, start, out)
    for i in range(len(out)):
        out[i] = offset - 0.5 * (dof + d) * log_positive(out[i])


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    before = stats[1]
    operations.accumulate(table[LAYOUT:], x, start, weights, stats[1:-3])
    stats[0] += stats[1] - before


def linearise(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    d, dof, scaled = len(x), math.exp(theta[-1]), stack_floats(TILE)[: len(weights)]
    _fill_stretches(table, theta, x, start, scaled)
    count = slope = 0.0
    for i in range(len(weights)):
        expected = (1.0 + d / dof) / scaled[i]
        count += weights[i]
        slope -= weights[i] * (log_positive(scaled[i]) + expected)
        scaled[i] = weights[i] * expected
    operations.accumulate(table[LAYOUT:], x, start, scaled, stats[1:-3])
    slope += count * (1.0 + digamma(0.5 * (dof + d)) - digamma(0.5 * dof))
    stats[0] += count
    stats[-3] += count
    stats[-2] += count * theta[-1]
    stats[-1] += 0.5 * dof * slope


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    operations.combine(table[LAYOUT:], source[1:-3], power, stats[1:-3])
    for i in range(-3, 1):
        stats[i] += power * source[i]


@helper
def _dof_terms(stats: Floats, power: float) -> tuple[float, float]:
    """What the rows add to the shape and the rate of the degrees of freedom's gamma law."""
    if not stats[-3] > 0.0:
        return 0.0, 0.0
    d, dof = columns_of(len(stats) - 5), math.exp(stats[-2] / stats[-3])
    # Fisher's information (Lange, Little and Taylor, 1989), arranged to keep its digits.
    share = dof / (dof + d)
    information = scaled_trigamma(0.5 * dof) - share**2 * scaled_trigamma(0.5 * (dof + d))
    information -= d * share / (dof + d + 2.0)
    shape, rate = gamma_form(stats[-1], stats[-3] * information)
    return power * shape, power * rate / dof


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    d, excess = columns_of(len(theta) - 1), power * (stats[0] - stats[1])
    value = operations.log_likelihood(table[LAYOUT:], stats[1:-3], power, theta[:-1], gradient[:-1])
    shape, rate = _dof_terms(stats, power)
    if len(gradient):
        gradient[-1] += shape - rate * math.exp(theta[-1])
        for r in range(d):
            gradient[d + at(r, r)] += excess
    return value + excess * log_peak(theta, d) + shape * theta[-1] - rate * math.exp(theta[-1])


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    if theta[-1] < -LOG_BOUND:
        return -math.inf
    if len(gradient):
        gradient[-1] += hyper[-2] - hyper[-1] * math.exp(theta[-1])
    value = operations.log_prior(table[LAYOUT:], hyper[:-2], theta[:-1], gradient[:-1])
    return value + log_gamma_density(hyper[-2], hyper[-1], theta[-1])


@inlined
def _shifted(hyper: Floats, stats: Floats, power: float, workspace: Floats) -> Floats:
    """The normal's prior, written into `workspace` with its degrees of freedom shifted.

    The shift makes the covariance's update count rows, while the mean's counts their weights.
    """
    assign(hyper[:-2], workspace)
    workspace[1] += power * (stats[0] - stats[1])
    return workspace[: len(hyper) - 2]


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    prior, (shape, rate) = (
        _shifted(hyper, stats, power, stack_floats(MOST_ENTRIES)),
        _dof_terms(stats, power),
    )
    operations.draw(table[LAYOUT:], prior, stats[1:-3], power, theta[:-1], stream)
    log_dof = log_gamma_variate(stream, hyper[-2] + shape) - math.log(hyper[-1] + rate)
    theta[-1] = max(log_dof, -LOG_BOUND)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    d, count, (shape, rate) = columns_of(len(theta) - 1), power * stats[0], _dof_terms(stats, power)
    log_determinant = factor_posterior(hyper, stats[1:-3], power, stack_floats(SQUARE))
    value = log_normaliser(d, hyper[0], hyper[1], hyper[-3]) - 0.5 * count * d * LOG_2PI
    value -= log_normaliser(d, hyper[0] + power * stats[1], hyper[1] + count, log_determinant)
    value += hyper[-2] * math.log(hyper[-1]) - math.lgamma(hyper[-2])
    shape, rate = hyper[-2] + shape, hyper[-1] + rate
    return value + math.lgamma(shape) - shape * math.log(rate)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    prior, (shape, rate) = (
        _shifted(hyper, stats, 1.0, stack_floats(MOST_ENTRIES)),
        _dof_terms(stats, 1.0),
    )
    operations.maximise(table[LAYOUT:], prior, stats[1:-3], theta[:-1])
    theta[-1] = math.log((hyper[-2] + shape) / (hyper[-1] + rate))


@helper
def _measure(table: Ints, theta: Floats, x: Floats, copies: Floats, stats: Floats) -> float:
    """Linearise all the members at theta, and return their log likelihood."""
    logs, value = stack_floats(TILE), 0.0
    erase(stats)
    for start in range(0, len(copies), TILE):
        own = copies[start : start + TILE]
        operations.linearise(table, theta, x, start, own, stats)
        operations.log_density(table, theta, x, start, 0.0, logs[: len(own)])
        for i in range(len(own)):
            value += own[i] * logs[i]
    return value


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
    """Update one component from its members, in three steps.

    A Metropolis-Hastings step moves the degrees of freedom with the gamma variables integrated out.
    Then those variables are drawn, and last the mean and scale given them.
    """
    own, old, log_ratio = stack_floats(MOST_ENTRIES)[: len(stats)], theta[-1], 0.0
    # Far from the mode, only a flattened proposal is accepted.
    power = (1.0 + stats[0]) ** -(uniform(stream) ** 3)
    for sign in (-1.0, 1.0):
        log_ratio += sign * _measure(table, theta, x, copies, own)
        log_ratio += sign * log_gamma_density(hyper[-2], hyper[-1], theta[-1])
        shape, rate = _dof_terms(own, power)
        shape, rate = hyper[-2] + shape, hyper[-1] + rate
        if sign < 0.0:
            theta[-1] = log_gamma_variate(stream, shape) - math.log(rate)
        log_ratio += sign * log_gamma_density(shape, rate, theta[-1] if sign < 0.0 else old)
    if not (theta[-1] > -LOG_BOUND and accept(stream, log_ratio)):
        theta[-1] = old
    dof, tile = math.exp(theta[-1]), stack_floats(TILE)
    erase(own)
    for start in range(0, len(copies), TILE):
        weights = tile[: min(TILE, len(copies) - start)]
        _fill_stretches(table, theta, x, start, weights)
        for i in range(len(weights)):
            shape = 0.5 * (dof + len(x)) * copies[start + i]
            variable = math.exp(log_gamma_variate(stream, shape)) if shape > 0.0 else 0.0
            weights[i] = 2.0 * variable / (dof * weights[i])
            own[0] += copies[start + i]
        operations.accumulate(table[LAYOUT:], x, start, weights, own[1:-3])
    prior = _shifted(hyper, own, 1.0, stack_floats(MOST_ENTRIES))
    operations.draw(table[LAYOUT:], prior, own[1:-3], 1.0, theta[:-1], stream)


OPERATIONS = Operations(
    log_density, accumulate, log_likelihood, log_prior, propose, propose, log_marginal, maximise,
    combine, linearise=linearise, move=move,
)  # fmt: skip
