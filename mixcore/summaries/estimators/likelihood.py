"""The maximum likelihood estimate, by EM."""

import numpy as np

from mixcore.kernels.mixture import Sample, evaluate
from mixcore.samplers.samples import node_count, nodes
from mixcore.samplers.search import climb
from mixcore.spec.base import Floats
from mixcore.summaries.components import parameters_of
from mixcore.summaries.density import evenly, pass_seconds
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
    # Nodes stand in well for one column; a subsample of several has maxima of its own.
    stand_in = draws.sample
    if draws.family.columns == 1:
        stand_in = nodes(stand_in, node_count(stand_in))
    if _steps(draws, stand_in) < 50 * len(starts):
        starts = starts[1:2]
    for copies, warning in ((_COPIES, None), (1.0, _UNBOUNDED)):
        steps = _steps(draws, stand_in) // len(starts)
        peaks = [_climb(draws, stand_in, copies, start, steps) for start in starts]
        for _, state in sorted(peaks, key=lambda peak: -peak[0]):
            if copies > 1 and _collapsed(draws, stand_in, state):
                continue
            height, state = _climb(draws, draws.sample, copies, state, _steps(draws, draws.sample))
            if _climb(draws, draws.sample, copies, state, 1)[0] - height > 1e-3:
                warning = warning or _UNFINISHED
            return Point(parameters_of(draws.family, state), warning=warning)
    raise AssertionError("a posterior mode always exists")


def _steps(draws: Draws, sample: Sample) -> int:
    return int(np.clip(_SECONDS / pass_seconds(draws.states, len(sample.counts)), 20, _MOST_STEPS))


def _climb(
    draws: Draws, sample: Sample, copies: float, start: Floats, steps: int
) -> tuple[float, Floats]:
    """The height for one copy of the data, and the state, after some steps."""
    state, stats = start.copy(), np.empty((len(start), draws.family.stats_size))
    copied = Sample(sample.x, copies * sample.counts, 0)
    evaluate(draws.mixture, copied, state, stats)
    tolerance = copies * max(_TOLERANCE, 1e-10 * sample.counts.sum())
    height = climb(draws.mixture, copied, state, stats, steps, tolerance) / copies
    return (height if np.isfinite(height) else -np.inf), state


def _collapsed(draws: Draws, sample: Sample, state: Floats) -> bool:
    """Whether only the prior holds the likelihood down, so that weakening it gains a lot."""
    held, freed = (_climb(draws, sample, factor * _COPIES, state, 1)[0] for factor in (1, 1e3))
    return not abs(freed - held) < 0.5
