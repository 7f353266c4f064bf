"""The family contract in compiled code: a table of function addresses.

Samplers call a family through this table, so each sampler compiles once for all families and
each family once for all samplers. A call looks like `operations.draw(table, hyper, ...)`.

Everything is in standardised units, and every density leaves out the terms that depend on the
data alone. `theta` is one component's unconstrained parameters, location first. `stats` is its
sufficient statistics: zeros when empty, with the count first. `power` multiplies every count.
A `gradient` is added to, and may be empty when it is not wanted.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from mixcore.kernels import blocks
from mixcore.kernels.compiler import addressable
from mixcore.kernels.intrinsics import indirect_call
from mixcore.spec.base import Ints


class Operations(NamedTuple):
    """A family's plain functions, which `table_for` compiles."""

    log_density: Callable[..., None]
    """(theta, x, start, offset, out): out[i] = offset + log f(x[:, start + i]), for a block."""
    accumulate: Callable[..., None]
    """(x, start, weights, stats): add the points x[:, start + i] with their weights."""
    log_likelihood: Callable[..., float]
    """(stats, power, theta, gradient): the log density of all the points in `stats`."""
    log_prior: Callable[..., float]
    """(hyper, theta, gradient): with its constant and Jacobian."""
    draw: Callable[..., None]
    """(hyper, stats, power, theta, stream): a Gibbs update of theta."""
    propose: Callable[..., None]
    """As `draw`, but from a law q that ignores the old theta: the prior when there are no points,
    and the exact posterior in a conjugate family."""
    log_marginal: Callable[..., float]
    """(hyper, stats, power, theta): log of prior times likelihood over q. In a conjugate family
    this is the marginal likelihood, and theta is ignored."""
    maximise: Callable[..., None]
    """(hyper, stats, theta): move theta to, or towards, the posterior mode."""
    combine: Callable[..., None]
    """(source, power, stats): add the points of `source` to `stats`."""
    predictive: Callable[..., None] | None = None
    """(hyper, stats, law): prepare the posterior predictive law, in `Family.law_size` numbers.
    Without it, the law is the density at the posterior mode, which serves only for proposals."""
    log_predictive: Callable[..., None] | None = None
    """As `log_density`, for that law. A point whose `out` is 1 on entry is one of those in
    `stats`, and gets its density given the others."""


class CellOperations(NamedTuple):
    """For values that are rounded, censored, missing or noisy: see `Sample.cells`."""

    log_cell: Callable[..., None]
    """(theta, x, cells, start, offset, out): as `log_density`, but averaged over each cell."""
    expect: Callable[..., None]
    """(theta, x, cells, start, weights, stats): as `accumulate`, in expectation over each cell."""
    impute: Callable[..., None]
    """(theta, x, cells, collapsed, labels, label, stream): a Gibbs update of x in the rows with
    that label. The values that are hidden in `collapsed` must be drawn afresh, and first."""


_real, _whole, _flag, _none = types.float64, types.int64, types.boolean, types.none
_vector, _matrix, _stream = _real[::1], _real[:, ::1], types.uint64[::1]

_SIGNATURES = {
    "log_density": _none(_vector, _matrix, _whole, _real, _vector),
    "accumulate": _none(_matrix, _whole, _vector, _vector),
    "log_likelihood": _real(_vector, _real, _vector, _vector),
    "log_prior": _real(_vector, _vector, _vector),
    "draw": _none(_vector, _vector, _real, _vector, _stream),
    "propose": _none(_vector, _vector, _real, _vector, _stream),
    "log_marginal": _real(_vector, _vector, _real, _vector),
    "maximise": _none(_vector, _vector, _vector),
    "combine": _none(_vector, _real, _vector),
    "predictive": _none(_vector, _vector, _vector),
    "log_predictive": _none(_vector, _matrix, _whole, _real, _vector),
    "responsibilities": _real(_matrix, _vector, _flag, _vector),
    "sample_allocations": _real(_matrix, _whole, _flag, _stream),
    "log_cell": _none(_vector, _matrix, _matrix, _whole, _real, _vector),
    "expect": _none(_vector, _matrix, _matrix, _whole, _vector, _vector),
    "impute": _none(_vector, _matrix, _matrix, _matrix, _whole[::1], _whole, _stream),
}


def _slot(name: str) -> Any:
    return indirect_call(list(_SIGNATURES).index(name), _SIGNATURES[name])


log_density = _slot("log_density")
accumulate = _slot("accumulate")
log_likelihood = _slot("log_likelihood")
log_prior = _slot("log_prior")
draw = _slot("draw")
propose = _slot("propose")
log_marginal = _slot("log_marginal")
maximise = _slot("maximise")
combine = _slot("combine")
predictive = _slot("predictive")
log_predictive = _slot("log_predictive")
responsibilities = _slot("responsibilities")
sample_allocations = _slot("sample_allocations")
log_cell = _slot("log_cell")
expect = _slot("expect")
impute = _slot("impute")


@cache
def table_for(family: Operations, cells: CellOperations | None = None) -> Ints:
    """Without `cells` the table ends before their slots, which exact data never reach."""
    functions = {
        **family._asdict(),
        "predictive": family.predictive or family.maximise,
        "log_predictive": family.log_predictive or family.log_density,
        "responsibilities": blocks.responsibilities,
        "sample_allocations": blocks.sample_allocations,
        **(cells._asdict() if cells else {}),
    }
    names = [name for name in _SIGNATURES if name in functions]
    return np.array([addressable(functions[name], _SIGNATURES[name]).address for name in names])
