"""The compiled operations of the multivariate normal with the normal-inverse-Wishart prior.

The precision matrix is L'L with L lower triangular. Triangles are packed row by row.
theta = (mean, L with its diagonal in logs); stats = (count, mean, scatter about it);
hyper = (kappa, dof, m, scale, log determinant of scale).
"""

import math

import numpy as np

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.model.families.base import LOG_BOUND
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS

# Rows of scratch that lay a power of two apart would compete for the same lines of the cache.
PITCH = TILE + 8
PANEL = MAX_COLUMNS * PITCH
_PATCH = 4
_Four = tuple[float, float, float, float]


@helper
def columns_of(theta_size: int) -> int:
    return int((math.sqrt(9.0 + 8.0 * theta_size) - 2.5) / 2.0)


@helper
def _entry(theta: Floats, d: int, r: int, c: int) -> float:
    """Entry (r, c) of the precision's factor L, or 0 outside its triangle."""
    entry = theta[d + at(r, c)] if c <= r < d else 0.0
    return math.exp(entry) if c == r < d else entry


@helper
def _four(theta: Floats, d: int, r: int, c: int) -> _Four:
    first, second = _entry(theta, d, r, c), _entry(theta, d, r, c + 1)
    return first, second, _entry(theta, d, r, c + 2), _entry(theta, d, r, c + 3)


@inlined
def _dot(u: _Four, v: _Four) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    """Write each row's log density. L is applied in 4 by 4 patches, so a load serves four sums."""
    d, size = len(x), len(out)
    sa, sb, sc, sd = (
        stack_floats(PITCH),
        stack_floats(PITCH),
        stack_floats(PITCH),
        stack_floats(PITCH),
    )
    for r in range(d):
        offset += theta[d + at(r, r)] - 0.5 * LOG_2PI
    for i in range(size):
        out[i] = offset
    for top in range(0, d, _PATCH):
        for i in range(size if top else 0):
            sa[i] = sb[i] = sc[i] = sd[i] = 0.0
        for left in range(0, top + 1, _PATCH):
            la, lb = _four(theta, d, top, left), _four(theta, d, top + 1, left)
            lc, ld = _four(theta, d, top + 2, left), _four(theta, d, top + 3, left)
            a, b, c, e = left, min(left + 1, d - 1), min(left + 2, d - 1), min(left + 3, d - 1)
            xa, xb, xc, xd = x[a, start:], x[b, start:], x[c, start:], x[e, start:]
            ma, mb, mc, md = theta[a], theta[b], theta[c], theta[e]
            for i in range(size if top else 0):
                gaps = xa[i] - ma, xb[i] - mb, xc[i] - mc, xd[i] - md
                sa[i] += _dot(la, gaps)
                sb[i] += _dot(lb, gaps)
                sc[i] += _dot(lc, gaps)
                sd[i] += _dot(ld, gaps)
            for i in range(0 if top else size):
                ga, gb, gc, gd = xa[i] - ma, xb[i] - mb, xc[i] - mc, xd[i] - md
                third = lc[0] * ga + lc[1] * gb + lc[2] * gc
                white = la[0] * ga, lb[0] * ga + lb[1] * gb, third, _dot(ld, (ga, gb, gc, gd))
                out[i] -= 0.5 * _dot(white, white)
        for i in range(size if top else 0):
            white = sa[i], sb[i], sc[i], sd[i]
            out[i] -= 0.5 * _dot(white, white)


@inlined
def _plus(sums: _Four, factor: float, v: _Four) -> _Four:
    first, second = sums[0] + factor * v[0], sums[1] + factor * v[1]
    return first, second, sums[2] + factor * v[2], sums[3] + factor * v[3]


