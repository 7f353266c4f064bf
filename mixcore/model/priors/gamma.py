"""A gamma hyperprior on the rate of the components' gamma prior (Richardson and Green, 1997).

    rate = least + x,  or with the shape unknown,  rate = least + shape x;   x ~ Gamma

There is one rate for each column, and each governs a variable whose log is in theta.

shared = (log x, log shape if unknown); constants = (`Places`, the shape of x's law, its rates,
least).
"""

import math
from typing import NamedTuple

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.sharing import SharedOperations, theta_of
from mixcore.kernels.streams import Stream
from mixcore.model.priors.hyperprior import Hyperprior, draw_shifted_gamma, log_information
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import GammaPrior


class Places(NamedTuple):
    shape: int
    rates: int
    """Where the shape is in `hyper`, and where the rates start."""
    variables: int
    """Where the logs of the variables that have this gamma prior start in theta."""


@helper
def _columns(constants: Floats) -> int:
    return len(constants) // 2 - 2


def fill_hyper(part: Ints, constants: Floats, shared: Floats, hyper: Floats) -> None:
    d, factor = _columns(constants), 1.0
    if len(shared) > d:
        factor = hyper[int(constants[0])] = math.exp(shared[-1])
    for c in range(d):
        hyper[int(constants[1]) + c] = constants[4 + d + c] + factor * math.exp(shared[c])


def log_prior(part: Ints, constants: Floats, shared: Floats) -> float:
    d, shape, value = _columns(constants), constants[3], 0.0
    for c in range(d):
        rate = constants[4 + c]
        value += shape * (math.log(rate) + shared[c]) - rate * math.exp(shared[c])
    return value - d * math.lgamma(shape)


def draw(
    part: Ints,
    constants: Floats,
    hyper: Floats,
    state: Floats,
    stats: Floats,
    shared: Floats,
    stream: Stream,
) -> None:
    d, shape = _columns(constants), hyper[int(constants[0])]
    factor = shape if len(shared) > d else 1.0
    for c in range(d):
        rate, least = constants[4 + c], constants[4 + d + c] / factor
        for j in range(len(state)):
            rate += factor * math.exp(theta_of(part, state, j)[int(constants[2]) + c])
        power = len(state) * shape
        shared[c] = draw_shifted_gamma(shared[c], constants[3], power, rate, least, stream)


def gamma_hyperprior(
    places: Places, shape: float, rates: Floats, least: Floats, shape_prior: GammaPrior | None
) -> Hyperprior:
    return Hyperprior(
        SharedOperations(fill_hyper, log_prior, draw),
        np.r_[places, shape, rates, least],
        np.clip(np.log(shape / rates), -100, 100),
        list(np.arange(len(rates))[:, None]),
        shape_prior,
        lambda _, hyper, sizes: -len(rates) / 2 * log_information(2 * hyper[places.shape], sizes),
    )
