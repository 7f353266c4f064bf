"""The compiled operations of the multivariate normal with the normal-inverse-Wishart prior.

The precision matrix is L'L with L lower triangular. Triangles are packed row by row.
theta = (mean, L with its diagonal in logs); stats = (count, mean, scatter about it);
hyper = (kappa, dof, m, scale, log determinant of scale).
"""

import math

from mixcore.families.base import LOG_BOUND, weighted_sum
from mixcore.kernels.blocks import BLOCK
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS

PANEL = MAX_COLUMNS * BLOCK


@helper
def columns_of(theta_size: int) -> int:
    return int((math.sqrt(9.0 + 8.0 * theta_size) - 2.5) / 2.0)


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    d, size = len(x), len(out)
    factor, panel, line = theta[d:], stack_floats(PANEL), stack_floats(BLOCK)
    for r in range(d):
        offset += factor[at(r, r)] - 0.5 * LOG_2PI
    for i in range(size):
        out[i] = offset
    for r in range(d):
        values, centred = x[r, start:], panel[r * BLOCK :]
        mean, diagonal = theta[r], math.exp(factor[at(r, r)])
        for i in range(size):
            centred[i] = values[i] - mean
            line[i] = diagonal * centred[i]
        for c in range(r):
            entry, earlier = factor[at(r, c)], panel[c * BLOCK :]
            for i in range(size):
                line[i] += entry * earlier[i]
        for i in range(size):
            out[i] -= 0.5 * line[i] * line[i]


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    d, size = len(x), len(weights)
    panel, line, gaps = stack_floats(PANEL), stack_floats(BLOCK), stack_floats(MAX_COLUMNS)
    count = 0.0
    for r in range(d):
        values, centred = x[r, start:], panel[r * BLOCK :]
        count, total = weighted_sum(values, weights)
        # A negative weight takes a point out again.
        if count == 0.0:
            return
        mean, share = total / count, count / (stats[0] + count)
        gaps[r] = mean - stats[1 + r]
        stats[1 + r] += gaps[r] * share
        for i in range(size):
            centred[i] = values[i] - mean
            line[i] = weights[i] * centred[i]
        for c in range(r + 1):
            product, earlier = 0.0, panel[c * BLOCK :]
            for i in range(size):
                product += line[i] * earlier[i]
            stats[1 + d + at(r, c)] += product + gaps[r] * gaps[c] * share * stats[0]
    stats[0] += count


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    d, count = columns_of(len(stats) - 1), power * source[0]
    if count <= 0.0:
        return
    share = count / (stats[0] + count)
    for r in range(d):
        pull = (source[1 + r] - stats[1 + r]) * share * stats[0]
        for c in range(r + 1):
            entry = 1 + d + at(r, c)
            stats[entry] += power * source[entry] + pull * (source[1 + c] - stats[1 + c])
    for r in range(1, 1 + d):
        stats[r] += (source[r] - stats[r]) * share
    stats[0] += count


@helper
def _misfit(theta: Floats, moments: Floats, count: float, power: float, gradient: Floats) -> float:
    """-tr(L (power scatter + count gap gap') L') / 2, where moments = (mean, scatter)."""
    d = columns_of(len(theta))
    row = stack_floats(MAX_COLUMNS)
    value = 0.0
    for r in range(d):
        gap = 0.0
        for c in range(r + 1):
            entry = theta[d + at(r, c)]
            row[c] = math.exp(entry) if c == r else entry
            gap += row[c] * (moments[c] - theta[c])
        for c in range(r + 1):
            pull = count * gap * (moments[c] - theta[c])
            for b in range(r + 1):
                pull += power * row[b] * moments[d + at(max(b, c), min(b, c))]
            value -= 0.5 * pull * row[c]
            if len(gradient):
                gradient[c] += count * gap * row[c]
                gradient[d + at(r, c)] -= pull * row[c] if c == r else pull
    return value


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    d, count = columns_of(len(theta)), power * stats[0]
    value = _misfit(theta, stats[1:], count, power, gradient)
    for r in range(d):
        value += count * (theta[d + at(r, r)] - 0.5 * LOG_2PI)
        if len(gradient):
            gradient[d + at(r, r)] += count
    return value


