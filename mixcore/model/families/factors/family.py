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

import numpy as np

from mixcore.kernels.costs import Costs
from mixcore.kernels.operations import Operations
from mixcore.model.families.base import Sizes
from mixcore.model.families.factors import component, rows
from mixcore.model.families.factors.geometry import FactorGeometry
from mixcore.model.families.factors.prior import FactorPrior
from mixcore.model.families.normals.normal import Normal
from mixcore.model.observation import factors as factor_cells
from mixcore.model.observation.method import CellMethod
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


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
        self.prior = FactorPrior(self, self.factors, self.separate)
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
        parts = self.geometry.rows_of(constrained)
        values = rng.standard_normal((len(components), self.columns))
        scores = rng.standard_normal((len(components), self.factors))
        order = np.argsort(components, kind="stable")
        drawn, counts = np.unique(components, return_counts=True)
        for own, at in zip(drawn, np.split(order, counts.cumsum()), strict=False):
            values[at] = (
                values[at] * np.sqrt(parts[own, -1]) + scores[at] @ parts[own, 1:-1] + parts[own, 0]
            )
        return values
