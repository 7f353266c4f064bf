"""Exponential components: f(x) = rate * exp(-rate * x). Each row is an event with exposure x."""

import math
from typing import Any

import numpy as np

from mixcore.model.families.base import weighted_quantile, weighted_sum
from mixcore.model.families.gamma_rate import DEFAULT_SHAPE, GammaRate, gamma_operations
from mixcore.model.observation import exponential as cells
from mixcore.spec.base import Array, Floats, Ints


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    values, offset, rate = x[0, start:], offset + theta[0], math.exp(theta[0])
    for i in range(len(out)):
        out[i] = offset - rate * values[i]


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    count, total = weighted_sum(x[0, start:], weights)
    stats[0] += count
    stats[1] += count
    stats[2] += total


class Exponential(GammaRate):
    operations = gamma_operations(log_density, accumulate)
    cell_operations = cells.OPERATIONS
    support = "0 or more"

    def supports(self, values: Floats) -> Array:
        return values >= 0

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        self.scale = np.array([float(counts @ transformed[:, 0] / counts.sum()) or 1.0])

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        positive = transformed[:, 0] > 0
        if not positive.any():
            return {"shape": DEFAULT_SHAPE}
        # The prior's rate adds to a component's total, so it must be small for the fastest one.
        short = weighted_quantile(transformed[positive, 0], counts[positive], 0.1)
        return {"shape": DEFAULT_SHAPE, "rate": short}

    def centre(self, constrained: Floats) -> Floats:
        return 1 / constrained

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        return 1 / first * (first / second) ** shares[:, None]

    def log_relief(self, transformed: Floats) -> Floats:
        """The Jacobian to the log scale, where an exponential peaks at its mean and not at 0."""
        return np.log(transformed[:, 0])

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        return 1 / super().pooled(shares, 1 / constrained)

    def spread(self, constrained: Floats) -> Floats:
        return 1 / constrained

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        return rng.exponential(1 / constrained)
