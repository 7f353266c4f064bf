"""The maximum likelihood estimate, by EM (Dempster, Laird and Rubin, 1977)."""

import numpy as np

from mixcore.kernels.em import climb
from mixcore.kernels.mixture import Sample, evaluate
from mixcore.kernels.samples import coreset_size, gauss_coreset
from mixcore.spec.base import Floats
from mixcore.summaries.components import parameters_of
from mixcore.summaries.density import evenly
from mixcore.summaries.estimators.draws import Draws, Point

# The families maximise prior times likelihood; this many copies of the data outweigh the prior.
_COPIES = 1e9
_TOLERANCE = 1e-7
_SECONDS = 0.5
_MOST_STEPS = 3000
_DRAWN_STARTS = 4

_UNBOUNDED = (
    "The em estimate is a posterior mode: the likelihood alone has no maximum here, because a "
    "component can collapse onto a few values."
)
_UNFINISHED = "The em estimate stopped short of the maximum, where the likelihood is very flat."


def em(draws: Draws) -> Point:
    """The highest maximum reached from the posterior's centre and from a few of its draws."""
    starts = [*draws.starts, *evenly(draws.states, _DRAWN_STARTS)]
    # A coreset serves well for one column; a subsample of several has maxima of its own.
    coreset = draws.sample
    if len(coreset.x) == 1:
        coreset = gauss_coreset(coreset, coreset_size(coreset))
    if _steps(draws, coreset) < 50 * len(starts):
        starts = starts[1:2]
    for copies, warning in ((_COPIES, None), (1.0, _UNBOUNDED)):
        steps = _steps(draws, coreset) // len(starts)
        peaks = [_climb(draws, coreset, copies, start, steps) for start in starts]
        for _, state in sorted(peaks, key=lambda peak: -peak[0]):
            if copies > 1 and _collapsed(draws, coreset, state):
                continue
            log_posterior, state = _climb(
                draws, draws.sample, copies, state, _steps(draws, draws.sample)
            )
            if _climb(draws, draws.sample, copies, state, 1)[0] - log_posterior > 1e-3:
                warning = warning or _UNFINISHED
            return Point(parameters_of(draws.blocks, state), warning=warning)
    raise AssertionError("a posterior mode always exists")


def _steps(draws: Draws, sample: Sample) -> int:
    seconds = draws.blocks.costs.sweep(draws.states.shape[1], len(sample.counts))
    return int(np.clip(_SECONDS / seconds, 20, _MOST_STEPS))


def _climb(
    draws: Draws, sample: Sample, copies: float, start: Floats, steps: int
) -> tuple[float, Floats]:
    """The log posterior for one copy of the data, and the state, after some steps."""
    state, stats = start.copy(), np.empty((len(start), draws.blocks.sizes.stats))
    copied = sample._replace(counts=copies * sample.counts, singles=0)
    evaluate(draws.mixture, copied, state, stats)
    tolerance = copies * max(_TOLERANCE, 1e-10 * sample.counts.sum())
    log_posterior = climb(draws.mixture, copied, state, stats, steps, tolerance) / copies
    return (log_posterior if np.isfinite(log_posterior) else -np.inf), state


def _collapsed(draws: Draws, sample: Sample, state: Floats) -> bool:
    """Whether only the prior holds the likelihood down, so that weakening it gains a lot."""
    held, freed = (_climb(draws, sample, factor * _COPIES, state, 1)[0] for factor in (1, 1e3))
    return not abs(freed - held) < 0.5
