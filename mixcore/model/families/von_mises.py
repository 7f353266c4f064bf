"""Von Mises components, for directions and times of day.

    mean is uniform on the circle,  concentration ~ Exponential(rate)

theta is the point in the plane at the mean's angle and the concentration's square root, so it has
no seam where the circle closes, and its prior is normal. The kernels see each angle's cosine and
sine; stats = (count, the sums of those); hyper = (rate,).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import i0e, i1e

from mixcore.kernels.compiler import helper
from mixcore.kernels.costs import Costs
from mixcore.kernels.operations import Operations
from mixcore.kernels.special import bessel
from mixcore.kernels.streams import Stream, log_gamma_variate, normal, uniform
from mixcore.model.families.base import Family, Sizes
from mixcore.model.families.concentration import (
    add_sums,
    gamma_form,
    log_gamma_density,
    metropolised_draw,
)
from mixcore.model.families.gamma_rate import combine
from mixcore.model.families.geometry import Geometry
from mixcore.model.families.normals.defaults import least_rate, precision_prior
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.supports import circle
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import DEFAULT_PERIOD, ModelSpec

_MOST_STEPS = 30
# Past this a von Mises law is normal to the digits that Best and Fisher's method would keep.
_NORMAL = 1e7


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    radius, cosines, sines = math.hypot(theta[0], theta[1]), x[0, start:], x[1, start:]
    offset -= radius * radius + bessel(radius * radius)[0]
    east, north = radius * theta[0], radius * theta[1]
    for i in range(len(out)):
        out[i] = offset + east * cosines[i] + north * sines[i]


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    radius = max(math.hypot(theta[0], theta[1]), 1e-300)
    along, (log_scaled, shortfall) = theta[0] * stats[1] + theta[1] * stats[2], bessel(radius**2)
    for c in range(min(len(gradient), 2)):
        outward = along / radius - 2.0 * stats[0] * (1.0 - shortfall)
        gradient[c] += power * (radius * stats[1 + c] + outward * theta[c])
    return power * (radius * along - stats[0] * (radius * radius + log_scaled))


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    for c in range(min(len(gradient), 2)):
        gradient[c] -= 2.0 * hyper[0] * theta[c]
    return math.log(hyper[0] / math.pi) - hyper[0] * (theta[0] ** 2 + theta[1] ** 2)


@helper
def _normaliser_terms(z: float) -> tuple[float, float]:
    """z (1 - A), and z^2 A', where A is the slope of log I0 at z."""
    shortfall = bessel(z)[1]
    curvature = z * z * shortfall * (2.0 - shortfall) - z * (1.0 - shortfall)
    return z * shortfall, 0.5 if z > _NORMAL else curvature


@helper
def _concentration_law(rate: float, count: float, length: float) -> tuple[float, float]:
    """A gamma law near the concentration's marginal posterior, given the resultant's length."""
    shape, fitted = 1.0 + 0.5 * max(count - 1.0, 0.0), rate + max(count - length, 0.0)
    for _ in range(_MOST_STEPS):
        here = shape / fitted
        own, joint = _normaliser_terms(here), _normaliser_terms(here * length)
        slope = count * own[0] - joint[0] - here * (count - length)
        linear, curved = gamma_form(slope, count * own[1] - joint[1])
        shape, fitted = 1.0 + linear, rate + curved / here
        if not shape * math.log(shape / fitted / here) ** 2 > 0.04:
            break
    return shape, fitted


@helper
def _deviation(concentration: float, stream: Stream) -> float:
    """A von Mises variate about 0 (Best and Fisher, 1979)."""
    if not 1e-8 < concentration < _NORMAL:
        flat = math.pi * (2.0 * uniform(stream) - 1.0)
        return flat if concentration < 1.0 else normal(stream) / math.sqrt(concentration)
    half = 0.5 / concentration
    s = half + math.sqrt(1.0 + half * half)
    while True:
        z = math.cos(math.pi * uniform(stream))
        cosine = (1.0 + s * z) / (s + z)
        y = concentration * (s - cosine)
        if math.log(y / uniform(stream)) + 1.0 >= y:
            return math.copysign(math.acos(min(max(cosine, -1.0), 1.0)), uniform(stream) - 0.5)


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    length = power * math.hypot(stats[1], stats[2])
    shape, rate = _concentration_law(hyper[0], power * stats[0], length)
    radius = math.exp(0.5 * log_gamma_variate(stream, shape)) / math.sqrt(rate)
    angle = math.atan2(stats[2], stats[1]) + _deviation(radius * radius * length, stream)
    theta[0], theta[1] = radius * math.cos(angle), radius * math.sin(angle)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    count, length = power * stats[0], power * math.hypot(stats[1], stats[2])
    concentration = max(theta[0] ** 2 + theta[1] ** 2, 1e-300)
    shape, rate = _concentration_law(hyper[0], count, length)
    value = bessel(concentration * length)[0] - count * bessel(concentration)[0]
    value += log_gamma_density(1.0, hyper[0], math.log(concentration))
    value -= log_gamma_density(shape, rate, math.log(concentration))
    return value - concentration * (count - length)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    length = math.hypot(stats[1], stats[2])
    theta[0] = theta[1] = 0.0
    if length <= hyper[0]:
        return
    wanted = (max(stats[0] - length, 0.0) + hyper[0]) / stats[0]
    # The approximation of Banerjee and others (2005), and then Newton's method.
    z = (1.0 - wanted) * (1.0 + 1.0 / (wanted * (2.0 - wanted)))
    for _ in range(3 if z > 1e-6 else 0):
        shortfall, curvature = _normaliser_terms(z)
        z *= 1.0 + (shortfall - z * wanted) / curvature
    theta[0], theta[1] = math.sqrt(z) * stats[1] / length, math.sqrt(z) * stats[2] / length


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    out[0], out[1] = math.atan2(theta[1], theta[0]), 1.0 / max(math.hypot(theta[0], theta[1]), 1.0)


