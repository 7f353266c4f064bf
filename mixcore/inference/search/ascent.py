"""Climbing from a rough clustering to a mode, by EM and by refitting what components share.

Modes are compared by the variational lower bound on their mass (Attias, 1999), with the rows'
chances of each component as the law of the allocations. Unlike the likelihood, it charges each
cluster for its parameters, so it can compare modes with different numbers of clusters.
"""

import math

import numpy as np
import scipy

from mixcore.inference.search.mode import Mode
from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.conditionals import log_prior, log_proposal_over_prior, maximise_state
from mixcore.kernels.hyperparameters import draw_scales, move_shapes
from mixcore.kernels.mixture import Mixture, Sample, assign, evaluate
from mixcore.kernels.sharing import (
    HYPER,
    SHARED,
    TABLE,
    Sharing,
    log_part_prior,
    stats_of,
    theta_of,
)
from mixcore.kernels.streams import Stream, new_stream
from mixcore.kernels.tiles import TILE
from mixcore.model.blocks import Blocks
from mixcore.model.priors.hyperprior import priors_given
from mixcore.spec.base import Floats, Matrix

# EM stops when a step gains less than this, in logs. Chains make up what is left.
_LEAST_GAIN = 0.02
# The Gibbs updates that refit the shared parameters. More steady the bound, and take longer.
_REFIT_DRAWS = 32
# The rounds in which a mode that is near its top is refitted. More gain little.
_SETTLING_ROUNDS = 2
# The nominal time that Python spends around each run of EM.
_CALL_SECONDS = 2e-4


@kernel
def _ascend(
    mixture: Mixture, sample: Sample, state: Matrix, stats: Matrix, steps: int
) -> tuple[float, int]:
    """Run EM from `stats`. Return the log likelihood, and the number of steps that it took."""
    before, log_likelihood, taken = -math.inf, -math.inf, 0
    while taken < steps:
        maximise_state(mixture, stats, state)
        taken, log_likelihood = taken + 1, evaluate(mixture, sample, state, stats)
        height = log_likelihood + log_prior(mixture, state)
        if not height - before > _LEAST_GAIN:
            break
        before = height
    return log_likelihood, taken


@kernel
def _draw_shared(
    mixture: Mixture,
    sharing: Sharing,
    conjugate: bool,
    state: Matrix,
    stats: Matrix,
    draws: Matrix,
    stream: Stream,
) -> None:
    """Fill `draws` with a Gibbs chain of the shared parameters, given the statistics."""
    for t in range(len(draws)):
        move_shapes(mixture, sharing, state, stats, conjugate, stream)
        for j in range(len(state)):
            operations.propose(mixture.table, mixture.hyper[j], stats[j], 1.0, state[j, 1:], stream)
        draw_scales(mixture, sharing, state, stats, stream)
        assign(sharing.shared, draws[t])


@kernel
def _log_part_terms(
    mixture: Mixture, sharing: Sharing, index: int, state: Matrix, stats: Matrix
) -> float:
    """What one hyperprior and its block add to a bound, when each component counts by itself."""
    part, value = sharing.parts[index], log_part_prior(sharing, index, sharing.shared)
    table, hyper = mixture.table[part[TABLE] :], mixture.hyper[0, part[HYPER] : part[HYPER + 1]]
    for j in range(len(state)):
        theta, sums = theta_of(part, state, j), stats_of(part, stats, j)
        value += operations.log_marginal(table, hyper, sums, 1.0, theta)
        value -= operations.log_likelihood(table, sums, 1.0, theta, theta[:0])
    return value


@kernel
def _label_scores(mixture: Mixture, stats: Matrix, theta: Floats, scores: Matrix) -> None:
    """How well each component's prior suits each cluster of rows."""
    for j in range(len(stats)):
        hyper, weight = mixture.hyper[j], mixture.weights[j]
        for cluster in range(len(stats)):
            count = stats[cluster, 0]
            operations.maximise(mixture.table, hyper, stats[cluster], theta)
            score = operations.log_marginal(mixture.table, hyper, stats[cluster], 1.0, theta)
            share = count * weight if mixture.fixed_weights else math.lgamma(count + weight)
            scores[j, cluster] = score + share


