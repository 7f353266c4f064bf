"""The global losses of Celeux, Hurn and Robert (2000, section 5.2).

They compare a draw's density f with the estimate's g.

    l2:  E integral (f - g)^2                = integral (g - E f)^2 + floor
    kl:  E integral (f - g)(log f - log g)   = integral (g - E f)(log g - E log f) + floor

The code works with each node's mass, its weight times the density, which has no units.
"""

from abc import ABC, abstractmethod

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import evaluate
from mixcore.model.observed import Observed
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.density import evenly, fill_log_densities, log_densities
from mixcore.summaries.estimators.draws import Draws
from mixcore.summaries.estimators.quadrature import nodes_for

_MOST_DRAWS = 4000
_SECONDS = 0.05
_CHUNK_ENTRIES = 100_000


@kernel
def _add_slopes(table: Ints, stats: Floats, sign: float, state: Floats, gradient: Floats) -> None:
    for j in range(len(state)):
        gradient[j, 0] += sign * stats[j, 0]
        operations.log_likelihood(table, stats[j], sign, state[j, 1:], gradient[j, 1:])


class Masses:
    """The posterior moments of the mass at each node."""

    def __init__(self, draws: Draws) -> None:
        self._blocks, self._mixture = draws.blocks, draws.mixture
        values, self.log_weights = nodes_for(draws)
        observed = Observed(self._blocks, values)
        self._nodes = observed.sample
        self._offsets = self.log_weights + observed.log_units
        self._mixture = self._mixture._replace(table=observed.table)
        self.seconds = 4 * draws.blocks.costs.likelihoods(draws.states.shape[1] * len(values))
        most = int(np.clip(4 * _SECONDS / self.seconds, 200, _MOST_DRAWS))
        states, sums = evenly(draws.states, most), np.zeros((4, len(values)))
        step = max(_CHUNK_ENTRIES // len(values), 1)
        for start in range(0, len(states), step):
            logs = log_densities(self._blocks, states[start : start + step], values)
            logs += self.log_weights
            masses = np.exp(np.maximum(logs, -300))
            sums[:2] += masses.sum(axis=0), logs.sum(axis=0)
            sums[2:] += [np.einsum("tg,tg->g", masses, other) for other in (masses, logs)]
        self.mean, self.mean_log, square, product = sums / len(states)
        self.variance = square - self.mean**2
        self.covariance_with_log = product - self.mean * self.mean_log

    def logs_under(self, state: Floats) -> Floats:
        logs = np.empty((1, len(self._offsets)))
        fill_log_densities(self._mixture.table, state[None], self._nodes, logs)
        return logs[0] + self._offsets

    def gradient(self, state: Floats, pulls: Floats) -> Floats:
        """The gradient in the state of the sum of `pulls` times the log masses."""
        gradient, stats = np.zeros_like(state), np.empty((len(state), self._blocks.sizes.stats))
        # Sufficient statistics take no negative weights, so each sign has its own pass.
        for sign in (1.0, -1.0):
            part = np.where(sign * pulls > 1e-100, sign * pulls, 0.0)
            evaluate(self._mixture, self._nodes._replace(counts=part, singles=0), state, stats)
            _add_slopes(self._mixture.table, stats, sign, state, gradient)
        return gradient


class _GlobalLoss(ABC):
    log_unit = 0.0
    drawn_starts = 2
    floor: float
    """The part that no estimate changes."""

    def __init__(self, masses: Masses) -> None:
        self.masses, self.seconds = masses, masses.seconds

    @abstractmethod
    def _terms(self, mass: Floats, log_mass: Floats) -> tuple[Floats, Floats]:
        """Each node's term, and its derivative in the log mass."""

    def __call__(self, state: Floats) -> tuple[float, Floats]:
        logs = self.masses.logs_under(state)
        terms, pulls = self._terms(np.exp(np.minimum(logs, 100)), logs)
        return self.floor + float(terms.sum()), self.masses.gradient(state, pulls)


class SquaredLoss(_GlobalLoss):
    def __init__(self, masses: Masses) -> None:
        super().__init__(masses)
        self.log_unit = -float(masses.log_weights.min())
        self._factors = np.exp(-masses.log_weights - self.log_unit)
        self.floor = float(self._factors @ masses.variance)

    def _terms(self, mass: Floats, log_mass: Floats) -> tuple[Floats, Floats]:
        gaps = mass - self.masses.mean
        return self._factors * gaps * gaps, 2 * self._factors * gaps * mass


class DivergenceLoss(_GlobalLoss):
    def __init__(self, masses: Masses) -> None:
        super().__init__(masses)
        self.floor = float(masses.covariance_with_log.sum())

    def _terms(self, mass: Floats, log_mass: Floats) -> tuple[Floats, Floats]:
        gaps, log_gaps = mass - self.masses.mean, log_mass - self.masses.mean_log
        return gaps * log_gaps, mass * log_gaps + gaps
