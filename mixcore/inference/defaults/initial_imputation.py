"""The initial imputation: exact values in place of hidden ones, to scale a default prior by."""

import numpy as np

from mixcore.data.observations import Observations, Record
from mixcore.kernels.mixture import OPEN
from mixcore.model.families.base import Family, weighted_quantile
from mixcore.model.observation.bounds import cell_bounds, is_absent
from mixcore.spec.base import Floats

_MOST_ROWS = 4000
# A component this much narrower than the errors is as narrow as the data could show.
_ERROR_BLUR = 0.4


def initial_imputation(family: Family, observations: Observations) -> tuple[Floats, Floats]:
    """Return the transformed rows in order, with hidden values filled in, and their counts.

    Hidden values are scattered, since many ties at a limit or a median would pass for a cluster.
    """
    records, counts = observations.distinct_records
    if not Record.of(records, family.columns).bounded.any():
        return family.transform(observations.distinct[0]), counts
    rng, size = np.random.default_rng(0), int(min(counts.sum(), _MOST_ROWS))
    records = records[
        np.searchsorted(np.cumsum(counts), (np.arange(size) + 0.5) * counts.sum() / size)
    ]
    low, high = cell_bounds(family, records, np.zeros(family.columns))
    values, absent = family.transform(records[:, : family.columns]), is_absent(family, low, high)
    beyond = np.abs(rng.standard_normal(values.shape)) * (values.std(axis=0) / 2 + 1e-300)
    values = np.where(high < OPEN, high - beyond, low + beyond)
    closed = (low > -OPEN) & (high < OPEN)
    values[closed] = (low + (high - low) * rng.random(values.shape))[closed]
    for column, lacking in zip(values.T, absent.T, strict=True):
        column[lacking] = rng.choice(column[~lacking], lacking.sum()) if not lacking.all() else 0.0
    return values[np.argsort(values[:, 0], kind="stable")], np.full(size, counts.sum() / size)


def blur_of(family: Family, observations: Observations) -> Floats:
    """Return `Family.blur`: each column's median width between finite bounds, or median error."""
    records, counts = observations.distinct_records
    if observations.detail is None and not family.rounded:
        return np.zeros(family.columns)
    low, high = cell_bounds(family, records, family.resolution)
    widths = high - low + _ERROR_BLUR * Record.of(records, family.columns).errors
    closed = widths < OPEN / 2
    pairs = zip((widths * closed).T, closed.T * counts, strict=True)
    return np.array([weighted_quantile(own, weights, 0.5) for own, weights in pairs])
