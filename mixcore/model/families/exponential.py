"""Exponential components: f(x) = rate * exp(-rate * x). Each row is an event with exposure x."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixcore.model.families.base import weighted_quantile, weighted_sum
from mixcore.model.families.gamma_rate import (
    DEFAULT_SHAPE,
    GammaRate,
    GammaRatePrior,
    gamma_operations,
)
from mixcore.model.families.geometry import Geometry
from mixcore.model.observation import exponential as exponential_cells
from mixcore.model.observation.method import CellMethod
from mixcore.model.supports import WAITS
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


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


def peak(table: Ints, theta: Floats, given: float, out: Floats) -> None:
    out[0], out[1] = 0.0, math.exp(-theta[0])


class ExponentialPrior(GammaRatePrior):
    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        positive = values[:, 0] > 0
        if not positive.any():
            return {"shape": DEFAULT_SHAPE}
        # The prior's rate adds to a component's total, so it must be small for the fastest one.
        short = weighted_quantile(values[positive, 0], counts[positive], 0.1)
        return {"shape": DEFAULT_SHAPE, "rate": short}

    def suited_rate(self, values: Floats, counts: Floats) -> float:
        return float(counts @ values[:, 0] / counts.sum())


class ExponentialGeometry(Geometry):
    affine = has_tails = True

    def centre(self, constrained: Floats) -> Floats:
        return 1 / constrained

    def spread(self, constrained: Floats) -> Floats:
        return 1 / constrained

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        return 1 / first * (first / second) ** shares[:, None]

    def log_relief(self, places: Floats) -> Floats:
        """An exponential density peaks at 0, but that of the value's log peaks at the mean."""
        return np.log(places[:, 0])

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        return 1 / super().pooled(shares, 1 / constrained)


class Exponential(GammaRate):
    operations = gamma_operations(log_density, accumulate)._replace(peak=peak)
    cells = CellMethod(exponential_cells.OPERATIONS, takes_errors=False)
    support = WAITS

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = ExponentialPrior(self), ExponentialGeometry()

    def choose_units(self, values: Floats, counts: Floats) -> None:
        self.scale = np.array([float(counts @ values[:, 0] / counts.sum()) or 1.0])

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.exponential(1 / constrained[components])
