"""One chain over the number of components, for a mixture of finite mixtures.

Given the partition, the number of components is drawn exactly (Miller and Harrison, 2018), and the
empty ones from the prior, as in the telescoping sampler (Fruehwirth-Schnatter, Malsiner-Walli and
Gruen, 2021). Allocating to them on the vectorised kernel gives births and deaths; splits and merges
do the rest. A known number of components is the case of a prior with one value.
"""

import math
from typing import NamedTuple

from mixcore.inference.chains.imputation import impute_rows
from mixcore.inference.partitions.moves import Mix, Workspace, move_partition, renew_clusters
from mixcore.inference.partitions.partition import Model, Partition, drop_cluster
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
    shared: Matrix
    log_likelihood: Floats
    components: Ints
    clusters: Ints


@helper
def _record(state: Floats, stats: Floats, records: Records, t: int) -> None:
    copy(state, records.states[t])
    copy(stats, records.stats[t])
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


@kernel
def run_finite_mixture(
    model: Model,
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    cumulative: Matrix,
    mix: Mix,
    workspace: Workspace,
    k: int,
    stream: Stream,
    first: int,
    thin: int,
    records: Records,
) -> tuple[int, int]:
    """Iterate `thin` times for each draw, from the first k rows of the workspace's state.

    `cumulative` is (clusters, components): the distribution of the latter given the former.
    `model.hyper` is the one row of `mixture.hyper`. Begin at iteration `first`, and stop early if
    the records lack room. Return the last number of components, and the iterations done.
    """
    labels, shares, stats, state = workspace.partition
    for iteration in range(first, len(records.clusters) * thin):
        t, kept = iteration // thin, iteration % thin == thin - 1
        if kept and k > records.states.shape[1]:
            return k, iteration
        if len(cumulative) == 2 and not len(sample.cells) and operations.sufficient(model.table):
            # With one component at most there is nothing to allocate, and `stats` is given.
            value = operations.log_likelihood(
                model.table, stats[0], 1.0, state[0, 1:], state[0, :0]
            )
        else:
            value = allocate(mixture, sample, state[:k], stats[:k], labels, shares, kept, stream)
            impute_rows(model.table, sample, labels, state[:k], stats[:k], stream)
        if kept:
            _record(state[:k], stats[:k], records, t)
            assign(sharing.shared, records.shared[t])
            records.log_likelihood[t] = value
        clusters = k
        for j in range(k - 1, -1, -1):
            if stats[j, 0] == 0.0:
                clusters = drop_cluster(workspace.partition, j, clusters)
        records.clusters[t] = clusters
        clusters = move_partition(model, sharing, sample, mix, workspace, clusters, stream)
        renew_clusters(model, mixture, sharing, sample, mix, workspace, clusters, stream)
        k = _complete(model, cumulative[clusters], workspace.partition, clusters, stream)
    return k, len(records.clusters) * thin
