"""Categorical components in columns that are independent within each: latent class analysis.

    each column's probabilities ~ Dirichlet(concentration)

A value is its level's index, or `MISSING`. The kernels see a 0 or 1 for each level, so a missing
value is all zeros and drops out. theta = each level's log odds against its column's first;
stats = (count, each level's count); hyper = (concentration,); the layout is each column's levels.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.costs import Costs
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.operations import LAYOUT, Operations
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.kernels.tiles import TILE
from mixcore.model.families.base import Family, Sizes
from mixcore.model.families.gamma_rate import combine
from mixcore.model.families.geometry import Geometry, Marginal
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.hyperprior import consecutive
from mixcore.model.supports import levels_of
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_LEVELS, ModelSpec
from mixcore.spec.result import Entry

# Columns are taken in batches of about this many levels, so that any number fit the scratch.
_BATCH = 1024
_PADDED = _BATCH + MAX_LEVELS + 3


@inlined
def _levels(table: Ints) -> Ints:
    return table[LAYOUT + 1 : LAYOUT + 1 + table[LAYOUT]]


@helper
def _fill_log_probabilities(log_odds: Floats, logs: Floats) -> None:
    """Write one column's log probabilities, from its later levels' log odds against its first."""
    top, total = 0.0, 0.0
    for level in range(len(logs)):
        logs[level] = log_odds[level - 1] if level else 0.0
        top = max(top, logs[level])
    for level in range(len(logs)):
        total += math.exp(logs[level] - top)
    log_total = top + math.log(total)
    for level in range(len(logs)):
        logs[level] -= log_total


@helper
def _four_rows(x: Floats, first: int, start: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Four rows of `x` from `first` on, each cut at `start`. Past the end, the last repeats."""
    b, c, d = min(first + 1, len(x) - 1), min(first + 2, len(x) - 1), min(first + 3, len(x) - 1)
    return x[first, start:], x[b, start:], x[c, start:], x[d, start:]


@inlined
def _add_levels(logs: Floats, x: Floats, start: int, out: Floats) -> None:
    """Add each row of x times its entry of `logs`, which has room for three more."""
    # Four levels to a pass, since storing the sums is what takes the time.
    for level in range(len(x), len(x) + 3):
        logs[level] = 0.0
    for level in range(0, len(x), 4):
        xa, xb, xc, xd = _four_rows(x, level, start)
        a, b, c, d = logs[level], logs[level + 1], logs[level + 2], logs[level + 3]
        for i in range(len(out)):
            out[i] += a * xa[i] + b * xb[i] + c * xc[i] + d * xd[i]


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    logs, first, at = stack_floats(_PADDED), 0, 0
    for i in range(len(out)):
        out[i] = offset
    for column, levels in enumerate(_levels(table)):
        _fill_log_probabilities(theta[at - column :], logs[at - first : at - first + levels])
        at += levels
        if at == len(x) or at - first > _BATCH:
            _add_levels(logs, x[first:at], start, out)
            first = at


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    count = 0.0
    for i in range(len(weights)):
        count += weights[i]
    stats[0] += count
    for level in range(0, len(x) if count else 0, 4):
        xa, xb, xc, xd = _four_rows(x, level, start)
        a = b = c = d = 0.0
        for i in range(len(weights)):
            a += weights[i] * xa[i]
            b += weights[i] * xb[i]
            c += weights[i] * xc[i]
            d += weights[i] * xd[i]
        for step in range(min(4, len(x) - level)):
            stats[1 + level + step] += (a, b, c, d)[step]


@helper
def _log_kernel(
    table: Ints, counts: Floats, power: float, extra: float, theta: Floats, gradient: Floats
) -> float:
    """The sum over the levels of (power counts + extra) log probability. `counts` may be empty."""
    logs, value, at = stack_floats(MAX_LEVELS), 0.0, 0
    for column, levels in enumerate(_levels(table)):
        _fill_log_probabilities(theta[at - column :], logs[:levels])
        total = 0.0
        for level in range(at, at + levels):
            weight = extra + (power * counts[level] if len(counts) else 0.0)
            value += weight * logs[level - at]
            total += weight
            if len(gradient) and level > at:
                gradient[level - column - 1] += weight
        for level in range(at + 1, at + levels if len(gradient) else 0):
            gradient[level - column - 1] -= total * math.exp(logs[level - at])
        at += levels
    return value


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    return _log_kernel(table, stats[1:], power, 0.0, theta, gradient)


@helper
def _log_normaliser(table: Ints, concentration: float) -> float:
    value, each = 0.0, math.lgamma(concentration)
    for levels in _levels(table):
        value += math.lgamma(levels * concentration) - levels * each
    return value


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    kernel = _log_kernel(table, hyper[:0], 0.0, hyper[0], theta, gradient)
    return kernel + _log_normaliser(table, hyper[0])


