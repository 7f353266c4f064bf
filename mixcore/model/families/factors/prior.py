"""The factor family's prior, which `family` sets out: its default, and its form in the kernels."""

from typing import Any

import numpy as np

from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors import gibbs
from mixcore.model.families.factors.estimates import (
    EVEN_WEIGHTS,
    ColumnPriors,
    Estimates,
    Refit,
    Sums,
)
from mixcore.model.families.factors.layout import N_LEVELS
from mixcore.model.families.factors.variational import refit, with_likeliest_means
from mixcore.model.families.normals.defaults import TYPICAL_SHARE, least_scales, moments
from mixcore.model.priors.base import FamilyPrior, Units
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_FACTORS

# The default prior of a column's noise is worth one row.
_SHAPE = 0.5
# Its scale is judged from this many rows at most, and is at least this share of the variance.
_JUDGED_ROWS, _LEAST_SHARE = 300, 1e-6


def _noise_share(scores: Floats) -> float:
    """The share of standardised columns' variance that their leading principal components leave."""
    (rows, columns), squares = scores.shape, np.linalg.svd(scores, compute_uv=False) ** 2
    leading = min(MAX_FACTORS, columns // 2, rows // 4)
    return max(
        float(squares[leading:].sum()) / (rows - leading) / (columns - leading), _LEAST_SHARE
    )


class FactorPrior(FamilyPrior):
    fields = {"mean": 1, "mean_variance": 1, "shape": 0, "rate": 1}

    def __init__(self, units: Units, factors: int, separate: bool) -> None:
        super().__init__(units)
        self.factors, self.separate = factors, separate

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        return self.learning(values, counts, np.zeros(values.shape[1]))

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        mean, variance = moments(values, counts)
        prior = {"mean": mean.tolist(), "shape": _SHAPE}
        if not variance.all():
            return prior
        share = _noise_share(
            (values[:: -(-len(values) // _JUDGED_ROWS)] - mean) / np.sqrt(variance)
        )
        rate = _SHAPE * share * variance + least_scales(values, counts, blur) / 2
        return prior | {"mean_variance": variance.tolist(), "rate": rate.tolist()}

    @property
    def columns(self) -> ColumnPriors:
        (mean, unit, shape, rate), units = (own[0] for own in self.values(1)), self.units
        return ColumnPriors(
            float(shape),
            (mean - units.shift) / units.scale,
            unit / units.scale**2,
            rate / units.scale**2,
        )

    def _start(self) -> Floats:
        priors, d = self.columns, self.units.columns
        loadings = np.zeros(0 if self.separate else self.factors * d)
        levels = priors.units, priors.units / 4
        return np.r_[
            EVEN_WEIGHTS.ravel(),
            priors.centres,
            *levels,
            loadings,
            -np.log(TYPICAL_SHARE * priors.units),
        ]

    def hyper(self, components: int) -> Floats:
        return np.tile(self._start(), (components, 1))

    def hyperprior(self) -> Hyperprior:
        priors = self.columns
        constants = np.r_[self.factors, self.separate, priors.shape, *priors[1:]]
        return Hyperprior(gibbs.OPERATIONS, constants, self._start(), [], refit=self._refit)

    def shared(self, found: Refit) -> Floats:
        """The shared parameters, as the kernels hold them."""
        estimates = found.estimates
        loadings = estimates.loadings[: 0 if self.separate else 1]
        return np.r_[
            estimates.weights.ravel(),
            found.pooling.ravel(),
            loadings.ravel(),
            np.log(estimates.precisions),
        ]

    def _refit(self, shared: Floats, thetas: Floats, stats: Floats) -> tuple[Floats, float]:
        # An empty component costs the evidence nothing, but would cost the bound much.
        occupied = stats[:, 0] >= 1e-6 * stats[:, 0].max()
        thetas, stats = thetas[occupied], stats[occupied]
        d, q, k = self.units.columns, self.factors, len(thetas)
        means, loadings, logs = thetas[:, :d], thetas[:, d:-d].reshape(k, q, d), thetas[:, -d:]
        sums, loadings = Sums.of(stats, d, q), loadings[: None if self.separate else 1]
        deviance = np.einsum("kff", sums.score_products).sum()
        deviance -= sums.sizes @ (logs - LOG_2PI).sum(axis=1)
        deviance += (np.exp(logs) * sums.misfits(means, loadings)).sum()
        weights, rest = np.split(shared, [2 * N_LEVELS])
        multipliers = np.exp(logs[:, 0] - shared[-d])
        loading_spreads = np.zeros((len(loadings), q, q))
        strengths = (np.eye(q) + loadings / rest[2 * d : 3 * d] @ loadings.mT) / (q + 1 + d)
        start = Estimates(
            means,
            sums.scores,
            loadings,
            np.exp(shared[-d:]),
            multipliers,
            weights.reshape(2, -1),
            loading_spreads,
            strengths,
        )
        # Means that are as good as known are parted into their likeliest intercepts and offsets.
        start = with_likeliest_means(start, np.full(k, 1e12), means, rest[:d], rest[d : 2 * d])
        found = refit(self.columns, sums.moved(start.offsets), start)
        return self.shared(found), found.log_marginal + deviance / 2
