"""A few weighted rows on which an infinite mixture's atoms are moved, and the passes over them.

A term is an atom's mass times its density at a row, over F there when the round of moves began.
In that form, and not in logs, the terms of the atoms that a move leaves alone need only adding.
"""

from typing import NamedTuple

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compilation.signatures import signature_of
from mixcore.kernels.compiler import addressable, helper
from mixcore.kernels.intrinsics import indirect_call
from mixcore.kernels.mixture import Sample, erase, fill_rows
from mixcore.kernels.samples import LEAST_COUNTED
from mixcore.kernels.tiles import TILE
from mixcore.kernels.vector_math import exp_nonpositive, log_positive
from mixcore.model.blocks import Blocks
from mixcore.model.families.normals.multivariate_statistics import accumulate
from mixcore.spec.base import Cube, Floats, Ints, Matrix

PARENT, CHILD, SHARE, RATIO, OWN = range(5)
"""A pair's rows in `Coreset.views`: its two terms, its share of the weight, the weight over F, and
the share of its child or lone parent."""
MOST_UNKNOWNS = 32
"""The most unknowns that move jointly. The cost of a step grows as their square."""
# Rows of weight 0 make up a multiple of this, so that no vectorised loop has a scalar remainder.
_STRIP = 16
_LEAST_TOTAL = 1e-100
# Only a start far from the posterior can grow a term by more than this, in logs.
_MOST_GROWTH = 200.0


class Coreset(NamedTuple):
    """The rows, and scratch for two sides: a pair of atoms as it is and as it is proposed."""

    loops: Ints
    """The addresses of the vectorised loops."""
    x: Matrix
    counts: Floats
    of_row: Ints
    """The nearest of these rows to each of the sample's."""
    exact: bool
    """Whether these rows are the data themselves."""
    weights: Floats
    """The counts, less the pinned observations."""
    unpinned: Floats
    """The counts of the sample's rows, less the pinned observations."""
    log_units: Floats
    """log F at each row, when the round of moves began."""
    terms: Matrix
    rest: Floats
    """The sum of the terms of all atoms but the pair."""
    pairs: Cube
    """(side, 2, 1 + theta): the parent and the child, whose log mass is -inf if there is none."""
    views: Cube
    stats: Matrix
    """The expected statistics of each side's child, or lone parent; then a spare row."""
    free: Ints
    """As `Mixture.free`."""
    trial: Matrix
    """The atoms that a joint move proposes."""
    scores: Matrix


def _exponentiate(loops: Ints, log_units: Floats, terms: Floats) -> None:
    for i in range(len(terms)):
        growth = terms[i] - log_units[i]
        terms[i] = exp_nonpositive(_MOST_GROWTH if growth > _MOST_GROWTH else growth)


def _share_out(loops: Ints, weights: Floats, rest: Floats, views: Matrix, role: int) -> float:
    """Fill in a pair's views from its terms, and return the log likelihood, less a constant."""
    parent, child, share, ratio = views[PARENT], views[CHILD], views[SHARE], views[RATIO]
    terms, own, value = views[role], views[OWN], 0.0
    for i in range(len(weights)):
        share[i] = parent[i] + child[i]
    for i in range(len(weights)):
        total = rest[i] + share[i] + _LEAST_TOTAL
        value += weights[i] * log_positive(total)
        ratio[i] = weights[i] / total
    for i in range(len(weights)):
        share[i] *= ratio[i]
        own[i] = terms[i] * ratio[i]
    return value


_LOOPS = {
    _exponentiate: signature_of(_exponentiate),
    _share_out: signature_of(_share_out),
    accumulate: operations.SIGNATURES["accumulate"],
}
_NAMED = {loop.__name__: signature for loop, signature in _LOOPS.items()}
exponentiate, share_out, add_scores = (indirect_call(_NAMED, name) for name in _NAMED)


def new_coreset(
    blocks: Blocks, free: Ints, distinct: Sample, sample: Sample, rows: Sample, most: int
) -> Coreset:
    """Set up `rows` for `most` atoms. `sample` is `distinct`, made ready for allocation."""
    extra = -len(rows.counts) % _STRIP
    size = len(rows.counts) + extra
    if rows is distinct:
        light = distinct.counts < LEAST_COUNTED
        singles = np.repeat(np.flatnonzero(light), distinct.counts[light].astype(int))
        of_row = np.r_[singles, np.flatnonzero(~light)]
    else:
        of_row = np.searchsorted((rows.x[0, 1:] + rows.x[0, :-1]) / 2, sample.x[0])
    return Coreset(
        np.array([addressable(loop, signature).address for loop, signature in _LOOPS.items()]),
        np.pad(rows.x, ((0, 0), (0, extra)), "edge"),
        np.pad(rows.counts, (0, extra)),
        of_row,
        rows is distinct,
        weights=np.empty(size),
        unpinned=np.empty(len(of_row)),
        log_units=np.empty(size),
        terms=np.empty((most, size)),
        rest=np.empty(size),
        pairs=np.zeros((2, 2, 1 + blocks.sizes.theta)),
        views=np.zeros((2, OWN + 1, size)),
        stats=np.zeros((3, blocks.sizes.stats)),
        free=free,
        trial=np.empty((MOST_UNKNOWNS, 1 + blocks.sizes.theta)),
        scores=np.empty((MOST_UNKNOWNS, size)),
    )


@helper
def fill_logs(table: Ints, coreset: Coreset, atom: Floats, out: Floats) -> None:
    for start in range(0, len(out), TILE):
        operations.log_density(
            table, atom[1:], coreset.x, start, atom[0], out[start : start + TILE]
        )


@helper
def fill_terms(table: Ints, coreset: Coreset, atom: Floats, out: Floats) -> None:
    fill_logs(table, coreset, atom, out)
    exponentiate(coreset.loops, coreset.log_units, out)


@helper
def add_terms(terms: Matrix, total: Floats) -> None:
    erase(total)
    for j in range(len(terms)):
        own = terms[j]
        for i in range(len(total)):
            total[i] += own[i]


@helper
def begin_round(table: Ints, coreset: Coreset, state: Matrix, rows: Matrix) -> None:
    """Find F at the rows, and every atom's terms. `rows` is scratch."""
    for start in range(0, len(coreset.weights), TILE):
        own, out = coreset.weights[start : start + TILE], coreset.log_units[start:]
        fill_rows(table, state, coreset.x, start, len(own), rows)
        operations.responsibilities(table, rows[: len(state)], own, False, out)
    for j in range(len(state)):
        fill_terms(table, coreset, state[j], coreset.terms[j])
