"""The Laplace approximation: a normal law at a mode, found by Newton's method."""

from dataclasses import dataclass

import numpy as np

from mixcore.inference.chains.coordinates import log_gradient, packed, spread, unpack
from mixcore.inference.chains.walker import measure, new_walker
from mixcore.inference.search.mode import Mode, mode_at
from mixcore.kernels.conditionals import log_prior, propose_state
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.kernels.streams import Stream
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.spec.base import Floats

MOST_DIMENSIONS = 200
"""Beyond this a dense matrix costs more than it saves."""

_NEWTON_STEPS = 40
_MEASUREMENTS = 6
_DIFFERENCE = 1e-3


def conditional_cloud(mixture: Mixture, mode: Mode, power: float, stream: Stream) -> Floats:
    """Return states drawn given a mode's statistics.

    At power 1 they are on the posterior's scale there, and no wider.
    """
    cloud = np.zeros((64, *mode.state.shape))
    for state in cloud:
        propose_state(mixture, mode.stats, power, state, stream)
    return cloud


@dataclass
class Laplace:
    mode: Mode
    covariance: Floats
    """The normal law's covariance, with the components in the mode's own order."""

    @property
    def log_mass(self) -> float:
        volume = np.linalg.slogdet(self.covariance)[1] + len(self.covariance) * LOG_2PI
        return self.mode.log_posterior + 0.5 * float(volume)


class LaplaceFit:
    """The log posterior near one mode, in units of its conditional spread."""

    def __init__(self, mixture: Mixture, mode: Mode, stream: Stream) -> None:
        self.mixture, self.order = mixture, np.arange(len(mode.state))
        self.walker, self.shared = new_walker(mode.state.copy(), mode.stats.copy()), mode.shared
        unsorted = np.zeros(mode.state.shape[1] - 1)
        self.unit = spread(packed(mixture, conditional_cloud(mixture, mode, 1.0, stream), unsorted))
        self.point = packed(mixture, mode.state[None], unsorted)[0] / self.unit
        self.curvature = np.eye(len(self.unit))
        self._rows = np.zeros_like(mode.state)

    def _probe(self, sample: Sample, point: Floats) -> tuple[float, Floats]:
        mixture, walker, slope = self.mixture, self.walker, np.empty(len(point))
        unpack(mixture, point * self.unit, self.order, walker.state)
        log_posterior = measure(mixture, sample, walker) + log_prior(mixture, walker.state)
        log_gradient(mixture, walker, 1.0, self.order, self._rows, slope)
        return log_posterior, slope * self.unit

    def measure_curvature(self, sample: Sample) -> None:
        _, slope = self._probe(sample, self.point)
        shifted = self.point + _DIFFERENCE * np.eye(len(slope))
        change = np.nan_to_num([slope - self._probe(sample, point)[1] for point in shifted])
        self.curvature = (change + change.T) / (2 * _DIFFERENCE)

    def ascend(self, sample: Sample, remeasure: bool) -> None:
        """Newton's method, on the curvature last measured unless `remeasure`."""
        log_posterior, slope = self._probe(sample, self.point)
        for _ in range(_NEWTON_STEPS):
            if remeasure:
                self.measure_curvature(sample)
            sizes, axes = np.linalg.eigh(self.curvature)
            step = axes @ (axes.T @ slope / np.maximum(np.abs(sizes), 1e-4))
            if not step @ slope > 2e-3:
                return
            for shrink in 0.3 ** np.arange(8):
                reached, there = self._probe(sample, self.point + shrink * step)
                if reached > log_posterior:
                    self.point, log_posterior, slope = self.point + shrink * step, reached, there
                    break
            else:
                return

    def settle(self, sample: Sample, part: Sample) -> None:
        """Measure the curvature on a weighted part, and ascend on it, until that gains little."""
        for _ in range(_MEASUREMENTS):
            before = self.mode(sample).log_posterior
            self.measure_curvature(part)
            self.ascend(sample, remeasure=False)
            if self.mode(sample).log_posterior < before + 1.0:
                return

    def mode(self, sample: Sample) -> Mode:
        log_posterior, _ = self._probe(sample, self.point)
        return mode_at(
            self.mixture,
            self.walker.state.copy(),
            self.walker.stats.copy(),
            self.shared,
            log_posterior,
        )

    def covariance(self) -> Floats | None:
        """Return the inverse curvature, or None if the point is no strict maximum."""
        sizes, axes = np.linalg.eigh(self.curvature)
        if sizes[0] < 1e-6:
            return None
        return (axes / sizes) @ axes.T * np.outer(self.unit, self.unit)


def reordering(mixture: Mixture, state: Floats, direction: Floats) -> Floats:
    """The linear map from a state's own coordinates to those of its sorted order."""
    k, free = len(state), len(mixture.free)
    order = np.argsort(state[:, 1:] @ direction, kind="stable")
    thetas = (order[:, None] * free + np.arange(free)).ravel()
    if mixture.fixed_weights:
        return np.eye(k * free)[thetas]
    basis = np.eye(k * free + k, k * free + k - 1)
    return np.r_[basis[thetas], basis[k * free + order[:-1]] - basis[k * free + order[-1]]]
