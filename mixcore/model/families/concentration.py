"""What families of a mean and a concentration share, where no prior is conjugate.

    link(mean) ~ N(m, mean_variance),  concentration ~ Gamma(shape, rate)

theta = (link of the mean, log concentration); hyper = (m, mean_variance, shape, rate); stats are
plain sums. The proposal is a gamma law for the concentration and then a normal one for the mean,
both fitted at the mode, which is found by the generalised Newton steps of Minka (2002).

Given a `gradient` of five entries, a family's `log_likelihood` adds three more after its slopes:
the information on the first entry of theta, on the second, and between them.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.costs import Costs
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import assign, erase
from mixcore.kernels.operations import Operations
from mixcore.kernels.streams import Stream, accept, log_gamma_variate, normal, uniform
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.base import LOG_BOUND, Family, Sizes, weighted_quantile
from mixcore.model.families.gamma_rate import combine
from mixcore.model.families.geometry import Geometry
from mixcore.model.families.normals.defaults import (
    least_rate,
    measure_scales,
    moments,
    precision_hyperpriors,
    precision_prior,
)
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.gamma import Places, gamma_hyperprior
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats, Ints

_MOST_STATS = 8
# Newton's method converges so fast that a step of a fifth of a posterior sd can be the last.
_LAST_GAIN, _MOST_STEPS, _LONGEST_STEP = 0.04, 20, 2.0
# The mean's prior is so many of the data's standard deviations wide. Less admits tiny components.
_MEAN_REACH = 5.0


@helper
def gamma_form(slope: float, information: float) -> tuple[float, float]:
    """A and B for which A u - B exp(u) has this slope at u = 0, and about this information.

    Neither is negative, so adding them to a gamma law's shape and rate keeps it proper.
    """
    information = max(information, 0.0)
    curvature = max(information - slope, 0.5 * information)
    return curvature + slope, curvature


@helper
def log_gamma_density(shape: float, rate: float, log_value: float) -> float:
    """The log density of log X at `log_value`, where X is Gamma(shape, rate)."""
    return shape * (math.log(rate) + log_value) - math.lgamma(shape) - rate * math.exp(log_value)


@helper
def _mean_step(
    table: Ints, hyper: Floats, stats: Floats, theta: Floats, terms: Floats
) -> tuple[float, float]:
    """Fill in `terms`, and return Newton's step for the mean alone, and the mean's precision."""
    erase(terms)
    operations.log_likelihood(table, stats, 1.0, theta, terms)
    precision = terms[2] + 1.0 / hyper[1]
    step = (terms[0] + (hyper[0] - theta[0]) / hyper[1]) / precision
    return min(max(step, -_LONGEST_STEP), _LONGEST_STEP), precision


@helper
def _concentration_law(
    hyper: Floats, theta: Floats, terms: Floats, step: float, precision: float
) -> tuple[float, float]:
    """The shape and rate of a gamma law for the concentration, with the mean following it."""
    shape, rate = gamma_form(terms[1] - terms[4] * step, terms[3] - terms[4] ** 2 / precision)
    return hyper[2] + shape, hyper[3] + rate * math.exp(-theta[1])


@helper
def ascend(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    """Move theta, in place, from a rough estimate to the posterior mode."""
    if not stats[0] > 0.0:
        theta[0], theta[1] = hyper[0], math.log(hyper[2] / hyper[3])
        return
    terms = stack_floats(5)
    for _ in range(_MOST_STEPS):
        step, precision = _mean_step(table, hyper, stats, theta, terms)
        shape, rate = _concentration_law(hyper, theta, terms, step, precision)
        change = min(max(math.log(shape / rate) - theta[1], -_LONGEST_STEP), _LONGEST_STEP)
        theta[0] += step - terms[4] / precision * change
        theta[1] += change
        if not precision * step * step + shape * change * change > _LAST_GAIN:
            return


@helper
def _log_proposal(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> float:
    """The proposal's log density at theta, which is first drawn unless `stream` is empty."""
    scaled, mode, terms = stack_floats(_MOST_STATS)[: len(stats)], stack_floats(2), stack_floats(5)
    erase(scaled)
    operations.combine(table, stats, power, scaled)
    operations.maximise(table, hyper, scaled, mode)
    step, precision = _mean_step(table, hyper, scaled, mode, terms)
    shape, rate = _concentration_law(hyper, mode, terms, step, precision)
    # Integrating the mean out takes away half an observation.
    shape = max(shape - 0.5 * terms[2] / precision, hyper[2])
    if len(stream):
        theta[1] = max(log_gamma_variate(stream, shape) - math.log(rate), -LOG_BOUND)
    mode[1] = theta[1]
    step, precision = _mean_step(table, hyper, scaled, mode, terms)
    if len(stream):
        theta[0] = mode[0] + step + normal(stream) / math.sqrt(precision)
    misfit = precision * (theta[0] - mode[0] - step) ** 2
    return log_gamma_density(shape, rate, theta[1]) + 0.5 * (math.log(precision) - LOG_2PI - misfit)


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    if theta[1] < -LOG_BOUND:
        return -math.inf
    gap = hyper[0] - theta[0]
    if len(gradient):
        gradient[0] += gap / hyper[1]
        gradient[1] += hyper[2] - hyper[3] * math.exp(theta[1])
    value = -0.5 * (LOG_2PI + math.log(hyper[1]) + gap * gap / hyper[1])
    return value + log_gamma_density(hyper[2], hyper[3], theta[1])


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    _log_proposal(table, hyper, stats, power, theta, stream)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    value = operations.log_prior(table, hyper, theta, theta[:0])
    value += operations.log_likelihood(table, stats, power, theta, theta[:0])
    return value - _log_proposal(table, hyper, stats, power, theta, theta[:0].view(np.uint64))


