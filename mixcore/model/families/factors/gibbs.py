"""The Gibbs update of all that factor components share, and of their loadings and tightness.

It is given the scores with their offsets added. Each column is then a regression on those, with an
intercept for each component. Its two levels are drawn with their coefficients integrated out.
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import assign, clear, copy, erase
from mixcore.kernels.sharing import SharedOperations, theta_of
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.algebra import (
    add_multiple,
    dot,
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
)
from mixcore.model.families.factors.loadings import draw_loadings
from mixcore.model.families.factors.means import add_offsets
from mixcore.model.families.factors.regressions import (
    Clusters,
    Prior,
    cluster_of,
    draw_level,
    draw_weights,
    prior_of,
)
from mixcore.model.families.factors.strengths import (
    log_loadings_prior,
    shift,
    stretch,
)
from mixcore.model.families.factors.tightness import set_tightness, tightness_of, update_tightness
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COMPONENTS, MAX_FACTORS, MAX_TABLE_COLUMNS

_SLOTS = MAX_COMPONENTS + 1


@helper
def _take_in_offsets(clusters: Clusters, j: int) -> None:
    """Add a cluster's offsets to its rows' scores, and take them off its means."""
    size, total, own = cluster_of(clusters, j)
    for f in range(clusters.q):
        offset = total.offsets[f]
        add_multiple(offset, total.scores, total.score_products[f])
        add_multiple(total.scores[f] + size * offset, total.offsets, total.score_products[f])
        add_multiple(offset, total.sums, total.cross[f])
        add_multiple(-offset, own.loadings[f], own.means)
    add_multiple(size, total.offsets, total.scores)


@helper
def _centre_law(
    sizes: Floats, gaps: Floats, variance: float, noise: float, unit: float
) -> tuple[float, float, float]:
    """The log likelihood of one column's variance of means, and its centre's mean and variance.

    `gaps` are the clusters' averages, less the scores' part and the prior's centre.
    """
    information = 1.0 / (WHOLE * unit - variance)
    pull = 0.0
    value = -math.log(WHOLE * unit - variance)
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
        size, total, own = cluster_of(clusters, j)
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
        variance = unit * draw_level(logs, shared.mean_weights, counts, stream)
        _, centre, centre_variance = _centre_law(sizes, gaps, variance, noise, unit)
        centre += math.sqrt(centre_variance) * normal(stream)
        shared.mean_variances[c], shared.centres[c] = variance, prior.centres[c] + centre
        for j in range(k):
            left = variance / (1.0 + variance * sizes[j] / noise)
            gap = left * sizes[j] / noise * (gaps[j] - centre) + math.sqrt(left) * normal(stream)
            theta_of(clusters.part, clusters.state, j)[c] = shared.centres[c] + gap
    draw_weights(counts, shared.mean_weights, stream)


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
        size, total, own = cluster_of(clusters, j)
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
        set_tightness(shared, cluster_of(clusters, j)[2], tightness[j])


@helper
def _restore_offsets(
    prior: Prior, shared: Hyper, clusters: Clusters, first: int, end: int, stream: Stream
) -> None:
    """Draw the offsets of clusters with the same loadings, and then move the scores with those."""
    q, loadings = clusters.q, cluster_of(clusters, first)[2].loadings
    products = matrix_in(stack_floats(SQUARE), q, q)
    sums = stack_floats(MAX_FACTORS)[:q]
    count = 0.0
    clear(products)
    erase(sums)
    for j in range(first, end):
        size, total, own = cluster_of(clusters, j)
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
        weight = (end - first) / OFFSET_VARIANCE
        variances = stack_floats(MAX_TABLE_COLUMNS)[: clusters.d]
        for c in range(clusters.d):
            variances[c] = WHOLE * prior.units[c] - shared.mean_variances[c]
        shift(loadings, prior.centres, variances, weight, sums, products, shared.centres, stream)
    stretch(loadings, cluster_of(clusters, first)[1].root, count, products, stream)
    for j in range(first + 1, end):
        copy(loadings, cluster_of(clusters, j)[2].loadings)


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
    prior, precisions, k = prior_of(constants), stack_floats(MAX_TABLE_COLUMNS), len(state)
    d, step = len(prior.units), 1 if prior.separate else k
    own = hyper_parts(shared, d)
    clusters = Clusters(part, state, stats, d, prior.q, stack_floats(_SLOTS))
    for c in range(d):
        precisions[c] = math.exp(own.log_precisions[c])
    for j in range(k):
        clusters.weights[j] = math.exp(tightness_of(own, cluster_of(clusters, j)[2]))
        _take_in_offsets(clusters, j)
    if prior.q:
        draw_loadings(prior, own, precisions, clusters, stream)
    _draw_means(prior, own, precisions, clusters, stream)
    _draw_noise(prior, own, precisions, clusters, stream)
    for j in range(0, k if prior.q else 0, step):
        _restore_offsets(prior, own, clusters, j, j + step, stream)
    copy(cluster_of(clusters, 0)[2].loadings[: len(own.loadings)], own.loadings)


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    assign(shared, hyper)


def log_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    """That of the centres, any shared loadings and the log precisions, given the levels."""
    prior = prior_of(constants)
    own = hyper_parts(shared, len(prior.units))
    value = log_loadings_prior(own.loadings, own.loading_variances)
    for c in range(len(prior.units)):
        gap = own.centres[c] - prior.centres[c]
        centre_variance = WHOLE * prior.units[c] - own.mean_variances[c]
        value -= 0.5 * (LOG_2PI + math.log(centre_variance) + gap * gap / centre_variance)
        scaled = math.log(prior.rates[c]) + own.log_precisions[c]
        value += prior.shape * scaled - math.exp(scaled) - math.lgamma(prior.shape)
    return value


OPERATIONS = SharedOperations(fill_hyper, log_prior, draw)
