"""Dropping the components that the likelihood plainly does not need, before a chain goes on.

With many observations, a merge of overlapping components is all but never accepted, whereas a
split that the data call for soon is.
"""

import numpy as np

from mixcore.kernels.em import climb
from mixcore.kernels.mixture import Mixture, Sample, evaluate
from mixcore.spec.base import Floats

# A component must earn this share of its BIC penalty to stay. Closer calls are left to the chain.
_SHARE_OF_CHARGE = 0.5


def pruned(mixture: Mixture, sample: Sample, state: Floats, stats: Floats, steps: int) -> Floats:
    """Return the state without the components that the likelihood does not need.

    `mixture` and `stats` must be sized for the whole state. Each trial gets `steps` of EM.
    """
    charge = _SHARE_OF_CHARGE * state.shape[1] / 2 * np.log(sample.counts.sum())

    def refitted(start: Floats) -> tuple[float, Floats]:
        k, trial = len(start), start.copy()
        own = mixture._replace(
            hyper=mixture.hyper[:k], weights=mixture.weights[:k], rows=mixture.rows[:k]
        )
        evaluate(own, sample, trial, stats[:k])
        climb(own, sample, trial, stats[:k], steps, 1e-3)
        return float(np.nan_to_num(evaluate(own, sample, trial, stats[:0]), nan=-np.inf)), trial

    best, fewer = refitted(state)[0] - charge * len(state), state
    # EM may fall short for one number of components and not for a smaller, so all are tried.
    while len(fewer) > 1:
        trials = (refitted(np.delete(fewer, j, axis=0)) for j in range(len(fewer)))
        value, fewer = max(trials, key=lambda trial: trial[0])
        if value - charge * len(fewer) > best:
            best, state = value - charge * len(fewer), fewer
    return state
