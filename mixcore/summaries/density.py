"""Mixture densities at given rows."""

import numpy as np
from scipy.special import logsumexp

from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import Sample, fill_likelihoods
from mixcore.kernels.tiles import TILE
from mixcore.model.blocks import Blocks
from mixcore.model.observed import Observed
from mixcore.spec.base import Array, Floats, Ints

_POOLED_DRAWS = 100
_POOLED_ENTRIES = 2_000_000


@kernel
def _fill_log_densities(
    table: Ints, states: Floats, sample: Sample, rows: Floats, out: Floats
) -> None:
    for start in range(0, len(sample.counts), TILE):
        counts = sample.counts[start : start + TILE]
        for t in range(len(states)):
            fill_likelihoods(table, states[t], sample.x, sample.cells, start, len(counts), rows)
            operations.responsibilities(table, rows, counts, False, out[t, start:])


def fill_log_densities(table: Ints, states: Floats, sample: Sample, out: Floats) -> None:
    """Write each state's log density at each row into `out`, without `Observed.log_units`."""
    rows = np.empty((states.shape[1], TILE))
    _fill_log_densities(table, np.ascontiguousarray(states), sample, rows, out)


def log_densities(blocks: Blocks, states: Floats, values: Floats) -> Floats:
    """Each state's mixture log density at some settled records, all in the family's support."""
    out, observed = np.empty((len(states), len(values))), Observed(blocks, values)
    fill_log_densities(observed.table, states, observed.sample, out)
    out += observed.log_units
    return out


def log_mean_density(blocks: Blocks, states: Floats, values: Floats) -> Floats:
    """The log of the density averaged over states, which is one mixture of all their rows."""
    rows = states.reshape(-1, states.shape[-1])
    rows = rows[rows[:, 0] > -np.inf]
    padding = np.tile(states[0, 0], (-len(rows) % _POOLED_DRAWS if len(rows) else _POOLED_DRAWS, 1))
    padding[:, 0] = -np.inf
    batches = np.concatenate([rows, padding]).reshape(-1, _POOLED_DRAWS, rows.shape[-1])
    step = max(_POOLED_ENTRIES // len(batches), TILE)
    parts = [
        logsumexp(log_densities(blocks, batches, values[start : start + step]), axis=0)
        for start in range(0, len(values), step)
    ]
    return np.concatenate([np.empty(0), *parts]) - np.log(len(states))


def evenly(draws: Array, most: int) -> Array:
    """At most `most` evenly spaced entries of the first axis."""
    return draws if len(draws) <= most else draws[np.arange(most) * len(draws) // most]


def thinned(draws: Array, most: int) -> Array:
    """At most `most` evenly spaced draws, from an array that starts with (chain, draw)."""
    return evenly(draws.reshape(-1, *draws.shape[2:]), most)
