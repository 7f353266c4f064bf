"""Each column's density on a grid, as a result and its charts show it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import logsumexp

from mixcore.model.blocks import Blocks
from mixcore.model.marginals import ColumnLaw, column_laws
from mixcore.model.observed import costs_at
from mixcore.spec.base import Floats
from mixcore.spec.result import Density
from mixcore.summaries.components import INTERVAL, states_of
from mixcore.summaries.density import evenly, log_densities, log_mean_density, thinned

_GRID_POINTS = 201
_CLOSE_MARKS = np.linspace(-5, 5, 61)
_GROWTH = 1.2
_BAND_DRAWS = 1000
_LEAST_DRAWS, _MOST_DRAWS = 200, 20_000
# Where those least draws would take more than this nominal time, fewer do, down to this many.
_LONGEST, _FEWEST_DRAWS = 0.5, 40
# The most points that narrow components add to a grid. Those of neighbours lie close together.
_MOST_CLOSE_POINTS = 3000
# The nominal time for all the columns' densities. More of it buys smoother tails.
_SECONDS = 0.03
# A count's curve is the mean of those at so many of the data's exposures or trials.
_GIVEN_VALUES = 24


class Curves:
    """One column's densities. `given` has some of the data's rows of all unmodelled columns."""

    def __init__(self, law: ColumnLaw, columns: int, given: Floats | None) -> None:
        self.blocks, self.column = law.blocks, int(law.columns[0])
        self.parameters, self.given = law.parameters, np.empty((1, 0))
        if given is not None and len(law.columns) > 1:
            own = np.sort(given[:, law.columns[1:] - columns], axis=0)
            self.given = own[(2 * np.arange(_GIVEN_VALUES) + 1) * len(own) // (2 * _GIVEN_VALUES)]

    @property
    def states(self) -> Floats:
        return states_of(self.blocks, self.parameters)

    def rows(self, grid: Floats) -> Floats:
        """Every value of a grid, with each of the unmodelled values in turn."""
        values = grid.repeat(len(self.given))
        return np.column_stack([values, np.tile(self.given, (len(grid), 1))])

    def _averaged(
        self, find: Callable[[Blocks, Floats, Floats], Floats], states: Floats, grid: Floats
    ) -> Floats:
        rows = self.rows(grid)
        if not self.given.size:
            return find(self.blocks, states, rows)
        possible = self.blocks.can_produce(rows)
        found = find(self.blocks, states, rows[possible])
        logs = np.full((*found.shape[:-1], len(rows)), -np.inf)
        logs[..., possible] = found
        logs = logs.reshape(*found.shape[:-1], len(grid), -1)
        return logsumexp(logs, axis=-1) - np.log(len(self.given))

    def logs(self, states: Floats, grid: Floats) -> Floats:
        """(state, value): each state's log density on a grid."""
        return self._averaged(log_densities, states, grid)

    def log_mean(self, states: Floats, grid: Floats) -> Floats:
        """The log of the density on a grid, averaged over the states."""
        return self._averaged(log_mean_density, states, grid)


def column_curves(
    blocks: Blocks, parameters: Floats, given: Floats | None, columns: Sequence[int] | None = None
) -> Iterator[Curves]:
    return (Curves(law, blocks.columns, given) for law in column_laws(blocks, parameters, columns))


def curves_of(
    densities: Sequence[Density], blocks: Blocks, parameters: Floats, given: Floats | None
) -> Iterator[tuple[Curves, Density]]:
    """Each of a result's densities, after the curves of its column under other parameters."""
    places = {name: at for at, name in enumerate(blocks.names)}
    # The first release's densities name no column, and it gave every column one.
    columns = [places.get(each.column or "", at) for at, each in enumerate(densities)]
    return zip(column_curves(blocks, parameters, given, columns), densities, strict=True)


def _grid(typical: Curves, transformed: Floats) -> Floats:
    """Values that span one column, closer together around its narrow components."""
    schema, geometry, components = (
        typical.blocks.schema,
        typical.blocks.geometry,
        typical.parameters,
    )
    least, most = schema.least[0], schema.most[0]
    if schema.kinds[0] == "level":
        return np.arange(most + 1)
    if schema.kinds[0] == "few":
        return np.array((schema.model.discrete or {})[schema.names[0]])
    low, high = float(transformed.min()), float(transformed.max())
    spreads = geometry.spread(components[:, 1:])[:, 0]
    margin = max(0.1 * (high - low), 3 * float(spreads[np.argmax(components[:, 0])]))
    low, high = max(low - margin, least), min(high + margin, most)
    if high - low > most / 2:
        low, high = least, most
    pieces = [np.linspace(low, high, _GRID_POINTS)]
    step = (high - low) / _GRID_POINTS
    for centre, spread in zip(geometry.centre(components[:, 1:])[:, 0], spreads, strict=True):
        if spread < 4 * step and not typical.given.size:
            # Steps then grow to the coarse one, or a straight line would fill in the tails.
            reach = np.log(max(step / spread, 1.0)) / np.log(_GROWTH)
            far = 5 * _GROWTH ** np.arange(1, min(reach, 100))
            pieces.append(np.clip(centre + spread * np.r_[_CLOSE_MARKS, far, -far], low, high))
    close = evenly(np.sort(np.concatenate([np.empty(0), *pieces[1:]])), _MOST_CLOSE_POINTS)
    grid = schema.untransform(np.r_[pieces[0], close][:, None])[:, 0]
    grid = np.unique(grid.round() if schema.whole[0] else grid)
    possible = typical.blocks.can_produce(typical.rows(grid))
    return grid[possible.reshape(len(grid), -1).any(axis=1)]


def posterior_densities(
    blocks: Blocks,
    parameters: Floats,
    typical: Floats,
    transformed: Floats,
    given: Floats | None,
    columns: Sequence[int],
) -> list[Density]:
    """Some columns' posterior mean densities and bands. `typical` has a row for each component."""
    grids, seconds = [], 1e-9
    for curves in column_curves(blocks, typical, given, columns):
        grids.append(_grid(curves, transformed[:, curves.column]))
        rows = curves.rows(grids[-1])
        costs = costs_at(curves.blocks, rows[curves.blocks.can_produce(rows)])
        seconds += costs.likelihoods(len(typical) * len(rows))
    least = np.clip(_LONGEST / seconds, _FEWEST_DRAWS, _LEAST_DRAWS)
    draws = thinned(parameters, int(np.clip(_SECONDS / seconds, least, _MOST_DRAWS)))
    densities = []
    for curves, grid in zip(column_curves(blocks, draws, given, columns), grids, strict=True):
        states = curves.states
        logs = np.sort(curves.logs(evenly(states, _BAND_DRAWS), grid).T.copy(), axis=1)
        lower, upper = (np.exp(logs[:, round(q * (logs.shape[1] - 1))]).tolist() for q in INTERVAL)
        mean, name = np.exp(curves.log_mean(states, grid)).tolist(), blocks.names[curves.column]
        densities.append(Density(x=grid.tolist(), mean=mean, lower=lower, upper=upper, column=name))
    return densities
