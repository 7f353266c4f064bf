"""Mixture densities at given points, and the grid on which a result shows them."""

import numpy as np
from scipy.special import logsumexp

from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import Sample, fill_likelihoods
from mixcore.kernels.tiles import TILE
from mixcore.model.families.base import Family
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import MAX_LEVELS
from mixcore.spec.result import Density
from mixcore.summaries.components import INTERVAL, states_of

_GRID_POINTS = 201
_CLOSE_MARKS = np.linspace(-5, 5, 61)
_GROWTH = 1.2
_BAND_DRAWS = 1000
_LEAST_DRAWS, _MOST_DRAWS = 200, 20_000
# The nominal time for all columns' mean densities. More buys more draws, and smoother curves.
_SECONDS = 0.1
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
    """Write each state's log density at each row into `out`, without `Family.log_units`."""
    rows = np.empty((states.shape[1], TILE))
    _fill_log_densities(table, np.ascontiguousarray(states), sample, rows, out)


def log_densities(family: Family, states: Floats, values: Floats) -> Floats:
    """Each state's mixture log density at some settled records, all in the family's support."""
    out, sample = np.empty((len(states), len(values))), family.sample(values)
    fill_log_densities(family.table_for(sample), states, sample, out)
    out += family.log_units(values)
    return out


def log_mean_density(family: Family, states: Floats, values: Floats) -> Floats:
    """The log of the density averaged over states, which is one mixture of all their rows."""
    rows = states.reshape(-1, states.shape[-1])
    rows = rows[rows[:, 0] > -np.inf]
    padding = np.tile(states[0, 0], (-len(rows) % _POOLED_DRAWS if len(rows) else _POOLED_DRAWS, 1))
    padding[:, 0] = -np.inf
    batches = np.concatenate([rows, padding]).reshape(-1, _POOLED_DRAWS, rows.shape[-1])
    step = max(_POOLED_ENTRIES // len(batches), TILE)
    parts = [
        logsumexp(log_densities(family, batches, values[start : start + step]), axis=0)
        for start in range(0, len(values), step)
    ]
    return np.concatenate([np.empty(0), *parts]) - np.log(len(states))


def evenly(draws: Floats, most: int) -> Floats:
    """At most `most` evenly spaced entries of the first axis."""
    return draws if len(draws) <= most else draws[np.arange(most) * len(draws) // most]


def thinned(draws: Array, most: int) -> Array:
    """At most `most` evenly spaced draws, from an array that starts with (chain, draw)."""
    return evenly(draws.reshape(-1, *draws.shape[2:]), most)


def column_parameters(family: Family, parameters: Floats, column: int) -> tuple[Family, Floats]:
    """One column's family, and the parameters of its marginal mixture."""
    marginal, constrained = family.column(parameters[..., 1:], column)
    return marginal, np.concatenate([parameters[..., :1], constrained], axis=-1)


def density_grid(family: Family, transformed: Floats, typical: Floats) -> Floats:
    """Points that span one column, closer together around its narrow components.

    `typical` has one row of parameters for each component.
    """
    if family.kinds[0] == "level":
        codes = np.arange(float(MAX_LEVELS))
        return codes[family.supports(codes)]
    low, high = float(transformed.min()), float(transformed.max())
    spreads = family.spread(typical[:, 1:])[:, 0]
    margin = max(0.1 * (high - low), 3 * float(spreads[np.argmax(typical[:, 0])]))
    low, high = max(low - margin, family.least), min(high + margin, family.most)
    if high - low > family.most / 2:
        low, high = family.least, family.most
    pieces = [np.linspace(low, high, _GRID_POINTS)]
    step = (high - low) / _GRID_POINTS
    for centre, spread in zip(family.centre(typical[:, 1:])[:, 0], spreads, strict=True):
        if spread < 4 * step:
            # Steps then grow to the coarse one, or a straight line would fill in the tails.
            reach = np.log(max(step / spread, 1.0)) / np.log(_GROWTH)
            far = 5 * _GROWTH ** np.arange(1, min(reach, 100))
            pieces.append(np.clip(centre + spread * np.r_[_CLOSE_MARKS, far, -far], low, high))
    grid = family.untransform(np.concatenate(pieces))
    grid = np.unique(grid.round() if family.discrete else grid)
    return grid[family.supports(grid)]


def posterior_densities(
    family: Family, parameters: Floats, typical: Floats, transformed: Floats, names: tuple[str, ...]
) -> list[Density]:
    """Each column's posterior mean density and its band. A regression has none of its own."""
    draws, densities = thinned(parameters, _MOST_DRAWS), []
    for column, name in enumerate(() if family.covariates else names):
        marginal, anchors = column_parameters(family, typical, column)
        grid = density_grid(marginal, transformed[:, column], anchors)[:, None]
        affordable = (
            _SECONDS / len(names) / marginal.costs_at(grid).likelihoods(len(anchors) * len(grid))
        )
        own = column_parameters(family, evenly(draws, int(max(affordable, _LEAST_DRAWS))), column)
        states = states_of(*own)
        logs = np.sort(log_densities(marginal, evenly(states, _BAND_DRAWS), grid).T.copy(), axis=1)
        lower, upper = (np.exp(logs[:, round(q * (logs.shape[1] - 1))]).tolist() for q in INTERVAL)
        mean = np.exp(log_mean_density(marginal, states, grid)).tolist()
        x = grid[:, 0].tolist()
        densities.append(Density(x=x, mean=mean, lower=lower, upper=upper, column=name))
    return densities
