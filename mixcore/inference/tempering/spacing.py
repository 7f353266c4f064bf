"""Spacing a ladder's powers for equal swap rates (Syed and others, 2022).

Recorded log likelihoods have the shape (..., scan, rung).
"""

import numpy as np

from mixcore.spec.base import Floats

MOST_RUNGS = 1024

_REJECTION = 0.42


def first_powers(drop: float, dimension: int, rungs: int | None) -> Floats:
    """A geometric ladder, given how far the log likelihood falls from the mode to the prior."""
    least = 1 / max(drop, 4.0)
    barrier = np.sqrt(max(dimension, 1) / (2 * np.pi)) * -np.log(least)
    count = rungs or int(np.clip(0.7 * barrier / _REJECTION, 4, MOST_RUNGS))
    return np.r_[0.0, np.geomspace(1.0, least, count - 1)[::-1]]


def swap_rates(powers: Floats, log_likelihoods: Floats) -> Floats:
    """Each neighbouring pair's mean chance of a swap."""
    with np.errstate(invalid="ignore", over="ignore"):
        log_ratios = -np.diff(log_likelihoods, axis=-1) * np.diff(powers)
    chances = np.exp(np.minimum(np.nan_to_num(log_ratios, nan=-np.inf), 0.0))
    return chances.reshape(-1, len(powers) - 1).mean(axis=0)


def respaced(powers: Floats, rates: Floats, rungs: int | None) -> Floats:
    """Powers whose pairs should all reject equally often."""
    rejections = np.clip(1 - rates, 1e-3, 0.999)
    # Rejection saturates at 1, so a very wide gap counts for more than its rate shows.
    barrier = np.r_[0.0, np.cumsum(rejections * (1 + 2 * rejections**4))]
    count = rungs or int(np.clip(np.ceil(barrier[-1] / _REJECTION) + 1, 3, MOST_RUNGS))
    # Linear near the prior and logarithmic beyond, as the barrier itself is.
    knee = powers[1] * (1 - rejections[0])
    marks = np.interp(np.linspace(0, barrier[-1], count), barrier, np.log1p(powers / knee))
    return np.r_[0.0, knee * np.expm1(marks[1:-1]), 1.0]
