"""The proposal for a split: sequential allocation (Dahl and Newcomb, 2022), batch by batch.

Each batch is allocated by the two sides' predictive laws given the batches before it. Batches grow
geometrically, so a large cluster costs a few vectorised passes. The first few rows know little,
so the laws may also lean on a guide: a rough split found as Jain and Neal (2004) find their launch
state, from the queue's rows and not from their sides.
"""

import math
from typing import NamedTuple

from mixcore.inference.partitions.partition import Model
from mixcore.inference.partitions.queue import Queue
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, assign, clear, erase
from mixcore.kernels.streams import Stream, below, binomial, uniform
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Matrix

# The share of splits with a guide. Overlapping clusters do best without, and many columns with.
_GUIDED = 0.6
# The share of guides that take a small part out of a cluster, rather than half of it.
_BALLS = 0.5
_MOST_REFINEMENTS = 6
_GUIDE_ENTRIES = 128


class SplitWorkspace(NamedTuple):
    x: Matrix
    """One tile of the queue's rows: (column, TILE)."""
    rows: Matrix
    """Each side's log densities, then its expected copies: (side, TILE)."""
    laws: Matrix
    guide: Matrix
    sides: Matrix
    """The statistics of each side."""
    spare: Floats


@helper
def _gather(sample: Sample, queue: Queue, start: int, x: Floats, copies: Floats) -> None:
    for c in range(len(x)):
        values, out = sample.x[c], x[c]
        for i in range(len(copies)):
            out[i] = values[queue.rows[start + i]]
    for i in range(len(copies)):
        copies[i] = queue.copies[0, start + i] + queue.copies[1, start + i]


@helper
def _prepare(model: Model, hyper: Floats, space: SplitWorkspace, side: int, power: float) -> float:
    """Set a side's law from its rows and the guide, and return its log weight."""
    assign(space.sides[side], space.spare)
    operations.combine(model.table, space.guide[side], power, space.spare)
    operations.predictive(model.table, hyper, space.spare, space.laws[side])
    return math.log(space.spare[0] + model.gamma)


@helper
def _weigh(
    model: Model, space: SplitWorkspace, log_odds: float, copies: Floats, gaps: Floats
) -> float:
    """Leave each side's expected copies in `rows`, and the second's log odds in `gaps`.

    Return the log chance that every copy goes to the first side.
    """
    rows, size, log_totals = space.rows, len(copies), stack_floats(TILE)
    for side in range(2):
        erase(rows[side, :size])
        offset = side * log_odds
        operations.log_predictive(
            model.table, space.laws[side], space.x, 0, offset, rows[side, :size]
        )
    for i in range(size):
        gaps[i] = rows[1, i] - rows[0, i]
        rows[0, i], rows[1, i] = 0.0, gaps[i]
    return -operations.responsibilities(model.table, rows, copies, True, log_totals)


@helper
def _first_cut(x: Floats, copies: Floats, rows: Floats, stream: Stream) -> None:
    """Give the second side what is nearer to its anchor, or only what lies in a ball around it."""
    size, own, other = len(copies), rows[1], rows[0]
    for i in range(size):
        own[i] = other[i] = 0.0
    for c in range(len(x)):
        for i in range(size):
            other[i] += (x[c, i] - x[c, 0]) ** 2
            own[i] += (x[c, i] - x[c, 1]) ** 2
    radius = math.inf
    if uniform(stream) < _BALLS:
        for _ in range(int(float(2 * size) ** uniform(stream))):
            radius = min(radius, own[below(stream, size)])
    for i in range(size):
        own[i] = copies[i] if own[i] <= min(other[i], radius) and i != 0 else 0.0
        other[i] = copies[i] - own[i]


@helper
def _find_guide(
    model: Model, hyper: Floats, sample: Sample, queue: Queue, space: SplitWorkspace, stream: Stream
) -> float:
    """Fill in the guide from the head of the queue, and return the power to give it."""
    clear(space.guide)
    if uniform(stream) > _GUIDED:
        return 0.0
    size, gaps = min(queue.ends[-1], _GUIDE_ENTRIES), stack_floats(TILE)
    copies = stack_floats(TILE)[:size]
    _gather(sample, queue, 0, space.x, copies)
    _first_cut(space.x, copies, space.rows, stream)
    for left in range(below(stream, _MOST_REFINEMENTS + 1), -1, -1):
        clear(space.guide)
        for side in range(2):
            weights = space.rows[side, :size]
            operations.accumulate(model.table, space.x, 0, weights, space.guide[side])
        if left and space.guide[0, 0] > 1.0 and space.guide[1, 0] > 1.0:
            log_odds = _prepare(model, hyper, space, 1, 1.0) - _prepare(model, hyper, space, 0, 1.0)
            _weigh(model, space, log_odds, copies, gaps)
    return math.exp(-2.5 * uniform(stream))


@helper
def allocate_sides(
    model: Model,
    hyper: Floats,
    sample: Sample,
    queue: Queue,
    space: SplitWorkspace,
    draw: bool,
    stream: Stream,
) -> float:
    """The log chance of proposing the queue's sides, which with `draw` are first drawn afresh.

    It leaves their statistics in `space.sides`.
    """
    gaps, tile, log_weights = stack_floats(TILE), stack_floats(TILE), stack_floats(2)
    clear(space.sides)
    power = _find_guide(model, hyper, sample, queue, space, stream)
    sides, log_chance, start, batch, seen = queue.copies, 0.0, 0, -1, stack_floats(2)
    seen[0] = seen[1] = 0.0
    while start < queue.ends[-1]:
        # While the guide outweighs the rows so far, several batches can share one law.
        while batch >= 0 and queue.ends[batch] < 0.5 * power * min(_GUIDE_ENTRIES, queue.ends[-1]):
            batch += 1
        end = 2 if batch < 0 else queue.ends[batch]
        for side in range(2):
            if space.sides[side, 0] != seen[side]:
                seen[side] = space.sides[side, 0]
                log_weights[side] = _prepare(model, hyper, space, side, power)
        for first in range(start, end, TILE):
            copies = tile[: min(TILE, end - first)]
            zero, one = sides[0, first : first + len(copies)], sides[1, first : first + len(copies)]
            _gather(sample, queue, first, space.x, copies)
            if batch >= 0:
                log_chance += _weigh(model, space, log_weights[1] - log_weights[0], copies, gaps)
                for i in range(len(copies)):
                    if draw:
                        chance = space.rows[1, i] / copies[i]
                        if copies[i] == 1.0:
                            one[i] = 1.0 if uniform(stream) < chance else 0.0
                        else:
                            one[i] = binomial(stream, copies[i], chance)
                        zero[i] = copies[i] - one[i]
                    log_chance += one[i] * gaps[i]
            operations.accumulate(model.table, space.x, 0, zero, space.sides[0])
            operations.accumulate(model.table, space.x, 0, one, space.sides[1])
        start, batch = end, batch + 1
    return log_chance
