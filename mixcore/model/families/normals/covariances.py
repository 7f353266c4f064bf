"""A mean and a covariance as one vector, and the geometry of components that have them."""

import numpy as np

from mixcore.model.families.geometry import Marginal
from mixcore.model.families.normals.normal import NormalGeometry
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import Prior


def packed(vector: Floats, matrix: Array) -> Floats:
    """The vector, and then the matrix's lower triangle row by row."""
    rows, columns = np.tril_indices(vector.shape[-1])
    return np.concatenate([vector, matrix[..., rows, columns]], axis=-1)


def triangle(vectors: Floats, d: int) -> Floats:
    """The lower triangular matrix that follows the first d entries of each vector."""
    rows, columns = np.tril_indices(d)
    matrix = np.zeros((*vectors.shape[:-1], d, d))
    matrix[..., rows, columns] = vectors[..., d : d + len(rows)]
    return matrix


def unpacked(vectors: Floats, d: int) -> Floats:
    """The symmetric matrix whose lower triangle follows the first d entries of each vector."""
    lower = triangle(vectors, d)
    return lower + np.tril(lower, -1).mT


def diagonal_entries(d: int) -> Ints:
    """Where the matrix's diagonal lies in what `packed` gives."""
    return d + np.cumsum(np.arange(1, d + 1)) - 1


class DiagonalGeometry(NormalGeometry):
    def covariance(self, constrained: Floats) -> Floats:
        return constrained[..., self.columns :, None] * np.eye(self.columns)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        # In axes where the first covariance is the identity and the second diagonal.
        unit = self.spread(first)
        own, other = (self.covariance(each) / unit / unit[:, None] for each in (first, second))
        root = np.linalg.cholesky(own + 1e-12 * np.eye(self.columns))
        variances, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, other).T))
        gap = axes.T @ np.linalg.solve(root, (self.centre(second) - self.centre(first)) / unit)
        # Each axis moves at its own odds, so the extreme ones get points of their own.
        variances, inner = variances.clip(1e-30), shares[1:-1] / (1 - shares[1:-1])
        odds = np.sort(np.outer(inner, [1.0, variances[0], variances[-1]]), axis=None)[:, None]
        lean = np.vstack([0 * variances, odds / (odds + variances), 1 + 0 * variances])
        return self.centre(first) + (lean * gap) @ (root @ axes).T * unit

    def marginal(self, constrained: Floats, column: int) -> Marginal:
        parts = [constrained[..., column], self.spread(constrained)[..., column] ** 2]
        model = {"family": "normal", "covariance": None, "prior": Prior()}
        return Marginal(np.stack(parts, axis=-1), model)


class FullGeometry(DiagonalGeometry):
    def covariance(self, constrained: Floats) -> Floats:
        return unpacked(constrained, self.columns)

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained[..., diagonal_entries(self.columns)])

    def squares(self, gaps: Floats) -> Floats:
        rows, columns = np.tril_indices(self.columns)
        return gaps[..., rows] * gaps[..., columns]

    def features(self, theta: Floats) -> Floats:
        return theta[..., np.r_[: self.columns, diagonal_entries(self.columns)]]
