"""How narrow the data's clusters are, for default priors.

A prior scaled to the whole sample's variance would blur clusters far narrower than the gaps
between them. So the sample is cut in two again and again, the cuts that do not pay for
themselves are undone, and the pieces left set the scale.
"""

import numpy as np

from mixcore.spec.base import Array, Floats

# Rows in the subsample that is cut. More would show rarer clusters, and take longer.
_MOST_ROWS = 1000
_DEPTH = 6
_LEAST_PIECE = 3


def cluster_variances(values: Floats, counts: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Each column's variance in the narrowest plain cluster, and in a typical row's cluster."""
    shares, variances = plain_clusters(values, counts, variance)
    return variances.min(axis=0), np.exp(shares @ np.log(variances))


def plain_clusters(values: Floats, counts: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Cut the data into clusters. Return each one's share of the rows and its column variances."""
    total = counts.sum()
    size = int(min(total, _MOST_ROWS))
    picks = np.searchsorted(np.cumsum(counts), (np.arange(size) + 0.5) * total / size)
    rows = (values[picks] - values[picks[size // 2]]) / np.sqrt(variance)
    # Rounded data cannot show a cluster narrower than its own grid.
    floor = np.array([_least_gap(column) ** 2 / 4 for column in rows.T])
    _, pieces = _best_pieces(rows, floor, size, _DEPTH)
    sizes, variances = np.array([n for n, _ in pieces]), np.minimum([v for _, v in pieces], 1.0)
    return sizes / size, variances * variance


def _least_gap(column: Floats) -> float:
    gaps = np.diff(np.unique(column))
    return max(float(gaps.min()), 1e-14) if len(gaps) else 1.0


def _best_pieces(
    rows: Floats, floor: Floats, size: int, depth: int
) -> tuple[float, list[tuple[int, Floats]]]:
    """The best penalised classification likelihood, and its pieces' sizes and variances."""
    count, columns = rows.shape
    centred = rows - rows.sum(axis=0) / count
    variance = (centred * centred).sum(axis=0) / count + floor
    penalty = (columns + 0.5) * np.log(size) + 1.0
    if count < _LEAST_PIECE:
        # Too few rows to show a width: they are charged the whole sample's.
        return count * np.log(count / size) - penalty, [(count, np.ones(columns))]
    whole = count * np.log(count / size) - 0.5 * (count - 1) * np.log(variance).sum() - penalty
    if depth > 0:
        left = widest_cut(centred / np.sqrt(variance))
        if 0 < left.sum() < count:
            parts = [_best_pieces(rows[side], floor, size, depth - 1) for side in (left, ~left)]
            if parts[0][0] + parts[1][0] > whole:
                return parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]
    return whole, [(count, variance)]


def widest_cut(centred: Floats) -> Array:
    """Whether each row is on the low side of the one-column cut that explains most variance."""
    count = len(centred)
    ordered = np.sort(centred, axis=0)
    below = np.arange(1, count)[:, None]
    explained = np.cumsum(ordered, axis=0)[:-1] ** 2 / (below * (count - below))
    # Rounding settles exact ties the same way in any units.
    row, column = np.unravel_index(np.argmax(explained.round(7)), explained.shape)
    return centred[:, column] <= ordered[row, column]
