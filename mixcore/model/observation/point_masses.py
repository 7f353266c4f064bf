"""Point masses: components at single values, beside the mixture of regular components.

The point masses' weights and the regular components' total have a flat Dirichlet prior. Once the
observations are divided between them, those weights are independent of the regular components, so
samplers see only the regular part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from mixcore.data import point_masses
from mixcore.data.observations import Observations, Record
from mixcore.model.families.base import Family
from mixcore.model.observation.bounds import says_nothing, settled
from mixcore.spec.base import Floats


def point_rows(family: Family) -> Floats:
    """The values of the model's point masses: (point mass, column)."""
    return np.array(family.model.points or [], dtype=float).reshape(-1, family.columns)


def log_cell_volume(family: Family) -> float:
    """The log volume of one bin of the grid, or 0 unless every column is rounded.

    A point mass's weight is divided by that volume, as a rounded value's mass is.
    """
    return float(np.log(family.resolution).sum()) if family.resolution.all() else 0.0


@dataclass(frozen=True)
class Division:
    """The observations, divided between the point masses and the regular components."""

    regular: Observations
    sizes: Floats
    """How many observations each point mass has, and last how many are regular."""
    log_evidence: float
    """What the point masses add to the log evidence of the regular observations."""

    def draw_weights(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return rng.dirichlet(self.sizes + 1, shape)

    @property
    def mean_weights(self) -> Floats:
        return (self.sizes + 1) / (self.sizes + 1).sum()

    def weighted(self, parameters: Floats) -> Floats:
        """Mean parameters of regular components, with their weights as shares of the whole."""
        return with_share(parameters, self.mean_weights[-1])


def with_share(parameters: Floats, share: Floats) -> Floats:
    """Scale the weights by the regular components' share, which has their leading axes or none."""
    if (share == 1).all():
        return parameters
    return np.concatenate([parameters[..., :1] * share[..., None, None], parameters[..., 1:]], -1)


def informative(observations: Observations, family: Family) -> Observations:
    """The observations in settled records, less the rows that say nothing at all."""
    if observations.detail is None and not family.model.limits:
        return observations
    records, counts = observations.distinct_records
    records = settled(family, records)
    kept = ~says_nothing(family, records)
    return observations.with_records(
        Record.of(records[kept], family.columns).joined(), counts[kept]
    )


def divide(observations: Observations, family: Family) -> Division:
    points, observations = point_rows(family), informative(observations, family)
    if not len(points):
        return Division(observations, np.array([float(observations.size)]), 0.0)
    (values, counts), records = observations.distinct_measured, observations.distinct_records[0]
    possible = family.can_produce(points)
    kept = [
        point_masses.smooth_share(observations, point, family.resolution) if smooth else 0
        for point, smooth in zip(points, possible, strict=True)
    ]
    shared, left = np.array(kept, dtype=float), counts.copy()
    for point, count in zip(points, kept, strict=True):
        left[point_masses.rows_at(values, point)] = count
    regular = observations.with_records(records[left > 0], left[left > 0])
    own = np.array([counts @ point_masses.rows_at(values, point) for point in points]) - shared
    sizes = np.r_[own, regular.size]
    value = gammaln(len(sizes)) + gammaln(sizes + 1).sum() - gammaln((sizes + 1).sum())
    # The regular rows at a point mass are a Poisson count; one division stands for the sum over
    # all.
    choices = gammaln(own + shared + 1) - gammaln(own + 1) + shared - xlogy(shared, shared)
    return Division(regular, sizes, value + choices.sum() - own.sum() * log_cell_volume(family))
