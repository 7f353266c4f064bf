"""The non-conjugate update, which reads a cluster's members where no statistics suffice."""

from typing import NamedTuple

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Sample
from mixcore.kernels.streams import Stream
from mixcore.spec.base import Floats, Ints, Matrix


class Members(NamedTuple):
    """A cluster's members: so many `copies` of each leading row of `x`. `cells` may be empty."""

    x: Matrix
    cells: Matrix
    copies: Floats


def new_members(sample: Sample, sufficient: bool) -> Members:
    """Return a workspace for members. Inexact counted rows are read in place, others copied."""
    if len(sample.cells) and not sample.singles:
        return Members(sample.x, sample.cells, np.zeros(len(sample.counts)))
    size = 0 if sufficient else len(sample.counts)
    return Members(np.zeros((len(sample.x), size)), np.empty((0, 0)), np.zeros(size))


@helper
def reads_members(members: Members) -> bool:
    return len(members.copies) > 0


@helper
def add_member(sample: Sample, row: int, copies: float, members: Members, size: int) -> int:
    """Put a row after the first `size` members, and return how many there then are."""
    for c in range(0 if len(members.cells) else len(sample.x)):
        members.x[c, size] = sample.x[c, row]
    members.copies[size] = copies
    return size + 1


@helper
def add_counted(sample: Sample, first: Floats, second: Floats, members: Members, size: int) -> int:
    """Add the counted rows' copies in one or two clusters; `second` may be empty."""
    for i in range(len(first)):
        copies = first[i] + (second[i] if len(second) else 0.0)
        if copies or len(members.cells):
            size = add_member(sample, sample.singles + i, copies, members, size)
    return size


@helper
def gather(sample: Sample, labels: Ints, shares: Floats, a: int, b: int, members: Members) -> int:
    """Line up the members of clusters a and b, which may be the same, and return how many."""
    size = 0
    for row in range(sample.singles):
        if labels[row] == a or labels[row] == b:
            size = add_member(sample, row, 1.0, members, size)
    return add_counted(sample, shares[a], shares[b, : shares.shape[1] * (a != b)], members, size)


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
    members: Members,
    stream: Stream,
) -> None:
    """Update the theta of cluster j, in any family."""
    if reads_members(members) and stats[0] > 0.0:
        copies = members.copies[: gather(sample, labels, shares, j, j, members)]
        operations.update(table, hyper, members.x, members.cells, copies, stats, theta, stream)
    else:
        operations.draw(table, hyper, stats, 1.0, theta, stream)
