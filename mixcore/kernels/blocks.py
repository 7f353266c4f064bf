"""The vectorised loops over one block of points, with one row of log densities per component."""

import numpy as np

from mixcore.kernels.compiler import inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.streams import STRIDE, Stream, uniform_at
from mixcore.kernels.vector_math import exp_nonpositive, log_at_least_one
from mixcore.spec.base import Floats

BLOCK = 256


@inlined
def _exponentiate(rows: Floats, size: int, top: Floats, total: Floats) -> None:
    for i in range(size):
        top[i] = -1e300
        total[i] = 0.0
    for j in range(len(rows)):
        row = rows[j]
        for i in range(size):
            top[i] = row[i] if row[i] > top[i] else top[i]
    for j in range(len(rows)):
        row = rows[j]
        for i in range(size):
            row[i] = exp_nonpositive(row[i] - top[i])
            total[i] += row[i]
    for i in range(size):
        total[i] = total[i] if total[i] > 1.0 else 1.0


def soften(rows: Floats, counts: Floats, normalise: bool, log_totals: Floats) -> float:
    """Return the block's log likelihood, and write each point's own to `log_totals`.

    With `normalise`, the rows become membership probabilities times the counts.
    """
    size = len(counts)
    top, total = stack_floats(BLOCK), stack_floats(BLOCK)
    _exponentiate(rows, size, top, total)
    log_likelihood = 0.0
    for i in range(size):
        log_totals[i] = top[i] + log_at_least_one(total[i])
        log_likelihood += counts[i] * log_totals[i]
    if normalise:
        for i in range(size):
            total[i] = counts[i] / total[i]
        for j in range(len(rows)):
            row = rows[j]
            for i in range(size):
                row[i] *= total[i]
    return log_likelihood


def harden(rows: Floats, size: int, measure: bool, stream: Stream) -> float:
    """Draw each point's component, leaving 0 or 1 in the rows.

    With `measure`, return the block's log likelihood.
    """
    top, total = stack_floats(BLOCK), stack_floats(BLOCK)
    _exponentiate(rows, size, top, total)
    log_likelihood = 0.0
    if measure:
        for i in range(size):
            log_likelihood += top[i] + log_at_least_one(total[i])
    counter = stream[0]
    for i in range(size):
        total[i] *= uniform_at(counter + STRIDE * np.uint64(i + 1))
    stream[0] = counter + STRIDE * np.uint64(size)
    # Each row takes its share off the point's threshold; the one that crosses zero gets the point.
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
