"""Lognormal components: the log of an observation is normal, and the prior describes that log."""

import numpy as np

from mixcore.model.families.normals.normal import Normal
from mixcore.spec.base import Array, Floats


class LogNormal(Normal):
    takes_errors = False
    logarithmic = True
    support = "more than 0"

    def supports(self, values: Floats) -> Array:
        return values > 0

    def transform(self, values: Floats) -> Floats:
        return np.log(values)

    def untransform(self, transformed: Floats) -> Floats:
        return np.exp(np.clip(transformed, -700, 700))

    def log_base(self, values: Floats) -> Floats:
        return super().log_base(values) - np.log(values[:, 0])

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {"log_mean": constrained[..., 0], "log_variance": constrained[..., 1]}