class Ascent:
    """Climbs on one sample, and counts the nominal `seconds` that it spends.

    Components that the prior treats alike may be any number. Others are always all there.
    """

    def __init__(self, blocks: Blocks, mixture: Mixture, sharing: Sharing, sample: Sample) -> None:
        self.blocks, self.mixture, self.sharing, self.sample = blocks, mixture, sharing, sample
        self.alike = mixture.exchangeable and not mixture.fixed_weights
        self.costs, self.seconds = blocks.costs.of(sample), 0.0
        self.features = len(sample.x) - 2 * bool(blocks.noise)
        """How many leading rows of the sample's `x` describe the data, and not the noise."""
        self._last = (b"", 0), mixture, 0.0
        self._hyperpriors = [
            (placed, slice(*part[SHARED : SHARED + 2]))
            for placed, part in zip(blocks.hyperpriors(), sharing.parts, strict=True)
        ]

    def under(self, shared: Floats, components: int) -> Mixture:
        """The mixture at some shared parameters."""
        return self._given(shared, components)[0]

    def _given(self, shared: Floats, components: int) -> tuple[Mixture, float]:
        """The mixture at some shared parameters, and their log prior. Most calls repeat."""
        if (key := (shared.tobytes(), components)) != self._last[0]:
            mixture, log_prior = self.mixture, np.zeros(())
            own = [0] * components if self.alike else slice(None)
            hyper, weights = mixture.hyper[own].copy(), mixture.weights[own]
            if len(shared):
                hyper[:], log_prior = priors_given(self.sharing, hyper[0], shared)
            rows = np.empty((len(hyper), TILE))
            self._last = (
                key,
                mixture._replace(hyper=hyper, weights=weights, rows=rows),
                float(log_prior),
            )
        return self._last[1:]

    def bound(self, state: Floats, stats: Floats, shared: Floats, log_likelihood: float) -> float:
        """The bound for one labelling of a state, given the statistics that it expects.

        The shared parameters count with their prior density and the volume around them.
        """
        mixture, bound = self._given(shared, len(state))
        bound += log_likelihood - log_proposal_over_prior(mixture, stats, 1.0, state)
        for index, (placed, own) in enumerate(self._hyperpriors):
            hyperprior = placed.hyperprior
            bound += hyperprior.log_volume(shared[own], mixture.hyper[0, placed.hyper], stats[:, 0])
            if hyperprior.refit:
                bound += hyperprior.refit(
                    shared[own], state[:, 1:][:, placed.theta], stats[:, placed.stats]
                )[1]
                bound -= _log_part_terms(
                    mixture, self.sharing._replace(shared=shared), index, state, stats
                )
        return float(bound) if math.isfinite(bound) else -math.inf

    def run_em(
        self, mixture: Mixture, sample: Sample, stats: Floats, steps: int
    ) -> tuple[Floats, float]:
        """Return the state and the log likelihood after EM from `stats`, which it updates."""
        state = np.zeros((len(stats), 1 + self.blocks.sizes.theta))
        log_likelihood, taken = _ascend(mixture, sample, state, stats, steps)
        self.seconds += taken * self.costs.sweep(len(state), len(sample.counts)) + _CALL_SECONDS
        return state, log_likelihood

    def climb(self, stats: Floats, shared: Floats, steps: int) -> Mode:
        """EM from some clusters' statistics, with the shared parameters held."""
        stats = occupied(stats)
        mixture = self.under(shared, len(stats))
        if not self.alike:
            k = len(mixture.hyper)
            stats, scores = with_empty(stats, k), np.empty((k, k))
            _label_scores(mixture, stats, np.zeros(self.blocks.sizes.theta), scores)
            scores = np.nan_to_num(scores, nan=-1e200, neginf=-1e200)
            stats = stats[scipy.optimize.linear_sum_assignment(scores, maximize=True)[1]]
        state, log_likelihood = self.run_em(mixture, self.sample, stats, steps)
        return Mode(state, stats, shared, self.bound(state, stats, shared, log_likelihood))

    def settle(self, mode: Mode, steps: int, draws: int = _REFIT_DRAWS) -> Mode:
        """Refit the shared parameters from so many draws, and climb on."""
        shared, shortfall = mode.shared, 0.0
        if self.blocks.factor:
            shared = self._maximised(mode)
        elif len(shared) and mode.mass > -math.inf:
            shared, shortfall = self._refit(mode, draws)
        mode = self.climb(mode.stats, shared, steps)
        if self.alike and mode.clusters < len(mode.state):
            mode = self.climb(mode.stats, shared, steps)
        mode.mass += shortfall
        return mode

    def settled(self, mode: Mode) -> Mode:
        """A mode that is already near its top, after a few short rounds of `settle`."""
        for _ in range(_SETTLING_ROUNDS):
            mode = self.settle(mode, 2)
        return mode

    def _maximised(self, mode: Mode) -> Floats:
        """The shared parameters after the M-step of each hyperprior that has one."""
        shared = mode.shared.copy()
        for placed, own in self._hyperpriors:
            if refit := placed.hyperprior.refit:
                thetas = mode.state[:, 1:][:, placed.theta]
                shared[own] = refit(shared[own], thetas, mode.stats[:, placed.stats])[0]
        return shared

    def _refit(self, mode: Mode, count: int) -> tuple[Floats, float]:
        """Return the shared parameters' mean draw, and what its noise takes off the bound.

        The noise in the mean of half of the draws takes off twice as much, which shows the amount.
        """
        draws, state = np.empty((count, len(mode.shared))), mode.state.copy()
        mixture = self.under(mode.shared, len(state))
        # With one stream for all modes, the noise partly cancels when two are compared.
        stream, sharing = new_stream("refit"), self.sharing._replace(shared=mode.shared.copy())
        mixture = mixture._replace(hyper=mixture.hyper.copy())
        _draw_shared(mixture, sharing, self.blocks.conjugate, state, mode.stats, draws, stream)
        self.seconds += self.costs.updates(3 * count * len(state))
        halves = [half.mean(axis=0) for half in np.split(draws[count // 4 :], 2)]
        mean = (halves[0] + halves[1]) / 2
        whole, *parts = (self.bound(state, mode.stats, own, 0.0) for own in (mean, *halves))
        return mean, max(float(np.nan_to_num(whole - np.mean(parts), posinf=0.0)), 0.0)


def occupied(stats: Floats) -> Floats:
    """A copy of the statistics of the components that expect any rows."""
    return (
        stats[stats[:, 0] >= min(0.5, stats[:, 0].max())]
        if stats[:, 0].max() > 0
        else stats[:1].copy()
    )


def with_empty(stats: Floats, components: int) -> Floats:
    return np.vstack([stats, np.zeros((components - len(stats), stats.shape[1]))])
