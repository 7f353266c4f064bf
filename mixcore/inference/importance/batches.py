"""Dealing the strata's draws to shards.

A batch is some draws of one replicate of one stratum, with a random stream of its own. Shards take
runs of batches, so a heavy stratum is shared out too, and the dealing never changes a draw.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mixcore.inference.gibbs.plan import GibbsSampler
from mixcore.inference.importance.linear import MOST_STATISTICS
from mixcore.inference.importance.proposals import (
    Draws,
    Pilots,
    RejectionSampler,
    TableSampler,
    Target,
)
from mixcore.inference.importance.strata import Region
from mixcore.inference.importance.weights import Weighted, log_sum, systematic
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import PIECE_SECONDS, deal
from mixcore.spec.base import Array, Ints
from mixcore.summaries.labellings import interchangeable

_BATCH_SECONDS = 2e-4
_LEAST_VARIANCE = 0.05
_BATCH_FLOATS = 2_000_000


def weighing_seconds(problem: Problem, symmetric: bool) -> float:
    """The nominal cost of one pilot state's part in one allocation's proposal probability."""
    k, blocks = problem.components, problem.blocks
    entry = 1.2e-10 * blocks.sizes.stats
    if blocks.sizes.stats > MOST_STATISTICS:
        entry = 1e-9 * blocks.sizes.theta * (blocks.columns if blocks.sizes.stats > 200 else 1)
    if symmetric and len(interchangeable(problem.mixture)) < k:
        return 3e-9 + k * k * (entry + 1e-9) + 1.5e-10 * k * 2**k
    return 3e-9 + k * entry


def table_seconds(problem: Problem, singleton: Region) -> float:
    return 1.2e-9 * problem.components * singleton.box + 1e-8 * problem.components * sum(
        singleton.lower
    )


@dataclass
class Design:
    """How one stratum is sampled."""

    problem: Problem
    region: Region
    pilots: Pilots | None
    traced: bool = False
    """Whether the allocations must be told apart."""
    tries: float = 1.0
    """How many allocations are drawn for each one that is weighed."""

    @property
    def try_seconds(self) -> float:
        problem, sample = self.problem, self.problem.data.distinct
        if self.region.tabled:
            return (
                table_seconds(problem, self.region)
                if self.pilots
                else 1e-8 * sum(self.region.lower)
            )
        if self.pilots and not self.traced:
            return GibbsSampler(problem).iteration_seconds({})
        entries = len(sample.counts) * problem.components
        return problem.pass_seconds(sample) + entries * (3e-9 if sample.singles else 4e-8)

    @property
    def weigh_seconds(self) -> float:
        states = len(self.pilots.states) if self.pilots else 0
        return 1e-6 + states * weighing_seconds(self.problem, not self.region.tabled)

    @property
    def draw_seconds(self) -> float:
        return self.tries * self.try_seconds + self.weigh_seconds

    def aim(self, hit_rate: float, variance: float) -> float:
        """Balance tries against weighing, given the weights' relative variance.

        Return the relative variance of one draw, with what the misses add to it.
        """
        odds = (1 - hit_rate) / hit_rate
        if odds:
            price = self.weigh_seconds / self.try_seconds
            best = min(np.sqrt(odds * price / max(variance, _LEAST_VARIANCE)), 2 * price)
            self.tries = max(best, min(1.2 / hit_rate, 8.0))
        else:
            self.tries = 1.0
        return variance + odds / self.tries

    def to_packet(self) -> Packet:
        pilots = vars(self.pilots) if self.pilots else None
        return {"region": vars(self.region), "pilots": pilots, "traced": self.traced}


def draw_strata(
    designs: list[Design], wanted: Ints, replicates: int, shared: Packet, stage: Stage
) -> Plan[list[Packet]]:
    """Weigh `wanted` draws in each replicate of each stratum, and return the batches in order.

    `shared` has the singleton strata's keys as `cells`, the share of the draws to `keep`, and
    optionally the keys of `enumerated` allocations and the weights' `log_cap`.
    """
    problem, batches, seconds = designs[0].problem, [], []
    for stratum, (design, total) in enumerate(zip(designs, wanted.tolist(), strict=True)):
        floats = design.tries * problem.new_stats().size
        most = max(int(min(PIECE_SECONDS / design.draw_seconds, _BATCH_FLOATS / floats)), 1)
        pieces = -(-total // most)
        for replicate in range(replicates):
            for piece in range(pieces):
                draws = (total + piece) // pieces
                batch = {"stratum": stratum, "replicate": replicate, "piece": piece}
                size = {"draws": draws, "tries": round(draws * design.tries), "part": draws / total}
                batches.append(batch | size)
                seconds.append(_BATCH_SECONDS + draws * design.draw_seconds)
    for own in deal(np.array(seconds), problem.settings.shards):
        dealt = batches[own[0] : own[-1] + 1]
        draws = np.bincount([b["stratum"] for b in dealt], [b["draws"] for b in dealt])
        strata = np.flatnonzero(draws).tolist()
        state = shared | {"stage": stage.name, "batches": dealt, "done": 0}
        state["designs"] = {str(i): designs[i].to_packet() for i in strata}
        covers = [designs[i].region.describe() | {"draws": int(draws[i])} for i in strata]
        stage.shards.append(Shard(sample_strata.__name__, state, {"strata": covers}))
    return [batch for output in (yield stage) for batch in output["batches"]]


def joined(batches: list[Packet]) -> Weighted:
    return Weighted(
        np.concatenate([batch["stats"] for batch in batches]),
        np.concatenate([batch["log_weights"] for batch in batches]),
        np.concatenate([np.full(len(batch["stats"]), batch["replicate"]) for batch in batches]),
    )


def _sampler(target: Target, design: Packet, singletons: Array) -> RejectionSampler | TableSampler:
    region, pilots = Region(**design["region"]), design["pilots"] and Pilots(**design["pilots"])
    if region.tabled:
        return TableSampler(target, pilots, region)
    return RejectionSampler(target, pilots, region, singletons, design["traced"])


@task
def sample_strata(problem: Problem, state: Packet) -> Iterator[float]:
    blocks, data, batches = problem.blocks, problem.data, state["batches"]
    target = Target(
        problem.mixture, data.distinct, data.allocatable, blocks.sizes.theta, blocks.sizes.stats
    )
    for stratum, remaining in groupby(batches[state["done"] :], lambda batch: batch["stratum"]):
        sampler = _sampler(target, state["designs"][str(stratum)], state["cells"])
        for batch in remaining:
            unit = (state["stage"], stratum, batch["replicate"], batch["piece"])
            draws = sampler.draw(batch["draws"], batch["tries"], problem.stream(*unit))
            offset = generator(problem.stream(*unit, "thin")).random()
            batch.update(_reduced(draws, batch, state, offset))
            state["done"] += 1
            yield state["done"] / len(batches)
    del state["designs"]


def _reduced(draws: Draws, batch: Packet, state: Packet, offset: float) -> Packet:
    """Return the sums that diagnostics need of a batch, and its draws thinned to their quota."""
    stats, log_weights = draws.stats, draws.log_weights + np.log(batch["part"])
    quota = int(np.ceil(state["keep"] * max(batch["draws"], len(stats))))
    uncapped, log_weights = log_weights, np.minimum(log_weights, state.get("log_cap", np.inf))
    reduced = {
        "hits": draws.hits,
        "weighed": len(stats),
        "log_total": log_sum(log_weights),
        "log_squares": log_sum(2 * log_weights),
        "log_uncapped": log_sum(uncapped),
        "largest": np.sort(uncapped)[-quota:],
    }
    if "enumerated" in state and draws.keys is not None:
        fresh = ~np.isin(draws.keys, state["enumerated"])
        stats, log_weights = stats[fresh], log_weights[fresh]
    elif state["keep"] >= 1:
        reduced |= {"keys": draws.keys, "log_masses": draws.log_masses}
    if len(stats) > quota:
        log_total = log_sum(log_weights)
        stats = stats[systematic(np.exp(log_weights - log_total), quota, offset)]
        log_weights = np.full(quota, log_total - np.log(quota))
    return reduced | {"stats": stats, "log_weights": log_weights}
