"""The cost model: nominal seconds, counted from a problem's sizes.

Every budget uses it and none a clock, so a slow machine gives the same answer.
"""

from typing import NamedTuple, Self

import numpy as np

from mixcore.kernels.mixture import OPEN, Sample
from mixcore.spec.base import Floats


def _work(cells: Floats) -> float:
    if not cells.size:
        return 0.0
    low, high, errors = np.split(cells[:-1, :: cells.shape[1] // 1000 + 1], 3)
    work = np.where(high - low > 1.5 * OPEN, 0.15, 1.0 * (low < high)) + 0.3 * (errors > 0)
    return float(work.sum(axis=0).mean())


class Costs(NamedTuple):
    """What the kernels charge for one component with `theta_size` parameters."""

    theta_size: int
    columns: int
    hidden: float = 0.0
    """The work in a row's hidden values, on average, where a rounded one is 1."""
    collapsed: float = 0.0
    """The same, for those that are integrated out in allocating it."""
    row: float = 0.0
    update: float = 0.0
    """What a density and an update cost beyond a normal component's."""
    nonconjugate: bool = False
    """Whether an update reads the component's members again."""

    def of(self, sample: Sample) -> Self:
        return self._replace(hidden=_work(sample.cells), collapsed=_work(sample.collapsed))

    def densities(self, count: float) -> float:
        """Evaluating its density at `count` rows, and adding them to its statistics."""
        return count * (1.2e-9 + 0.15e-9 * self.theta_size + self.row)

    def likelihoods(self, count: float) -> float:
        """As `densities`, but with the hidden values integrated out."""
        return self.densities(count) + self._integrals(count, self.hidden)

    def allocations(self, count: float) -> float:
        """What allocating single rows costs beyond `densities`."""
        return self._integrals(count, self.collapsed)

    def _integrals(self, count: float, work: float) -> float:
        return count * work * (9e-8 + 2e-9 * (self.columns + work**2 / 3))

    def imputations(self, rows: float) -> float:
        return rows * (self.hidden + self.collapsed) * (2e-8 + 1e-9 * self.columns)

    def updates(self, count: float) -> float:
        """Drawing its parameters, or finding its marginal likelihood, `count` times."""
        return count * (4e-7 + 4e-9 * self.theta_size * self.columns + self.update)

    def moves(self, rows: float) -> float:
        """What the updates of all components spend on reading `rows` members again."""
        return self.nonconjugate * (self.densities(4 * rows) + self.steps(3 * rows))

    def steps(self, count: float) -> float:
        """Scalar work that does not vectorise, such as one exp and one uniform draw."""
        return count * 1.5e-8

    def sweep(self, components: float, rows: float) -> float:
        """One pass over the rows, and one update, for each component."""
        return components * (self.likelihoods(rows) + self.updates(1))
