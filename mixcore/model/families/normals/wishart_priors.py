"""The normal-inverse-Wishart prior of multivariate normal components, and its diagonal form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixcore.model.families.normals.covariances import packed, unpacked
from mixcore.model.families.normals.defaults import (
    ONE_COLUMN_SHAPE,
    TYPICAL_SHARE,
    data_scaled_prior,
    likeness_prior,
    measure_scales,
)
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.gamma import Places, gamma_hyperprior
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.model.priors.wishart import wishart_hyperprior
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import GammaPrior, ScalePrior


def _is_positive(matrices: Floats) -> bool:
    """Judged as correlations, since a column in tiny units would be lost beside one in large."""
    variances = matrices.diagonal(axis1=-2, axis2=-1)
    if not (variances > 0).all():
        return False
    spreads = np.sqrt(variances)
    return bool(np.linalg.eigvalsh(matrices / spreads[..., None] / spreads[..., None, :]).min() > 0)


class DiagonalPrior(FamilyPrior):
    fields: Mapping[str, int] = {"mean": 1, "kappa": 0, "dof": 0, "scale": 2}
    hyperprior_fields: tuple[str, ...] = ("scale_prior", "dof_prior")

    @property
    def _joint_columns(self) -> int:
        """How many columns one inverse Wishart law covers."""
        return 1

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        columns = data_scaled_prior(values, counts)
        prior = {"mean": columns["mean"].tolist(), "dof": 2 * float(columns["shape"].min())}
        if "rate" in columns:
            prior["kappa"] = float(columns["kappa"].min())
            prior["scale"] = np.diag(2 * columns["rate"]).tolist()
        return prior

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        prior = self.default(values, counts)
        if "scale" not in prior:
            return prior
        variance, kappa, least = measure_scales(values, counts, blur)
        dof = self._joint_columns + 1.0 if self._joint_columns > 1 else 2 * ONE_COLUMN_SHAPE
        scale = np.diag(TYPICAL_SHARE * variance / dof).tolist()
        return prior | {
            "kappa": kappa,
            "scale_prior": {"dof": dof, "scale": scale, "least": least.tolist()},
            "dof_prior": likeness_prior(self._joint_columns),
        }

    def _standard_scale(self, scale: Floats, field: str) -> Floats:
        scale = scale / np.outer(self.units.scale, self.units.scale)
        if not np.allclose(scale, scale.mT, rtol=1e-9) or not _is_positive(scale):
            raise InputError(field, "must be symmetric and positive definite")
        if self._joint_columns == 1 and (scale * (1 - np.eye(self.units.columns))).any():
            raise InputError(field, "must be diagonal when the covariance is")
        return scale

    def _standard_hyperprior(self, law: ScalePrior) -> tuple[Floats, Floats]:
        """The hyperprior's Wishart scale and each column's floor, checked and standardised."""
        d, field = self.units.columns, "model.prior.scale_prior"
        if [len(row) for row in law.scale] != [d] * d:
            raise InputError(f"{field}.scale", f"expected a {d} by {d} matrix")
        if law.least is not None and len(law.least) != d:
            raise InputError(f"{field}.least", f"expected {d} numbers")
        if law.dof <= self._joint_columns - 1:
            raise InputError(f"{field}.dof", f"must be more than {d - 1}")
        scale = self._standard_scale(np.array(law.scale), f"{field}.scale")
        return scale, np.array(law.least or 0.0) / self.units.scale**2

    def _standard_prior(self, components: int) -> tuple[Floats, Floats, Floats, Floats]:
        mean, kappa, dof, scale = self.values(components)[:4]
        scale = self._standard_scale(scale, "model.prior.scale")
        return kappa, dof, (mean - self.units.shift) / self.units.scale, scale

    def hyper(self, components: int) -> Floats:
        kappa, dof, mean, scale = self._standard_prior(components)
        diagonal = np.diagonal(scale, axis1=1, axis2=2)
        return np.column_stack([kappa, dof / 2, mean, diagonal / 2])

    def hyperprior(self) -> Hyperprior | None:
        law, dof_law, d = self.given.scale_prior, self.given.dof_prior, self.units.columns
        if not law:
            return None
        scale, least = self._standard_hyperprior(law)
        # The kernels' shape and rate are half of dof and scale, so their ratio is unchanged.
        rates = (0.5 if dof_law else 1.0) / np.diag(scale)
        shape_law = dof_law and GammaPrior(shape=dof_law.shape, rate=2 * dof_law.rate)
        places = Places(shape=1, rates=2 + d, variables=d)
        return gamma_hyperprior(places, law.dof / 2, rates, least / 2, shape_law)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        d = self.units.columns
        diagonal = 2 * hyper[..., -d:] * self.units.scale**2
        return {"scale": diagonal[..., None] * np.eye(d), "dof": 2 * hyper[..., 1]}

    def least_shape(self) -> float:
        return float(np.min(self.given.dof or 2.0)) / 2


class FullPrior(DiagonalPrior):
    @property
    def _joint_columns(self) -> int:
        return self.units.columns

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        prior, d = super().default(values, counts), self.units.columns
        if "scale" in prior:
            # In many columns a scale far too small costs each component so much evidence that
            # plain groups come back as one.
            prior["scale"] = (np.array(prior["scale"]) * max(d / 4, 1) ** 2).tolist()
        return prior | {"dof": d - 1 + max(prior["dof"], 1.0)}

    def hyper(self, components: int) -> Floats:
        kappa, dof, mean, scale = self._standard_prior(components)
        if dof.min() <= self.units.columns - 1:
            raise InputError("model.prior.dof", f"must be more than {self.units.columns - 1}")
        return np.column_stack([kappa, dof, packed(mean, scale), np.linalg.slogdet(scale)[1]])

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.given.scale_prior):
            return None
        return wishart_hyperprior(law.dof, *self._standard_hyperprior(law), self.given.dof_prior)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        unit = np.outer(self.units.scale, self.units.scale)
        return {"scale": unpacked(hyper[..., 2:], len(unit)) * unit, "dof": hyper[..., 1]}

    def least_shape(self) -> float:
        return super().least_shape() - (self.units.columns - 1) / 2
