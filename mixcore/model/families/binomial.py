"""Binomial components: a row is x successes in its own number of trials.

    probability ~ Beta(mean * concentration, (1 - mean) * concentration)

theta = (log odds); stats = (count, successes, trials); hyper = the beta law's two shapes.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from mixcore.kernels.compiler import helper
from mixcore.kernels.operations import Operations
from mixcore.kernels.special import log_expit
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.model.families.base import LOG_BOUND, Family, Sizes
from mixcore.model.families.concentration import add_sums
from mixcore.model.families.gamma_rate import combine
from mixcore.model.families.geometry import Geometry
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.supports import SUCCESSES
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    successes, trials, log_odds, each = x[0, start:], x[1, start:], theta[0], log_expit(-theta[0])
    for i in range(len(out)):
        out[i] = offset + log_odds * successes[i] + each * trials[i]


@helper
def _log_kernel(successes: float, failures: float, theta: Floats, gradient: Floats) -> float:
    if len(gradient):
        gradient[0] += successes - (successes + failures) * math.exp(log_expit(theta[0]))
    return successes * log_expit(theta[0]) + failures * log_expit(-theta[0])


@helper
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@helper
def _posterior(hyper: Floats, stats: Floats, power: float) -> tuple[float, float]:
    """The two shapes of the probability's beta law, given the rows in `stats`."""
    return hyper[0] + power * stats[1], hyper[1] + power * max(stats[2] - stats[1], 0.0)


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    return _log_kernel(power * stats[1], power * (stats[2] - stats[1]), theta, gradient)


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    return _log_kernel(hyper[0], hyper[1], theta, gradient) - _log_beta(hyper[0], hyper[1])


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    a, b = _posterior(hyper, stats, power)
    log_odds = log_gamma_variate(stream, a) - log_gamma_variate(stream, b)
    theta[0] = min(max(log_odds, -LOG_BOUND), LOG_BOUND)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    return _log_beta(*_posterior(hyper, stats, power)) - _log_beta(hyper[0], hyper[1])


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    a, b = _posterior(hyper, stats, 1.0)
    theta[0] = math.log(a / b)


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    chance = math.exp(log_expit(theta[0]))
    out[0], out[1] = np.floor((given + 1.0) * chance), math.sqrt(given * chance * (1.0 - chance))


class BinomialPrior(FamilyPrior):
    fields = {"mean": 0, "concentration": 0}

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        """Every probability is equally likely."""
        return {"mean": 0.5, "concentration": 2.0}

    def hyper(self, components: int) -> Floats:
        mean, concentration = self.values(components)
        if not 0 < mean.min() <= mean.max() < 1:
            raise InputError("model.prior.mean", "must be more than 0 and less than 1")
        return np.column_stack([mean * concentration, (1 - mean) * concentration])

    def least_shape(self) -> float:
        mean = np.array(self.given.mean)
        return float(np.min(np.minimum(mean, 1 - mean) * np.array(self.given.concentration)))


class BinomialGeometry(Geometry):
    """Its centre and spread are those of one trial."""

    has_tails = True

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained * (1 - constrained))

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> None:
        return None


class Binomial(Family):
    operations = Operations(
        log_density, add_sums, log_likelihood, log_prior, draw, draw, log_marginal, maximise,
        combine, peak=peak,
    )  # fmt: skip
    support = SUCCESSES
    given = "trials"
    sizes = Sizes.of(1, 3)

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = BinomialPrior(self), BinomialGeometry()

    def constrained(self, theta: Floats) -> Floats:
        return expit(theta)

    def theta(self, constrained: Floats) -> Floats:
        return logit(constrained).clip(-LOG_BOUND, LOG_BOUND)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"probability": constrained[..., 0]}

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        trials = hyper.sum(axis=-1, keepdims=True) + stats[..., 2:]
        return (hyper[..., :1] + stats[..., 1:2]) / trials

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.binomial(given.astype(np.int64), constrained[components]).astype(float)
