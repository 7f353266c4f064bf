"""Splits, merges and shifts of atoms above the slice, with the allocations summed out.

Each move proposes a *child* atom, or none, and then redraws its *parent* from the rows that the
pair explained and the new child does not. So the mixture's density changes little, whatever the
family, and the pair's total mass not at all. The moves run on a coreset, and one
Metropolis-Hastings test on the full data keeps the posterior exact.
"""

import math

from mixcore.inference.partitions.coreset import (
    CHILD,
    OWN,
    PARENT,
    RATIO,
    SHARE,
    Coreset,
    add_terms,
    begin_round,
    fill_terms,
    share_out,
)
from mixcore.inference.partitions.joint_move import move_jointly
from mixcore.inference.partitions.pairs import log_pair_density, pick_child, pick_parent
from mixcore.inference.partitions.partition import Model
from mixcore.inference.partitions.process import (
    LEVEL,
    PINNED,
    Process,
    birth_rate,
    sum_log_densities,
)
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, assign, copy, erase
from mixcore.kernels.streams import Stream, accept, log_gamma_variate, uniform
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Matrix

_STEPS = 4
# The share of moves that take all the heavy atoms. One costs about as much as ten of a pair.
_JOINT_SHARE = 0.04


@helper
def _has_child(coreset: Coreset, side: int) -> bool:
    return coreset.pairs[side, CHILD, 0] > -math.inf


@helper
def _weigh(model: Model, coreset: Coreset, side: int) -> float:
    """Fill in a side's views and statistics from its terms, and return its log likelihood."""
    views, stats = coreset.views[side], coreset.stats[side]
    role = CHILD if _has_child(coreset, side) else PARENT
    log_likelihood = share_out(coreset.loops, coreset.weights, coreset.rest, views, role)
    erase(stats)
    for start in range(0, len(coreset.weights), TILE):
        theta, own = coreset.pairs[side, role, 1:], views[OWN, start : start + TILE]
        operations.add_expected(model.table, theta, coreset.x, start, own, stats)
    return float(log_likelihood)


@helper
def _pick(weights: Floats, mark: float) -> int:
    for i in range(len(weights) - 1):
        mark -= weights[i]
        if mark < 0.0:
            return i
    return len(weights) - 1


@helper
def _halve(model: Model, coreset: Coreset, side: int, stream: Stream) -> None:
    """Collect the part of a lone parent that is nearer to one of its rows than to another."""
    x, share, lean = coreset.x, coreset.views[side, SHARE], stack_floats(TILE)
    near = _pick(share, uniform(stream) * coreset.stats[side, 0])
    far = _pick(share, uniform(stream) * coreset.stats[side, 0])
    erase(coreset.stats[2])
    for start in range(0, len(share), TILE):
        own = share[start : start + TILE]
        erase(lean)
        for c in range(len(x)):
            values = x[c, start:]
            gap, middle = x[c, near] - x[c, far], 0.5 * (x[c, near] + x[c, far])
            for i in range(len(own)):
                lean[i] += gap * (values[i] - middle)
        for i in range(len(own)):
            lean[i] = own[i] if lean[i] > 0.0 else 0.0
        operations.accumulate(model.table, x, start, lean[: len(own)], coreset.stats[2])


@helper
def _collect_remainder(model: Model, coreset: Coreset, source: int) -> None:
    """Collect what the source's pair explained, less what the other side's child would."""
    views, parent = coreset.views[source], coreset.pairs[source, PARENT, 1:]
    erase(coreset.stats[2])
    for start in range(0, len(coreset.weights), TILE):
        share, ratio = views[SHARE, start : start + TILE], views[RATIO, start:]
        child, left = coreset.views[1 - source, CHILD, start:], stack_floats(TILE)[: len(share)]
        for i in range(len(share)):
            part = share[i] - ratio[i] * child[i]
            left[i] = part if part > 0.0 else 0.0
        operations.add_expected(model.table, parent, coreset.x, start, left, coreset.stats[2])


@helper
def _offer(
    model: Model, stats: Floats, power: float, theta: Floats, draw: bool, stream: Stream
) -> float:
    """The log of theta's proposal density over its prior; with `draw`, of a fresh theta."""
    if draw:
        operations.propose(model.table, model.hyper, stats, power, theta, stream)
    value = operations.log_likelihood(model.table, stats, power, theta, theta[:0])
    return value - operations.log_marginal(model.table, model.hyper, stats, power, theta)


@helper
def _propose(
    model: Model,
    coreset: Coreset,
    source: int,
    mass: float,
    power: float,
    draw: bool,
    stream: Stream,
) -> float:
    """The log density of going from `source` to the other side, which `draw` first fills in.

    A shift blurs the child's statistics by `power`. A split takes its child from the prior, from
    a blur of the parent, or from half of the parent. Now and then it blurs the new parent too, so
    that a pair which it would never propose sharply can still be merged. NaN means that a mass
    is below the level.
    """
    parent, child = coreset.pairs[1 - source, PARENT], coreset.pairs[1 - source, CHILD]
    value, sharpness = 0.0, 1.0
    if _has_child(coreset, 1 - source):
        guide, sized = coreset.stats[source], _has_child(coreset, source)
        if not sized:
            kind = uniform(stream)
            power = 0.0 if kind < 0.35 else mass ** (-1.0 + 0.6 * uniform(stream))
            if 0.65 < kind <= 0.8:
                sharpness = mass ** (-0.6 * uniform(stream))
            if kind > 0.8:
                _halve(model, coreset, source, stream)
                guide, sized, power = coreset.stats[2], True, mass ** (-0.5 * uniform(stream))
        if sized:
            shape = 1.0 + power * guide[0]
            if draw:
                child[0] = log_gamma_variate(stream, shape) - math.log(power)
            value = shape * math.log(power) - math.lgamma(shape)
            value += (shape - 1.0) * child[0] - power * math.exp(child[0])
        else:
            span = math.log(mass / LEVEL)
            if draw:
                child[0] = math.log(LEVEL) + span * uniform(stream)
            value = -child[0] - math.log(span)
        if draw and not LEVEL < math.exp(child[0]) < mass - LEVEL:
            return math.nan
        value += _offer(model, guide, power, child[1:], draw, stream)
        if draw:
            fill_terms(model.table, coreset, child, coreset.views[1 - source, CHILD])
    elif draw:
        erase(coreset.views[1 - source, CHILD])
    if draw:
        parent[0] = math.log(mass - math.exp(child[0]))
    _collect_remainder(model, coreset, source)
    return value + _offer(model, coreset.stats[2], sharpness, parent[1:], draw, stream)


