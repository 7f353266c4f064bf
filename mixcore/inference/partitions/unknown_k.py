"""The posterior of the number of components, from chains that move between all numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.chains.stopping import CAP_SECONDS
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.plan import WARMUP, SplitMergeSampler
from mixcore.inference.partitions.rates import mix_for, mix_seconds
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Array, Floats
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


def _late_part(series: Array) -> Array:
    """Return each chain without its first quarter, when it may still be finding the clusters."""
    return series[:, series.shape[1] // 4 :]


def _lateness(clusters: Array) -> float:
    """When the last chain first had the commonest number of clusters, in quarters of the run.

    Above 1, a chain's way there would count as a visit, however poor the numbers that it passed.
    """
    there = clusters == np.bincount(clusters.ravel()).argmax()
    return float(
        np.where(there.any(axis=1), there.argmax(axis=1), there.shape[1]).max() * 4 / there.shape[1]
    )


class ComponentSampler(SplitMergeSampler):
    name = "component_chain"

    @cached_property
    def prior(self) -> ComponentCounts:
        concentration = float(self.problem.mixture.weights[0])
        return ComponentCounts(self.log_prior, concentration, self.problem.observations.size)

    def mix(self, clusters: int, iterations: int) -> Mix:
        if self.most == 1:
            return super().mix(clusters, iterations)
        blocks, sample = self.problem.blocks, self.problem.partitioned
        mix, each = mix_for(blocks, sample, clusters), Mix(0.0, 1.0, 0.0)
        seconds = max(_SPLITS_SECONDS, _SPLITS_SHARE * self._seconds(clusters, Mix(0.0, 0.0, 0.0)))
        return mix._replace(
            splits=min(mix.splits, seconds / mix_seconds(blocks, sample, clusters, each))
        )

    def draw_floats(self) -> int:
        return 2

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        records = self.sample(chain, count, thin)
        for k, last in {k: t for t, k in enumerate(records.components.tolist())}.items():
            state = records.states[last, :k].copy()
            shared = records.shared[last].copy()
            chain.setdefault("latest", {})[str(k)] = {"state": state, "shared": shared}
        changed = np.diff(records.clusters, prepend=chain.get("last", records.clusters[0]))
        chain.update(
            last=records.clusters[-1], changes=chain.get("changes", 0) + np.count_nonzero(changed)
        )
        return {"clusters": records.clusters, "log_likelihood": records.log_likelihood}

    def chances(self, records: Packet) -> Floats:
        """(chain, draw, k): each draw's chances of the numbers of components that matter."""
        clusters = _late_part(records["clusters"])
        visited = self.prior.given_clusters[np.unique(clusters)]
        most = np.flatnonzero(visited.max(axis=0) > 1e-9)[-1]
        return self.prior.given_clusters[:, : most + 1][clusters]

    def quantities(self, records: Packet) -> Floats:
        return _late_part(records["log_likelihood"])[None]

    def shortfall(self, method: ChainMethod, chains: list[Packet], records: Packet) -> float:
        error = standard_error(self.chances(records)).max()
        shortfall = (error / LARGEST_ERROR) ** 2 * method.target_ess / LEAST_ESS
        changes = sum(chain["changes"] for chain in chains)
        spent = sum(chain["iterations"] * self.iteration_seconds(chain) for chain in chains)
        if changes:
            shortfall = max(shortfall, min(_LEAST_CHANGES / changes, 0.8 * _DOUBT_SECONDS / spent))
        return max(shortfall, _lateness(records["clusters"]))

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
    starts = sampler.cold_starts(method.chains, min(_USUAL_CLUSTERS, sampler.most))
    seconds = method.chains * sampler.iteration_seconds(starts[0])
    least = min(np.clip(_LEAST_SECONDS / seconds, *_LEAST_ITERATIONS), _LONG_SECONDS / seconds)
    sampler.first_round = least * method.chains / LEAST_ESS
    warmup, cap_seconds = max(asked.warmup or 0, WARMUP), min(effort * cap_seconds, CAP_SECONDS)
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    latest: dict[int, list[Packet]] = {}
    for chain in sampled.chains:
        for k, start in chain["latest"].items():
            latest.setdefault(int(k), []).append(start)
    converged = sampled.diagnostics.converged and _lateness(sampled.records["clusters"]) <= 1
    return ComponentDraws(sampler.chances(sampled.records), latest, converged)
