"""The compiled operations of the multivariate normal with the normal-inverse-Wishart prior.

The precision matrix is L'L with L lower triangular. Triangles are packed row by row.
theta = (mean, L with its diagonal in logs); stats = (count, mean, scatter about it);
hyper = (kappa, dof, m, scale, log determinant of scale).
"""

import math

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.lanes import LANES, entry, load, load_first, multiply_add, store
from mixcore.kernels.streams import Stream, fill_normals, log_gamma_variate
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import TRIANGLE, WIDEST, at, cholesky
from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.model.families.base import LOG_BOUND
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS

# Rows of scratch that lay a power of two apart would compete for the same lines of the cache.
PITCH = TILE + 8
PANEL = MAX_COLUMNS * PITCH
SQUARE = MAX_COLUMNS * WIDEST
"""Room for a matrix whose rows start `WIDEST` apart."""
_PATCH = 4
_LOG_PI = math.log(math.pi)
_Four = tuple[float, float, float, float]


@helper
def columns_of(theta_size: int) -> int:
    return int((math.sqrt(9.0 + 8.0 * theta_size) - 2.5) / 2.0)


@helper
def _entry(theta: Floats, d: int, r: int, c: int) -> float:
    """Entry (r, c) of the precision's factor L, or 0 outside its triangle."""
    value = theta[d + at(r, c)] if c <= r < d else 0.0
    return math.exp(value) if c == r < d else value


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


@helper
def _misfit(theta: Floats, moments: Floats, count: float, power: float, gradient: Floats) -> float:
    """-tr(L (power scatter + count gap gap') L') / 2, where moments = (mean, scatter)."""
    d = columns_of(len(theta))
    row = stack_floats(MAX_COLUMNS)
    value = 0.0
    for r in range(d):
        gap = 0.0
        for c in range(r + 1):
            row[c] = _entry(theta, d, r, c)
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
    value += d * LOG_2 - 0.25 * d * (d - 1) * _LOG_PI
    # The gamma functions of (dof - r) / 2, in pairs by Legendre's duplication formula.
    z = dof - d + 1.0
    log_gamma = math.lgamma(z) if d > 1 else 0.0
    for pair in range(d // 2):
        if pair:
            log_gamma += math.log(z * (z + 1.0))
            z += 2.0
        value -= log_gamma + (1.0 - z) * LOG_2 + 0.5 * _LOG_PI
    return value - math.lgamma(0.5 * dof) if d % 2 else value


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
def factor_posterior(hyper: Floats, stats: Floats, power: float, square: Floats) -> float:
    """Factor the posterior scale as U'DU, and return its log determinant.

    U is lower triangular, and D is the inverse of its diagonal. `square` gets U, with D in place of
    that diagonal. In this form each row is a sum of later rows, and needs no square root.
    """
    d, count, gaps = columns_of(len(stats) - 1), power * stats[0], stack_floats(WIDEST)
    pull, log_determinant, product = hyper[0] * count / (hyper[0] + count), 0.0, 1.0
    for left in range(0, d, LANES):
        centre, mean = load_first(hyper, 2 + left, d - left), load_first(stats, 1 + left, d - left)
        store(gaps, left, multiply_add(-1.0, centre, mean))
    inverses = stack_floats(WIDEST)
    for r in range(d - 1, -1, -1):
        start, lean = d + at(r, 0), pull * gaps[r]
        for left in range(0, r + 1, LANES):
            total = load_first(hyper, 2 + start + left, r + 1 - left)
            total = multiply_add(power, load_first(stats, 1 + start + left, r + 1 - left), total)
            total = multiply_add(lean, load(gaps, left), total)
            for b in range(d - 1, r, -1):
                factor = -entry(square, b * WIDEST + r) * entry(inverses, b)
                total = multiply_add(factor, load(square, b * WIDEST + left), total)
            store(square, r * WIDEST + left, total)
        whole = hyper[2 + start + r] + power * stats[1 + start + r] + lean * gaps[r]
        pivot = max(square[r * WIDEST + r], 1e-15 * whole)
        inverses[r], product = 1.0 / pivot, product * pivot
        if not 1e-50 < product < 1e50:
            log_determinant, product = log_determinant + math.log(product), 1.0
    for r in range(d):
        square[r * WIDEST + r] = inverses[r]
    return log_determinant + math.log(product)


@helper
def _finish(hyper: Floats, stats: Floats, power: float, theta: Floats) -> None:
    """Turn theta from (white noise, Bartlett factor) into the parameters that they stand for."""
    d, count = columns_of(len(theta)), power * stats[0]
    root, factor = stack_floats(TRIANGLE), theta[d:]
    pull = hyper[0] * count / (hyper[0] + count)
    for r in range(d):
        own, scale, scatter = root[at(r, 0) :], hyper[2 + d + at(r, 0) :], stats[1 + d + at(r, 0) :]
        lean = pull * (stats[1 + r] - hyper[2 + r])
        for c in range(r + 1):
            own[c] = scale[c] + power * scatter[c] + lean * (stats[1 + c] - hyper[2 + c])
    cholesky(root, d)
    for c in range(d - 1, -1, -1):
        inverse = 1.0 / root[at(c, c)]
        for r in range(c, d):
            row, below = at(r, 0), at(c + 1, c)
            value = entry(factor, row + c)
            for b in range(c + 1, r + 1):
                value -= entry(factor, row + b) * entry(root, below)
                below += b + 1
            factor[row + c] = value * inverse
    for r in range(d):
        own, value = factor[at(r, 0) :], theta[r]
        for c in range(r):
            value -= own[c] * theta[c]
        theta[r], own[r] = value / own[r], math.log(own[r])
    for r in range(d):
        centre = hyper[2 + r] + (stats[1 + r] - hyper[2 + r]) * count / (hyper[0] + count)
        theta[r] = centre + theta[r] / math.sqrt(hyper[0] + count)


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    d, dof = columns_of(len(theta)), hyper[1] + power * stats[0]
    fill_normals(stream, theta)
    for r in range(d):
        log_square = LOG_2 + log_gamma_variate(stream, 0.5 * (dof - d + r + 1))
        theta[d + at(r, r)] = math.exp(0.5 * max(log_square, -LOG_BOUND))
    _finish(hyper, stats, power, theta)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    d, count = columns_of(len(stats) - 1), power * stats[0]
    log_determinant = factor_posterior(hyper, stats, power, stack_floats(SQUARE))
    value = log_normaliser(d, hyper[0], hyper[1], hyper[-1]) - 0.5 * count * d * LOG_2PI
    return value - log_normaliser(d, hyper[0] + count, hyper[1] + count, log_determinant)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    d = columns_of(len(theta))
    for i in range(len(theta)):
        theta[i] = 0.0
    for r in range(d):
        theta[d + at(r, r)] = math.sqrt(hyper[1] + stats[0] - d + r + 2)
    _finish(hyper, stats, 1.0, theta)
