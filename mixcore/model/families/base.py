"""The family contract in Python. The compiled half is `mixcore.kernels.operations`.

A component's parameters have two forms, each a flat vector along an array's last axis: `theta`
is unconstrained and standardised, and `constrained` is what users read, in the data's units.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.observations import Record
from mixcore.kernels.compiler import inlined
from mixcore.kernels.costs import Costs
from mixcore.kernels.mixture import OPEN, Sample
from mixcore.kernels.operations import CellOperations, Operations
from mixcore.kernels.tables import family_table
from mixcore.model.observation.bounds import cell_bounds, kernel_cells
from mixcore.model.priors.base import Hyperprior
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec
from mixcore.spec.result import Entry

# Draws of a log precision or log rate stop here, so that very vague priors stay finite.
LOG_BOUND = 200.0


class Column(NamedTuple):
    """One column's marginal law under some components."""

    family: "Family"
    constrained: Floats


class Part(NamedTuple):
    """One block of a model: a family with a prior of its own, and the indices of its columns."""

    family: "Family"
    columns: Ints


class Family(ABC):
    operations: Operations
    cell_operations: CellOperations | None = None
    """A family that has these can be fitted to values that are rounded, censored or missing."""
    takes_errors: bool = False
    """Whether `cell_operations` also serve measurements with normal errors."""
    prior_fields: Mapping[str, int]
    """The family's hyperparameters, each with the number of axes of one component's value."""
    hyperprior_fields: tuple[str, ...] = ()
    """The prior's fields that give a hyperprior: first on its scale, then on its shape."""
    options: tuple[str, ...] = ()
    """The fields of the model that only some families take, and this one does."""
    support: str = "a finite number"
    least: float = -np.inf
    most: float = np.inf
    """The ends of the support, on the transformed scale."""
    logarithmic: bool = False
    """Whether `transform` takes logs."""
    conjugate: bool = True
    discrete: bool = False
    multivariate: bool = False
    known: bool = False
    """Whether the prior fixes the components, leaving only the weights unknown."""
    takes_points: bool = True
    takes_losses: bool = True
    """Whether the family takes estimators that minimise a loss or order by location or scale."""
    has_tails: bool = True
    """Whether its predictive density far from the data can be found from its statistics."""
    tied: bool = False
    """Whether part of every theta is a copy of a shared parameter."""

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        self.model, self.names = model, tuple(names)
        self.columns = columns = len(names)
        self.kinds: Array = np.full(columns, "count" if self.discrete else "real")
        """Each column's kind: `real`, `count`, `level`, or `covariate` if it is not modelled."""
        self.shift: Floats = np.zeros(columns)
        self.scale: Floats = np.ones(columns)
        self.blur: Floats = np.zeros(columns)
        """For default priors: how vaguely each column's transformed values are known."""
        self.configure()

    def configure(self) -> None:  # noqa: B027
        """Set whatever depends on the model or the columns."""

    def parts(self) -> list[Part]:
        return [Part(self, np.arange(self.columns))]

    @property
    def covariates(self) -> int:
        """How many of the last columns are covariates."""
        return int((self.kinds == "covariate").sum())

    @property
    def sufficient(self) -> bool:
        """Whether the family has sufficient statistics that do not depend on its parameters."""
        return self.operations.linearise is None

    @property
    def has_predictive(self) -> bool:
        """Whether its predictive law is exact, as collapsed sweeps need."""
        return self.operations.predictive is not None

    @property
    def width(self) -> int:
        """How many features `standardise` makes of each observation."""
        return len(self.standardise(np.empty((0, self.columns))))

    @property
    def layout(self) -> Ints:
        """The integers that follow the function addresses in the family's table."""
        return np.zeros(0, dtype=np.int64)

    @property
    def constrained_size(self) -> int:
        return self.theta_size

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

    @cached_property
    def costs(self) -> Costs:
        """The kernels' nominal costs, for exact values unless a problem sets its own."""
        return Costs(self.theta_size, self.columns)

    def costs_at(self, records: Floats) -> Costs:
        return self.costs.of(self.sample(records[:: len(records) // 1000 + 1]))

    @property
    def resolution(self) -> Floats:
        """Each column's step, or 0 where values are exact."""
        return np.full(self.columns, self.model.resolution or 0.0)

    @property
    def rounded(self) -> bool:
        return bool(self.resolution.any())

    def table(self, cells: bool = False) -> Ints:
        return np.r_[
            family_table(self.operations, self.cell_operations if cells else None), self.layout
        ]

    def table_for(self, sample: Sample) -> Ints:
        return self.table(len(sample.cells) > 0)

    def supports(self, values: Floats) -> Array:
        """Whether each value is possible."""
        return np.isfinite(values)

    def can_produce(self, records: Floats) -> Array:
        return np.asarray(self.supports(records[:, : self.columns]).all(axis=1))

    def transform(self, values: Floats) -> Floats:
        """The values on the scale that the components and the prior describe."""
        return values

    def untransform(self, transformed: Floats) -> Floats:
        return transformed

    def wrapped(self, values: Floats) -> Floats:
        """The values in a standard form, where several mean the same, as angles a turn apart do."""
        return values

    def log_base(self, values: Floats) -> Floats:
        """For each row, the terms of its log density that the kernels leave out."""
        return np.full(len(values), -np.log(self.scale).sum())

    def standardise(self, values: Floats) -> Floats:
        """The kernels' view of the values, with the rows along the second axis.

        It need not have an entry for each column. Distances in it are what seed and split clusters.
        """
        return np.ascontiguousarray(((self.transform(values) - self.shift) / self.scale).T)

    def sample(self, records: Floats, counts: Floats | None = None) -> Sample:
        """Records that have been through `bounds.settled`, in the form that the kernels take."""
        counts = np.ones(len(records)) if counts is None else counts
        x, singles = self.standardise(records[:, : self.columns]), bool((counts == 1).all())
        cells = kernel_cells(self, records, self.shift, self.scale) or ()
        return Sample(x, counts, len(counts) * singles, *cells)

    def log_units(self, records: Floats) -> Floats:
        """For each record, what to add to the kernels' log likelihood to get the true one.

        A rounded value's mass is divided by its step, like a density. Other inexact cells keep
        their plain probability.
        """
        base = self.log_base(records[:, : self.columns])
        if records.shape[1] == self.columns and not self.rounded:
            return base
        low, high = cell_bounds(self, records, self.resolution)
        widths = np.where((low < high) & (high - low < OPEN / 2), high - low, self.scale)
        rounded = (low < high) & ~Record.of(records, self.columns).bounded
        logs = np.log(widths / self.scale / np.where(rounded, self.resolution, 1.0))
        inexact = np.where(low < high, logs, -np.log(self.scale)).sum(axis=1)
        return np.where((low < high).any(axis=1), inexact, base)

    @abstractmethod
    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        """Set `shift` and `scale` so that the kernels see numbers of order 1."""

    @abstractmethod
    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        """The hyperparameters that the data can suggest, given its distinct rows in order."""

    def learning_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        """The default prior with hyperpriors added. Values that they govern only start a chain."""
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

    def entries(self) -> dict[str, list[Entry]]:
        """For each parameter in `named`, the column and level that each entry describes."""
        named = self.named(np.zeros(self.constrained_size))
        return {name: [Entry(column=column) for column in self.names] for name in named}

    def own_entries(self) -> dict[str, list[Entry]] | None:
        """The result of `entries`, or None if every vector parameter just runs over the columns."""
        entries, named = self.entries(), self.named(np.zeros(self.constrained_size))
        plain = [Entry(column=column) for column in self.names]
        same = all(entries[name] == plain for name, value in named.items() if np.ndim(value))
        return None if same and not self.model.families else entries

    def unwrapped(self, constrained: Floats) -> Floats:
        """The (chain, draw, component) draws with angles unwrapped, so they can be averaged."""
        return constrained

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        """The mean of `constrained` given the allocations, where that is known and finite."""
        return self.constrained(theta)

    @abstractmethod
    def spread(self, constrained: Floats) -> Floats:
        """A component's standard deviation in each column, on the transformed scale."""

    @abstractmethod
    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        """One transformed observation for each row of parameters: (rows, columns)."""

    def simulate_at(
        self, constrained: Floats, covariates: Floats, rng: np.random.Generator
    ) -> Floats:
        """One transformed observation for each row of parameters, given that row's covariates."""
        return self.simulate(constrained, rng)

    def residuals(self, rows: Floats, typical: Floats) -> Floats:
        """Rows as the check compares them: without the trend that their covariates explain."""
        return self.wrapped(rows)

    def simulate_copies(
        self, constrained: Floats, copies: Ints, rng: np.random.Generator
    ) -> Floats:
        """Transformed observations: `copies[i]` of them from row i of the parameters, in order."""
        return self.simulate(np.repeat(constrained, copies, axis=0), rng)

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        """Transformed points on the way between two components, past every peak of their sum.

        A family with no such path returns None, and then every component is a group by itself.
        """
        return self.centre(first) + shares[:, None] * (self.centre(second) - self.centre(first))

    def log_relief(self, transformed: Floats) -> Floats:
        """The term to add to the kernels' log density so that each component is one hump."""
        return np.zeros(len(transformed))

    def at_point(self, point: Floats) -> Floats:
        """The `constrained` of a mass at one value, with NaN for what has no such limit."""
        return np.full(self.constrained_size, np.nan)

    def centre(self, constrained: Floats) -> Floats:
        """A component's mean in each column, on the transformed scale."""
        return constrained[..., : self.columns]

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        """The one component with the moments of several, which lie along the last axis but one."""
        return (shares * constrained).sum(axis=-2)

    def features(self, theta: Floats) -> Floats:
        """The few entries of theta by which components are told apart."""
        return theta

    def location(self, features: Floats) -> Floats:
        """The number by which components are listed."""
        return features[..., 0]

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
