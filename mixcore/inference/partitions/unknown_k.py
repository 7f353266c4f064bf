"""The posterior of the number of components, from chains that move between all numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.chains.stopping import CAP_SECONDS
from mixcore.inference.partitions.plan import PartitionSampler, starts_from
from mixcore.inference.search.plan import find_optima
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.summaries.convergence import LEAST_ESS, standard_error

LARGEST_ERROR = 0.05
"""The standard error of a number's probability that is trusted: that of `LEAST_ESS` draws."""
# A chain that has yet to change k looks quite sure of it. So the first round lasts `_LEAST_SECONDS`
# of nominal time, kept within these numbers of iterations.
_LEAST_ITERATIONS = (150, 2500)
# `_LONG_SECONDS` cuts that round short where even the fewest iterations would take longer.
_LEAST_SECONDS, _LONG_SECONDS = 0.15, 3.0
# A few brief visits to another number say little of how long a chain can stay there. So chains go
# on until they have changed it this often, or for this nominal time.
_LEAST_CHANGES, _DOUBT_SECONDS = 24, 1.2
# An iteration's splits get at most this nominal time or, on a large table, this share of a sweep.
_SPLITS_SECONDS, _SPLITS_SHARE = 0.005, 0.25
_USUAL_CLUSTERS = 4
_USUAL_ESS = Auto().target_ess


class ComponentSampler(PartitionSampler):
    name = "component_chain"

    @cached_property
    def prior(self) -> ComponentCounts:
        concentration = float(self.problem.mixture.weights[0])
        return ComponentCounts(self.log_prior, concentration, self.problem.observations.size)

    def chances(self, records: Packet) -> Floats:
        """(chain, draw, k): each draw's chances of the numbers of components that matter."""
        clusters = records["clusters"]
        visited = self.prior.given_clusters[np.unique(clusters)]
        most = np.flatnonzero(visited.max(axis=0) > 1e-9)[-1]
        return self.prior.given_clusters[:, : most + 1][clusters]

    def quantities(self, records: Packet) -> Floats:
        return records["log_likelihood"][None]

    def shortfall(self, method: ChainMethod, chains: list[Packet], records: Packet) -> float:
        error = standard_error(self.chances(records)).max()
        shortfall = (error / LARGEST_ERROR) ** 2 * method.target_ess / LEAST_ESS
        changes = np.count_nonzero(np.diff(records["clusters"]))
        spent = sum(chain["iterations"] * self.iteration_seconds(chain) for chain in chains)
        if changes:
            shortfall = max(shortfall, min(_LEAST_CHANGES / changes, 0.8 * _DOUBT_SECONDS / spent))
        return shortfall

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {}


@task
def component_chain(problem: Problem, state: Packet) -> Iterator[float]:
    return ComponentSampler(problem).advance(state)


@dataclass
class ComponentDraws:
    chances: Floats
    """Each draw's probability of each number of components: (chain, draw, k)."""
    starts: dict[int, list[Packet]]
    """For each k that was drawn, the last such draw of each chain that has one."""
    converged: bool
    """Whether the chains agree, whatever the `error`."""

    @cached_property
    def error(self) -> float:
        """The largest standard error of any number's probability."""
        return float(standard_error(self.chances).max())


def sample_components(problem: Problem, cap_seconds: float) -> Plan[ComponentDraws]:
    sampler, asked = ComponentSampler(problem), problem.settings.method
    asked = asked if isinstance(asked, ChainMethod) else Auto()
    effort = max(asked.target_ess / _USUAL_ESS, 1.0)
    method = Auto(chains=max(asked.chains, Auto().chains), target_ess=effort * LEAST_ESS)
    starts = starts_from(problem, (yield from find_optima(problem)), method.chains)
    seconds = method.chains * sampler.iteration_seconds(starts[0])
    least = min(np.clip(_LEAST_SECONDS / seconds, *_LEAST_ITERATIONS), _LONG_SECONDS / seconds)
    sampler.first_round = least * method.chains / LEAST_ESS
    warmup, cap_seconds = max(asked.warmup or 0, 60), min(effort * cap_seconds, CAP_SECONDS)
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    latest: dict[int, list[Packet]] = {}
    r = sampled.records
    for c, ks in enumerate(r["components"]):
        for k, t in {k: t for t, k in enumerate(ks.tolist())}.items():
            latest.setdefault(k, []).append(
                {"state": r["states"][c, t, :k], "shared": r["shared"][c, t]}
            )
    converged = sampled.diagnostics.converged
    return ComponentDraws(sampler.chances(sampled.records), latest, converged)