class VonMisesPrior(FamilyPrior):
    fields = {"rate": 0}

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        """The prior's rate, from the angles laid on a line.

        The circle is cut open at its widest gap, so that no cluster is cut in two.
        """
        angles = values[:, 0] / self.units.scale[0]
        ordered = np.sort(angles)
        cut = ordered[np.diff(ordered, prepend=ordered[-1] - 2 * np.pi).argmax()]
        order = np.argsort(line := (angles - cut) % (2 * np.pi), kind="stable")
        prior = precision_prior(
            line[order, None], counts[order], least_rate(angles, counts, np.ones_like)
        )
        return {"rate": prior["rate"]} if "rate" in prior else {}

    def hyper(self, components: int) -> Floats:
        return np.column_stack(self.values(components))


class CircleGeometry(Geometry):
    def __init__(self, period: float) -> None:
        super().__init__()
        self.period, self.radian = period, period / (2 * np.pi)

    def _wrapped(self, values: Floats) -> Floats:
        return values % self.period

    def angles(self, vectors: Floats) -> Floats:
        """The directions of points in the plane, in the data's units."""
        return self._wrapped(np.arctan2(vectors[..., 1], vectors[..., 0]) * self.radian)

    def unit_vectors(self, constrained: Floats) -> Floats:
        angles = constrained[..., 0] / self.radian
        return np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    def _turn(self, start: Floats, end: Floats) -> Floats:
        """The signed turn from `start` to `end`, the shorter way round."""
        return self._wrapped(end - start + self.period / 2) - self.period / 2

    def spread(self, constrained: Floats) -> Floats:
        return self.radian / np.sqrt(constrained[..., 1:] + 3 / np.pi**2)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        return first[0] + shares[:, None] * self._turn(first[:1], second[:1])

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        """One component for several: their resultants' mean, and the inverse of their variance."""
        concentration = constrained[..., 1:].clip(1e-100)
        resultants = i1e(concentration) / i0e(concentration) * self.unit_vectors(constrained)
        mean = self.angles((shares * resultants).sum(axis=-2))[..., None]
        turns = self._turn(mean[..., None], constrained[..., :1]) / self.radian
        variance = (shares * (1 / concentration + turns**2)).sum(axis=-2)
        return np.concatenate([mean, 1 / variance], axis=-1)

    def unwrapped(self, constrained: Floats) -> Floats:
        centres = self.angles(self.unit_vectors(constrained).mean(axis=(0, 1)))
        means = centres + self._turn(centres, constrained[..., 0])
        return np.stack([means, constrained[..., 1]], axis=-1)

    def location(self, features: Floats) -> Floats:
        return self.angles(features)


class VonMises(Family):
    """`constrained` is the mean, in the data's units, and the concentration, named kappa."""

    operations = Operations(
        log_density, add_sums, log_likelihood, log_prior, metropolised_draw, propose,
        log_marginal, maximise, combine, peak=peak,
    )  # fmt: skip
    options = ("period",)
    conjugate = False
    sizes = Sizes.of(2, 3)
    geometry: CircleGeometry

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        period = model.period or DEFAULT_PERIOD
        self.prior, self.geometry = VonMisesPrior(self), CircleGeometry(period)
        self.support, self.scale = circle(period), np.array([self.geometry.radian])

    @cached_property
    def costs(self) -> Costs:
        return Costs(2, 1, update=1e-6)

    def constrained(self, theta: Floats) -> Floats:
        return np.stack([self.geometry.angles(theta), np.square(theta).sum(axis=-1)], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained[..., 1:]) * self.geometry.unit_vectors(constrained)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"mean": constrained[..., 0], "kappa": constrained[..., 1]}

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        mean, concentration = np.split(constrained[components], 2, axis=1)
        return (mean + self.scale[0] * rng.vonmises(0.0, concentration)) % self.support.most
