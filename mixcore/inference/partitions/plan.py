"""Chains over partitions, for a finite mixture whose prior treats all components alike."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import ChainSampler, sample_chains
from mixcore.inference.partitions.jumps import jump, jump_seconds, regions_of
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.rates import iteration_seconds, rates_for
from mixcore.inference.partitions.reconcile import log_masses, restart_the_worse
from mixcore.inference.partitions.runner import FiniteRunner, padded
from mixcore.inference.run import Run
from mixcore.inference.search.ascent import Ascent, occupied
from mixcore.inference.search.descents import log_priors_by_clusters
from mixcore.inference.search.mode import Mode
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.model.priors.component_counts import log_prior_on_components
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Auto
from mixcore.summaries.convergence import measure_mixing, of_any_number
from mixcore.summaries.labellings import labellings

# Warm-up takes about this nominal time in each chain, within these numbers of iterations.
_WARMUP_SECONDS, _WARMUP = 0.012, (30, 200)
# After a round, a chain's mass is measured at a fifth of its draws, within these numbers.
_MEASURED_DRAWS = (4, 9)
# Chains with this R-hat are taken to be in different modes.
_APART = 1.1
_NO_MOVES = Mix(0.0, 0.0, 0.0)


class PartitionSampler(ChainSampler):
    """A chain starts from a draw's `state`, from a mode's `stats`, or cold, from one cluster."""

    name = "split_merge"
    first_round = 2.0
    content_seconds = 0.15
    cure = "Raise target_ess or draws to run longer, or fit fewer components."

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.log_prior = log_prior_on_components(problem.settings.model)
        self.most, self.unknown = (
            len(self.log_prior) - 1,
            bool(np.isfinite(self.log_prior).sum() > 1),
        )
        self.roams = self.most > 1 and problem.blocks.splits
        """Whether its chains can split and merge, and so may end in different modes."""
        self.pilots = self.roams and not problem.starts

    @cached_property
    def runner(self) -> FiniteRunner:
        return FiniteRunner(self.problem, self.problem.partitioned, self.log_prior, "imputed")

    @cached_property
    def _log_priors(self) -> Floats:
        return log_priors_by_clusters(self.problem, self.problem.observations.size)

    def mix(self, chain: Packet) -> Mix:
        if not self.roams:
            return _NO_MOVES
        return rates_for(
            self.problem, chain["clusters"], self.unknown, chain.get("in_pilot", False)
        )

    def _moves_seconds(self, chain: Packet) -> float:
        return iteration_seconds(self.problem, chain["clusters"], self.mix(chain), self.most > 1)

    def iteration_seconds(self, chain: Packet) -> float:
        return self._moves_seconds(chain) * (1.5 if "regions" in chain else 1.0)

    def default_warmup(self, start: Packet) -> int:
        if not self.pilots:
            return _WARMUP[0] // 3
        return int(np.clip(_WARMUP_SECONDS / self.iteration_seconds(start), *_WARMUP))

    def _start(self, chain: Packet) -> None:
        problem, stats = self.problem, chain.pop("stats")
        mixture, state, blank = problem.start_with(1 if stats is None else len(stats))
        mixture.hyper[:] = problem.under(chain["shared"])[0].hyper[0]
        if stats is None:
            sample, stats = problem.data.coarse, blank
            collect(mixture, sample, np.zeros(len(sample.counts), dtype=np.int64), stats)
        propose_state(mixture, stats, 1.0, state, chain["stream"])
        chain["state"] = state
        # Gibbs steps add the empty components of a given number. They also fit the parameters to
        # inexact values, which the search blurred, before a split can gain by doing that instead.
        self.runner.run(chain, _NO_MOVES, 1, _WARMUP[0] // 3 if problem.inexact else 1)

    def warm_up(self, chain: Packet) -> Iterator[None]:
        if "state" not in chain:
            self._start(chain)
        yield from super().warm_up(chain)

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        mix, parts = self.mix(chain), []
        if "regions" not in chain:
            return self.runner.run(chain, mix, count, thin)._asdict()
        # Jumps get about a third of the time. They go by the draw's number in its round.
        gap = 2 * jump_seconds(self.problem, chain["clusters"]) / self._moves_seconds(chain)
        gap, made = math.ceil(gap / thin), chain["made"]
        while made < chain["made"] + count:
            if made % gap == 0:
                chain["jumps"] += jump(self.problem, chain, self.log_prior)
            size = min(gap - made % gap, chain["made"] + count - made)
            parts.append(self.runner.run(chain, mix, size, thin)._asdict())
            made += size
        return self.join(parts)

    def join(self, records: list[Packet]) -> Packet:
        width = max(part["states"].shape[1] for part in records)
        return super().join(
            [part | padded(part["states"], part["stats"], width) for part in records]
        )

    def end_round(self, chain: Packet) -> None:
        if self.roams:
            problem, records = self.problem, self.join(chain["records"])
            ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, problem.data.distinct)
            chain["masses"] = log_masses(
                ascent,
                self._log_priors,
                records,
                int(np.clip(len(records["shared"]) / 5, *_MEASURED_DRAWS)),
            )
            chain["occupied"] = int(np.median(records["clusters"]))

    def reconcile(self, chains: list[Packet], records: Packet | None) -> bool:
        if not self.roams:
            return False
        if records is None:
            # The rates follow the clusters only here, since following the state would bias a chain.
            for chain in chains:
                chain["clusters"] = chain["occupied"] if self.unknown else self.most
            return restart_the_worse(chains)
        mixing = measure_mixing(
            of_any_number(self.problem.blocks, records["states"], records["log_likelihood"])
        )
        if mixing.rhat <= mixing.rhat_limit:
            return False
        return restart_the_worse(chains) or self._offer_jumps(chains, records, mixing.rhat)

    def _offer_jumps(self, chains: list[Packet], records: Packet, rhat: float) -> bool:
        """Let chains that differ jump, while that helps. Return whether their draws must go.

        Draws from before the first jumps weigh the modes by where the chains began.
        """
        if "jumps" in chains[0]:
            if sum(chain["jumps"] for chain in chains) < len(chains):
                for chain in chains:
                    chain.pop("regions", None)
            return False
        if self.problem.inexact or self.problem.blocks.factor or rhat < _APART:
            return False
        regions = regions_of(self.problem, records)
        for chain in chains:
            chain.update(regions=regions, jumps=0)
        return True

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {"labellings": labellings(records["states"])}


@task
def split_merge(problem: Problem, state: Packet) -> Iterator[float]:
    return PartitionSampler(problem).advance(state)


def starts_from(problem: Problem, optima: list[Mode], chains: int) -> list[Packet]:
    """Return the chains' starts: the best mode, its rivals in turn, and for the last, one cluster.

    One that cannot split would stay there, so it starts from a mode too.
    The draws of an earlier stage serve in place of all of those.
    """
    if known := problem.starts:
        return [known[i % len(known)] | {"clusters": problem.components} for i in range(chains)]
    modes = [optima[i % len(optima)] for i in range(chains)]
    starts: list[Packet] = [
        {"stats": occupied(mode.stats), "shared": mode.shared.copy(), "clusters": mode.clusters}
        for mode in modes
    ]
    if isinstance(problem.settings.model.components, int):
        starts = [start | {"clusters": problem.components} for start in starts]
    if chains > 2 and problem.blocks.splits:
        starts[-1] = {"stats": None, "clusters": starts[0]["clusters"]}
    return starts


def partition_chains(
    problem: Problem, method: Auto, optima: list[Mode], cap_seconds: float
) -> Plan[Run]:
    sampler, starts = PartitionSampler(problem), starts_from(problem, optima, method.chains)
    warmup = sampler.default_warmup(starts[0]) if method.warmup is None else method.warmup
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    return without_insufficient(sampled.run(method.model_copy(update={"warmup": warmup})))


def without_insufficient(run: Run) -> Run:
    """Drop a run's statistics if they are not sufficient, as for inexact counted rows."""
    problem = run.problem
    if not (problem.blocks.sufficient and (problem.partitioned.singles or not problem.inexact)):
        run.stats = None
    return run
