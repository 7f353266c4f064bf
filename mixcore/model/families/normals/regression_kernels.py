"""The compiled operations of linear regressions, with the conjugate prior.

    response ~ N(intercept + slopes . covariates, variance),  precision ~ Gamma(shape, rate)
    each coefficient | variance ~ N(mean, variance / kappa)

The first coefficient is the height at the prior's `centre`, which the kernels take as their origin.
theta = (coefficients, log precision); stats are the multivariate normal's, for all the columns;
hyper = (shape, rate, means, kappas).
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.operations import MOST_ENTRIES, Operations
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import at, cholesky
from mixcore.kernels.vector_math import LOG_2PI, log_positive
from mixcore.model.families.base import LOG_BOUND
from mixcore.model.families.normals.multivariate_kernels import (
    PANEL,
    PITCH,
    columns_of,
)
from mixcore.model.families.normals.multivariate_statistics import accumulate, combine
from mixcore.spec.base import Floats, Ints


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    response, height, curvature = x[0, start:], theta[0], -0.5 * math.exp(theta[-1])
    for i in range(len(out)):
        out[i] = response[i] - height
    for c in range(1, len(x)):
        covariate, slope = x[c, start:], theta[c]
        for i in range(len(out)):
            out[i] -= slope * covariate[i]
    offset += 0.5 * (theta[-1] - LOG_2PI)
    for i in range(len(out)):
        out[i] = offset + curvature * out[i] * out[i]


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    d, precision, residual = len(theta) - 1, math.exp(theta[-1]), stats[1] - theta[0]
    for c in range(1, d):
        residual -= theta[c] * stats[1 + c]
    squares = stats[0] * residual * residual
    for r in range(d):
        product = stats[1 + d + at(r, 0)]
        for c in range(1, d):
            product -= theta[c] * stats[1 + d + at(max(r, c), min(r, c))]
        squares += -theta[r] * product if r else product
        if len(gradient):
            pull = product + stats[0] * residual * stats[1 + r] if r else stats[0] * residual
            gradient[r] += power * precision * pull
    if len(gradient):
        gradient[d] += 0.5 * power * (stats[0] - precision * squares)
    return 0.5 * power * (stats[0] * (theta[-1] - LOG_2PI) - precision * squares)


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    if theta[-1] < -LOG_BOUND:
        return -math.inf
    d, precision, rate = len(theta) - 1, math.exp(theta[-1]), hyper[1]
    value = hyper[0] * math.log(hyper[1]) - math.lgamma(hyper[0])
    for c in range(d):
        gap, kappa = hyper[2 + c] - theta[c], hyper[2 + d + c]
        rate += 0.5 * kappa * gap * gap
        value += 0.5 * (math.log(kappa) - LOG_2PI)
        if len(gradient):
            gradient[c] += kappa * precision * gap
    if len(gradient):
        gradient[d] += hyper[0] + 0.5 * d - precision * rate
    return value + (hyper[0] + 0.5 * d) * theta[-1] - precision * rate


@helper
def _posterior_root(hyper: Floats, stats: Floats, power: float, root: Floats) -> float:
    """Factor the sums of products of (1, covariates, response), the prior's included.

    Return the precision's gamma rate. The last row of `root` then leads to the coefficients.
    """
    d, count = columns_of(len(stats) - 1), power * stats[0]
    root[0] = count
    for r in range(1, d + 1):
        root[at(r, 0)] = count * stats[1 + r % d]
        for c in range(1, r + 1):
            scatter = stats[1 + d + at(max(r % d, c % d), min(r % d, c % d))]
            root[at(r, c)] = power * scatter + root[at(r, 0)] * stats[1 + c % d]
    root[at(d, d)] += 2.0 * hyper[1]
    for c in range(d):
        mean, kappa = hyper[2 + c], hyper[2 + d + c]
        root[at(c, c)] += kappa
        root[at(d, c)] += kappa * mean
        root[at(d, d)] += kappa * mean * mean
    cholesky(root, d + 1)
    return max(0.5 * root[at(d, d)] ** 2, hyper[1])


@helper
def _fill_coefficients(root: Floats, coefficients: Floats) -> None:
    """Turn whitened gaps from the posterior's centre into coefficients."""
    d = len(coefficients)
    for r in range(d - 1, -1, -1):
        entry = coefficients[r] + root[at(d, r)]
        for c in range(r + 1, d):
            entry -= root[at(c, r)] * coefficients[c]
        coefficients[r] = entry / root[at(r, r)]


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    root = stack_floats(MOST_ENTRIES)
    log_rate = math.log(_posterior_root(hyper, stats, power, root))
    log_precision = log_gamma_variate(stream, hyper[0] + 0.5 * power * stats[0]) - log_rate
    theta[-1] = max(log_precision, -LOG_BOUND)
    for c in range(len(theta) - 1):
        theta[c] = normal(stream) * math.exp(-0.5 * theta[-1])
    _fill_coefficients(root, theta[:-1])


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    d, count, root = columns_of(len(stats) - 1), power * stats[0], stack_floats(MOST_ENTRIES)
    shape, rate = hyper[0] + 0.5 * count, _posterior_root(hyper, stats, power, root)
    value = hyper[0] * math.log(hyper[1]) - math.lgamma(hyper[0]) - 0.5 * count * LOG_2PI
    for c in range(d):
        value += 0.5 * math.log(hyper[2 + d + c] / root[at(c, c)] ** 2)
    return value + math.lgamma(shape) - shape * math.log(rate)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    d, root = len(theta) - 1, stack_floats(MOST_ENTRIES)
    rate = _posterior_root(hyper, stats, 1.0, root)
    theta[d] = math.log((hyper[0] + 0.5 * (stats[0] + d)) / rate)
    for c in range(d):
        theta[c] = 0.0
    _fill_coefficients(root, theta[:d])


