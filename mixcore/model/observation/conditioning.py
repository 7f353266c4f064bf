"""The law of a row's hidden values under a normal component with a full covariance.

A row's exact values are conditioned on first, and then its measurements with errors, by Kalman's
update. Its cut values, which are known only to lie between bounds, are taken last, one at a time,
keeping two moments after each (Mendell and Elston, 1974). That is exact for one cut value, or
independent ones, and the chances of a grid's bins always add up to 1. Imputation is exact in any
case.
"""

import math

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import CELL, ERROR, HIGH, LOW, copy, erase, log_width
from mixcore.kernels.streams import Stream, fill_normals
from mixcore.kernels.triangles import at
from mixcore.kernels.vector_math import LOG_2PI, log_positive
from mixcore.model.observation.batches import BATCH, VECTORS, Batch, Pattern, Work, add_scaled, take
from mixcore.model.observation.normal import draw_true, is_inexact
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal
from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COLUMNS

_LEAST_VARIANCE = 1e-200
# What is learnt of one variable, in each row: one over its sd, how many sds its mean has moved, and
# the share of its variance that it has lost.
_SHARPNESS, _SHIFT, _LOST = range(3)
_STEP_SIZE = 3 * BATCH


@helper
def fill_slopes(work: Work, batch: Batch, column: int, out: Floats) -> None:
    """Of minus the log density, along one column."""
    d = len(batch.gaps)
    erase(out)
    for c in range(d):
        add_scaled(batch.gaps[c], work.precision[column * d + c], out)


@helper
def condition(theta: Floats, work: Work, batch: Batch, x: Floats, distances: Floats) -> None:
    """Find the hidden columns' means given the others, and x's squared distances under that law."""
    size, count = batch.centre.shape
    slopes = matrix_in(stack_floats(VECTORS), size, count)
    for c in range(len(x)):
        gaps, mean = batch.gaps[c], theta[c]
        take(x[c], batch.rows, gaps)
        for i in range(count):
            gaps[i] -= mean
    for r in range(size):
        fill_slopes(work, batch, int(work.hidden[r]), slopes[r])
    erase(distances)
    for r in range(size):
        steps, slope, column = batch.centre[r], slopes[r], int(work.hidden[r])
        erase(steps)
        for c in range(size):
            add_scaled(slopes[c], work.given[at(max(r, c), min(r, c))], steps)
        gaps, mean = batch.gaps[column], theta[column]
        for i in range(count):
            distances[i] += steps[i] * slope[i]
            steps[i] = mean + gaps[i] - steps[i]


@helper
def restart(work: Work, batch: Batch, factors: Floats) -> None:
    """Go back to the law given the exact columns, with each row's covariance times its factor."""
    copy(batch.centre, batch.mean)
    for entry in range(len(batch.covariance)):
        own, given = batch.covariance[entry], work.given[entry]
        for i in range(len(own)):
            own[i] = given * factors[i]


@helper
def _update(batch: Batch, q: int, step: Floats, first: int, end: int) -> None:
    """Take in what is learnt of a variable whose covariances are those of hidden column q.

    Only the columns from `first` to `end` follow.
    """
    sharpness, shift, lost, count = step[_SHARPNESS], step[_SHIFT], step[_LOST], len(batch.rows)
    gains = matrix_in(stack_floats(VECTORS), end, count)
    for r in range(first, end):
        gain, mean, own = gains[r], batch.mean[r], batch.covariance[at(max(r, q), min(r, q))]
        for i in range(count):
            gain[i] = own[i] * sharpness[i]
        for i in range(count):
            mean[i] += gain[i] * shift[i]
    for r in range(first, end):
        for c in range(first, r + 1):
            own, one, other = batch.covariance[at(r, c)], gains[r], gains[c]
            for i in range(count):
                own[i] -= one[i] * lost[i] * other[i]


@inlined
def _fill_sharpness(variances: Floats, step: Floats) -> None:
    """Begin a step in which variables with these variances become known."""
    sharpness, lost = step[_SHARPNESS], step[_LOST]
    for i in range(len(variances)):
        own = variances[i] if variances[i] > _LEAST_VARIANCE else _LEAST_VARIANCE
        sharpness[i] = 1.0 / math.sqrt(own)
    for i in range(len(variances)):
        lost[i] = 1.0


@helper
def take_errors(
    work: Work, pattern: Pattern, batch: Batch, cells: Floats, whole: bool, logs: Floats
) -> None:
    """Condition on the measurements with errors, and add their log densities to any `logs`.

    Without `whole`, only the columns still to be conditioned on are kept up to date.
    """
    step = matrix_in(stack_floats(_STEP_SIZE), 3, len(batch.rows))
    sharpness, scores = step[_SHARPNESS], step[_SHIFT]
    for q in range(pattern.informative - 1, pattern.cut - 1, -1):
        cell, mean, own = (
            cells[CELL * int(work.hidden[q]) :],
            batch.mean[q],
            batch.covariance[at(q, q)],
        )
        take(cell[ERROR], batch.rows, scores)
        for i in range(len(scores)):
            scores[i] = scores[i] * scores[i] + (own[i] if own[i] > 0.0 else 0.0)
        _fill_sharpness(scores, step)
        take(cell[LOW], batch.rows, scores)
        for i in range(len(scores)):
            scores[i] = (scores[i] - mean[i]) * sharpness[i]
        for i in range(len(logs)):
            logs[i] += log_positive(sharpness[i]) - 0.5 * (scores[i] * scores[i] + LOG_2PI)
        _update(batch, q, step, 0, pattern.size if whole else q)


