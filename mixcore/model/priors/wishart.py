"""A Wishart hyperprior on the scale of the components' inverse Wishart prior.

    scale = CC',  or with the degrees of freedom unknown,  scale = dof CC'

C is lower triangular, and CC' is Wishart by Bartlett's decomposition, except that each squared
diagonal entry of `scale`'s own factor has `least` added. With `least` 0 it is exactly Wishart.

shared = (C, with the log of its squared diagonal before that addition; log(dof - d + 1) if
unknown); constants = (the Wishart's dof, least, the inverse of its scale's Cholesky factor).
"""

import math

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.sharing import STATS, SharedOperations, theta_of
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.triangles import (
    TRIANGLE,
    add_square,
    at,
    cholesky,
    multiply,
    reverse_cholesky,
    solve,
)
from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.model.families.normals.covariances import diagonal_entries
from mixcore.model.families.normals.multivariate_kernels import columns_of
from mixcore.model.priors.hyperprior import Hyperprior, draw_shifted_gamma, log_information
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import GammaPrior


@helper
def _factor(shared: Floats, d: int) -> float:
    """The multiplier of CC' in the scale: the degrees of freedom if they are unknown, or else 1."""
    return d - 1.0 + math.exp(shared[-1]) if len(shared) > at(d, 0) else 1.0


@helper
def fill_root(constants: Floats, shared: Floats, root: Floats) -> None:
    d = columns_of(len(constants) - 1)
    for r in range(d):
        for c in range(r):
            root[at(r, c)] = shared[at(r, c)]
        least = constants[1 + r] / _factor(shared, d)
        root[at(r, r)] = math.sqrt(math.exp(shared[at(r, r)]) + least)


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    d, root = columns_of(len(constants) - 1), stack_floats(TRIANGLE)
    factor = _factor(shared, d)
    fill_root(constants, shared, root)
    if len(shared) > at(d, 0):
        hyper[1] = factor
    last = 2 + d + at(d, 0)
    hyper[last] = d * math.log(factor)
    for r in range(d):
        hyper[last] += 2.0 * math.log(root[at(r, r)])
        for c in range(r + 1):
            entry = 0.0
            for b in range(c + 1):
                entry += root[at(r, b)] * root[at(c, b)]
            hyper[2 + d + at(r, c)] = factor * entry


def log_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    d, white = columns_of(len(constants) - 1), stack_floats(TRIANGLE)
    inverse, value = constants[1 + d :], 0.0
    fill_root(constants, shared, white)
    multiply(inverse, white, d)
    for r in range(d):
        shape, rate = 0.5 * (constants[0] - r), 0.5 * inverse[at(r, r)] ** 2
        value += shape * (math.log(rate) + shared[at(r, r)]) - math.lgamma(shape)
        value += r * math.log(inverse[at(r, r)]) - rate * math.exp(shared[at(r, r)])
        for c in range(r):
            value -= 0.5 * (white[at(r, c)] ** 2 + LOG_2PI)
    return value


def draw(
    part: Ints,
    constants: Floats,
    hyper: Floats,
    state: Floats,
    stats: Floats,
    shared: Floats,
    stream: Stream,
) -> None:
    d, precision, root = (
        columns_of(len(constants) - 1),
        stack_floats(TRIANGLE),
        stack_floats(TRIANGLE),
    )
    factor, power = _factor(shared, d), 0.5 * len(state) * hyper[1]
    for i in range(at(d, 0)):
        precision[i] = 0.0
    add_square(constants[1 + d :], False, 1.0, precision, d)
    for j in range(len(state)):
        add_square(theta_of(part, state, j)[d:], True, factor, precision, d)
    reverse_cholesky(precision, d)
    for r in range(d):
        own, least = at(r, r), constants[1 + r] / factor
        shape, rate = 0.5 * (constants[0] - r), 0.5 * precision[own] ** 2
        shared[own] = draw_shifted_gamma(shared[own], shape, power, rate, least, stream)
        root[own] = precision[own] * math.sqrt(math.exp(shared[own]) + least)
        for c in range(r):
            root[at(r, c)] = normal(stream)
    solve(precision, root, d)
    for r in range(d):
        for c in range(r):
            shared[at(r, c)] = root[at(r, c)]


