"""Whether chains agree on the groups, their weights and the density, whatever their components."""

from dataclasses import dataclass

import numpy as np

from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COLUMNS
from mixcore.summaries.components import parameters_of
from mixcore.summaries.convergence import Mixing, measure_mixing, standard_error
from mixcore.summaries.curves import column_curves
from mixcore.summaries.relabel import permuted, relabelling
from mixcore.summaries.witnesses import Sorting, Witnesses

LEAST_AGREEMENT = 0.85
"""The adjusted Rand index from which two groupings count as the same."""
# A weight, or a log density, with this small a standard error is settled, however slowly it moves.
_WEIGHT_ERROR, _DENSITY_ERROR = 0.01, 0.02
_MOST_COLUMNS = 8


@dataclass(frozen=True)
class Grouping:
    """Some relabelled draws with one number of components, and their groups."""

    witnesses: Witnesses
    states: Floats
    sorting: Sorting

    @classmethod
    def of(cls, witnesses: Witnesses, states: Floats, log_likelihood: Floats) -> "Grouping":
        """From a sampler's (draw, component, 1 + theta), under its own labels."""
        order = relabelling(witnesses.blocks, states, log_likelihood, [np.arange(states.shape[1])])
        states = permuted(states, order)
        return cls(witnesses, states, witnesses.grouped(states))

    def agreement(self, other: Sorting) -> float:
        return self.witnesses.agreement(self.sorting, other)

    def mixing(self, chains: int) -> Mixing:
        """How well the groups' weights and the density have mixed, over equal runs of the draws.

        It counts the series that are not settled, and the best mixed one in any case.
        """
        chains = max(min(chains, len(self.states) // 50), 1)
        states = self.states[len(self.states) % chains :]
        in_draws = self.witnesses.groups_in_draws(states, self.sorting)
        members = in_draws[..., None] == np.arange(self.sorting.groups.max() + 1)
        weights = (np.exp(states[..., :1]) * members).sum(axis=1).round(12)
        series = np.hstack([weights / _WEIGHT_ERROR, self._log_densities(states) / _DENSITY_ERROR])
        series = series.reshape(chains, -1, series.shape[1])
        series = series[..., np.ptp(series, axis=(0, 1)) > 0]
        if series.size:
            errors = standard_error(series)
            slowness = errors / series.std(axis=(0, 1))
            series = series[..., (errors > 1) | (slowness == slowness.min())]
        return measure_mixing(np.moveaxis(series, -1, 0))

    def _columns(self) -> list[int]:
        """A few columns: evenly spaced or, of a wide table, those that part the groups most."""
        blocks, labels = self.witnesses.blocks, self.sorting.labels
        if blocks.columns <= MAX_COLUMNS:
            return list(range(0, blocks.columns, blocks.columns // _MOST_COLUMNS + 1))
        values, members = self.witnesses.observed.values, labels == np.unique(labels)[:, None]
        scores = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
        between = ((members @ scores) ** 2 / members.sum(axis=1, keepdims=True)).sum(axis=0)
        return np.argsort(-between.round(6), kind="stable")[:_MOST_COLUMNS].tolist()

    def _log_densities(self, states: Floats) -> Floats:
        """(draw, point): the densities that a result reports, at some columns' quartiles."""
        blocks, values = self.witnesses.blocks, self.witnesses.observed.values
        given = values[:, blocks.columns - blocks.schema.given :] if blocks.schema.given else None
        parameters, logs = parameters_of(blocks, states), [np.empty((len(states), 0))]
        for curves in column_curves(blocks, parameters, given, self._columns()):
            points = np.unique(
                np.quantile(values[:, curves.column], [0.25, 0.5, 0.75], method="lower")
            )
            logs.append(
                curves.logs(
                    curves.states,
                    points[
                        curves.blocks.schema.supports(curves.rows(points))[:: len(curves.given), 0]
                    ],
                )
            )
        found = np.hstack(logs)
        return found[:, np.isfinite(found).all(axis=0)]
