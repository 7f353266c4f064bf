"""Weighted allocations, and the estimates that they give.

Every method makes `REPLICATES` independent and unbiased copies of its whole estimate. Their
spread is the standard error, whatever goes on inside one: strata, rejection or thinning.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixcore.spec.base import Array, Floats, Ints

REPLICATES = 32
_TAIL = 100


def log_sum(log_values: Floats) -> float:
    """Return the log of the sum of exponentials. scipy's is too slow for many small arrays."""
    top = log_values.max(initial=-np.inf)
    return float(top + np.log(np.exp(log_values - top).sum())) if top > -np.inf else -np.inf


def systematic(weights: Floats, count: int, offset: float) -> Ints:
    """Indices, in order, each drawn in proportion to its weight; `offset` is one uniform."""
    cumulative = np.cumsum(weights)
    marks = (np.arange(count) + offset) * (cumulative[-1] / count)
    return np.minimum(np.searchsorted(cumulative, marks, side="right"), np.argmax(cumulative))


def sum_by_label(labels: Ints, weights: Floats, least: int = 0) -> Floats:
    return np.bincount(labels, weights, least).astype(float)


def row_keys(rows: Array) -> Array:
    """A 64-bit hash of each row of whole numbers."""
    keys = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.T:
        keys = (keys ^ (keys >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        keys = (keys + column.astype(np.uint64)) * np.uint64(0x94D049BB133111EB)
    return keys


def sum_by_row(rows: Array, weights: Floats) -> tuple[Array, Floats]:
    """The distinct rows and their total weights, heaviest first."""
    _, first, inverse = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    totals = sum_by_label(inverse, weights)
    order = np.argsort(-totals, kind="stable")
    return rows[first[order]], totals[order]


def tail_index(log_weights: Floats, draws: int) -> float:
    """Hill's (1975) estimate of the Pareto shape of the weights, from the largest of `draws`.

    A fitted generalised Pareto law would ignore their scale, and take the slightest part in
    nearly equal weights for a heavy tail.
    """
    tail = np.sort(log_weights)[-1 - min(draws // 5, _TAIL) :]
    return float((tail[1:] - tail[0]).mean()) if len(tail) > 1 else 0.0


@dataclass
class Weighted:
    stats: Floats
    """The allocations' statistics: (allocation, component, statistic)."""
    log_weights: Floats
    """Within each replicate the weights add up to an estimate of the evidence."""
    replicates: Ints

    @cached_property
    def shares(self) -> Floats:
        return np.exp(self.log_weights - log_sum(self.log_weights))

    @cached_property
    def _totals(self) -> Floats:
        return sum_by_label(self.replicates, self.shares, REPLICATES)

    def log_evidence(self) -> tuple[float, float]:
        """Return the log evidence, on the kernels' scale, and its standard error."""
        error = self._totals.std(ddof=1) * np.sqrt(REPLICATES)
        return log_sum(self.log_weights) - np.log(REPLICATES), float(error)

    def _ratio(self, sums: Floats) -> tuple[Floats, Floats]:
        mean = sums.sum(axis=0)
        residuals = sums - np.multiply.outer(self._totals, mean)
        return mean, residuals.std(axis=0, ddof=1) * np.sqrt(REPLICATES)

    def mean(self, values: Floats) -> tuple[Floats, Floats]:
        """The posterior mean of one array per allocation, and its standard error."""
        # Offsets from the heaviest keep a constant exact; their unit keeps squares finite.
        origin = values[np.argmax(self.shares)]
        unit = np.maximum(np.abs(values - origin).max(axis=0), 1e-300)
        sums = np.zeros((REPLICATES, *origin.shape))
        for replicate in range(REPLICATES):
            own = self.replicates == replicate
            sums[replicate] = np.tensordot(self.shares[own], (values[own] - origin) / unit, 1)
        mean, error = self._ratio(sums)
        return origin + unit * mean, unit * error

    def probability(self, event: Array) -> tuple[float, float]:
        """The posterior probability of the allocations marked true, and its standard error."""
        mean, error = self._ratio(
            sum_by_label(self.replicates[event], self.shares[event], REPLICATES)
        )
        return min(float(mean), 1.0), float(error)
