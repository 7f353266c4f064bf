"""One round of the moves on a partition, and the arrays that they work in."""

from typing import NamedTuple

import numpy as np

from mixcore.inference.chains.nonconjugate import new_members, renew
from mixcore.inference.partitions.collapsed_gibbs import WINDOW, collapsed_sweep
from mixcore.inference.partitions.partition import Model, Partition, fill_masses
from mixcore.inference.partitions.queue import MOST_BATCHES, Queue
from mixcore.inference.partitions.sequential import SplitWorkspace
from mixcore.inference.partitions.split_merge import Trial, rearrange
from mixcore.inference.partitions.stretch import stretch
from mixcore.kernels.compilation.signatures import signature_of
from mixcore.kernels.compiler import helper, kernel, routine
from mixcore.kernels.hyperparameters import draw_scales, move_shapes
from mixcore.kernels.intrinsics import indirect_call
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream, uniform
from mixcore.kernels.tiles import TILE, aligned
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints, Matrix

_SIGNATURES = {move.__name__: signature_of(move) for move in (stretch, collapsed_sweep, rearrange)}
_stretch, _collapsed_sweep, _rearrange = (indirect_call(_SIGNATURES, name) for name in _SIGNATURES)


class Mix(NamedTuple):
    """How many of each move a round makes, on average."""

    sweeps: float
    splits: float
    """The number of splits and merges, counted together."""
    merge_splits: float
    shared: float = 1.0
    """The chance of updating the shared parameters."""
    stretches: float = 0.0
    atoms: float = 0.0
    """The moves of an infinite mixture's atoms, on its coreset."""


def can_stretch(blocks: Blocks, sample: Sample) -> bool:
    able = blocks.conjugate and not (blocks.sizes.copied or blocks.known)
    return bool(able and (sample.places >= 0).any() and sample.singles)


def can_sweep(blocks: Blocks, sample: Sample) -> bool:
    return bool(blocks.has_predictive and sample.singles)


class Workspace(NamedTuple):
    moves: Ints
    """The address of each move, or 0 for one that cannot serve this family and sample."""
    partition: Partition
    trial: Trial
    laws: Matrix
    rows: Matrix
    each: Floats
    """One number for each cluster."""


def new_workspace(
    blocks: Blocks, sample: Sample, hyper: Floats, shared: Floats, most: int
) -> Workspace:
    """Scratch for partitions of at most `most` clusters."""
    counted, slots = sample.counts[sample.singles :], most + 1
    entries = sample.singles + 2 + int(np.minimum(counted, MOST_BATCHES).sum())
    waiting, left = np.empty(sample.singles + 1, dtype=np.int64), np.empty((2, len(counted)))

    def queue() -> Queue:
        rows, ends = (np.empty(size, dtype=np.int64) for size in (entries, MOST_BATCHES + 1))
        return Queue(rows, np.empty((2, entries)), ends, waiting, left)

    def clusters() -> tuple[Floats, Floats]:
        return np.zeros((slots, blocks.sizes.stats)), np.zeros((slots, 1 + blocks.sizes.theta))

    space = SplitWorkspace(
        aligned(np.zeros((len(sample.x), TILE))),
        aligned(np.zeros((2, TILE))),
        np.zeros((2, blocks.sizes.law)),
        np.zeros((2, blocks.sizes.stats)),
        np.zeros((2, blocks.sizes.stats)),
        np.zeros(blocks.sizes.stats),
    )
    labels, shares = np.zeros(sample.singles, dtype=np.int64), np.zeros((slots, len(counted)))
    cumulative = np.r_[0.0, np.cumsum(counted)]
    copies, members = np.zeros(len(counted)), new_members(sample, blocks.sufficient)
    trial = Trial(
        *clusters(),
        shared.copy(),
        hyper.copy(),
        np.zeros((2, slots)),
        cumulative,
        copies,
        members,
        queue(),
        queue(),
        space,
    )
    laws, rows = np.zeros((slots, blocks.sizes.law)), np.zeros((slots, WINDOW))
    able = {
        stretch: can_stretch(blocks, sample),
        collapsed_sweep: can_sweep(blocks, sample),
        rearrange: True,
    }
    moves = np.array([routine(move).address if serves else 0 for move, serves in able.items()])
    return Workspace(
        moves, Partition(labels, shares, *clusters()), trial, laws, rows, np.zeros(slots)
    )


@kernel
def move_partition(
    model: Model,
    sharing: Sharing,
    sample: Sample,
    mix: Mix,
    workspace: Workspace,
    clusters: int,
    stream: Stream,
) -> int:
    """Make one round of moves on the partition, and return the number of clusters.

    In a conjugate family their thetas must then be drawn again.
    """
    moves, partition, tries = workspace.moves, workspace.partition, mix.splits + mix.merge_splits
    if sample.singles + workspace.trial.cumulative[-1] < 2.0:
        return clusters
    for _ in range(int(mix.stretches) if moves[0] else 0):
        _stretch(moves, model, sample, partition, workspace.trial.space.spare, stream)
    for _ in range(int(mix.sweeps + uniform(stream)) if moves[1] else 0):
        clusters = _collapsed_sweep(
            moves,
            model,
            sample,
            partition,
            clusters,
            workspace.laws,
            workspace.rows,
            workspace.each,
            stream,
        )
    count = int(tries + uniform(stream))
    if count:
        fill_masses(model, partition, workspace.trial.masses[0, :clusters])
    for _ in range(count):
        merge_split = uniform(stream) * tries < mix.merge_splits
        clusters = _rearrange(
            moves, model, sharing, sample, partition, clusters, merge_split, workspace.trial, stream
        )
    return clusters


@helper
def renew_clusters(
    model: Model,
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    mix: Mix,
    workspace: Workspace,
    clusters: int,
    stream: Stream,
) -> None:
    """Draw the clusters' thetas, and perhaps what they share, given the partition."""
    labels, shares, members = (
        workspace.partition.labels,
        workspace.partition.shares,
        workspace.trial.members,
    )
    stats, state = workspace.partition.stats[:clusters], workspace.partition.state[:clusters]
    update = uniform(stream) < mix.shared
    if update:
        move_shapes(mixture, sharing, state, stats, model.conjugate, stream)
    for j in range(len(state)):
        own, theta = stats[j], state[j, 1:]
        renew(model.table, model.hyper, sample, labels, shares, j, own, theta, members, stream)
    if update:
        draw_scales(mixture, sharing, state, stats, stream)
