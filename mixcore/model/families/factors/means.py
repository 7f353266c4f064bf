"""A factor component's means, with the scores integrated out.

Given the scores, the means could hardly move along the loadings.
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import erase
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.triangles import TRIANGLE, cholesky
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.algebra import (
    add_multiple,
    dot,
    fill_information,
    log_diagonal,
    solve_backward,
    solve_forward,
)
from mixcore.model.families.factors.layout import OFFSET_VARIANCE, Hyper, Theta
from mixcore.spec.base import Floats, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS


class MeanLaw(NamedTuple):
    """A normal law of the means, whose offsets have some `spread`. An empty vector is all zeros."""

    centres: Floats
    variances: Floats
    spread: float


@helper
def prior_law(prior: Hyper) -> MeanLaw:
    return MeanLaw(prior.centres, prior.mean_variances, OFFSET_VARIANCE)


@helper
def noise(stream: Stream) -> float:
    """A standard normal draw or, with an empty stream, its mode."""
    return normal(stream) if len(stream) else 0.0


@helper
def log_normal(
    loadings: Matrix, weights: Floats, ridge: float, gaps: Floats, root: Floats, white: Floats
) -> float:
    """The log density of `gaps` with covariance diag(1 / weights) + loadings' loadings / ridge.

    The scores behind them are left as `root`, the Cholesky factor of their precision, and as
    `white`, their mean times that factor's transpose.
    """
    q, d = loadings.shape
    weighted, value = stack_floats(MAX_TABLE_COLUMNS)[:d], q * math.log(ridge)
    for c in range(d):
        weighted[c] = weights[c] * gaps[c]
        value += math.log(weights[c]) - LOG_2PI - weighted[c] * gaps[c]
    fill_information(loadings, weights, ridge, root)
    cholesky(root, q)
    for f in range(q):
        white[f] = dot(weighted, loadings[f])
    solve_forward(root, white)
    return 0.5 * (value + dot(white, white)) - log_diagonal(root, q)


@helper
def _log_average(
    own: Theta, stats: Floats, count: float, law: MeanLaw, root: Floats, white: Floats
) -> float:
    """The log density of the rows' average, were it that of `count` rows with means from `law`."""
    weights, gaps = stack_floats(MAX_TABLE_COLUMNS), stack_floats(MAX_TABLE_COLUMNS)
    for c in range(len(own.means)):
        variance = law.variances[c] if len(law.variances) else 0.0
        weights[c] = 1.0 / (variance + math.exp(-own.log_precisions[c]) / count)
        gaps[c] = stats[1 + c] / stats[0] - (law.centres[c] if len(law.centres) else 0.0)
    return log_normal(own.loadings, weights, 1.0 / (law.spread + 1.0 / count), gaps, root, white)


@helper
def log_rows(own: Theta, stats: Floats, power: float, law: MeanLaw) -> float:
    """The rows' log likelihood for means with some `law`, but for the term in their own squares."""
    q, count = len(own.loadings), power * stats[0]
    root, white = stack_floats(TRIANGLE), stack_floats(MAX_FACTORS)[:q]
    if count <= 0.0:
        return 0.0
    # Only the average's law depends on the means. The rest is as it would be for means of 0.
    value = _log_average(own, stats, count, law, root, white)
    value -= _log_average(own, stats, count, MeanLaw(stats[:0], stats[:0], 0.0), root, white)
    value -= count * (log_diagonal(root, q) - 0.5 * q * math.log(count))
    for log_precision in own.log_precisions:
        value += 0.5 * count * (log_precision - LOG_2PI)
    return value


@helper
def add_offsets(own: Theta, count: float, offsets: Floats, stream: Stream) -> None:
    """Turn `count` rows' average scores into a draw of the offsets, and add it to the means."""
    variance = 1.0 / (count + 1.0 / OFFSET_VARIANCE)
    for f in range(len(offsets)):
        offsets[f] = variance * count * offsets[f] + math.sqrt(variance) * noise(stream)
        add_multiple(offsets[f], own.loadings[f], own.means)


@helper
def draw_means(
    prior: Hyper, stats: Floats, power: float, own: Theta, offsets: Floats, stream: Stream
) -> None:
    """Draw the rows' average scores, and given them each column's mean and the `offsets`."""
    means, root, count = own.means, stack_floats(TRIANGLE), power * stats[0]
    erase(means)
    erase(offsets)
    if count > 0.0:
        _log_average(own, stats, count, prior_law(prior), root, offsets)
        for f in range(len(offsets)):
            offsets[f] += noise(stream)
        solve_backward(root, offsets)
        add_multiple(1.0 / stats[0], stats[1:], means)
        for f in range(len(offsets)):
            add_multiple(-offsets[f], own.loadings[f], means)
    for c in range(len(means)):
        information, centre = count * math.exp(own.log_precisions[c]), prior.centres[c]
        variance = 1.0 / (1.0 / prior.mean_variances[c] + information)
        means[c] = (
            centre
            + variance * information * (means[c] - centre)
            + math.sqrt(variance) * noise(stream)
        )
    add_offsets(own, count, offsets, stream)
