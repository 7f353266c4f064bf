"""The plan shared by every method whose shards are independent chains.

A chain is a packet: its `index`, `stream` and whatever its sampler keeps there, as well as the
`records` of the current round, which are packets of arrays whose first axis is the draw.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixcore.inference.chains.stopping import CAP_SECONDS, StoppingRule
from mixcore.inference.run import Run
from mixcore.kernels.mixture import Sample
from mixcore.runtime.contract import Plan, Shard, Stage
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import PIECE_SECONDS, deal
from mixcore.spec.base import Floats
from mixcore.spec.methods import ChainMethod, Method
from mixcore.spec.result import ChainInfo, Diagnostics
from mixcore.summaries.convergence import LEAST_ESS, Mixing, label_free, measure_mixing

_MOST_RESTARTS = 4


class ChainSampler(ABC):
    name: ClassVar[str]
    """The sampler's name, which is also that of the task that calls `advance`."""
    first_round: float = 1.5
    content_seconds: ClassVar[float] = math.inf
    """The nominal time after which a run to the default `target_ess` settles for less."""
    roams_prior: ClassVar[bool] = False
    pilots: bool = False
    """Whether warm-up is a round of its own, so that chains are reconciled before they draw."""
    cure: ClassVar[str] = "Use the method auto or parallel_tempering."

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def iteration_seconds(self, chain: Packet) -> float: ...

    @abstractmethod
    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        """Advance by `count * thin` iterations, and return the records of `count` draws.

        How a run is cut into calls must not change the draws.
        """

    def warm_up(self, chain: Packet) -> Iterator[None]:
        """Take `warmed` up to `warmup`, yielding wherever the chain could be stored."""
        while (left := chain["warmup"] - chain["warmed"]) > 0:
            iterations = min(left, self.piece(chain))
            self.draw(chain, 1, iterations)
            chain["warmed"] += iterations
            yield

    def piece(self, chain: Packet, thin: int = 1) -> int:
        return int(np.clip(PIECE_SECONDS / self.iteration_seconds(chain) / thin, 1, 20_000))

    def spent(self, chains: list[Packet]) -> float:
        """The nominal time that the chains' draws have taken."""
        return sum(chain["iterations"] * self.iteration_seconds(chain) for chain in chains)

    def draw_floats(self) -> int:
        return self.problem.new_state().size

    def join(self, records: list[Packet]) -> Packet:
        return {name: np.concatenate([part[name] for part in records]) for name in records[0]}

    def stack(self, chains: list[Packet]) -> Packet:
        """Every chain's joined records as one packet with leading axes (chain, draw)."""
        joined = self.join(chains)
        return {
            name: v.reshape(len(chains), len(v) // len(chains), *v.shape[1:])
            for name, v in joined.items()
        }

    def quantities(self, records: Packet) -> Floats:
        """The label-free series that decide when to stop: (quantity, chain, draw)."""
        blocks, mixture = self.problem.blocks, self.problem.mixture
        return label_free(blocks, records["states"], records["log_likelihood"], mixture)

    def shortfall(self, method: ChainMethod, chains: list[Packet], records: Packet) -> float:
        """How many times longer the run must be for a target other than the effective size."""
        return 0.0

    def assess(
        self, method: ChainMethod, chains: list[Packet], records: Packet
    ) -> tuple[Mixing | None, float]:
        """Return how well the chains have mixed, unless only the `shortfall` counts, and that."""
        return measure_mixing(self.quantities(records)), self.shortfall(method, chains, records)

    def end_round(self, chain: Packet) -> None:  # noqa: B027
        """Note in a chain whatever `reconcile` needs to know of its round."""

    def reconcile(self, chains: list[Packet], records: Packet | None) -> bool:
        """Perhaps restart some chains, and return whether to begin the run again.

        There are no `records` after a pilot.
        """
        return False

    def describe(self, chain: Packet, records: Packet) -> Packet:
        """Return the fields that this sampler adds to the chain's ChainInfo."""
        return {}

    def advance(self, state: Packet) -> Iterator[float]:
        """Run one round of a shard's chains, yielding the fraction done. Tasks call this."""
        chains, wanted, thin = state["chains"], state["wanted"], state["thin"]
        for position, chain in enumerate(chains):
            lead = chain["lead"]
            total = len(chains) * (lead + wanted * thin)
            for _ in self.warm_up(chain):
                yield position / len(chains) + (lead - chain["warmup"] + chain["warmed"]) / total
            while chain["made"] < wanted:
                count = min(wanted - chain["made"], self.piece(chain, thin))
                chain["records"].append(self.draw(chain, count, thin))
                chain["made"] += count
                yield position / len(chains) + (lead + chain["made"] * thin) / total
            if not chain.get("ended"):
                self.end_round(chain)
                chain["ended"] = True


@dataclass
class Sampled:
    sampler: ChainSampler
    records: Packet
    """Arrays with leading axes (chain, draw)."""
    chains: list[Packet]
    infos: list[ChainInfo]
    diagnostics: Diagnostics

    def run(self, method: Method) -> Run:
        states, log_likelihood = self.records["states"], self.records["log_likelihood"]
        run = Run(self.sampler.problem, method, states, log_likelihood, self.diagnostics)
        run.stats, run.chains = self.records.get("stats"), self.infos
        run.shared = self.records.get("shared")
        run.roams_prior = self.sampler.roams_prior
        return run


def own_sample(sample: Sample, chain: Packet, slot: str = "imputed") -> Sample:
    """Return the sample with the chain's own imputed values, if it has inexact single rows."""
    if not (len(sample.cells) and sample.singles):
        return sample
    if slot not in chain:
        chain[slot] = sample.x.copy()
    return sample._replace(x=chain[slot])


def keep_every(records: Packet, factor: int) -> Packet:
    """Thin one chain's records so that the last stays last."""
    return {
        name: values[len(values) % factor + factor - 1 :: factor]
        for name, values in records.items()
    }


def sample_chains(
    sampler: ChainSampler,
    method: ChainMethod,
    warmup: int,
    starts: list[Packet],
    cap_seconds: float = CAP_SECONDS,
) -> Plan[Sampled]:
    problem = sampler.problem
    chains: list[Packet] = [
        {"index": i, "stream": problem.stream(sampler.name, i), "warmup": warmup, "warmed": 0}
        | {"shared": problem.sharing.shared.copy()}
        | start
        for i, start in enumerate(starts)
    ]
    done = 0.1
    if sampler.pilots and len(chains) > 1 and warmup >= 8:
        draws = min(warmup // 2, int(LEAST_ESS))
        for chain in chains:
            chain.update(warmup=warmup - warmup // 2 // draws * draws, in_pilot=True)
        chains = yield from _round(sampler, chains, draws, warmup // 2 // draws, (0.05, done))
        for chain in chains:
            del chain["in_pilot"]
        sampler.reconcile(chains, None)
    stopping, restarts = _begin(sampler, method, chains, cap_seconds), 0
    kept: list[list[Packet]] = [[] for _ in chains]
    while True:
        # A restart must not take the progress back.
        begun, done = (max(share, done) for share in stopping.progress)
        chains = yield from _round(sampler, chains, stopping.wanted, stopping.thin, (begun, done))
        joined = [
            sampler.join(old + chain.pop("records"))
            for old, chain in zip(kept, chains, strict=True)
        ]
        records, spent = sampler.stack(joined), sampler.spent(chains)
        if (
            restarts < _MOST_RESTARTS
            and spent < cap_seconds / 2
            and sampler.reconcile(chains, records)
        ):
            warmup, restarts, cap_seconds = (
                warmup + chains[0]["iterations"],
                restarts + 1,
                cap_seconds - spent,
            )
            stopping, kept = _begin(sampler, method, chains, cap_seconds), [[] for _ in chains]
            continue
        stopping.afford(max(sampler.iteration_seconds(chain) for chain in chains))
        mixing, shortfall = sampler.assess(method, chains, records)
        if not (factor := stopping.extend(mixing, shortfall)):
            break
        kept = [[keep_every(own, factor)] for own in joined]
    infos = [
        ChainInfo(
            chain=chain["index"],
            sampler=sampler.name,
            stream=problem.stream_key(sampler.name, chain["index"]),
            warmup=warmup,
            iterations=chain["iterations"],
            thin=stopping.thin,
            draws=stopping.kept,
            **sampler.describe(chain, own),
        )
        for chain, own in zip(chains, joined, strict=True)
    ]
    diagnostics = (
        stopping.verdict(mixing, sampler.cure) if mixing else Diagnostics(converged=shortfall <= 1)
    )
    return Sampled(sampler, records, chains, infos, diagnostics)


def _begin(
    sampler: ChainSampler, method: ChainMethod, chains: list[Packet], cap_seconds: float
) -> StoppingRule:
    for chain in chains:
        chain["iterations"] = 0
    seconds = max(sampler.iteration_seconds(chain) for chain in chains)
    floats, first_round = sampler.draw_floats(), sampler.first_round
    return StoppingRule(method, seconds, floats, first_round, cap_seconds, sampler.content_seconds)


def _round(
    sampler: ChainSampler,
    chains: list[Packet],
    wanted: int,
    thin: int,
    progress: tuple[float, float],
) -> Plan[list[Packet]]:
    iterations = wanted * thin
    seconds = sum(
        sampler.iteration_seconds(chain) * (iterations + chain["warmup"] - chain["warmed"])
        for chain in chains
    )
    for chain in chains:
        chain["lead"] = chain["warmup"] - chain["warmed"]
        chain.update(
            made=0, records=[], ended=False, iterations=chain.get("iterations", 0) + iterations
        )
    shards = [
        Shard(
            sampler.name,
            {
                "chains": [chains[i] for i in dealt],
                "wanted": wanted,
                "thin": thin,
            },
            {"chains": dealt, "iterations": iterations},
        )
        for dealt in deal([seconds / len(chains)] * len(chains), sampler.problem.settings.shards)
    ]
    outputs = yield Stage("sample", shards, progress)
    return [chain for output in outputs for chain in output["chains"]]