@helper
def log_normaliser(d: int, kappa: float, dof: float, log_determinant: float) -> float:
    value = 0.5 * (d * (math.log(kappa) - LOG_2PI) + dof * (log_determinant - d * LOG_2))
    value += d * LOG_2 - 0.25 * d * (d - 1) * math.log(math.pi)
    for r in range(d):
        value -= math.lgamma(0.5 * (dof - r))
    return value


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    d, kappa, dof = columns_of(len(theta)), hyper[0], hyper[1]
    value = log_normaliser(d, kappa, dof, hyper[-1])
    value += _misfit(theta, hyper[2:], kappa, 1.0, gradient)
    for r in range(d):
        value += (dof - d + r + 2) * theta[d + at(r, r)]
        if len(gradient):
            gradient[d + at(r, r)] += dof - d + r + 2
    return value


@helper
def posterior_root(hyper: Floats, stats: Floats, power: float, root: Floats) -> float:
    """Write the Cholesky factor of the posterior scale, and return that scale's log determinant."""
    d, count = columns_of(len(stats) - 1), power * stats[0]
    pull = hyper[0] * count / (hyper[0] + count)
    for r in range(d):
        for c in range(r + 1):
            entry = hyper[2 + d + at(r, c)] + power * stats[1 + d + at(r, c)]
            gaps = (stats[1 + r] - hyper[2 + r]) * (stats[1 + c] - hyper[2 + c])
            root[at(r, c)] = entry + pull * gaps
    cholesky(root, d)
    log_determinant = 0.0
    for r in range(d):
        log_determinant += 2.0 * math.log(root[at(r, r)])
    return log_determinant


@helper
def _finish(hyper: Floats, stats: Floats, power: float, theta: Floats) -> None:
    """Turn theta from (white noise, Bartlett factor) into the parameters that they stand for."""
    d, count = columns_of(len(theta)), power * stats[0]
    root, factor = stack_floats(TRIANGLE), theta[d:]
    posterior_root(hyper, stats, power, root)
    for r in range(d):
        for c in range(r, -1, -1):
            for b in range(c + 1, r + 1):
                factor[at(r, c)] -= factor[at(r, b)] * root[at(b, c)]
            factor[at(r, c)] /= root[at(c, c)]
        for c in range(r):
            theta[r] -= factor[at(r, c)] * theta[c]
        theta[r] /= factor[at(r, r)]
        factor[at(r, r)] = math.log(factor[at(r, r)])
    for r in range(d):
        centre = hyper[2 + r] + (stats[1 + r] - hyper[2 + r]) * count / (hyper[0] + count)
        theta[r] = centre + theta[r] / math.sqrt(hyper[0] + count)


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    d, dof = columns_of(len(theta)), hyper[1] + power * stats[0]
    for r in range(d):
        theta[r] = normal(stream)
        for c in range(r):
            theta[d + at(r, c)] = normal(stream)
        log_square = LOG_2 + log_gamma_variate(stream, 0.5 * (dof - d + r + 1))
        theta[d + at(r, r)] = math.exp(0.5 * max(log_square, -LOG_BOUND))
    _finish(hyper, stats, power, theta)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    d, count = columns_of(len(stats) - 1), power * stats[0]
    log_determinant = posterior_root(hyper, stats, power, stack_floats(TRIANGLE))
    value = log_normaliser(d, hyper[0], hyper[1], hyper[-1]) - 0.5 * count * d * LOG_2PI
    return value - log_normaliser(d, hyper[0] + count, hyper[1] + count, log_determinant)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    d = columns_of(len(theta))
    for i in range(len(theta)):
        theta[i] = 0.0
    for r in range(d):
        theta[d + at(r, r)] = math.sqrt(hyper[1] + stats[0] - d + r + 2)
    _finish(hyper, stats, 1.0, theta)
