"""Negative binomial components: Poisson counts whose rate is gamma, with a mean and a shape.

The variance is mean + mean^2 / shape, where the mean is multiplied by any exposure. The link is the
logarithm. The likelihood of the shape needs every count, so the statistics only describe it near
one theta. stats = (count; the rows' size, and their sums of x and of its square, as if each had an
exposure of 1; then what `linearise` adds: a size, and the sums of the log shape and of the slope
there of log gamma(x + shape)).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.costs import Costs
from mixcore.kernels.members import move_by_proposals
from mixcore.kernels.special import digamma, log_expit, log_gamma, scaled_trigamma
from mixcore.kernels.vector_math import log_positive
from mixcore.model.families.base import Sizes, weighted_quantile
from mixcore.model.families.concentration import (
    Concentrated,
    ConcentratedGeometry,
    ConcentratedPrior,
    ascend,
    concentration_operations,
    gamma_form,
)
from mixcore.model.families.poisson import CountGeometry, Counts, exposures_of
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec

# The shape's prior is nearly flat in its log, up to this many times a large count. There a
# component is as good as Poisson.
_SHAPE_REACH, _PRIOR_SHAPE = 30.0, 0.3


@helper
def _shares(theta: Floats) -> tuple[float, float]:
    """The shape and the mean at an exposure of 1, each over their sum."""
    return math.exp(log_expit(theta[1] - theta[0])), math.exp(log_expit(theta[0] - theta[1]))


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    values, shape, each = x[0, start:], math.exp(theta[1]), log_expit(theta[0] - theta[1])
    offset += shape * log_expit(theta[1] - theta[0]) - math.lgamma(shape)
    for i in range(len(out)):
        out[i] = offset + each * values[i] + log_gamma(values[i] + shape)
    exposures, (rest, share) = x[-1, start:], _shares(theta)
    for i in range(len(out) if len(x) > 1 else 0):
        out[i] -= (values[i] + shape) * log_positive(rest + share * exposures[i])


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    values, exposures, count, total, squares = x[0, start:], x[-1, start:], 0.0, 0.0, 0.0
    for i in range(len(weights)):
        rate = values[i] / exposures[i] if len(x) > 1 else values[i]
        count += weights[i]
        total += weights[i] * rate
        squares += weights[i] * rate * rate
    stats[0] += count
    stats[1] += count
    stats[2] += total
    stats[3] += squares


def linearise(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    """A row's size is how much it says of the mean, beside one with an exposure of 1."""
    values, exposures, shape = x[0, start:], x[-1, start:], math.exp(theta[1])
    origin, log_rest, (rest, share) = digamma(shape), log_expit(theta[1] - theta[0]), _shares(theta)
    count = size = total = squares = slope = 0.0
    for i in range(len(weights)):
        exposure = exposures[i] if len(x) > 1 else 1.0
        growth = rest + share * exposure
        own, rate = weights[i] * exposure / growth, values[i] / exposure
        count += weights[i]
        size += own
        total += own * rate
        squares += own * rate * rate
        slope += weights[i] * (digamma(values[i] + shape) - origin - log_positive(growth))
        slope += (weights[i] - own) * log_rest
    stats[0] += count
    stats[1] += size
    stats[2] += total
    stats[3] += squares
    stats[4] += size
    stats[5] += size * theta[1]
    stats[6] += shape * slope


