"""Numbering every allocation of a small sample, so that any range of them can be listed.

Copies of a tied row are not told apart. Nor, under an exchangeable prior, are the components
that are still empty when a row is dealt. Each listed allocation stands for all those like it.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy.special import gammaln

from mixcore.inference.closed_form import log_joints
from mixcore.inference.importance.allocations import collect_shares
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.spec.base import Floats, Ints

MOST_ROWS = 64


def _openings(count: int, used: int, components: int) -> dict[int, int]:
    """The ways to deal one row's copies, by the number of components in use afterwards."""
    return {
        after: most_deals(count - (after - used), after)
        for after in range(max(used, 1), min(components, used + count) + 1)
    }


def most_deals(count: int, components: int) -> int:
    """The ways to deal one row's copies among labelled components."""
    return math.comb(count + components - 1, components - 1)


def completions(counts: list[int], components: int) -> list[list[int]]:
    """For each row and number of components in use before it, the ways to deal it and the rest."""
    ways = [[1] * (components + 1)]
    for count in reversed(counts):
        openings = (_openings(count, used, components) for used in range(components + 1))
        ways.insert(0, [sum(n * ways[0][after] for after, n in o.items()) for o in openings])
    return ways


def _compositions(total: int, parts: int) -> Ints:
    bars = np.array(list(itertools.combinations(range(total + parts - 1), parts - 1)), dtype=int)
    return np.diff(bars, axis=1, prepend=-1, append=total + parts - 1) - 1


class Enumeration:
    def __init__(self, mixture: Mixture, sample: Sample, stats_size: int) -> None:
        self._mixture, self._x, self._stats_size = mixture, sample.x, stats_size
        self._counts = [int(count) for count in sample.counts]
        self._components = len(mixture.hyper)
        self._first_used = 0 if mixture.exchangeable else self._components
        self._ways = completions(self._counts, self._components)
        self._deals = cache(self._list_deals)
        self.size = self._ways[0][self._first_used]

    def _list_deals(self, row: int, used: int) -> tuple[Floats, Ints, Floats, Ints]:
        """Each deal's shares, components in use, log multiplicity and first number."""
        count, k, parts = self._counts[row], self._components, []
        for after, ways in _openings(count, used, k).items():
            shares = np.zeros((ways, k))
            shares[:, :after] = _compositions(count - (after - used), after)
            shares[:, used:after] += 1
            log_ways = gammaln(count + 1) - gammaln(shares + 1).sum(axis=1)
            log_ways += math.log(math.comb(k - used, after - used))
            rest = np.full(ways, self._ways[row + 1][after])
            parts.append((shares, np.full(ways, after), log_ways, rest))
        shares, in_use, log_ways, rest = map(np.concatenate, zip(*parts, strict=True))
        return shares, in_use, log_ways, np.cumsum(rest) - rest

    def listed(self, numbers: Ints) -> tuple[Floats, Floats]:
        """The numbered allocations' statistics, and the logs of their parts of the evidence."""
        size, left = len(numbers), numbers.copy()
        shares = np.empty((size, self._components, len(self._counts)))
        used, log_ways = np.full(size, self._first_used), np.zeros(size)
        for row in range(len(self._counts)):
            before = used.copy()
            for state in np.flatnonzero(np.bincount(before)):
                own = np.flatnonzero(before == state)
                dealt, in_use, log_deals, firsts = self._deals(row, int(state))
                deal = np.searchsorted(firsts, left[own], side="right") - 1
                shares[own, :, row], used[own] = dealt[deal], in_use[deal]
                log_ways[own] += log_deals[deal]
                left[own] -= firsts[deal]
        stats = np.zeros((size, self._components, self._stats_size))
        collect_shares(self._mixture, self._x, shares, stats)
        return stats, log_ways + log_joints(self._mixture, stats)
