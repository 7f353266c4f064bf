"""The probability of an allocation under a mixture of pilot states.

    q(z) = sum over states of share * p(data, z | state) / p(data | state)

When the prior is exchangeable each term is also averaged over the k! labellings. That average is
a permanent, summed over subsets in O(k 2^k), for many states at once.
"""

import math

import numpy as np
from scipy.special import gammaln

from mixcore.inference.importance.linear import Basis
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.vector_math import exp_nonpositive, log_positive
from mixcore.spec.base import Floats, Ints

_LANES = 128
_TINY = 1e-200
_LOG_TINY = math.log(_TINY)
# Where a dot product loses more than this to rounding, the family's own code is called instead.
_ROUNDING = 1e-4


@helper
def _term(table: Ints, cluster: Floats, row: Floats) -> float:
    return cluster[0] * row[0] + operations.log_likelihood(table, cluster, 1.0, row[1:], row[:0])


@helper
def _add_products(features: Floats, coefficients: Floats, start: int, out: Floats) -> None:
    for f in range(len(features)):
        feature, lane = features[f], coefficients[f, start:]
        for m in range(len(out)):
            out[m] += feature * lane[m]


@helper
def _add_log_permanents(entries: Floats, subsets: Floats, top: Floats, out: Floats) -> None:
    """Add the log permanent of exp(entries[:, :, m]) to each out[m]."""
    k, size = len(entries), len(out)
    for g in range(k):
        top[:] = -1e300
        for j in range(k):
            entry = entries[g, j]
            for m in range(size):
                top[m] = entry[m] if entry[m] > top[m] else top[m]
        for j in range(k):
            entry = entries[g, j]
            for m in range(size):
                entry[m] = exp_nonpositive(entry[m] - top[m])
        for m in range(size):
            out[m] += top[m]
    subsets[0, :] = 1.0
    for subset in range(1, 1 << k):
        g, total = -1, subsets[subset]
        for j in range(k):
            g += subset >> j & 1
        total[:] = 0.0
        for j in range(k):
            if subset >> j & 1:
                entry, rest = entries[g, j], subsets[subset ^ (1 << j)]
                for m in range(size):
                    total[m] += entry[m] * rest[m]
        for m in range(size):
            total[m] = total[m] if total[m] > _TINY else 0.0
    total = subsets[(1 << k) - 1]
    for m in range(size):
        value = log_positive(max(total[m] / _TINY, 1.0)) + _LOG_TINY
        out[m] += value if total[m] > 0.0 else -1e300


@helper
def _log_sum(terms: Floats) -> float:
    top, total = -1e300, 0.0
    for m in range(len(terms)):
        top = terms[m] if terms[m] > top else top
    for m in range(len(terms)):
        terms[m] = exp_nonpositive(terms[m] - top)
    for m in range(len(terms)):
        total += terms[m]
    return top + math.log(total)


@kernel
def _fill_log_densities(
    table: Ints,
    pilots: tuple[Floats, Floats, Floats, Floats],
    classes: Ints,
    stats: Floats,
    features: Floats,
    picks: Ints,
    scratch: tuple[Floats, Floats, Floats, Floats],
    out: Floats,
) -> None:
    states, coefficients, potentials, log_factors = pilots
    entries, subsets, top, terms = scratch
    k, symmetric = states.shape[1], len(entries) > 0
    for t in range(len(stats)):
        own = product = 0.0
        for j in range(k):
            own += _term(table, stats[t, j], states[picks[t], j])
            for f in range(features.shape[2]):
                product += features[t, j, f] * coefficients[j, f, picks[t]]
        linear = features.shape[2] > 0 and abs(own - product) < _ROUNDING
        for start in range(0, len(states), _LANES):
            chunk = terms[start : start + _LANES]
            for m in range(len(chunk)):
                chunk[m] = log_factors[start + m]
            for g in range(k):
                for j in range(0 if symmetric else g, k if symmetric else g + 1):
                    entry = entries[g, j, : len(chunk)] if symmetric else chunk
                    if symmetric:
                        lane = potentials[j, start:]
                        for m in range(len(entry)):
                            entry[m] = lane[m]
                    if classes[g] != classes[j]:
                        entry[:] = -1e300
                    elif linear:
                        _add_products(features[t, g], coefficients[j], start, entry)
                    else:
                        for m in range(len(entry)):
                            entry[m] += _term(table, stats[t, g], states[start + m, j])
            if symmetric:
                _add_log_permanents(entries, subsets, top, chunk)
        own += log_factors[picks[t]]
        for j in range(k if symmetric else 0):
            own += potentials[j, picks[t]]
        # The state that drew the allocation always counts, even if its term underflowed.
        out[t] = max(_log_sum(terms), own)


class MixtureDensity:
    """The log probability of allocations under a mixture of pilot states.

    `log_factors` is each state's log share less the log of what normalises it.

    The average is over the relabellings that keep each component in its class.
    """

    def __init__(
        self,
        table: Ints,
        basis: Basis | None,
        states: Floats,
        log_factors: Floats,
        classes: Ints,
        size: float,
    ) -> None:
        self._table, self._basis, self._classes = table, basis, classes
        k, members = len(classes), np.unique_counts(classes).counts
        symmetric = members.max() > 1
        # Taking each component's expected count off its entries changes every labelling alike. It
        # makes a cluster's best entry one that a good labelling uses, so little underflows.
        potentials = -size * np.ascontiguousarray(np.exp(states[..., 0]).T)
        if symmetric:
            log_factors = log_factors - potentials.sum(axis=0) - gammaln(members + 1).sum()
        coefficients = basis.coefficients(states) if basis else np.empty((k, 0, 0))
        self._pilots = (states, coefficients, potentials, log_factors)
        side = k if symmetric else 0
        self._scratch = (
            np.empty((side, side, _LANES)),
            np.empty((1 << side, _LANES)),
            np.empty(_LANES),
            np.empty(len(states)),
        )

    def __call__(self, stats: Floats, picks: Ints) -> Floats:
        """Return the log proposal probability of each allocation, given which state drew it."""
        features = np.empty((0, 0, 0))
        if self._basis and len(stats):
            features = self._basis.features(stats)
        out = np.empty(len(stats))
        _fill_log_densities(
            self._table, self._pilots, self._classes, stats, features, picks, self._scratch, out
        )
        return out
