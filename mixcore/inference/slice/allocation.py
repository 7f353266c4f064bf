"""Dealing the observations among the atoms above the slice, on the vectorised kernel."""

import math

from mixcore.inference.partitions.partition import Partition, drop_cluster
from mixcore.inference.slice.atoms import Atoms
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import (
    Sample,
    assign,
    clear,
    deal_counts,
    erase,
    fill_likelihoods,
    note_labels,
)
from mixcore.kernels.streams import Stream
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints


@helper
def _blank_below_slice(atoms: Atoms, below_slice: int, start: int, size: int, rows: Floats) -> int:
    """Zero the columns of the tile's observations below the slice, and count them."""
    found = 0
    for j in range(below_slice):
        for m in range(int(atoms.stats[j, 0])):
            i = atoms.members[j, m] - start
            if 0 <= i < size:
                found += 1
                for row in range(len(rows)):
                    rows[row, i] = 0.0
    return found


@helper
def allocate(
    table: Ints,
    above_slice: Sample,
    atoms: Atoms,
    partition: Partition,
    below_slice: int,
    measure: bool,
    rows: Floats,
    stream: Stream,
) -> float:
    """Draw the atom of every observation above the slice; `rows` has one row for each such atom.

    With `measure`, return those observations' sum of log F.
    """
    state, stats = atoms.state[below_slice : below_slice + len(rows)], atoms.stats[below_slice:]
    log_totals = stack_floats(TILE)
    clear(stats[: len(rows)])
    total, start = 0.0, 0
    while start < len(above_slice.counts) and len(rows):
        singles = start < above_slice.singles
        size = min(TILE, (above_slice.singles if singles else len(above_slice.counts)) - start)
        fill_likelihoods(table, state, above_slice.x, above_slice.collapsed, start, size, rows)
        if singles:
            # A blank column has the log total of as many ones as there are rows.
            total -= _blank_below_slice(atoms, below_slice, start, size, rows) * math.log(len(rows))
            total += operations.sample_allocations(table, rows, size, measure, stream)
            _blank_below_slice(atoms, below_slice, start, size, rows)
            note_labels(rows, below_slice, partition.labels[start : start + size])
        else:
            counts = above_slice.counts[start : start + size]
            total += operations.responsibilities(table, rows, counts, True, log_totals)
            deal_counts(rows, counts, stream)
            for j in range(len(rows)):
                assign(
                    rows[j, :size], partition.shares[below_slice + j, start - above_slice.singles :]
                )
        for j in range(len(rows)):
            operations.accumulate(table, above_slice.x, start, rows[j, :size], stats[j])
        start += size
    return total


@helper
def gather_clusters(atoms: Atoms, partition: Partition, below_slice: int, count: int) -> int:
    """Add the clusters below the slice to the partition, drop empty atoms, and return the count."""
    singles = len(partition.labels)
    for j in range(below_slice):
        erase(partition.shares[j])
        for row in atoms.members[j, : int(atoms.stats[j, 0])]:
            if row < singles:
                partition.labels[row] = j
            else:
                partition.shares[j, row - singles] += 1.0
    for j in range(count - 1, below_slice - 1, -1):
        if atoms.stats[j, 0] == 0.0:
            count = drop_cluster(partition, j, count)
    return count


@helper
def list_members(atoms: Atoms, partition: Partition, clusters: int, listed: Floats) -> None:
    """List the rows of each cluster that is small enough. `listed` is scratch."""
    labels, shares, members, any_small = partition.labels, partition.shares, atoms.members, False
    for j in range(clusters):
        small = atoms.stats[j, 0] <= members.shape[1]
        listed[j], any_small = 0.0 if small else -1.0, any_small or small
        for i in range(shares.shape[1] if small else 0):
            for _ in range(int(shares[j, i])):
                members[j, int(listed[j])] = len(labels) + i
                listed[j] += 1.0
    for row in range(len(labels) if any_small else 0):
        if listed[labels[row]] >= 0.0:
            members[labels[row], int(listed[labels[row]])] = row
            listed[labels[row]] += 1.0
