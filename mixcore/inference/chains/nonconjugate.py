"""Lining up a cluster's members, where its statistics are not sufficient for its theta."""

from typing import NamedTuple

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Sample
from mixcore.kernels.streams import Stream
from mixcore.spec.base import Floats, Ints, Matrix


class Members(NamedTuple):
    """So many `copies` of each of the leading points of `x`. `cells` may be empty."""

    x: Matrix
    cells: Matrix
    copies: Floats


def new_members(sample: Sample, sufficient: bool) -> Members:
    """Counted rows in cells are read where they are, and others are gathered."""
    if len(sample.cells) and not sample.singles:
        return Members(sample.x, sample.cells, np.zeros(len(sample.counts)))
    size = 0 if sufficient else len(sample.counts)
    return Members(np.zeros((len(sample.x), size)), np.empty((0, 0)), np.zeros(size))


@helper
def reads_members(room: Members) -> bool:
    return len(room.copies) > 0


@helper
def add_member(sample: Sample, row: int, copies: float, room: Members, size: int) -> int:
    """Put a row after the first `size` members, and return how many there then are."""
    for c in range(0 if len(room.cells) else len(sample.x)):
        room.x[c, size] = sample.x[c, row]
    room.copies[size] = copies
    return size + 1


@helper
def add_counted(sample: Sample, first: Floats, second: Floats, room: Members, size: int) -> int:
    """Add the counted rows' copies in one or two clusters; `second` may be empty."""
    for i in range(len(first)):
        copies = first[i] + (second[i] if len(second) else 0.0)
        if copies or len(room.cells):
            size = add_member(sample, sample.singles + i, copies, room, size)
    return size


@helper
def gather(sample: Sample, labels: Ints, shares: Floats, a: int, b: int, room: Members) -> int:
    """Line up the members of clusters a and b, which may be the same, and return how many."""
    size = 0
    for row in range(sample.singles):
        if labels[row] == a or labels[row] == b:
            size = add_member(sample, row, 1.0, room, size)
    return add_counted(sample, shares[a], shares[b, : shares.shape[1] * (a != b)], room, size)


@helper
def renew(
    table: Ints,
    hyper: Floats,
    sample: Sample,
    labels: Ints,
    shares: Floats,
    j: int,
    stats: Floats,
    theta: Floats,
    room: Members,
    stream: Stream,
) -> None:
    """Update the theta of cluster j, in any family."""
    if reads_members(room) and stats[0] > 0.0:
        copies = room.copies[: gather(sample, labels, shares, j, j, room)]
        operations.move(table, hyper, room.x, room.cells, copies, stats, theta, stream)
    else:
        operations.draw(table, hyper, stats, 1.0, theta, stream)
