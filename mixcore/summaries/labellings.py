"""The symmetry check of Celeux, Hurn and Robert (2000): are the k! labellings visited evenly?"""

import math

import numpy as np

from mixcore.kernels.mixture import Mixture
from mixcore.spec.base import Floats, Ints
from mixcore.spec.result import Labellings

_MOST_LISTED = 24


def labellings(states: Floats) -> Labellings:
    """Count one chain's draws by the order of their components' locations."""
    orders = np.argsort(states[..., 1], axis=1, kind="stable").astype(np.uint8)
    keys, counts = np.unique(orders.view(f"V{orders.shape[1]}"), return_counts=True)
    shares, possible = counts / counts.sum(), float(math.factorial(orders.shape[1]))
    entropy, most = float(-shares @ np.log(shares)), math.log(min(possible, len(orders)))
    return Labellings(
        possible=possible,
        visited=len(keys),
        evenness=abs(entropy) / most if most else 1.0,
        shares={
            " ".join(map(str, bytes(keys[i]))): float(shares[i])
            for i in np.argsort(-counts, kind="stable")[:_MOST_LISTED]
        },
    )


def alike(rows: Floats) -> list[Ints]:
    """The indices of each set of equal rows."""
    sets: dict[bytes, list[int]] = {}
    for index, row in enumerate(rows + 0.0):
        sets.setdefault(row.tobytes(), []).append(index)
    return [np.array(members) for members in sets.values()]


def interchangeable(mixture: Mixture) -> list[Ints]:
    """The exchangeable sets: components that the prior treats alike, whose labels mean nothing."""
    return alike(np.column_stack([mixture.weights, mixture.hyper]))
