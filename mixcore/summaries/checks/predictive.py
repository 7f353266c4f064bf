"""Comparing the data with a large sample from the posterior predictive law.

Every statistic is the data's mean of some function of the ranks in the pooled sample, so its law
under a right model is known whatever the family. The model was fitted to the same data, which only
makes a false alarm rarer.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc, gammaincc, ndtr, ndtri

from mixcore.spec.base import Array, Floats, Ints

Kind = Literal["spread", "skew", "tails", "shape", "dependence"]

FALSE_ALARMS = 0.03
"""The chance that a right model fails, at most, shared among the columns and the kinds."""
# A few extreme scores would give the sum a law that three moments do not describe.
_MOST_SCORE = 3.0
_BINS, _ROWS_PER_BIN = (4, 40), 12
_LEAST_EXPECTED = 5.0


class Misfit(NamedTuple):
    kind: Kind
    columns: tuple[int, ...]
    excess: float
    """The misfit's size in standard deviations. It is positive if the data have more than the
    model: more spread, a longer right tail, heavier tails, or more values in the window.
    """
    window: tuple[float, float, float, float] | None = None
    """For `shape`: the worst range of values, and the data's and the model's shares in it."""


def _excess(
    size: int, total: int, observed: Floats, moments: list[Floats]
) -> tuple[Floats, Floats]:
    """Standardise the means of `size` values drawn from `total` whose first moments are given.

    Also return their two-sided p-values, by a gamma law on the side of the longer tail.
    """
    mean, square, cube = moments
    variance, left = np.maximum(square - mean**2, 1e-12), 1 - size / total
    excess = (observed - mean) / np.sqrt(variance * left / size)
    skew = (cube - 3 * mean * variance - mean**3) / variance**1.5
    skew *= np.sign(excess) * (2 * left - 1) / np.sqrt(size * left)
    shape = 4 / np.clip(skew, 1e-3, 100) ** 2
    tail = gammaincc(shape, shape + np.abs(excess) * np.sqrt(shape))
    return excess, 2 * np.maximum(tail, ndtr(-np.abs(excess)))


def _test(features: Floats, size: int) -> tuple[Floats, Floats]:
    """The standardised excess and the p-value of the data's mean of each feature.

    `features` is (feature, row), with the data's `size` rows first.
    """
    squares = features * features
    moments = [part.mean(axis=1) for part in (features, squares, squares * features)]
    return _excess(size, features.shape[1], features[:, :size].mean(axis=1), moments)


def _rank_shares(column: Floats) -> Floats:
    _, inverse, ties = np.unique(column, return_inverse=True, return_counts=True)
    return ((np.cumsum(ties) - ties / 2) / len(column))[inverse]


def _scores(shares: Floats) -> Floats:
    return np.clip(ndtri(shares), -_MOST_SCORE, _MOST_SCORE)


def _residuals(rows: Floats, centres: Floats, spreads: Floats) -> Floats:
    """Each row's standardised residual from its nearest component.

    In the raw values, the gaps between components would hide dependence within them.
    """
    residuals, least = np.empty_like(rows), np.full(len(rows), np.inf)
    for centre, spread in zip(centres, spreads, strict=True):
        own = (rows - centre) / spread
        distances = np.einsum("ij,ij->i", own, own) + 2 * np.log(spread).sum()
        nearer = ~(distances >= least)
        residuals[nearer], least[nearer] = own[nearer], distances[nearer]
    return residuals


def find_misfits(
    data: Floats,
    simulated: Floats,
    centres: Floats,
    spreads: Floats,
    kinds: Array,
    level: float = FALSE_ALARMS,
) -> list[Misfit]:
    """The plainest misfit of each column that has one, and of the columns' dependence.

    `centres` and `spreads` are the components', in each column, and `kinds` the columns'. All the
    tests share `level`.
    """
    pooled, (size, d) = np.concatenate([data, simulated]), data.shape
    ordered, coded = (
        np.flatnonzero(np.isin(kinds, ("real", "count"))),
        np.flatnonzero(kinds == "level"),
    )
    ranked = d > 1 and len(ordered) > 0
    level /= max(len(ordered) + ranked + (len(coded) > 1), 1)
    found = [_column_misfit(int(c), pooled[:, c], size, level) for c in ordered]
    if len(coded) > 1:
        found.append(_association_misfit(pooled, coded, size, level))
    if ranked:
        shares = [_rank_shares(column) for column in _residuals(pooled, centres, spreads).T]
        found.append(_dependence_misfit(_scores(np.array(shares)), size, level))
    return sorted(filter(None, found), key=lambda misfit: -abs(misfit.excess))


def _column_misfit(column: int, values: Floats, size: int, level: float) -> Misfit | None:
    shares = _rank_shares(values)
    z = _scores(shares)
    squares, level = z * z, level / 4
    (spread, skew, tails), chances = _test(
        np.array([squares, z * (squares - 3), squares * (squares - 6)]), size
    )
    named: list[tuple[Kind, float, bool]] = [
        ("spread", spread, spread > 0),
        ("skew", skew, abs(skew) > tails),
        ("tails", tails, tails > 0),
    ]
    for (kind, excess, telling), chance in zip(named, chances, strict=True):
        if telling and chance < level:
            return Misfit(kind, (column,), excess)
    # Neyman's smooth test finds broad waves, Pearson's ripples, and the windows one gap or heap.
    _, waves = _test(np.asarray(legvander(2 * shares - 1, 6).T[1:], float), size)
    bins = int(np.clip(size // _ROWS_PER_BIN, *_BINS))
    slots = (bins * shares).astype(np.int64)
    held, own = (np.bincount(part, minlength=bins) / len(part) for part in (slots, slots[:size]))
    spans = [
        (a, a + width) for width in (1 + bins // 16, bins // 4) for a in range(bins - width + 1)
    ]
    sums = [np.diff(np.r_[0.0, np.cumsum(part)][np.array(spans)])[:, 0] for part in (own, held)]
    excesses, local = _excess(size, len(slots), sums[0], [sums[1]] * 3)
    pearson = size / (1 - size / len(slots)) * np.sum((own - held)[held > 0] ** 2 / held[held > 0])
    ripples = chdtrc(max(np.count_nonzero(held) - 1, 1), pearson)
    shape = 3 * min(len(waves) * waves.min(), len(local) * local.min(), ripples)
    if min(chances.min(), shape) >= level:
        return None
    if chances[0] < level and spread < -np.abs(excesses).max():
        return Misfit("spread", (column,), spread)
    worst = int(np.abs(excesses).argmax())
    inside = (slots >= spans[worst][0]) & (slots < spans[worst][1])
    low, high = np.quantile(values[inside] if inside.any() else values, [0, 1])
    window = low, high, float(inside[:size].mean()), float(inside[size:].mean())
    return Misfit("shape", (column,), excesses[worst], window)


def _association_misfit(pooled: Floats, coded: Ints, size: int, level: float) -> Misfit | None:
    """Pearson's test of each pair of categorical columns, with their rare combinations taken as
    one.
    """
    pairs, tests = list(combinations(coded.tolist(), 2)), []
    codes = pooled.T.astype(np.int64)
    for a, b in pairs:
        combined = codes[a] * (codes[b].max() + 1) + codes[b]
        held = np.bincount(combined) * size / len(combined)
        own, rare = np.bincount(combined[:size], minlength=len(held)), held < _LEAST_EXPECTED
        own, held = (np.r_[part[~rare], part[rare].sum()] for part in (own, held))
        pearson = np.sum((own - held) ** 2 / np.maximum(held, _LEAST_EXPECTED)) / (
            1 - size / len(combined)
        )
        # The fit has matched each column's own shares, which takes away their freedom.
        freedom = max(min(codes[a].max() * codes[b].max(), len(held) - 1), 1)
        tests.append((chdtrc(freedom, pearson), (freedom - pearson) / np.sqrt(2 * freedom)))
    (chance, shortfall), pair = min(zip(tests, pairs, strict=True))
    return Misfit("dependence", pair, -shortfall) if len(pairs) * chance < level else None


def _dependence_misfit(scores: Floats, size: int, level: float) -> Misfit | None:
    """The worst misfit in the dependence of two columns, or None if none is significant.

    It tests products of their scores, and of one with the other's square, which shows a curve.
    """
    d, total = scores.shape
    curved, tests = np.minimum(scores * scores, 4.0) - 0.92, []
    powers: list[Callable[[Floats], Floats]] = [lambda z: z, np.square, lambda z: z * z * z]
    for first in (scores, curved):
        moments = [power(first) @ power(scores).T / total for power in powers]
        tests.append(_excess(size, total, first[:, :size] @ scores[:, :size].T / size, moments))
    excesses, chances = np.moveaxis(np.array(tests), 1, 0)
    chances[:, np.arange(d), np.arange(d)] = 1.0
    if 1.5 * d * (d - 1) * chances.min() >= level:
        return None
    worst = np.unravel_index(
        np.lexsort((-np.abs(excesses).ravel(), chances.ravel()))[0], chances.shape
    )
    return Misfit("dependence", tuple(sorted(map(int, worst[1:]))), excesses[worst])