def metropolised_draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    """Update a theta of two entries by two Metropolis-Hastings steps.

    The first uses the family's proposal, and the second a flatter one that reaches the tails.
    """
    trial = stack_floats(2)
    for flattened in range(2):
        own = power * (2.0 + power * stats[0]) ** (-1.5 * uniform(stream) * flattened)
        operations.propose(table, hyper, stats, own, trial, stream)
        log_ratio = operations.log_marginal(table, hyper, stats, own, trial)
        log_ratio -= operations.log_marginal(table, hyper, stats, own, theta)
        log_ratio += operations.log_likelihood(table, stats, power - own, trial, trial[:0])
        log_ratio -= operations.log_likelihood(table, stats, power - own, theta, trial[:0])
        if not stats[0] > 0.0 or accept(stream, log_ratio):
            assign(trial, theta)


def add_sums(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    """An `accumulate` for statistics that are the count and the sums of two rows."""
    first, second, count, first_sum, second_sum = x[0, start:], x[1, start:], 0.0, 0.0, 0.0
    for i in range(len(weights)):
        count += weights[i]
        first_sum += weights[i] * first[i]
        second_sum += weights[i] * second[i]
    stats[0] += count
    stats[1] += first_sum
    stats[2] += second_sum


def concentration_operations(
    log_density: Callable[..., None],
    log_likelihood: Callable[..., float],
    maximise: Callable[..., None],
    peak: Callable[..., None],
) -> Operations:
    return Operations(
        log_density, add_sums, log_likelihood, log_prior, metropolised_draw, propose,
        log_marginal, maximise, combine, peak=peak,
    )  # fmt: skip


class ConcentratedGeometry(Geometry):
    """For a `constrained` of the mean and the concentration. The link is by default the log."""

    def link(self, means: Floats) -> Floats:
        return np.log(means)

    def inverse_link(self, locations: Floats) -> Floats:
        return np.exp(locations)

    @abstractmethod
    def concentration_at(self, mean: Floats, variance: Floats) -> Floats:
        """The concentration of the component that has this mean and variance."""

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        start, end = self.link(first[:1]), self.link(second[:1])
        return self.inverse_link(start + shares[:, None] * (end - start))

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        mean = (shares * constrained[..., :1]).sum(axis=-2)
        squares = self.spread(constrained) ** 2 + (constrained[..., :1] - mean[..., None, :]) ** 2
        concentration = self.concentration_at(mean, (shares * squares).sum(axis=-2))
        return np.concatenate([mean, concentration.clip(1e-100, 1e100)], axis=-1)


class ConcentratedPrior(FamilyPrior):
    fields = {"mean": 0, "mean_variance": 0, "shape": 0, "rate": 0}
    hyperprior_fields: tuple[str, ...] = ("rate_prior", "shape_prior")
    units: "Concentrated"

    def _least_rate(self, values: Floats, counts: Floats) -> float:
        """The least rate of the concentration's prior that holds off a spike on a tied value."""

        def variance(means: Floats) -> Floats:
            components = np.column_stack([means, np.ones(len(means))])
            return self.units.geometry.spread(components)[:, 0] ** 2 + 1e-300

        return least_rate(values[:, 0], counts, variance)

    def precision_unit(self, values: Floats, counts: Floats) -> float:
        """A typical precision of the linked values, for each unit of concentration."""
        return 1.0

    def mean_prior(self, linked: Floats, counts: Floats) -> dict[str, Any]:
        mean, variance = (float(each[0]) for each in moments(linked, counts))
        return {"mean": mean} | ({"mean_variance": _MEAN_REACH**2 * variance} if variance else {})

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        linked, unit = self.units.geometry.link(values), self.precision_unit(values, counts)
        least = self._least_rate(values, counts)
        return self.mean_prior(linked, counts) | precision_prior(linked, counts, least, unit)

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        prior = self.default(values, counts)
        if "rate" in prior and self.hyperprior_fields:
            link, middle = self.units.geometry.link, weighted_quantile(values[:, 0], counts, 0.5)
            # The blur on the link's scale, by its slope at the median.
            step = 1e-6 * min(middle, self.units.support.most - middle)
            blur = blur * np.diff(link(np.array([middle, middle + step]))) / step
            scales = measure_scales(link(values), counts, np.minimum(blur, 1.0))
            prior |= precision_hyperpriors(scales, self.precision_unit(values, counts))
            if not blur.any():
                law = prior["rate_prior"]
                law["least"] = max(law["least"], self._least_rate(values, counts))
        return prior

    def hyper(self, components: int) -> Floats:
        hyper = np.column_stack(self.values(components))
        hyper[:, 0] -= np.log(self.units.mean_unit)
        return hyper

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.given.rate_prior):
            return None
        rates, least = np.array([law.rate]), np.array([law.least])
        places = Places(shape=2, rates=3, variables=1)
        return gamma_hyperprior(places, law.shape, rates, least, self.given.shape_prior)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return {"rate": hyper[..., 3], "shape": hyper[..., 2]}


class Concentrated(Family):
    """`constrained` is the mean and the concentration."""

    conjugate = False
    geometry: ConcentratedGeometry

    @property
    def sizes(self) -> Sizes:
        return Sizes.of(2, 3)

    @cached_property
    def costs(self) -> Costs:
        return Costs(2, 1, update=1.5e-6)

    @property
    def mean_unit(self) -> float:
        """What the kernels' mean is multiplied by: the values' unit, over that of any exposure."""
        return float(self.scale[0] / self.scale[1:].prod())

    def constrained(self, theta: Floats) -> Floats:
        mean = self.mean_unit * self.geometry.inverse_link(theta[..., 0].clip(-300, 300))
        return np.stack([mean, np.exp(theta[..., 1])], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        location = self.geometry.link(constrained[..., 0] / self.mean_unit)
        return np.stack([location, np.log(constrained[..., 1])], axis=-1)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"mean": constrained[..., 0], "shape": constrained[..., 1]}