@helper
def _fill_log_odds(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    """Write a posterior draw into theta, or the mode if `stream` is empty."""
    at, first = 0, 0.0
    for column, levels in enumerate(_levels(table)):
        for level in range(at, at + levels):
            shape = hyper[0] + power * stats[1 + level]
            log = log_gamma_variate(stream, shape) if len(stream) else math.log(shape)
            if level == at:
                first = log
            else:
                theta[level - column - 1] = log - first
        at += levels


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    _fill_log_odds(table, hyper, stats, power, theta, stream)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    _fill_log_odds(table, hyper, stats, 1.0, theta, theta[:0].view(np.uint64))


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    value, at = _log_normaliser(table, hyper[0]), 1
    for levels in _levels(table):
        total = 0.0
        for count in stats[at : at + levels]:
            value += math.lgamma(hyper[0] + power * count)
            total += hyper[0] + power * count
        value -= math.lgamma(total)
        at += levels
    return value


def predictive(table: Ints, hyper: Floats, stats: Floats, law: Floats) -> None:
    """Write the predictive law: each level's log chance for a new row, then for a member.

    A member's own count is left out of its chance.
    """
    at, member = 0, law[len(stats) - 1 :]
    for levels in _levels(table):
        total = levels * hyper[0]
        for level in range(at, at + levels):
            total += stats[1 + level]
        for level in range(at, at + levels):
            own = hyper[0] + stats[1 + level]
            law[level] = math.log(own / total)
            member[level] = math.log((own - 1.0) / (total - 1.0)) if stats[1 + level] >= 1 else 0.0
        at += levels


def log_predictive(
    table: Ints, law: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    members = stack_floats(TILE)
    for i in range(len(out)):
        members[i], out[i] = out[i], offset
    for level in range(len(x)):
        chosen, new, own = x[level, start:], law[level], law[len(x) + level]
        for i in range(len(out)):
            out[i] += (own if members[i] == 1.0 else new) * chosen[i]


class CategoricalPrior(FamilyPrior):
    fields = {"concentration": 0}

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        return {"concentration": 1.0}

    def hyper(self, components: int) -> Floats:
        return np.column_stack(self.values(components))

    def least_shape(self) -> float:
        return float(np.min(self.given.concentration or 1.0))


class LevelGeometry(Geometry):
    """Its centres and spreads are those of the levels' indices."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__(len(sizes))
        self.stretches = consecutive(sizes)

    def by_column(self, constrained: Floats) -> list[Floats]:
        return [constrained[..., stretch] for stretch in self.stretches]

    def _moments(self, constrained: Floats, order: int) -> Floats:
        columns = self.by_column(constrained)
        return np.stack([own @ np.arange(own.shape[-1]) ** order for own in columns], axis=-1)

    def centre(self, constrained: Floats) -> Floats:
        return self._moments(constrained, 1)

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt((self._moments(constrained, 2) - self.centre(constrained) ** 2).clip(1e-12))

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> None:
        return None

    def marginal(self, constrained: Floats, column: int) -> Marginal:
        return Marginal(constrained[..., self.stretches[column]], {})


class Categorical(Family):
    """`constrained` is every level's probability, column by column."""

    operations = Operations(
        log_density, accumulate, log_likelihood, log_prior, draw, draw, log_marginal, maximise,
        combine, predictive, log_predictive,
    )  # fmt: skip
    geometry: LevelGeometry

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.levels = [(model.levels or {})[name] for name in self.names]
        self._sizes = [len(levels) for levels in self.levels]
        self.prior, self.geometry = CategoricalPrior(self), LevelGeometry(self._sizes)
        self.support = levels_of(self._sizes)

    @property
    def sizes(self) -> Sizes:
        levels = sum(self._sizes)
        return Sizes(levels - self.columns, 1 + levels, 2 * levels, levels)

    @property
    def layout(self) -> Ints:
        return np.array([self.columns, *self._sizes])

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.sizes.constrained, 1, update=4e-8 * self.sizes.constrained)

    def constrained(self, theta: Floats) -> Floats:
        firsts = [stretch.start - at for at, stretch in enumerate(self.geometry.stretches)]
        logs = self.geometry.by_column(np.insert(theta, firsts, 0.0, axis=-1))
        return np.concatenate([softmax(own, axis=-1) for own in logs], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        logs = self.geometry.by_column(np.log(constrained.clip(1e-300)))
        return np.concatenate([own[..., 1:] - own[..., :1] for own in logs], axis=-1)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"probability": constrained}

    def entries(self) -> dict[str, list[Entry]]:
        pairs = zip(self.names, self.levels, strict=True)
        return {"probability": [Entry(column=name, level=at) for name, own in pairs for at in own]}

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        shapes = self.geometry.by_column(hyper + stats[..., 1:])
        return np.concatenate([own / own.sum(axis=-1, keepdims=True) for own in shapes], axis=-1)

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        marks = rng.random((self.columns, len(components), 1))
        sums = (own[:, :-1].cumsum(axis=1) for own in self.geometry.by_column(constrained))
        codes = [(own[components] <= mark).sum(1) for own, mark in zip(sums, marks, strict=True)]
        return np.column_stack(codes).astype(float)

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        if self.columns > 2 or self.model.families or self.model.components == 1:
            return []
        return [
            "With fewer than three categorical columns, many different sets of classes fit equally "
            "well, so the prior decides them. Add columns."
        ]
