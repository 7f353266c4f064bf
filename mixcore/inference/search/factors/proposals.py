"""Clusterings for the factor search to try: first cuts, and a fit's merges and splits."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import entr, ndtri

from mixcore.inference.search.cuts import TREE_ROWS, Cutter, tree_cutter
from mixcore.inference.search.factors.analysers import Analysers, Fitter
from mixcore.inference.search.factors.principal import Cluster, leading_axes
from mixcore.spec.base import Array, Floats, Ints

# Trees are grown on this many principal components at most.
_MOST_AXES = 64
# The share of the clusters that are dissolved at once.
_DISSOLVED = 0.25
# Values are first brought within so many standard deviations, so that rare ones make no axes.
_CLIPPED = 2.5
# A cluster is split within the span of its factors and this many more axes.
_FURTHER_AXES = 2
# The cuts that are refined for each cluster, and the steps of two-means that refine them.
_REFINED, _REFINING_STEPS = 4, 8
# A cluster's best single column is sought among this many of its rows at most.
_COLUMN_ROWS = 400


def _cutter(scores: Floats, power: int) -> Cutter:
    """Cuts Ward's tree of some rows, whose likeness is a `power` of their scores' product.

    Every other row goes to the cluster with the nearest centre.
    """
    step = -(-len(scores) // TREE_ROWS)
    likeness = (scores @ scores[::step].T) ** power
    within = likeness[::step]
    squares = within.diagonal() + within.diagonal()[:, None] - 2 * within
    tree = tree_cutter(np.sqrt(np.maximum(squares[np.triu_indices(len(squares), 1)], 0.0)))

    def cut(k: int) -> Ints:
        labels = tree(k)
        shares = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
        nearest = (likeness @ shares - (shares * (within @ shares)).sum(axis=0) / 2).argmax(axis=1)
        return labels if step == 1 else nearest

    return cut


def cutters(fitter: Fitter) -> list[Callable[[], Cutter]]:
    """Ways to cut the principal components that stand out from noise, each prepared when called.

    They are plain; by the angles between rows, which part clusters that lie in different
    subspaces; and sphered, which keeps strong factors from hiding the groups.
    """
    fitter = fitter.on(fitter.rows.clip(-_CLIPPED, _CLIPPED))
    (size, d), whole = fitter.rows.shape, fitter.clusters(fitter.counts[None])[0]
    variances, axes = leading_axes([whole], np.ones(d), min(_MOST_AXES, size, d))
    variances, left = variances / fitter.counts.sum(), whole.scatter.sum() / fitter.counts.sum()
    scores = (fitter.rows - whole.sums / fitter.counts.sum()) @ axes.T
    # The largest variance that noise would give, after each number of axes (Marchenko-Pastur).
    noise = (left - np.cumsum(variances) + variances) / (d - np.arange(len(variances)))
    count = max(int(np.cumprod(variances > noise * (1 + np.sqrt(d / size)) ** 2).sum()), 2)
    sphered = scores[:, :count] / np.sqrt(variances[:count] + 1e-12)
    directions = sphered / (np.linalg.norm(sphered, axis=1, keepdims=True) + 1e-12)
    ways = (scores[:, : count + _FURTHER_AXES], 1), (directions, 2), (sphered, 1)
    return [partial(_cutter, *way) for way in ways]


def _losses(logs: Floats, counts: Floats) -> Floats:
    """What each cluster's rows would lose in their next best clusters."""
    second, first = np.partition(logs, -2, axis=0)[-2:]
    return np.bincount(logs.argmax(axis=0), counts * (first - second), len(logs)).astype(float)


def merges(fitter: Fitter, fit: Analysers) -> list[Floats]:
    """The members after each cluster is dissolved, first those whose rows would lose least.

    Among many clusters, several go at once too. That may pay for a factor where one alone does not.
    """
    if len(fit.members) == 1:
        return []
    logs = fewer = fitter.log_chances(fit)
    found = [np.delete(logs, j, axis=0) for j in np.argsort(_losses(logs, fitter.counts))]
    while len(fewer) > (1 - _DISSOLVED) * len(logs) + 1:
        fewer = np.delete(fewer, _losses(fewer, fitter.counts).argmin(), axis=0)
    found[1:1] = [fewer] * (len(fewer) < len(logs) - 1)
    return [fitter.members(own)[0] for own in found]


def _best_cuts(values: Floats) -> tuple[Floats, Array]:
    """For each column, what its best threshold gains a row over one normal, and each row's side."""
    ordered, size = np.sort(values, axis=0), len(values)
    centred, shares = ordered - ordered.mean(axis=0), np.arange(1, size)[:, None] / size
    between = np.square(np.cumsum(centred, axis=0)[:-1] / size) / (shares * (1 - shares))
    explained = between / (np.square(centred).mean(axis=0) + 1e-12)
    gains = -np.log1p(-np.minimum(explained, 0.999)) / 2 - entr(shares) - entr(1 - shares)
    # A normal's gain nears 0 at either end, so a cut is scored against that of a normal there.
    places = (gains - _normal_gains(shares)).argmax(axis=0)
    columns = np.arange(values.shape[1])
    return (gains - _normal_gains(shares))[places, columns], values > ordered[places, columns]


def _normal_gains(shares: Floats) -> Floats:
    explained = np.exp(-np.square(ndtri(shares))) / (2 * np.pi * shares * (1 - shares))
    return -np.log1p(-explained) / 2 - entr(shares) - entr(1 - shares)


def _split(cluster: Cluster, units: Floats, factors: int) -> list[tuple[float, Array]]:
    """Ways to part a cluster's rows, with their promise: by an axis with two humps, or a column.

    In sphered rows that axis has the least kurtosis or the most skew (Pena and Prieto, 2001).
    """
    rows, size = cluster.rows, len(cluster.rows)
    _, axes = leading_axes([cluster], units, min(factors + _FURTHER_AXES, size - 2, len(units)))
    white = rows @ (axes / units).T
    white = (white - white.mean(axis=0)) / (white.std(axis=0) + 1e-12)
    heavy = white.T * np.square(white).sum(axis=1)
    ways = np.column_stack([np.eye(len(axes)), np.linalg.eigh(heavy @ white)[1], heavy.sum(axis=1)])
    gains, sides = _best_cuts(white @ ways)
    sides = sides[:, np.argsort(-gains)[:_REFINED]]
    for _ in range(_REFINING_STEPS):
        gains, sides = _best_cuts(white @ (white.T @ sides))
    column = _best_cuts(rows[:: -(-size // _COLUMN_ROWS)])[0].argmax()
    gain, side = _best_cuts(rows[:, [column]])
    return [(size * gains.max(), sides[:, gains.argmax()]), (size * gain[0], side[:, 0])]


def splits(fitter: Fitter, fit: Analysers) -> list[Floats]:
    """The members after a cluster is split in two, the most promising first."""
    units, found = 1 / np.sqrt(fit.found.estimates.precisions), []
    for j, cluster in enumerate(fitter.clusters(fit.members)):
        ways = _split(cluster, units, fit.factors) if len(cluster.rows) > 3 else []
        same_cut = ways and len(np.unique(ways[0][1] ^ ways[1][1])) == 1
        for gain, side in ways[: 1 if same_cut else None]:
            if 0 < side.sum() < len(side):
                members = np.vstack([fit.members, fit.members[j]])
                members[[j, -1]] *= 0.0
                members[np.where(side, j, -1), np.flatnonzero(fit.members[j])] = cluster.weights
                found.append((gain, members))
    return [members for _, members in sorted(found, key=lambda own: -own[0])]