@helper
def _take_out(coreset: Coreset, state: Matrix, atom: int, last: int, role: int) -> None:
    """Make an atom the first side's parent or child, and put the last atom in its place."""
    assign(state[atom], coreset.pairs[0, role])
    assign(coreset.terms[atom], coreset.views[0, role])
    assign(state[last], state[atom])
    assign(coreset.terms[last], coreset.terms[atom])


@helper
def _move_pair(
    model: Model,
    process: Process,
    coreset: Coreset,
    state: Matrix,
    count: int,
    below: int,
    stream: Stream,
) -> int:
    """Move one or two of the first `count` atoms a few times, and return the new count.

    Half of the time the parent starts with a child. There must be room for one more atom.
    """
    paired = uniform(stream) < 0.5
    others = count - (2 if paired else 1)
    if others < 0:
        return count
    pairs, side, columns = coreset.pairs, 0, len(coreset.x)
    _take_out(coreset, state, pick_parent(state, count, stream), count - 1, PARENT)
    if paired:
        child = pick_child(pairs[side, PARENT], state[: count - 1], columns, stream)
        _take_out(coreset, state, child, others, CHILD)
    else:
        pairs[side, CHILD, 0] = -math.inf
        erase(coreset.views[side, CHILD])
    add_terms(coreset.terms[:others], coreset.rest)
    mass = math.exp(pairs[side, PARENT, 0]) + math.exp(pairs[side, CHILD, 0])
    rest, rate, discount = state[:others], birth_rate(process, below + others + 1), process.discount
    log_target = _weigh(model, coreset, side)
    log_target += log_pair_density(pairs[side], rest, columns, discount, rate)
    for _ in range(_STEPS):
        # Splits and merges are offered equally often, so a lone parent skips the shifts.
        shift = uniform(stream) < 0.5
        if shift and not paired:
            continue
        wanted, other = shift or not paired, 1 - side
        pairs[other, CHILD, 0] = 0.0 if wanted else -math.inf
        power = (1.0 + mass) ** (-0.7 * uniform(stream))
        forward = _propose(model, coreset, side, mass, power, True, stream)
        if math.isnan(forward):
            continue
        fill_terms(model.table, coreset, pairs[other, PARENT], coreset.views[other, PARENT])
        proposed = _weigh(model, coreset, other)
        proposed += log_pair_density(pairs[other], rest, columns, discount, rate)
        backward = _propose(model, coreset, other, mass, power, False, stream)
        if accept(stream, proposed - log_target + backward - forward):
            side, log_target, paired = other, proposed, wanted
    for role in range(2 if paired else 1):
        assign(pairs[side, role], state[others + role])
        assign(coreset.views[side, role], coreset.terms[others + role])
    return others + (2 if paired else 1)


@helper
def _error(model: Model, coreset: Coreset, sample: Sample, state: Matrix, rows: Matrix) -> float:
    """The log likelihood of the unpinned observations, less the coreset's."""
    value = sum_log_densities(model.table, state, sample.x, coreset.unpinned, sample.singles, rows)
    return value - sum_log_densities(model.table, state, coreset.x, coreset.weights, 0, rows)


@helper
def move_atoms(
    model: Model,
    process: Process,
    coreset: Coreset,
    sample: Sample,
    state: Matrix,
    old: Matrix,
    below: int,
    moves: int,
    rows: Matrix,
    stream: Stream,
) -> tuple[int, bool]:
    """Move the atoms above the level. Return their number, and whether the moves were kept.

    They lead `state`, and `old` is scratch with a row for each. `below` more are below the level.
    The number fills `state` if they ran out of room.
    """
    if not len(old):
        return 0, True
    assign(coreset.counts, coreset.weights)
    assign(sample.counts, coreset.unpinned)
    for row in process.pins[: int(process.scalars[PINNED]), 0]:
        nearest = coreset.of_row[row]
        coreset.weights[nearest] = max(coreset.weights[nearest] - 1.0, 0.0)
        coreset.unpinned[row] -= 1.0
    count = len(old)
    copy(state[:count], old)
    begin_round(model.table, coreset, old, rows)
    for _ in range(moves):
        # A random order keeps the whole round reversible.
        if uniform(stream) < _JOINT_SHARE:
            move_jointly(model, process, coreset, state[:count], stream)
            continue
        count = _move_pair(model, process, coreset, state, count, below, stream)
        if count == len(state):
            return count, True
    if coreset.exact:
        return count, True
    # The moves were reversible for the coreset, so its error is all that is left to test.
    gain = _error(model, coreset, sample, state[:count], rows)
    if accept(stream, gain - _error(model, coreset, sample, old, rows)):
        return count, True
    copy(old, state)
    return len(old), False
