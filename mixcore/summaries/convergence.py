"""R-hat and effective sample size, on quantities that do not depend on the labels.

The definitions are those of Vehtari and others (2021), and the tests hold them to ArviZ's values.
They are computed for all series at once, since a run checks thousands of them after every round.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from mixcore.kernels.mixture import Mixture, dimension
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats
from mixcore.summaries.labellings import interchangeable

LEAST_ESS = 100.0
_MOST_FEATURES = 8
_CHUNK_ENTRIES = 200_000


@dataclass(frozen=True)
class Mixing:
    """The worst values over all quantities."""

    rhat: float
    ess: float
    ess_within: float
    """The effective size if the chains' disagreement is ignored."""
    chains: int

    @property
    def rhat_limit(self) -> float:
        """The highest R-hat that passes: 1.01, or up to 1.05 for a short run, where it is noisy."""
        return float(np.clip(1 + 3 * self.chains / self.ess, 1.01, 1.05))

    @property
    def converged(self) -> bool:
        return self.rhat <= self.rhat_limit and self.ess >= LEAST_ESS

    @property
    def stuck(self) -> bool:
        """Whether each chain mixes well, but in a place of its own."""
        return self.rhat > 1.2 and self.ess_within > 20 * max(self.ess, LEAST_ESS / 4)


def label_free(blocks: Blocks, states: Floats, log_likelihood: Floats, mixture: Mixture) -> Floats:
    """The log likelihood, weights, locations and scales: (quantity, chain, draw).

    Each is sorted over the components that the prior treats alike. With no unknowns there are none.
    """
    if not dimension(mixture):
        return np.empty((0, *log_likelihood.shape))
    features = blocks.geometry.features(states[..., 1:])
    picks = np.unique(np.linspace(0, features.shape[-1] - 1, _MOST_FEATURES).round().astype(int))
    parts = np.concatenate([states[..., :1], features[..., picks]], axis=-1)
    for exchangeable in interchangeable(mixture):
        parts[:, :, exchangeable] = np.sort(parts[:, :, exchangeable], axis=2)
    flat = parts.reshape(*log_likelihood.shape, -1)
    return np.concatenate([log_likelihood[None], np.moveaxis(flat, -1, 0)])


def of_any_number(blocks: Blocks, states: Floats, log_likelihood: Floats) -> Floats:
    """A few series that need no labels, and no fixed number of components: (quantity, chain, draw).

    They are sums under the squared weights, since the data fix those under the weights themselves.
    """
    squares, features = np.exp(2 * states[..., :1]), blocks.geometry.features(states[..., 1:])
    sums = (squares * features[..., :: features.shape[-1] // 3 + 1]).sum(axis=2)
    return np.array([log_likelihood, squares.sum(axis=(2, 3)), *np.moveaxis(sums, -1, 0)])


def _halves(series: Floats) -> Floats:
    """Split each chain of (series, chain, draw) in two, which also serves a run of one chain."""
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=1)


def _normal_scores(series: Floats, table: Floats) -> Floats:
    """Rank-normalise each series, giving ties their mean rank. `table` goes by half ranks."""
    scores = np.empty((len(series), series[0].size))
    for values, own in zip(series.reshape(scores.shape), scores, strict=True):
        order = np.argsort(values)
        ordered = values[order]
        bounds = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        own[order] = np.repeat(table[bounds[:-1] + bounds[1:] - 1], np.diff(bounds))
    return scores.reshape(series.shape)


def measure_mixing(quantities: Floats) -> Mixing:
    """Rank-normalised split R-hat, plain and folded, and the bulk effective size."""
    _, chains, draws = quantities.shape
    halves = _halves(quantities)
    halves = halves[np.ptp(halves, axis=(1, 2)) > 0]
    if not len(quantities):
        return Mixing(1.0, chains * draws, chains * draws, chains)
    if not len(halves):
        return Mixing(99.0, 1.0, 1.0, chains)
    size = halves[0].size
    table = ndtri((np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25))
    scores = _normal_scores(halves, table)
    distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    with np.errstate(all="ignore"):
        folded = np.nan_to_num(_rhat(_normal_scores(distances, table)), nan=1.0, posinf=1.0)
        worst = float(min(np.maximum(_rhat(scores), folded).max(), 99.0))
    ess = within = float(_effective_sizes(scores).min())
    if worst > 1.2:
        means = scores.mean(axis=2, keepdims=True)
        chain_means = (means + np.roll(means, chains, axis=1)) / 2
        within = float(_effective_sizes(scores - chain_means).min())
    return Mixing(worst, ess, within, chains)


def _rhat(halves: Floats) -> Floats:
    draws = halves.shape[-1]
    within = halves.var(axis=-1, ddof=1).mean(axis=-1)
    return np.sqrt((draws - 1) / draws + halves.mean(axis=-1).var(axis=-1, ddof=1) / within)


def _effective_sizes(halves: Floats) -> Floats:
    """Each series' effective size, by Geyer's initial monotone sequence."""
    size, draws = halves[0].size, halves.shape[-1]
    step = max(_CHUNK_ENTRIES // size, 1)
    sizes = []
    for start in range(0, len(halves), step):
        correlations = _autocorrelations(halves[start : start + step])
        lags = 2 * (max(draws - 3, 0) // 2 + 1)
        even = correlations[:, :lags:2]
        pairs = even + correlations[:, 1:lags:2]
        ended = pairs <= 0
        ended[:, -1] = True
        rows, stop = np.arange(len(pairs)), ended.argmax(axis=1)
        kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(lags // 2) < stop[:, None])
        last = np.where(pairs[rows, stop] >= 0, even[rows, stop], even[rows, stop].clip(min=0))
        sizes.append(size / np.maximum(2 * kept.sum(axis=1) - 1 + last, 1 / np.log10(size)))
    return np.concatenate(sizes)


def _autocorrelations(halves: Floats) -> Floats:
    """The autocorrelations (series, lag), pooled so that chains' disagreement raises them."""
    draws, means = halves.shape[-1], halves.mean(axis=-1, keepdims=True)
    padded = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(halves - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, :draws] / draws
    variance = covariances[:, :1] + means.var(axis=1, ddof=1)
    within = covariances[:, :1] * draws / (draws - 1)
    correlations = 1 - (within - covariances) / np.where(variance > 0, variance, 1.0)
    correlations[:, 0] = 1.0
    return correlations


def standard_error(values: Floats) -> Floats:
    """The Monte Carlo error of the mean over the two leading axes, chain and draw."""
    series = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0)
    errors, step = np.empty(len(series)), max(_CHUNK_ENTRIES // series[0].size, 1)
    for start in range(0, len(series), step):
        chunk = np.ascontiguousarray(series[start : start + step], dtype=float)
        sd = chunk.std(axis=(1, 2), keepdims=True)
        scaled = (chunk - chunk[:, :1, :1]) / np.where(sd > 0, sd, 1.0)
        sizes = _effective_sizes(_halves(scaled)) if values.shape[1] >= 4 else 1.0
        errors[start : start + step] = sd[:, 0, 0] / np.sqrt(sizes)
    return errors.reshape(values.shape[2:])[()]
