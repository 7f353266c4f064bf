"""Chains over partitions with the number of components unknown, and when they may stop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.chains.stopping import ENOUGH_ESS
from mixcore.inference.partitions.plan import PartitionSampler, starts_from, without_insufficient
from mixcore.inference.partitions.visits import LARGEST_ERROR, Visits
from mixcore.inference.run import Run
from mixcore.inference.search.mode import Mode
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.contract import Plan
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.spec.result import ChainInfo, Diagnostics
from mixcore.summaries.convergence import LEAST_ESS
from mixcore.summaries.group_convergence import LEAST_AGREEMENT
from mixcore.summaries.labellings import labellings
from mixcore.summaries.witnesses import Witnesses

# A few brief visits to another number say little of how long a chain can stay there. With fewer
# changes of number than this, chains use a third of their time for the components.
_LEAST_CHANGES = 24
# A chain that has yet to change k looks quite sure of it, so the first round lasts this nominal
# time, within these iterations of all the chains. A larger `target_ess` lengthens it in proportion.
_FIRST_SECONDS, _FIRST_ITERATIONS = 0.07, (200, 2000)


class Effort(NamedTuple):
    """How long chains may run, in nominal seconds."""

    for_groups: float
    for_components: float
    leaves_components: Callable[[Visits], bool]
    """Whether a run with the likeliest number held will follow, and see to the components."""


def wanted_ess(method: ChainMethod) -> float:
    """The effective draws that will do for the components."""
    return ENOUGH_ESS if method.target_ess == Auto().target_ess else method.target_ess


class ComponentSampler(PartitionSampler):
    """Its chains run until they agree on the groups, their weights and the density.

    For a shorter time they aim at the components and their number too.
    """

    def __init__(self, problem: Problem, clusters: int, effort: Effort) -> None:
        super().__init__(problem)
        self.clusters, self.effort, self.disagreed = clusters, effort, False
        self.witnesses = Witnesses(problem.blocks, problem.observations)
        self.visits: Visits

    @cached_property
    def prior(self) -> ComponentCounts:
        concentration = float(self.problem.mixture.weights[0])
        return ComponentCounts(self.log_prior, concentration, self.problem.observations.size)

    def draw_floats(self) -> int:
        return 2 * (self.clusters + 2) * super().draw_floats()

    def assess(
        self, method: ChainMethod, chains: list[Packet], records: Packet
    ) -> tuple[None, float]:
        visits = self.visits = Visits(self.problem, records, self.prior, self.witnesses)
        held = self.effort.leaves_components(visits)
        shortfall = self._components_shortfall(method, held)
        affordable = self.effort.for_components / self.spent(chains)
        # Unless more draws were asked for, components that are plainly out of reach are given up.
        hopeful = shortfall < 2 * affordable or method.target_ess > Auto().target_ess
        if hopeful and min(shortfall, 0.8 * affordable) > 1:
            return None, min(shortfall, 0.8 * affordable)
        changes = np.count_nonzero(np.diff(records["clusters"]))
        if 0 < changes < _LEAST_CHANGES and shortfall <= 1 and affordable > 4:
            return None, affordable / 3
        # Chains that are asked often enough will agree once by chance, so they must do so twice.
        before, self.disagreed = self.disagreed, visits.agreement < LEAST_AGREEMENT
        if before or self.disagreed:
            return None, 2.0 if self.disagreed else 1.2
        done = (held and visits.settled) or visits.group_mixing.converged
        return None, 0.0 if done else 2.0

    def _components_shortfall(self, method: ChainMethod, held: bool) -> float:
        """How many times longer the run must be for k and, unless `held`, for the components."""
        visits, effort = self.visits, max(method.target_ess / Auto().target_ess, 1.0)
        shortfall = effort * max((visits.error / LARGEST_ERROR) ** 2, LEAST_ESS / visits.mixing.ess)
        converged = visits.mixing.converged
        if not held:
            own = visits.component_mixing
            shortfall, converged = (
                max(shortfall, wanted_ess(method) / own.ess),
                converged and own.converged,
            )
        return max(shortfall, 0.0 if converged else 1.3)

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {}


@dataclass
class ComponentDraws:
    visits: Visits
    infos: list[ChainInfo]
    warmup: int
    spent: float
    """The nominal time that they took."""

    def kept(self, problem: Problem, method: Auto) -> Run | None:
        """The draws with the likeliest number of components as a run, unless they are very few."""
        kept = self.visits.kept
        states, log_likelihood = kept["states"], kept["log_likelihood"]
        if states.shape[1] < 25:
            return None
        mixing, method = (
            self.visits.component_mixing,
            method.model_copy(update={"warmup": self.warmup}),
        )
        diagnostics = Diagnostics(converged=mixing.converged, rhat=mixing.rhat, ess=mixing.ess)
        run = Run(
            problem,
            method,
            states,
            log_likelihood,
            diagnostics,
            kept["stats"],
            kept["shared"],
            kept=True,
        )
        run.chains = [
            info.model_copy(update={"draws": len(own), "labellings": labellings(own)})
            for info, own in zip(self.infos, states, strict=True)
        ]
        return without_insufficient(run)


def sample_components(problem: Problem, optima: list[Mode], effort: Effort) -> Plan[ComponentDraws]:
    sampler, asked = ComponentSampler(problem, optima[0].clusters, effort), problem.settings.method
    asked = asked if isinstance(asked, ChainMethod) else Auto()
    method = Auto(chains=max(asked.chains, Auto().chains), target_ess=asked.target_ess)
    starts = starts_from(problem, optima, method.chains)
    iterations = np.clip(_FIRST_SECONDS / sampler.iteration_seconds(starts[0]), *_FIRST_ITERATIONS)
    sampler.first_round = float(iterations / min(method.target_ess, Auto().target_ess))
    warmup = max(asked.warmup or 0, sampler.default_warmup(starts[0]))
    sampled = yield from sample_chains(sampler, method, warmup, starts, effort.for_groups)
    return ComponentDraws(sampler.visits, sampled.infos, warmup, sampler.spent(sampled.chains))
