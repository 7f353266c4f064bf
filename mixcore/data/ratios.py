"""Columns that hold ratios of small whole numbers, such as 12 reads out of 24.

Ratios with different denominators lie on no grid, yet they tie: most at 0 and 1/2, and less at
other simple fractions. One with denominator n says no more than a value rounded to 1 / n does.
"""

from math import gcd

import numpy as np
from scipy.special import betainc

from mixcore.spec.base import Floats

# Fractions that are no round decimals, so that nothing but division heaps values on them.
_DENOMINATORS = (3, 6, 7, 9, 11, 12, 13, 14, 15)
_FRACTIONS, _CHANCES = np.array(
    sorted((p / q, 1 / q) for q in _DENOMINATORS for p in range(q) if gcd(p, q) == 1)
).T
"""Each fraction in order, and the chance that a denominator is a multiple of its own."""
_BETWEEN = (_FRACTIONS[1:] + _FRACTIONS[:-1]) / 2
# Ratios are often written to four decimals, which is too fine a grid to be found in a few rows.
_FINEST = 1e-4
# In steps: the fractions themselves, and the places that they are compared with.
_SHIFTS = np.array([0, -2, -1, 1, 2])
# A few heaps can meet the fractions by chance, so this many must stand out, with so small a tail.
_LEAST_FRACTIONS, _FALSE_ALARMS = 6, 1e-6
_MOST_VALUES = 20_000


def ratio_step(values: Floats, counts: Floats, step: float) -> float:
    """The mean of 1 / n if the values are ratios or percentages with denominators n, or else 0.

    The values are a column's distinct ones, and were written to `step`, or 0 if exactly.
    """
    if len(values) < _LEAST_FRACTIONS or counts.max() == 1:
        return 0.0
    size = counts.sum()
    if len(values) > _MOST_VALUES:
        commonest = np.argsort(-counts, kind="stable")[:_MOST_VALUES]
        values, counts = values[commonest], counts[commonest]
    # A density of 1 puts, on average, 1 / (q n) of the ratios on a fraction with denominator q.
    found = max(
        unit
        * _on_fractions(values / unit, counts, max(step / unit, _FINEST))
        / size
        / _CHANCES.sum()
        for unit in (1, 100)
    )
    return float(f"{found:.2g}") if found > 2 * step else 0.0


def _on_fractions(values: Floats, counts: Floats, step: float) -> float:
    """How many observations lie on the fractions, if surely more than a step or two beside them."""
    shifted = (values + step * _SHIFTS[:, None]) % 1
    nearest = np.searchsorted(_BETWEEN, shifted)
    hits = counts * (np.abs(shifted - _FRACTIONS[nearest]) <= step / 2)
    tallies = np.array(
        [np.bincount(*each, len(_FRACTIONS)) for each in zip(nearest, hits, strict=True)]
    )
    if np.count_nonzero(tallies[0] > tallies[1:].max(axis=0)) < _LEAST_FRACTIONS:
        return 0.0
    # The fullest fraction may be a true point mass.
    totals = tallies.sum(axis=1) - tallies.max(axis=1)
    tail = betainc(totals[0], totals[1:].sum() + 1, 1 / len(_SHIFTS))
    return float(totals[0]) if totals[0] > 2 * totals[1:].mean() and tail < _FALSE_ALARMS else 0.0
