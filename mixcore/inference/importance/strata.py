"""Cutting the allocations into strata by their counts, and sharing the draws among them.

A singleton stratum is one vector of counts. A band is a box of them, less the singletons inside it.
The bands cover all that the singletons leave, so no mass is dropped, however many vectors there
are. Under an exchangeable prior, counts are always in ascending order.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.inference.importance.restricted import MOST_OBSERVATIONS
from mixcore.inference.importance.weights import row_keys, sum_by_row
from mixcore.spec.base import Array, Floats, Ints

MOST_STRATA = 64
LEAST_EACH = 3
"""Draws of one stratum in one replicate: enough for one of each kind of pilot state."""
_MOST_BANDS = 8
_LEAST_BAND = 0.06
_LEAST_SINGLETON = 0.02
_MOST_SINGLETONS = 12
# Each pilot state needs a table of its own, so past a small box it is cheaper to reject misses.
_ADAPTIVE_BOX = 4096
_MARGINAL_BOX = 100_000


@dataclass(frozen=True)
class Region:
    """The counts from `lower` to `upper`, both included."""

    lower: list[int]
    upper: list[int]
    # Whether the stratum is a singleton: one vector of counts.
    cell: bool = False
    tabled: bool = False
    """Whether the proposal is restricted to it exactly, rather than by rejection."""

    @property
    def box(self) -> int:
        return math.prod(count + 1 for count in self.upper)

    def holds(self, counts: Ints, singletons: Array) -> Array:
        """Whether each vector is in this stratum, given the keys of all the singletons."""
        inside: Array = np.all((counts >= self.lower) & (counts <= self.upper), axis=1)
        return (
            inside
            if self.cell or not len(singletons)
            else inside & ~np.isin(row_keys(counts), singletons)
        )

    def distance(self, counts: Ints) -> Floats:
        """How far each vector is from the box, on the scale where counts vary alike."""
        return np.square(np.sqrt(counts) - np.sqrt(np.clip(counts, self.lower, self.upper))).sum(1)

    def describe(self) -> dict[str, Any]:
        return {"counts": self.lower} if self.cell else {"from": self.lower, "to": self.upper}


def counts_of(stats: Floats, exchangeable: bool) -> Ints:
    counts = np.rint(stats[..., 0]).astype(np.int64)
    return np.sort(counts, axis=-1) if exchangeable else counts


def log_orderings(rows: Array) -> Floats:
    """The log of the number of distinct orderings of each sorted row."""
    runs, value = np.ones(len(rows)), np.full(len(rows), math.lgamma(rows.shape[1] + 1))
    for j in range(1, rows.shape[1]):
        runs = np.where(rows[:, j] == rows[:, j - 1], runs + 1, 1)
        value -= np.log(runs)
    return value


def whole(size: int, components: int) -> Region:
    return Region([0] * components, [size] * components)


def cell_keys(regions: list[Region]) -> Array:
    """Return the hash of each singleton stratum's counts."""
    singletons = [region.lower for region in regions if region.cell]
    return row_keys(np.array(singletons, dtype=np.int64).reshape(-1, len(regions[0].lower)))


def _every_vector(size: int, parts: int, ascending: bool, least: int = 0) -> Iterator[list[int]]:
    if parts == 1:
        yield [size]
        return
    for first in range(least, (size // parts if ascending else size) + 1):
        for rest in _every_vector(size - first, parts - 1, ascending, first if ascending else 0):
            yield [first, *rest]


def _singleton(vector: list[int], adaptive: bool) -> Region:
    largest = _ADAPTIVE_BOX if adaptive else _MARGINAL_BOX
    tabled = sum(vector) <= MOST_OBSERVATIONS and Region(vector, vector).box <= largest
    return Region(vector, vector, True, tabled)


def stratify(counts: Ints, exchangeable: bool, most: int, adaptive: bool) -> list[Region]:
    """At most `most` strata, from the counts of some draws of equal weight.

    The marginal proposal cannot be aimed at a band, so it gets only one.
    """
    size, components = int(counts[0].sum()), counts.shape[1]
    few = itertools.islice(_every_vector(size, components, exchangeable), most + 1)
    singletons = [_singleton(vector, adaptive) for vector in few]
    if len(singletons) <= most and all(singleton.tabled for singleton in singletons):
        return singletons
    vectors, visits = sum_by_row(counts, np.ones(len(counts)))
    heavy = vectors[visits >= _LEAST_SINGLETON * len(counts)][: min(_MOST_SINGLETONS, most // 2)]
    singletons = [_singleton(vector, adaptive) for vector in heavy.tolist()]
    bands = [whole(size, components)]
    keys = cell_keys(singletons + bands)
    while adaptive and len(bands) < min(_MOST_BANDS, most - len(singletons)):
        members = [counts[band.holds(counts, keys)] for band in bands]
        splits = [
            _split(*pair, _LEAST_BAND * len(counts)) for pair in zip(bands, members, strict=True)
        ]
        gains = [len(own) * bool(split) for own, split in zip(members, splits, strict=True)]
        if not max(gains):
            break
        widest = int(np.argmax(gains))
        bands[widest : widest + 1] = splits[widest]
    return singletons + bands


def _split(band: Region, members: Ints, least: float) -> list[Region]:
    """Halve a band across the count that varies most, unless a half would be too light."""
    if len(members) < 2 * least:
        return []
    axis = int(np.argmax(np.sqrt(members).var(axis=0)))
    values, visits = np.unique(members[:, axis], return_counts=True)
    lighter = np.minimum(np.cumsum(visits), len(members) - np.cumsum(visits))
    if lighter.max() < least:
        return []
    upper, lower = list(band.upper), list(band.lower)
    upper[axis] = int(values[np.argmax(lighter)])
    lower[axis] = upper[axis] + 1
    return [Region(band.lower, upper), Region(lower, band.upper)]


def allot(total: int, masses: Floats, spreads: Floats) -> Ints:
    """Share out draws: mostly by spread, as is best for the evidence, and by mass, as is best for
    everything else. A tenth go evenly, in case the survey misjudged a stratum.
    """
    shares = 0.1 / len(masses) + 0.4 * masses / masses.sum()
    shares += 0.5 * spreads / spreads.sum() if spreads.any() else 0.0
    edges = np.rint(np.cumsum(shares) * ((total - LEAST_EACH * len(shares)) / shares.sum()))
    return LEAST_EACH + np.diff(edges, prepend=0).astype(np.int64)
