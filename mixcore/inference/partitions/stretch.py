"""Stretching a cluster's imputed values about one of their bounds (after Liu and Wu, 1999).

Where a cluster covers only one or two recorded values, as in a 0/1 column, the data hardly fix its
width. Its imputed values and its theta then hold each other in place, unless all move at once.
"""

import math

from mixcore.inference.chains.imputation import add_up
from mixcore.inference.partitions.partition import Model, Partition
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import CELL, HIGH, LOW, OPEN, Sample, assign
from mixcore.kernels.streams import Stream, accept, below, normal, uniform
from mixcore.spec.base import Floats, Ints


@helper
def _column(sample: Sample, c: int) -> tuple[Floats, Floats, Floats]:
    """The values, lower bounds and upper bounds of one column of the sample's cells."""
    return sample.x[sample.places[c]], sample.cells[CELL * c + LOW], sample.cells[CELL * c + HIGH]


@helper
def _count_movable(
    sample: Sample, labels: Ints, j: int, c: int, pivot: float, factor: float
) -> int:
    """How many of the cluster's values in a column would move; -1 if one would pass a bound."""
    (x, low, high), count = _column(sample, c), 0
    for i in range(len(labels)):
        if labels[i] == j and low[i] < high[i]:
            if not low[i] <= pivot + factor * (x[i] - pivot) <= high[i]:
                return -1
            count += 1
    return count


@helper
def _move(sample: Sample, labels: Ints, j: int, c: int, pivot: float, factor: float) -> None:
    x, low, high = _column(sample, c)
    for i in range(len(labels)):
        if labels[i] == j and low[i] < high[i]:
            x[i] = pivot + factor * (x[i] - pivot)


def stretch(
    moves: Ints, model: Model, sample: Sample, partition: Partition, spare: Floats, stream: Stream
) -> None:
    """Offer to rescale one cluster's imputed values in one column, with theta integrated out.

    `spare` is scratch for the cluster's statistics.
    """
    row, c, labels = (
        below(stream, sample.singles),
        below(stream, len(sample.places)),
        partition.labels,
    )
    low, high, j = (
        sample.cells[CELL * c + LOW, row],
        sample.cells[CELL * c + HIGH, row],
        labels[row],
    )
    pivot = low if high >= OPEN or (low > -OPEN and uniform(stream) < 0.5) else high
    log_factor = 0.5 * math.exp(-2.0 * uniform(stream)) * normal(stream)
    if low == high or abs(pivot) >= OPEN or sample.places[c] < 0:
        return
    factor, theta = math.exp(log_factor), partition.state[j, 1:]
    count = _count_movable(sample, labels, j, c, pivot, factor)
    if count < 0:
        return
    _move(sample, labels, j, c, pivot, factor)
    add_up(model.table, sample, labels, j, spare)
    gain = operations.log_marginal(model.table, model.hyper, spare, 1.0, theta)
    gain -= operations.log_marginal(model.table, model.hyper, partition.stats[j], 1.0, theta)
    if accept(stream, gain + count * log_factor):
        assign(spare, partition.stats[j])
    else:
        _move(sample, labels, j, c, pivot, 1.0 / factor)
