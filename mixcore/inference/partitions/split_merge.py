"""Split-merge moves on the partition (Jain and Neal, 2004; Dahl and Newcomb, 2022).

Two observations are drawn. If they are in one cluster it is split between them, and if not their
clusters are merged. A merge-split move makes both in one step, so it moves between modes
where the number of clusters cannot change.
"""

import math
from typing import NamedTuple

from mixcore.inference.chains.nonconjugate import (
    Members,
    add_counted,
    add_member,
    gather,
    reads_members,
)
from mixcore.inference.partitions.partition import (
    Model,
    Partition,
    drop_cluster,
    log_mass,
    transfer,
)
from mixcore.inference.partitions.queue import Anchor, Queue, count_copies, line_up, relabel
from mixcore.inference.partitions.sequential import SplitWorkspace, allocate_sides
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Sample, assign, copy
from mixcore.kernels.sharing import Sharing, carry_along, log_shared_prior
from mixcore.kernels.streams import Stream, below, uniform
from mixcore.spec.base import Floats, Ints, Matrix

# The second observation is the nearest to the first of up to this many, to aim at neighbours.
_MOST_CANDIDATES = 32
# Moving the shared scale too alters every cluster's mass, and matters less the more there are. So
# its chance is this over their number, and a half at most.
_CARRIED_CLUSTERS = 3.0


class Trial(NamedTuple):
    """A proposed partition's clusters and shared parameters, and the workspace to propose it."""

    stats: Matrix
    state: Matrix
    shared: Floats
    hyper: Floats
    masses: Matrix
    """Each cluster's `log_mass`: row 0 for the present ones, set by the caller; 1 for these."""
    cumulative: Floats
    """0, then the running sum of the counted rows' counts."""
    copies: Floats
    """Scratch for how many copies of each counted row one cluster has."""
    members: Members
    split: Queue
    merged: Queue
    space: SplitWorkspace


@helper
def _row_of(sample: Sample, cumulative: Floats, index: int) -> int:
    """The row of an observation, when all are numbered in the order of the rows."""
    if index < sample.singles:
        return index
    low, high = 0, len(cumulative) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (middle, high) if cumulative[middle] <= index - sample.singles else (low, middle)
        )
    return sample.singles + low


@helper
def _anchor(sample: Sample, partition: Partition, cumulative: Floats, index: int) -> Anchor:
    row = _row_of(sample, cumulative, index)
    if row < sample.singles:
        return Anchor(row, partition.labels[row])
    counted, cluster = row - sample.singles, 0
    left = index - sample.singles - cumulative[counted] - partition.shares[0, counted]
    while left >= 0.0:
        cluster += 1
        left -= partition.shares[cluster, counted]
    return Anchor(row, cluster)


@helper
def _pick_anchors(
    sample: Sample, partition: Partition, cumulative: Floats, candidates: int, stream: Stream
) -> tuple[Anchor, Anchor]:
    """Return two random observations, the first being the nearest of `candidates` to the second.

    A pair's chance depends on the data alone, so it cancels between a move and its reverse.
    """
    size = sample.singles + int(cumulative[-1])
    first, second, least = below(stream, size), 0, math.inf
    row = _row_of(sample, cumulative, first)
    for _ in range(candidates):
        index = (first + 1 + below(stream, size - 1)) % size
        other, distance = _row_of(sample, cumulative, index), 0.0
        for c in range(len(sample.x)):
            distance += (sample.x[c, row] - sample.x[c, other]) ** 2
        if not distance >= least:
            second, least = index, distance
    # The one that was drawn evenly comes second, where a small cluster may grow around it.
    near = _anchor(sample, partition, cumulative, second)
    return near, _anchor(sample, partition, cumulative, first)


@helper
def _gather_side(sample: Sample, side: int, trial: Trial) -> int:
    """Line up the members of one side of the split, and return how many."""
    queue, size = trial.split, 0
    for entry in range(queue.ends[-1]):
        if queue.rows[entry] < sample.singles and queue.copies[side, entry]:
            size = add_member(sample, queue.rows[entry], 1.0, trial.members, size)
    count_copies(sample, queue, side, trial.copies)
    return add_counted(sample, trial.copies, trial.copies[:0], trial.members, size)


