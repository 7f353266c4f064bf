"""An infinite mixture's answers in terms of its point clustering.

Its atoms have no lasting labels. So in each draw, an atom counts towards the cluster that holds
most of the observations it expects: the atoms of one cluster make one of the result's components.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from mixcore.data.observations import Observations
from mixcore.model.blocks import Blocks
from mixcore.model.observed import Observed
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.result import Clusters
from mixcore.summaries.clustering import point_clustering
from mixcore.summaries.components import summary_of
from mixcore.summaries.convergence import standard_error
from mixcore.summaries.density import evenly
from mixcore.summaries.membership import affordable_draws, chances

_MOST_ENTRIES = 500_000
# The rows by which atoms are matched to clusters. More match better, at a cost in every draw.
_WITNESSES = 400
_LEAST_WITNESSES = 16
# The draws from which the clusters are found. More steady a doubtful one, and take longer.
_CLUSTERING_DRAWS = 100
_MOST_DRAWS = 10_000
_RUNNING_POINTS = 200


class Groups(NamedTuple):
    """How atoms make up the result's components. Its fields are part of the stored draws."""

    of_atom: Ints
    """(chain, draw, atom): an index into the components, or -1 for padding."""
    parameters: Floats
    """(chain, draw, component, 1 + constrained): its share of the occupied atoms' weight, and its
    own occupied atoms pooled into one component."""


def count_clusters(clusters: Floats, concentration: Floats) -> Clusters:
    """Summarise the (chain, draw) series of the number of clusters and of the concentration."""
    numbers, times = np.unique(clusters, return_counts=True)
    running = np.cumsum(clusters.mean(axis=0)) / np.arange(1, clusters.shape[1] + 1)
    marks = np.linspace(0, len(running), min(len(running), _RUNNING_POINTS) + 1)[1:]
    return Clusters(
        mean=clusters.mean(),
        probabilities={f"{k:.0f}": t / clusters.size for k, t in zip(numbers, times, strict=True)},
        mcse=standard_error(clusters[..., None])[0],
        running_mean=running[marks.round().astype(int) - 1].tolist(),
        concentration=summary_of(concentration),
    )


def group_atoms(
    blocks: Blocks, states: Floats, parameters: Floats, clusters: Floats, observed: Observations
) -> Groups:
    """Assign every draw's atoms to clusters, and pool each cluster's. They go by location."""
    leading, flat = parameters.shape[:2], parameters.reshape(-1, *parameters.shape[2:])
    witnesses, masses = _witnesses(blocks, states, observed)
    occupied = np.arange(states.shape[1]) < clusters.reshape(-1, 1)
    transformed = blocks.schema.transform(Observed(blocks, witnesses).values)
    centres, unit = (masses / masses.sum(axis=0)).T @ transformed, np.ptp(transformed, axis=0)
    unit, groups, pooled = np.where(unit > 0, unit, 1.0), [], []
    step = max(
        _MOST_ENTRIES // states.shape[1] // max(len(witnesses), flat.shape[2], centres.size), 1
    )
    for start in range(0, len(states), step):
        draws = slice(start, start + step)
        table = chances(blocks, states[draws], witnesses) @ masses
        # An atom so far out that it expects nothing goes to the nearest cluster.
        gaps = np.abs(blocks.geometry.centre(flat[draws, :, None, 1:]) - centres) / unit
        groups.append(np.where(table.any(axis=2), table.argmax(axis=2), gaps.sum(3).argmin(axis=2)))
        pooled.append(_pool(blocks, flat[draws], occupied[draws], table))
    described = np.concatenate(pooled)
    order = np.argsort(np.median(described[..., 1], axis=0), kind="stable")
    ranks = np.where(occupied | (flat[..., 0] > 0), np.argsort(order)[np.concatenate(groups)], -1)
    described = described[:, order].reshape(*leading, len(order), -1)
    return Groups(ranks.reshape(*leading, -1), described)


def _witnesses(blocks: Blocks, states: Floats, observed: Observations) -> tuple[Floats, Floats]:
    """A few rows of each point cluster, and (row, cluster) the observations that they stand for."""
    values, counts = observed.distinct_records
    clustering = point_clustering(blocks, evenly(states, _CLUSTERING_DRAWS), observed)
    labels, clusters = clustering.place(values)[0], []
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        cumulative, masses = np.cumsum(counts[rows]), counts[rows]
        size = max(int(_WITNESSES * cumulative[-1] / counts.sum()), _LEAST_WITNESSES)
        if len(rows) > size:
            marks = (np.arange(size) + 0.5) * cumulative[-1] / size
            rows, masses = rows[np.searchsorted(cumulative, marks)], np.full(size, 2 * marks[0])
        clusters.append((rows, masses[:, None]))
    picks, sections = zip(*clusters, strict=True)
    return values[np.concatenate(picks)], scipy.linalg.block_diag(*sections)


def _pool(blocks: Blocks, parameters: Floats, occupied: Array, table: Floats) -> Floats:
    """Each cluster's atoms pooled into one component: (draw, cluster, 1 + constrained).

    `table` has the atoms' expected counts: (draw, atom, cluster).
    """
    member = table.argmax(axis=2)[..., None] == np.arange(table.shape[2])
    shares = member * (np.maximum(parameters[..., 0], 1e-300) * occupied)[..., None]
    weights = shares.sum(axis=1) / shares.sum(axis=(1, 2))[:, None]
    # A cluster with no atom of its own in some draw is part of the one that holds most of it.
    host = np.where(occupied[..., None], table, -1.0).argmax(axis=1)
    hosted = np.arange(table.shape[1])[:, None] == host[:, None]
    shares = np.where(shares.any(axis=1, keepdims=True), shares, hosted)
    shares /= shares.sum(axis=1, keepdims=True)
    # Unoccupied atoms can be wild enough to spoil a sum even with a share of 0.
    constrained = np.where(occupied[..., None], parameters, parameters[:, :1])[..., 1:]
    pooled = [blocks.geometry.pooled(shares[..., [j]], constrained) for j in range(table.shape[2])]
    return np.concatenate([weights[..., None], np.stack(pooled, axis=1)], axis=-1)


def group_states(states: Floats, groups: Groups) -> Iterator[Floats]:
    """For each cluster, the draws with every other atom's weight set to 0."""
    for cluster in range(groups.parameters.shape[2]):
        own = states.copy()
        own[groups.of_atom.reshape(len(states), -1) != cluster, 0] = -np.inf
        yield own


def cluster_membership(blocks: Blocks, states: Floats, groups: Groups, values: Floats) -> Floats:
    """Fitted rows' chances of each cluster's atoms: (row, cluster)."""
    most = min(affordable_draws(blocks, states, values, 1.0), _MOST_DRAWS)
    of_atom: Array = groups.of_atom.reshape(len(states), -1)
    draws, own = evenly(states, most), evenly(of_atom, most)
    member = (own.reshape(-1, 1) == np.arange(groups.parameters.shape[2])) / len(draws)
    step = max(8 * _MOST_ENTRIES // len(member), 1)
    return np.concatenate(
        [
            chances(blocks, draws, values[start : start + step]).reshape(len(member), -1).T @ member
            for start in range(0, len(values), step)
        ]
    )