@helper
def _shape_terms(stats: Floats) -> tuple[float, float, float]:
    """A log shape, and the `gamma_form` there of one row's likelihood at the sample's mean."""
    mean, slope = max(stats[1] / stats[0], 1e-100), 0.0
    if stats[3] > 0.5 * stats[0]:
        origin = stats[4] / stats[3]
        slope = stats[5] / stats[3] - math.exp(origin) * math.log1p(mean * math.exp(-origin))
    else:
        excess = stats[2] / stats[0] - mean * mean - mean
        origin = math.log(mean * mean / max(excess, mean / math.sqrt(1.0 + stats[0])))
    shape = math.exp(origin)
    nonzero = -math.expm1(-shape * math.log1p(mean / shape))
    information = scaled_trigamma(shape) * (mean / (mean + shape)) ** 2
    linear, curved = gamma_form(slope, information * nonzero ** (1.0 / (1.0 + shape)))
    return origin, linear, curved


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    """The log likelihood, up to a constant: exact in the mean, and approximate in the shape."""
    count, total, shape = power * stats[1], power * stats[2], math.exp(theta[1])
    if count == 0.0:
        return 0.0
    mean, best = math.exp(theta[0]), math.log(max(total / count, 1e-100))
    origin, linear, curved = _shape_terms(stats[1:])
    curved *= math.exp(theta[1] - origin)
    zeros = count * shape * (log_expit(theta[1] - theta[0]) - log_expit(theta[1] - best))
    if len(gradient):
        pull = shape * (total - count * mean) / (shape + mean)
        gradient[0] += pull
        gradient[1] += zeros - pull + count * (linear - curved)
    if len(gradient) > 2:
        gradient[2] += shape * max(count * mean, total) / (shape + mean)
        gradient[3] += count * linear
    events = total * (log_expit(theta[0] - theta[1]) - log_expit(best - theta[1]))
    return zeros + events + count * (linear * (theta[1] - origin) - curved)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    size, total = stats[1], stats[2]
    if size > 0.0:
        origin, linear, curved = _shape_terms(stats[1:])
        theta[0] = math.log((total + 0.1 * min(size, 1.0)) / size)
        rate = hyper[3] + size * curved * math.exp(-origin)
        theta[1] = math.log((hyper[2] + size * linear) / rate)
    ascend(table, hyper, stats, theta)


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    mean, shape = given * math.exp(theta[0]), math.exp(theta[1])
    out[0] = np.floor(mean * max(1.0 - 1.0 / shape, 0.0))
    out[1] = math.sqrt(mean) * math.sqrt(1.0 + mean / shape) if shape > 1.0 else 1.0


class NegativeBinomialGeometry(ConcentratedGeometry, CountGeometry):
    def spread(self, constrained: Floats) -> Floats:
        mean, shape = np.split(constrained, 2, axis=-1)
        return np.sqrt(mean) * np.sqrt(1 + mean / shape)

    def concentration_at(self, mean: Floats, variance: Floats) -> Floats:
        return mean**2 / np.maximum(variance - mean, 1e-9 * mean)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        places = super().ridgeline(first, second, shares)
        return None if self.exposed or places is None else np.floor(places)

    def log_relief(self, places: Floats) -> Floats:
        """With a shape below 1 the likeliest count is 0, but on a log scale there is a hump."""
        return super().log_relief(places) + np.log(places[:, 0] + 0.5)


class NegativeBinomialPrior(ConcentratedPrior):
    hyperprior_fields = ()

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        reach = _SHAPE_REACH * (1 + weighted_quantile(values[:, 0], counts, 0.9))
        shape_prior = {"shape": _PRIOR_SHAPE, "rate": _PRIOR_SHAPE / reach}
        log_rates = np.log((values[:, 0] + 0.5) / exposures_of(values))
        return self.mean_prior(log_rates[:, None], counts) | shape_prior


class NegativeBinomial(Counts, Concentrated):
    operations = concentration_operations(log_density, log_likelihood, maximise, peak)._replace(
        accumulate=accumulate, linearise=linearise, move=move_by_proposals
    )

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior = NegativeBinomialPrior(self)
        self.geometry = NegativeBinomialGeometry(self.columns > 1)

    @property
    def sizes(self) -> Sizes:
        return Sizes.of(2, 7)

    @cached_property
    def costs(self) -> Costs:
        return Costs(2, 1, row=6e-9, update=2e-6, nonconjugate=True)

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        mean, shape = np.split(constrained[components], 2, axis=1)
        rates = rng.standard_gamma(shape) / shape * mean * given.prod(axis=1, keepdims=True)
        return rng.poisson(np.minimum(rates, 1e18)).astype(float)
