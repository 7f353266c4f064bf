"""Negative binomial components: Poisson counts whose rate is gamma, with a mean and a shape.

The variance is mean + mean^2 / shape, and the link is the logarithm. The likelihood of the shape
needs every count, so stats = (count, the sums of x and of its square, and then what `linearise`
adds: a count, and the sums of the log shape and of the slope there of log gamma(x + shape)).
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.costs import Costs
from mixcore.kernels.members import move_by_proposals
from mixcore.kernels.special import digamma, log_expit, log_gamma, scaled_trigamma
from mixcore.model.families.base import weighted_quantile
from mixcore.model.families.concentration import (
    Concentrated,
    ascend,
    concentration_operations,
    gamma_form,
)
from mixcore.model.families.poisson import Counts
from mixcore.spec.base import Floats, Ints

# The shape's prior is nearly flat in its log, up to this many times a large count. There a
# component is as good as Poisson.
_SHAPE_REACH, _PRIOR_SHAPE = 30.0, 0.3


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    values, shape, each = x[0, start:], math.exp(theta[1]), log_expit(theta[0] - theta[1])
    offset += shape * log_expit(theta[1] - theta[0]) - math.lgamma(shape)
    for i in range(len(out)):
        out[i] = offset + each * values[i] + log_gamma(values[i] + shape)


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    values, count, total, squares = x[0, start:], 0.0, 0.0, 0.0
    for i in range(len(weights)):
        count += weights[i]
        total += weights[i] * values[i]
        squares += weights[i] * values[i] * values[i]
    stats[0] += count
    stats[1] += total
    stats[2] += squares


def linearise(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    values, shape, count, slope = x[0, start:], math.exp(theta[1]), 0.0, 0.0
    origin = shape * digamma(shape)
    for i in range(len(weights)):
        count += weights[i]
        slope += weights[i] * (shape * digamma(values[i] + shape) - origin)
    operations.accumulate(table, x, start, weights, stats)
    stats[3] += count
    stats[4] += count * theta[1]
    stats[5] += slope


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
    count, total, shape = power * stats[0], power * stats[1], math.exp(theta[1])
    if count == 0.0:
        return 0.0
    mean, best = math.exp(theta[0]), math.log(max(total / count, 1e-100))
    origin, linear, curved = _shape_terms(stats)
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
    if stats[0] > 0.0:
        origin, linear, curved = _shape_terms(stats)
        theta[0] = math.log((stats[1] + 0.1 * min(stats[0], 1.0)) / stats[0])
        rate = hyper[3] + stats[0] * curved * math.exp(-origin)
        theta[1] = math.log((hyper[2] + stats[0] * linear) / rate)
    ascend(table, hyper, stats, theta)


class NegativeBinomial(Counts, Concentrated):
    operations = concentration_operations(log_density, log_likelihood, maximise)._replace(
        accumulate=accumulate, linearise=linearise, move=move_by_proposals
    )
    hyperprior_fields = ()

    @property
    def stats_size(self) -> int:
        return 6

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.theta_size, 1, row=6e-9, update=2e-6, nonconjugate=True)

    def link(self, means: Floats) -> Floats:
        return np.log(means)

    def inverse_link(self, locations: Floats) -> Floats:
        return np.exp(locations)

    def concentration_at(self, mean: Floats, variance: Floats) -> Floats:
        return mean**2 / np.maximum(variance - mean, 1e-9 * mean)

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        reach = _SHAPE_REACH * (1 + weighted_quantile(transformed[:, 0], counts, 0.9))
        shape_prior = {"shape": _PRIOR_SHAPE, "rate": _PRIOR_SHAPE / reach}
        return self.mean_prior(np.log(transformed + 0.5), counts) | shape_prior

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"mean": constrained[..., 0], "shape": constrained[..., 1]}

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        return np.floor(super().ridgeline(first, second, shares))

    def log_relief(self, transformed: Floats) -> Floats:
        """The factorial and the Jacobian to a log scale, where even a shape below 1 gives a
        hump.
        """
        return self.log_base(transformed) + np.log(transformed[:, 0] + 0.5)

    def spread(self, constrained: Floats) -> Floats:
        mean, shape = np.split(constrained, 2, axis=-1)
        return np.sqrt(mean) * np.sqrt(1 + mean / shape)

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        mean, shape = np.split(constrained, 2, axis=1)
        return rng.poisson(np.minimum(rng.standard_gamma(shape) / shape * mean, 1e18)).astype(float)
