"""The EM algorithm (Dempster, Laird and Rubin, 1977), and passes that label rows or total them."""

import math

from mixcore.kernels.compiler import kernel
from mixcore.kernels.conditionals import log_prior, maximise_state
from mixcore.kernels.mixture import Mixture, Sample, add_rows, clear, evaluate, fill_rows
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints


@kernel
def climb(
    mixture: Mixture, sample: Sample, state: Floats, stats: Floats, steps: int, tolerance: float
) -> float:
    """Run EM from `stats` until a step gains under `tolerance`, and return the log posterior."""
    log_posterior = -math.inf
    for _ in range(steps):
        maximise_state(mixture, stats, state)
        previous = log_posterior
        log_posterior = evaluate(mixture, sample, state, stats) + log_prior(mixture, state)
        if not log_posterior - previous > tolerance:
            break
    return log_posterior


@kernel
def collect(mixture: Mixture, sample: Sample, labels: Ints, stats: Floats) -> None:
    """Fill `stats` with the statistics of the rows that `labels` gives to each component."""
    clear(stats)
    for start in range(0, len(labels), TILE):
        size = min(TILE, len(labels) - start)
        for j in range(len(stats)):
            for i in range(size):
                mixture.rows[j, i] = sample.counts[start + i] if labels[start + i] == j else 0.0
        add_rows(mixture.table, mixture.rows, sample.x, start, size, stats)


@kernel
def classify(mixture: Mixture, sample: Sample, state: Floats, labels: Ints) -> None:
    """Fill `labels` with each row's most probable component."""
    rows = mixture.rows
    for start in range(0, len(labels), TILE):
        size = min(TILE, len(labels) - start)
        fill_rows(mixture.table, state, sample.x, start, size, rows)
        for i in range(size):
            best = 0
            for j in range(1, len(state)):
                best = j if rows[j, i] > rows[best, i] else best
            labels[start + i] = best
