"""What the exponential and the Poisson share: a likelihood rate**events * exp(-rate * exposure).

    rate ~ Gamma(shape, rate of the prior)

theta = (log rate); stats = (count, events, exposure); hyper = (shape, rate of the prior).
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from mixcore.kernels.operations import Operations
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.model.families.base import LOG_BOUND, Family, Sizes
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.gamma import Places, gamma_hyperprior
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats, Ints

# Below 1, so that the prior is nearly flat in the log rate over many orders of magnitude.
DEFAULT_SHAPE = 0.5


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    for i in range(len(stats)):
        stats[i] += power * source[i]


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    expected = stats[2] * math.exp(theta[0])
    if len(gradient):
        gradient[0] += power * (stats[1] - expected)
    return power * (stats[1] * theta[0] - expected)


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    if theta[0] < -LOG_BOUND:
        return -math.inf
    expected = hyper[1] * math.exp(theta[0])
    if len(gradient):
        gradient[0] += hyper[0] - expected
    return hyper[0] * (math.log(hyper[1]) + theta[0]) - math.lgamma(hyper[0]) - expected


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    shape, rate = hyper[0] + power * stats[1], hyper[1] + power * stats[2]
    theta[0] = max(log_gamma_variate(stream, shape) - math.log(rate), -LOG_BOUND)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    shape, rate = hyper[0] + power * stats[1], hyper[1] + power * stats[2]
    prior = hyper[0] * math.log(hyper[1]) - math.lgamma(hyper[0])
    return prior + math.lgamma(shape) - shape * math.log(rate)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    theta[0] = math.log((hyper[0] + stats[1]) / (hyper[1] + stats[2]))


def gamma_operations(
    log_density: Callable[..., None], accumulate: Callable[..., None]
) -> Operations:
    return Operations(
        log_density, accumulate, log_likelihood, log_prior, draw, draw, log_marginal, maximise,
        combine,
    )  # fmt: skip


class GammaRatePrior(FamilyPrior):
    """The family's last column is the exposure, and so gives the rate its unit."""

    fields = {"shape": 0, "rate": 0}
    hyperprior_fields = ("rate_prior", "shape_prior")

    @abstractmethod
    def suited_rate(self, values: Floats, counts: Floats) -> float:
        """The prior's rate that would suit one component for all the rows."""

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        """The shape is fixed: if it could grow, copies of one component would cost nothing."""
        prior = self.default(values, counts)
        if "rate" in prior:
            # The mean is that which suits one component, and the law reaches far below it.
            suited = max(self.suited_rate(values, counts), prior["rate"])
            law = {"shape": DEFAULT_SHAPE, "rate": DEFAULT_SHAPE / suited}
            prior["rate_prior"] = law | {"least": prior["rate"] / 100}
        return prior

    def hyper(self, components: int) -> Floats:
        shape, rate = self.values(components)
        return np.column_stack([shape, rate / self.units.scale[-1]])

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.given.rate_prior):
            return None
        unit, places = self.units.scale[-1:], Places(shape=0, rates=1, variables=0)
        shape_prior = self.given.shape_prior
        return gamma_hyperprior(places, law.shape, law.rate * unit, law.least / unit, shape_prior)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return {"rate": hyper[..., 1] * self.units.scale[-1], "shape": hyper[..., 0]}


class GammaRate(Family):
    sizes = Sizes.of(1, 3)

    def constrained(self, theta: Floats) -> Floats:
        return np.exp(theta) / self.scale[-1]

    def theta(self, constrained: Floats) -> Floats:
        return np.log(constrained * self.scale[-1])

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"rate": constrained[..., 0]}

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        mean = (hyper[..., :1] + stats[..., 1:2]) / (hyper[..., 1:] + stats[..., 2:])
        return mean / self.scale[-1]
