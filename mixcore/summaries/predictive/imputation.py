"""Posterior draws of the values that records hide."""

import numpy as np

from mixcore.data.levels import MISSING
from mixcore.data.observations import Record
from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import Sample, copy, fill_likelihoods, note_labels
from mixcore.kernels.streams import Stream, generator, new_stream
from mixcore.kernels.tiles import TILE
from mixcore.model.blocks import Blocks
from mixcore.model.observation.bounds import Cells
from mixcore.model.observed import Observed
from mixcore.model.schema import Schema
from mixcore.spec.base import Array, Floats, Ints
from mixcore.summaries.components import INTERVAL
from mixcore.summaries.density import evenly
from mixcore.summaries.membership import affordable_draws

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
    drawn_labels: Ints,
) -> None:
    for t in range(len(states)):
        for start in range(0, len(labels), TILE):
            own = labels[start : start + TILE]
            fill_likelihoods(table, states[t], sample.x, sample.cells, start, len(own), rows)
            operations.sample_allocations(table, rows, len(own), False, stream)
            note_labels(rows, 0, own)
        for sweep in range(_SWEEPS * len(rows) if len(sample.cells) else 0):
            j = sweep // _SWEEPS
            theta = states[t, j, 1:]
            operations.impute(
                table, theta, sample.x, sample.cells, sample.collapsed, labels, j, stream
            )
        copy(sample.x, out[t])
        for row in range(len(labels)):
            drawn_labels[t, row] = labels[row]


def unknown_values(schema: Schema, records: Floats) -> Array:
    """(row, column): whether each value is missing, known only by bounds, or has an error."""
    record = Record.of(records, schema.columns)
    return record.hidden | ((schema.kinds == "level") & (record.values == MISSING))


def _drawn(blocks: Blocks, states: Floats, records: Floats, stream: Stream) -> Floats:
    """(draw, row, column): the rows' values in the data's units, with unknown ones drawn."""
    observed, schema = Observed(blocks, records), blocks.schema
    sample = observed.sample._replace(x=observed.sample.x.copy())
    x, rows = np.empty((len(states), *sample.x.shape)), np.empty((states.shape[1], TILE))
    labels = np.empty((len(states) + 1, len(records)), dtype=np.int64)
    _impute(observed.table, np.array(states), sample, labels[-1], rows, stream, x, labels)
    values, labels, unknown = observed.values_in(x), labels[:-1], unknown_values(schema, records)
    flat, rng = values.reshape(-1, blocks.columns), generator(stream)
    if (
        blocks.noise
        and (stray := (states[..., -1] > 0)[np.arange(len(states))[:, None], labels]).any()
    ):
        cells = Cells(schema, records[np.nonzero(stray)[1]], schema.resolution)
        values[stray] = blocks.noise.draw(cells, rng)
    # Given its component, a missing level is independent of its row, as is being on a point.
    levels = unknown & np.isin(schema.kinds, ("level", "few"))
    if levels.any() or blocks.column_points:
        components = (labels + states.shape[1] * np.arange(len(states))[:, None]).ravel()
        constrained = blocks.constrained(states.reshape(-1, states.shape[2])[:, 1:])
        given = flat[:, blocks.columns - schema.given :]
        fresh = blocks.simulate(constrained, components, given, rng)
        taken = np.tile(levels, (len(states), 1))
        if points := blocks.column_points:
            missing = np.tile(points.codes(records) == MISSING, (len(states), 1))
            taken[:, [*points.points]] = missing & (points.codes(fresh) > 0)
        flat[taken] = fresh[taken]
    return np.where(unknown, values, records[:, : blocks.columns])


def completed(blocks: Blocks, states: Floats, records: Floats, stream: Stream) -> Floats:
    """The rows' values, with one posterior draw of each that is unknown."""
    values, unknown = records[:, : blocks.columns].copy(), unknown_values(blocks.schema, records)
    rows = generator(stream).permutation(np.flatnonzero(unknown.any(axis=1)))
    states = evenly(states, _COMPLETING_DRAWS)
    for state, own in zip(states, np.array_split(rows, len(states)), strict=True):
        if len(own):
            values[own] = _drawn(blocks, state[None], records[own], stream)[0]
    return values


def _summarised(schema: Schema, draws: Floats) -> Floats:
    """(4, row, column): the median and the ends of its interval, and a level's probability.

    A level has its likeliest for all three. An angle's interval may run past the end of a turn.
    """
    for column in np.flatnonzero(schema.circular):
        own, period = draws[..., column], schema.most[column]
        centres = np.angle(np.exp(2j * np.pi * own / period).mean(axis=0)) * period / (2 * np.pi)
        own[...] = (own - centres + period / 2) % period + centres % period - period / 2
    found = np.full((4, *draws.shape[1:]), np.nan)
    found[:3] = np.quantile(draws, [0.5, *INTERVAL], axis=0, method="nearest")
    for column in np.flatnonzero(schema.kinds == "level"):
        codes = range(int(schema.most[column]) + 1)
        shares = np.array([(draws[..., column] == code).mean(axis=0) for code in codes])
        found[:3, :, column], found[3, :, column] = shares.argmax(axis=0), shares.max(axis=0)
    return found


def imputations(blocks: Blocks, states: Floats, records: Floats) -> tuple[Array, ...]:
    """For each unknown value, its row and its column, and then the four of `_summarised`."""
    unknown = unknown_values(blocks.schema, records)
    rows, stream = np.flatnonzero(unknown.any(axis=1)), new_stream("imputations")
    distinct, inverse = np.unique(records[rows], axis=0, return_inverse=True)
    parts = [np.empty((4, 0, blocks.columns))]
    if len(rows):
        count = int(np.clip(affordable_draws(blocks, states, distinct, _SECONDS), *_DRAWS))
        states = evenly(np.tile(states, (-(-count // len(states)), 1, 1)), count)
        step = max(_MOST_ENTRIES // count // len(Observed(blocks, distinct[:1]).sample.x), 1)
        for start in range(0, len(distinct), step):
            draws = _drawn(blocks, states, distinct[start : start + step], stream)
            parts.append(_summarised(blocks.schema, draws))
    return *np.nonzero(unknown), *np.concatenate(parts, axis=1)[:, inverse][:, unknown[rows]]
