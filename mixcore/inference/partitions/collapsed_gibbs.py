"""The collapsed Gibbs sweep (algorithm 3 of Neal, 2000), for families with a predictive law.

A drawn theta fits its own cluster's rows too well, and so holds on to them. That matters when a
cluster has few rows for each parameter, and integrating theta out cures it.
"""

import math

from mixcore.inference.partitions.partition import Model, Partition, drop_cluster
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, erase
from mixcore.kernels.streams import Stream, uniform
from mixcore.spec.base import Floats, Ints, Matrix

# Densities are found for this many rows at once, and again after any of them moves.
WINDOW = 32
# A chance below exp(-40) is under the spacing of the uniforms.
_UNDRAWABLE = -40.0


@helper
def _fill_row(
    model: Model, law: Floats, x: Floats, start: int, labels: Ints, j: int, row: Floats
) -> None:
    for i in range(len(labels)):
        row[i] = 1.0 if labels[i] == j else 0.0
    operations.log_predictive(model.table, law, x, start, 0.0, row[: len(labels)])


@helper
def _choose(
    model: Model, stats: Floats, own: int, rows: Floats, i: int, chances: Floats, stream: Stream
) -> int:
    """Return a cluster drawn for row i of the window.

    A new cluster gets the next free label, or the row's own if it is alone.
    """
    clusters, alone = len(stats), stats[own, 0] < 1.5
    others = clusters - (1 if alone else 0)
    top = chances[clusters] = rows[clusters, i] + model.log_v[others + 1] - model.log_v[others]
    if others == 0:
        return own
    for j in range(clusters):
        chances[j] = -math.inf if alone and j == own else rows[j, i]
        top = max(top, chances[j])
    total = 0.0
    for j in range(clusters + 1):
        if chances[j] - top > _UNDRAWABLE:
            size = 1.0 if j == clusters else stats[j, 0] + model.gamma - (1.0 if j == own else 0.0)
            total += size * math.exp(chances[j] - top)
        chances[j] = total
    mark = total * uniform(stream)
    for j in range(clusters + 1):
        if mark < chances[j]:
            return own if alone and j == clusters else j
    return own


def collapsed_sweep(
    moves: Ints,
    model: Model,
    sample: Sample,
    partition: Partition,
    clusters: int,
    laws: Matrix,
    rows: Matrix,
    chances: Floats,
    stream: Stream,
) -> int:
    """Draw each single row's cluster given the others', and return the number of clusters."""
    table, hyper, stats, labels = model.table, model.hyper, partition.stats, partition.labels
    weight, start, stale = stack_floats(1), 0, True
    while start < sample.singles:
        if stale:
            erase(stats[clusters])
            for j in range(clusters + 1):
                operations.predictive(table, hyper, stats[j], laws[j])
        window, stale = labels[start : start + WINDOW], False
        for j in range(clusters + 1):
            _fill_row(model, laws[j], sample.x, start, window, j, rows[j])
        for i in range(len(window)):
            old, row = window[i], start
            start += 1
            new = _choose(model, stats[:clusters], old, rows, i, chances, stream)
            if new == old:
                continue
            window[i], weight[0] = new, 1.0
            operations.accumulate(table, sample.x, row, weight, stats[new])
            if stats[old, 0] < 1.5:
                clusters, stale = drop_cluster(partition, old, clusters), True
                break
            weight[0] = -1.0
            operations.accumulate(table, sample.x, row, weight, stats[old])
            if new == clusters:
                erase(partition.shares[new])
                clusters, stale = clusters + 1, True
                break
            for j in (old, new):
                operations.predictive(table, hyper, stats[j], laws[j])
                _fill_row(model, laws[j], sample.x, start, window[i + 1 :], j, rows[j, i + 1 :])
    return clusters
