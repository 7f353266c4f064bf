"""The contract for shared parameters in Python. The compiled half is `mixcore.kernels.sharing`."""

import math
from dataclasses import dataclass

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.sharing import SharedOperations, Sharing, fill_priors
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
    """A plausible `shared`, without the shape."""
    blocks: list[Ints]
    """Sets of entries of `start` that are nearly independent of one another a posteriori."""
    shape_prior: GammaPrior | None = None
    inner: "Hyperprior | None" = None
    """The hyperprior that this one wraps and calls, if any."""

    @property
    def table(self) -> Ints:
        own = shared_table(self.operations)
        return np.r_[own, self.inner.table] if self.inner else own

    def sharing(self) -> Sharing:
        """What the kernels take, with a fresh `shared`."""
        given = self.shape_prior
        prior = np.array([given.shape, given.rate] if given else [])
        shared = np.r_[self.start, np.log(prior[:1] / prior[1:])]
        return Sharing(self.table, self.constants, prior, shared)


NO_SHARING = Sharing(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), np.zeros(0))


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