@helper
def take_cuts(
    work: Work, pattern: Pattern, batch: Batch, cells: Floats, whole: bool, logs: Floats
) -> None:
    """Condition on the cut values, and add the logs of their bounds' mass over their volume."""
    step = matrix_in(stack_floats(_STEP_SIZE), 3, len(batch.rows))
    for q in range(pattern.cut):
        cell = cells[CELL * int(work.hidden[q]) :]
        _fill_sharpness(batch.covariance[at(q, q)], step)
        for i, row in enumerate(batch.rows):
            low, high = cell[LOW, int(row)], cell[HIGH, int(row)]
            mean, sharpness = batch.mean[q, i], step[_SHARPNESS, i]
            log_mass, shift, left = cut_normal((low - mean) * sharpness, (high - mean) * sharpness)
            logs[i] += log_mass - log_width(low, high)
            step[_SHIFT, i], step[_LOST, i] = shift, 1.0 - left
        first, end = (0, pattern.size) if whole else (q + 1, pattern.cut)
        _update(batch, q, step, first, end)


@helper
def draw_jointly(
    work: Work, pattern: Pattern, batch: Batch, x: Floats, collapsed: Floats, stream: Stream
) -> None:
    """Draw the hidden values into `x`. At most one is cut: it goes first, leaving normals."""
    step = matrix_in(stack_floats(_STEP_SIZE), 3, len(batch.rows))
    sharpness, scores = step[_SHARPNESS], step[_SHIFT]
    take_errors(work, pattern, batch, collapsed, True, scores[:0])
    for q in range(pattern.size):
        column, mean = int(work.hidden[q]), batch.mean[q]
        cell, values = collapsed[CELL * column :], x[column]
        _fill_sharpness(batch.covariance[at(q, q)], step)
        if q < pattern.cut:
            for i, row in enumerate(batch.rows):
                low, high = cell[LOW, int(row)], cell[HIGH, int(row)]
                values[int(row)] = draw_cut_normal(mean[i], 1.0 / sharpness[i], low, high, stream)
                scores[i] = (values[int(row)] - mean[i]) * sharpness[i]
        else:
            fill_normals(stream, scores)
            for i, row in enumerate(batch.rows):
                values[int(row)] = mean[i] + scores[i] / sharpness[i]
        _update(batch, q, step, q + 1, pattern.size)


@helper
def draw_held(
    theta: Floats,
    work: Work,
    batch: Batch,
    x: Floats,
    cells: Floats,
    collapsed: Floats,
    factors: Floats,
    stream: Stream,
) -> None:
    """Draw each inexact value that is not collapsed, given the rest of its row."""
    d, first = len(x), int(batch.rows[0])
    for c in range(d):
        cell, precision = cells[CELL * c :], work.precision[c * d :]
        if not is_inexact(cell, first) or (
            len(collapsed) and is_inexact(collapsed[CELL * c :], first)
        ):
            continue
        for i in range(len(batch.rows)):
            row, slope = int(batch.rows[i]), 0.0
            for other in range(d):
                slope += precision[other] * (x[other, row] - theta[other])
            mean, sd = x[c, row] - slope / precision[c], math.sqrt(factors[i] / precision[c])
            x[c, row] = draw_true(mean, sd, cell, row, stream)


@helper
def add_batch(theta: Floats, work: Work, batch: Batch, weights: Floats, stats: Floats) -> None:
    """Add weighted rows to a normal's statistics, with their hidden columns' present moments."""
    d, gaps = len(batch.gaps), stack_floats(MAX_COLUMNS)
    scatter = stats[1 + d :]
    for i, weight in enumerate(weights):
        if not weight > 0.0:
            continue
        for c in range(d):
            gaps[c] = theta[c] + batch.gaps[c, i] - stats[1 + c]
        for r in range(len(batch.mean)):
            own = int(work.hidden[r])
            gaps[own] = batch.mean[r, i] - stats[1 + own]
            for c in range(r + 1):
                other = int(work.hidden[c])
                entry = at(max(own, other), min(own, other))
                scatter[entry] += weight * batch.covariance[at(r, c), i]
        share = weight / (stats[0] + weight)
        for r in range(d):
            stats[1 + r] += gaps[r] * share
            for c in range(r + 1):
                scatter[at(r, c)] += gaps[r] * gaps[c] * share * stats[0]
        stats[0] += weight


@inlined
def ones(count: int) -> Floats:
    out = stack_floats(BATCH)[:count]
    for i in range(count):
        out[i] = 1.0
    return out
