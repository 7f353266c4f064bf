"""Where the factor family keeps things, for d columns and q factors.

    theta = (means, loadings, log precisions of the noise)
    stats = (count, sums of x, of x squared, of z, of zz', of zx'; offsets; a root of the strengths)
    hyper = (the weights of the `LEVELS` for means and for loadings; each column's centre, the
             variance of its means and that of its loadings; shared loadings; log precisions)

Loadings are (factor, column), and z is a row's factor scores. A component's *offsets* are the part
of its means that lies along the loadings, and its *tightness* is its log precisions less those in
`hyper`. All of `hyper` is shared and unknown. The table goes on with d, q, and whether each
component has its own loadings.
"""

from typing import NamedTuple

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in
from mixcore.kernels.operations import LAYOUT
from mixcore.spec.base import Floats, Ints, Matrix
from mixcore.spec.model import MAX_FACTORS

LEVELS = (1e-10, 1 / 128, 1 / 32, 1 / 8, 1 / 2, 2.0)
"""The variances, as shares of its own, that a column's means or its loadings may have. The first
stands for none. Finer steps would fit little better, and each costs time."""
WHOLE = 2.5
"""The variance of a column's intercepts in those units: its level, and the rest in its centre.
One component then says nothing of the levels. If it did, they would sink until a second component
cost nothing."""
OFFSET_VARIANCE = 4.0
"""That of the offsets' prior: groups may lie several of their own spreads apart along a factor."""
N_LEVELS = len(LEVELS)
SQUARE = MAX_FACTORS * MAX_FACTORS


class Theta(NamedTuple):
    means: Floats
    loadings: Matrix
    log_precisions: Floats


class Stats(NamedTuple):
    sums: Floats
    squares: Floats
    scores: Floats
    score_products: Matrix
    cross: Matrix
    offsets: Floats
    root: Matrix
    """The last two are drawn in an iteration and used up in it."""


class Hyper(NamedTuple):
    mean_weights: Floats
    loading_weights: Floats
    centres: Floats
    mean_variances: Floats
    loading_variances: Floats
    loadings: Matrix
    """It has no rows if each component has its own."""
    log_precisions: Floats


@helper
def shape_of(table: Ints) -> tuple[int, int, bool]:
    return table[LAYOUT], table[LAYOUT + 1], table[LAYOUT + 2] > 0


@helper
def theta_parts(theta: Floats, d: int, q: int) -> Theta:
    return Theta(theta[:d], matrix_in(theta[d:], q, d), theta[d + q * d :])


@helper
def stats_parts(stats: Floats, d: int, q: int) -> Stats:
    of_scores = stats[1 + 2 * d :]
    return Stats(
        stats[1 : 1 + d],
        stats[1 + d : 1 + 2 * d],
        of_scores[:q],
        matrix_in(of_scores[q:], q, q),
        matrix_in(of_scores[q + q * q :], q, d),
        of_scores[q + q * q + q * d :][:q],
        matrix_in(of_scores[2 * q + q * q + q * d :], q, q),
    )


@helper
def hyper_parts(hyper: Floats, d: int) -> Hyper:
    rest = hyper[2 * N_LEVELS :]
    return Hyper(
        hyper[:N_LEVELS],
        hyper[N_LEVELS : 2 * N_LEVELS],
        rest[:d],
        rest[d : 2 * d],
        rest[2 * d : 3 * d],
        matrix_in(rest[3 * d :], len(rest) // d - 4, d),
        rest[len(rest) - d :],
    )
