"""The family contract in Python. The compiled half is `mixcore.kernels.operations`.

A component's parameters have two forms, each a flat vector along an array's last axis: `theta`
is unconstrained and standardised, and `constrained` is what users read, in the data's units.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mixcore.families.cells.bounds import cell_bounds
from mixcore.families.hyperpriors.base import Hyperprior
from mixcore.kernels.compiler import inlined
from mixcore.kernels.costs import Costs
from mixcore.kernels.mixture import OPEN, Sample
from mixcore.kernels.operations import CellOperations, Operations, table_for
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec

# Draws of a log precision or log rate stop here, so that very vague priors stay finite.
LOG_BOUND = 200.0


class Column(NamedTuple):
    """One column's marginal law under some components."""

    family: "Family"
    constrained: Floats


class Family(ABC):
    operations: ClassVar[Operations]
    cell_operations: ClassVar[CellOperations | None] = None
    """A family that has these can be fitted to rounded values."""
    prior_fields: ClassVar[dict[str, int]]
    """The hyperparameters that it takes, each with the number of axes of one component's value."""
    hyperprior_fields: ClassVar[tuple[str, ...]] = ()
    """The fields that make its prior's scale unknown, and then its shape."""
    options: ClassVar[tuple[str, ...]] = ()
    """The fields of the model that only some families take, and this one does."""
    support: ClassVar[str] = "a finite number"
    least: ClassVar[float] = -np.inf
    """The lower end of the support, on the transformed scale."""
    conjugate: ClassVar[bool] = True
    discrete: ClassVar[bool] = False
    multivariate: ClassVar[bool] = False
    known: ClassVar[bool] = False
    """Whether the prior fixes the components, leaving only the weights unknown."""

    tied: ClassVar[bool] = False
    """Whether part of every theta is a copy of a shared parameter."""

    def __init__(self, model: ModelSpec, columns: int) -> None:
        self.model = model
        self.columns = columns
        self.shift: Floats = np.zeros(columns)
        self.scale: Floats = np.ones(columns)

    @property
    @abstractmethod
    def theta_size(self) -> int: ...

    @property
    @abstractmethod
    def stats_size(self) -> int: ...

    @property
    def law_size(self) -> int:
        """The length of what `Operations.predictive` writes."""
        return self.theta_size

    @property
    def costs(self) -> Costs:
        return Costs(self.theta_size, self.columns, int(np.count_nonzero(self.resolution)))

    @property
    def resolution(self) -> Floats:
        """Each column's step, or 0 where values are exact."""
        return np.full(self.columns, self.model.resolution or 0.0)

    @property
    def rounded(self) -> bool:
        return bool(self.resolution.any())

    @property
    def table(self) -> Ints:
        return table_for(self.operations, self.cell_operations if self.rounded else None)

    def supports(self, values: Floats) -> Array:
        """Whether each value is possible."""
        return np.isfinite(values)

    def can_produce(self, rows: Floats) -> Array:
        return np.asarray(self.supports(rows).all(axis=1))

    def transform(self, values: Floats) -> Floats:
        """The values on the scale that the components and the prior describe."""
        return values

    def untransform(self, transformed: Floats) -> Floats:
        return transformed

    def log_base(self, values: Floats) -> Floats:
        """For each row, the terms of its log density that the kernels leave out."""
        return np.full(len(values), -np.log(self.scale).sum())

    def standardise(self, values: Floats) -> Floats:
        """The kernels' view of the values: (columns, rows)."""
        return np.ascontiguousarray(((self.transform(values) - self.shift) / self.scale).T)

    def sample(self, values: Floats, counts: Floats | None = None) -> Sample:
        """Some rows as the kernels take them, with their cells if they are rounded."""
        counts = np.ones(len(values)) if counts is None else counts
        sample = Sample(self.standardise(values), counts, len(counts) * bool((counts == 1).all()))
        if not self.rounded:
            return sample
        bounds = (np.stack(cell_bounds(self, values, self.resolution)) - self.shift) / self.scale
        cells = np.where(np.abs(bounds * self.scale) < OPEN / 2, bounds, np.sign(bounds) * OPEN)
        return sample._replace(cells=np.ascontiguousarray(np.concatenate(cells.mT)))

    def log_units(self, values: Floats) -> Floats:
        """What a row's log likelihood has beyond the kernels'. A cell's mass is over its volume."""
        if not self.rounded:
            return self.log_base(values)
        low, high = cell_bounds(self, values, self.resolution)
        widths, hidden = np.where(high - low < OPEN / 2, high - low, self.scale), high > low
        stretch = np.divide(widths, self.resolution, out=np.ones_like(widths), where=hidden)
        in_cells = np.log(stretch / self.scale).sum(axis=1)
        return np.where(hidden.any(axis=1), in_cells, self.log_base(values))

    def cell_widths(self, transformed: Floats, counts: Floats) -> Floats:
        """Each column's median on the transformed scale; 0 where values are exact."""
        if not self.rounded:
            return self.resolution
        low, high = cell_bounds(self, self.untransform(transformed), self.resolution)
        return np.array([weighted_quantile(c, counts, 0.5) for c in (high - low).T])

    @abstractmethod
    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        """Set `shift` and `scale` so that the kernels see numbers of order 1."""

    @abstractmethod
    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        """The hyperparameters that the data can suggest, given its distinct rows in order."""

    def learning_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        """The default with hyperpriors, whose fixed values are only where a chain starts."""
        return self.default_prior(transformed, counts)

    def hyperprior(self) -> Hyperprior | None:
        """The model's prior on what its components share, if they share anything unknown."""
        return None

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        """The hyperparameters that a hyperprior can make unknown, in the data's units."""
        return {}

    @abstractmethod
    def hyper(self, components: int) -> Floats:
        """The standardised hyperparameters, one row per component."""

    @abstractmethod
    def constrained(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def theta(self, constrained: Floats) -> Floats: ...

    @abstractmethod
    def named(self, constrained: Floats) -> dict[str, Floats]:
        """The parameters under the names and in the shapes that results show."""

    @abstractmethod
    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        """The mean of `constrained` given the allocations, where that is finite."""

    @abstractmethod
    def spread(self, constrained: Floats) -> Floats:
        """A component's standard deviation in each column, on the transformed scale."""

    @abstractmethod
    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        """One transformed observation for each row of parameters: (rows, columns)."""

    def simulate_copies(
        self, constrained: Floats, copies: Ints, rng: np.random.Generator
    ) -> Floats:
        """As `simulate`, with so many observations for each row."""
        return self.simulate(np.repeat(constrained, copies, axis=0), rng)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        """Transformed points on the way between two components, past every peak of their sum."""
        return self.centre(first) + shares[:, None] * (self.centre(second) - self.centre(first))

    def log_relief(self, transformed: Floats) -> Floats:
        """What the kernels' log density needs at some points for each component to be one hump."""
        return np.zeros(len(transformed))

    def at_point(self, point: Floats) -> Floats:
        """The `constrained` of a mass at one value, with NaN for what has no such limit."""
        return np.full(self.theta_size, np.nan)

    def centre(self, constrained: Floats) -> Floats:
        """A component's mean in each column, on the transformed scale."""
        return constrained[..., : self.columns]

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        """The one component with the moments of several, which lie along the last axis but one."""
        return (shares * constrained).sum(axis=-2)

    def features(self, theta: Floats) -> Floats:
        """The few entries of theta, or of `constrained`, by which components are told apart."""
        return theta

    def column(self, constrained: Floats, column: int) -> Column:
        return Column(self, constrained)

    def warnings(self, transformed: Floats, counts: Floats, names: tuple[str, ...]) -> list[str]:
        """What the user should know about these data under this family."""
        return []

    def least_shape(self) -> float:
        """The smallest shape among the gamma laws in the prior."""
        return float(np.min(self.model.prior.shape or 1.0))

    def hyperparameter(self, name: str, components: int) -> Floats:
        """One hyperparameter with a leading axis of components, however it was given."""
        own_shape = (self.columns,) * self.prior_fields[name]
        try:
            value = np.array(getattr(self.model.prior, name), dtype=float)
        except ValueError:
            value = np.empty(0)
        if value.shape not in ((), own_shape, (components, *own_shape)):
            one = (
                "a number",
                f"{self.columns} numbers",
                f"a {self.columns} by {self.columns} matrix",
            )
            raise InputError(
                f"model.prior.{name}",
                f"expected {one[len(own_shape)]}, or a list of {components} such values, "
                "one for each component",
            )
        return np.broadcast_to(value, (components, *own_shape))


def weighted_quantile(values: Floats, counts: Floats, share: float) -> float:
    """A quantile of a sample with counts; fastest when the values are in order."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(counts[order])
    return float(values[order[np.searchsorted(cumulative, share * cumulative[-1])]])


@inlined
def weighted_sum(values: Floats, weights: Floats) -> tuple[float, float]:
    count = total = 0.0
    for i in range(len(weights)):
        count += weights[i]
        total += weights[i] * values[i]
    return count, total
