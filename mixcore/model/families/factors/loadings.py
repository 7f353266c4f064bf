"""The Gibbs update of the loadings, with their strengths and their levels, given the scores."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import clear, copy, erase
from mixcore.kernels.streams import Stream, normal
from mixcore.model.families.factors.algebra import (
    add_multiple,
    diagonalise,
    premultiply,
    transpose,
)
from mixcore.model.families.factors.layout import (
    LEVELS,
    N_LEVELS,
    SQUARE,
    Hyper,
)
from mixcore.model.families.factors.regressions import (
    Clusters,
    Prior,
    cluster_of,
    draw_level,
    draw_weights,
)
from mixcore.model.families.factors.strengths import (
    draw_strengths,
)
from mixcore.spec.base import Floats, Matrix
from mixcore.spec.model import MAX_TABLE_COLUMNS

_TABLE = N_LEVELS * MAX_TABLE_COLUMNS


@helper
def _diagonal_regression(
    clusters: Clusters, first: int, end: int, products: Matrix, axes: Matrix
) -> None:
    """Pool some clusters' regressions, on `axes` where the prior is white and `products` diagonal.

    The first cluster's loadings are left as the sums of the scores times the gaps from the means.
    """
    cross = cluster_of(clusters, first)[2].loadings
    clear(cross)
    clear(products)
    for j in range(first, end):
        (_, total, own), weight = cluster_of(clusters, j), clusters.weights[j]
        for f in range(clusters.q):
            add_multiple(weight, total.score_products[f], products[f])
            add_multiple(weight, total.cross[f], cross[f])
            add_multiple(-weight * total.scores[f], own.means, cross[f])
    root = cluster_of(clusters, first)[1].root
    turn = matrix_in(stack_floats(SQUARE), len(axes), len(axes))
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
def draw_loadings(
    prior: Prior, shared: Hyper, precisions: Floats, clusters: Clusters, stream: Stream
) -> None:
    k, d, q = len(clusters.state), clusters.d, clusters.q
    logs, counts = matrix_in(stack_floats(_TABLE), d, N_LEVELS), stack_floats(N_LEVELS)
    products, axes = matrix_in(stack_floats(SQUARE), q, q), matrix_in(stack_floats(SQUARE), q, q)
    step = 1 if prior.separate else k
    clear(logs)
    erase(counts)
    for j in range(0, k, step):
        _, total, own = cluster_of(clusters, j)
        draw_strengths(own.loadings, shared.loading_variances, total.root, stream)
        _diagonal_regression(clusters, j, j + step, products, axes)
        _add_level_logs(prior.units, precisions, products, own.loadings, logs)
    for c in range(d):
        share = draw_level(logs[c], shared.loading_weights, counts, stream)
        shared.loading_variances[c] = share * prior.units[c]
    draw_weights(counts, shared.loading_weights, stream)
    for j in range(0, k, step):
        if step < k:
            _diagonal_regression(clusters, j, j + step, products, axes)
        loadings = cluster_of(clusters, j)[2].loadings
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
            copy(loadings, cluster_of(clusters, other)[2].loadings)
