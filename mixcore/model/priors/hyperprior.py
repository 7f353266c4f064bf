"""The contract for shared parameters in Python. The compiled half is `mixcore.kernels.sharing`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.sharing import PART_SIZE, SharedOperations, Sharing, fill_priors
from mixcore.kernels.streams import Stream, uniform
from mixcore.kernels.tables import shared_table
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import GammaPrior

# A shared scale stays within exp(120) of the data's, so that tied values cannot make it 0.
_LOG_REACH = 120.0


@dataclass(frozen=True)
class Hyperprior:
    operations: SharedOperations
    constants: Floats
    start: Floats
    """A plausible value of its shared parameters, without the shape."""
    batches: list[Ints]
    """Sets of entries of `start` that are nearly independent of one another a posteriori."""
    shape_prior: GammaPrior | None = None
    log_volume: Callable[[Floats, Floats, Floats], float] = lambda shared, hyper, sizes: 0.0
    """The log volume of its parameters' posterior given clusters of some sizes, but for a constant.
    It is a Laplace approximation, by which modes are compared."""
    log_volume_rest: Callable[[Floats, Floats], float] = lambda hyper, sizes: 0.0
    """What `log_volume` leaves out, where its block is to be compared with another family."""
    refit: Callable[[Floats, Floats, Floats], tuple[Floats, float]] | None = None
    """For one that does its block's whole M-step. From the shared parameters, the thetas and the
    statistics that they expect, it gives better shared parameters, and the log of the statistics'
    evidence over their likelihood. It then needs no `log_volume`."""

    @property
    def first_shared(self) -> Floats:
        """Where a chain starts: `start`, and the log of the shape's mean if that is unknown."""
        law = self.shape_prior
        return np.r_[self.start, np.log(law.shape / law.rate)] if law else self.start


class Placed(NamedTuple):
    """A hyperprior, and where its block lies in a component's vectors and in the model's table."""

    hyperprior: Hyperprior
    hyper: slice
    theta: slice
    stats: slice
    table: int
    copied: int
    """How many of the last entries of the block's theta are copies of shared parameters."""


def sharing_of(placed: list[Placed]) -> Sharing:
    """What the kernels take, with a fresh `shared`."""
    parts, laws = np.zeros((len(placed), PART_SIZE), dtype=np.int64), np.zeros((len(placed), 2))
    constants = consecutive([len(each.hyperprior.constants) for each in placed])
    shared = consecutive([len(each.hyperprior.first_shared) for each in placed])
    for index, (hyperprior, hyper, theta, stats, table, copied) in enumerate(placed):
        stretches = constants[index], shared[index], hyper, theta, stats
        ends = [end for stretch in stretches for end in (stretch.start, stretch.stop)]
        parts[index] = *shared_table(hyperprior.operations), *ends, table, copied
        if law := hyperprior.shape_prior:
            laws[index] = law.shape, law.rate
    return Sharing(
        parts,
        np.concatenate([np.zeros(0), *(each.hyperprior.constants for each in placed)]),
        laws,
        np.concatenate([np.zeros(0), *(each.hyperprior.first_shared for each in placed)]),
    )


def log_information(dof: float, sizes: Floats) -> float:
    """The log of what clusters say of a shared scale, in rows: each at most its prior's `dof`."""
    return math.log1p(float((dof * sizes / (dof + sizes)).sum()))


def consecutive(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """Slices of these sizes, end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]


def priors_given(sharing: Sharing, hyper: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """For each draw of `shared`, a copy of one row of `hyper` under it, and its own log prior."""
    flat = np.ascontiguousarray(draws).reshape(math.prod(draws.shape[:-1]), draws.shape[-1])
    rows, log_priors = np.tile(hyper, (len(flat), 1)), np.empty(len(flat))
    fill_priors(sharing, flat, rows, log_priors)
    return rows.reshape(*draws.shape[:-1], -1), log_priors.reshape(draws.shape[:-1])


@helper
def _log_target(u: float, shape: float, power: float, rate: float, least: float) -> float:
    x = math.exp(u)
    return shape * u + power * math.log(x + least) - rate * x if abs(u) < _LOG_REACH else -math.inf


@helper
def draw_shifted_gamma(
    u: float, shape: float, power: float, rate: float, least: float, stream: Stream
) -> float:
    """Update u = log x, where x has the density x^(shape - 1) (x + least)^power exp(-rate x).

    This is slice sampling with stepping out (Neal, 2003). The density of u has one mode.
    """
    level = _log_target(u, shape, power, rate, least) + math.log(uniform(stream))
    low = u - uniform(stream)
    high = low + 1.0
    while _log_target(low, shape, power, rate, least) > level:
        low -= 1.0
    while _log_target(high, shape, power, rate, least) > level:
        high += 1.0
    while high - low > 1e-12:
        trial = low + (high - low) * uniform(stream)
        if _log_target(trial, shape, power, rate, least) > level:
            return trial
        low, high = (trial, high) if trial < u else (low, trial)
    return u
