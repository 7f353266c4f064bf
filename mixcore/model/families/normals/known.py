"""Normal components with known means and variances. hyper is theta itself."""

import math
from typing import Any

import numpy as np

from mixcore.kernels.streams import Stream
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.normals.normal import Normal
from mixcore.spec.base import Floats, Ints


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


class KnownNormal(Normal):
    operations = Normal.operations._replace(
        log_prior=log_prior, draw=draw, propose=draw, log_marginal=log_marginal, maximise=maximise
    )
    prior_fields = {"mean": 0, "variance": 0}
    hyperprior_fields = ()
    known = True
    has_tails = False

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        return {}

    def hyper(self, components: int) -> Floats:
        given = [self.hyperparameter(name, components) for name in self.prior_fields]
        return self.theta(np.column_stack(given))

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        return self.constrained(theta)
