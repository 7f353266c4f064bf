"""Parameters that all components share: the contract in compiled code.

`shared` is one unconstrained vector. It decides some entries of `hyper`, the prior of a component.
Its last entry is the log of the prior's shape, or degrees of freedom, if that is unknown.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from numba import types

from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.intrinsics import indirect_call
from mixcore.spec.base import Floats, Ints


class SharedOperations(NamedTuple):
    """A hyperprior's plain functions, which also get their table first.

    `constants` holds its own parameters, standardised. A row of `hyper`, `state` or `stats` may go
    on past the entries that it knows of.
    """

    fill_hyper: Callable[..., None]
    """(constants, shared, hyper): write the entries of `hyper` that are shared."""
    log_prior: Callable[..., float]
    """(constants, shared): the log density of all but the shape, with its Jacobian."""
    draw: Callable[..., None]
    """(constants, hyper, state, stats, shared, stream): a Gibbs update of all but the shape."""
    carry: Callable[..., float]
    """(constants, old stats, new stats, shared): move `shared` as the clusters' pooled spread has
    moved, and return the log Jacobian. Exchanging old and new must undo it."""


class Sharing(NamedTuple):
    """One chain's shared parameters. With none, `shared` is empty."""

    table: Ints
    constants: Floats
    shape_prior: Floats
    """The shape and rate of the gamma prior on the unknown shape; empty if it is known."""
    shared: Floats


_real, _none, _table = types.float64, types.none, types.int64[::1]
_vector, _matrix, _stream = _real[::1], _real[:, ::1], types.uint64[::1]

SIGNATURES = {
    "fill_hyper": _none(_table, _vector, _vector, _vector),
    "log_prior": _real(_table, _vector, _vector),
    "draw": _none(_table, _vector, _vector, _matrix, _matrix, _vector, _stream),
    "carry": _real(_table, _vector, _matrix, _matrix, _vector),
}
INNER = len(SIGNATURES)
"""The index in a hyperprior's table at which that of the one it wraps starts, if any."""

fill_hyper = indirect_call(SIGNATURES, "fill_hyper")
log_prior = indirect_call(SIGNATURES, "log_prior")
draw = indirect_call(SIGNATURES, "draw")
carry = indirect_call(SIGNATURES, "carry")


@helper
def log_shared_prior(sharing: Sharing, shared: Floats) -> float:
    value = log_prior(sharing.table, sharing.constants, shared) if len(shared) else 0.0
    if len(sharing.shape_prior):
        shape, rate = sharing.shape_prior[0], sharing.shape_prior[1]
        value += shape * (math.log(rate) + shared[-1]) - math.lgamma(shape)
        value -= rate * math.exp(shared[-1])
    return value


@helper
def adopt(sharing: Sharing, shared: Floats, hyper: Floats) -> None:
    """Make every row of `hyper` the prior that `shared` stands for."""
    if len(shared):
        fill_hyper(sharing.table, sharing.constants, shared, hyper[0])
        for j in range(1, len(hyper)):
            for i in range(hyper.shape[1]):
                hyper[j, i] = hyper[0, i]


@kernel
def fill_priors(sharing: Sharing, draws: Floats, hyper: Floats, log_priors: Floats) -> None:
    """For each draw of the shared parameters, its row of `hyper` and its own log prior."""
    for t in range(len(draws)):
        adopt(sharing, draws[t], hyper[t : t + 1])
        log_priors[t] = log_shared_prior(sharing, draws[t])
