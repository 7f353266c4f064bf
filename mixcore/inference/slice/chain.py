"""The sampler's arrays: what it needs of the data, and one chain's clusters."""

from dataclasses import dataclass

import numpy as np

from mixcore.inference.partitions.moves import new_workspace
from mixcore.inference.partitions.partition import Model
from mixcore.inference.slice.atom_moves import AtomWorkspace
from mixcore.inference.slice.atoms import Atoms
from mixcore.inference.slice.below_slice import Pool
from mixcore.inference.slice.process import Process
from mixcore.inference.slice.sweep import Coreset, Effort, Scratch, run_slice_sampler
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.kernels.samples import LEAST_COUNTED
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream
from mixcore.kernels.tiles import TILE
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError

MOST_ATOMS = 20_000
# Every kept draw is as wide as the widest, and the point clustering grows with that width.
MOST_CLUSTERS = 500


@dataclass
class Drawn:
    atoms: Atoms
    """The clusters after the last iteration."""
    states: Floats
    """(draw, atom, 1 + theta): clusters by weight, then unoccupied sticks, then weights of 0."""
    traces: Floats
    shared: Floats
    kept: int


def padded(states: Floats, width: int) -> Floats:
    """Fill draws out to `width` atoms, with weightless copies of each draw's first."""
    filler = np.repeat(states[:, :1], width - states.shape[1], axis=1)
    filler[..., 0] = -np.inf
    return np.concatenate([states, filler], axis=1)


def listed_members(labels: Ints, counts: Floats, clusters: int, most: int) -> Ints:
    members = np.zeros((clusters, most), dtype=np.int64)
    for j, size in enumerate(np.bincount(labels, counts, clusters)):
        if size <= most:
            rows = np.flatnonzero(labels == j)
            members[j, : int(size)] = np.repeat(rows, counts[rows].astype(int))
    return members


def nearest_coreset_rows(distinct: Sample, sample: Sample, coreset: Sample) -> Ints:
    """The coreset's nearest row to each of `sample`, which is `distinct` ready for allocation."""
    if coreset is not distinct:
        return np.searchsorted((coreset.x[0, 1:] + coreset.x[0, :-1]) / 2, sample.x[0])
    light = distinct.counts < LEAST_COUNTED
    singles = np.repeat(np.flatnonzero(light), distinct.counts[light].astype(int))
    return np.r_[singles, np.flatnonzero(~light)]


class Runner:
    """Runs the kernel with as much room for atoms as it turns out to need."""

    def __init__(
        self, blocks: Blocks, process: Process, distinct: Sample, sample: Sample, coreset: Sample
    ) -> None:
        self.blocks, self.process, self.sample, self.coreset_x = blocks, process, sample, coreset.x
        of_row = nearest_coreset_rows(distinct, sample, coreset)
        self.coreset = Coreset(coreset.counts, of_row, coreset is distinct)
        self.cumulative = np.r_[0.0, np.cumsum(sample.counts)]

    def run(
        self,
        mixture: Mixture,
        sharing: Sharing,
        clusters: Atoms,
        scalars: Floats,
        stream: Stream,
        effort: Effort,
        count: int,
        thin: int,
        spare: int,
    ) -> Drawn:
        """Return `count` draws, updating the chain's own arrays.

        If the atoms outgrow their arrays, the call starts again with larger ones, which changes no
        draw.
        """
        own = scalars, stream, sharing.shared, mixture.hyper
        occupied, saved = len(clusters.state), [part.copy() for part in own]
        shared, gamma = np.empty((count, len(sharing.shared))), -self.process.discount
        capacity = 3 * occupied + 32
        while True:
            atoms = _resized(clusters, capacity)
            states, traces = np.empty((count, *atoms.state.shape)), np.empty((count, 3))
            kept = run_slice_sampler(
                Model(
                    mixture.table,
                    mixture.hyper[0],
                    self.blocks.conjugate,
                    gamma,
                    np.empty(capacity),
                ),
                mixture,
                sharing,
                self.process,
                effort,
                self.sample,
                self.coreset,
                self._scratch(atoms, mixture.hyper[0], sharing.shared),
                atoms,
                occupied,
                scalars,
                stream,
                thin,
                spare,
                states,
                traces,
                shared,
            )
            if kept >= 0:
                sizes = traces[:, 0].astype(int)
                if sizes.max() > MOST_CLUSTERS:
                    raise _outgrown(f"{MOST_CLUSTERS} clusters")
                last = _resized(atoms, sizes[-1])
                return Drawn(last, _in_order(states, sizes, spare), traces, shared, kept)
            if capacity >= MOST_ATOMS:
                raise _outgrown(f"{MOST_ATOMS} atoms")
            capacity = min(2 * capacity, MOST_ATOMS)
            for part, before in zip(own, saved, strict=True):
                part[...] = before

    def _scratch(self, atoms: Atoms, hyper: Floats, shared: Floats) -> Scratch:
        (capacity, width), most = atoms.state.shape, atoms.members.shape[1]
        x, counts, size = self.sample.x, self.sample.counts, len(self.coreset.counts)
        pool = Pool(x, self.cumulative, counts.copy(), np.empty((len(x), most)), np.ones(most))
        workspace = AtomWorkspace(
            x=self.coreset_x,
            weights=np.empty(size),
            rest=np.empty(size),
            pairs=np.zeros((2, 2, width)),
            views=np.empty((2, 3, size)),
            stats=np.zeros((3, atoms.stats.shape[1])),
        )
        moves = new_workspace(self.blocks, self.sample, hyper, shared, capacity - 1)
        moves = moves._replace(
            partition=moves.partition._replace(stats=atoms.stats, state=atoms.state)
        )
        return Scratch(
            pool, workspace, np.empty((capacity, TILE)), np.empty((capacity, width)), moves
        )


def _outgrown(limit: str) -> InputError:
    return InputError(
        "model.weights",
        f"the mixture grew past {limit}: lower the concentration or the discount, "
        "or let the prior allow wider components",
    )


def _resized(atoms: Atoms, capacity: int) -> Atoms:
    return Atoms._make(np.resize(part, (capacity, part.shape[1])) for part in atoms)


def _in_order(states: Floats, clusters: Ints, spare: int) -> Floats:
    slots = np.arange(clusters.max() + spare)
    keys = np.where(slots < clusters[:, None], -states[:, : len(slots), 0], np.inf)
    order, unused = np.argsort(keys, axis=1, kind="stable"), slots >= clusters[:, None] + spare
    ordered = np.take_along_axis(states, np.where(unused, order[:, :1], order)[..., None], axis=1)
    ordered[unused, 0] = -np.inf
    return ordered
