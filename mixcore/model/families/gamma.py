"""Gamma components, by their mean and their shape. The link is the logarithm.

The kernels see a value's log and the value itself, and stats = (count, the sums of those).
"""

import math
from collections.abc import Sequence

import numpy as np

from mixcore.kernels.special import digamma, scaled_trigamma
from mixcore.model.families.concentration import (
    Concentrated,
    ConcentratedGeometry,
    ConcentratedPrior,
    ascend,
    concentration_operations,
)
from mixcore.model.supports import POSITIVES
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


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


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    out[0], out[1] = theta[0], min(math.exp(-0.5 * theta[1]), 1.0)


class GammaGeometry(ConcentratedGeometry):
    def spread(self, constrained: Floats) -> Floats:
        return constrained[..., :1] / np.sqrt(constrained[..., 1:])

    def concentration_at(self, mean: Floats, variance: Floats) -> Floats:
        return mean**2 / variance


class Gamma(Concentrated):
    operations = concentration_operations(log_density, log_likelihood, maximise, peak)
    support = POSITIVES

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = ConcentratedPrior(self), GammaGeometry()

    def choose_units(self, values: Floats, counts: Floats) -> None:
        self.scale = counts @ values / counts.sum()

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        mean, shape = np.split(constrained[components], 2, axis=1)
        return np.maximum(rng.standard_gamma(shape) / shape * mean, np.finfo(float).tiny)
