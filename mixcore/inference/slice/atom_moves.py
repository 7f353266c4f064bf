"""Splits, merges and shifts of atoms above the slice, with the allocations summed out.

Each move proposes a *child* atom, or none, and then redraws its *parent* from the rows that the
pair explained and the new child does not. So the mixture's density changes little, whatever the
family, and the pair's total mass not at all.
"""

import math
from typing import NamedTuple

from mixcore.inference.slice.atoms import Base, Cut, log_intensity
from mixcore.inference.slice.pairs import log_pair_density, pick_child, pick_parent
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import assign, erase, exchange
from mixcore.kernels.streams import Stream, accept, log_gamma_variate, uniform
from mixcore.kernels.tiles import TILE
from mixcore.kernels.vector_math import exp_nonpositive
from mixcore.spec.base import Floats

_STEPS = 4
_PARENT, _CHILD = 0, 1
_LOG_TOTAL, _SHARE, _LOG_CHILD = 0, 1, 2


class AtomWorkspace(NamedTuple):
    """A coreset, and scratch for two sides: the pair as it is and as it is proposed."""

    x: Floats
    weights: Floats
    rest: Floats
    """log F of all other atoms, at each row."""
    pairs: Floats
    """(side, 2, 1 + theta): the parent and the child, whose log mass is -inf if there is none."""
    views: Floats
    """(side, 3, row): log F, the pair's share of the weight, and the child's log term of F."""
    stats: Floats
    """The expected statistics of each side's child, or lone parent; then a spare row."""


@helper
def _has_child(workspace: AtomWorkspace, side: int) -> bool:
    return workspace.pairs[side, _CHILD, 0] > -math.inf


@helper
def _view_child(base: Base, workspace: AtomWorkspace, side: int) -> None:
    child, out = workspace.pairs[side, _CHILD], workspace.views[side, _LOG_CHILD]
    for start in range(0, len(out), TILE):
        tile = out[start : start + TILE]
        operations.log_density(base.table, child[1:], workspace.x, start, child[0], tile)


@helper
def _weigh(base: Base, workspace: AtomWorkspace, side: int, rows: Floats) -> float:
    """Fill in a side's views, and return its log likelihood."""
    parent, views, stats = (
        workspace.pairs[side, _PARENT],
        workspace.views[side],
        workspace.stats[side],
    )
    paired = _has_child(workspace, side)
    rows, collector = (
        rows[: 3 if paired else 2],
        workspace.pairs[side, _CHILD if paired else _PARENT, 1:],
    )
    log_target = 0.0
    erase(stats)
    for start in range(0, len(workspace.weights), TILE):
        end = min(start + TILE, len(workspace.weights))
        own, last = rows[1, : end - start], rows[-1, : end - start]
        assign(workspace.rest[start:end], rows[0])
        operations.log_density(base.table, parent[1:], workspace.x, start, parent[0], own)
        if paired:
            assign(views[_LOG_CHILD, start:end], last)
        weights, share = workspace.weights[start:end], views[_SHARE, start:end]
        log_target += operations.responsibilities(
            base.table, rows, weights, True, views[_LOG_TOTAL, start:]
        )
        operations.add_expected(base.table, collector, workspace.x, start, last, stats)
        for i in range(len(share)):
            share[i] = own[i] + last[i] if paired else own[i]
    return log_target


@helper
def _pick(weights: Floats, mark: float) -> int:
    for i in range(len(weights) - 1):
        mark -= weights[i]
        if mark < 0.0:
            return i
    return len(weights) - 1


@helper
def _halve(base: Base, workspace: AtomWorkspace, side: int, stream: Stream) -> None:
    """Collect the part of a lone parent that is nearer to one of its rows than to another."""
    x, share, lean = workspace.x, workspace.views[side, _SHARE], stack_floats(TILE)
    near = _pick(share, uniform(stream) * workspace.stats[side, 0])
    far = _pick(share, uniform(stream) * workspace.stats[side, 0])
    erase(workspace.stats[2])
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
        operations.accumulate(base.table, x, start, lean[: len(own)], workspace.stats[2])


@helper
def _collect_remainder(base: Base, workspace: AtomWorkspace, source: int) -> None:
    """Collect what the source's pair explained, less what the other side's child would."""
    views, left, paired = (
        workspace.views[source],
        stack_floats(TILE),
        _has_child(workspace, 1 - source),
    )
    erase(workspace.stats[2])
    for start in range(0, len(workspace.weights), TILE):
        share = views[_SHARE, start : start + TILE]
        if paired:
            weights, log_total = workspace.weights[start:], views[_LOG_TOTAL, start:]
            log_child = workspace.views[1 - source, _LOG_CHILD, start:]
            for i in range(len(share)):
                excess = log_child[i] - log_total[i]
                part = share[i] - weights[i] * exp_nonpositive(excess if excess < 0.0 else 0.0)
                left[i] = part if part > 0.0 else 0.0
            share = left[: len(share)]
        parent = workspace.pairs[source, _PARENT, 1:]
        operations.add_expected(base.table, parent, workspace.x, start, share, workspace.stats[2])


