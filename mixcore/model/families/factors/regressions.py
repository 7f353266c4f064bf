"""What the steps of the shared update have in common: the prior, the clusters and the levels.

constants = (q, whether loadings are the components' own, the shape of the precisions' gamma prior;
then each column's prior centre, its unit of variance, and that gamma's rate).
"""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in
from mixcore.kernels.sharing import stats_of, theta_of
from mixcore.kernels.streams import Stream, log_gamma_variate, uniform
from mixcore.model.families.factors.layout import (
    LEVELS,
    N_LEVELS,
    Stats,
    Theta,
    stats_parts,
    theta_parts,
)
from mixcore.spec.base import Floats, Ints, Matrix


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
def prior_of(constants: Floats) -> Prior:
    columns = matrix_in(constants[3:], 3, len(constants) // 3 - 1)
    return Prior(
        int(constants[0]), constants[1] > 0, constants[2], columns[0], columns[1], columns[2]
    )


@helper
def cluster_of(clusters: Clusters, j: int) -> tuple[float, Stats, Theta]:
    part, state, stats, d, q, _ = clusters
    own = stats_of(part, stats, j)
    return own[0], stats_parts(own, d, q), theta_parts(theta_of(part, state, j), d, q)


@helper
def draw_level(logs: Floats, weights: Floats, counts: Floats, stream: Stream) -> float:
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
def draw_weights(counts: Floats, weights: Floats, stream: Stream) -> None:
    total = 0.0
    for level in range(N_LEVELS):
        weights[level] = math.exp(log_gamma_variate(stream, 1.0 + counts[level]))
        total += weights[level]
    for level in range(N_LEVELS):
        weights[level] /= total
