"""The family contract in compiled code: a table of function addresses.

Samplers call a family through this table, so each sampler compiles once for all families and
each family once for all samplers. A call looks like `operations.draw(table, hyper, ...)`.
Every function gets that table first, so it can call the others and read the family's `LAYOUT`.

Everything is in standardised units, and every density leaves out the terms that depend on the
data alone. `theta` is one component's unconstrained parameters, location first. `stats` is its
statistics: zeros when empty, with the count first. `power` multiplies every count.
A `gradient` is added to, and may be empty when it is not wanted.
"""

from collections.abc import Callable
from typing import NamedTuple

from numba import types

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import indirect_call
from mixcore.kernels.streams import Stream
from mixcore.spec.base import Floats, Ints


class Operations(NamedTuple):
    """A family's plain functions. Their first argument, the table, is left out below."""

    log_density: Callable[..., None]
    """(theta, x, start, offset, out): out[i] = offset + log f(x[:, start + i]), for a tile."""
    accumulate: Callable[..., None]
    """(x, start, weights, stats): add the rows x[:, start + i] with their weights."""
    log_likelihood: Callable[..., float]
    """(stats, power, theta, gradient): the log density of all the rows in `stats`."""
    log_prior: Callable[..., float]
    """(hyper, theta, gradient): theta's log prior density, with its constant and Jacobian."""
    draw: Callable[..., None]
    """(hyper, stats, power, theta, stream): a Gibbs update of theta."""
    propose: Callable[..., None]
    """(hyper, stats, power, theta, stream): draw from a law q that ignores the old theta.

    It is the prior when there are no rows, and the exact posterior in a conjugate family.
    """
    log_marginal: Callable[..., float]
    """(hyper, stats, power, theta): log of prior times likelihood over q. In a conjugate family
    this is the marginal likelihood, and theta is ignored."""
    maximise: Callable[..., None]
    """(hyper, stats, theta): move theta to, or towards, the posterior mode."""
    combine: Callable[..., None]
    """(source, power, stats): add the rows of `source` to `stats`."""
    predictive: Callable[..., None] | None = None
    """(hyper, stats, law): prepare the posterior predictive law, in `Sizes.law` numbers.
    Without it, the law is the density at the posterior mode, which serves only for proposals."""
    log_predictive: Callable[..., None] | None = None
    """(law, x, start, offset, out): out[i] = offset + that row's log predictive density.

    A row whose `out` is 1 on entry is one of those in `stats`, and gets its density given the
    others.
    """
    linearise: Callable[..., None] | None = None
    """(theta, x, start, weights, stats): only for a family with no sufficient statistics. As
    `accumulate`, but with statistics whose `log_likelihood` has the right gradient at theta, and
    about the right curvature. Those of `accumulate` then only start a search."""
    move: Callable[..., None] | None = None
    """(hyper, x, cells, copies, stats, theta, stream): goes with `linearise`, and takes the place
    of `draw`. A Markov update of theta given so many copies of each row, which it may alter."""
    weigh: Callable[..., float] | None = None
    """Only for a wrapper of other families: its own form of `mixcore.kernels.members.weigh`."""
    peak: Callable[..., None] | None = None
    """(theta, given, out): for one column, write the density's mode and its rough width, both as
    positions on the scale of its support. `given` is the row's exposure or trials. With
    this, a family takes inexact cells by quadrature."""

    def if_sufficient(self, sufficient: bool) -> "Operations":
        """For a wrapper of other families, which linearises only if one of those does."""
        return self._replace(linearise=None) if sufficient else self


class CellOperations(NamedTuple):
    """For values that are rounded, censored, missing or noisy: see `Sample.cells`."""

    log_cell: Callable[..., None]
    """(theta, x, cells, start, offset, out): as `log_density`, but averaged over each cell."""
    expect: Callable[..., None]
    """(theta, x, cells, start, weights, stats): as `accumulate`, in expectation over each cell."""
    impute: Callable[..., None]
    """(theta, x, cells, collapsed, labels, label, stream): a Gibbs update of x in the rows with
    that label. The values that are hidden in `collapsed` must be drawn afresh, and first."""
    move_inexact: Callable[..., None] | None = None
    """As `move`, with the members integrated over their cells. By default it is by proposals."""


_real, _whole, _flag, _none = types.float64, types.int64, types.boolean, types.none
_vector, _matrix, _stream, _table = _real[::1], _real[:, ::1], types.uint64[::1], _whole[::1]

