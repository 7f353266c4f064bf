"""A family's prior: its fields in a request, its defaults, and its form in the kernels."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec, Prior


class Units(Protocol):
    """What a prior needs of its family: the kernels see (value - shift) / scale."""

    model: ModelSpec
    columns: int
    shift: Floats
    scale: Floats


class FamilyPrior(ABC):
    """Methods that look at the data take its distinct rows in order, transformed, and counts."""

    fields: Mapping[str, int]
    """The hyperparameters that it takes, each with the number of axes of one component's value."""
    hyperprior_fields: tuple[str, ...] = ()
    """The fields that make its scale unknown, and then its shape."""
    known = False
    """Whether it fixes the components, leaving only the weights unknown."""

    def __init__(self, units: Units) -> None:
        self.units = units

    @property
    def given(self) -> Prior:
        return self.units.model.prior

    @abstractmethod
    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        """The hyperparameters that the data can suggest."""

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        """The default with hyperpriors, whose fixed values are only where a chain starts.

        `blur` says how vaguely each column's values are known.
        """
        return self.default(values, counts)

    @abstractmethod
    def hyper(self, components: int) -> Floats:
        """The standardised hyperparameters, one row per component."""

    def hyperprior(self) -> Hyperprior | None:
        """The prior on what the components share, if they share anything unknown."""
        return None

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        """The hyperparameters that a hyperprior can make unknown, in the data's units."""
        return {}

    def least_shape(self) -> float:
        """The smallest shape among the gamma laws in the prior."""
        return float(np.min(self.given.shape or 1.0))

    def value(self, name: str, components: int) -> Floats:
        """One hyperparameter with a leading axis of components, however it was given."""
        columns = self.units.columns
        own_shape = (columns,) * self.fields[name]
        try:
            value = np.array(getattr(self.given, name), dtype=float)
        except ValueError:
            value = np.empty(0)
        if value.shape not in ((), own_shape, (components, *own_shape)):
            one = "a number", f"{columns} numbers", f"a {columns} by {columns} matrix"
            raise InputError(
                f"model.prior.{name}",
                f"expected {one[len(own_shape)]}, or a list of {components} such values, "
                "one for each component",
            )
        return np.broadcast_to(value, (components, *own_shape))

    def values(self, components: int) -> list[Floats]:
        """The `value` of each of `fields`, in their order."""
        return [self.value(name, components) for name in self.fields]
