"""Multivariate normal components that all have the same covariance matrix.

    mean | covariance ~ N(m, covariance / kappa),  covariance ~ inverse Wishart(dof, scale)

The covariance is a shared parameter, in the form that `priors.wishart` gives its matrix, and
every theta holds a copy of it. hyper = (kappa, dof, m, the covariance as a theta has it).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.sharing import SharedOperations, stats_of, theta_of
from mixcore.kernels.streams import Stream, log_gamma_variate, normal
from mixcore.kernels.triangles import TRIANGLE, at, cholesky, invert, multiply, solve
from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.model.families.base import Sizes
from mixcore.model.families.normals.multivariate import MultivariateNormal
from mixcore.model.families.normals.multivariate_kernels import columns_of
from mixcore.model.families.normals.wishart_priors import FullPrior
from mixcore.model.priors import wishart
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.model.priors.wishart import fill_root
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


@helper
def _squared_length(factor: Floats, first: Floats, second: Floats, d: int) -> float:
    """The squared Mahalanobis distance between two points."""
    total = 0.0
    for r in range(d):
        white = math.exp(factor[at(r, r)]) * (first[r] - second[r])
        for c in range(r):
            white += factor[at(r, c)] * (first[c] - second[c])
        total += white * white
    return total


@helper
def _half_log_determinant(factor: Floats, d: int) -> float:
    """Half the log determinant of the precision over 2 pi: the normal's log normaliser."""
    total = -0.5 * d * LOG_2PI
    for r in range(d):
        total += factor[at(r, r)]
    return total


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    """The log prior density of the mean alone, since the covariance is a shared parameter."""
    d, row = columns_of(len(theta)), stack_floats(TRIANGLE)
    factor = hyper[2 + d :]
    for r in range(d if len(gradient) else 0):
        white = 0.0
        for c in range(r + 1):
            row[c] = math.exp(factor[at(r, r)]) if c == r else factor[at(r, c)]
            white += row[c] * (hyper[2 + c] - theta[c])
        for c in range(r + 1):
            gradient[c] += hyper[0] * white * row[c]
    value = _half_log_determinant(factor, d) + 0.5 * d * math.log(hyper[0])
    return value - 0.5 * hyper[0] * _squared_length(factor, theta, hyper[2:], d)


@helper
def _finish(hyper: Floats, stats: Floats, power: float, theta: Floats) -> None:
    """Turn white noise at the start of theta into a draw of the mean, and copy the covariance."""
    d, count = columns_of(len(theta)), power * stats[0]
    for r in range(d):
        for c in range(r + 1):
            theta[d + at(r, c)] = hyper[2 + d + at(r, c)]
        for c in range(r):
            theta[r] -= theta[d + at(r, c)] * theta[c]
        theta[r] *= math.exp(-theta[d + at(r, r)])
    for r in range(d):
        centre = hyper[2 + r] + (stats[1 + r] - hyper[2 + r]) * count / (hyper[0] + count)
        theta[r] = centre + theta[r] / math.sqrt(hyper[0] + count)


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    for r in range(columns_of(len(theta))):
        theta[r] = normal(stream)
    _finish(hyper, stats, power, theta)


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    for r in range(columns_of(len(theta))):
        theta[r] = 0.0
    _finish(hyper, stats, 1.0, theta)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    d, count = columns_of(len(stats) - 1), power * stats[0]
    factor, row, share = hyper[2 + d :], stack_floats(TRIANGLE), hyper[0] / (hyper[0] + count)
    misfit = count * share * _squared_length(factor, stats[1:], hyper[2:], d)
    for r in range(d):
        for c in range(r + 1):
            row[c] = math.exp(factor[at(r, r)]) if c == r else factor[at(r, c)]
            misfit += power * row[c] * row[c] * stats[1 + d + at(c, c)]
            for b in range(c):
                misfit += 2.0 * power * row[c] * row[b] * stats[1 + d + at(c, b)]
    return count * _half_log_determinant(factor, d) + 0.5 * (d * math.log(share) - misfit)


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    d, root = columns_of(len(constants) - 1), stack_floats(TRIANGLE)
    factor = hyper[2 + d :]
    fill_root(constants, shared, root)
    invert(root, factor, d)
    for r in range(d):
        factor[at(r, r)] = math.log(factor[at(r, r)])


