"""Gamma components, by their mean and their shape. The link is the logarithm.

The kernels see a value's log and the value itself, and stats = (count, the sums of those).
"""

import math

import numpy as np

from mixcore.kernels.special import digamma, scaled_trigamma
from mixcore.model.families.concentration import Concentrated, ascend, concentration_operations
from mixcore.spec.base import Array, Floats, Ints


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    shape, rate = math.exp(theta[1]), math.exp(theta[1] - theta[0])
    offset += shape * (theta[1] - theta[0]) - math.lgamma(shape)
    logs, values = x[0, start:], x[1, start:]
    for i in range(len(out)):
        out[i] = offset + shape * logs[i] - rate * values[i]


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    count, shape = power * stats[0], math.exp(theta[1])
    if count == 0.0:
        return 0.0
    total = power * stats[2] * math.exp(-theta[0])
    linear = count * (theta[1] - theta[0]) + power * stats[1] - total
    if len(gradient):
        gradient[0] += shape * (total - count)
        gradient[1] += shape * (linear + count * (1.0 - digamma(shape)))
    if len(gradient) > 2:
        gradient[2] += shape * max(count, total)
        gradient[3] += count * scaled_trigamma(shape)
    return shape * linear - count * math.lgamma(shape)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    theta[0] = math.log(stats[2] / stats[0])
    deviance = max(stats[0] * theta[0] - stats[1], 0.0)
    theta[1] = math.log((hyper[2] + 0.5 * stats[0]) / (hyper[3] + deviance))
    ascend(table, hyper, stats, theta)


class Gamma(Concentrated):
    operations = concentration_operations(log_density, log_likelihood, maximise)
    support = "more than 0"

    def supports(self, values: Floats) -> Array:
        return values > 0

    def link(self, means: Floats) -> Floats:
        return np.log(means)

    def inverse_link(self, locations: Floats) -> Floats:
        return np.exp(locations)

    def concentration_at(self, mean: Floats, variance: Floats) -> Floats:
        return mean**2 / variance

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        self.scale = counts @ transformed / counts.sum()

    def standardise(self, values: Floats) -> Floats:
        column = values[:, 0]
        return np.array([np.log(column) - np.log(self.scale[0]), column / self.scale[0]])

    def log_base(self, values: Floats) -> Floats:
        return -np.log(values[:, 0])

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"mean": constrained[..., 0], "shape": constrained[..., 1]}

    def spread(self, constrained: Floats) -> Floats:
        return constrained[..., :1] / np.sqrt(constrained[..., 1:])

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        mean, shape = np.split(constrained, 2, axis=1)
        return np.maximum(rng.standard_gamma(shape) / shape * mean, np.finfo(float).tiny)
