"""The observations of one or two clusters, in a random order and cut into growing batches."""

import math
from typing import NamedTuple

from mixcore.inference.partitions.partition import Partition
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Sample, erase
from mixcore.kernels.streams import Stream, below, binomial, uniform
from mixcore.spec.base import Floats, Ints, Matrix

# Each batch is this share of all before it. Smaller follows the data better, with more updates.
_GROWTH = 0.5
MOST_BATCHES = 128


class Anchor(NamedTuple):
    """One observation: a row, and the cluster that holds this copy of it."""

    row: int
    cluster: int


class Queue(NamedTuple):
    """Each entry is some copies of a row. The first two are the anchors, one on each side."""

    rows: Ints
    copies: Matrix
    """How many of each entry's copies are on each side: (side, entry)."""
    ends: Ints
    """Where each batch ends. The array's last entry repeats the end of the last batch."""
    waiting: Ints
    """Scratch for the single rows."""
    left: Matrix
    """Scratch for the counted rows' copies: (side, counted row)."""


@helper
def _append(queue: Queue, size: int, row: int, first: float, second: float) -> int:
    queue.rows[size], queue.copies[0, size], queue.copies[1, size] = row, first, second
    return size + 1


@helper
def line_up(
    sample: Sample,
    partition: Partition,
    a: int,
    b: int,
    first: Anchor,
    second: Anchor,
    queue: Queue,
    stream: Stream,
) -> None:
    """Queue the observations of clusters a and b, which may be the same, on sides 0 and 1.

    The order and the batches do not depend on which side an observation is on.
    """
    labels, waiting, left, singles = partition.labels, queue.waiting, queue.left, 0
    for i in range(len(labels)):
        waiting[singles] = i
        singles += ((labels[i] == a) | (labels[i] == b)) & (i != first.row) & (i != second.row)
    for i in range(left.shape[1]):
        left[0, i], left[1, i] = partition.shares[a, i], partition.shares[b, i] if b != a else 0.0
    for anchor in (first, second):
        if anchor.row >= sample.singles:
            left[0 if anchor.cluster == a else 1, anchor.row - sample.singles] -= 1.0
    size = _append(queue, _append(queue, 0, first.row, 1.0, 0.0), second.row, 0.0, 1.0)
    total = partition.stats[a, 0] + (partition.stats[b, 0] if b != a else 0.0)
    done = 2.0
    for batch in range(MOST_BATCHES):
        step = math.floor(_GROWTH * done)
        share = step / (total - done) if done + step < total else 1.0
        for _ in range(min(int(share * singles + uniform(stream)), singles)):
            pick, singles = below(stream, singles), singles - 1
            row, waiting[pick] = waiting[pick], waiting[singles]
            on_first = 1.0 if labels[row] == a else 0.0
            size = _append(queue, size, row, on_first, 1.0 - on_first)
        for i in range(left.shape[1]):
            of_a = binomial(stream, left[0, i], share) if left[0, i] else 0.0
            of_b = binomial(stream, left[1, i], share) if left[1, i] else 0.0
            if of_a + of_b:
                left[0, i], left[1, i] = left[0, i] - of_a, left[1, i] - of_b
                size = _append(queue, size, sample.singles + i, of_a, of_b)
        queue.ends[batch] = queue.ends[-1] = size
        done += step
        if share == 1.0:
            return


@helper
def count_copies(sample: Sample, queue: Queue, side: int, copies: Floats) -> None:
    """Write how many copies of each counted row one side has."""
    erase(copies)
    for entry in range(queue.ends[-1] if len(copies) else 0):
        if queue.rows[entry] >= sample.singles:
            copies[queue.rows[entry] - sample.singles] += queue.copies[side, entry]


@helper
def relabel(sample: Sample, queue: Queue, a: int, b: int, partition: Partition) -> None:
    """Make the queue's two sides the clusters a and b."""
    count_copies(sample, queue, 0, partition.shares[a])
    count_copies(sample, queue, 1, partition.shares[b])
    for entry in range(queue.ends[-1]):
        row = queue.rows[entry]
        if row < sample.singles:
            partition.labels[row] = a if queue.copies[0, entry] else b
