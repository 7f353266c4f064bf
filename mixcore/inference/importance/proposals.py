"""Weighted draws from one stratum, under the adaptive proposal or the marginal one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from mixcore.inference.closed_form import log_joints
from mixcore.inference.importance.allocations import draw_allocations, draw_traced, log_marginals
from mixcore.inference.importance.density import MixtureDensity
from mixcore.inference.importance.linear import MOST_STATISTICS, Basis, find_basis
from mixcore.inference.importance.restricted import LEAST_LOG_NORMALISER, draw_restricted
from mixcore.inference.importance.strata import Region, counts_of, log_orderings
from mixcore.inference.importance.weights import row_keys, sum_by_label, systematic
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.kernels.streams import Stream, generator
from mixcore.spec.base import Array, Floats, Ints

_NO_MARGINAL = np.empty((0, 0))


@dataclass
class Target:
    """The posterior over allocations."""

    mixture: Mixture
    distinct: Sample
    allocatable: Sample
    theta_size: int
    stats_size: int

    @cached_property
    def basis(self) -> Basis | None:
        if self.stats_size > MOST_STATISTICS:
            return None
        columns = len(self.distinct.x)
        return find_basis(self.mixture.table, columns, self.theta_size, self.stats_size)

    @cached_property
    def singles(self) -> Sample:
        """Every copy of every row, written out."""
        x = np.repeat(self.distinct.x, self.distinct.counts.astype(int), axis=1)
        return Sample(np.ascontiguousarray(x), np.ones(x.shape[1]), x.shape[1])

    def marginal(self, sample: Sample) -> Floats:
        """Return each row's log chance of each component, were it the only observation.

        This is the marginal proposal of Casella, Robert and Wells (2004).
        """
        weights = self.mixture.weights
        log_weights = weights if self.mixture.fixed_weights else np.log(weights)
        logs = log_marginals(self.mixture, sample, self.stats_size) + log_weights[:, None]
        return log_softmax(logs, axis=0)

    def new_stats(self, count: int) -> Floats:
        return np.zeros((count, len(self.mixture.hyper), self.stats_size))


@dataclass
class Pilots:
    """The states whose product proposals are mixed."""

    states: Floats
    shares: Floats
    log_likelihoods: Floats
    kinds: Ints
    """0 for a draw from the posterior, and another number for each defensive kind."""


@dataclass
class Draws:
    stats: Floats
    log_weights: Floats
    """Log weights, whose weights sum to an unbiased estimate of the stratum's evidence."""
    hits: int
    keys: Array | None = None
    """A hash of each allocation, up to labels and ties that the posterior does not tell apart."""
    log_masses: Floats | None = None
    """The exact part of the evidence that goes with each key."""


class _Sampler:
    """Draws from one stratum, by a mixture of `pilots` or else by the marginal proposal."""

    def __init__(self, target: Target, pilots: Pilots | None, sample: Sample) -> None:
        self.target, self.mixture, self.sample = target, target.mixture, sample
        self.marginal = _NO_MARGINAL if pilots else target.marginal(sample)
        blank = np.zeros((1, len(self.mixture.hyper), 1 + target.theta_size))
        self.pilots = pilots or Pilots(blank, np.ones(1), np.zeros(1), np.zeros(1, dtype=int))

    def _density(self, counts: Ints) -> MixtureDensity:
        """Return the proposal's density, averaged over swaps of labels with equal priors and
        counts.
        """
        traits = np.column_stack([counts, self.mixture.weights, self.mixture.hyper])
        classes = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        pilots, size = self.pilots, float(self.sample.counts.sum())
        log_factors = np.log(pilots.shares / pilots.shares.sum()) - pilots.log_likelihoods
        return MixtureDensity(
            self.mixture.table, self.target.basis, pilots.states, log_factors, classes, size
        )


