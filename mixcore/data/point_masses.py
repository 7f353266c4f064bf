"""Point masses: single values that far more observations have than a smooth law would give."""

import numpy as np
from scipy.special import pdtrc

from mixcore.data.observations import Observations
from mixcore.spec.base import Array, Floats, Ints

# More than this are no accidents of recording but the shape of the data.
MOST_POINT_MASSES = 20
# A point mass needs this many rows, so many times its neighbours' count, and a Poisson tail this
# small over all values. Looser limits find smaller masses, and more false ones.
_LEAST_COUNT = 5
_TIMES_NEIGHBOURS = 4.0
_FALSE_ALARMS = 1e-4
_NEIGHBOURS = 6
# In steps of the grid: a value farther off than this says less of the density here.
_REACH = 2.0
# A smooth law seldom leaves a gap as wide as the next so many gaps together.
_RUN_UP = 10


def find_point_masses(values: Floats, counts: Floats, steps: Floats) -> Ints:
    """The indices of the distinct rows that are point masses, largest first.

    `steps` is each column's grid step, or 0 where there is no grid.
    """
    if (partial := np.isnan(values).any(axis=1)).any():
        whole = np.flatnonzero(~partial)
        return whole[find_point_masses(values[whole], counts[whole], steps)]
    suspects = np.flatnonzero(counts >= _LEAST_COUNT)
    if not len(suspects) or len(values) < 3:
        return suspects[:0]
    standing = counts
    if values.shape[1] == 1:
        standing = counts / np.minimum(np.r_[np.inf, counts[:-1]], np.r_[counts[1:], np.inf])
        standing[[0, -1]] = np.inf
    suspects = suspects[np.argsort(-standing[suspects], kind="stable")[: 3 * MOST_POINT_MASSES]]
    units = np.where(steps > 0, steps, 1e-6 * (values.std(axis=0) + 1e-300))
    found: list[int] = []
    # Each point mass that is found stops hiding its neighbours, so the largest are judged first.
    for row in suspects[np.argsort(-counts[suspects], kind="stable")]:
        distances = (np.abs(values - values[row]) / units).max(axis=1)
        distances[[row, *found]] = np.inf
        if np.isfinite(distances).sum() >= 2 and _stands_out(
            row, values, counts, distances, bool(steps.all())
        ):
            found.append(int(row))
    return np.array(found[:MOST_POINT_MASSES], dtype=np.int64)


def _stands_out(row: int, values: Floats, counts: Floats, distances: Floats, on_grid: bool) -> bool:
    nearest = np.argpartition(distances, min(_NEIGHBOURS, len(counts) - 1))[:_NEIGHBOURS]
    nearest = nearest[np.isfinite(distances[nearest])]
    around = counts[nearest] * (np.minimum(_REACH / distances[nearest], 1.0) if on_grid else 1.0)
    # The largest neighbour may be another point mass, so take the second largest.
    usual = np.sort(around)[-2]
    if on_grid:
        beside, beyond = (counts @ (distances < reach) for reach in (1.5, 3.5))
        # A peak that falls away as steeply on its flanks is a narrow smooth component.
        if beside > 2 * (beyond - beside) and beside > counts[row] / 100:
            return False
        # Ratios have many values within a step, so each neighbouring cell's are added up.
        near = distances < 1.5
        cells = np.unique(np.sign(values[near] - values[row]), axis=0, return_inverse=True)[1]
        usual = max(usual, np.bincount(cells, counts[near]).max(initial=0))
    surprising = pdtrc(counts[row] - 1, usual) * len(counts) < _FALSE_ALARMS
    return bool(surprising and counts[row] >= _TIMES_NEIGHBOURS * usual)


def is_cap(values: Floats, point: float) -> bool:
    """Whether a column's distinct values, in order, run right up to a point mass and end there.

    An instrument's range leaves that. A code stands apart, and a zero is nearly always a true one.
    """
    others = values[values != point]
    if not point or len(others) <= _RUN_UP or others[0] < point < others[-1]:
        return False
    first, *_, last = np.abs(others[:: 1 if point < others[0] else -1][: _RUN_UP + 1] - point)
    return bool(first <= last - first)


def rows_at(values: Floats, point: Floats) -> Array:
    """Whether each row equals `point` in every column."""
    return np.asarray((values == point).all(axis=1))


def smooth_share(observations: Observations, point: Floats, steps: Floats) -> int:
    """How many of the observations at `point` a smooth law would put there.

    That is the mean count of the grid values beside it, or 0 if some column has no grid.
    """
    values, counts = observations.distinct_measured
    if not steps.all():
        return 0
    beside = np.abs((np.abs(values - point) / steps).sum(axis=1) - 1) < 0.25
    return int(min(round(counts @ beside / (2 * len(steps))), counts @ rows_at(values, point)))
