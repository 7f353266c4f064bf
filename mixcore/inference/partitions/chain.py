"""One chain over the number of components, for a mixture of finite mixtures.

Given the partition, the number of components is drawn exactly (Miller and Harrison, 2018), and the
empty ones from the prior, as in the telescoping sampler (Fruehwirth-Schnatter, Malsiner-Walli and
Gruen, 2021). Allocating to them on the vectorised kernel gives births and deaths; splits and merges
do the rest. A known number of components is the case of a prior with one value.
"""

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
    """A chain's draws. For an unknown k, `states` and `stats` have an entry for each k instead.

    Each of those then holds the latest draw with that many components, in its leading rows.
    """

    states: Cube
    stats: Cube
    shared: Matrix
    log_likelihood: Floats
    components: Ints
    clusters: Ints
    by_components: bool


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
    thin: int,
    records: Records,
) -> int:
    """Iterate `thin` times for each draw, from the first k rows of the workspace's state.

    `cumulative` is (clusters, components): the distribution of the latter given the former.
    `model.hyper` is the one row of `mixture.hyper`. Return the last number of components.
    """
    labels, shares, stats, state = workspace.partition
    for iteration in range(len(records.clusters) * thin):
        t, kept = iteration // thin, iteration % thin == thin - 1
        if len(cumulative) == 2 and not len(sample.cells) and operations.sufficient(model.table):
            # With one component at most there is nothing to allocate, and `stats` is given.
            value = operations.log_likelihood(
                model.table, stats[0], 1.0, state[0, 1:], state[0, :0]
            )
        else:
            value = allocate(mixture, sample, state[:k], stats[:k], labels, shares, kept, stream)
            impute_rows(model.table, sample, labels, state[:k], stats[:k], stream)
        if kept:
            slot = k if records.by_components else t
            copy(state[:k], records.states[slot])
            copy(stats[:k], records.stats[slot])
            assign(sharing.shared, records.shared[t])
            records.log_likelihood[t], records.components[t] = value, k
        clusters = k
        for j in range(k - 1, -1, -1):
            if stats[j, 0] == 0.0:
                clusters = drop_cluster(workspace.partition, j, clusters)
        records.clusters[t] = clusters
        clusters = move_partition(model, sharing, sample, mix, workspace, clusters, stream)
        renew_clusters(model, mixture, sharing, sample, mix, workspace, clusters, stream)
        k = _complete(model, cumulative[clusters], workspace.partition, clusters, stream)
    return k
