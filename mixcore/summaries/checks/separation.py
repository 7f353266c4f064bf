"""Warnings for components whose separate summaries would mislead."""

import numpy as np
import scipy
from scipy.special import gammaincinv

from mixcore.kernels.mixture import Mixture
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints
from mixcore.spec.lists import in_brief
from mixcore.summaries.components import INTERVAL
from mixcore.summaries.density import evenly

_DRAWS = 1000
# Under a flat prior the ends of a weight's 95% interval differ by a factor of 23 if the component
# holds one observation, and of 145 if it holds none. This lies midway, on the log scale.
_EMPTY_FACTOR = 2.5
# Relabelling cuts one cloud of draws into two that only touch, so intervals are widened a little.
_STRETCH = 1.25
_ADVICE = "The density and predictions are not affected. Fewer components may be enough."


def separation_warnings(blocks: Blocks, mixture: Mixture, states: Floats) -> list[str]:
    """Warnings of components that are nearly empty, or that cannot be told apart.

    `states` are relabelled draws: (draw, component, 1 + theta).
    """
    if blocks.known or states.shape[1] == 1:
        return []
    states, warnings = evenly(states, _DRAWS), []
    empty = np.zeros(states.shape[1], dtype=bool)
    if not mixture.fixed_weights:
        lightest, heaviest = np.quantile(states[..., 0], INTERVAL, axis=0)
        low, high = gammaincinv(mixture.weights + 1, np.array(INTERVAL)[:, None])
        empty = heaviest - lightest > np.log(_EMPTY_FACTOR * high / low)
    if empty.any():
        verb = "hold" if empty.sum() > 1 else "holds"
        warnings.append(
            f"{_listed(np.flatnonzero(empty))} {verb} next to no observations in some draws, and "
            f"then the prior alone sets the parameters, so their summaries mislead. {_ADVICE}"
        )
    # Weights are left out: relabelling can always split two like components by weight.
    low, middle, high = np.quantile(
        blocks.geometry.features(states[..., 1:]), [0.05, 0.5, 0.95], axis=0
    )
    low, high = middle + _STRETCH * (low - middle), middle + _STRETCH * (high - middle)
    overlap = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=-1)
    _, linked = scipy.sparse.csgraph.connected_components(
        overlap & ~empty & ~empty[:, None], directed=False
    )
    for label in np.flatnonzero(np.bincount(linked) > 1):
        warnings.append(
            f"{_listed(np.flatnonzero(linked == label))} cannot be told apart: their posteriors "
            f"meet in every parameter, so their separate summaries mislead. {_ADVICE}"
        )
    return warnings


def _listed(indices: Ints) -> str:
    plural = "s" * (len(indices) > 1)
    return f"Component{plural} {in_brief(map(str, indices))} (counting from 0)"
