"""Normal components with the conjugate prior, in one column or several independent ones.

    mean | precision ~ N(m, 1 / (kappa precision)),  precision ~ Gamma(shape, rate)

theta = (means, log precisions); stats = (count, means, sums of squares about them);
hyper = (kappa, shape, m, rates).
"""

import math
from typing import Any

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.operations import Operations
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.base import LOG_BOUND, Family, weighted_quantile, weighted_sum
from mixcore.model.families.normals.defaults import (
    data_scaled_prior,
    measure_scales,
    moments,
    precision_hyperpriors,
)
from mixcore.model.observation import normal as cells
from mixcore.model.priors.base import Hyperprior
from mixcore.model.priors.gamma import Places, gamma_hyperprior
from mixcore.spec.base import Floats, Ints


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


class Normal(Family):
    operations = Operations(
        log_density,
        accumulate,
        log_likelihood,
        log_prior,
        draw,
        draw,
        log_marginal,
        maximise,
        combine,
    )
    cell_operations = cells.OPERATIONS
    takes_errors = True
    prior_fields = {"mean": 0, "kappa": 0, "shape": 0, "rate": 0}
    hyperprior_fields: tuple[str, ...] = ("rate_prior", "shape_prior")

    @property
    def theta_size(self) -> int:
        return 2 * self.columns

    @property
    def stats_size(self) -> int:
        return 1 + self.theta_size

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        self.shift = np.array([weighted_quantile(c, counts, 0.5) for c in transformed.T])
        _, variance = moments(transformed, counts)
        self.scale = np.where(variance > 0, np.sqrt(variance), 1.0)

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        return {name: float(v[0]) for name, v in data_scaled_prior(transformed, counts).items()}

    def learning_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        prior = self.default_prior(transformed, counts)
        if "rate" not in prior:
            return prior
        scales = measure_scales(transformed, counts, self.blur)
        prior |= precision_hyperpriors(scales)
        return prior | {"kappa": scales.kappa} if self.conjugate else prior

    @property
    def _places(self) -> Places:
        return Places(1, 2 + self.columns, self.columns)

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.model.prior.rate_prior):
            return None
        rates, least = law.rate * self.scale**2, law.least / self.scale**2
        return gamma_hyperprior(self._places, law.shape, rates, least, self.model.prior.shape_prior)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return {"rate": hyper[..., 3] * self.scale[0] ** 2, "shape": hyper[..., 1]}

    def hyper(self, components: int) -> Floats:
        mean, kappa, shape, rate = (self.hyperparameter(n, components) for n in self.prior_fields)
        centre = (mean - self.shift) / self.scale
        return np.column_stack([kappa, shape, centre, rate / self.scale**2])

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

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        pooled = super().pooled(shares, constrained)
        gaps = constrained[..., : self.columns] - pooled[..., None, : self.columns]
        pooled[..., self.columns :] += (shares * self._squares(gaps)).sum(axis=-2)
        return pooled

    def _squares(self, gaps: Floats) -> Floats:
        """Products of gaps from the mean, laid out as the variances are in `constrained`."""
        return gaps**2

    def at_point(self, point: Floats) -> Floats:
        if not self.supports(point).all():
            return super().at_point(point)
        return np.r_[self.transform(point), np.zeros(self.theta_size - self.columns)]

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained[..., self.columns :])

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(constrained[:, : self.columns], self.spread(constrained))


def mean_variance_as_log_precision(shape: Floats, rate: Floats, theta: Floats) -> Floats:
    """Minus the log of an inverse gamma's mean; theta's own value where that mean is infinite."""
    drawn = np.split(theta, 2, axis=-1)[1]
    return np.where(shape > 1, np.log(np.maximum(shape - 1, 1e-300) / rate), drawn)
