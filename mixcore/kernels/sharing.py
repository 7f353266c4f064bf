"""Parameters that all components share: the contract in compiled code.

Each hyperprior is one *part*, with its own stretch of the unconstrained vector `shared`. That
decides some entries of `hyper`, the prior of a component. The last entry of a part's stretch is the
log of the prior's shape, or degrees of freedom, if that is unknown.
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

from numba import types

from mixcore.kernels.compiler import helper, inlined, kernel
from mixcore.kernels.intrinsics import indirect_call
from mixcore.spec.base import Floats, Ints, Matrix


class SharedOperations(NamedTuple):
    """A hyperprior's plain functions, which also get their part first.

    `constants` holds its own parameters, standardised. It, `shared` and `hyper` are the part's own
    stretches. `state` and `stats` are whole: `theta_of` and `stats_of` cut their rows.
    """

    fill_hyper: Callable[..., None]
    """(constants, shared, hyper): write the entries of `hyper` that are shared."""
    log_prior: Callable[..., float]
    """(constants, shared): the log density of all but the shape, with its Jacobian."""
    draw: Callable[..., None]
    """(constants, hyper, state, stats, shared, stream): a Gibbs update of all but the shape."""
    carry: Callable[..., float] | None = None
    """(constants, old stats, new stats, shared): move `shared` as the clusters' pooled spread has
    moved, and return the log Jacobian. Exchanging old and new must undo it."""


class Sharing(NamedTuple):
    """One chain's shared parameters. With none, `parts` and `shared` are empty."""

    parts: Annotated[Ints, 2]
    """A row for each hyperprior: its functions' addresses, and then the entries named below."""
    constants: Floats
    shape_priors: Matrix
    """For each part, the shape and rate of the gamma prior on its shape; 0 if that is known."""
    shared: Floats


_real, _none, _table = types.float64, types.none, types.int64[::1]
_vector, _matrix, _stream = _real[::1], _real[:, ::1], types.uint64[::1]

SIGNATURES = {
    "fill_hyper": _none(_table, _vector, _vector, _vector),
    "log_prior": _real(_table, _vector, _vector),
    "draw": _none(_table, _vector, _vector, _matrix, _matrix, _vector, _stream),
    "carry": _real(_table, _vector, _matrix, _matrix, _vector),
}
_CARRY = list(SIGNATURES).index("carry")
CONSTANTS, SHARED, HYPER, THETA, STATS = range(len(SIGNATURES), len(SIGNATURES) + 10, 2)
"""Where a part says at which entry its stretch of each vector starts. The next says its end."""
TABLE, COPIED = STATS + 2, STATS + 3
"""Where a part says at which entry of the model's table its block's own starts, and how many of
the last entries of its `hyper` every theta holds a copy of."""
PART_SIZE = COPIED + 1

fill_hyper = indirect_call(SIGNATURES, "fill_hyper")
log_prior = indirect_call(SIGNATURES, "log_prior")
draw = indirect_call(SIGNATURES, "draw")
carry = indirect_call(SIGNATURES, "carry")


@inlined
def own(part: Ints, which: int, vector: Floats) -> Floats:
    """A part's stretch of a vector, which `which` names."""
    return vector[part[which] : part[which + 1]]


@inlined
def theta_of(part: Ints, state: Floats, j: int) -> Floats:
    return own(part, THETA, state[j, 1:])


@inlined
def stats_of(part: Ints, stats: Floats, j: int) -> Floats:
    return own(part, STATS, stats[j])


@helper
def log_part_prior(sharing: Sharing, index: int, shared: Floats) -> float:
    """The log prior density of one part's stretch of `shared`."""
    part, (shape, rate) = sharing.parts[index], sharing.shape_priors[index]
    stretch = own(part, SHARED, shared)
    value = log_prior(part, own(part, CONSTANTS, sharing.constants), stretch)
    if shape:
        value += shape * (math.log(rate) + stretch[-1]) - math.lgamma(shape)
        value -= rate * math.exp(stretch[-1])
    return value


@helper
def log_shared_prior(sharing: Sharing, shared: Floats) -> float:
    value = 0.0
    for index in range(len(sharing.parts)):
        value += log_part_prior(sharing, index, shared)
    return value


@helper
def fill_part(sharing: Sharing, part: Ints, shared: Floats, hyper: Floats) -> None:
    """Write one part's entries into one row of `hyper`."""
    constants = own(part, CONSTANTS, sharing.constants)
    fill_hyper(part, constants, own(part, SHARED, shared), own(part, HYPER, hyper))


@helper
def adopt_part(sharing: Sharing, part: Ints, shared: Floats, hyper: Floats) -> None:
    """Write one part's entries into every row of `hyper`."""
    fill_part(sharing, part, shared, hyper[0])
    for j in range(1, len(hyper)):
        for i in range(part[HYPER], part[HYPER + 1]):
            hyper[j, i] = hyper[0, i]


@helper
def adopt(sharing: Sharing, shared: Floats, hyper: Floats) -> None:
    """Make every row of `hyper` the prior that `shared` stands for."""
    for part in sharing.parts:
        adopt_part(sharing, part, shared, hyper)


@helper
def copy_into_thetas(part: Ints, hyper: Floats, state: Floats) -> None:
    """Bring every theta's copy of a part's parameters up to date with one row of `hyper`."""
    for j in range(len(state)):
        for back in range(1, part[COPIED] + 1):
            state[j, 1 + part[THETA + 1] - back] = hyper[part[HYPER + 1] - back]


@helper
def carry_along(sharing: Sharing, old: Floats, new: Floats, shared: Floats, hyper: Floats) -> float:
    """Call `carry` in every part that has it, write one row of `hyper`, and add up the returns."""
    log_jacobian = 0.0
    for part in sharing.parts:
        if part[_CARRY]:
            constants = own(part, CONSTANTS, sharing.constants)
            log_jacobian += carry(part, constants, old, new, own(part, SHARED, shared))
            fill_part(sharing, part, shared, hyper)
    return log_jacobian


@kernel
def fill_priors(sharing: Sharing, draws: Floats, hyper: Floats, log_priors: Floats) -> None:
    """For each draw of the shared parameters, write its row of `hyper` and its own log prior."""
    for t in range(len(draws)):
        adopt(sharing, draws[t], hyper[t : t + 1])
        log_priors[t] = log_shared_prior(sharing, draws[t])
