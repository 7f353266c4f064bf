"""The Gibbs update of all that factor components share, and of their loadings and tightness.

It is given the scores with their offsets added. Each column is then a regression on those, with an
intercept for each component. Its two levels are drawn with their coefficients integrated out.

constants = (q, whether loadings are the components' own, the shape of the precisions' gamma prior;
then each column's prior centre, its unit of variance, and that gamma's rate).
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import assign, clear, copy, erase
from mixcore.kernels.sharing import SharedOperations, stats_of, theta_of
from mixcore.kernels.streams import Stream, log_gamma_variate, normal, uniform
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.algebra import (
    add_multiple,
    diagonalise,
    dot,
    premultiply,
    transpose,
)
from mixcore.model.families.factors.layout import (
    LEVELS,
    N_LEVELS,
    OFFSET_VARIANCE,
    SQUARE,
    WHOLE,
    Hyper,
    Stats,
    Theta,
    hyper_parts,
    stats_parts,
    theta_parts,
)
from mixcore.model.families.factors.means import add_offsets
from mixcore.model.families.factors.strengths import (
    draw_strengths,
    log_loadings_prior,
    shift,
    stretch,
)
from mixcore.model.families.factors.tightness import set_tightness, tightness_of, update_tightness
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
    weights: Floats
    """The exponential of each one's tightness."""


