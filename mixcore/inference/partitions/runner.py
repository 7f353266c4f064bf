"""The finite mixture's kernel, set up for one sample and one prior on the number of components."""

import numpy as np

from mixcore.inference.chains.plan import own_sample
from mixcore.inference.partitions.chain import Records, run_finite_mixture
from mixcore.inference.partitions.moves import Mix, new_workspace
from mixcore.inference.partitions.partition import Model
from mixcore.inference.partitions.rates import stretches_for
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import Sample
from mixcore.kernels.tiles import TILE, aligned
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats


class FiniteRunner:
    def __init__(self, problem: Problem, sample: Sample, log_prior: Floats, slot: str) -> None:
        """`slot` is where a chain keeps its imputed values of this sample."""
        self.slot = slot
        self.problem, self.sample, self.most = problem, sample, len(log_prior) - 1
        mixture, size = problem.mixture, sample.counts.sum()
        self.counts = ComponentCounts(log_prior, float(mixture.weights[0]), size)
        self.unknown = bool(np.isfinite(log_prior).sum() > 1)
        self.rows = aligned(np.zeros((self.most, TILE)))
        self.workspace = new_workspace(
            problem.blocks, sample, mixture.hyper[0], problem.sharing.shared, self.most
        )
        if self.most == 1:
            labels = np.zeros(len(sample.counts), dtype=np.int64)
            collect(mixture, sample, labels, self.workspace.partition.stats[:1])

    def run(self, chain: Packet, mix: Mix, count: int, thin: int) -> Records:
        """Advance a chain, and return the records of `count` draws."""
        blocks, counts, (mixture, sharing) = (
            self.problem.blocks,
            self.counts,
            self.problem.under(chain["shared"]),
        )
        mixture = mixture._replace(hyper=mixture.hyper[:1], rows=self.rows)
        sample = own_sample(self.sample, chain, self.slot)
        # The rate uses the clusters found in warm-up: following the state would bias the chain.
        mix = mix._replace(stretches=stretches_for(blocks, sample, chain["clusters"]))
        conjugate = blocks.conjugate and not (len(sample.cells) and not sample.singles)
        model = Model(
            mixture.table, mixture.hyper[0], conjugate, counts.concentration, counts.log_v
        )
        chain["state"] = chain["state"][np.sort(np.argsort(-chain["state"][:, 0])[: self.most])]
        state, k = self.workspace.partition.state, len(chain["state"])
        state[:k], done = chain["state"], 0
        records = Records(
            states=np.repeat(state[None, :k], count, axis=0),
            stats=np.empty((count, k, blocks.sizes.stats)),
            shared=np.empty((count, len(sharing.shared))),
            log_likelihood=np.empty(count),
            components=np.empty(count, dtype=np.int64),
            clusters=np.empty(count, dtype=np.int64),
        )
        while done < count * thin:
            records = records._replace(**padded(records.states, records.stats, k))
            k, done = run_finite_mixture(
                model, mixture, sharing, sample, counts.cumulative, mix, self.workspace, k,
                chain["stream"], done, thin, records,
            )  # fmt: skip
        chain["state"] = state[:k].copy()
        return records._replace(**padded(records.states, records.stats, records.components.max()))


def padded(states: Floats, stats: Floats, width: int) -> Packet:
    """Draws' `states` and `stats`, cut or padded to `width` components as `Records` are."""
    if width != states.shape[1]:
        extra = np.arange(width) >= states.shape[1]
        slots = np.where(extra, 0, np.arange(width))
        states, stats = states.take(slots, axis=1), stats.take(slots, axis=1)
        states[:, extra, 0], stats[:, extra] = -np.inf, 0.0
    return {"states": states, "stats": stats}
