"""The cell that a rounded value stands for."""

from typing import Protocol

import numpy as np

from mixcore.kernels.mixture import OPEN
from mixcore.spec.base import Floats

# A cell narrower than this share of its value has bounds too close to subtract: it is exact.
_FINEST = 1e-9


class Scale(Protocol):
    @property
    def least(self) -> float: ...
    def transform(self, values: Floats) -> Floats: ...


def cell_bounds(scale: Scale, values: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Half a step to either side, on the transformed scale and within the support."""
    halves = np.where(steps > _FINEST * np.abs(values), steps / 2, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.fmax(scale.transform(values - halves), max(scale.least, -OPEN))
    return low, scale.transform(values + halves)
