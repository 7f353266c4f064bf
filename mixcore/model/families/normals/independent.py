"""Normal components whose mean and precision are independent a priori.

    mean ~ N(m, mean_variance),  precision ~ Gamma(shape, rate)

hyper = (mean_variance, shape, m, rate); theta and stats are those of the conjugate normal.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.base import LOG_BOUND
from mixcore.model.families.normals.defaults import moments
from mixcore.model.families.normals.normal import (
    Normal,
    NormalPrior,
    mean_variance_as_log_precision,
)
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    if theta[1] < -LOG_BOUND:
        return -math.inf
    spread, shape, gap, rate = hyper[0], hyper[1], hyper[2] - theta[0], hyper[3]
    misfit = rate * math.exp(theta[1])
    if len(gradient):
        gradient[0] += gap / spread
        gradient[1] += shape - misfit
    value = -0.5 * (LOG_2PI + math.log(spread) + gap * gap / spread)
    return value + shape * (math.log(rate) + theta[1]) - math.lgamma(shape) - misfit


@helper
def _mean_law(hyper: Floats, stats: Floats, power: float, theta: Floats) -> tuple[float, float]:
    """The centre and standard deviation of the mean, given the precision."""
    information = power * stats[0] * math.exp(theta[1])
    precision = information + 1.0 / hyper[0]
    return hyper[2] + (stats[1] - hyper[2]) * information / precision, 1.0 / math.sqrt(precision)


@helper
def _precision_proposal(hyper: Floats, stats: Floats, power: float) -> tuple[float, float]:
    """A gamma law near the precision's marginal posterior: exact for a flat prior on the mean."""
    return hyper[1] + 0.5 * max(power * stats[0] - 1.0, 0.0), hyper[3] + 0.5 * power * stats[2]


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    centre, sd = _mean_law(hyper, stats, power, theta)
    theta[0] = centre + sd * normal(stream)
    rate = hyper[3] + 0.5 * power * (stats[2] + stats[0] * (stats[1] - theta[0]) ** 2)
    shape = hyper[1] + 0.5 * power * stats[0]
    theta[1] = max(log_gamma_variate(stream, shape) - math.log(rate), -LOG_BOUND)


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    shape, rate = _precision_proposal(hyper, stats, power)
    theta[1] = max(log_gamma_variate(stream, shape) - math.log(rate), -LOG_BOUND)
    centre, sd = _mean_law(hyper, stats, power, theta)
    theta[0] = centre + sd * normal(stream)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    count, precision = power * stats[0], math.exp(theta[1])
    shape, rate = _precision_proposal(hyper, stats, power)
    inflation = 1.0 + count * precision * hyper[0]
    misfit = count * precision * (stats[1] - hyper[2]) ** 2 / inflation
    value = 0.5 * (count * (theta[1] - LOG_2PI) - math.log(inflation) - misfit)
    value += hyper[1] * math.log(hyper[3]) - math.lgamma(hyper[1]) + (hyper[1] - shape) * theta[1]
    return value - shape * math.log(rate) + math.lgamma(shape)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    theta[0] = stats[1]
    for _ in range(3):
        rate = hyper[3] + 0.5 * (stats[2] + stats[0] * (stats[1] - theta[0]) ** 2)
        theta[1] = math.log((hyper[1] + 0.5 * stats[0]) / rate)
        theta[0], _sd = _mean_law(hyper, stats, 1.0, theta)


class IndependentPrior(NormalPrior):
    fields = {"mean": 0, "mean_variance": 0, "shape": 0, "rate": 0}

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        prior = super().default(values, counts)
        if prior.pop("kappa", None):
            prior["mean_variance"] = 9 * float(moments(values, counts)[1][0])
        return prior

    def hyper(self, components: int) -> Floats:
        hyper = super().hyper(components)
        hyper[:, 0] /= self.units.scale**2
        return hyper


class IndependentNormal(Normal):
    operations = Normal.operations._replace(
        log_prior=log_prior,
        draw=draw,
        propose=propose,
        log_marginal=log_marginal,
        maximise=maximise,
    )
    conjugate = False

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior = IndependentPrior(self)

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        spread, shape, centre, rate = np.split(hyper, 4, axis=-1)
        count, mean, squares = np.split(stats, 3, axis=-1)
        information = count * np.exp(theta[..., 1:])
        centre = centre + (mean - centre) * information / (information + 1 / spread)
        rate = rate + 0.5 * (squares + count * (mean - theta[..., :1]) ** 2)
        log_precision = mean_variance_as_log_precision(shape + count / 2, rate, theta)
        return self.constrained(np.concatenate([centre, log_precision], axis=-1))
