"""Multivariate normal components, with a full or a diagonal covariance matrix.

    mean | covariance ~ N(m, covariance / kappa),  covariance ~ inverse Wishart(dof, scale)

With a diagonal covariance each variance has the one-column form of that law, which is the
inverse gamma(dof / 2, scale[c][c] / 2). `constrained` is the mean, then the covariance's packed
lower triangle or its diagonal.
"""

from collections.abc import Sequence

import numpy as np

from mixcore.kernels.operations import Operations
from mixcore.model.families.base import Sizes
from mixcore.model.families.normals import multivariate_kernels as kernels
from mixcore.model.families.normals.covariances import (
    DiagonalGeometry,
    FullGeometry,
    diagonal_entries,
    packed,
    triangle,
    unpacked,
)
from mixcore.model.families.normals.defaults import collinear
from mixcore.model.families.normals.multivariate_predictive import EXTRA, log_predictive, predictive
from mixcore.model.families.normals.multivariate_statistics import accumulate, combine
from mixcore.model.families.normals.normal import Normal
from mixcore.model.families.normals.wishart_priors import DiagonalPrior, FullPrior
from mixcore.model.observation import multivariate_normal as multivariate_cells
from mixcore.model.observation.method import CellMethod
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import ModelSpec

_NEARLY_ALL = 0.95
# With fewer rows than this to a component, one product for each component is no quicker.
_MANY_ROWS = 8


class DiagonalNormal(Normal):
    options: tuple[str, ...] = ("covariance",)
    geometry: DiagonalGeometry

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = DiagonalPrior(self), DiagonalGeometry(self.columns)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        covariance = self.geometry.covariance(constrained)
        return {"mean": constrained[..., : self.columns], "covariance": covariance}

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        total, warnings = counts.sum(), []
        for name, column, usual in zip(self.names, values.T, self.shift, strict=True):
            # A value that most rows have is their median, which is the shift.
            if total > (same := counts[column == usual].sum()) >= _NEARLY_ALL * total:
                warnings.append(
                    f"Column {name!r} has the same value in {same:,.0f} of {total:,.0f} rows, so "
                    "it says next to nothing about the groups. Leave it out."
                )
        return warnings


class SeparateNormals(DiagonalNormal):
    """Several `normal` columns as one block, so that they learn their prior together."""

    options = ()

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return dict(zip(("mean", "variance"), np.split(constrained, 2, axis=-1), strict=True))


class MultivariateNormal(DiagonalNormal):
    operations = Operations(
        kernels.log_density, accumulate, kernels.log_likelihood, kernels.log_prior,
        kernels.draw, kernels.draw, kernels.log_marginal, kernels.maximise, combine,
        predictive, log_predictive,
    )  # fmt: skip
    cells = CellMethod(multivariate_cells.OPERATIONS, most_cuts=1)

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = FullPrior(self), FullGeometry(self.columns)
        self._diagonal = diagonal_entries(self.columns)

    @property
    def sizes(self) -> Sizes:
        size = self.columns * (self.columns + 3) // 2
        return Sizes.of(size, 1 + size)._replace(law=size + EXTRA)

    def constrained(self, theta: Floats) -> Floats:
        factor = theta.copy()
        factor[..., self._diagonal] = np.exp(theta[..., self._diagonal])
        root = self.scale[:, None] * np.linalg.inv(triangle(factor, self.columns))
        return packed(self.shift + self.scale * theta[..., : self.columns], root @ root.mT)

    def _root(self, constrained: Floats) -> Array:
        # The nudge outweighs rounding in a covariance that is all but singular.
        nudge = 1 + 1e-13 * np.eye(self.columns)
        return np.linalg.cholesky(unpacked(constrained, self.columns) * nudge)

    def theta(self, constrained: Floats) -> Floats:
        factor = np.linalg.inv(self._root(constrained) / self.scale[:, None])
        theta = packed((constrained[..., : self.columns] - self.shift) / self.scale, factor)
        theta[..., self._diagonal] = np.log(theta[..., self._diagonal])
        return theta

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        d = self.columns
        rows, columns = np.tril_indices(d)
        kappa, dof, centre, scale, _ = np.split(hyper, [1, 2, 2 + d, -1], axis=-1)
        count, mean, scatter = np.split(stats, [1, 1 + d], axis=-1)
        share, gap = count / (kappa + count), mean - centre
        scale = scale + scatter + kappa * share * gap[..., rows] * gap[..., columns]
        divisor = dof + count - d - 1
        covariance = scale * self.scale[rows] * self.scale[columns] / np.maximum(divisor, 1e-30)
        if (divisor <= 0).any():
            covariance = np.where(divisor > 0, covariance, self.constrained(theta)[..., d:])
        centre = self.shift + self.scale * (centre + share * gap)
        return np.concatenate([centre, covariance], axis=-1)

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        roots, gaps = self._root(constrained), rng.standard_normal((len(components), self.columns))
        if len(components) < _MANY_ROWS * len(constrained):
            gaps = (roots[components] @ gaps[..., None])[..., 0]
        else:
            order, ends = np.argsort(components, kind="stable"), np.bincount(components).cumsum()
            for root, rows in zip(roots, np.split(order, ends), strict=False):
                gaps[rows] = gaps[rows] @ root.T
        return constrained[components, : self.columns] + gaps

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        return super().warnings(values, counts) + self._covariance_warnings(values, counts)

    def _covariance_warnings(self, values: Floats, counts: Floats) -> list[str]:
        if self.columns > 4 and not self.sizes.copied and counts.sum() < self.sizes.theta:
            return [
                f"A full covariance in {self.columns} columns has more unknowns than there are "
                'observations, so the prior decides much. Try covariance: "diagonal".'
            ]
        if not (listed := collinear(values, counts, self.names)):
            return []
        return [
            f"Columns {listed} are collinear, so the prior alone sets the components' width "
            "across them. Leave one of them out."
        ]
