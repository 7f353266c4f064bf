"""Where a family's components lie and how wide they are, for summaries, groups and charts."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from mixcore.spec.base import Floats


class Marginal(NamedTuple):
    """One column's own law under some components."""

    constrained: Floats
    model: dict[str, Any]
    """The fields in which that law's model differs from the block's."""


class Geometry(ABC):
    """`constrained` may have leading axes. Places are on the scale of the block's transform.

    The defaults suit a family whose `constrained` starts with a mean for each of its columns.
    """

    affine = False
    """Whether theta starts with the location, `constrained` is laid out like it, and the kernels
    see an affine map of the values. The estimators that minimise a loss need all three."""
    has_tails = False
    """Whether the predictive density far from the data can be found from a cluster's statistics."""

    def __init__(self, columns: int = 1) -> None:
        self.columns = columns

    def centre(self, constrained: Floats) -> Floats:
        """A component's mean in each column."""
        return constrained[..., : self.columns]

    @abstractmethod
    def spread(self, constrained: Floats) -> Floats:
        """A component's standard deviation in each column."""

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        """Places on the way between two components, past every peak of their sum.

        With None, every component is a group by itself.
        """
        return self.centre(first) + shares[:, None] * (self.centre(second) - self.centre(first))

    def log_relief(self, places: Floats) -> Floats:
        """What to add to the kernels' log density at some places to make each component a hump."""
        return np.zeros(len(places))

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        """The one component with the moments of several, which lie along the last axis but one."""
        return (shares * constrained).sum(axis=-2)

    def at_point(self, place: Floats) -> Floats | None:
        """The `constrained` of a point mass, if the family has such a limit."""
        return None

    def features(self, theta: Floats) -> Floats:
        """The few entries of theta by which components are told apart."""
        return theta

    def location(self, features: Floats) -> Floats:
        """The number by which components are listed."""
        return features[..., 0]

    def unwrapped(self, constrained: Floats) -> Floats:
        """Draws of (chain, draw, component), spelt so that each component's can be averaged."""
        return constrained

    def marginal(self, constrained: Floats, column: int) -> Marginal:
        return Marginal(constrained, {})

    def residuals(self, values: Floats, given: Floats, typical: Floats) -> Floats:
        """Values without the trend that their unmodelled columns explain, for the model check."""
        return values / np.maximum(given, 1e-300)
