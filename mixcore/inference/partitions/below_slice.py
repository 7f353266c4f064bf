"""Clusters whose mass is below the slice level: they keep their observations, and gain none.

They sit out an allocation with a weight of 0. Their observations are dealt with all the others,
which needs no kernel of its own, and are then given back.
"""

import math

from mixcore.inference.chains.imputation import add_up
from mixcore.inference.partitions.partition import Partition
from mixcore.inference.partitions.process import LEVEL, PINNED, Process
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Sample, erase, exchange
from mixcore.kernels.streams import Stream, log_gamma_variate, uniform
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints


@helper
def draw_masses(process: Process, partition: Partition, clusters: int, stream: Stream) -> int:
    """Draw the clusters' masses. Put those below the level first, and pin their observations.

    Return how many those are, or -1 if the pins lack room. Only the state is reordered.
    """
    (labels, shares, stats, state), pins, below, count = partition, process.pins, 0, 0
    for j in range(clusters):
        state[j, 0] = log_gamma_variate(stream, stats[j, 0] - process.discount)
        if state[j, 0] > math.log(LEVEL):
            continue
        if count + stats[j, 0] > len(pins):
            return -1
        for row in range(len(labels)):
            if labels[row] == j:
                pins[count, 0], pins[count, 1] = row, below
                count += 1
        for i in range(shares.shape[1]):
            for _ in range(int(shares[j, i])):
                pins[count, 0], pins[count, 1] = len(labels) + i, below
                count += 1
        state[j, 0] = -math.inf
        exchange(state[j], state[below])
        below += 1
    process.scalars[PINNED] = count
    return below


@helper
def _take_copy(copies: Floats, stream: Stream) -> int:
    """Take a random copy of a counted row from the atoms that have it, and return its atom."""
    total, atom = 0.0, 0
    for j in range(len(copies)):
        total += copies[j]
    mark = total * uniform(stream) - copies[0]
    while mark >= 0.0:
        atom += 1
        mark -= copies[atom]
    copies[atom] -= 1.0
    return atom


@helper
def give_back(
    table: Ints, process: Process, sample: Sample, dealt: Partition, altered: Floats, stream: Stream
) -> None:
    """Return the pinned observations to their clusters. `altered` is scratch, one for each atom."""
    (labels, shares, stats, _), pins = dealt, process.pins[: int(process.scalars[PINNED])]
    erase(altered)
    for p in range(len(pins)):
        row, counted = pins[p, 0], pins[p, 0] - len(labels)
        atom = labels[row] if counted < 0 else _take_copy(shares[: len(altered), counted], stream)
        altered[atom] = altered[pins[p, 1]] = 1.0
    for p in range(len(pins)):
        row, cluster = pins[p, 0], pins[p, 1]
        if row < len(labels):
            labels[row] = cluster
        else:
            shares[cluster, row - len(labels)] += 1.0
    # Subtracting a distant row's squares would lose the digits of the others.
    for j in range(len(altered)):
        if altered[j]:
            add_up(table, sample, labels, j, stats[j])
            for start in range(0, shares.shape[1], TILE):
                copies = shares[j, start : start + TILE]
                operations.accumulate(table, sample.x, len(labels) + start, copies, stats[j])
