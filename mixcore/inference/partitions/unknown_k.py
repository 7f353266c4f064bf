"""Chains over partitions with the number of components unknown, and when they may stop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import sample_chains
from mixcore.inference.partitions.plan import PartitionSampler, starts_from, without_insufficient
from mixcore.inference.partitions.visits import Visits
from mixcore.inference.run import Run
from mixcore.inference.search.mode import Mode
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.contract import Plan
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.spec.result import ChainInfo, Diagnostics
from mixcore.summaries.convergence import LEAST_ESS, Mixing, label_free, measure_mixing
from mixcore.summaries.group_convergence import LEAST_AGREEMENT
from mixcore.summaries.labellings import labellings
from mixcore.summaries.witnesses import Witnesses

LARGEST_ERROR = 0.05
"""The standard error of a number's probability that is trusted: that of `LEAST_ESS` draws."""
# A few brief visits to another number say little of how long a chain can stay there.
_LEAST_CHANGES = 24


class ComponentSampler(PartitionSampler):
    """Its chains run until they agree on the groups. They aim at the number of components too, for
    `patience` seconds of nominal time."""

    def __init__(self, problem: Problem, clusters: int, patience: float) -> None:
        super().__init__(problem)
        self.clusters, self.patience = clusters, patience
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
    ) -> tuple[Mixing, float]:
        visits = self.visits = Visits(records, self.prior, self.witnesses)
        effort, mixing = method.target_ess / LEAST_ESS, visits.mixing
        shortfall = effort * max((visits.error / LARGEST_ERROR) ** 2, LEAST_ESS / mixing.ess)
        if changes := np.count_nonzero(np.diff(records["clusters"])):
            shortfall = max(shortfall, _LEAST_CHANGES / changes)
        shortfall = min(
            max(shortfall, 1.3 * (not mixing.converged)), 0.8 * self.patience / self.spent(chains)
        )
        import os

        if os.environ.get("DBG"):
            print(
                "   assess",
                chains[0]["iterations"],
                f"spent {self.spent(chains):.2f} k",
                visits.components.mean(1).round(1),
                f"err {visits.error:.2f} rhat {mixing.rhat:.2f} ess {mixing.ess:.0f} agree {visits.chain_agreement:.2f}",
                visits.rivals,
                visits.grouping.mixing(4),
            )
        if shortfall <= 1 and visits.agreement < LEAST_AGREEMENT:
            shortfall = 2.0
        enough = len(visits.grouping.states) >= LEAST_ESS
        if shortfall <= 1 and not is_settled(visits):
            return (visits.grouping.mixing(len(chains)), shortfall) if enough else (mixing, 2.0)
        # While they are to go on anyway, slow mixing is no reason to give up.
        return (
            mixing
            if shortfall <= 1
            else Mixing(1.0, method.target_ess, method.target_ess, len(chains))
        ), shortfall

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {}


def is_settled(visits: Visits) -> bool:
    """Whether the posterior of the number of components can be trusted."""
    return visits.mixing.converged and visits.error <= LARGEST_ERROR


@dataclass
class ComponentDraws:
    visits: Visits
    infos: list[ChainInfo]

    def kept(self, problem: Problem, method: Auto) -> Run | None:
        """The draws with the problem's number of components as a run, unless they are very few."""
        at_k = self.visits.at(problem.components, len(self.infos))
        states, log_likelihood = at_k["states"], at_k["log_likelihood"]
        if log_likelihood.size < LEAST_ESS:
            return None
        mixing = measure_mixing(label_free(problem.blocks, states, log_likelihood, problem.mixture))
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
    problem: Problem, optima: list[Mode], effort: float, cap_seconds: float, patience: float
) -> Plan[ComponentDraws]:
    """`effort` multiplies the effective draws that are wanted of the number of components."""
    sampler, asked = (
        ComponentSampler(problem, optima[0].clusters, patience),
        problem.settings.method,
    )
    asked = asked if isinstance(asked, ChainMethod) else Auto()
    method = Auto(chains=max(asked.chains, Auto().chains), target_ess=effort * LEAST_ESS)
    starts = starts_from(problem, optima, method.chains)
    # A chain that has yet to change k looks quite sure of it, so the first round is not too short.
    least = sampler.content_seconds / sampler.iteration_seconds(starts[0])
    sampler.first_round = float(np.clip(least / LEAST_ESS, 2 * sampler.first_round, LEAST_ESS))
    warmup = max(asked.warmup or 0, sampler.default_warmup(starts[0]))
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    return ComponentDraws(sampler.visits, sampled.infos)
