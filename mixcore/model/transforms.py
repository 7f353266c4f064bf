"""Transforms: a block's family may describe a function of its values, and not the values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec

NORMAL_FAMILIES = ("normal", "multivariate_normal")
"""Those whose columns can be in `model.transforms`."""
# No exponent goes past this, so that a wild draw from a prior's tail has finite moments.
_LARGEST_EXPONENT = 20.0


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


@dataclass(frozen=True, eq=False)
class Asinh:
    """asinh(value / bend): a line for values within the bend, and a logarithm far beyond it.

    A normal on that scale is Johnson's (1949) S_U law, whose moments have closed forms.
    """

    bends: Floats
    """For each of a block's columns, infinite for one that stays as it is."""

    @property
    def bent(self) -> Array:
        return np.isfinite(self.bends)

    def forward(self, values: Floats) -> Floats:
        out, bent = np.array(values, dtype=float), self.bent
        out[..., bent] = np.arcsinh(out[..., bent] / self.bends[bent])
        return out

    def inverse(self, transformed: Floats) -> Floats:
        """Finite numbers stay finite, however wild a draw from a prior's tail is."""
        out, bent = np.array(transformed, dtype=float), self.bent
        own = out[..., bent]
        own = np.where(np.isfinite(own), own.clip(-450, 450), own)
        out[..., bent] = self.bends[bent] * np.sinh(own)
        return out

    def log_slope(self, values: Floats) -> Floats:
        return np.where(self.bent, -np.log(np.hypot(values, self.bends)), 0.0)

    def moments(self, normals: Floats) -> Floats:
        """The means and covariances in the data's units, of normals on the transformed scale.

        Each is a mean for every column, and then variances or a packed lower triangle.
        """
        d, bent = len(self.bends), self.bent
        rows, columns = np.tril_indices(d) if normals.shape[-1] > 2 * d else np.diag_indices(d)
        means, covariances = normals[..., :d], normals[..., d:]
        variances = covariances[..., rows == columns]
        # Too wide a column is narrowed, and its correlations are kept.
        shrink = np.sqrt(_LARGEST_EXPONENT / np.maximum(variances * bent, _LARGEST_EXPONENT))
        covariances = covariances * shrink[..., rows] * shrink[..., columns]
        reach = np.where(bent, self.bends, 1.0) * np.exp(bent * variances * shrink**2 / 2)
        turns = (means * bent).clip(-5 * _LARGEST_EXPONENT, 5 * _LARGEST_EXPONENT)
        means, slopes = np.where(bent, reach * np.sinh(turns), means), reach * np.cosh(turns)
        both = bent[rows] & bent[columns]
        inner = covariances * both
        along = (
            slopes[..., rows] * slopes[..., columns] * np.where(both, np.sinh(inner), covariances)
        )
        across = means[..., rows] * means[..., columns] * 2 * np.sinh(inner / 2) ** 2
        return np.concatenate([means, along + across], axis=-1)


Transform = Logarithm | Asinh


def transform_for(model: ModelSpec, names: Sequence[str]) -> Transform | None:
    """That of a block's columns.

    `lognormal` is the normal family for the log, and `pareto` the exponential one.
    """
    if model.family in NORMAL_FAMILIES:
        bends = np.array([(model.transforms or {}).get(name, np.inf) for name in names])
        return Asinh(bends) if np.isfinite(bends).any() else None
    if model.family == "lognormal":
        return Logarithm(1.0, "more than 0", {"mean": "log_mean", "variance": "log_variance"})
    if model.family != "pareto":
        return None
    if model.minimum is None:
        raise InputError("model.minimum", "the pareto family needs its known least value")
    return Logarithm(model.minimum, "at least model.minimum", {"rate": "shape"}, ("minimum",))
