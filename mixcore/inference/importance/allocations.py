"""Drawing allocations from product proposals.

An allocation says how many copies of each distinct row go to each component. It is kept only as the
components' statistics, which is all that the posterior and the adaptive proposal see of it.

A `marginal` array holds the log chances of the marginal proposal of Casella, Robert and Wells
(2004), (components, rows). When it is empty the chances are instead those given a pilot state.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import (
    Mixture,
    Sample,
    add_rows,
    allocate,
    clear,
    deal_counts,
    fill_rows,
)
from mixcore.kernels.streams import STRIDE, Stream, scramble
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints

Marks = NDArray[np.uint64]


@kernel
def draw_states(
    mixture: Mixture, stats: Floats, power: float, stream: Stream, states: Floats
) -> None:
    """Draw the weights and parameters given each allocation."""
    for t in range(len(stats)):
        propose_state(mixture, stats[t], power, states[t], stream)


@kernel
def _fill_marginals(mixture: Mixture, x: Floats, one: Floats, stats: Floats, out: Floats) -> None:
    for i in range(x.shape[1]):
        clear(stats)
        operations.accumulate(mixture.table, x, i, one, stats[0])
        for j in range(len(out)):
            out[j, i] = operations.log_marginal(mixture.table, mixture.hyper[j], stats[0], 1.0, one)


def log_marginals(mixture: Mixture, sample: Sample, stats_size: int) -> Floats:
    """Each row's log prior predictive density under each component: (components, rows)."""
    out = np.empty((len(mixture.hyper), len(sample.counts)))
    _fill_marginals(mixture, sample.x, np.ones(1), np.empty((1, stats_size)), out)
    return out


@helper
def fill_log_chances(
    mixture: Mixture, x: Floats, state: Floats, marginal: Floats, start: int, size: int
) -> None:
    """Put one tile's unnormalised log chances in the mixture's rows."""
    if not marginal.size:
        fill_rows(mixture.table, state, x, start, size, mixture.rows)
    for j in range(len(marginal)):
        for i in range(size):
            mixture.rows[j, i] = marginal[j, start + i]


@kernel
def draw_allocations(
    mixture: Mixture, sample: Sample, states: Floats, picks: Ints, stream: Stream, stats: Floats
) -> None:
    """Draw one allocation given each picked state."""
    for t in range(len(picks)):
        allocate(
            mixture, sample, states[picks[t]], stats[t], picks[:0], stats[t, :0], False, stream
        )


@kernel
def draw_traced(
    mixture: Mixture,
    sample: Sample,
    states: Floats,
    marginal: Floats,
    picks: Ints,
    stream: Stream,
    stats: Floats,
    marks: Marks,
    log_ways: Floats,
    log_chances: Floats,
) -> None:
    """Draw one allocation for each pick, and record what its statistics do not say.

    `marks` get a hash of each component's members, `log_ways` the ways to choose among tied rows'
    copies, and `log_chances` the allocation's probability under `marginal`.
    """
    table, rows, log_totals = mixture.table, mixture.rows, stack_floats(TILE)
    for t in range(len(picks)):
        for start in range(0, len(sample.counts), TILE):
            counts = sample.counts[start : start + TILE]
            size = len(counts)
            fill_log_chances(mixture, sample.x, states[picks[t]], marginal, start, size)
            if start + size <= sample.singles:
                operations.sample_allocations(table, rows, size, False, stream)
            else:
                operations.responsibilities(table, rows, counts, True, log_totals)
                deal_counts(rows, counts, stream)
            add_rows(table, rows, sample.x, start, size, stats[t])
            for i in range(size):
                mark = scramble(STRIDE * np.uint64(start + i + 1))
                if counts[i] > 1.0:
                    log_ways[t] += math.lgamma(counts[i] + 1.0)
                for j in range(len(rows)):
                    marks[t, j] += mark * np.uint64(rows[j, i])
                    if rows[j, i] > 1.0:
                        log_ways[t] -= math.lgamma(rows[j, i] + 1.0)
                for j in range(len(marginal)):
                    log_chances[t] += rows[j, i] * marginal[j, start + i]


@kernel
def collect_shares(mixture: Mixture, x: Floats, shares: Floats, stats: Floats) -> None:
    """Add up allocations given in full: (allocation, component, row), of one tile at most."""
    for t in range(len(shares)):
        add_rows(mixture.table, shares[t], x, 0, shares.shape[2], stats[t])
