"""Updating the parameters that the components share, given the components.

The prior is never tempered, so these steps are the same in every chain method.
"""

import math

from mixcore.kernels import operations
from mixcore.kernels import sharing as shared_operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import Mixture
from mixcore.kernels.sharing import (
    CONSTANTS,
    HYPER,
    SHARED,
    TABLE,
    Sharing,
    adopt_part,
    copy_into_thetas,
    log_part_prior,
    own,
    stats_of,
    theta_of,
)
from mixcore.kernels.streams import Stream, accept, normal, uniform
from mixcore.spec.base import Floats, Ints

# Past exp(25) the shape's gamma functions cancel to fewer digits than a comparison needs.
_LOG_SHAPE_REACH = 25.0


@helper
def _log_target(
    mixture: Mixture, sharing: Sharing, index: int, state: Floats, stats: Floats, collapsed: bool
) -> float:
    """The terms of the log posterior that depend on one part's shape."""
    part, value = sharing.parts[index], log_part_prior(sharing, index, sharing.shared)
    table, hyper = mixture.table[part[TABLE] :], own(part, HYPER, mixture.hyper[0])
    for j in range(len(state)):
        theta = theta_of(part, state, j)
        if collapsed:
            value += operations.log_marginal(table, hyper, stats_of(part, stats, j), 1.0, theta)
        else:
            value += operations.log_prior(table, hyper, theta, theta[:0])
    return value


@helper
def move_shapes(
    mixture: Mixture,
    sharing: Sharing,
    state: Floats,
    stats: Floats,
    collapsed: bool,
    stream: Stream,
) -> None:
    """A random-walk Metropolis step of each log shape that is unknown.

    With `collapsed` the thetas are integrated out, and the caller must draw them again.
    """
    for index, part in enumerate(sharing.parts):
        if not sharing.shape_priors[index, 0]:
            continue
        shared = own(part, SHARED, sharing.shared)
        old, held = shared[-1], _log_target(mixture, sharing, index, state, stats, collapsed)
        # The posterior's width falls with the components and columns, so steps are of many sizes.
        shared[-1] += 2.5 * math.exp(-2.5 * uniform(stream)) * normal(stream)
        adopt_part(sharing, part, sharing.shared, mixture.hyper)
        gain = _log_target(mixture, sharing, index, state, stats, collapsed) - held
        if not (abs(shared[-1]) < _LOG_SHAPE_REACH and accept(stream, gain)):
            shared[-1] = old
            adopt_part(sharing, part, sharing.shared, mixture.hyper)


@helper
def draw_part(
    mixture: Mixture, sharing: Sharing, part: Ints, state: Floats, stats: Floats, stream: Stream
) -> None:
    constants, hyper = own(part, CONSTANTS, sharing.constants), own(part, HYPER, mixture.hyper[0])
    shared = own(part, SHARED, sharing.shared)
    shared_operations.draw(part, constants, hyper, state, stats, shared, stream)
    adopt_part(sharing, part, sharing.shared, mixture.hyper)
    copy_into_thetas(part, mixture.hyper[0], state)


@helper
def draw_scales(
    mixture: Mixture, sharing: Sharing, state: Floats, stats: Floats, stream: Stream
) -> None:
    """A Gibbs update of all that is shared but the shapes, given an allocation's statistics."""
    for part in sharing.parts:
        draw_part(mixture, sharing, part, state, stats, stream)


@helper
def update_shared(
    mixture: Mixture, sharing: Sharing, state: Floats, stats: Floats, stream: Stream
) -> None:
    """Update everything shared given an allocation, and leave its prior in `mixture.hyper`."""
    move_shapes(mixture, sharing, state, stats, False, stream)
    draw_scales(mixture, sharing, state, stats, stream)