@helper
def _add_patch(stats: Floats, d: int, top: int, left: int, patch: tuple[_Four, ...]) -> None:
    """Add a 4 by 4 patch to the scatter in `stats`, as far as it lies in the lower triangle."""
    for r in range(top, min(top + _PATCH, d)):
        for c in range(left, min(left + _PATCH, r + 1)):
            stats[1 + d + at(r, c)] += patch[r - top][c - left]


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    """Add one tile's weighted rows to `stats`.

    The scatter is taken about the tile's own mean, in 4 by 4 patches so a load serves four sums.
    """
    d, size, count = len(x), 0, 0.0
    panel, gaps = stack_floats(PANEL), stack_floats(MAX_COLUMNS)
    gathered, places = stack_floats(TILE), stack_floats(TILE).view(np.uint64)
    for i in range(len(weights)):
        count += weights[i]
        size += weights[i] != 0.0
    # A negative weight takes a row out again.
    if count == 0.0:
        return
    # An allocation leaves most weights 0, and then it pays to gather the other rows.
    sparse = size * (d + 16) < len(weights) * (d - 4)
    if sparse:
        size = 0
        for i in range(len(weights)):
            places[size], gathered[size] = i, weights[i]
            size += weights[i] != 0.0
        for r in range(d):
            values, row = x[r, start:], panel[r * PITCH :]
            for i in range(size):
                row[i] = values[places[i]]
    own = gathered[:size] if sparse else weights
    zeros, means = (0.0, 0.0, 0.0, 0.0), stack_floats(MAX_COLUMNS)
    for top in range(0, d, _PATCH):
        a, b, c, e = top, min(top + 1, d - 1), min(top + 2, d - 1), min(top + 3, d - 1)
        if sparse:
            xa, xb, xc, xd = (
                panel[a * PITCH :],
                panel[b * PITCH :],
                panel[c * PITCH :],
                panel[e * PITCH :],
            )
        else:
            xa, xb, xc, xd = x[a, start:], x[b, start:], x[c, start:], x[e, start:]
        sums = sa = sb = sc = sd = zeros
        for i in range(len(own)):
            sums = _plus(sums, own[i], (xa[i], xb[i], xc[i], xd[i]))
        ma, mb, mc, md = sums[0] / count, sums[1] / count, sums[2] / count, sums[3] / count
        means[e], means[c], means[b], means[a] = md, mc, mb, ma
        for i in range(len(own)):
            g = xa[i] - ma, xb[i] - mb, xc[i] - mc, xd[i] - md
            sa = sa[0] + own[i] * g[0] * g[0], 0.0, 0.0, 0.0
            sb = sb[0] + own[i] * g[1] * g[0], sb[1] + own[i] * g[1] * g[1], 0.0, 0.0
            sc, sd = _plus(sc, own[i] * g[2], g), _plus(sd, own[i] * g[3], g)
        _add_patch(stats, d, top, top, (sa, sb, sc, sd))
        for left in range(0, top, _PATCH):
            if sparse:
                ya, yb = panel[left * PITCH :], panel[(left + 1) * PITCH :]
                yc, yd = panel[(left + 2) * PITCH :], panel[(left + 3) * PITCH :]
            else:
                ya, yb = x[left, start:], x[left + 1, start:]
                yc, yd = x[left + 2, start:], x[left + 3, start:]
            na, nb, nc, nd = means[left], means[left + 1], means[left + 2], means[left + 3]
            sa = sb = sc = sd = zeros
            for i in range(len(own)):
                g = (
                    own[i] * (ya[i] - na),
                    own[i] * (yb[i] - nb),
                    own[i] * (yc[i] - nc),
                    own[i] * (yd[i] - nd),
                )
                sa, sb = _plus(sa, xa[i] - ma, g), _plus(sb, xb[i] - mb, g)
                sc, sd = _plus(sc, xc[i] - mc, g), _plus(sd, xd[i] - md, g)
            _add_patch(stats, d, top, left, (sa, sb, sc, sd))
    share = count / (stats[0] + count)
    for r in range(d):
        gaps[r] = means[r] - stats[1 + r]
        stats[1 + r] += gaps[r] * share
        for c in range(r + 1):
            stats[1 + d + at(r, c)] += gaps[r] * gaps[c] * share * stats[0]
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
