"""The exact sum for known components, as a product of polynomials.

A table has one axis for each component's count but the last, which the others imply. After i
observations it holds the log of their summed densities over the allocations with those counts.
"""

import numpy as np
from scipy.special import gammaln

from mixcore.kernels.mixture import Mixture
from mixcore.spec.base import Floats, Ints


def add_observation(table: Floats, log_densities: Floats) -> Floats:
    """The table after one more observation, given its log density under each component."""
    grown = np.full([side + 1 for side in table.shape], -np.inf)
    stay = (slice(None, -1),) * table.ndim
    grown[stay] = table + log_densities[-1]
    for j in range(table.ndim):
        moved = grown[(*stay[:j], slice(1, None), *stay[j + 1 :])]
        np.logaddexp(moved, table + log_densities[j], out=moved)
    return grown


def count_masses(mixture: Mixture, table: Floats) -> tuple[Ints, Floats]:
    """Every vector of counts, and the log of its part of the evidence."""
    size, possible, weights = len(table) - 1, table > -np.inf, mixture.weights
    leading = np.argwhere(possible)
    counts = np.column_stack([leading, size - leading.sum(axis=1)])
    if mixture.fixed_weights:
        return counts, table[possible] + counts @ weights
    log_prior = (gammaln(weights + counts) - gammaln(weights)).sum(axis=1)
    log_prior += gammaln(weights.sum()) - gammaln(weights.sum() + size)
    return counts, table[possible] + log_prior
