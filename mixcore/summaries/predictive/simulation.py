"""New rows from the regular components, whose draws `parameters` are as `Posterior` has them."""

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats
from mixcore.summaries.density import thinned

_MOST_ENTRIES = 1_000_000


def independent_rows(
    blocks: Blocks, parameters: Floats, covariates: Floats, rng: np.random.Generator
) -> Floats:
    """Independent predictive draws, one for each row of `covariates`.

    `covariates` has no columns unless the family has covariates.
    """
    rows = parameters.reshape(-1, parameters.shape[-1])
    # Every draw's weights sum to 1, so picking among all their rows picks a draw as well.
    cumulative = np.cumsum(rows[:, 0])
    out, step = np.empty((len(covariates), blocks.columns)), _MOST_ENTRIES // rows.shape[1]
    for start in range(0, len(out), step):
        given = covariates[start : start + step]
        marks = rng.random(len(given)) * cumulative[-1]
        constrained = rows[np.searchsorted(cumulative, marks, side="right"), 1:]
        out[start : start + step] = blocks.simulate(constrained, np.arange(len(given)), given, rng)
    return out


def replicate(
    blocks: Blocks,
    parameters: Floats,
    like: Floats,
    count: int,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """`count` predictive rows, from only a few draws and unshuffled, which is far cheaper.

    Any covariates are those of the rows `like`, in turn.
    """
    rows = thinned(parameters, draws).reshape(-1, parameters.shape[-1])
    if blocks.schema.given:
        covariates = np.resize(like[:, -blocks.schema.given :], (count, blocks.schema.given))
        return independent_rows(blocks, rows, covariates, rng)
    copies = rng.multinomial(count, rows[:, 0] / rows[:, 0].sum())
    components = np.repeat(np.arange(np.count_nonzero(copies)), copies[copies > 0])
    return blocks.simulate(rows[copies > 0, 1:], components, np.empty((count, 0)), rng)


def on_grid(values: Floats, origins: Floats, steps: Floats) -> Floats:
    """Round each column that has a step to the grid through its origin."""
    places = np.round((values - origins) / np.where(steps > 0, steps, 1.0))
    return np.where(steps > 0, origins + steps * places, values)
