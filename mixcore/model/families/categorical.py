"""Categorical components in columns that are independent within each: latent class analysis.

    each column's probabilities ~ Dirichlet(concentration)

A value is its level's index, or `MISSING`. The kernels see a 0 or 1 for each level, so a missing
value is all zeros and drops out. theta = each level's log odds against its column's first;
stats = (count, each level's count); hyper = (concentration,); the layout is each column's levels.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from mixcore.data.levels import MISSING
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.costs import Costs
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.operations import LAYOUT, MOST_ENTRIES, Operations
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.kernels.tiles import TILE
from mixcore.model.families.base import Column, Family
from mixcore.model.families.gamma_rate import combine
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.result import Entry

_PADDED = MOST_ENTRIES + 3


@inlined
def _levels(table: Ints) -> Ints:
    return table[LAYOUT + 1 : LAYOUT + 1 + table[LAYOUT]]


@helper
def _fill_log_probabilities(table: Ints, theta: Floats, logs: Floats) -> None:
    at = 0
    for column, levels in enumerate(_levels(table)):
        own, top, total = logs[at : at + levels], 0.0, 0.0
        for level in range(levels):
            own[level] = theta[at - column + level - 1] if level else 0.0
            top = max(top, own[level])
        for level in range(levels):
            total += math.exp(own[level] - top)
        log_total = top + math.log(total)
        for level in range(levels):
            own[level] -= log_total
        at += levels


@helper
def _four_rows(x: Floats, first: int, start: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Four rows of `x` from `first` on, each cut at `start`. Past the end, the last repeats."""
    b, c, d = min(first + 1, len(x) - 1), min(first + 2, len(x) - 1), min(first + 3, len(x) - 1)
    return x[first, start:], x[b, start:], x[c, start:], x[d, start:]


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    logs = stack_floats(_PADDED)
    _fill_log_probabilities(table, theta, logs)
    for i in range(len(out)):
        out[i] = offset
    # Four levels to a pass, since storing the sums is what takes the time.
    for level in range(len(x), len(x) + 3):
        logs[level] = 0.0
    for level in range(0, len(x), 4):
        xa, xb, xc, xd = _four_rows(x, level, start)
        a, b, c, d = logs[level], logs[level + 1], logs[level + 2], logs[level + 3]
        for i in range(len(out)):
            out[i] += a * xa[i] + b * xb[i] + c * xc[i] + d * xd[i]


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
    logs, value, at = stack_floats(MOST_ENTRIES), 0.0, 0
    _fill_log_probabilities(table, theta, logs)
    for column, levels in enumerate(_levels(table)):
        total = 0.0
        for level in range(at, at + levels):
            weight = extra + (power * counts[level] if len(counts) else 0.0)
            value += weight * logs[level]
            total += weight
            if len(gradient) and level > at:
                gradient[level - column - 1] += weight
        for level in range(at + 1, at + levels if len(gradient) else 0):
            gradient[level - column - 1] -= total * math.exp(logs[level])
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


class Categorical(Family):
    """`constrained` is every level's probability, column by column."""

    operations = Operations(
        log_density, accumulate, log_likelihood, log_prior, draw, draw, log_marginal, maximise,
        combine, predictive, log_predictive,
    )  # fmt: skip
    prior_fields = {"concentration": 0}
    support = "one of its column's levels"
    discrete = multivariate = True
    has_tails = takes_losses = takes_points = False
    least = 0.0

    def configure(self) -> None:
        self.levels = [(self.model.levels or {})[name] for name in self.names]
        self._sizes = np.array([len(levels) for levels in self.levels])
        self._ends = np.cumsum(self._sizes)[:-1]
        self.kinds = np.full(self.columns, "level")

    @property
    def layout(self) -> Ints:
        return np.r_[self.columns, self._sizes]

    @property
    def constrained_size(self) -> int:
        return int(self._sizes.sum())

    @property
    def theta_size(self) -> int:
        return self.constrained_size - self.columns

    @property
    def stats_size(self) -> int:
        return 1 + self.constrained_size

    @property
    def law_size(self) -> int:
        return 2 * self.constrained_size

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.constrained_size, 1, update=4e-8 * self.constrained_size)

    def _by_column(self, constrained: Floats) -> list[Floats]:
        return np.split(constrained, self._ends, axis=-1)

    def supports(self, values: Floats) -> Array:
        return (values >= MISSING) & (values < self._sizes) & (values == np.floor(values))

    def standardise(self, values: Floats) -> Floats:
        pairs = zip(values.T, self._sizes, strict=True)
        return np.vstack([codes == np.arange(size)[:, None] for codes, size in pairs], dtype=float)

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        """Do nothing: levels have no units."""

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        return {"concentration": 1.0}

    def least_shape(self) -> float:
        return float(np.min(self.model.prior.concentration or 1.0))

    def hyper(self, components: int) -> Floats:
        return self.hyperparameter("concentration", components)[:, None].copy()

    def constrained(self, theta: Floats) -> Floats:
        logs = np.insert(theta, np.r_[0, self._ends] - np.arange(self.columns), 0.0, axis=-1)
        return np.concatenate([softmax(own, axis=-1) for own in self._by_column(logs)], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        logs = self._by_column(np.log(constrained.clip(1e-300)))
        return np.concatenate([own[..., 1:] - own[..., :1] for own in logs], axis=-1)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"probability": constrained}

    def entries(self) -> dict[str, list[Entry]]:
        pairs = zip(self.names, self.levels, strict=True)
        return {"probability": [Entry(column=name, level=at) for name, own in pairs for at in own]}

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        shapes = self._by_column(hyper + stats[..., 1:])
        return np.concatenate([own / own.sum(axis=-1, keepdims=True) for own in shapes], axis=-1)

    def _moments(self, constrained: Floats, order: int) -> Floats:
        columns = self._by_column(constrained)
        return np.stack([own @ np.arange(own.shape[-1]) ** order for own in columns], axis=-1)

    def centre(self, constrained: Floats) -> Floats:
        return self._moments(constrained, 1)

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt((self._moments(constrained, 2) - self.centre(constrained) ** 2).clip(1e-12))

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> None:
        return None

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        marks = rng.random((self.columns, len(constrained), 1))
        pairs = zip(self._by_column(constrained), marks, strict=True)
        codes = [(own[:, :-1].cumsum(axis=1) <= mark).sum(axis=1) for own, mark in pairs]
        return np.column_stack(codes).astype(float)

    def column(self, constrained: Floats, column: int) -> Column:
        marginal = Categorical(self.model, self.names[column : column + 1])
        return Column(marginal, self._by_column(constrained)[column])

    def warnings(self, transformed: Floats, counts: Floats, names: tuple[str, ...]) -> list[str]:
        if self.columns > 2 or self.model.families or self.model.components == 1:
            return []
        return [
            "With fewer than three categorical columns, many different sets of classes fit equally "
            "well, so the prior decides them. Add columns."
        ]
