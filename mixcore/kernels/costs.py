"""The cost model: nominal seconds, counted from a problem's sizes.

Every budget uses it and none a clock, so a slow machine gives the same answer.
"""

from typing import NamedTuple, Self

import numpy as np

from mixcore.kernels.mixture import CELL, OPEN, Sample
from mixcore.kernels.samples import unpack_cells
from mixcore.spec.base import Floats


def _work(cells: Floats) -> float:
    if not cells.size:
        return 0.0
    low, high, errors = unpack_cells(cells[:, :: cells.shape[1] // 1000 + 1])
    work = np.where(high - low > 1.5 * OPEN, 0.15, 1.0 * (low < high)) + 0.3 * (errors > 0)
    # A row's flag for noise costs about what a missing value does.
    return float(work.sum(axis=0).mean()) + 0.15 * (len(cells) % CELL)


class Costs(NamedTuple):
    """What the kernels charge for one component with `theta_size` parameters."""

    theta_size: int
    columns: int
    hidden: float = 0.0
    """The work in a row's hidden values, on average, where a rounded one is 1."""
    collapsed: float = 0.0
    """The average work in the values that are integrated out when a row is allocated."""
    row: float = 0.0
    update: float = 0.0
    """The extra seconds of an update (and, in `row`, of a density) over a normal component's."""
    nonconjugate: bool = False
    """Whether an update reads the component's members again."""
    nodes: float = 1.0
    """How many times dearer than a normal's an integral over a cell is, for its quadrature."""
    scan: float = 0.0
    """The seconds to go through a row cell by cell, in a family that must if any is hidden."""

    def of(self, sample: Sample) -> Self:
        return self._replace(hidden=_work(sample.cells), collapsed=_work(sample.collapsed))

    def densities(self, count: float) -> float:
        """The seconds to evaluate a density at `count` rows, and add them to its statistics."""
        return count * (1.2e-9 + 0.15e-9 * self.theta_size + self.row)

    def likelihoods(self, count: float) -> float:
        """The seconds to evaluate and add up `count` rows, with hidden values integrated out."""
        return self.densities(count) + self.nodes * self._integrals(count, self.hidden)

    def allocations(self, count: float) -> float:
        """What allocating single rows costs beyond `densities`."""
        return self._integrals(count, self.collapsed)

    def _integrals(self, count: float, work: float) -> float:
        if self.scan and work:
            return count * (self.scan + work * 3e-8 * self.columns)
        return count * work * (9e-8 + 2e-9 * (self.columns + work**2 / 3))

    def imputations(self, rows: float) -> float:
        each = max(self.nodes / 4, 1.0) * (2e-8 + 1e-9 * self.columns)
        return rows * ((self.hidden + self.collapsed) * each + 2 * self.scan * bool(self.hidden))

    def updates(self, count: float) -> float:
        """The seconds to draw a component's parameters, or find its marginal, `count` times."""
        return count * (4e-7 + 4e-9 * self.theta_size * self.columns + self.update)

    def moves(self, rows: float) -> float:
        """What the updates of all components spend on reading `rows` members again."""
        return self.nonconjugate * (self.densities(4 * rows) + self.steps(3 * rows))

    def steps(self, count: float) -> float:
        """The seconds for `count` scalar steps, each about one exp and one uniform draw."""
        return count * 1.5e-8

    def sweep(self, components: float, rows: float) -> float:
        """The seconds for one pass over the rows, and one update, for each component."""
        return components * (self.likelihoods(rows) + self.updates(1))
