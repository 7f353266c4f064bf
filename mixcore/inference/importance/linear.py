"""A family's log likelihood as a dot product, so that thousands of states can be tried at once.

In an exponential family, log f(x | theta) is a dot product of a few features of x and a few of
theta. A basis for both is found by factoring the log density at some probe points and probe
thetas, so a family need not supply one.
"""

from dataclasses import dataclass

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.streams import generator, new_stream
from mixcore.spec.base import Floats, Ints

# Beyond this many statistics the probes no longer fit in one tile.
MOST_STATISTICS = 128


@kernel
def _fill_log_densities(table: Ints, rows: Floats, x: Floats, out: Floats) -> None:
    for row in range(len(rows)):
        operations.log_density(table, rows[row, 1:], x, 0, rows[row, 0], out[row])


@kernel
def _fill_log_likelihoods(table: Ints, clusters: Floats, rows: Floats, out: Floats) -> None:
    for g in range(len(clusters)):
        for row in range(len(rows)):
            theta = rows[row, 1:]
            out[g, row] = operations.log_likelihood(table, clusters[g], 1.0, theta, theta[:0])


@dataclass(frozen=True)
class Basis:
    table: Ints
    points: Floats
    probes: Floats
    """States of one component. Their log weights vary, so that a constant is among the features."""
    from_densities: Floats
    from_likelihoods: Floats

    def coefficients(self, states: Floats) -> Floats:
        """The features of each weight and theta: (component, feature, state)."""
        rows = np.ascontiguousarray(states).reshape(-1, states.shape[-1])
        features = _log_densities(self.table, rows, self.points) @ self.from_densities
        return np.ascontiguousarray(features.reshape(*states.shape[:2], -1).transpose(1, 2, 0))

    def features(self, stats: Floats) -> Floats:
        """The summed features of each cluster's rows: (allocation, cluster, feature)."""
        clusters = stats.reshape(-1, stats.shape[-1])
        logs = (
            log_likelihoods(self.table, clusters, self.probes) + clusters[:, :1] * self.probes[:, 0]
        )
        features = logs @ self.from_likelihoods
        return features.reshape(*stats.shape[:2], -1)


def log_likelihoods(table: Ints, clusters: Floats, rows: Floats) -> Floats:
    """The log likelihood of each cluster's statistics under each row of a state, weights aside."""
    out = np.empty((len(clusters), len(rows)))
    _fill_log_likelihoods(table, clusters, rows, out)
    return out


def _log_densities(table: Ints, rows: Floats, points: Floats) -> Floats:
    out = np.empty((len(rows), points.shape[1]))
    _fill_log_densities(table, rows, points, out)
    return out


def find_basis(table: Ints, columns: int, theta_size: int, stats_size: int) -> Basis:
    rng, size = generator(new_stream("basis")), 2 * stats_size
    points = rng.standard_normal((columns, size))
    probes = 0.5 * rng.standard_normal((size, 1 + theta_size))
    left, values, right = np.linalg.svd(_log_densities(table, probes, points))
    rank = int((values > 1e-10 * values[0]).sum())
    return Basis(table, points, probes, right[:rank].T, left[:, :rank] / values[:rank])