@helper
def _pooled_root(part: Ints, constants: Floats, stats: Floats, root: Floats) -> None:
    """The Cholesky factor of the clusters' pooled scatter, which the prior keeps regular."""
    d = columns_of(len(constants) - 1)
    for r in range(d):
        for c in range(r + 1):
            root[at(r, c)] = 0.0
            for j in range(len(stats)):
                root[at(r, c)] += stats[j, part[STATS] + 1 + d + at(r, c)]
        root[at(r, r)] += constants[1 + r] + 1.0 / constants[1 + d + at(r, r)] ** 2
    cholesky(root, d)


def carry(part: Ints, constants: Floats, old: Floats, new: Floats, shared: Floats) -> float:
    d, before, after = (
        columns_of(len(constants) - 1),
        stack_floats(TRIANGLE),
        stack_floats(TRIANGLE),
    )
    _pooled_root(part, constants, old, before)
    _pooled_root(part, constants, new, after)
    log_jacobian = 0.0
    for r in range(d):
        shared[at(r, r)] = math.exp(0.5 * shared[at(r, r)])
        log_jacobian += r * math.log(after[at(r, r)] / before[at(r, r)])
    solve(before, shared, d)
    multiply(after, shared, d)
    for r in range(d):
        shared[at(r, r)] = 2.0 * math.log(shared[at(r, r)])
    return log_jacobian


def packed_root(matrix: Floats) -> Floats:
    """A positive definite matrix in the form of `shared`."""
    root = np.linalg.cholesky(matrix)
    np.fill_diagonal(root, np.clip(2 * np.log(np.diag(root)), -100, 100))
    return root[np.tril_indices(len(root))].astype(float)


def root_columns(d: int) -> list[Ints]:
    """The entries of each column of C. Bartlett's decomposition makes them independent."""
    columns = np.tril_indices(d)[1]
    return [np.flatnonzero(columns == c) for c in range(d)]


def constants_of(dof: float, least: Floats, scale: Floats) -> Floats:
    inverse = np.linalg.inv(np.linalg.cholesky(scale))
    return np.r_[dof, least, inverse[np.tril_indices(len(scale))]]


def log_root_volume(shared: Floats, least: Floats) -> float:
    """The log of the units of C's entries below its diagonal, which scale with the diagonal's."""
    rows = np.arange(len(least))
    return float(rows @ np.log(np.exp(shared[rows * (rows + 3) // 2]) + least)) / 2


def wishart_hyperprior(
    dof: float, scale: Floats, least: Floats, dof_prior: GammaPrior | None
) -> Hyperprior:
    def log_volume(shared: Floats, hyper: Floats, sizes: Floats) -> float:
        units = log_root_volume(shared, least / (hyper[1] if dof_prior else 1.0))
        return units - len(start) / 2 * log_information(hyper[1], sizes)

    def log_volume_rest(hyper: Floats, sizes: Floats) -> float:
        # The Wishart law is itself worth its dof in rows at its mean, and less for a smaller scale.
        variances = hyper[2 + diagonal_entries(len(scale))] / (hyper[1] if dof_prior else 1.0)
        known = np.exp(log_information(hyper[1], sizes))
        narrowing = np.log1p((variances / scale.diagonal()).mean() / known)
        return float(len(start) * (LOG_2PI - narrowing) + len(scale) * LOG_2) / 2

    operations = SharedOperations(fill_hyper, log_prior, draw, carry)
    constants, start = constants_of(dof, least, scale), packed_root(dof * scale)
    batches = root_columns(len(scale))
    return Hyperprior(operations, constants, start, batches, dof_prior, log_volume, log_volume_rest)
