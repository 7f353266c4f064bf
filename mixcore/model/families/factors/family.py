"""Mixtures of factor analysers (Ghahramani and Hinton, 1996), with pooled means and loadings.

    row ~ N(mean, loadings' loadings + diag(1 / precisions) / u),   u ~ Uniform(0, 1)
    mean = intercept + loadings' offsets,                           offsets ~ N(0, 4)
    intercept[c] ~ N(centre[c], a[c] v[c]),         centre[c] ~ N(m[c], (2.5 - a[c]) v[c])
    loadings[:, c] ~ N(0, b[c] v[c] strengths),     precisions[c] ~ Gamma(shape, rate[c])

Here m and v are the prior's `mean` and `mean_variance`.

Components share the centres, the precisions, and perhaps the loadings. Each column's a and b are
among a few `LEVELS`, whose weights are unknown and uniform a priori. So a column that parts no
components has one intercept for all of them, and costs the evidence next to nothing. The offsets
let groups differ along the factors at the cost of q numbers, and not of one for each column.

`constrained` is the mean, the loadings, and the noise's variances.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels.costs import Costs
from mixcore.kernels.operations import Operations
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.base import Sizes
from mixcore.model.families.factors import component, gibbs, rows
from mixcore.model.families.factors.geometry import FactorGeometry
from mixcore.model.families.factors.layout import N_LEVELS
from mixcore.model.families.factors.variational import (
    EVEN_WEIGHTS,
    ColumnPriors,
    Estimates,
    Refit,
    Sums,
    refit,
    with_likeliest_means,
)
from mixcore.model.families.normals.defaults import TYPICAL_SHARE, least_scales, moments
from mixcore.model.families.normals.normal import Normal
from mixcore.model.observation import factors as factor_cells
from mixcore.model.observation.method import CellMethod
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_FACTORS, ModelSpec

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

    def __init__(self, family: "FactorNormal") -> None:
        super().__init__(family)
        self.factors, self.separate = family.factors, family.separate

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
        deviance = np.einsum("kff", sums.score_products).sum() - sums.sizes @ (logs - LOG_2PI).sum(
            axis=1
        )
        deviance += (np.exp(logs) * sums.misfits(means, loadings)).sum()
        weights, rest = np.split(shared, [2 * N_LEVELS])
        multipliers, loading_spreads = (
            np.exp(logs[:, 0] - shared[-d]),
            np.zeros((len(loadings), q, q)),
        )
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


class FactorNormal(Normal):
    operations = Operations(
        rows.log_density, rows.accumulate, component.log_likelihood, component.log_prior,
        component.propose, component.propose, component.log_marginal, component.maximise,
        rows.combine, linearise=rows.linearise, move=component.move, weigh=component.weigh,
    )  # fmt: skip
    cells = CellMethod(factor_cells.OPERATIONS, most_cuts=0)
    conjugate = False
    options = ("covariance", "factors", "loadings")
    prior: FactorPrior
    geometry: FactorGeometry

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.factors = model.factors or 0
        self.separate = model.loadings == "own" and self.factors > 0
        """Whether each component has loadings of its own."""
        self.splits = not self.separate
        self.prior = FactorPrior(self)
        self.geometry = FactorGeometry(self.columns, self.factors, self.separate)

    @property
    def sizes(self) -> Sizes:
        d, q = self.columns, self.factors
        return Sizes.of((2 + q) * d, 1 + (2 + q) * (d + q) + q * q)

    @property
    def layout(self) -> Ints:
        return np.array([self.columns, self.factors, self.separate])

    @cached_property
    def costs(self) -> Costs:
        d, q = self.columns, self.factors
        return Costs(
            d * (2 + q) // 2,
            4 + q + math.isqrt(q**3) // 8,
            nonconjugate=True,
            scan=6e-9 * d + 1e-9 * q**3,
        )

    def constrained(self, theta: Floats) -> Floats:
        parts = self.geometry.rows_of(theta) * self.scale
        parts[..., 0, :] += self.shift
        parts[..., -1, :] = np.exp(-theta[..., -self.columns :]) * self.scale**2
        return parts.reshape(theta.shape)

    def theta(self, constrained: Floats) -> Floats:
        parts = self.geometry.rows_of(constrained) / self.scale
        parts[..., 0, :] = (constrained[..., : self.columns] - self.shift) / self.scale
        parts[..., -1, :] = np.log(self.scale**2 / constrained[..., -self.columns :])
        return parts.reshape(constrained.shape)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {
            "mean": self.geometry.centre(constrained),
            "variance": self.geometry.variances(constrained),
        }

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        return self.constrained(theta)

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        parts, values = (
            self.geometry.rows_of(constrained),
            rng.standard_normal((len(components), self.columns)),
        )
        scores = rng.standard_normal((len(components), self.factors))
        order, (drawn, counts) = (
            np.argsort(components, kind="stable"),
            np.unique(components, return_counts=True),
        )
        for own, at in zip(drawn, np.split(order, counts.cumsum()), strict=False):
            values[at] = (
                values[at] * np.sqrt(parts[own, -1]) + scores[at] @ parts[own, 1:-1] + parts[own, 0]
            )
        return values
