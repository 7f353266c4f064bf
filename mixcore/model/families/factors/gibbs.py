"""The Gibbs update of all that factor components share, and of their loadings, given the scores.

Each column is then a regression on the scores, with an intercept for each component. Its two levels
are drawn with the coefficients that they govern integrated out.

constants = (q, whether loadings are the components' own, the shape of the precisions' gamma prior;
then each column's prior centre, its unit of variance, and that gamma's rate).
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import assign, clear, erase
from mixcore.kernels.sharing import SharedOperations, stats_of, theta_of
from mixcore.kernels.streams import Stream, log_gamma_variate, normal, uniform
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.algebra import add_multiple, diagonalise, premultiply
from mixcore.model.families.factors.expansion import rescale, shift
from mixcore.model.families.factors.layout import (
    LEVELS,
    N_LEVELS,
    SQUARE,
    Hyper,
    Stats,
    Theta,
    hyper_parts,
    stats_parts,
    theta_parts,
)
from mixcore.spec.base import Floats, Ints, Matrix
from mixcore.spec.model import MAX_COMPONENTS, MAX_FACTORS, MAX_TABLE_COLUMNS

_TABLE = N_LEVELS * MAX_TABLE_COLUMNS
_SLOTS = MAX_COMPONENTS + 1


class Prior(NamedTuple):
    q: int
    separate: bool
    shape: float
    centres: Floats
    units: Floats
    rates: Floats


class Clusters(NamedTuple):
    part: Ints
    state: Matrix
    stats: Matrix
    d: int
    q: int


@helper
def _prior(constants: Floats) -> Prior:
    columns = matrix_in(constants[3:], 3, len(constants) // 3 - 1)
    return Prior(
        int(constants[0]), constants[1] > 0, constants[2], columns[0], columns[1], columns[2]
    )


@helper
def _cluster(clusters: Clusters, j: int) -> tuple[float, Stats, Theta]:
    part, state, stats, d, q = clusters
    own = stats_of(part, stats, j)
    return own[0], stats_parts(own, d, q), theta_parts(theta_of(part, state, j), d, q)


@helper
def _draw_level(logs: Floats, weights: Floats, counts: Floats, stream: Stream) -> float:
    """Draw a level, given the log likelihood of each, and count it."""
    top, total = -math.inf, 0.0
    for level in range(N_LEVELS):
        top = max(top, logs[level])
    for level in range(N_LEVELS):
        total += weights[level] * math.exp(logs[level] - top)
        logs[level] = total
    chosen, mark = 0, total * uniform(stream)
    while chosen < N_LEVELS - 1 and logs[chosen] < mark:
        chosen += 1
    counts[chosen] += 1.0
    return LEVELS[chosen]


@helper
def _draw_weights(counts: Floats, weights: Floats, stream: Stream) -> None:
    total = 0.0
    for level in range(N_LEVELS):
        weights[level] = math.exp(log_gamma_variate(stream, 1.0 + counts[level]))
        total += weights[level]
    for level in range(N_LEVELS):
        weights[level] /= total


@helper
def _turn_to_axes(clusters: Clusters, first: int, end: int) -> None:
    """Rotate the scores of some clusters, so that their summed products are diagonal.

    The first cluster is left with that sum. The model is the same under any rotation.
    """
    q, products = clusters.q, _cluster(clusters, first)[1].score_products
    axes = matrix_in(stack_floats(SQUARE), q, q)
    for j in range(first + 1, end):
        for f in range(q):
            add_multiple(1.0, _cluster(clusters, j)[1].score_products[f], products[f])
    diagonalise(products, axes)
    for j in range(first, end):
        total = _cluster(clusters, j)[1]
        premultiply(axes, matrix_in(total.scores, q, 1))
        premultiply(axes, total.cross)


@helper
def _fill_cross(clusters: Clusters, first: int, end: int, out: Matrix) -> None:
    """Write the sum, over some clusters' rows, of the scores times the gaps from the means."""
    clear(out)
    for j in range(first, end):
        _, total, own = _cluster(clusters, j)
        for f in range(len(out)):
            add_multiple(1.0, total.cross[f], out[f])
            add_multiple(-total.scores[f], own.means, out[f])


@inlined
def _loadings(prior: Prior, shared: Hyper, clusters: Clusters, j: int) -> Matrix:
    return _cluster(clusters, j)[2].loadings if prior.separate else shared.loadings