@helper
def _offer(
    base: Base, stats: Floats, power: float, theta: Floats, draw: bool, stream: Stream
) -> float:
    """The log of theta's proposal density over its prior; with `draw`, of a fresh theta."""
    if draw:
        operations.propose(base.table, base.hyper, stats, power, theta, stream)
    value = operations.log_likelihood(base.table, stats, power, theta, theta[:0])
    return value - operations.log_marginal(base.table, base.hyper, stats, power, theta)


@helper
def _propose(
    base: Base,
    cut: Cut,
    workspace: AtomWorkspace,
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
    parent, child = workspace.pairs[1 - source, _PARENT], workspace.pairs[1 - source, _CHILD]
    value, sharpness = 0.0, 1.0
    if _has_child(workspace, 1 - source):
        guide, sized = workspace.stats[source], _has_child(workspace, source)
        if not sized:
            kind = uniform(stream)
            power = 0.0 if kind < 0.35 else mass ** (-1.0 + 0.6 * uniform(stream))
            if 0.65 < kind <= 0.8:
                sharpness = mass ** (-0.6 * uniform(stream))
            if kind > 0.8:
                _halve(base, workspace, source, stream)
                guide, sized, power = workspace.stats[2], True, mass ** (-0.5 * uniform(stream))
        if sized:
            shape = 1.0 + power * guide[0]
            if draw:
                child[0] = log_gamma_variate(stream, shape) - math.log(power)
            value = shape * math.log(power) - math.lgamma(shape)
            value += (shape - 1.0) * child[0] - power * math.exp(child[0])
        else:
            span = math.log(mass / cut.level)
            if draw:
                child[0] = math.log(cut.level) + span * uniform(stream)
            value = -child[0] - math.log(span)
        if draw and not cut.level < math.exp(child[0]) < mass - cut.level:
            return math.nan
        value += _offer(base, guide, power, child[1:], draw, stream)
        if draw:
            _view_child(base, workspace, 1 - source)
    if draw:
        parent[0] = math.log(mass - math.exp(child[0]))
    _collect_remainder(base, workspace, source)
    return value + _offer(base, workspace.stats[2], sharpness, parent[1:], draw, stream)


@helper
def split_merge(
    base: Base,
    cut: Cut,
    workspace: AtomWorkspace,
    state: Floats,
    count: int,
    below_slice: int,
    rows: Floats,
    stream: Stream,
) -> int:
    """Move one or two of the first `count` atoms a few times, and return the new count.

    Half of the time the parent starts with a child. There must be room for one more atom.
    """
    paired = uniform(stream) < 0.5
    others = count - (2 if paired else 1)
    if others < 0:
        return count
    pairs, side, columns = workspace.pairs, 0, len(workspace.x)
    exchange(state[pick_parent(state, count, stream)], state[count - 1])
    assign(state[count - 1], pairs[side, _PARENT])
    pairs[side, _CHILD, 0] = -math.inf
    if paired:
        exchange(state[pick_child(state, count - 1, columns, stream)], state[others])
        assign(state[others], pairs[side, _CHILD])
        _view_child(base, workspace, side)
    mass = math.exp(pairs[side, _PARENT, 0]) + math.exp(pairs[side, _CHILD, 0])
    rest, intensity = state[:others], cut.first + cut.further * (below_slice + others + 1)
    log_intensity(base.table, rest, workspace.x, workspace.weights, rows, workspace.rest)
    log_target = _weigh(base, workspace, side, rows)
    log_target += log_pair_density(pairs[side], rest, columns, cut.discount, intensity)
    for _ in range(_STEPS):
        # Splits and merges are offered equally often, so a lone parent skips the shifts.
        shift = uniform(stream) < 0.5
        if shift and not paired:
            continue
        wanted = shift or not paired
        pairs[1 - side, _CHILD, 0] = 0.0 if wanted else -math.inf
        power = (1.0 + mass) ** (-0.7 * uniform(stream))
        forward = _propose(base, cut, workspace, side, mass, power, True, stream)
        if math.isnan(forward):
            continue
        proposed = _weigh(base, workspace, 1 - side, rows)
        proposed += log_pair_density(pairs[1 - side], rest, columns, cut.discount, intensity)
        backward = _propose(base, cut, workspace, 1 - side, mass, power, False, stream)
        if accept(stream, proposed - log_target + backward - forward):
            side, log_target, paired = 1 - side, proposed, wanted
    assign(pairs[side, _PARENT], state[others])
    if paired:
        assign(pairs[side, _CHILD], state[others + 1])
    return others + (2 if paired else 1)
