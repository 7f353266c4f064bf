"""What every estimator starts from, and what it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixcore.kernels.mixture import Mixture, Sample
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Array, Floats, Ints
from mixcore.summaries.components import states_of
from mixcore.summaries.density import evenly
from mixcore.summaries.estimators.online import clustered_mean
from mixcore.summaries.labellings import alike


class Point(NamedTuple):
    parameters: Floats
    """The estimate: (component, 1 + constrained)."""
    expected_loss: float | None = None
    warning: str | None = None


@dataclass
class Draws:
    """All chains' relabelled draws in one sequence, and the problem that they belong to."""

    blocks: Blocks
    mixture: Mixture
    sample: Sample
    states: Floats
    """(draw, component, 1 + theta)."""
    parameters: Floats
    """(draw, component, 1 + constrained)."""
    stream_key: str

    @cached_property
    def exchangeable_sets(self) -> list[Ints]:
        """The exchangeable sets: components that may swap labels without moving anything fixed."""
        return alike(self.states[0] * ~self.free)

    @cached_property
    def free(self) -> Array:
        """Whether each entry of a state's row is unknown."""
        weights = not self.mixture.fixed_weights and len(self.mixture.weights) > 1
        return np.array([weights] + [len(self.mixture.free) > 0] * self.blocks.sizes.theta)

    @cached_property
    def clustered(self) -> Floats:
        """The parameters of the clustering estimate."""
        parameters = np.empty(self.parameters.shape[1:])
        for exchangeable in self.exchangeable_sets:
            parameters[exchangeable] = clustered_mean(self.blocks, self.parameters[:, exchangeable])
        return parameters

    @cached_property
    def starts(self) -> list[Floats]:
        """States to search from. The median serves where empty components spoil any mean."""
        median = np.median(evenly(self.states, 201), axis=0)
        median[:, 0] -= np.logaddexp.reduce(median[:, 0])
        clustered = (
            states_of(self.blocks, self.clustered) if self.blocks.geometry.affine else median
        )
        # A mean weight can round to 0.
        return [np.where(np.isfinite(clustered), clustered, median), median]

    @cached_property
    def spreads(self) -> Floats:
        """A robust posterior standard deviation of each entry of a state."""
        low, high = np.quantile(evenly(self.states, 500), [0.16, 0.84], axis=0)
        return (high - low) / 2 + 1e-9
