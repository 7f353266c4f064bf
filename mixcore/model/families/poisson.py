"""Poisson components. A row is x events in its exposure, which is 1 unless it has a column."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixcore.model.families.base import Family, weighted_sum
from mixcore.model.families.gamma_rate import (
    DEFAULT_SHAPE,
    GammaRate,
    GammaRatePrior,
    gamma_operations,
)
from mixcore.model.families.geometry import Geometry
from mixcore.model.observation import poisson as poisson_cells
from mixcore.model.observation.method import CellMethod
from mixcore.model.supports import COUNTS
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    values, exposures, log_rate, rate = x[0, start:], x[-1, start:], theta[0], math.exp(theta[0])
    if len(x) == 1:
        offset -= rate
        for i in range(len(out)):
            out[i] = offset + log_rate * values[i]
    else:
        for i in range(len(out)):
            out[i] = offset + log_rate * values[i] - rate * exposures[i]


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    count, total = weighted_sum(x[0, start:], weights)
    stats[0] += count
    stats[1] += total
    stats[2] += count if len(x) == 1 else weighted_sum(x[1, start:], weights)[1]


def exposures_of(values: Floats) -> Floats:
    """Each row's exposure, from rows of a count and perhaps that."""
    return values[:, 1] if values.shape[1] > 1 else np.ones(len(values))


class Counts(Family):
    """What families of counts share: their rate is for a unit of exposure."""

    support = COUNTS
    given = "exposure"

    def choose_units(self, values: Floats, counts: Floats) -> None:
        self.scale[1:] = counts @ values[:, 1:] / counts.sum()


class CountGeometry(Geometry):
    """Components with an exposure have no one place, so each is a group by itself."""

    def __init__(self, exposed: bool) -> None:
        super().__init__()
        self.exposed = exposed

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        return None if self.exposed else np.floor(first + shares[:, None] * (second - first))

    def log_relief(self, places: Floats) -> Floats:
        return COUNTS.log_base(places)[:, 0]


class PoissonPrior(GammaRatePrior):
    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        # The prior's rate adds to a component's exposure, so it must be small for the top rate.
        exposures = exposures_of(values)
        highest = max((values[:, 0] / exposures).max(), counts.sum() / (counts @ exposures))
        return {"shape": DEFAULT_SHAPE, "rate": DEFAULT_SHAPE / float(highest)}

    def suited_rate(self, values: Floats, counts: Floats) -> float:
        events = max(counts @ values[:, 0], counts.sum())
        return DEFAULT_SHAPE / float(events / (counts @ exposures_of(values)))


class Poisson(Counts, GammaRate):
    operations = gamma_operations(log_density, accumulate)
    cells = CellMethod(poisson_cells.OPERATIONS)

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior, self.geometry = PoissonPrior(self), CountGeometry(self.columns > 1)
        self.geometry.affine, self.geometry.has_tails = self.columns == 1, True

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        means = constrained[components] * given.prod(axis=1, keepdims=True)
        return rng.poisson(np.minimum(means, 1e18)).astype(float)
