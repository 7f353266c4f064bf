"""What variational EM for a factor mixture works on, as numpy arrays.

Loadings are (set, factor, column), with one set if shared, or else one for each component.
"""

from typing import NamedTuple

import numpy as np

from mixcore.model.families.factors.layout import LEVELS, N_LEVELS, OFFSET_VARIANCE
from mixcore.spec.base import Floats

EVEN_WEIGHTS = np.full((2, N_LEVELS), 1 / N_LEVELS)


class ColumnPriors(NamedTuple):
    """In the kernels' units."""

    shape: float
    centres: Floats
    units: Floats
    rates: Floats

    @property
    def levels(self) -> Floats:
        """(level, column)"""
        return np.multiply.outer(LEVELS, self.units)


class Sums(NamedTuple):
    """Each component's statistics, as in `layout`."""

    sizes: Floats
    sums: Floats
    squares: Floats
    scores: Floats
    score_products: Floats
    cross: Floats

    @classmethod
    def of(cls, stats: Floats, d: int, q: int) -> "Sums":
        sizes, *vectors, products, cross, _ = np.split(
            stats, np.cumsum([1, d, d, q, q * q, q * d]), axis=1
        )
        sums, squares, scores = vectors
        return cls(
            sizes[:, 0],
            sums,
            squares,
            scores,
            products.reshape(len(stats), q, q),
            cross.reshape(len(stats), q, d),
        )

    def times(self, weights: Floats) -> "Sums":
        return Sums(*((part.T * weights).T for part in self))

    def moved(self, offsets: Floats) -> "Sums":
        """Those of the scores plus each component's offsets."""
        scores = self.scores + self.sizes[:, None] * offsets
        products = (
            self.score_products
            + offsets[..., None] * self.scores[:, None]
            + scores[..., None] * offsets[:, None]
        )
        return self._replace(
            scores=scores,
            score_products=products,
            cross=self.cross + offsets[..., None] * self.sums[:, None],
        )

    def centred_cross(self, means: Floats) -> Floats:
        return self.cross - self.scores[..., None] * means[:, None]

    def misfits(self, means: Floats, loadings: Floats) -> Floats:
        """(component, column): the sums of squared residuals."""
        common = loadings * (self.score_products @ loadings - 2 * self.centred_cross(means))
        own = means * (self.sizes[:, None] * means - 2 * self.sums)
        return np.maximum(self.squares + own + common.sum(axis=1), 0.0)

    def prior_products(self) -> Floats:
        """What the scores' prior sees of their products, with the offsets integrated out."""
        explained = self.scores[..., None] * self.scores[:, None]
        return self.score_products - explained / (self.sizes + 1 / OFFSET_VARIANCE)[:, None, None]


class Estimates(NamedTuple):
    intercepts: Floats
    """Each component's means, without its offsets."""
    offsets: Floats
    loadings: Floats
    precisions: Floats
    multipliers: Floats
    """The exponential of each component's tightness."""
    weights: Floats
    """Those of the levels, for the means and for the loadings."""
    loading_spreads: Floats
    """(set, factor, factor): what the loadings' own variance adds to the scores' precision."""
    strengths: Floats
    """(set, factor, factor): the prior covariance of a column's loadings, at a level of 1."""

    @property
    def means(self) -> Floats:
        return self.intercepts + (self.offsets[:, None] @ self.loadings)[:, 0]


class Refit(NamedTuple):
    estimates: Estimates
    pooling: Floats
    """Each column's centre, and the variances of means and of loadings that shrink as much as its
    levels do on average."""
    leverages: Floats
    """For each component, the log density that a row gains by being among those fitted."""
    log_marginal: float
    """The log density of the rows and their scores, with all else integrated out variationally."""
