"""The initial imputation: exact values in place of hidden ones, to scale a default prior by."""

import numpy as np

from mixcore.data.observations import Observations, Record
from mixcore.kernels.mixture import OPEN
from mixcore.model.blocks import Blocks
from mixcore.model.families.base import weighted_quantile
from mixcore.model.observation.bounds import Cells
from mixcore.spec.base import Floats

_MOST_ROWS = 4000
# A component this much narrower than the errors is as narrow as the data could show.
_ERROR_BLUR = 0.4


def initial_imputation(blocks: Blocks, observations: Observations) -> tuple[Floats, Floats]:
    """Transformed rows in order, with a value in every cell, and their counts.

    Hidden values are scattered, since many at a limit or a median would pass for a cluster.
    """
    schema, (records, counts) = blocks.schema, observations.distinct_records
    records = blocks.regular_records(records)
    if not Record.of(records, blocks.columns).bounded.any():
        return schema.transform(records[:, : blocks.columns]), counts
    rng, size = np.random.default_rng(0), int(min(counts.sum(), _MOST_ROWS))
    records = records[
        np.searchsorted(np.cumsum(counts), (np.arange(size) + 0.5) * counts.sum() / size)
    ]
    cells = Cells(schema, records, np.zeros(blocks.columns))
    (low, high), values = cells.transformed(), schema.transform(cells.values)
    beyond = np.abs(rng.standard_normal(values.shape)) * (values.std(axis=0) / 2 + 1e-300)
    values = np.where(high < OPEN, high - beyond, low + beyond)
    closed = (low > -OPEN) & (high < OPEN)
    values[closed] = (low + (high - low) * rng.random(values.shape))[closed]
    for column, lacking in zip(values.T, cells.missing.T, strict=True):
        if not lacking.all():
            column[lacking] = rng.choice(column[~lacking], lacking.sum())
    values = schema.wrapped(
        np.where(cells.missing.all(axis=0), schema.transform(cells.values), values)
    )
    return values[np.argsort(values[:, 0], kind="stable")], np.full(size, counts.sum() / size)


def blur_of(cells: Cells, counts: Floats) -> Floats:
    """How vaguely each column's transformed values are known: its median cell's width or error."""
    if not cells.inexact.any():
        return np.zeros(cells.schema.columns)
    low, high = cells.transformed()
    errors = cells.errors / np.where(cells.schema.logarithmic, cells.values, 1.0)
    widths = high - low + _ERROR_BLUR * errors
    closed = (widths < OPEN / 2) & ~cells.missing
    pairs = zip((widths * closed).T, closed.T * counts, strict=True)
    return np.array([weighted_quantile(own, weights, 0.5) for own, weights in pairs])
