"""Gibbs samplers for inexact values, which are known only within bounds or errors.

Single rows keep an imputed value in the chain's own copy of the sample (Tanner and Wong, 1987), so
every move sees complete data. Counted rows have too many copies for that. Their values stay
integrated out, by the updates in `mixcore.inference.chains.nonconjugate`.
"""

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, erase
from mixcore.kernels.streams import Stream
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints


@helper
def add_up(table: Ints, sample: Sample, labels: Ints, label: int, stats: Floats) -> None:
    """Fill `stats` with the statistics of the single rows that have one label."""
    weights = stack_floats(TILE)
    erase(stats)
    for start in range(0, len(labels), TILE):
        size = min(TILE, len(labels) - start)
        for i in range(size):
            weights[i] = 1.0 if labels[start + i] == label else 0.0
        operations.accumulate(table, sample.x, start, weights[:size], stats)


@helper
def impute_rows(
    table: Ints, sample: Sample, labels: Ints, state: Floats, stats: Floats, stream: Stream
) -> None:
    """Draw the single rows' hidden values given their components, and add them up again."""
    if not (len(sample.cells) and sample.singles):
        return
    for j in range(len(state)):
        theta = state[j, 1:]
        operations.impute(table, theta, sample.x, sample.cells, sample.collapsed, labels, j, stream)
        add_up(table, sample, labels, j, stats[j])
