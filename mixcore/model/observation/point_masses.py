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
from mixcore.model.blocks import Blocks
from mixcore.model.observation.bounds import says_nothing, settled
from mixcore.spec.base import Floats


def point_rows(blocks: Blocks) -> Floats:
    """The values of the model's point masses: (point mass, column)."""
    return np.array(blocks.model.points or [], dtype=float).reshape(-1, blocks.columns)


def log_cell_volume(blocks: Blocks) -> float:
    """The log volume of one bin of the grid, or 0 unless every column is rounded.

    A point mass's weight is divided by that volume, as a rounded value's mass is.
    """
    return float(np.log(blocks.schema.resolution).sum()) if blocks.schema.resolution.all() else 0.0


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


def informative(observations: Observations, blocks: Blocks) -> Observations:
    """The observations in settled records, less the rows that say nothing at all.

    If the model counts repeated rows once, their copies go too.
    """
    if blocks.model.repeats == "once":
        records, counts = observations.distinct_records
        observations = observations.with_records(records, np.ones(len(counts)))
    if observations.detail is None and not blocks.model.limits:
        return observations
    records, counts = observations.distinct_records
    records = settled(blocks.schema, records)
    kept = ~says_nothing(blocks.schema, records)
    return observations.with_records(
        Record.of(records[kept], blocks.columns).joined(), counts[kept]
    )


def divide(observations: Observations, blocks: Blocks) -> Division:
    points, observations = point_rows(blocks), informative(observations, blocks)
    if not len(points):
        return Division(observations, np.array([float(observations.size)]), 0.0)
    (values, counts), records = observations.distinct_measured, observations.distinct_records[0]
    possible = blocks.can_produce(points)
    kept = [
        point_masses.smooth_share(observations, point, blocks.schema.resolution) if smooth else 0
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
    return Division(regular, sizes, value + choices.sum() - own.sum() * log_cell_volume(blocks))
