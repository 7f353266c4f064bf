"""The family contract in Python. The compiled half is `mixcore.kernels.operations`.

A family is the law of one block's values in one component. Its parameters have two forms, each a
flat vector along an array's last axis: `theta` is unconstrained and standardised, and `constrained`
is what users read. Values are on the scale of the block's transform, as (row, column).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixcore.kernels.compiler import inlined
from mixcore.kernels.costs import Costs
from mixcore.kernels.operations import Operations
from mixcore.model.families.geometry import Geometry
from mixcore.model.observation.method import QUADRATURE, CellMethod
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.supports import REALS, Support
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec, Role
from mixcore.spec.result import Entry

# Draws of a log precision or log rate stop here, so that very vague priors stay finite.
LOG_BOUND = 200.0


class Sizes(NamedTuple):
    """The lengths of one component's vectors."""

    theta: int
    stats: int
    law: int
    """Of what `Operations.predictive` writes."""
    constrained: int
    copied: int = 0
    """How many of the last entries of theta are copies of a parameter that components share."""

    @classmethod
    def of(cls, theta: int, stats: int) -> "Sizes":
        return cls(theta, stats, theta, theta)


class Family(ABC):
    operations: Operations
    cells: CellMethod = QUADRATURE
    """How it takes inexact cells. Quadrature serves one column, and needs `Operations.peak`."""
    support: Support = REALS
    prior: FamilyPrior
    geometry: Geometry
    conjugate: bool = True
    splits: bool = True
    """Whether it can propose a cluster's parameters, as splits and merges need."""
    options: tuple[str, ...] = ()
    """The fields of the model that only some families take, and this one does."""
    given: Role | None = None
    """The role of the unmodelled columns that it takes, which come after its own."""

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        """A subclass goes on to make its `prior` and its `geometry`."""
        self.model, self.names, self.columns = model, tuple(names), len(names)
        self.shift: Floats = np.zeros(self.columns)
        self.scale: Floats = np.ones(self.columns)

    @property
    @abstractmethod
    def sizes(self) -> Sizes: ...

    @property
    def layout(self) -> Ints:
        """What its compiled functions find in their table, after the addresses."""
        return np.zeros(0, dtype=np.int64)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.sizes.theta, self.columns)

    def choose_units(self, values: Floats, counts: Floats) -> None:  # noqa: B027
        """Set `shift` and `scale` so that the kernels see numbers of order 1, if they need to."""

    @abstractmethod
    def constrained(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def theta(self, constrained: Floats) -> Floats: ...

    @abstractmethod
    def named(self, constrained: Floats) -> dict[str, Floats]:
        """The parameters under the names and in the shapes that results show."""

    def entries(self) -> dict[str, list[Entry]]:
        """For each parameter that `named` gives, the column or level of each of its entries."""
        named = self.named(np.zeros(self.sizes.constrained))
        own = [Entry(column=name) for name in self.names[: 1 if self.given else None]]
        return {name: own if np.ndim(value) else own[:1] for name, value in named.items()}

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        """The mean of `constrained` given the allocations, where that is known and finite."""
        return self.constrained(theta)

    @abstractmethod
    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        """A row of its own columns from each of `components`, which index rows of `constrained`.

        `given` has each row's exposure, trials or covariates, and no columns if there are none.
        """

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        """What the user should know about these data under this family."""
        return []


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
