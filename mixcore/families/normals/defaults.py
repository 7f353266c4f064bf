"""Default priors for normal components, scaled to the data."""

from typing import NamedTuple

import numpy as np

from mixcore.data.grids import tally
from mixcore.families.normals.cluster_scale import cluster_variances
from mixcore.spec.base import Floats

TYPICAL_SHARE = 0.5
"""The prior mean of a component's variance over the whole sample's. Much less invents groups in
small samples of many columns."""
ONE_COLUMN_SHAPE = 0.2
"""Of the gamma law for a shared variance: vague enough to reach very narrow components."""
# A mean's prior is at least ten times as wide as its component. Narrower admits tiny components.
_MOST_KAPPA = 0.01


def moments(transformed: Floats, counts: Floats) -> tuple[Floats, Floats]:
    offsets = transformed - transformed[0]
    mean = counts @ offsets / counts.sum()
    offsets -= mean
    return transformed[0] + mean, counts @ np.square(offsets, out=offsets) / counts.sum()


def data_scaled_prior(transformed: Floats, counts: Floats) -> dict[str, Floats]:
    """A weak conjugate prior for each column; only its centre if some column is constant."""
    mean, variance = moments(transformed, counts)
    prior = {"mean": mean, "shape": np.ones_like(mean)}
    if variance.all():
        narrowest, typical = cluster_variances(transformed, counts, variance)
        prior |= {"rate": narrowest / 10, "kappa": narrowest / variance / 100}
        # The variance's tail must reach the wide clusters, or each would be cut into narrow ones.
        prior["shape"] = np.clip(np.log(10) / np.log(typical / prior["rate"]), 0.25, 1.0)
    return prior


class Scales(NamedTuple):
    """What the learning prior takes from the data. Arrays have an entry for each column."""

    variance: Floats
    kappa: float
    least: Floats
    """The least that the inverse Wishart's scale may be."""


def measure_scales(transformed: Floats, counts: Floats, widths: Floats) -> Scales:
    """`widths` are each column's `Family.blur`."""
    variance = moments(transformed, counts)[1]
    narrowest, _ = cluster_variances(transformed, counts, variance)
    # A mean's prior is in units of its own component's width, and must reach across the data.
    kappa = min(_MOST_KAPPA, float(1 / np.mean(variance / narrowest)))
    ties = [_tie_floor(column, counts) if len(counts) > 2 else 0.0 for column in transformed.T]
    # Cells cannot show how much narrower than they a component is, so the prior has to say.
    least = np.where(widths > 0, (widths / 2) ** 2, ties)
    return Scales(variance, kappa, np.maximum(least, 1e-6 * narrowest))


def _tie_floor(column: Floats, counts: Floats) -> float:
    """The sum of squares at which a spike on the commonest value is no denser than its grid allows.

    Below it, tied values that count as exact would gain without limit from a component on each.
    """
    values, ties = tally(column, counts)
    return float(ties.max() * np.diff(values).min() ** 2 / (2 * np.pi))


def likeness_prior(columns: int) -> dict[str, float]:
    """The gamma prior on the degrees of freedom beyond the least that are proper."""
    return {"shape": 2.0, "rate": 2 / (3 * (columns + 1))}
