"""Whether chains agree on the groups, their weights and the density, whatever their components."""

from dataclasses import dataclass

import numpy as np

from mixcore.spec.base import Floats, Ints
from mixcore.summaries.convergence import Mixing, measure_mixing, standard_error
from mixcore.summaries.relabel import permuted, relabelling
from mixcore.summaries.witnesses import Witnesses

LEAST_AGREEMENT = 0.9
"""The adjusted Rand index from which two groupings count as the same."""
# A weight with this small a standard error is settled, however slowly it moves.
_WEIGHT_ERROR = 0.005
_PROBES = 15


@dataclass(frozen=True)
class Grouping:
    """Some relabelled draws with one number of components, and their groups."""

    witnesses: Witnesses
    states: Floats
    groups: Ints
    labels: Ints
    """Each witness's group."""

    @classmethod
    def of(cls, witnesses: Witnesses, states: Floats, log_likelihood: Floats) -> "Grouping":
        """From a sampler's (draw, component, 1 + theta), under its own labels."""
        order = relabelling(witnesses.blocks, states, log_likelihood, [np.arange(states.shape[1])])
        states = permuted(states, order)
        return cls(witnesses, states, *witnesses.grouped(states))

    def agreement(self, labels: Ints) -> float:
        return self.witnesses.agreement(self.labels, labels)

    def mixing(self, chains: int) -> Mixing:
        """How well the groups' weights and the density have mixed, over equal runs of the draws.

        The density is followed at several witnesses, and the one with the median mixing counts.
        """
        witnesses, states = self.witnesses, self.states[len(self.states) % chains :]
        in_draws = witnesses.groups_in_draws(states, self.groups, self.labels)
        members = in_draws[..., None] == np.arange(self.groups.max() + 1)
        weights = (
            (np.exp(states[..., :1]) * members).sum(axis=1).reshape(chains, -1, members.shape[2])
        )
        densities = witnesses.log_densities(states, _PROBES).reshape(*weights.shape[:2], -1)
        slowness = standard_error(densities) / (densities.std(axis=(0, 1)) + 1e-300)
        median = densities[..., [np.argsort(slowness)[len(slowness) // 2]]]
        series = np.concatenate(
            [weights[..., standard_error(weights) > _WEIGHT_ERROR], median], axis=-1
        )
        return measure_mixing(np.moveaxis(series, -1, 0))
