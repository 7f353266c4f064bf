"""Humps: sets of components with no dip in density between them.

The density is followed along the ridgeline of each pair (Ray and Lindsay, 2005). Sets are joined
from the highest pass down, so a wide component cannot link two peaks that it lies beneath.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mixcore.model.blocks import Blocks
from mixcore.model.observed import Observed
from mixcore.spec.base import Array, Floats, Ints
from mixcore.summaries.components import typical_draw
from mixcore.summaries.density import fill_log_densities

# Dense near the ends, where a narrow component meets a wide one.
_SHARES = np.unique(np.r_[np.linspace(0, 1, 21), expit(np.linspace(-10, 10, 21))])
# In log density. A shallower dip is none, and a deeper one always counts. Between the two it counts
# if nearly all draws have it, since components that share out a skewed group leave ripples.
_NO_DIP, _SURE_DIP = 0.02, 0.35
_NEARLY_ALL = 0.8


class _Spot(NamedTuple):
    height: float
    place: Floats


def _heights(blocks: Blocks, states: Floats, places: Floats) -> Floats:
    observed = Observed(blocks, blocks.schema.untransform(places), rounds=False)
    heights = np.empty((len(states), len(places)))
    fill_log_densities(observed.table, states, observed.sample, heights)
    return heights + blocks.geometry.log_relief(places)


class _Pass(NamedTuple):
    """The way from one component to another."""

    pair: tuple[int, int]
    ends: tuple[_Spot, _Spot]
    lowest: _Spot
    highest: _Spot
    dip: tuple[_Spot, _Spot]
    """The deepest dip on the way: the lower of its two peaks, and its valley."""


def _passes(blocks: Blocks, typical: Floats, pairs: list[tuple[int, int]]) -> list[_Pass]:
    """The way between each pair of one state's components, if the model has such ways."""
    own = blocks.constrained(typical[:, 1:])
    ways = []
    for a, b in pairs:
        if (places := blocks.geometry.ridgeline(own[a], own[b], _SHARES)) is None:
            return []
        ways.append(places)
    if not ways:
        return []
    heights = np.split(_heights(blocks, typical[None], np.vstack(ways))[0], len(ways))
    return list(map(_pass_along, pairs, ways, heights))


def _pass_along(pair: tuple[int, int], places: Floats, heights: Floats) -> _Pass:
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    valley = (rims - heights).argmax()
    marks = 0, -1, heights.argmin(), heights.argmax(), (heights == rims[valley]).argmax(), valley
    start, end, lowest, highest, *dip = (_Spot(heights[i], places[i]) for i in marks)
    return _Pass(pair, (start, end), lowest, highest, (dip[0], dip[1]))


def find_humps(blocks: Blocks, states: Floats, neighbours: Array | None = None) -> Ints:
    """Each component's hump, numbered by their first components, from relabelled draws.

    Ways are followed only between the pairs that are `neighbours`, by default all.
    """
    hump = np.arange(states.shape[1])
    pairs = [
        own for own in combinations(range(len(hump)), 2) if neighbours is None or neighbours[own]
    ]
    if not pairs:
        return hump
    passes = _passes(blocks, typical_draw(blocks, states, blocks.geometry.features), pairs)
    peaks = {j: end for way in passes for j, end in zip(way.pair, way.ends, strict=True)}
    for way in sorted(passes, key=lambda way: -way.lowest.height):
        first, second = sorted(hump[list(way.pair)])
        lower, higher = sorted((peaks[first], peaks[second]), key=lambda spot: spot.height)
        dips = way.dip, (lower, way.lowest)
        if first != second and not any(_dips(blocks, states, *dip) for dip in dips):
            hump[hump == second] = first
            peaks[first] = max(higher, way.highest, key=lambda spot: spot.height)
    return np.unique(hump, return_inverse=True)[1]


def _dips(blocks: Blocks, states: Floats, peak: _Spot, valley: _Spot) -> bool:
    depth = peak.height - valley.height
    if not _NO_DIP < depth < _SURE_DIP:
        return not depth <= _NO_DIP
    at_peak, in_valley = _heights(blocks, states, np.array([peak.place, valley.place])).T
    return bool((at_peak > in_valley).mean() >= _NEARLY_ALL)
