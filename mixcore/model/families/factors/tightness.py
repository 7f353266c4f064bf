"""A component's tightness: the log of a factor, uniform on (0, 1) a priori, on all its precisions.

Given the rows, its log density is near `shape` t - `rate` exp(t). It is proposed from a normal at
that mode, cut off at 0. The cut keeps every component's noise above the floor in the shared prior.
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import OPEN
from mixcore.kernels.streams import Stream, accept, uniform
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.layout import Hyper, Theta
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal

# The proposal is this much wider than the peak, to cover the longer tail.
_WIDENING = 1.3


@helper
def tightness_of(prior: Hyper, own: Theta) -> float:
    return own.log_precisions[0] - prior.log_precisions[0]


@helper
def set_tightness(prior: Hyper, own: Theta, tightness: float) -> None:
    for c in range(len(own.log_precisions)):
        own.log_precisions[c] = prior.log_precisions[c] + tightness


@helper
def propose_tightness(mode: float, shape: float, stream: Stream) -> float:
    return draw_cut_normal(mode, _WIDENING / math.sqrt(shape), -OPEN, 0.0, stream)


@helper
def log_proposal(mode: float, shape: float, tightness: float) -> float:
    sd = _WIDENING / math.sqrt(shape)
    return (
        -0.5 * (((tightness - mode) / sd) ** 2 + LOG_2PI)
        - math.log(sd)
        - cut_normal(-OPEN, -mode / sd)[0]
    )


@helper
def update_tightness(held: float, values: float, misfit: float, stream: Stream) -> float:
    """A Metropolis-Hastings step, given a weighted sum of so many squared residuals."""
    if values == 0.0:
        return math.log(uniform(stream))
    shape, rate = 1.0 + 0.5 * values, max(0.5 * misfit, 1e-100)
    mode = math.log(shape / rate) if rate > shape else 1.0 - rate / shape
    trial = propose_tightness(mode, shape, stream)
    gain = shape * (trial - held) - rate * (math.exp(trial) - math.exp(held))
    gain += log_proposal(mode, shape, held) - log_proposal(mode, shape, trial)
    return trial if accept(stream, gain) else held
