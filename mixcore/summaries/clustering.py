"""One clustering of the observations, of least expected variation of information (VI).

The loss is that of Meila (2007), as Wade and Ghahramani (2018) use it.

The VI between two clusterings depends on their contingency table alone. So all that is kept is,
for each draw, the expected table of its components against the clusters. Draws need no common
labels, and may be padded with components of weight 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from mixcore.data.observations import Observations
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.density import evenly
from mixcore.summaries.membership import affordable_draws, chances

_MOST_DRAWS = 400
# The nominal time for a pass over all the rows. More buys more draws, and a steadier clustering.
_SECONDS = 0.5
# The search sees about this many rows at most. More place boundaries better, and take longer.
_SEARCH_ROWS = 4000
# The most array entries held at once. More allows more draws, at the cost of memory.
_MOST_ENTRIES = 4_000_000
_STARTS = 6
_SWEEPS = 25
# A row that joins a table entry of count N gains about log(N + 1/e), even when N is 0.
_OFFSET = np.exp(-1)


@dataclass(frozen=True)
class Clustering:
    """A rule that places rows in clusters, largest cluster first."""

    blocks: Blocks
    states: Floats
    """The posterior draws from which the clustering was found."""
    table: Floats
    """(cluster, draw, component): how many of a cluster's observations the component expects."""

    def place(self, values: Floats) -> tuple[Ints, Floats]:
        """Each row's cluster, and the chance that one of its companions lies in each cluster.

        A companion is a random observation from the row's own component.
        """
        clusters = len(self.table)
        shares = self.table / np.maximum(self.table.sum(axis=0), 1e-300)
        linear = np.concatenate([_gains(self.table), shares]).reshape(2 * clusters, -1)
        labels, membership = np.empty(len(values), np.int64), np.empty((len(values), clusters))
        step = max(_MOST_ENTRIES // 16 // linear.shape[1], 256)
        for start in range(0, len(values), step):
            rows = slice(start, start + step)
            sums = linear @ chances(self.blocks, self.states, values[rows]).reshape(
                linear.shape[1], -1
            )
            labels[rows] = sums[:clusters].argmax(axis=0)
            companions = sums[clusters:] + 1e-300
            membership[rows] = (companions / companions.sum(axis=0)).T
        return labels, membership


def point_clustering(blocks: Blocks, states: Floats, observations: Observations) -> Clustering:
    """The clustering of least expected VI found from several draws' own clusterings.

    `states` is (draw, component, 1 + theta).
    """
    values, weights = observations.distinct_records
    draws_in_memory = _MOST_ENTRIES // (min(len(values), _SEARCH_ROWS) * states.shape[1])
    affordable = affordable_draws(blocks, states, values, _SECONDS)
    states = evenly(states, min(_MOST_DRAWS, affordable, max(draws_in_memory, 20)))
    if len(values) > _SEARCH_ROWS:
        values, weights = _coreset(blocks, states[0], values, weights)
    search = _Search(chances(blocks, states, values), weights)
    starts = [search.improve(draw.argmax(axis=0)) for draw in evenly(search.chances, _STARTS)]
    _, table = min(starts, key=lambda found: found[0])
    return Clustering(blocks, states, table[np.argsort(-_sizes(table), kind="stable")])


def _coreset(
    blocks: Blocks, state: Floats, values: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A weighted part of the rows, stratified by one draw so that rare clusters are in it."""
    pieces = np.array_split(values, -(-len(values) * len(state) // _MOST_ENTRIES))
    labels = np.concatenate([chances(blocks, state[None], part)[0].argmax(0) for part in pieces])
    strata = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    picks, masses = [], []
    for members in strata:
        cumulative = np.cumsum(weights[members])
        share = (cumulative[-1] / weights.sum() + 1 / len(strata)) / 2
        size = max(int(share * _SEARCH_ROWS), 1)
        marks = (np.arange(size) + 0.5) * cumulative[-1] / size
        chosen, times = np.unique(np.searchsorted(cumulative, marks), return_counts=True)
        picks.append(members[chosen])
        masses.append(times * cumulative[-1] / size)
    return values[np.concatenate(picks)], np.concatenate(masses)


def _sizes(table: Floats) -> Floats:
    return table[..., 0, :].sum(axis=-1)


def _gains(table: Floats) -> Floats:
    """What a row takes off the loss by joining each cluster, for each component it may be in."""
    return 2 * np.log(table + _OFFSET) - np.log(_sizes(table) + _OFFSET)[:, None, None]


def _losses(moments: Floats) -> Floats:
    """Each cluster's term of n times the expected VI, without what no clustering changes.

    `moments` ends in (2, draw, component): each entry's sum of chances, and of their squares.
    An entry's count N is random, and E[N log N] is taken as E[N] log(E[N^2] / E[N]), which is
    exact for a lone row and for certain ones.
    """
    table, squares = moments[..., 0, :, :], moments[..., 1, :, :]
    entries = table * np.log1p(np.maximum(table - squares / np.maximum(table, 1e-300), 0))
    sizes = _sizes(table)
    return xlogy(sizes, sizes) - 2 * entries.sum(axis=-1).mean(axis=-1)


class _Search:
    """Moves every row to its best cluster, and merges clusters, while that lowers the loss."""

    def __init__(self, chances: Floats, weights: Floats) -> None:
        self.chances, self.weights = chances, weights
        self._flat = chances.reshape(-1, len(weights))
        self._squares = np.square(self._flat)

    def improve(self, labels: Ints) -> tuple[float, Floats]:
        """The loss and the table at a local minimum."""
        labels, moments = self._settle(labels)
        while (merged := _merged(labels, moments)) is not None:
            candidate = self._settle(merged)
            if _losses(candidate[1]).sum() >= _losses(moments).sum():
                break
            labels, moments = candidate
        return float(_losses(moments).sum()), moments[:, 0]

    def _settle(self, labels: Ints) -> tuple[Ints, Floats]:
        shape = self.chances.shape[:2]
        for sweep in range(_SWEEPS):
            present, labels = np.unique(labels, return_inverse=True)
            members = (labels == np.arange(len(present))[:, None]) * self.weights
            table = (members @ self._flat.T).reshape(-1, *shape)
            moved = (_gains(table).reshape(len(table), -1) @ self._flat).argmax(axis=0)
            if sweep == _SWEEPS - 1 or (moved == labels).all():
                break
            labels = moved
        return labels, np.stack([table, (members @ self._squares.T).reshape(table.shape)], axis=1)


def _merged(labels: Ints, moments: Floats) -> Ints | None:
    """Merge the best disjoint pairs of clusters that lower the loss, if there are any."""
    own, pairs = _losses(moments), []
    for a in range(len(own) - 1):
        changes = _losses(moments[a] + moments[a + 1 :]) - own[a] - own[a + 1 :]
        pairs += [(change, a, b) for b, change in enumerate(changes, a + 1) if change < -1e-9]
    target, taken = np.arange(len(own)), set[int]()
    for _, a, b in sorted(pairs):
        if not taken & {a, b}:
            target[b] = a
            taken |= {a, b}
    return target[labels] if pairs else None
