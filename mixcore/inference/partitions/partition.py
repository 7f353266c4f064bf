"""A partition of the observations into clusters, its prior, and its posterior mass.

The prior of a partition into t clusters of sizes n_j is

    V(t) times the product of Gamma(n_j + gamma) / Gamma(1 + gamma).

That covers a finite mixture with Dirichlet(gamma) weights and any prior on its number of components
(Miller and Harrison, 2018), and with gamma as minus the discount, a Pitman-Yor process.
"""

import math
from typing import NamedTuple

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import assign
from mixcore.spec.base import Floats, Ints, Matrix


class Model(NamedTuple):
    table: Ints
    hyper: Floats
    conjugate: bool
    """Whether thetas are integrated out. If not, moves propose each with its cluster."""
    gamma: float
    log_v: Floats
    """log V(t) for each number of clusters t; minus infinity past the most that are allowed."""


class Partition(NamedTuple):
    """Which cluster has each observation. Clusters use the leading rows of the matrices."""

    labels: Ints
    """The cluster of each of the sample's single rows."""
    shares: Matrix
    """(cluster, counted row): how many of that row's copies it has."""
    stats: Matrix
    state: Matrix


@helper
def log_mass(model: Model, hyper: Floats, stats: Floats, theta: Floats) -> float:
    """The log of one cluster's factor in the partition's prior, times its marginal likelihood."""
    value = math.lgamma(stats[0] + model.gamma) - math.lgamma(1.0 + model.gamma)
    return value + operations.log_marginal(model.table, hyper, stats, 1.0, theta)


@helper
def fill_masses(model: Model, partition: Partition, masses: Floats) -> None:
    for j in range(len(masses)):
        masses[j] = log_mass(model, model.hyper, partition.stats[j], partition.state[j, 1:])


@helper
def transfer(partition: Partition, source: int, target: int) -> None:
    """Give one cluster's observations to another, leaving the statistics to the caller."""
    labels, shares = partition.labels, partition.shares
    for i in range(len(labels)):
        labels[i] = target if labels[i] == source else labels[i]
    for i in range(shares.shape[1]):
        copies, shares[source, i] = shares[source, i], 0.0
        shares[target, i] += copies


@helper
def drop_cluster(partition: Partition, empty: int, clusters: int) -> int:
    """Move the last cluster into an empty one's place, and return how many are left."""
    last = clusters - 1
    transfer(partition, last, empty)
    assign(partition.stats[last], partition.stats[empty])
    assign(partition.state[last], partition.state[empty])
    return last
