"""The draws of chains that move between numbers of components, and what they say."""

from functools import cached_property

import numpy as np

from mixcore.kernels.mixture import Mixture
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.convergence import (
    LEAST_ESS,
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
# The most draws from which groups are found, and the least in which a chain shows its own.
_GROUPED_DRAWS = (20, 2000)
_MOST_FLOATS = 100_000
# A number of components is a rival unless the likeliest leads it by this many standard errors.
_SURE_LEAD = 2.5


class Visits:
    def __init__(self, records: Packet, prior: ComponentCounts, witnesses: Witnesses) -> None:
        """`records` have the leading axes (chain, draw)."""
        self.records, self.witnesses, self.components = records, witnesses, records["components"]
        given = prior.given_clusters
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

    def at(self, k: int, chains: int) -> Packet:
        """The draws with k components, in order, cut into as many equal runs as there are chains."""
        places = np.argwhere(self.components == k)
        chain, draw = places[len(places) % chains :].T.reshape(2, chains, -1)
        kept = {name: self.records[name][chain, draw] for name in ("shared", "log_likelihood")}
        return kept | {name: self.records[name][chain, draw, :k] for name in ("states", "stats")}

    def component_mixing(self, mixture: Mixture) -> Mixing | None:
        """How well the likeliest number's components have mixed, unless it has very few draws."""
        kept = self.at(self.likeliest, len(self.components))
        if kept["log_likelihood"].size < LEAST_ESS:
            return None
        return measure_mixing(
            label_free(self.witnesses.blocks, kept["states"], kept["log_likelihood"], mixture)
        )

    @cached_property
    def group_mixing(self) -> Mixing:
        return self.grouping.mixing(len(self.components))

    @property
    def settled(self) -> bool:
        """Whether the posterior of the number of components can be trusted."""
        return self.mixing.converged and self.error <= LARGEST_ERROR

    def last_draws(self, k: int) -> list[Packet]:
        """Each chain's last draw with k components, if it has one."""
        places = dict(np.argwhere(self.components == k).tolist())
        return [
            {"state": self.records["states"][at][:k], "shared": self.records["shared"][at]}
            for at in places.items()
        ]

    def _grouping(self, places: Ints) -> Grouping:
        chain, draw = places.T
        states = self.records["states"][chain, draw, : self.components[chain[0], draw[0]]]
        return Grouping.of(self.witnesses, states, self.records["log_likelihood"][chain, draw])

    def _places(self, wanted: Ints) -> Ints:
        most = np.clip(_MOST_FLOATS / self.records["states"][0, 0].size, 400, _GROUPED_DRAWS[1])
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
            if (owners == chain).sum() >= _GROUPED_DRAWS[0]:
                labels = self.witnesses.grouped(self.grouping.states[owners == chain])[1]
            else:
                own = np.arange(len(self.components))[:, None] == chain
                labels = self._grouping(
                    self._places(own & (self.components == np.bincount(components).argmax()))
                ).labels
            agreements.append(self.grouping.agreement(labels))
        return min(agreements)

    @cached_property
    def rivals(self) -> dict[int, float]:
        """Each number that might yet be the likeliest, and its groups' agreement with these."""
        leads = self.chances[..., [self.likeliest]] - self.chances[..., self.drawn]
        close = leads.mean(axis=(0, 1)) < _SURE_LEAD * standard_error(leads)
        return {
            k: self.grouping.agreement(self._grouping(self._places(self.components == k)).labels)
            for k, rival in zip(self.drawn, close, strict=True)
            if rival and (self.components == k).sum() >= _GROUPED_DRAWS[0]
        }

    @property
    def agreement(self) -> float:
        return min(self.chain_agreement, *self.rivals.values(), 1.0)
