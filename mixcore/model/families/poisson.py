"""Poisson components. Each row is x events in one unit of exposure."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from mixcore.model.families.base import Family, weighted_sum
from mixcore.model.families.gamma_rate import DEFAULT_SHAPE, GammaRate, gamma_operations
from mixcore.model.observation import poisson as cells
from mixcore.spec.base import Array, Floats, Ints

# x log(rate) - rate loses about x * 1e-15 to rounding; beyond this a normal family serves.
_LARGEST = 1e10


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    values, offset, log_rate = x[0, start:], offset - math.exp(theta[0]), theta[0]
    for i in range(len(out)):
        out[i] = offset + log_rate * values[i]


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    count, total = weighted_sum(x[0, start:], weights)
    stats[0] += count
    stats[1] += total
    stats[2] += count


class Counts(Family):
    """What families of counts share. Their kernels leave out the factorial."""

    support = "a whole number from 0 to 1e10"
    discrete = True

    def supports(self, values: Floats) -> Array:
        return (values >= 0) & (values <= _LARGEST) & (values == np.floor(values))

    def log_base(self, values: Floats) -> Floats:
        return -gammaln(values[:, 0] + 1)

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        """Do nothing: counts have no units."""


class Poisson(Counts, GammaRate):
    operations = gamma_operations(log_density, accumulate)
    cell_operations = cells.OPERATIONS

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        # The prior's rate adds to a component's size, so it must be small for the largest count.
        return {"shape": DEFAULT_SHAPE, "rate": DEFAULT_SHAPE / max(float(transformed.max()), 1.0)}

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        return np.floor(first + shares[:, None] * (second - first))

    def log_relief(self, transformed: Floats) -> Floats:
        return self.log_base(transformed)

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained)

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(np.minimum(constrained, 1e18)).astype(float)