SIGNATURES = {
    "log_density": _none(_table, _vector, _matrix, _whole, _real, _vector),
    "accumulate": _none(_table, _matrix, _whole, _vector, _vector),
    "log_likelihood": _real(_table, _vector, _real, _vector, _vector),
    "log_prior": _real(_table, _vector, _vector, _vector),
    "draw": _none(_table, _vector, _vector, _real, _vector, _stream),
    "propose": _none(_table, _vector, _vector, _real, _vector, _stream),
    "log_marginal": _real(_table, _vector, _vector, _real, _vector),
    "maximise": _none(_table, _vector, _vector, _vector),
    "combine": _none(_table, _vector, _real, _vector),
    "predictive": _none(_table, _vector, _vector, _vector),
    "log_predictive": _none(_table, _vector, _matrix, _whole, _real, _vector),
    "linearise": _none(_table, _vector, _matrix, _whole, _vector, _vector),
    "move": _none(_table, _vector, _matrix, _matrix, _vector, _vector, _vector, _stream),
    "weigh": _real(_table, _vector, _matrix, _matrix, _vector, _vector, _vector, _flag, _stream),
    "peak": _none(_table, _vector, _real, _vector),
    "responsibilities": _real(_table, _matrix, _vector, _flag, _vector),
    "sample_allocations": _real(_table, _matrix, _whole, _flag, _stream),
    "log_cell": _none(_table, _vector, _matrix, _matrix, _whole, _real, _vector),
    "expect": _none(_table, _vector, _matrix, _matrix, _whole, _vector, _vector),
    "impute": _none(_table, _vector, _matrix, _matrix, _matrix, _whole[::1], _whole, _stream),
    "move_inexact": _none(_table, _vector, _matrix, _matrix, _vector, _vector, _vector, _stream),
}
SUPPORT, LOG_UNIT = len(SIGNATURES), len(SIGNATURES) + 1
"""After the addresses, where a table says how positions stand for its column's values."""
LAYOUT = len(SIGNATURES) + 2
"""Where a table goes on with its family's own numbers, such as the tables of its blocks."""
MOST_ENTRIES = 1400
"""Enough scratch for the theta, statistics or hyperparameters of a block that reads its members by
`mixcore.kernels.members`. A categorical or a factor block may be larger, and never does."""
_LINEARISE = list(SIGNATURES).index("linearise")

log_density = indirect_call(SIGNATURES, "log_density")
accumulate = indirect_call(SIGNATURES, "accumulate")
log_likelihood = indirect_call(SIGNATURES, "log_likelihood")
log_prior = indirect_call(SIGNATURES, "log_prior")
draw = indirect_call(SIGNATURES, "draw")
propose = indirect_call(SIGNATURES, "propose")
log_marginal = indirect_call(SIGNATURES, "log_marginal")
maximise = indirect_call(SIGNATURES, "maximise")
combine = indirect_call(SIGNATURES, "combine")
predictive = indirect_call(SIGNATURES, "predictive")
log_predictive = indirect_call(SIGNATURES, "log_predictive")
linearise = indirect_call(SIGNATURES, "linearise")
move = indirect_call(SIGNATURES, "move")
weigh = indirect_call(SIGNATURES, "weigh")
peak = indirect_call(SIGNATURES, "peak")
responsibilities = indirect_call(SIGNATURES, "responsibilities")
sample_allocations = indirect_call(SIGNATURES, "sample_allocations")
log_cell = indirect_call(SIGNATURES, "log_cell")
expect = indirect_call(SIGNATURES, "expect")
impute = indirect_call(SIGNATURES, "impute")
move_inexact = indirect_call(SIGNATURES, "move_inexact")


@helper
def sufficient(table: Ints) -> bool:
    """Whether `accumulate` gives sufficient statistics. A slot that is not used holds 0."""
    return table[_LINEARISE] == 0


@helper
def add_expected(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    """Add the statistics that describe the rows' likelihood near theta, in any family."""
    if sufficient(table):
        accumulate(table, x, start, weights, stats)
    else:
        linearise(table, theta, x, start, weights, stats)


@helper
def fill_log_likelihoods(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    """Call `log_cell` if there are inexact cells, and otherwise `log_density`."""
    if len(cells):
        log_cell(table, theta, x, cells, start, offset, out)
    else:
        log_density(table, theta, x, start, offset, out)


@helper
def add_expected_cells(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    """Call `expect` if there are inexact cells, and otherwise `add_expected`."""
    if len(cells):
        expect(table, theta, x, cells, start, weights, stats)
    else:
        add_expected(table, theta, x, start, weights, stats)


@helper
def update(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    stream: Stream,
) -> None:
    """Update a cluster's theta from its statistics or, if they are not enough, its members."""
    if len(cells):
        move_inexact(table, hyper, x, cells, copies, stats, theta, stream)
    elif sufficient(table):
        draw(table, hyper, stats, 1.0, theta, stream)
    else:
        move(table, hyper, x, cells, copies, stats, theta, stream)
