"""Updating the parameters that the components share, given the components."""

import math

from mixcore.kernels import operations
from mixcore.kernels import sharing as shared_operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Mixture
from mixcore.kernels.sharing import Sharing, adopt, log_shared_prior
from mixcore.kernels.streams import Stream, accept, normal, uniform
from mixcore.spec.base import Floats

# Past exp(25) the shape's gamma functions cancel to fewer digits than a comparison needs.
_LOG_SHAPE_REACH = 25.0


@helper
def _log_target(
    mixture: Mixture, sharing: Sharing, state: Floats, stats: Floats, collapsed: bool
) -> float:
    table, hyper, value = mixture.table, mixture.hyper[0], log_shared_prior(sharing, sharing.shared)
    for j in range(len(state)):
        theta = state[j, 1:]
        if collapsed:
            value += operations.log_marginal(table, hyper, stats[j], 1.0, theta)
        else:
            value += operations.log_prior(table, hyper, theta, theta[:0])
    return value


@helper
def move_shape(
    mixture: Mixture,
    sharing: Sharing,
    state: Floats,
    stats: Floats,
    collapsed: bool,
    stream: Stream,
) -> None:
    """A random-walk Metropolis step of the log shape, if that is unknown.

    With `collapsed` the thetas are integrated out, and the caller must draw them again.
    """
    shared = sharing.shared
    if not len(sharing.shape_prior):
        return
    old, held = shared[-1], _log_target(mixture, sharing, state, stats, collapsed)
    # The posterior's width falls with the components and columns, so steps are of many sizes.
    shared[-1] += 2.5 * math.exp(-2.5 * uniform(stream)) * normal(stream)
    adopt(sharing, shared, mixture.hyper)
    gain = _log_target(mixture, sharing, state, stats, collapsed) - held
    if not (abs(shared[-1]) < _LOG_SHAPE_REACH and accept(stream, gain)):
        shared[-1] = old
        adopt(sharing, shared, mixture.hyper)


@helper
def draw_scale(
    mixture: Mixture, sharing: Sharing, state: Floats, stats: Floats, stream: Stream
) -> None:
    """A Gibbs update of all that is shared but the shape."""
    if len(sharing.shared):
        shared_operations.draw(
            sharing.table, sharing.constants, mixture.hyper[0], state, stats, sharing.shared, stream
        )
        adopt(sharing, sharing.shared, mixture.hyper)


@helper
def update_shared(
    mixture: Mixture, sharing: Sharing, state: Floats, stats: Floats, stream: Stream
) -> None:
    """Update everything shared given the thetas, and leave its prior in `mixture.hyper`."""
    move_shape(mixture, sharing, state, stats, False, stream)
    draw_scale(mixture, sharing, state, stats, stream)
