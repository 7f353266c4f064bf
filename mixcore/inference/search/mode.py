"""A mode of the posterior: how much it weighs, and whether two are the same."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.conditionals import log_prior, log_proposal_over_prior
from mixcore.kernels.mixture import Mixture
from mixcore.spec.base import Array, Floats

PLAINLY = 6.0
"""A mode this much lighter than another, in log mass, is plainly worse."""


@dataclass
class Mode:
    state: Floats
    stats: Floats
    """The expected statistics at `state`."""
    shared: Floats
    """The parameters that the components share."""
    mass: float
    """A lower bound on the log posterior mass around the mode, so that its width counts too.

    It is tight where components do not overlap. It may omit a constant that all modes have.
    """
    log_posterior: float = -math.inf
    """The log of prior times likelihood, for a mode on all the data."""

    @property
    def clusters(self) -> int:
        """How many components expect any rows."""
        return max(int((self.stats[:, 0] >= 0.5).sum()), 1)


@kernel
def _misfits(mixture: Mixture, state: Floats, stats: Floats, other: Floats, out: Floats) -> None:
    """Fill out[i, j] with how far component i is from component j of `other`.

    That is the log density that one of its rows would lose, plus a term for the gap in weight.
    """
    table, none = mixture.table, state[0, :0]
    for i in range(len(state)):
        own = operations.log_likelihood(table, stats[i], 1.0, state[i, 1:], none)
        for j in range(len(state)):
            loss = own - operations.log_likelihood(table, stats[i], 1.0, other[j, 1:], none)
            gap = math.exp(state[i, 0]) - math.exp(other[j, 0])
            out[i, j] = min(abs(loss) / max(stats[i, 0], 1.0) + 16 * gap * gap, 1e6)


def _alike(mixture: Mixture, first: Mode, second: Mode) -> Array:
    """Which components of two modes are within about a seventh of their own spread."""
    there, back = np.empty((2, len(first.state), len(first.state)))
    _misfits(mixture, first.state, first.stats, second.state, there)
    _misfits(mixture, second.state, second.stats, first.state, back)
    return np.maximum(there, back.T) < 0.01


def mode_at(
    mixture: Mixture, state: Floats, stats: Floats, shared: Floats, log_posterior: float
) -> Mode:
    mass = (
        log_posterior
        - log_prior(mixture, state)
        - log_proposal_over_prior(mixture, stats, 1.0, state)
    )
    mode = Mode(state, stats, shared, mass, log_posterior)
    mode.mass -= log_symmetries(mixture, mode)
    return mode


def log_symmetries(mixture: Mixture, mode: Mode) -> float:
    """The log of the number of relabellings that leave a mode as it is.

    There are several where components are empty or coincide.
    """
    if not mixture.exchangeable or not len(mixture.free):
        return 0.0
    return float(np.log(np.tril(_alike(mixture, mode, mode), -1).sum(axis=1) + 1).sum())


def distinct(mixture: Mixture, modes: list[Mode], most: int = 8) -> list[Mode]:
    """The heaviest modes, best first, without those that EM merely left short of another."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.mass):
        if len(kept) < most and not any(same(mixture, mode, other) for other in kept):
            kept.append(mode)
    return kept


def same(mixture: Mixture, first: Mode, second: Mode) -> bool:
    if len(first.state) != len(second.state):
        return False
    alike = _alike(mixture, first, second)
    if not mixture.exchangeable:
        return bool(alike.diagonal().all())
    return bool(alike[scipy.optimize.linear_sum_assignment(alike, maximize=True)].all())
