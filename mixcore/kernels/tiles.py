"""The vectorised loops over a tile of the data, with one row of log densities per component."""

import numpy as np

from mixcore.kernels.compiler import inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.streams import STRIDE, Stream, uniform_at
from mixcore.kernels.vector_math import exp_nonpositive, log_positive, rough_exp
from mixcore.spec.base import Floats, Ints

# Observations in one tile. More spread the cost of each call, and fewer stay in the CPU's cache.
TILE = 512

# A chance below exp(-40) is under the spacing of the uniforms, so it could never be drawn.
_UNDRAWABLE = -40.0


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line. Loads that straddle two cost the loops a quarter more."""
    buffer = np.empty(values.size + 7)
    skip = -buffer.ctypes.data % 64 // 8
    copy = buffer[skip : skip + values.size].reshape(values.shape)
    copy[...] = values
    return copy


@inlined
def _find_tops(rows: Floats, size: int, top: Floats) -> None:
    for i in range(size):
        top[i] = -1e300
    for j in range(len(rows)):
        row = rows[j]
        for i in range(size):
            top[i] = row[i] if row[i] > top[i] else top[i]


@inlined
def _add_odds(row: Floats, size: int, top: Floats, total: Floats) -> None:
    """Turn a row of log densities into its odds against the top, and add them to the total."""
    trailing = possible = 0
    for i in range(size):
        trailing += row[i] < top[i]
        possible += row[i] - top[i] > _UNDRAWABLE
    if trailing and possible:
        for i in range(size):
            gap = row[i] - top[i]
            odds = rough_exp(gap if gap > _UNDRAWABLE else _UNDRAWABLE)
            row[i] = odds if gap > _UNDRAWABLE else 0.0
            total[i] += row[i]
    else:
        # In ordered data a component often leads a whole tile, or has no chance in any of it.
        odds = 1.0 if possible else 0.0
        for i in range(size):
            row[i] = odds
            total[i] += odds


def responsibilities(
    table: Ints, rows: Floats, counts: Floats, normalise: bool, log_totals: Floats
) -> float:
    """Return the tile's log likelihood, and write each observation's own to `log_totals`.

    With `normalise`, the rows become membership probabilities times the counts.
    """
    size = len(counts)
    top, total = stack_floats(TILE), stack_floats(TILE)
    _find_tops(rows, size, top)
    for i in range(size):
        total[i] = 0.0
    for j in range(len(rows)):
        row = rows[j]
        for i in range(size):
            row[i] = exp_nonpositive(row[i] - top[i])
            total[i] += row[i]
    log_likelihood = 0.0
    for i in range(size):
        total[i] = total[i] if total[i] > 1.0 else 1.0
        log_totals[i] = top[i] + log_positive(total[i])
        log_likelihood += counts[i] * log_totals[i]
    if normalise:
        for i in range(size):
            total[i] = counts[i] / total[i]
        for j in range(len(rows)):
            row = rows[j]
            for i in range(size):
                row[i] *= total[i]
    return log_likelihood


def sample_allocations(
    table: Ints, rows: Floats, size: int, measure: bool, stream: Stream
) -> float:
    """Draw each observation's component, leaving 0 or 1 in the rows.

    With `measure`, return the tile's log likelihood. With an empty `stream`, do only that.
    """
    top, total = stack_floats(TILE), stack_floats(TILE)
    _find_tops(rows, size, top)
    for i in range(size):
        total[i] = 0.0
    for j in range(len(rows)):
        _add_odds(rows[j], size, top, total)
    log_likelihood = 0.0
    if measure:
        for i in range(size):
            log_likelihood += top[i] + log_positive(total[i] if total[i] > 1.0 else 1.0)
    if not len(stream):
        return log_likelihood
    counter = stream[0]
    for i in range(size):
        counter += STRIDE
        total[i] = (total[i] if total[i] > 1.0 else 1.0) * uniform_at(counter)
    stream[0] = counter
    # Each row takes its share off an observation's threshold; the one that crosses zero gets it.
    for j in range(len(rows) - 1):
        row = rows[j]
        for i in range(size):
            before = total[i]
            total[i] = before - row[i]
            row[i] = 1.0 if (before > 0.0) & (total[i] <= 0.0) else 0.0
    row = rows[len(rows) - 1]
    for i in range(size):
        row[i] = 1.0 if total[i] > 0.0 else 0.0
    return log_likelihood
