"""Groups: sets of components with no dip in density between them.

The density is followed along the ridgeline of each pair (Ray and Lindsay, 2005). Sets are joined
from the highest pass down, so a wide component cannot link two peaks that it lies beneath.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mixcore.families.base import Family
from mixcore.kernels.mixture import Sample
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.density import evenly, fill_log_densities

_DRAWS = 200
# Dense near the ends, where a narrow component meets a wide one.
_SHARES = np.unique(np.r_[np.linspace(0, 1, 21), expit(np.linspace(-10, 10, 21))])
# In log density. A shallower dip is none, and a deeper one always counts. Between the two it counts
# if nearly all draws have it, since components that share out a skewed group leave ripples.
_NO_DIP, _SURE_DIP = 0.02, 0.35
_NEARLY_ALL = 0.99


class _Spot(NamedTuple):
    height: float
    place: Floats


def _heights(family: Family, states: Floats, places: Floats) -> Floats:
    x = np.ascontiguousarray(((places - family.shift) / family.scale).T)
    heights = np.empty((len(states), len(places)))
    fill_log_densities(family.table, states, Sample(x, np.ones(len(places)), 0), heights)
    return heights + family.log_relief(places)


def find_groups(family: Family, states: Floats) -> Ints:
    """Each component's group, numbered by their first components, from relabelled draws."""
    states, k = evenly(states, _DRAWS), states.shape[1]
    typical = np.median(states, axis=0)
    constrained, passes, peaks = family.constrained(typical[:, 1:]), [], {}
    for a, b in combinations(range(k), 2):
        places = family.ridgeline(constrained[a], constrained[b], _SHARES)
        heights = _heights(family, typical[None], places)[0]
        spots = [_Spot(heights[i], places[i]) for i in (0, -1, heights.argmin(), heights.argmax())]
        peaks[a], peaks[b] = spots[:2]
        passes.append((a, b, *spots[2:]))
    group = np.arange(k)
    for a, b, lowest, highest in sorted(passes, key=lambda each: -each[2].height):
        first, second = sorted((group[a], group[b]))
        lower, higher = sorted((peaks[first], peaks[second]), key=lambda spot: spot.height)
        if first != second and not _dips(family, states, lower, lowest):
            group[group == second] = first
            peaks[first] = max(higher, highest, key=lambda spot: spot.height)
    return np.unique(group, return_inverse=True)[1]


def _dips(family: Family, states: Floats, peak: _Spot, valley: _Spot) -> bool:
    depth = peak.height - valley.height
    if not _NO_DIP < depth < _SURE_DIP:
        return not depth <= _NO_DIP
    at_peak, in_valley = _heights(family, states, np.array([peak.place, valley.place])).T
    return bool((at_peak > in_valley).mean() >= _NEARLY_ALL)
