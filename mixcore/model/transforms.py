"""Transforms: a block's family may describe a function of its values, and not the values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec


@dataclass(frozen=True)
class Logarithm:
    """log(value / unit)"""

    unit: float
    words: str
    """Which values it and its family allow, for messages."""
    names: Mapping[str, str]
    """What results call each of the family's parameters."""
    options: tuple[str, ...] = ()

    def forward(self, values: Floats) -> Floats:
        return np.log(values / self.unit)

    def inverse(self, transformed: Floats) -> Floats:
        """It stays positive and finite, however wild a draw from a prior's tail is."""
        return self.unit * np.exp(np.clip(transformed, -700, 450))

    def log_slope(self, values: Floats) -> Floats:
        return -np.log(values)


def transform_for(model: ModelSpec) -> Logarithm | None:
    """`lognormal` is the normal family for the log, and `pareto` the exponential one."""
    if model.family == "lognormal":
        return Logarithm(1.0, "more than 0", {"mean": "log_mean", "variance": "log_variance"})
    if model.family != "pareto":
        return None
    if model.minimum is None:
        raise InputError("model.minimum", "the pareto family needs its known least value")
    return Logarithm(model.minimum, "at least model.minimum", {"rate": "shape"}, ("minimum",))
