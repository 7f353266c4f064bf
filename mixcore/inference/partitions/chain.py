"""One chain over partitions, for a given, an unknown or an infinite number of components.

Given the partition, the empty components are drawn from the prior. Allocating to them on the
vectorised kernel gives births and deaths; splits and merges do the rest. In a finite mixture their
number is drawn exactly (Miller and Harrison, 2018), as in the telescoping sampler
(Fruehwirth-Schnatter, Malsiner-Walli and Gruen, 2021), and a known number is the case of a prior
with one value. In an infinite mixture they are the atoms above a slice level.
"""

import math
from typing import NamedTuple

from mixcore.inference.chains.imputation import impute_rows
from mixcore.inference.partitions.atom_moves import move_atoms
from mixcore.inference.partitions.below_slice import draw_masses, give_back
from mixcore.inference.partitions.coreset import Coreset
from mixcore.inference.partitions.moves import Mix, Workspace, move_partition, renew_clusters
from mixcore.inference.partitions.partition import Model, Partition, drop_cluster
from mixcore.inference.partitions.process import (
    ACCEPTED,
    CONCENTRATION,
    Process,
    add_unoccupied,
    draw_concentration,
    draw_mixture,
    sum_log_densities,
)
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import normalise_weights
from mixcore.kernels.mixture import Mixture, Sample, allocate, assign, copy, erase
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream, log_gamma_variate, uniform
from mixcore.spec.base import Cube, Floats, Ints, Matrix


class Records(NamedTuple):
    """A chain's draws. One with fewer components than there is room for is padded."""

    states: Cube
    """(draw, component, 1 + theta). Padding is a weightless copy of the draw's first component."""
    stats: Cube
    """As many of each component's statistics as there is room for, which begin with its count."""
    shared: Matrix
    log_likelihood: Floats
    components: Ints
    clusters: Ints
    concentration: Floats
    """That of an infinite mixture, and otherwise 0."""


@helper
def _record(
    state: Floats, stats: Floats, shared: Floats, value: float, records: Records, t: int
) -> None:
    assign(shared, records.shared[t])
    records.log_likelihood[t] = value
    copy(state, records.states[t])
    for j in range(len(stats)):
        assign(stats[j, : records.stats.shape[2]], records.stats[t, j])
    for j in range(len(state), records.states.shape[1]):
        assign(state[0], records.states[t, j])
        erase(records.stats[t, j])
        records.states[t, j, 0] = -math.inf
    records.components[t] = len(state)


@helper
def _complete(
    model: Model, cumulative: Floats, partition: Partition, clusters: int, stream: Stream
) -> int:
    """Draw the number of components, the empty ones and all the weights. Return that number."""
    stats, state, k, mark = partition.stats, partition.state, clusters, uniform(stream)
    while cumulative[k] < mark:
        erase(stats[k])
        operations.propose(model.table, model.hyper, stats[k], 0.0, state[k, 1:], stream)
        k += 1
    for j in range(k):
        state[j, 0] = log_gamma_variate(stream, model.gamma + stats[j, 0])
    normalise_weights(state[:k])
    return k


@helper
def _is_crowded(process: Process, workspace: Workspace, atoms: int) -> bool:
    """Whether an infinite mixture has so little room left that a move might be refused."""
    return 2 * atoms + process.sticks + 8 >= len(workspace.each)


@helper
def _complete_process(
    model: Model,
    process: Process,
    coreset: Coreset | None,
    sample: Sample,
    mix: Mix,
    workspace: Workspace,
    clusters: int,
    rows: Matrix,
    stream: Stream,
) -> int:
    """Draw the masses and the empty atoms. Return the number of atoms, or -1 if room ran out."""
    below = draw_masses(process, workspace.partition, clusters, stream)
    k, kept = add_unoccupied(model, process, workspace.partition, clusters, stream), True
    if below < 0 or _is_crowded(process, workspace, k):
        return -1
    if coreset is not None:
        state, old = workspace.partition.state[below:], workspace.trial.state[: k - below]
        count, kept = move_atoms(
            model, process, coreset, sample, state, old, below, int(mix.atoms), rows, stream
        )
        k = below + count
    process.scalars[ACCEPTED] += kept
    return -1 if _is_crowded(process, workspace, k) else k


@kernel
def run_partitions(
    model: Model,
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    cumulative: Matrix,
    process: Process | None,
    coreset: Coreset | None,
    mix: Mix,
    workspace: Workspace,
    k: int,
    stream: Stream,
    first: int,
    thin: int,
    records: Records,
) -> tuple[int, int]:
    """Iterate `thin` times for each draw, from the first k rows of the workspace's state.

    A finite mixture has `cumulative`, (clusters, components): the distribution of the latter given
    the former. An infinite one has `process`, and perhaps a `coreset`. `model.hyper` is the one row
    of `mixture.hyper`. Begin at iteration `first`, and stop early if the records lack room. Return
    the last number of components, or -1 if the workspace lacks room, and the iterations done.
    """
    partition, table, sticks = workspace.partition, model.table, 0
    labels, shares, stats, state = partition
    if process is not None:
        sticks = process.sticks
    for iteration in range(first, len(records.clusters) * thin):
        t, kept = iteration // thin, iteration % thin == thin - 1
        if k < 0 or (kept and k + sticks > records.states.shape[1]):
            return k, iteration
        measure = kept and process is None
        if len(cumulative) == 2 and not len(sample.cells) and operations.sufficient(table):
            # With one component at most there is nothing to allocate, and `stats` is given.
            value = operations.log_likelihood(table, stats[0], 1.0, state[0, 1:], state[0, :0])
        else:
            value = allocate(mixture, sample, state[:k], stats[:k], labels, shares, measure, stream)
            if process is not None:
                give_back(table, process, sample, partition, workspace.each[:k], stream)
            impute_rows(table, sample, labels, state[:k], stats[:k], stream)
        if measure:
            _record(state[:k], stats[:k], sharing.shared, value, records, t)
        clusters = k
        for j in range(k - 1, -1, -1):
            if stats[j, 0] == 0.0:
                clusters = drop_cluster(partition, j, clusters)
        records.clusters[t] = clusters
        if process is not None:
            draw_concentration(process, clusters, model.log_v, stream)
            if kept:
                drawn, own = state[: clusters + sticks], stats[: clusters + sticks]
                draw_mixture(model, process, own, drawn, stream[0])
                value = sum_log_densities(table, drawn, *sample[:3], mixture.rows)
                _record(drawn, own, sharing.shared, value, records, t)
                records.concentration[t] = process.scalars[CONCENTRATION]
        clusters = move_partition(model, sharing, sample, mix, workspace, clusters, stream)
        renew_clusters(model, mixture, sharing, sample, mix, workspace, clusters, stream)
        if process is None:
            k = _complete(model, cumulative[clusters], partition, clusters, stream)
        else:
            k = _complete_process(
                model, process, coreset, sample, mix, workspace, clusters, mixture.rows, stream
            )
    return k, len(records.clusters) * thin
