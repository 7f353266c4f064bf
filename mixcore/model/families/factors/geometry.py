"""The geometry of factor components. None of it depends on the loadings' rotation."""

import numpy as np

from mixcore.model.families.geometry import Marginal
from mixcore.model.families.normals.covariances import DiagonalGeometry, FullGeometry, packed
from mixcore.spec.base import Floats


class FactorGeometry(DiagonalGeometry):
    affine = has_tails = False

    def __init__(self, columns: int, factors: int, separate: bool) -> None:
        super().__init__(columns)
        self.factors, self.separate = factors, separate

    def rows_of(self, vectors: Floats) -> Floats:
        """A theta or a `constrained` as rows: the means, each factor's loadings, and the noise."""
        return vectors.reshape(*vectors.shape[:-1], 2 + self.factors, self.columns)

    def _common_variances(self, vectors: Floats) -> Floats:
        loadings = self.rows_of(vectors)[..., 1:-1, :]
        return np.einsum("...fc,...fc->...c", loadings, loadings)

    def variances(self, constrained: Floats) -> Floats:
        return self._common_variances(constrained) + constrained[..., -self.columns :]

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(self.variances(constrained))

    def covariance(self, constrained: Floats) -> Floats:
        parts = self.rows_of(constrained)
        return parts[..., 1:-1, :].mT @ parts[..., 1:-1, :] + parts[..., -1, :, None] * np.eye(
            self.columns
        )

    def moments(self, constrained: Floats, whole: bool) -> Floats:
        """The means, and then the covariance's packed triangle if `whole`, or else its diagonal."""
        if whole:
            return packed(self.centre(constrained), self.covariance(constrained))
        return np.concatenate([self.centre(constrained), self.variances(constrained)], axis=-1)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        """It lies in the span of the gap and both components' loadings, in units of the noise."""
        centre, gap = self.centre(first), self.centre(second) - self.centre(first)
        if not self.separate:
            return centre + shares[:, None] * gap
        unit = np.sqrt(first[-self.columns :])
        own, other = (self.rows_of(each)[1:-1] / unit for each in (first, second))
        axes = np.linalg.qr(np.vstack([gap / unit, own, other]).T)[0]
        one, two = (
            (each @ axes).T @ (each @ axes) + np.eye(axes.shape[1]) for each in (own, other)
        )
        two += ((second[-self.columns :] / unit**2).mean() - 1) * np.eye(len(two))
        ends = packed(np.zeros(len(one)), one), packed(gap / unit @ axes, two)
        return centre + FullGeometry(len(one)).ridgeline(*ends, shares) @ axes.T * unit

    def marginal(self, constrained: Floats, column: int) -> Marginal:
        own = self.rows_of(constrained)[..., column]
        variance = np.square(own[..., 1:-1]).sum(axis=-1) + own[..., -1]
        return DiagonalGeometry(1).marginal(np.stack([own[..., 0], variance], axis=-1), 0)

    def at_point(self, place: Floats) -> Floats:
        return np.r_[place, np.zeros((1 + self.factors) * self.columns)]

    def features(self, theta: Floats) -> Floats:
        """The means, the noise's size, and what any loadings of its own add to each spread."""
        parts = [self.centre(theta), theta[..., -self.columns :].mean(axis=-1, keepdims=True)]
        own = [np.sqrt(self._common_variances(theta))] if self.separate else []
        return np.concatenate(parts + own, axis=-1)
