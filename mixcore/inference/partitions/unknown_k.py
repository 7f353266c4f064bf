"""Chains over partitions with the number of components unknown, and when they may stop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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

# A few brief visits to another number say little of how long a chain can stay there.
_LEAST_CHANGES = 24
_FIRST_SECONDS = 0.1
_OUT_OF_REACH = 1.5


class ComponentSampler(PartitionSampler):
    """Its chains run until they agree on the groups, their weights and the density.

    For `patience` seconds of nominal time they aim at the components and their number too.
    """

    def __init__(
        self, problem: Problem, clusters: int, patience: float, holds: Callable[[Visits], bool]
    ) -> None:
        """`holds` says whether a run of its own will follow, at the likeliest number."""
        super().__init__(problem)
        self.clusters, self.patience, self.holds = clusters, patience, holds
        self.witnesses, self.disagreed = Witnesses(problem.blocks, problem.observations), False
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
        visits = self.visits = Visits(records, self.prior, self.witnesses)
        held = self.holds(visits)
        shortfall, left = (
            self._components_shortfall(method, held),
            self.patience / self.spent(chains),
        )
        # The shortfall is a rough guess, so the components are given up only if far out of reach.
        if 1 < shortfall < _OUT_OF_REACH * left and left > 1.25:
            return None, min(shortfall, 0.8 * left)
        # Chains that are asked often enough will agree once by chance, so they must do so twice.
        before, self.disagreed = self.disagreed, visits.agreement < LEAST_AGREEMENT
        if before or self.disagreed:
            return None, 2.0 if self.disagreed else 1.2
        if held and visits.settled:
            return None, 0.0
        return None, 0.0 if len(
            visits.grouping.states
        ) >= LEAST_ESS and visits.group_mixing.converged else 2.0

    def _components_shortfall(self, method: ChainMethod, held: bool) -> float:
        visits, effort = self.visits, max(method.target_ess / Auto().target_ess, 1.0)
        shortfall = effort * max((visits.error / LARGEST_ERROR) ** 2, LEAST_ESS / visits.mixing.ess)
        if changes := np.count_nonzero(np.diff(visits.records["clusters"])):
            shortfall = max(shortfall, _LEAST_CHANGES / changes)
        mixings = [visits.mixing]
        if not held:
            if not (
                own := visits.component_mixing(
                    self.problem.with_components(visits.likeliest).mixture
                )
            ):
                return max(shortfall, 2.0)
            wanted = ENOUGH_ESS if method.target_ess == Auto().target_ess else method.target_ess
            shortfall, mixings = max(shortfall, wanted / own.ess), [*mixings, own]
        return max(shortfall, 0.0 if all(each.converged for each in mixings) else 1.3)

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {}


@dataclass
class ComponentDraws:
    visits: Visits
    infos: list[ChainInfo]

    def kept(self, problem: Problem, method: Auto) -> Run | None:
        """The draws with the problem's number of components as a run, unless they are very few."""
        at_k = self.visits.at(problem.components, len(self.infos))
        states, log_likelihood = at_k["states"], at_k["log_likelihood"]
        if not (mixing := self.visits.component_mixing(problem.mixture)):
            return None
        diagnostics = Diagnostics(converged=mixing.converged, rhat=mixing.rhat, ess=mixing.ess)
        run = Run(
            problem, method, states, log_likelihood, diagnostics, at_k["stats"], at_k["shared"]
        )
        run.kept = True
        run.chains = [
            info.model_copy(update={"draws": len(own), "labellings": labellings(own)})
            for info, own in zip(self.infos, states, strict=True)
        ]
        return without_insufficient(run)


def sample_components(
    problem: Problem,
    optima: list[Mode],
    cap_seconds: float,
    patience: float,
    holds: Callable[[Visits], bool],
) -> Plan[ComponentDraws]:
    sampler, asked = (
        ComponentSampler(problem, optima[0].clusters, patience, holds),
        problem.settings.method,
    )
    asked = asked if isinstance(asked, ChainMethod) else Auto()
    method = Auto(chains=max(asked.chains, Auto().chains), target_ess=asked.target_ess)
    starts = starts_from(problem, optima, method.chains)
    # A chain that has yet to change k looks quite sure of it, so the first round is not too short.
    iterations = np.clip(
        _FIRST_SECONDS / sampler.iteration_seconds(starts[0]), 2 * LEAST_ESS, LEAST_ESS**2
    )
    sampler.first_round = float(iterations / method.target_ess)
    warmup = max(asked.warmup or 0, sampler.default_warmup(starts[0]))
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    return ComponentDraws(sampler.visits, sampled.infos)
