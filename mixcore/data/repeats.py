"""Rows that are copies of one another, as a join or a resample leaves them.

Rounded rows repeat too, but only where they are crowded, so that other rows lie right beside them.
"""

import numpy as np

from mixcore.data.observations import Observations
from mixcore.data.point_masses import MOST_POINT_MASSES
from mixcore.spec.base import Floats

# Copies that are a smaller share of the observations make no groups, and are left as they are.
_LEAST_SHARE = 0.1
# Where chance repeats that share of the rows, most repeated rows have a neighbour.
_MOST_WITH_NEIGHBOURS = 1 / 3
# A row with this many times the copies of nine repeated rows in ten is a point mass.
_TIMES_USUAL = 4.0
_PROBES = 100


def are_copies(observations: Observations) -> bool:
    """Whether many rows repeat where chance cannot explain it, and no row is a point mass.

    Rows that were given counts are meant to repeat.
    """
    values, counts = observations.distinct
    if observations.counts is not None or len(counts) > (1 - _LEAST_SHARE) * counts.sum():
        return False
    repeated = counts > 1
    if repeated.sum() <= MOST_POINT_MASSES:
        return False
    if counts.max() > _TIMES_USUAL * np.quantile(counts[repeated], 0.9):
        return False
    return _share_with_neighbours(values, values[repeated]) < _MOST_WITH_NEIGHBOURS


def _share_with_neighbours(rows: Floats, repeated: Floats) -> float:
    """The share of the repeated rows that have another of the distinct `rows` beside them.

    Beside is, in every column, no farther than the next value that some repeated row has. That
    needs no grid, so it holds for heaped values and for logarithms of rounded ones.
    """
    probes = repeated[:: len(repeated) // _PROBES + 1]
    low, high, sizes = np.empty(probes.shape), np.empty(probes.shape), []
    for at, column in enumerate(repeated.T):
        marks = np.unique(column)
        places = np.searchsorted(marks, probes[:, at])
        low[:, at], high[:, at] = (marks.take(places + side, mode="clip") for side in (-1, 1))
        sizes.append(len(marks))
    finest = int(np.argmax(sizes))
    order = np.argsort(rows[:, finest])
    firsts = np.searchsorted(rows[order, finest], low[:, finest])
    lasts = np.searchsorted(rows[order, finest], high[:, finest], side="right")
    near = (rows[order[first:last]] for first, last in zip(firsts, lasts, strict=True))
    inside = [
        ((least <= own) & (own <= most)).all(axis=1).sum()
        for own, least, most in zip(near, low, high, strict=True)
    ]
    return float(np.mean(np.array(inside) > 1))
