"""Normal components with the conjugate prior, in one column or several independent ones.

    mean | precision ~ N(m, 1 / (kappa precision)),  precision ~ Gamma(shape, rate)

theta = (means, log precisions); stats = (count, means, sums of squares about them);
hyper = (kappa, shape, m, rates).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.operations import Operations
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.base import LOG_BOUND, Family, Sizes, weighted_quantile, weighted_sum
from mixcore.model.families.geometry import Geometry
from mixcore.model.families.normals.defaults import (
    data_scaled_prior,
    measure_scales,
    moments,
    precision_hyperpriors,
)
from mixcore.model.observation import normal as normal_cells
from mixcore.model.observation.method import CellMethod
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.gamma import Places, gamma_hyperprior
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    columns = len(x)
    for c in range(columns):
        offset += 0.5 * (theta[columns + c] - LOG_2PI)
    for c in range(columns):
        mean, curvature = theta[c], -0.5 * math.exp(theta[columns + c])
        values = x[c, start:]
        if c == 0:
            for i in range(len(out)):
                out[i] = offset + curvature * (values[i] - mean) ** 2
        else:
            for i in range(len(out)):
                out[i] += curvature * (values[i] - mean) ** 2


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    columns = len(x)
    count = 0.0
    for c in range(columns):
        values = x[c, start:]
        count, total = weighted_sum(values, weights)
        if count <= 0.0:
            return
        # Squares about the tile's own mean keep a narrow, distant cluster accurate.
        mean, squares = total / count, 0.0
        for i in range(len(weights)):
            squares += weights[i] * (values[i] - mean) ** 2
        gap, share = mean - stats[1 + c], count / (stats[0] + count)
        stats[1 + c] += gap * share
        stats[1 + columns + c] += squares + gap * gap * share * stats[0]
    stats[0] += count


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    columns, count = len(stats) // 2, power * source[0]
    if count <= 0.0:
        return
    share = count / (stats[0] + count)
    for c in range(1, 1 + columns):
        gap = source[c] - stats[c]
        stats[c] += gap * share
        stats[columns + c] += power * source[columns + c] + gap * gap * share * stats[0]
    stats[0] += count


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    columns, count = len(theta) // 2, power * stats[0]
    value = 0.0
    for c in range(columns):
        precision, gap = math.exp(theta[columns + c]), stats[1 + c] - theta[c]
        misfit = precision * (power * stats[1 + columns + c] + count * gap * gap)
        value += 0.5 * (count * (theta[columns + c] - LOG_2PI) - misfit)
        if len(gradient):
            gradient[c] += count * precision * gap
            gradient[columns + c] += 0.5 * (count - misfit)
    return value


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    columns, kappa, shape = len(theta) // 2, hyper[0], hyper[1]
    value = columns * (0.5 * (math.log(kappa) - LOG_2PI) - math.lgamma(shape))
    for c in range(columns):
        precision, gap = math.exp(theta[columns + c]), hyper[2 + c] - theta[c]
        if theta[columns + c] < -LOG_BOUND:
            return -math.inf
        rate = hyper[2 + columns + c]
        misfit = precision * (rate + 0.5 * kappa * gap * gap)
        value += shape * math.log(rate) + (shape + 0.5) * theta[columns + c] - misfit
        if len(gradient):
            gradient[c] += kappa * precision * gap
            gradient[columns + c] += shape + 0.5 - misfit
    return value


@helper
def _posterior(hyper: Floats, stats: Floats, power: float, c: int) -> tuple[float, float]:
    """Column c's posterior centre and gamma rate."""
    columns, kappa, count = len(stats) // 2, hyper[0], power * stats[0]
    gap, share = stats[1 + c] - hyper[2 + c], count / (kappa + count)
    squares = power * stats[1 + columns + c] + kappa * share * gap * gap
    return hyper[2 + c] + share * gap, hyper[2 + columns + c] + 0.5 * squares


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    columns, count = len(theta) // 2, power * stats[0]
    for c in range(columns):
        centre, rate = _posterior(hyper, stats, power, c)
        log_precision = log_gamma_variate(stream, hyper[1] + 0.5 * count) - math.log(rate)
        theta[columns + c] = max(log_precision, -LOG_BOUND)
        precision = (hyper[0] + count) * math.exp(theta[columns + c])
        theta[c] = centre + normal(stream) / math.sqrt(precision)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    columns, count = len(stats) // 2, power * stats[0]
    shape = hyper[1] + 0.5 * count
    value = math.lgamma(shape) - math.lgamma(hyper[1])
    value = columns * (value + 0.5 * (math.log(hyper[0] / (hyper[0] + count)) - count * LOG_2PI))
    for c in range(columns):
        _, rate = _posterior(hyper, stats, power, c)
        value += hyper[1] * math.log(hyper[2 + columns + c]) - shape * math.log(rate)
    return value


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    columns = len(theta) // 2
    for c in range(columns):
        theta[c], rate = _posterior(hyper, stats, 1.0, c)
        theta[columns + c] = math.log((hyper[1] + 0.5 * (stats[0] + 1.0)) / rate)


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    out[0], out[1] = theta[0], math.exp(-0.5 * theta[1])


