"""The draws of chains that move between numbers of components, and what they say."""

from functools import cached_property

import numpy as np

from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.convergence import (
    Mixing,
    label_free,
    measure_mixing,
    standard_error,
)
from mixcore.summaries.density import evenly
from mixcore.summaries.group_convergence import Grouping
from mixcore.summaries.witnesses import Witnesses

LARGEST_ERROR = 0.05
"""The standard error of a number's probability that is trusted: that of `LEAST_ESS` draws."""
# The least draws from which groups are found.
_LEAST_DRAWS = 20
# Draws are thinned to about this many floats for the groups. More steady them, and take longer.
_GROUPED_FLOATS = 40_000
# A number of components is a rival unless the likeliest leads it by this many standard errors.
_SURE_LEAD = 2.5


class Visits:
    def __init__(
        self, problem: Problem, records: Packet, prior: ComponentCounts, witnesses: Witnesses
    ) -> None:
        """`records` have the leading axes (chain, draw)."""
        self.records, self.witnesses, self.components = records, witnesses, records["components"]
        self.problem, given = problem, prior.given_clusters
        most = np.flatnonzero(given[np.unique(records["clusters"])].max(axis=0) > 1e-9)[-1]
        self.chances: Floats = given[:, : max(most, self.components.max()) + 1][records["clusters"]]
        """(chain, draw, k): each draw's chances of the numbers of components that matter."""
        self.drawn: list[int] = np.unique(self.components).tolist()
        means = self.chances.mean(axis=(0, 1))
        self.likeliest = max(self.drawn, key=lambda k: means[k])

    @cached_property
    def error(self) -> float:
        """The largest standard error of any number's probability."""
        matters = self.chances.mean(axis=(0, 1)) > 1e-4
        return float(standard_error(self.chances[..., matters]).max())

    @cached_property
    def mixing(self) -> Mixing:
        return measure_mixing(self.records["log_likelihood"][None])

    @cached_property
    def kept(self) -> Packet:
        """The draws with the likeliest number, in order, cut into an equal run for each chain."""
        k, chains = self.likeliest, len(self.components)
        places = np.argwhere(self.components == k)
        chain, draw = places[len(places) % chains :].T.reshape(2, chains, len(places) // chains)
        kept = {name: self.records[name][chain, draw] for name in ("shared", "log_likelihood")}
        return kept | {name: self.records[name][chain, draw, :k] for name in ("states", "stats")}

    @property
    def _too_few(self) -> Mixing | None:
        """The worst mixing, if the kept draws are too few to measure it."""
        chains, draws = self.kept["log_likelihood"].shape
        return Mixing(99.0, 1.0, 1.0, chains) if draws < _LEAST_DRAWS else None

    @cached_property
    def component_mixing(self) -> Mixing:
        """How well the components of the kept draws have mixed."""
        mixture, kept = self.problem.with_components(self.likeliest).mixture, self.kept
        return self._too_few or measure_mixing(
            label_free(self.problem.blocks, kept["states"], kept["log_likelihood"], mixture)
        )

    @cached_property
    def group_mixing(self) -> Mixing:
        return self._too_few or self.grouping.mixing(len(self.components))

    @property
    def settled(self) -> bool:
        """Whether the posterior of the number of components can be trusted."""
        return self.mixing.converged and self.error <= LARGEST_ERROR

    def last_draws(self, k: int) -> list[Packet]:
        """Each chain's last draw with k components, if it has one."""
        places = dict(zip(*np.nonzero(self.components == k), strict=True))
        return [
            {"state": self.records["states"][at][:k], "shared": self.records["shared"][at]}
            for at in places.items()
        ]

    def _grouping(self, places: Ints) -> Grouping:
        chain, draw = places.T
        states = self.records["states"][chain, draw, : self.components[chain[0], draw[0]]]
        return Grouping.of(self.witnesses, states, self.records["log_likelihood"][chain, draw])

    def _places(self, wanted: Ints) -> Ints:
        """The (chain, draw) of the wanted draws, thinned. A longer run still keeps more of them."""
        most = max(_GROUPED_FLOATS / self.records["states"][0, 0].size, 400, wanted.sum() / 3)
        return evenly(np.argwhere(wanted), int(most))

    @cached_property
    def grouping(self) -> Grouping:
        """The groups of the draws with the likeliest number of components."""
        return self._grouping(self._places(self.components == self.likeliest))

    @cached_property
    def chain_agreement(self) -> float:
        """The least agreement of one chain's own groups with those of all."""
        owners, agreements = self._places(self.components == self.likeliest)[:, 0], []
        for chain, components in enumerate(self.components):
            if (owners == chain).sum() >= _LEAST_DRAWS:
                sorting = self.witnesses.grouped(self.grouping.states[owners == chain])
            else:
                own = np.arange(len(self.components))[:, None] == chain
                favoured = own & (self.components == np.bincount(components).argmax())
                sorting = self._grouping(self._places(favoured)).sorting
            agreements.append(self.grouping.agreement(sorting))
        return min(agreements)

    @cached_property
    def rivals(self) -> dict[int, float]:
        """Each number that might yet be the likeliest, and its groups' agreement with these."""
        leads = self.chances[..., [self.likeliest]] - self.chances[..., self.drawn]
        close = leads.mean(axis=(0, 1)) < _SURE_LEAD * standard_error(leads)
        return {
            k: self.grouping.agreement(self._grouping(self._places(self.components == k)).sorting)
            for k, rival in zip(self.drawn, close, strict=True)
            if rival and (self.components == k).sum() >= _LEAST_DRAWS
        }

    @property
    def agreement(self) -> float:
        return min(self.chain_agreement, *self.rivals.values(), 1.0)
