"""Adding rows to the multivariate normal's statistics: (count, mean, packed scatter about it).

Squares are taken about the new rows' own mean, which keeps a narrow, distant cluster accurate.
"""

import numpy as np

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.lanes import LANES, entry, load, multiply_add, scale, spread, store
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import WIDEST, at
from mixcore.model.families.normals.multivariate_kernels import columns_of
from mixcore.spec.base import Floats, Ints

_PATCH = 4
_Four = tuple[float, float, float, float]
_WEIGHTS = TILE + 1
_GATHERED, _SUMS = _WEIGHTS * WIDEST, _PATCH * WIDEST


@inlined
def _plus(sums: _Four, factor: float, v: _Four) -> _Four:
    first, second = sums[0] + factor * v[0], sums[1] + factor * v[1]
    return first, second, sums[2] + factor * v[2], sums[3] + factor * v[3]


@helper
def _add_patch(stats: Floats, d: int, top: int, left: int, patch: tuple[_Four, ...]) -> None:
    """Add a 4 by 4 patch to the scatter in `stats`, as far as it lies in the lower triangle."""
    for r in range(top, min(top + _PATCH, d)):
        for c in range(left, min(left + _PATCH, r + 1)):
            stats[1 + d + at(r, c)] += patch[r - top][c - left]


@helper
def _add_gathered(x: Floats, start: int, weights: Floats, count: float, stats: Floats) -> None:
    """Add the rows that have weight, vectorising along each row and not across them."""
    d, size, own = len(x), 0, stack_floats(_WEIGHTS)
    width, places = -(-d // LANES) * LANES, stack_floats(TILE).view(np.uint64)
    rows, sums = stack_floats(_GATHERED), stack_floats(_SUMS)
    for i in range(len(weights)):
        places[np.uint64(size)], own[np.uint64(size)] = start + i, weights[i]
        size += weights[i] != 0.0
    for i in range(size + 1):
        store(rows, (i + 1) * width - LANES, spread(0.0))
    for c in range(d):
        values = x[c]
        for i in range(size):
            rows[np.uint64(i * width + c)] = values[places[i]]
        rows[size * width + c] = stats[1 + c]
    # The old mean is one more row, whose weight gives the scatter between the two means.
    share = count / (stats[0] + count)
    own[size] = share * stats[0]
    for left in range(0, d, LANES):
        mean = spread(0.0)
        for i in range(size):
            mean = multiply_add(own[i], load(rows, i * width + left), mean)
        mean = scale(1.0 / count, mean)
        for i in range(left, (size + 1) * width, width):
            store(rows, i, multiply_add(-1.0, mean, load(rows, i)))
    for c in range(d):
        stats[1 + c] -= share * rows[size * width + c]
    for top in range(0, d, _PATCH):
        for left in range(0, top + 1, LANES):
            sa = sb = sc = sd = spread(0.0)
            for i in range(size + 1):
                gaps, first = scale(own[i], load(rows, i * width + left)), i * width + top
                sa = multiply_add(entry(rows, first), gaps, sa)
                sb = multiply_add(entry(rows, first + 1), gaps, sb)
                sc = multiply_add(entry(rows, first + 2), gaps, sc)
                sd = multiply_add(entry(rows, first + 3), gaps, sd)
            store(sums, left, sa)
            store(sums, WIDEST + left, sb)
            store(sums, 2 * WIDEST + left, sc)
            store(sums, 3 * WIDEST + left, sd)
        for r in range(top, min(top + _PATCH, d)):
            scatter, added = stats[1 + d + at(r, 0) :], sums[(r - top) * WIDEST :]
            for c in range(r + 1):
                scatter[c] += added[c]
    stats[0] += count


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    """Add one tile's weighted rows, in 4 by 4 patches so that a load serves four sums."""
    d, size, count = len(x), 0, 0.0
    for i in range(len(weights)):
        count += weights[i]
        size += weights[i] != 0.0
    # A negative weight takes a row out again.
    if count == 0.0:
        return
    # An allocation leaves most weights 0, and a split adds a few rows at a time.
    if size * (d + 12) < (len(weights) + 64) * (d - 1):
        _add_gathered(x, start, weights, count, stats)
        return
    zeros, means, gaps = (0.0, 0.0, 0.0, 0.0), stack_floats(WIDEST), stack_floats(WIDEST)
    for top in range(0, d, _PATCH):
        a, b, c, e = top, min(top + 1, d - 1), min(top + 2, d - 1), min(top + 3, d - 1)
        xa, xb, xc, xd = x[a, start:], x[b, start:], x[c, start:], x[e, start:]
        sums = sa = sb = sc = sd = zeros
        for i in range(len(weights)):
            sums = _plus(sums, weights[i], (xa[i], xb[i], xc[i], xd[i]))
        ma, mb, mc, md = sums[0] / count, sums[1] / count, sums[2] / count, sums[3] / count
        means[e], means[c], means[b], means[a] = md, mc, mb, ma
        for i in range(len(weights)):
            g, own = (xa[i] - ma, xb[i] - mb, xc[i] - mc, xd[i] - md), weights[i]
            sa = sa[0] + own * g[0] * g[0], 0.0, 0.0, 0.0
            sb = sb[0] + own * g[1] * g[0], sb[1] + own * g[1] * g[1], 0.0, 0.0
            sc, sd = _plus(sc, own * g[2], g), _plus(sd, own * g[3], g)
        _add_patch(stats, d, top, top, (sa, sb, sc, sd))
        for left in range(0, top, _PATCH):
            ya, yb = x[left, start:], x[left + 1, start:]
            yc, yd = x[left + 2, start:], x[left + 3, start:]
            na, nb, nc, nd = means[left], means[left + 1], means[left + 2], means[left + 3]
            sa = sb = sc = sd = zeros
            for i in range(len(weights)):
                own = weights[i]
                g = own * (ya[i] - na), own * (yb[i] - nb), own * (yc[i] - nc), own * (yd[i] - nd)
                sa, sb = _plus(sa, xa[i] - ma, g), _plus(sb, xb[i] - mb, g)
                sc, sd = _plus(sc, xc[i] - mc, g), _plus(sd, xd[i] - md, g)
            _add_patch(stats, d, top, left, (sa, sb, sc, sd))
    share = count / (stats[0] + count)
    for r in range(d):
        gaps[r] = means[r] - stats[1 + r]
        stats[1 + r] += gaps[r] * share
        for c in range(r + 1):
            stats[1 + d + at(r, c)] += gaps[r] * gaps[c] * share * stats[0]
    stats[0] += count


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    d, count, gaps = columns_of(len(stats) - 1), power * source[0], stack_floats(WIDEST)
    if count <= 0.0:
        return
    share = count / (stats[0] + count)
    for r in range(d):
        gaps[r] = source[1 + r] - stats[1 + r]
        stats[1 + r] += gaps[r] * share
        scatter, added = stats[1 + d + at(r, 0) :], source[1 + d + at(r, 0) :]
        pull = gaps[r] * share * stats[0]
        for c in range(r + 1):
            scatter[c] += power * added[c] + pull * gaps[c]
    stats[0] += count
