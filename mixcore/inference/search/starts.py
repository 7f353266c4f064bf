"""Finding the posterior's modes by EM from many starts."""

import math

import numpy as np
import scipy

from mixcore.inference.search.mode import Mode, distinct, mode_at
from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.em import classify, climb, collect
from mixcore.kernels.mixture import Mixture, Sample, evaluate
from mixcore.kernels.samples import outstanding_rows
from mixcore.model.families.normals.cluster_scale import widest_cut
from mixcore.spec.base import Floats, Ints

_SPIKES = 3


@kernel
def _label_scores(mixture: Mixture, stats: Floats, theta: Floats, scores: Floats) -> None:
    """How well each component's prior suits each cluster of rows."""
    for j in range(len(stats)):
        hyper, weight = mixture.hyper[j], mixture.weights[j]
        for cluster in range(len(stats)):
            count = stats[cluster, 0]
            operations.maximise(mixture.table, hyper, stats[cluster], theta)
            score = operations.log_marginal(mixture.table, hyper, stats[cluster], 1.0, theta)
            share = count * weight if mixture.fixed_weights else math.lgamma(count + weight)
            scores[j, cluster] = score + share


def cut_labels(sample: Sample, clusters: int) -> Ints:
    """Return labels made by cutting the largest cluster along one column, again and again.

    Distances over many columns would lose a gap that lies in only one.
    """
    values = sample.x.T
    labels = np.zeros(len(values), dtype=np.int64)
    for j in range(1, clusters):
        members = np.flatnonzero(labels == np.bincount(labels).argmax())
        if len(members) > 1:
            centred = values[members] - values[members].mean(axis=0)
            labels[members[widest_cut(centred / (centred.std(axis=0) + 1e-100))]] = j
    return labels


def seeded_labels(sample: Sample, centres: int, spread_out: bool, rng: np.random.Generator) -> Ints:
    """Return each row's nearest of some random centres, drawn as in k-means++ if `spread_out`."""
    x, counts = sample.x, sample.counts
    labels, nearest = np.zeros(len(counts), dtype=np.int64), np.full(len(counts), 1e30)
    for j, mark in enumerate(rng.random(centres)):
        chances = np.cumsum(counts * (nearest if spread_out else nearest > 0))
        centre = x[:, np.searchsorted(chances, mark * chances[-1])]
        distance = np.square(x - centre[:, None]).sum(axis=0)
        labels[distance < nearest] = j
        nearest = np.minimum(nearest, distance)
    return labels


def heaviest_ties(sample: Sample) -> Floats:
    """A few rows that are tied far more often than most. A narrow spike may sit on each."""
    rows = outstanding_rows(sample.counts)
    return sample.x.T[rows[:_SPIKES]]


def isolating(mixture: Mixture, sample: Sample, state: Floats, row: Floats, freed: int) -> Ints:
    """The rows' likeliest components, but with one component given to one row alone."""
    labels, state = np.zeros(len(sample.counts), dtype=np.int64), state.copy()
    state[freed, 0] = -math.inf
    classify(mixture, sample, state, labels)
    labels[np.isclose(sample.x.T, row, 1e-12, 1e-12).all(axis=1)] = freed
    return labels


class Search:
    """EM from seeded starts, then from merges and splits of the best mode so far."""

    def __init__(
        self, mixture: Mixture, sample: Sample, state: Floats, stats: Floats, steps: int
    ) -> None:
        """`state` and `stats` only give the shapes."""
        self.mixture, self.sample, self.steps = mixture, sample, steps
        self.blank = state, stats
        self.modes: list[Mode] = []

    def try_start(self, attempt: int, rng: np.random.Generator) -> None:
        k = len(self.blank[0])
        if attempt == 0:
            labels = cut_labels(self.sample, k)
        elif attempt >= 6 and attempt % 2 == 0 and k > 1 and self.modes:
            labels = self._rearranged(attempt % 3 > 0, rng)
        else:
            labels = seeded_labels(self.sample, k, attempt % 3 > 0, rng)
        self._try_labels(labels)

    def try_spikes(self, ties: Floats) -> None:
        """Give each heavily tied row, in turn, the lightest components of the best mode so far."""
        for row in ties if self.modes and len(self.blank[0]) > 1 else ():
            best = self.modes[0].state
            for freed in np.argsort(best[:, 0], kind="stable")[:_SPIKES]:
                self._try_labels(isolating(self.mixture, self.sample, best, row, freed))

    def _try_labels(self, labels: Ints) -> None:
        state, stats = (np.zeros_like(blank) for blank in self.blank)
        k = len(state)
        collect(self.mixture, self.sample, labels, stats)
        if not self.mixture.exchangeable:
            scores = np.empty((k, k))
            _label_scores(self.mixture, stats, state[0, 1:], scores)
            stats = stats[
                scipy.optimize.linear_sum_assignment(np.nan_to_num(scores), maximize=True)[1]
            ]
        self._climb_from(state, stats)

    def try_state(self, state: Floats) -> None:
        stats = np.zeros_like(self.blank[1])
        evaluate(self.mixture, self.sample, state, stats)
        self._climb_from(state.copy(), stats)

    def _climb_from(self, state: Floats, stats: Floats) -> None:
        log_posterior = climb(self.mixture, self.sample, state, stats, self.steps, 1e-3)
        if math.isfinite(log_posterior):
            self.modes = distinct(
                self.mixture, [*self.modes, mode_at(self.mixture, state, stats, log_posterior)]
            )

    def _rearranged(self, split: bool, rng: np.random.Generator) -> Ints:
        """Dissolve a component of the best mode; then split another, or leave its label empty."""
        x, state, sizes = self.sample.x, self.modes[0].state.copy(), self.modes[0].stats[:, 0]
        freed, divided = rng.permutation(len(state))[:2]
        if not split:
            freed = np.argmin(np.where(sizes < 0.5, math.inf, sizes))
            state[sizes < 0.5, 0] = -math.inf
        state[freed, 0] = -math.inf
        labels = np.zeros(x.shape[1], dtype=np.int64)
        classify(self.mixture, self.sample, state, labels)
        members = np.flatnonzero(labels == divided)
        if split and len(members) > 1:
            a, b = x[:, rng.choice(members, 2, replace=False)].T
            side = (a - b) @ (x[:, members] - (a + b)[:, None] / 2)
            # Now and then take the core, not a half, to find a narrow component inside a wide one.
            taken = np.abs(side) < np.median(np.abs(side)) if rng.random() < 0.25 else side > 0
            labels[members[taken]] = freed
        return labels