@helper
def _draw_loadings(
    prior: Prior, shared: Hyper, precisions: Floats, clusters: Clusters, stream: Stream
) -> None:
    k, d, q = len(clusters.state), clusters.d, clusters.q
    logs, counts = matrix_in(stack_floats(_TABLE), d, N_LEVELS), stack_floats(N_LEVELS)
    step = 1 if prior.separate else k
    clear(logs)
    erase(counts)
    for j in range(0, k, step):
        _turn_to_axes(clusters, j, j + step)
        cross, products = (
            _loadings(prior, shared, clusters, j),
            _cluster(clusters, j)[1].score_products,
        )
        _fill_cross(clusters, j, j + step, cross)
        for c in range(d):
            for level in range(N_LEVELS):
                ratio, volume, fit = LEVELS[level] * prior.units[c] * precisions[c], 1.0, 0.0
                for f in range(q):
                    inflation = 1.0 + ratio * products[f, f]
                    fit += cross[f, c] ** 2 / inflation
                    volume *= inflation
                    if volume > 1e150:
                        logs[c, level], volume = logs[c, level] - 0.5 * math.log(volume), 1.0
                logs[c, level] += 0.5 * (ratio * precisions[c] * fit - math.log(volume))
    for c in range(d):
        share = _draw_level(logs[c], shared.loading_weights, counts, stream)
        shared.loading_variances[c] = share * prior.units[c]
    _draw_weights(counts, shared.loading_weights, stream)
    for j in range(0, k, step):
        cross, products = (
            _loadings(prior, shared, clusters, j),
            _cluster(clusters, j)[1].score_products,
        )
        for f in range(q):
            for c in range(d):
                variance = 1.0 / (
                    1.0 / shared.loading_variances[c] + precisions[c] * products[f, f]
                )
                cross[f, c] = variance * precisions[c] * cross[f, c] + math.sqrt(variance) * normal(
                    stream
                )


@helper
def _centre_law(
    sizes: Floats, gaps: Floats, variance: float, noise: float, unit: float
) -> tuple[float, float, float]:
    """The log likelihood of one column's variance of means, and its centre's mean and variance.

    `gaps` are the clusters' averages, less the scores' part and the prior's centre.
    """
    information, pull, value = 1.0 / unit, 0.0, 0.0
    for j in range(len(sizes)):
        spread = sizes[j] * variance + noise
        weight = sizes[j] / spread
        information, pull = information + weight, pull + weight * gaps[j]
        value -= math.log(spread) + weight * gaps[j] ** 2
    value += pull * pull / information - math.log(information)
    return 0.5 * value, pull / information, 1.0 / information


@helper
def _draw_means(
    prior: Prior, shared: Hyper, precisions: Floats, clusters: Clusters, stream: Stream
) -> None:
    k, logs, counts = len(clusters.state), stack_floats(N_LEVELS), stack_floats(N_LEVELS)
    sizes, gaps = stack_floats(_SLOTS)[:k], stack_floats(_SLOTS)[:k]
    erase(counts)
    for j in range(k):
        sizes[j], total, own = _cluster(clusters, j)
        assign(total.sums, own.means)
        for f in range(clusters.q):
            add_multiple(-total.scores[f], _loadings(prior, shared, clusters, j)[f], own.means)
    for c in range(clusters.d):
        noise, unit = 1.0 / precisions[c], prior.units[c]
        for j in range(k):
            rest = theta_of(clusters.part, clusters.state, j)[c]
            gaps[j] = rest / sizes[j] - prior.centres[c] if sizes[j] > 0.0 else 0.0
        for level in range(N_LEVELS):
            logs[level] = _centre_law(sizes, gaps, LEVELS[level] * unit, noise, unit)[0]
        variance = unit * _draw_level(logs, shared.mean_weights, counts, stream)
        _, centre, doubt = _centre_law(sizes, gaps, variance, noise, unit)
        centre += math.sqrt(doubt) * normal(stream)
        shared.mean_variances[c], shared.centres[c] = variance, prior.centres[c] + centre
        for j in range(k):
            left = variance / (1.0 + variance * sizes[j] / noise)
            gap = left * sizes[j] / noise * (gaps[j] - centre) + math.sqrt(left) * normal(stream)
            theta_of(clusters.part, clusters.state, j)[c] = shared.centres[c] + gap
    _draw_weights(counts, shared.mean_weights, stream)