def predictive(table: Ints, hyper: Floats, stats: Floats, law: Floats) -> None:
    """Write the predictive law: the factor of `_posterior_root`, then a gamma shape and rate."""
    law[-2], law[-1] = hyper[0] + 0.5 * stats[0], _posterior_root(hyper, stats, 1.0, law)


def log_predictive(
    table: Ints, law: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    d, size, shape, rate = len(x), len(out), law[-2], law[-1]
    panel, leverages, residuals = stack_floats(PANEL), stack_floats(TILE), stack_floats(TILE)
    for i in range(size):
        leverages[i], residuals[i] = 0.0, x[0, start + i]
    for r in range(d):
        values, white = x[r, start:], panel[r * PITCH :]
        for i in range(size):
            white[i] = values[i] if r else 1.0
        for c in range(r):
            entry, earlier = law[at(r, c)], panel[c * PITCH :]
            for i in range(size):
                white[i] -= entry * earlier[i]
        inverse, fitted = 1.0 / law[at(r, r)], law[at(d, r)]
        for i in range(size):
            white[i] *= inverse
            leverages[i] += white[i] * white[i]
            residuals[i] -= fitted * white[i]
    offset -= 0.5 * (LOG_2PI + math.log(rate))
    new = math.lgamma(shape + 0.5) - math.lgamma(shape)
    member = math.lgamma(shape) - math.lgamma(max(shape - 0.5, 1e-300))
    for i in range(size):
        # Taking a member out is adding it with a weight of -1.
        sign = -1.0 if out[i] == 1.0 else 1.0
        inflation = max(1.0 + sign * leverages[i], 1e-16)
        growth = max(1.0 + sign * residuals[i] ** 2 / (2.0 * rate * inflation), 1e-16)
        change = 0.5 * log_positive(inflation) + (shape + 0.5 * sign) * log_positive(growth)
        out[i] = offset + (new if sign > 0.0 else member) - sign * change


OPERATIONS = Operations(
    log_density, accumulate, log_likelihood, log_prior, draw, draw, log_marginal, maximise, combine,
    predictive, log_predictive,
)  # fmt: skip
