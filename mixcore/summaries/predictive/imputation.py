"""Posterior draws of the values that records hide."""

import numpy as np

from mixcore.data.levels import MISSING
from mixcore.data.observations import Record
from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import Sample, copy, fill_likelihoods, note_labels
from mixcore.kernels.streams import Stream, generator, new_stream
from mixcore.kernels.tiles import TILE
from mixcore.model.families.base import Family
from mixcore.spec.base import Array, Floats, Ints
from mixcore.summaries.components import INTERVAL
from mixcore.summaries.density import evenly
from mixcore.summaries.membership import affordable_draws, chances

# Only a row with two or more cut values needs a second sweep.
_SWEEPS = 4
_DRAWS, _SECONDS = (200, 2000), 1.0
_MOST_ENTRIES = 4_000_000
_COMPLETING_DRAWS = 32


@kernel
def _impute(
    table: Ints,
    states: Floats,
    sample: Sample,
    labels: Ints,
    rows: Floats,
    stream: Stream,
    out: Floats,
) -> None:
    for t in range(len(states)):
        for start in range(0, len(labels), TILE):
            own = labels[start : start + TILE]
            fill_likelihoods(table, states[t], sample.x, sample.cells, start, len(own), rows)
            operations.sample_allocations(table, rows, len(own), False, stream)
            note_labels(rows, 0, own)
        for sweep in range(_SWEEPS * len(rows)):
            j = sweep // _SWEEPS
            theta = states[t, j, 1:]
            operations.impute(
                table, theta, sample.x, sample.cells, sample.collapsed, labels, j, stream
            )
        copy(sample.x, out[t])


def _drawn(family: Family, states: Floats, records: Floats, stream: Stream) -> Floats:
    """The records imputed once under each state: (draw, row, column), in the data's units."""
    sample = family.sample(records)
    sample = sample._replace(x=sample.x.copy())
    out, labels = np.empty((len(states), *sample.x.shape)), np.empty(len(records), dtype=np.int64)
    rows = np.empty((states.shape[1], TILE))
    _impute(family.table_for(sample), np.array(states), sample, labels, rows, stream, out)
    return family.untransform(family.shift + family.scale * out.mT)


def completed(family: Family, states: Floats, records: Floats, stream: Stream) -> Floats:
    """The rows' values, with one posterior draw of each that is hidden."""
    record = Record.of(records, family.columns)
    values, hidden = record.values.copy(), record.hidden
    rows = generator(stream).permutation(np.flatnonzero(hidden.any(axis=1)))
    states = evenly(states, _COMPLETING_DRAWS)
    for state, own in zip(states, np.array_split(rows, len(states)), strict=True):
        if len(own):
            drawn = _drawn(family, state[None], records[own], stream)[0]
            values[own] = np.where(hidden[own], drawn, values[own])
    return _with_levels_drawn(family, states, values, generator(stream))


def _with_levels_drawn(
    family: Family, states: Floats, values: Floats, rng: np.random.Generator
) -> Floats:
    """Fill in and return `values`, drawing each missing level from a component drawn for its
    row.
    """
    missing = (values == MISSING) & (family.kinds == "level")
    rows = rng.permutation(np.flatnonzero(missing.any(axis=1)))
    for state, own in zip(states, np.array_split(rows, len(states)), strict=True):
        if len(own):
            cumulative = chances(family, state[None], values[own])[0].cumsum(axis=0)
            labels = (cumulative < rng.random(len(own)) * cumulative[-1]).sum(axis=0)
            drawn = family.simulate(family.constrained(state[labels, 1:]), rng)
            values[own] = np.where(missing[own], drawn, values[own])
    return values


def imputations(family: Family, states: Floats, records: Floats) -> tuple[Array, ...]:
    """For each hidden value, its row and its column, and its posterior median and interval."""
    hidden = Record.of(records, family.columns).hidden
    rows, stream = np.flatnonzero(hidden.any(axis=1)), new_stream("imputations")
    distinct, inverse = np.unique(records[rows], axis=0, return_inverse=True)
    parts = [np.empty((3, 0, family.columns))]
    if len(rows):
        count = int(np.clip(affordable_draws(family, states, distinct, _SECONDS), *_DRAWS))
        states = evenly(np.tile(states, (-(-count // len(states)), 1, 1)), count)
        step = max(_MOST_ENTRIES // count // family.columns, 1)
        for start in range(0, len(distinct), step):
            draws = _drawn(family, states, distinct[start : start + step], stream)
            parts.append(np.quantile(draws, [0.5, *INTERVAL], axis=0, method="nearest"))
    return *np.nonzero(hidden), *np.concatenate(parts, axis=1)[:, inverse][:, hidden[rows]]
