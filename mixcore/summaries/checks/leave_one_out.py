"""Each row's log predictive density given the others, by importance sampling.

The weights are truncated (Ionides, 2008), as Vehtari, Gelman and Gabry (2017) discuss.
"""

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.model.observed import costs_at
from mixcore.spec.base import Floats
from mixcore.summaries.density import evenly, log_densities
from mixcore.summaries.membership import least_draws

# The nominal time for the estimate. More buys more draws, but every fit pays it.
_SECONDS = 0.01
# With many rows no one of them moves the posterior, and a few draws give the sum to within 1 or 2.
_LEAST_DRAWS = 16
_MOST_ENTRIES = 1_000_000


def leave_one_out(blocks: Blocks, states: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each row's log density given the others, and how much higher it is given all the rows."""
    costs = costs_at(blocks, values)
    seconds = len(values) * (costs.likelihoods(states.shape[1]) + costs.steps(1))
    # A small sample of many unknowns needs more draws, whatever they cost.
    most = min(4 * _SECONDS / seconds + least_draws(blocks, 50), 1000)
    needed = min(2000 * states[0].size / len(values), most)
    states = evenly(states, int(max(_SECONDS / seconds, needed, _LEAST_DRAWS)))
    step, parts = max(_MOST_ENTRIES // len(states), 1), []
    for start in range(0, len(values), step):
        logs = log_densities(blocks, states, values[start : start + step])
        top = logs.max(axis=0)
        densities = np.exp(np.maximum(logs - top, -300))
        weights = 1 / densities
        np.minimum(weights, weights.mean(axis=0) * np.sqrt(len(states)), out=weights)
        without = (weights * densities).sum(axis=0) / weights.sum(axis=0)
        parts.append([top + np.log(without), np.log(densities.mean(axis=0) / without)])
    return tuple(np.concatenate(parts, axis=1))
