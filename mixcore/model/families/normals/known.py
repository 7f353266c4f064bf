"""Normal components with known means and variances. hyper is theta itself."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixcore.kernels.streams import Stream
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.normals.normal import Normal
from mixcore.model.priors.base import FamilyPrior
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    return 0.0


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    theta[0], theta[1] = hyper[0], hyper[1]


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    misfit = math.exp(hyper[1]) * (stats[2] + stats[0] * (stats[1] - hyper[0]) ** 2)
    return 0.5 * power * (stats[0] * (hyper[1] - LOG_2PI) - misfit)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    theta[0], theta[1] = hyper[0], hyper[1]


class KnownPrior(FamilyPrior):
    fields = {"mean": 0, "variance": 0}
    known = True

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        return {}

    def hyper(self, components: int) -> Floats:
        (mean, variance), shift, scale = self.values(components), self.units.shift, self.units.scale
        return np.column_stack([(mean - shift) / scale, np.log(scale**2 / variance)])


class KnownNormal(Normal):
    operations = Normal.operations._replace(
        log_prior=log_prior, draw=draw, propose=draw, log_marginal=log_marginal, maximise=maximise
    )

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry.has_tails = KnownPrior(self), False

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        return self.constrained(theta)
