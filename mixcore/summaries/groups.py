"""Which components may trade labels."""

import numpy as np

from mixcore.kernels.mixture import Mixture
from mixcore.spec.base import Floats, Ints


def alike(rows: Floats) -> list[Ints]:
    """The indices of each set of equal rows."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(rows + 0.0):
        groups.setdefault(row.tobytes(), []).append(index)
    return [np.array(group) for group in groups.values()]


def interchangeable(mixture: Mixture) -> list[Ints]:
    """The sets of components that the prior treats alike, so that their labels mean nothing."""
    return alike(np.column_stack([mixture.weights, mixture.hyper]))
