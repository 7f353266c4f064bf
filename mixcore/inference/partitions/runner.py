"""The chain's kernel, set up for one sample and one prior on partitions."""

from typing import NamedTuple

import numpy as np

from mixcore.inference.chains.plan import own_sample
from mixcore.inference.partitions.chain import Records, run_partitions
from mixcore.inference.partitions.coreset import Coreset
from mixcore.inference.partitions.moves import Mix, new_workspace
from mixcore.inference.partitions.partition import Model
from mixcore.inference.partitions.process import Process
from mixcore.inference.partitions.rates import stretches_for
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import Sample
from mixcore.kernels.tiles import TILE, aligned
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats, Matrix


class PartitionPrior(NamedTuple):
    """The prior as `Model` and `run_partitions` take it."""

    gamma: float
    log_v: Floats
    cumulative: Matrix
    process: Process | None = None
    coreset: Coreset | None = None


class OutOfRoomError(Exception):
    """An infinite mixture outgrew its runner. The chain is then left part of the way."""


class Runner:
    def __init__(self, problem: Problem, sample: Sample, most: int, slot: str) -> None:
        """There is room for `most` components. `slot` is where a chain keeps its imputed values."""
        self.problem, self.sample, self.most, self.slot = problem, sample, most, slot
        self.rows = aligned(np.zeros((most, TILE)))
        self.workspace = new_workspace(
            problem.blocks, sample, problem.mixture.hyper[0], problem.sharing.shared, most
        )

    def run_under(
        self, prior: PartitionPrior, chain: Packet, mix: Mix, count: int, thin: int
    ) -> Records:
        """Advance a chain, and return the records of `count` draws."""
        blocks, (mixture, sharing) = self.problem.blocks, self.problem.under(chain["shared"])
        mixture = mixture._replace(hyper=mixture.hyper[:1], rows=self.rows)
        sample = own_sample(self.sample, chain, self.slot)
        # The rate uses the clusters found in warm-up: following the state would bias the chain.
        mix = mix._replace(stretches=stretches_for(blocks, sample, chain["clusters"]))
        conjugate = blocks.conjugate and not (len(sample.cells) and not sample.singles)
        model = Model(mixture.table, mixture.hyper[0], conjugate, prior.gamma, prior.log_v)
        state, k = self.workspace.partition.state, len(chain["state"])
        state[:k], done, sticks = chain["state"], 0, prior.process.sticks if prior.process else 0
        records = Records(
            states=np.repeat(state[None, :k], count, axis=0),
            stats=np.empty((count, k, 1 if blocks.factor else blocks.sizes.stats)),
            shared=np.empty((count, len(sharing.shared))),
            log_likelihood=np.empty(count),
            components=np.empty(count, dtype=np.int64),
            clusters=np.empty(count, dtype=np.int64),
            concentration=np.zeros(count),
        )
        while done < count * thin:
            # A number that has grown once will again, and each widening copies all the records.
            width = k + sticks + (k // 2 if done else 0)
            records = records._replace(**padded(records.states, records.stats, width))
            k, done = run_partitions(
                model, mixture, sharing, sample, prior.cumulative, prior.process, prior.coreset,
                mix, self.workspace, k, chain["stream"], done, thin, records,
            )  # fmt: skip
            if k < 0:
                raise OutOfRoomError
        chain["state"] = state[:k].copy()
        return records._replace(**padded(records.states, records.stats, records.components.max()))


class FiniteRunner(Runner):
    def __init__(self, problem: Problem, sample: Sample, log_prior: Floats, slot: str) -> None:
        super().__init__(problem, sample, len(log_prior) - 1, slot)
        mixture, size = problem.mixture, sample.counts.sum()
        self.counts = ComponentCounts(log_prior, float(mixture.weights[0]), size)
        self.unknown = bool(np.isfinite(log_prior).sum() > 1)
        if self.most == 1:
            labels = np.zeros(len(sample.counts), dtype=np.int64)
            collect(mixture, sample, labels, self.workspace.partition.stats[:1])

    def run(self, chain: Packet, mix: Mix, count: int, thin: int) -> Records:
        """Advance a chain, and return the records of `count` draws."""
        chain["state"] = chain["state"][np.sort(np.argsort(-chain["state"][:, 0])[: self.most])]
        prior = PartitionPrior(self.counts.concentration, self.counts.log_v, self.counts.cumulative)
        return self.run_under(prior, chain, mix, count, thin)


def padded(states: Floats, stats: Floats, width: int) -> Packet:
    """Draws' `states` and `stats`, cut or padded to `width` components as `Records` are."""
    if width != states.shape[1]:
        extra = np.arange(width) >= states.shape[1]
        slots = np.where(extra, 0, np.arange(width))
        states, stats = states.take(slots, axis=1), stats.take(slots, axis=1)
        states[:, extra, 0], stats[:, extra] = -np.inf, 0.0
    return {"states": states, "stats": stats}
