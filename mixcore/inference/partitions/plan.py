"""Chains over partitions, for a finite mixture whose prior treats all components alike."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import ChainSampler, Sampled, sample_chains
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.rates import iteration_seconds, rates_for
from mixcore.inference.partitions.reconcile import log_masses, restart_the_worse
from mixcore.inference.partitions.runner import FiniteRunner, padded
from mixcore.inference.run import Run
from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.mode import Mode
from mixcore.inference.search.plan import log_priors_by_clusters
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.model.priors.component_counts import log_prior_on_components
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.summaries.convergence import measure_mixing
from mixcore.summaries.labellings import labellings

_WARMUP = 60
# The draws at which a chain's mass is measured after each round.
_MEASURED_DRAWS = 12
_NO_MOVES = Mix(0.0, 0.0, 0.0)


class PartitionSampler(ChainSampler):
    """A chain starts from a draw's `state`, from a mode's `stats`, or cold, from one cluster."""

    name = "split_merge"
    first_round = 2.0
    content_seconds = 0.15
    cure = "Raise target_ess to run longer, or fit fewer components."

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.log_prior = log_prior_on_components(problem.settings.model)
        self.most, self.unknown = (
            len(self.log_prior) - 1,
            bool(np.isfinite(self.log_prior).sum() > 1),
        )
        self.pilots = self.most > 1 and not problem.starts

    @cached_property
    def runner(self) -> FiniteRunner:
        return FiniteRunner(self.problem, self.problem.partitioned, self.log_prior, "imputed")

    def mix(self, chain: Packet) -> Mix:
        if self.most == 1:
            return _NO_MOVES
        return rates_for(
            self.problem, chain["clusters"], self.unknown, not chain.get("piloted", not self.pilots)
        )

    def iteration_seconds(self, chain: Packet) -> float:
        return iteration_seconds(self.problem, chain["clusters"], self.mix(chain), self.most > 1)

    def _start(self, chain: Packet) -> None:
        problem, stats = self.problem, chain.pop("stats")
        mixture, state, blank = problem.start_with(1 if stats is None else len(stats))
        mixture.hyper[:] = problem.under(chain["shared"])[0].hyper[0]
        if stats is None:
            collect(
                mixture,
                problem.data.coarse,
                np.zeros(len(problem.data.coarse.counts), dtype=np.int64),
                stats := blank,
            )
        propose_state(mixture, stats, 1.0, state, chain["stream"])
        chain["state"] = state
        # The search saw blurred values, and any split would beat parameters made for those. These
        # steps also add the empty components that a given number has.
        self.runner.run(chain, _NO_MOVES, 1, _WARMUP // 6 if problem.inexact else 1)

    def warm_up(self, chain: Packet) -> Iterator[None]:
        if "state" not in chain:
            self._start(chain)
        yield from super().warm_up(chain)

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        return self.runner.run(chain, self.mix(chain), count, thin)._asdict()

    def join(self, records: list[Packet]) -> Packet:
        width = max(part["states"].shape[1] for part in records)
        return super().join(
            [part | padded(part["states"], part["stats"], width) for part in records]
        )

    def end_round(self, chain: Packet) -> None:
        if self.most > 1:
            problem, records = self.problem, self.join(chain["records"])
            ascent = Ascent(
                problem.blocks, problem.mixture, problem.sharing, problem.data.surrogate
            )
            log_priors = log_priors_by_clusters(problem, problem.observations.size)
            chain["masses"] = log_masses(ascent, log_priors, records, _MEASURED_DRAWS)
            chain["occupied"] = int(np.median(records["clusters"]))

    def reconcile(self, chains: list[Packet], records: Packet | None) -> bool:
        if self.most == 1:
            return False
        if records is None:
            # The rates follow the clusters only here, since following the state would bias a chain.
            for chain in chains:
                chain.update(
                    piloted=True, clusters=chain["occupied"] if self.unknown else self.most
                )
        elif measure_mixing(records["log_likelihood"][None]).converged:
            return False
        return restart_the_worse(chains)

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {"labellings": labellings(records["states"])}

    def run(self, sampled: Sampled, method: ChainMethod) -> Run:
        run, problem = sampled.run(method), self.problem
        # Inexact counted rows leave statistics of the recorded values, which are not sufficient.
        if not (problem.blocks.sufficient and (problem.partitioned.singles or not problem.inexact)):
            run.stats = None
        return run


@task
def split_merge(problem: Problem, state: Packet) -> Iterator[float]:
    return PartitionSampler(problem).advance(state)


def starts_from(problem: Problem, optima: list[Mode], chains: int) -> list[Packet]:
    """Return the chains' starts: the best mode, its rivals in turn, and for the last, one cluster.

    A draw of an earlier stage serves in place of any of those.
    """
    if known := problem.starts:
        return [known[i % len(known)] | {"clusters": problem.components} for i in range(chains)]
    starts: list[Packet] = []
    for i in range(chains):
        mode = optima[i % len(optima)]
        occupied = mode.stats[mode.stats[:, 0] >= min(0.5, mode.stats[:, 0].max())]
        starts.append(
            {
                "stats": occupied,
                "shared": mode.shared.copy(),
                "clusters": len(occupied),
                "origin": i,
            }
        )
    if chains > 2:
        starts[-1].update(stats=None, shared=problem.sharing.shared.copy())
    return starts


def partition_chains(
    problem: Problem, method: Auto, optima: list[Mode], cap_seconds: float
) -> Plan[Run]:
    sampler, warmup = PartitionSampler(problem), method.warmup
    if warmup is None:
        warmup = _WARMUP if sampler.pilots else _WARMUP // 6
    starts = starts_from(problem, optima, method.chains)
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    return sampler.run(sampled, method.model_copy(update={"warmup": warmup}))