class RejectionSampler(_Sampler):
    """Samples a stratum by drawing freely and rejecting what misses it.

    Misses count as zeros, so the stratum's probability under the proposal is never needed.
    """

    def __init__(
        self, target: Target, pilots: Pilots | None, region: Region, singletons: Array, traced: bool
    ) -> None:
        self.region, self.singletons, self.traced = region, singletons, traced or not pilots
        super().__init__(target, pilots, target.distinct if self.traced else target.allocatable)
        self.density = self._density(np.zeros_like(region.lower)) if pilots else None

    def draw(self, wanted: int, tries: int, stream: Stream) -> Draws:
        """Return at most `wanted` weighted draws.

        Trying is cheaper than weighing, so all `tries` serve to estimate the rate of hits.
        """
        mixture, states, rng = self.mixture, self.pilots.states, generator(stream)
        picks = systematic(self.pilots.shares, tries, rng.random())
        stats, log_ways, log_q = self.target.new_stats(tries), np.zeros(tries), np.zeros(tries)
        marks = np.zeros(stats.shape[:2], dtype=np.uint64)
        if self.traced:
            traces = (marks, log_ways, log_q)
            draw_traced(mixture, self.sample, states, self.marginal, picks, stream, stats, *traces)
        else:
            draw_allocations(mixture, self.sample, states, picks, stream, stats)
        hits = np.flatnonzero(
            self.region.holds(counts_of(stats, mixture.exchangeable), self.singletons)
        )
        kept = hits
        if len(hits) > wanted:
            kept = hits[systematic(np.ones(len(hits)), wanted, rng.random())]
        stats, marks = stats[kept], marks[kept]
        log_joint = log_joints(mixture, stats)
        log_q = self.density(stats, picks[kept]) if self.density else log_q[kept]
        log_share = np.log(len(hits) / len(kept) / tries) if len(hits) else 0.0
        draws = Draws(stats, log_joint - log_q + log_share, len(hits))
        if self.traced:
            draws.log_masses = log_joint + log_ways[kept]
            if mixture.exchangeable:
                marks.sort(axis=1)
                draws.log_masses += log_orderings(marks)
            draws.keys = row_keys(marks)
        return draws


class TableSampler(_Sampler):
    """Samples a singleton stratum exactly, from each pilot's proposal given the counts.

    The pilots' components must be in the order of those counts.
    """

    def __init__(self, target: Target, pilots: Pilots | None, singleton: Region) -> None:
        super().__init__(target, pilots, target.singles)
        self.counts = np.array(singleton.lower)
        strides = singleton.box // np.cumprod(self.counts + 1)
        members = np.empty((len(self.counts), len(self.sample.counts)))
        self.scratch = (strides, np.empty_like(strides), np.empty(singleton.box), members)
        # Every ordering of the counts has the same mass, so one stands for all.
        self.log_copies = log_orderings(self.counts[None])[0] * self.mixture.exchangeable
        everyone, unused = np.arange(len(self.pilots.shares)), np.zeros(1, dtype=np.uint64)
        log_normalisers = self._restricted(everyone, target.new_stats(0), unused)
        able = log_normalisers > LEAST_LOG_NORMALISER
        self.density = None
        if pilots:
            self.pilots = Pilots(*(values[able] for values in vars(pilots).values()))
            self.pilots.log_likelihoods += log_normalisers[able]
            self.density = self._density(self.counts)
        elif not able[0]:
            # The marginal proposal cannot reach these counts; the uniform one can.
            self.marginal = np.log(np.maximum(self.counts, 1e-9))[:, None] + 0 * self.marginal

    def _restricted(self, picks: Ints, stats: Floats, stream: Stream) -> Floats:
        proposal, out = (self.pilots.states, self.marginal, picks), np.empty(len(picks))
        draw_restricted(
            self.mixture, self.sample, *proposal, self.counts, self.scratch, stream, stats, out
        )
        return out

    def draw(self, wanted: int, tries: int, stream: Stream) -> Draws:
        """Return about `wanted` weighted draws, with at least one from each kind of pilot state.

        Otherwise most of the variance would lie in rare draws from the defensive states, and a run
        without one would understate its error.
        """
        rng, shares, kinds = generator(stream), self.pilots.shares, self.pilots.kinds
        parts = sum_by_label(kinds, shares / shares.sum())
        sizes = np.where(parts > 0, np.maximum(np.rint(wanted * parts), 1), 0).astype(int)
        sizes[np.argmax(parts)] = max(sizes.max() + wanted - sizes.sum(), 1)
        picks = np.concatenate(
            [
                systematic(shares * (kinds == kind), sizes[kind], rng.random())
                for kind in np.flatnonzero(sizes)
            ]
        )
        stats = self.target.new_stats(len(picks))
        log_q = self._restricted(picks, stats, stream)
        if self.density:
            log_q = self.density(stats, picks)
        log_weights = log_joints(self.mixture, stats) - log_q + self.log_copies
        return Draws(stats, log_weights + np.log(parts[kinds[picks]] / sizes[kinds[picks]]), tries)