def log_shared_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    d, dof = columns_of(len(constants) - 1), constants[0]
    root, white, value = stack_floats(TRIANGLE), stack_floats(TRIANGLE), 0.0
    fill_root(constants, shared, root)
    invert(constants[1 + d :], white, d)
    solve(root, white, d)
    for r in range(d):
        value += dof * (math.log(white[at(r, r)]) - 0.5 * LOG_2) - math.lgamma(0.5 * (dof - r))
        value -= 0.5 * r * (math.log(math.pi) + shared[at(r, r)])
        for c in range(r + 1):
            value -= 0.5 * white[at(r, c)] ** 2
    return value


def draw_shared(
    part: Ints,
    constants: Floats,
    hyper: Floats,
    state: Floats,
    stats: Floats,
    shared: Floats,
    stream: Stream,
) -> None:
    d, root, bartlett = (
        columns_of(len(constants) - 1),
        stack_floats(TRIANGLE),
        stack_floats(TRIANGLE),
    )
    dof, prior = constants[0] + len(state), stack_floats(TRIANGLE)
    invert(constants[1 + d :], prior, d)
    for j in range(len(state)):
        dof += stats_of(part, stats, j)[0]
    for r in range(d):
        for c in range(r + 1):
            entry = 0.0
            for b in range(c + 1):
                entry += prior[at(r, b)] * prior[at(c, b)]
            for j in range(len(state)):
                mean, own = theta_of(part, state, j), stats_of(part, stats, j)
                entry += own[0] * (own[1 + r] - mean[r]) * (own[1 + c] - mean[c])
                entry += hyper[0] * (hyper[2 + r] - mean[r]) * (hyper[2 + c] - mean[c])
                entry += own[1 + d + at(r, c)]
            root[at(r, c)], bartlett[at(r, c)] = entry, normal(stream)
        log_square = LOG_2 + log_gamma_variate(stream, 0.5 * (dof - d + r + 1))
        bartlett[at(r, r)] = math.exp(0.5 * log_square)
    cholesky(root, d)
    invert(bartlett, shared, d)
    multiply(root, shared, d)
    for r in range(d):
        shared[at(r, r)] = 2.0 * math.log(shared[at(r, r)])


class TiedPrior(FullPrior):
    hyperprior_fields = ()

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        """Every observation informs the one covariance, so a weak fixed prior is enough."""
        prior = super().learning(values, counts, blur)
        if "scale" not in prior:
            return prior
        least = np.diag(prior["scale_prior"]["least"])
        fixed = {name: prior[name] for name in self.fields}
        return fixed | {"scale": (prior["scale"] + least).tolist()}

    def hyper(self, components: int) -> Floats:
        hyper = super().hyper(components)[:, :-1]
        hyper[:, 2 + self.units.columns :] = 0.0
        return hyper

    def hyperprior(self) -> Hyperprior:
        (_, dof, _, scale), d = (part[0] for part in self._standard_prior(1)), self.units.columns
        operations = SharedOperations(fill_hyper, log_shared_prior, draw_shared, wishart.carry)
        constants = wishart.constants_of(dof, np.zeros(d), scale)
        start = wishart.packed_root(np.eye(d))
        return Hyperprior(
            operations,
            constants,
            start,
            wishart.root_columns(d),
            log_volume=lambda shared, *_: wishart.log_root_volume(shared, np.zeros(d)),
        )

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return {}


class TiedNormal(MultivariateNormal):
    operations = MultivariateNormal.operations._replace(
        log_prior=log_prior,
        draw=draw,
        propose=draw,
        log_marginal=log_marginal,
        maximise=maximise,
        predictive=None,
        log_predictive=None,
    )

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior = TiedPrior(self)

    @property
    def sizes(self) -> Sizes:
        sizes = super().sizes
        return sizes._replace(law=sizes.theta, copied=sizes.theta - self.columns)

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        centre, count = hyper[..., 2 : 2 + self.columns], stats[..., :1]
        centre = centre + (stats[..., 1 : 1 + self.columns] - centre) * count / (
            hyper[..., :1] + count
        )
        return self.constrained(np.concatenate([centre, theta[..., self.columns :]], axis=-1))