@helper
def _draw_precisions(prior: Prior, shared: Hyper, clusters: Clusters, stream: Stream) -> None:
    misfits, rows = stack_floats(MAX_TABLE_COLUMNS)[: clusters.d], 0.0
    erase(misfits)
    for j in range(len(clusters.state)):
        size, total, own = _cluster(clusters, j)
        rows, means, loadings = rows + size, own.means, _loadings(prior, shared, clusters, j)
        for c in range(len(misfits)):
            misfits[c] += total.squares[c] + means[c] * (size * means[c] - 2.0 * total.sums[c])
        for f in range(clusters.q):
            square = total.score_products[f, f] if prior.separate or j == 0 else 0.0
            row, cross, score = loadings[f], total.cross[f], total.scores[f]
            for c in range(len(misfits)):
                misfits[c] += row[c] * (square * row[c] - 2.0 * (cross[c] - score * means[c]))
    for c in range(len(misfits)):
        rate = prior.rates[c] + 0.5 * max(misfits[c], 0.0)
        shared.log_precisions[c] = log_gamma_variate(stream, prior.shape + 0.5 * rows) - math.log(
            rate
        )


@helper
def _expand(prior: Prior, shared: Hyper, clusters: Clusters, stream: Stream) -> None:
    """Move the scores and the parameters together. Only the scores' products are kept in step."""
    k, q = len(clusters.state), clusters.q
    step, scores, moved = (
        1 if prior.separate else k,
        stack_floats(MAX_FACTORS)[:q],
        stack_floats(MAX_TABLE_COLUMNS),
    )
    for first in range(0, k if q else 0, step):
        loadings, products = (
            _loadings(prior, shared, clusters, first),
            _cluster(clusters, first)[1].score_products,
        )
        rows = 0.0
        erase(scores)
        for j in range(first, first + step):
            size, total, _ = _cluster(clusters, j)
            rows += size
            add_multiple(1.0, total.scores, scores)
        if rows > 0.0 and step == k:
            for c in range(clusters.d):
                moved[c] = shared.centres[c] - prior.centres[c]
            shift(loadings, prior.units, rows, scores, products, moved[: clusters.d], stream)
            add_multiple(1.0, moved, shared.centres)
            for j in range(k):
                add_multiple(1.0, moved, _cluster(clusters, j)[2].means)
        if rows > 0.0:
            rescale(loadings, shared.loading_variances, rows, products, stream)


def draw(
    part: Ints,
    constants: Floats,
    hyper: Floats,
    state: Floats,
    stats: Floats,
    shared: Floats,
    stream: Stream,
) -> None:
    """`stats` must hold the scores that the components' own moves drew, and is used up."""
    prior, precisions = _prior(constants), stack_floats(MAX_TABLE_COLUMNS)
    d = len(prior.units)
    own, clusters = hyper_parts(shared, d), Clusters(part, state, stats, d, prior.q)
    for c in range(d):
        precisions[c] = math.exp(own.log_precisions[c])
    if prior.q:
        _draw_loadings(prior, own, precisions, clusters, stream)
    _draw_means(prior, own, precisions, clusters, stream)
    _draw_precisions(prior, own, clusters, stream)
    _expand(prior, own, clusters, stream)


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    assign(shared, hyper)


def log_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    """That of the centres, any shared loadings and the log precisions, given the levels."""
    prior, value = _prior(constants), 0.0
    own = hyper_parts(shared, len(prior.units))
    for c in range(len(prior.units)):
        gap, unit, variance = (
            own.centres[c] - prior.centres[c],
            prior.units[c],
            own.loading_variances[c],
        )
        value -= 0.5 * (LOG_2PI + math.log(unit) + gap * gap / unit)
        for f in range(len(own.loadings)):
            value -= 0.5 * (LOG_2PI + math.log(variance) + own.loadings[f, c] ** 2 / variance)
        scaled = math.log(prior.rates[c]) + own.log_precisions[c]
        value += prior.shape * scaled - math.exp(scaled) - math.lgamma(prior.shape)
    return value


OPERATIONS = SharedOperations(fill_hyper, log_prior, draw)
