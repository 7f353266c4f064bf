"""One iteration of the slice sampler, and the kernel that repeats it."""

import math
from typing import NamedTuple

from mixcore.inference.chains.imputation import impute_rows
from mixcore.inference.partitions.moves import Mix, Workspace, move_partition, renew_clusters
from mixcore.inference.partitions.partition import Model
from mixcore.inference.slice.allocation import allocate, gather_clusters, list_members
from mixcore.inference.slice.atom_moves import AtomWorkspace, split_merge
from mixcore.inference.slice.atoms import Atoms, Base, log_intensity, swap_atoms
from mixcore.inference.slice.below_slice import Pool, add_copies, birth_or_death
from mixcore.inference.slice.process import (
    Process,
    add_unoccupied,
    draw_concentration,
    draw_cut,
    draw_mixture,
)
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.mixture import Mixture, Sample, assign, copy
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream, accept, log_gamma_variate
from mixcore.spec.base import Floats, Ints


class Effort(NamedTuple):
    births: int
    """Births or deaths of clusters below the slice offered in each iteration."""
    splits: int
    """Calls of `split_merge` in each iteration."""
    mix: Mix
    """The rates of the moves on the partition."""


class Coreset(NamedTuple):
    """The data, or a coreset of them, on which atoms are split and merged."""

    counts: Floats
    of_row: Ints
    """The coreset's row nearest to each of the data's rows."""
    exact: bool


class Scratch(NamedTuple):
    pool: Pool
    workspace: AtomWorkspace
    rows: Floats
    """(atom, TILE)"""
    before: Floats
    """The atoms above the slice, before their splits and merges."""
    moves: Workspace
    """The workspace of the moves on the partition. Its `stats` and `state` are the atoms' own."""


@helper
def _set_aside_below_slice(atoms: Atoms, count: int, level: float, above_slice: Floats) -> int:
    """Put the clusters below the level first, uncount their members, and return how many.

    A cluster too large to be listed is so far above every level that it cannot be drawn below.
    """
    below_slice = 0
    for j in range(count):
        size = int(atoms.stats[j, 0])
        if atoms.state[j, 0] <= math.log(level) and size <= atoms.members.shape[1]:
            add_copies(above_slice, atoms.members[j, :size], -1.0)
            swap_atoms(atoms, j, below_slice)
            below_slice += 1
    return below_slice


@helper
def _weigh_coreset(coreset: Coreset, atoms: Atoms, below_slice: int, weights: Floats) -> None:
    assign(coreset.counts, weights)
    for j in range(below_slice):
        for m in range(int(atoms.stats[j, 0])):
            nearest = coreset.of_row[atoms.members[j, m]]
            weights[nearest] = max(weights[nearest] - 1.0, 0.0)


@helper
def _fill_log_v(concentration: float, discount: float, log_v: Floats) -> None:
    """Fill in the partition's log prior by number of clusters, and forbid the last number."""
    log_v[0] = log_v[1] = 0.0
    for t in range(2, len(log_v)):
        log_v[t] = log_v[t - 1] + math.log(concentration + (t - 1) * discount)
    log_v[-1] = -math.inf


@kernel
def run_slice_sampler(
    model: Model,
    mixture: Mixture,
    sharing: Sharing,
    process: Process,
    effort: Effort,
    sample: Sample,
    coreset: Coreset,
    scratch: Scratch,
    atoms: Atoms,
    clusters: int,
    scalars: Floats,
    stream: Stream,
    thin: int,
    spare: int,
    states: Floats,
    traces: Floats,
    shared: Floats,
) -> int:
    """Iterate `thin` times for each draw, and return how many iterations kept their splits.

    A draw is a mixture with `spare` unoccupied sticks, and a row of `traces`: its clusters, its
    concentration and its log likelihood. The return is -1 if `atoms` ran out of room.
    """
    table, (pool, workspace, rows, before, moves) = model.table, scratch
    base, partition = Base(table, model.hyper), moves.partition
    above_slice = Sample(
        sample.x, pool.above_slice, sample.singles, sample.cells, sample.collapsed, sample.places
    )
    none, kept = scalars[:0], 0
    for iteration in range(len(states) * thin):
        cut, intensity = draw_cut(process, clusters, scalars, stream)
        below_slice = _set_aside_below_slice(atoms, clusters, cut.level, pool.above_slice)
        count = add_unoccupied(base, cut, intensity, atoms, clusters, stream)
        for _ in range(effort.births):
            if count + spare >= len(rows):
                return -1
            change = birth_or_death(base, cut, pool, atoms, below_slice, count, rows, stream)
            below_slice, count = below_slice + change, count + change

        state, old = atoms.state[below_slice:], before[: count - below_slice]
        copy(state[: len(old)], old)
        _weigh_coreset(coreset, atoms, below_slice, workspace.weights)
        moved = len(old)
        for _ in range(effort.splits):
            moved = split_merge(base, cut, workspace, state, moved, below_slice, rows, stream)
            if below_slice + moved + spare >= len(rows):
                return -1
        gain = allocate(
            table,
            above_slice,
            atoms,
            partition,
            below_slice,
            not coreset.exact,
            rows[:moved],
            stream,
        )
        if not coreset.exact:
            # The moves were reversible for the coreset, so its error is all that is left to test.
            gain -= log_intensity(table, state[:moved], workspace.x, workspace.weights, rows, none)
            gain += log_intensity(table, old, workspace.x, workspace.weights, rows, none)
            gain -= log_intensity(table, old, above_slice.x, above_slice.counts, rows, none)
        if coreset.exact or accept(stream, gain):
            kept += 1
        else:
            copy(old, state)
            moved = len(old)
            allocate(
                table,
                above_slice,
                atoms,
                partition,
                below_slice,
                coreset.exact,
                rows[:moved],
                stream,
            )

        for j in range(below_slice):
            add_copies(pool.above_slice, atoms.members[j, : int(atoms.stats[j, 0])], 1.0)
        clusters = gather_clusters(atoms, partition, below_slice, below_slice + moved)
        impute_rows(table, sample, partition.labels, atoms.state[:clusters], atoms.stats, stream)
        draw_concentration(process, clusters, scalars, stream)
        _fill_log_v(scalars[0], process.discount, model.log_v)
        # A wide margin, so that no move is refused for want of room.
        if 2 * clusters + spare + 8 >= len(rows):
            return -1
        clusters = move_partition(model, sharing, sample, effort.mix, moves, clusters, stream)
        if 2 * clusters + spare + 8 >= len(rows):
            return -1
        list_members(atoms, partition, clusters, moves.each)
        renew_clusters(model, mixture, sharing, sample, effort.mix, moves, clusters, stream)
        for j in range(clusters):
            atoms.state[j, 0] = log_gamma_variate(stream, atoms.stats[j, 0] - process.discount)
        if iteration % thin == thin - 1:
            trace, drawn = traces[iteration // thin], states[iteration // thin, : clusters + spare]
            draw_mixture(base, process.discount, scalars[0], atoms, clusters, drawn, stream)
            trace[0], trace[1] = clusters, scalars[0]
            trace[2] = log_intensity(table, drawn, sample.x, sample.counts, rows, none)
            assign(sharing.shared, shared[iteration // thin])
    return kept