@helper
def _prior(constants: Floats) -> Prior:
    columns = matrix_in(constants[3:], 3, len(constants) // 3 - 1)
    return Prior(
        int(constants[0]), constants[1] > 0, constants[2], columns[0], columns[1], columns[2]
    )


@helper
def _cluster(clusters: Clusters, j: int) -> tuple[float, Stats, Theta]:
    part, state, stats, d, q, _ = clusters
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
def _take_in_offsets(clusters: Clusters, j: int) -> None:
    """Add a cluster's offsets to its rows' scores, and take them off its means."""
    size, total, own = _cluster(clusters, j)
    for f in range(clusters.q):
        offset = total.offsets[f]
        add_multiple(offset, total.scores, total.score_products[f])
        add_multiple(total.scores[f] + size * offset, total.offsets, total.score_products[f])
        add_multiple(offset, total.sums, total.cross[f])
        add_multiple(-offset, own.loadings[f], own.means)
    add_multiple(size, total.offsets, total.scores)


@helper
def _diagonal_regression(
    clusters: Clusters, first: int, end: int, products: Matrix, axes: Matrix
) -> None:
    """Pool some clusters' regressions, on `axes` where the prior is white and `products` diagonal.

    The first cluster's loadings are left as the sums of the scores times the gaps from the means.
    """
    cross = _cluster(clusters, first)[2].loadings
    clear(cross)
    clear(products)
    for j in range(first, end):
        (_, total, own), weight = _cluster(clusters, j), clusters.weights[j]
        for f in range(clusters.q):
            add_multiple(weight, total.score_products[f], products[f])
            add_multiple(weight, total.cross[f], cross[f])
            add_multiple(-weight * total.scores[f], own.means, cross[f])
    root, turn = (
        _cluster(clusters, first)[1].root,
        matrix_in(stack_floats(SQUARE), len(axes), len(axes)),
    )
    premultiply(root, products)
    transpose(products)
    premultiply(root, products)
    diagonalise(products, turn)
    copy(root, axes)
    premultiply(turn, axes)
    premultiply(axes, cross)


@helper
def _add_level_logs(
    units: Floats, precisions: Floats, products: Matrix, cross: Matrix, logs: Matrix
) -> None:
    """Add one diagonal regression's log marginal likelihood, for each column and level."""
    for c in range(len(units)):
        for level in range(N_LEVELS):
            ratio, volume, fit = LEVELS[level] * units[c] * precisions[c], 1.0, 0.0
            for f in range(len(cross)):
                inflation = 1.0 + ratio * products[f, f]
                fit += cross[f, c] ** 2 / inflation
                volume *= inflation
                if volume > 1e150:
                    logs[c, level], volume = logs[c, level] - 0.5 * math.log(volume), 1.0
            logs[c, level] += 0.5 * (ratio * precisions[c] * fit - math.log(volume))


@helper
def _draw_loadings(
    prior: Prior, shared: Hyper, precisions: Floats, clusters: Clusters, stream: Stream
) -> None:
    k, d, q = len(clusters.state), clusters.d, clusters.q
    logs, counts = matrix_in(stack_floats(_TABLE), d, N_LEVELS), stack_floats(N_LEVELS)
    products, axes = matrix_in(stack_floats(SQUARE), q, q), matrix_in(stack_floats(SQUARE), q, q)
    step = 1 if prior.separate else k
    clear(logs)
    erase(counts)
    for j in range(0, k, step):
        _, total, own = _cluster(clusters, j)
        draw_strengths(own.loadings, shared.loading_variances, total.root, stream)
        _diagonal_regression(clusters, j, j + step, products, axes)
        _add_level_logs(prior.units, precisions, products, own.loadings, logs)
    for c in range(d):
        share = _draw_level(logs[c], shared.loading_weights, counts, stream)
        shared.loading_variances[c] = share * prior.units[c]
    _draw_weights(counts, shared.loading_weights, stream)
    for j in range(0, k, step):
        if step < k:
            _diagonal_regression(clusters, j, j + step, products, axes)
        loadings = _cluster(clusters, j)[2].loadings
        for f in range(q):
            for c in range(d):
                variance = 1.0 / (
                    1.0 / shared.loading_variances[c] + precisions[c] * products[f, f]
                )
                loadings[f, c] *= variance * precisions[c]
                loadings[f, c] += math.sqrt(variance) * normal(stream)
        transpose(axes)
        premultiply(axes, loadings)
        for other in range(j + 1, j + step):
            copy(loadings, _cluster(clusters, other)[2].loadings)


@helper
def _centre_law(
    sizes: Floats, gaps: Floats, variance: float, noise: float, unit: float
) -> tuple[float, float, float]:
    """The log likelihood of one column's variance of means, and its centre's mean and variance.

    `gaps` are the clusters' averages, less the scores' part and the prior's centre.
    """
    information, pull, value = (
        1.0 / (WHOLE * unit - variance),
        0.0,
        -math.log(WHOLE * unit - variance),
    )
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
        size, total, own = _cluster(clusters, j)
        sizes[j], share = size * clusters.weights[j], 1.0 / size if size else 0.0
        erase(own.means)
        add_multiple(share, total.sums, own.means)
        for f in range(clusters.q):
            add_multiple(-share * total.scores[f], own.loadings[f], own.means)
    for c in range(clusters.d):
        noise, unit = 1.0 / precisions[c], prior.units[c]
        for j in range(k):
            gaps[j] = theta_of(clusters.part, clusters.state, j)[c] - prior.centres[c]
        for level in range(N_LEVELS):
            logs[level] = _centre_law(sizes, gaps, LEVELS[level] * unit, noise, unit)[0]
        variance = unit * _draw_level(logs, shared.mean_weights, counts, stream)
        _, centre, unknown = _centre_law(sizes, gaps, variance, noise, unit)
        centre += math.sqrt(unknown) * normal(stream)
        shared.mean_variances[c], shared.centres[c] = variance, prior.centres[c] + centre
        for j in range(k):
            left = variance / (1.0 + variance * sizes[j] / noise)
            gap = left * sizes[j] / noise * (gaps[j] - centre) + math.sqrt(left) * normal(stream)
            theta_of(clusters.part, clusters.state, j)[c] = shared.centres[c] + gap
    _draw_weights(counts, shared.mean_weights, stream)


@helper
def _fill_misfits(total: Stats, size: float, own: Theta, misfits: Floats) -> None:
    """Write each column's sum of squared residuals in one cluster."""
    means, fitted = own.means, stack_floats(MAX_TABLE_COLUMNS)[: len(misfits)]
    for c in range(len(misfits)):
        misfits[c] = total.squares[c] + means[c] * (size * means[c] - 2.0 * total.sums[c])
    for f in range(len(own.loadings)):
        row, cross, score = own.loadings[f], total.cross[f], total.scores[f]
        for c in range(len(misfits)):
            fitted[c] = 2.0 * (score * means[c] - cross[c])
        for g in range(len(own.loadings)):
            add_multiple(total.score_products[f, g], own.loadings[g], fitted)
        for c in range(len(misfits)):
            misfits[c] += row[c] * fitted[c]


@helper
def _draw_noise(
    prior: Prior, shared: Hyper, precisions: Floats, clusters: Clusters, stream: Stream
) -> None:
    """Draw each cluster's tightness, and then the shared precisions."""
    d, k, rows, tightness = clusters.d, len(clusters.state), 0.0, stack_floats(_SLOTS)
    misfits, pooled = stack_floats(MAX_TABLE_COLUMNS)[:d], stack_floats(MAX_TABLE_COLUMNS)[:d]
    erase(pooled)
    for j in range(k):
        size, total, own = _cluster(clusters, j)
        _fill_misfits(total, size, own, misfits)
        tightness[j] = update_tightness(
            tightness_of(shared, own), size * d, dot(misfits, precisions), stream
        )
        add_multiple(math.exp(tightness[j]), misfits, pooled)
        rows += size
    for c in range(d):
        rate = prior.rates[c] + 0.5 * max(pooled[c], 0.0)
        shared.log_precisions[c] = log_gamma_variate(stream, prior.shape + 0.5 * rows) - math.log(
            rate
        )
    for j in range(k):
        set_tightness(shared, _cluster(clusters, j)[2], tightness[j])


@helper
def _restore_offsets(
    prior: Prior, shared: Hyper, clusters: Clusters, first: int, end: int, stream: Stream
) -> None:
    """Draw the offsets of clusters with the same loadings, and then move the scores with those."""
    q, loadings = clusters.q, _cluster(clusters, first)[2].loadings
    products, sums, count = (
        matrix_in(stack_floats(SQUARE), q, q),
        stack_floats(MAX_FACTORS)[:q],
        0.0,
    )
    clear(products)
    erase(sums)
    for j in range(first, end):
        size, total, own = _cluster(clusters, j)
        for f in range(q):
            total.offsets[f] = total.scores[f] / size if size else 0.0
        add_offsets(own, size, total.offsets, stream)
        add_multiple(1.0 / OFFSET_VARIANCE, total.offsets, sums)
        for f in range(q):
            weight = (size + 1.0 / OFFSET_VARIANCE) * total.offsets[f] - total.scores[f]
            add_multiple(1.0, total.score_products[f], products[f])
            add_multiple(weight, total.offsets, products[f])
            add_multiple(-total.offsets[f], total.scores, products[f])
        count += size + 1.0
    if end - first == len(clusters.state):
        weight, variances = (
            (end - first) / OFFSET_VARIANCE,
            stack_floats(MAX_TABLE_COLUMNS)[: clusters.d],
        )
        for c in range(clusters.d):
            variances[c] = WHOLE * prior.units[c] - shared.mean_variances[c]
        shift(loadings, prior.centres, variances, weight, sums, products, shared.centres, stream)
    stretch(loadings, _cluster(clusters, first)[1].root, count, products, stream)
    for j in range(first + 1, end):
        copy(loadings, _cluster(clusters, j)[2].loadings)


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
    prior, precisions, k = _prior(constants), stack_floats(MAX_TABLE_COLUMNS), len(state)
    d, step = len(prior.units), 1 if prior.separate else k
    own, clusters = (
        hyper_parts(shared, d),
        Clusters(part, state, stats, d, prior.q, stack_floats(_SLOTS)),
    )
    for c in range(d):
        precisions[c] = math.exp(own.log_precisions[c])
    for j in range(k):
        clusters.weights[j] = math.exp(tightness_of(own, _cluster(clusters, j)[2]))
        _take_in_offsets(clusters, j)
    if prior.q:
        _draw_loadings(prior, own, precisions, clusters, stream)
    _draw_means(prior, own, precisions, clusters, stream)
    _draw_noise(prior, own, precisions, clusters, stream)
    for j in range(0, k if prior.q else 0, step):
        _restore_offsets(prior, own, clusters, j, j + step, stream)
    copy(_cluster(clusters, 0)[2].loadings[: len(own.loadings)], own.loadings)


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    assign(shared, hyper)


def log_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    """That of the centres, any shared loadings and the log precisions, given the levels."""
    prior = _prior(constants)
    own = hyper_parts(shared, len(prior.units))
    value = log_loadings_prior(own.loadings, own.loading_variances)
    for c in range(len(prior.units)):
        gap, unknown = (
            own.centres[c] - prior.centres[c],
            WHOLE * prior.units[c] - own.mean_variances[c],
        )
        value -= 0.5 * (LOG_2PI + math.log(unknown) + gap * gap / unknown)
        scaled = math.log(prior.rates[c]) + own.log_precisions[c]
        value += prior.shape * scaled - math.exp(scaled) - math.lgamma(prior.shape)
    return value


OPERATIONS = SharedOperations(fill_hyper, log_prior, draw)
