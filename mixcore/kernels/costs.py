"""The cost model: nominal seconds, counted from a problem's sizes.

Every budget uses it and none a clock, so a slow machine gives the same answer.
"""

from typing import NamedTuple


class Costs(NamedTuple):
    """What the kernels charge for one component with `theta_size` parameters."""

    theta_size: int
    columns: int
    hidden: float = 0.0
    """How many of a row's values are known only by their bounds, on average."""

    def densities(self, count: float) -> float:
        """Evaluating its density at `count` rows, and adding them to its statistics."""
        return count * (1.2e-9 + 0.15e-9 * self.theta_size)

    def likelihoods(self, count: float) -> float:
        """As `densities`, but with the hidden values integrated out."""
        cell = 9e-8 + 2e-9 * (self.columns + self.hidden**2 / 3)
        return self.densities(count) + count * self.hidden * cell

    def imputations(self, rows: float) -> float:
        return rows * self.hidden * (2e-8 + 1e-9 * self.columns)

    def updates(self, count: float) -> float:
        """Drawing its parameters, or finding its marginal likelihood, `count` times."""
        return count * (4e-7 + 4e-9 * self.theta_size * self.columns)

    def steps(self, count: float) -> float:
        """Scalar work that does not vectorise, such as one exp and one uniform draw."""
        return count * 1.5e-8

    def sweep(self, components: float, rows: float) -> float:
        """One pass over the rows, and one update, for each component."""
        return components * (self.likelihoods(rows) + self.updates(1))
