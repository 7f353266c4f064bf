"""R-hat and effective sample size, on quantities that do not depend on the labels."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri

from mixcore.families.base import Family
from mixcore.spec.base import Floats

LEAST_ESS = 100.0
_MOST_FEATURES = 8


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
        """1.01, eased up to 1.05 for a run so short that R-hat's own noise exceeds that."""
        return float(np.clip(1 + 3 * self.chains / self.ess, 1.01, 1.05))

    @property
    def converged(self) -> bool:
        return self.rhat <= self.rhat_limit and self.ess >= LEAST_ESS

    @property
    def stuck(self) -> bool:
        """Each chain mixes well, but in a place of its own."""
        return self.rhat > 1.2 and self.ess_within > 20 * max(self.ess, LEAST_ESS / 4)


def label_free(
    family: Family, states: Floats, log_likelihood: Floats, exchangeable: bool
) -> Floats:
    """The log likelihood, weights, locations and scales: (quantity, chain, draw).

    Under an exchangeable prior each is sorted over the components.
    """
    features = family.features(states[..., 1:])
    picks = np.unique(np.linspace(0, features.shape[-1] - 1, _MOST_FEATURES).round().astype(int))
    parts = np.concatenate([states[..., :1], features[..., picks]], axis=-1)
    parts = np.sort(parts, axis=2) if exchangeable else parts
    flat = parts.reshape(*log_likelihood.shape, -1)
    return np.concatenate([log_likelihood[None], np.moveaxis(flat, -1, 0)])


def _normal_scores(values: Floats, scores: Floats) -> Floats:
    """Rank-normalise, giving ties their middle rank."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return scores[np.cumsum(counts) - (counts + 1) // 2][positions].reshape(values.shape)


def measure_mixing(quantities: Floats) -> Mixing:
    """Rank-normalised split R-hat, plain and folded, and the bulk effective size."""
    _, chains, draws = quantities.shape
    size = chains * draws
    table = ndtri((np.arange(size) + 0.625) / (size + 0.25))
    varying = quantities[np.ptp(quantities, axis=(1, 2)) > 0]
    if not len(varying):
        return Mixing(1.0, size, size, chains)
    scores = np.array([_normal_scores(values, table) for values in varying])
    halves = np.concatenate([scores[..., : draws // 2], scores[..., -(draws // 2) :]], axis=1)
    with np.errstate(all="ignore"):
        rhat = _rhat(halves)
        folded = np.nan_to_num(_rhat(np.abs(halves)), nan=1.0, posinf=1.0)
        worst = float(np.maximum(np.nan_to_num(rhat, nan=99.0), folded).clip(max=99.0).max())
        ess = within = _least_ess(scores)
        if worst > 1.2:
            within = _least_ess(scores - scores.mean(axis=2, keepdims=True))
    return Mixing(worst, ess, within, chains)


def _rhat(halves: Floats) -> Floats:
    """R-hat of chains that are already split, which also serves a run of one chain."""
    draws = halves.shape[-1]
    within = halves.var(axis=-1, ddof=1).mean(axis=-1)
    return np.sqrt((draws - 1) / draws + halves.mean(axis=-1).var(axis=-1, ddof=1) / within)


def _least_ess(scores: Floats) -> float:
    return float(np.nan_to_num(array_stats.ess(scores, method="mean"), nan=1.0).min())


def standard_error(values: Floats) -> Floats:
    """The Monte Carlo error of the mean over the two leading axes, chain and draw."""
    sd = values.std(axis=(0, 1))
    scaled = (values - values[0, 0]) / np.where(sd > 0, sd, 1.0)
    with np.errstate(all="ignore"):
        ess = array_stats.ess(scaled, chain_axis=0, draw_axis=1, method="mean")
    return sd / np.sqrt(np.nan_to_num(ess, nan=1.0))
