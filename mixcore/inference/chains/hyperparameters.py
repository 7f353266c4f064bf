"""Updating the parameters that the components share, in a chain that has no allocations."""

import math

from mixcore.inference.chains.walker import Walker, measure, settle
from mixcore.kernels.compiler import helper
from mixcore.kernels.conditionals import log_prior
from mixcore.kernels.hyperparameters import draw_part, move_shapes
from mixcore.kernels.mixture import Mixture, Sample, copy
from mixcore.kernels.sharing import (
    COPIED,
    SHARED,
    Sharing,
    adopt_part,
    copy_into_thetas,
    log_part_prior,
)
from mixcore.kernels.streams import Stream, below, normal, uniform

# A random walk's steps run from this long, for the prior, down to this over the root of the rows.
_LONGEST_STEP, _SHORTEST_STEP = 3.0, 0.1


@helper
def _walk_part(
    mixture: Mixture,
    sharing: Sharing,
    index: int,
    sample: Sample,
    power: float,
    walker: Walker,
    trial: Walker,
    stream: Stream,
) -> None:
    """A random-walk Metropolis step of one entry of a part on which the likelihood depends."""
    part, rows = sharing.parts[index], 0.0
    for count in sample.counts:
        rows += count
    entry = part[SHARED] + below(stream, part[SHARED + 1] - part[SHARED])
    old = sharing.shared[entry]
    held = log_part_prior(sharing, index, sharing.shared) + log_prior(mixture, walker.state)
    shortest = _SHORTEST_STEP / math.sqrt(1.0 + power * rows)
    step = _LONGEST_STEP * (shortest / _LONGEST_STEP) ** uniform(stream)
    sharing.shared[entry] += step * normal(stream)
    adopt_part(sharing, part, sharing.shared, mixture.hyper)
    copy(walker.state, trial.state)
    copy_into_thetas(part, mixture.hyper[0], trial.state)
    gain = log_part_prior(sharing, index, sharing.shared) + log_prior(mixture, trial.state) - held
    gain += power * (measure(mixture, sample, trial) - walker.log_likelihood[0])
    if not settle(walker, trial, gain, stream):
        sharing.shared[entry] = old
        adopt_part(sharing, part, sharing.shared, mixture.hyper)


@helper
def move_shared(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    power: float,
    walker: Walker,
    trial: Walker,
    stream: Stream,
) -> None:
    """Update everything shared, for a walker whose target may be tempered."""
    move_shapes(mixture, sharing, walker.state, walker.stats, False, stream)
    for index, part in enumerate(sharing.parts):
        if part[COPIED]:
            _walk_part(mixture, sharing, index, sample, power, walker, trial, stream)
        else:
            draw_part(mixture, sharing, part, walker.state, walker.stats, stream)