class NormalPrior(FamilyPrior):
    fields: Mapping[str, int] = {"mean": 0, "kappa": 0, "shape": 0, "rate": 0}
    hyperprior_fields: tuple[str, ...] = ("rate_prior", "shape_prior")

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        return {name: float(v[0]) for name, v in data_scaled_prior(values, counts).items()}

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        prior = self.default(values, counts)
        if "rate" not in prior:
            return prior
        scales = measure_scales(values, counts, blur)
        prior |= precision_hyperpriors(scales)
        return prior | {"kappa": scales.kappa} if "kappa" in prior else prior

    def hyper(self, components: int) -> Floats:
        (mean, kappa, shape, rate), units = self.values(components), self.units
        centre = (mean - units.shift) / units.scale
        return np.column_stack([kappa, shape, centre, rate / units.scale**2])

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.given.rate_prior):
            return None
        unit, places = self.units.scale**2, Places(shape=1, rates=3, variables=1)
        shape_prior = self.given.shape_prior
        return gamma_hyperprior(places, law.shape, law.rate * unit, law.least / unit, shape_prior)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return {"rate": hyper[..., 3] * self.units.scale[0] ** 2, "shape": hyper[..., 1]}


class NormalGeometry(Geometry):
    """For a `constrained` of each column's mean, and then each one's variance."""

    affine = has_tails = True

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained[..., self.columns :])

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        pooled = super().pooled(shares, constrained)
        gaps = constrained[..., : self.columns] - pooled[..., None, : self.columns]
        pooled[..., self.columns :] += (shares * self.squares(gaps)).sum(axis=-2)
        return pooled

    def squares(self, gaps: Floats) -> Floats:
        """Products of gaps from the mean, laid out as the variances are in `constrained`."""
        return gaps**2

    def at_point(self, place: Floats) -> Floats:
        return np.r_[place, self.squares(np.zeros_like(place))]


class Normal(Family):
    operations = Operations(
        log_density, accumulate, log_likelihood, log_prior, draw, draw, log_marginal, maximise,
        combine, peak=peak,
    )  # fmt: skip
    cells = CellMethod(normal_cells.OPERATIONS)

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = NormalPrior(self), NormalGeometry(self.columns)

    @property
    def sizes(self) -> Sizes:
        return Sizes.of(2 * self.columns, 1 + 2 * self.columns)

    def choose_units(self, values: Floats, counts: Floats) -> None:
        self.shift = np.array([weighted_quantile(c, counts, 0.5) for c in values.T])
        _, variance = moments(values, counts)
        self.scale = np.where(variance > 0, np.sqrt(variance), 1.0)

    def constrained(self, theta: Floats) -> Floats:
        mean, log_precision = np.split(theta, 2, axis=-1)
        variance = np.exp(-log_precision) * self.scale**2
        return np.concatenate([self.shift + self.scale * mean, variance], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        mean, variance = np.split(constrained, 2, axis=-1)
        log_precision = np.log(self.scale**2 / variance)
        return np.concatenate([(mean - self.shift) / self.scale, log_precision], axis=-1)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"mean": constrained[..., 0], "variance": constrained[..., 1]}

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        kappa, shape, centre, rate = np.split(hyper, [1, 2, 2 + self.columns], axis=-1)
        count, mean, squares = np.split(stats, [1, 1 + self.columns], axis=-1)
        share, gap = count / (kappa + count), mean - centre
        rate = rate + 0.5 * (squares + kappa * share * gap**2)
        log_precision = mean_variance_as_log_precision(shape + count / 2, rate, theta)
        return self.constrained(np.concatenate([centre + share * gap, log_precision], axis=-1))

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        means, sds = constrained[:, : self.columns], self.geometry.spread(constrained)
        return rng.normal(means[components], sds[components])


def mean_variance_as_log_precision(shape: Floats, rate: Floats, theta: Floats) -> Floats:
    """Minus the log of an inverse gamma's mean; theta's own value where that mean is infinite."""
    drawn = np.split(theta, 2, axis=-1)[1]
    return np.where(shape > 1, np.log(np.maximum(shape - 1, 1e-300) / rate), drawn)