@helper
def _weigh(
    model: Model,
    members: Members,
    size: int,
    stats: Floats,
    theta: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    """Return the term to add to a cluster's `log_mass` where its statistics are not sufficient.

    With `draw`, first propose its theta, unless that is integrated out.
    """
    table, hyper = model.table, model.hyper
    if reads_members(members):
        x, cells, copies = members.x, members.cells, members.copies[:size]
        value = operations.weigh(table, hyper, x, cells, copies, stats, theta, draw, stream)
        return value - operations.log_marginal(table, hyper, stats, 1.0, theta)
    if draw and not model.conjugate:
        operations.propose(table, hyper, stats, 1.0, theta, stream)
    return 0.0


def rearrange(
    moves: Ints,
    model: Model,
    sharing: Sharing,
    sample: Sample,
    partition: Partition,
    clusters: int,
    merge_split: bool,
    trial: Trial,
    stream: Stream,
) -> int:
    """Offer a split, a merge or, with `merge_split`, both. Return the number of clusters."""
    candidates = int(float(_MOST_CANDIDATES + 1) ** (uniform(stream) ** 2))
    first, second = _pick_anchors(sample, partition, trial.cumulative, candidates, stream)
    a, b, third, fourth = first.cluster, second.cluster, first, second
    merging, splitting = a != b, a == b or merge_split
    if merge_split:
        third, fourth = _pick_anchors(sample, partition, trial.cumulative, candidates, stream)
    c = a if third.cluster == b else third.cluster
    after = clusters + (1 if splitting else 0) - (1 if merging else 0)
    apart = c != (a if fourth.cluster == b else fourth.cluster)
    if (merge_split and (apart or not merging)) or model.log_v[after] == -math.inf:
        return clusters

    stats, state, shared, space = trial.stats, trial.state, trial.shared, trial.space
    copy(partition.stats[:clusters], stats)
    copy(partition.state[:clusters], state)
    assign(sharing.shared, shared)
    assign(model.hyper, trial.hyper)
    log_ratio, freed = -math.log(uniform(stream)), b if merging else clusters
    labels, shares, members = partition.labels, partition.shares, trial.members
    for j in range(clusters if reads_members(members) else 0):
        if j in (a, b, c):
            size = gather(sample, labels, shares, j, j, members)
            log_ratio -= _weigh(model, members, size, stats[j], state[j, 1:], False, stream)
    if merging:
        operations.combine(model.table, stats[b], 1.0, stats[a])
        if not (splitting and c == a):
            size = gather(sample, labels, shares, a, b, members) if reads_members(members) else 0
            log_ratio += _weigh(model, members, size, stats[a], state[a, 1:], True, stream)
        assign(stats[clusters - 1], stats[b])
        assign(state[clusters - 1], state[b])
    if splitting:
        line_up(sample, partition, c, b if c == a else c, third, fourth, trial.split, stream)
        log_ratio -= allocate_sides(model, model.hyper, sample, trial.split, space, True, stream)
        for side, j in enumerate((c, freed)):
            assign(space.sides[side], stats[j])
            size = _gather_side(sample, side, trial) if reads_members(members) else 0
            log_ratio += _weigh(model, members, size, stats[j], state[j, 1:], True, stream)
    carries = model.conjugate and len(shared) > 0 and not merge_split
    carries = carries and uniform(stream) < min(0.5, _CARRIED_CLUSTERS / min(clusters, after))
    if carries:
        # With alike clusters, the shared scale and the partition can only move together.
        old = partition.stats[:clusters]
        log_ratio += carry_along(sharing, old, stats[:after], shared, trial.hyper)
        log_ratio += log_shared_prior(sharing, shared) - log_shared_prior(sharing, sharing.shared)
    log_ratio += model.log_v[after] - model.log_v[clusters]
    present, proposed = trial.masses[0], trial.masses[1]
    for j in range(clusters):
        log_ratio -= present[j]
    for j in range(after):
        altered = carries or j in (a, b, c, freed)
        proposed[j] = (
            log_mass(model, trial.hyper, stats[j], state[j, 1:]) if altered else present[j]
        )
        log_ratio += proposed[j]
    # The reverse split has a chance of at most 1, so most merges are refused without finding it.
    if merging and log_ratio > 0.0:
        line_up(sample, partition, a, b, first, second, trial.merged, stream)
        log_ratio += allocate_sides(model, trial.hyper, sample, trial.merged, space, False, stream)
    if not log_ratio > 0.0:
        return clusters

    if merging:
        transfer(partition, b, a)
    if splitting:
        relabel(sample, trial.split, c, freed, partition)
    else:
        drop_cluster(partition, b, clusters)
    copy(stats[:after], partition.stats)
    copy(state[:after], partition.state)
    assign(proposed[:after], present)
    assign(shared, sharing.shared)
    assign(trial.hyper, model.hyper)
    return after
