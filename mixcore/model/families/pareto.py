"""Pareto components with a known minimum: log(x / minimum) is exponential with rate `shape`."""

import numpy as np

from mixcore.model.families.exponential import Exponential
from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError


class Pareto(Exponential):
    options = ("minimum",)
    logarithmic = True
    support = "at least model.minimum"

    @property
    def minimum(self) -> float:
        if self.model.minimum is None:
            raise InputError("model.minimum", "the pareto family needs its known least value")
        return self.model.minimum

    def supports(self, values: Floats) -> Array:
        return values >= self.minimum

    def transform(self, values: Floats) -> Floats:
        return np.log(values / self.minimum)

    def untransform(self, transformed: Floats) -> Floats:
        return self.minimum * np.exp(np.minimum(transformed, 450))

    def log_base(self, values: Floats) -> Floats:
        return super().log_base(values) - np.log(values[:, 0])

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"shape": constrained[..., 0]}
