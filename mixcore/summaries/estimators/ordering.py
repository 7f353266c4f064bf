"""Posterior means under an ordering constraint, imposed after sampling.

See Celeux, Hurn and Robert (2000, section 4.1).
"""

import numpy as np

from mixcore.spec.base import Floats
from mixcore.summaries.estimators.draws import Draws, Point
from mixcore.summaries.relabel import permuted


def order_weight(draws: Draws) -> Point:
    return _ordered_mean(draws, draws.states[..., 0])


def order_location(draws: Draws) -> Point:
    return _ordered_mean(draws, draws.states[..., 1])


def order_scale(draws: Draws) -> Point:
    return _ordered_mean(
        draws, np.log(draws.blocks.geometry.spread(draws.parameters[..., 1:])).sum(axis=-1)
    )


def _ordered_mean(draws: Draws, keys: Floats) -> Point:
    order = np.empty(keys.shape, dtype=np.int64)
    for exchangeable in draws.exchangeable_sets:
        # Equal fixed weights tie, and then go by location.
        order[:, exchangeable] = exchangeable[
            np.lexsort((draws.states[:, exchangeable, 1], keys[:, exchangeable]), axis=1)
        ]
    ordered = permuted(draws.parameters, order)
    origin = ordered[0].copy()
    ordered -= origin
    return Point(origin + ordered.mean(axis=0))
