"""Point components: masses at single values, beside the mixture of regular components.

The points' weights and the regular components' total have a flat Dirichlet prior. Once the
observations are divided between them, those weights are independent of the regular components, so
samplers see only the regular part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from mixcore.data import piles
from mixcore.data.observations import Observations
from mixcore.families.base import Family
from mixcore.spec.base import Floats


def point_rows(family: Family) -> Floats:
    """The model's points: (point, column)."""
    return np.array(family.model.points or [], dtype=float).reshape(-1, family.columns)


def log_cell_volume(family: Family) -> float:
    """A point's weight is divided by this, as any cell's mass is, if every column is rounded."""
    return float(np.log(family.resolution).sum()) if family.resolution.all() else 0.0


@dataclass(frozen=True)
class Division:
    """The observations, divided between the points and the regular components."""

    regular: Observations
    sizes: Floats
    """How many observations each point has, and then the regular components."""
    log_evidence: float
    """What the points add to that of the regular observations."""

    def draw_weights(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.dirichlet(self.sizes + 1, shape)

    @property
    def mean_weights(self) -> Floats:
        return (self.sizes + 1) / (self.sizes + 1).sum()


def divide(observations: Observations, family: Family) -> Division:
    points = point_rows(family)
    if not len(points):
        return Division(observations, np.array([float(observations.size)]), 0.0)
    values, counts = observations.distinct
    possible = family.supports(points).all(axis=1)
    kept = [
        piles.smooth_share(observations, point, family.resolution) if smooth else 0
        for point, smooth in zip(points, possible, strict=True)
    ]
    regular, shared = piles.with_counts(observations, points, kept), np.array(kept, dtype=float)
    own = np.array([counts @ piles.rows_at(values, point) for point in points]) - shared
    sizes = np.r_[own, regular.size]
    value = gammaln(len(sizes)) + gammaln(sizes + 1).sum() - gammaln((sizes + 1).sum())
    # A pile's smooth share is a Poisson count, and one division stands for the sum over all.
    choices = gammaln(own + shared + 1) - gammaln(own + 1) + shared - xlogy(shared, shared)
    return Division(regular, sizes, value + choices.sum() - own.sum() * log_cell_volume(family))
