"""A proposal for the shared parameters in bridge sampling, fitted to a run's draws of them."""

import math

import numpy as np

from mixcore.spec.base import Floats, Ints

_SHRINKAGES = (1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 0.8, 1.0)


def _dof(size: int) -> float:
    """The degrees of freedom of the t law for a batch of `size` parameters.

    Heavy tails guard a small batch, but would waste most proposals of a large one.
    """
    return 10.0 * (1 + size)


def _shrunk_correlation(scaled: Floats) -> Floats:
    """The draws' correlation matrix, shrunk towards the identity.

    The amount is that at which one half of the draws best predicts the other.
    """
    identity = np.eye(scaled.shape[1])
    first, second = (half.T @ half / max(len(half), 1) for half in np.array_split(scaled, 2))

    def loss(share: float) -> float:
        fitted = (1 - share) * first + share * identity
        return np.linalg.slogdet(fitted)[1] + np.trace(np.linalg.solve(fitted, second))

    share = min(_SHRINKAGES, key=loss)
    return (1 - share) * (first + second) / 2 + share * identity


class SharedProposal:
    """A t law for each batch of the shared parameters, whose centre moves with their shape."""

    def __init__(self, draws: Floats, batches: list[Ints]) -> None:
        self.size, self.origin = draws.shape[1], draws.mean(axis=0)
        self.given = np.setdiff1d(
            np.arange(self.size), np.concatenate([np.zeros(0, int), *batches])
        )
        self.batches = [batch for batch in (self.given, *batches) if len(batch)]
        offsets = draws - self.origin
        self.slopes = np.linalg.lstsq(offsets[:, self.given], offsets)[0]
        self.slopes[:, self.given] = 0.0
        residuals = self._residuals(draws)
        unit = residuals.std(axis=0) + 1e-8
        self.roots = []
        for batch in self.batches:
            shape = _shrunk_correlation(residuals[:, batch] / unit[batch])
            self.roots.append(unit[batch, None] * np.linalg.cholesky(shape))

    def _residuals(self, shared: Floats) -> Floats:
        offsets = shared - self.origin
        return offsets - offsets[:, self.given] @ self.slopes

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        residuals = np.empty((count, self.size))
        for batch, root in zip(self.batches, self.roots, strict=True):
            dof = _dof(len(batch))
            stretch = np.sqrt(dof / rng.chisquare(dof, (count, 1)))
            residuals[:, batch] = stretch * rng.standard_normal((count, len(batch))) @ root.T
        return self.origin + residuals + residuals[:, self.given] @ self.slopes

    def log_density(self, shared: Floats) -> Floats:
        residuals, total = self._residuals(shared), np.zeros(len(shared))
        for batch, root in zip(self.batches, self.roots, strict=True):
            size, squares = (
                len(batch),
                np.square(np.linalg.solve(root, residuals[:, batch].T)).sum(0),
            )
            dof = _dof(size)
            total += (
                math.lgamma((dof + size) / 2) - math.lgamma(dof / 2) - np.log(np.diag(root)).sum()
            )
            total -= (size * math.log(math.pi * dof) + (dof + size) * np.log1p(squares / dof)) / 2
        return total
