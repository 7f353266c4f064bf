"""The online clustering of Celeux, Hurn and Robert (2000, section 4.2)."""

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats
from mixcore.summaries.density import evenly
from mixcore.summaries.relabel import best_assignments, permuted

_FIRST_DRAWS = 100
# Each batch is this share of the draws so far. Larger is faster, but updates the mean less often.
_GROWTH = 0.05
_MOST_ENTRIES = 30_000_000


def clustered_mean(blocks: Blocks, parameters: Floats) -> Floats:
    """The mean of the draws, each permuted to lie nearest the mean of those before it.

    The first draws, which set the reference, must already have consistent labels.
    """
    k = parameters.shape[1]
    parameters = evenly(parameters, max(_MOST_ENTRIES // k**2, 2 * _FIRST_DRAWS))
    features = np.concatenate(
        [parameters[..., :1], blocks.geometry.features(parameters[..., 1:])], axis=-1
    )
    # The distance ignores units; these keep its squares finite.
    features -= features[0, 0].copy()
    features /= np.maximum(np.abs(features).max(axis=(0, 1)), 1e-300)
    seen, origin = min(_FIRST_DRAWS, len(features)), parameters[0]
    centre, variance = features[:seen].mean(axis=0), features[:seen].var(axis=0)
    total = (parameters[:seen] - origin).sum(axis=0)
    while seen < len(features):
        batch = slice(seen, seen + min(int(_GROWTH * seen), max(1_000_000 // k**2, 1)))
        costs = np.zeros((len(features[batch]), k, k))
        for f in range(features.shape[-1]):
            gaps = features[batch, None, :, f] - centre[:, f, None]
            costs += gaps * gaps / (variance[:, f, None] + 1e-250)
        order = best_assignments(costs)
        total += (permuted(parameters[batch], order) - origin).sum(axis=0)
        gaps, before = permuted(features[batch], order) - centre, seen
        seen += len(order)
        step = gaps.sum(axis=0) / seen
        centre = centre + step
        variance = (before * variance + (gaps * gaps).sum(axis=0)) / seen - step * step
    return origin + total / seen
