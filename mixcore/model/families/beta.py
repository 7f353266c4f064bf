"""Beta components, by their mean and their precision, which is the sum of the two shapes.

The link is the logit. The kernels see log x and log(1 - x), and stats = (count, the sums of those).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from mixcore.kernels.compiler import helper
from mixcore.kernels.special import digamma, scaled_trigamma
from mixcore.model.families.concentration import (
    Concentrated,
    ConcentratedGeometry,
    ConcentratedPrior,
    ascend,
    concentration_operations,
)
from mixcore.model.supports import SHARES
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec

_INSIDE = np.finfo(float).tiny, 1 - np.finfo(float).epsneg


@helper
def _shapes(theta: Floats) -> tuple[float, float]:
    precision, odds = math.exp(theta[1]), math.exp(min(max(theta[0], -400.0), 400.0))
    return precision * odds / (1.0 + odds), precision / (1.0 + odds)


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    a, b = _shapes(theta)
    offset += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    logs, complements = x[0, start:], x[1, start:]
    for i in range(len(out)):
        out[i] = offset + a * logs[i] + b * complements[i]


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    count, (a, b) = power * stats[0], _shapes(theta)
    if count == 0.0:
        return 0.0
    mean, rest = a / (a + b), b / (a + b)
    if len(gradient):
        whole = digamma(a + b)
        first = a * (power * stats[1] + count * (whole - digamma(a)))
        second = b * (power * stats[2] + count * (whole - digamma(b)))
        gradient[0] += rest * first - mean * second
        gradient[1] += first + second
    if len(gradient) > 2:
        of_a, of_b = scaled_trigamma(a), scaled_trigamma(b)
        gradient[2] += count * (rest * rest * of_a + mean * mean * of_b + a * rest)
        gradient[3] += count * (of_a + of_b - scaled_trigamma(a + b))
        gradient[4] += count * (rest * of_a - mean * of_b)
    normaliser = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return count * normaliser + power * (a * stats[1] + b * stats[2])


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    # For large shapes, the two geometric means fall short of adding up to 1 by 1 / 2 precision.
    first, second = math.exp(stats[1] / stats[0]), math.exp(stats[2] / stats[0])
    shortfall = max(1.0 - first - second, 0.0)
    theta[0] = math.log((first + shortfall + 1e-300) / (second + shortfall + 1e-300))
    theta[1] = math.log(
        (hyper[2] + 0.5 * stats[0] * (1.0 + shortfall)) / (hyper[3] + stats[0] * shortfall)
    )
    ascend(table, hyper, stats, theta)


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    a, b = _shapes(theta)
    out[0], out[1] = math.log(a / b), min(math.sqrt(1.0 / a + 1.0 / b), 1.0)


class BetaGeometry(ConcentratedGeometry):
    def link(self, means: Floats) -> Floats:
        return logit(means)

    def inverse_link(self, locations: Floats) -> Floats:
        return expit(locations).clip(*_INSIDE)

    def spread(self, constrained: Floats) -> Floats:
        mean, precision = np.split(constrained, 2, axis=-1)
        return np.sqrt(mean * (1 - mean) / (1 + precision))

    def concentration_at(self, mean: Floats, variance: Floats) -> Floats:
        return mean * (1 - mean) / variance - 1


class BetaPrior(ConcentratedPrior):
    def precision_unit(self, values: Floats, counts: Floats) -> float:
        return float(counts @ (values * (1 - values))[:, 0] / counts.sum())


class Beta(Concentrated):
    operations = concentration_operations(log_density, log_likelihood, maximise, peak)
    support = SHARES

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = BetaPrior(self), BetaGeometry()

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"mean": constrained[..., 0], "precision": constrained[..., 1]}

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        mean, precision = np.split(constrained[components], 2, axis=1)
        return rng.beta(mean * precision, (1 - mean) * precision).clip(*_INSIDE)
