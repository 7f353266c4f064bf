"""Multivariate normal components, with a full or a diagonal covariance matrix.

    mean | covariance ~ N(m, covariance / kappa),  covariance ~ inverse Wishart(dof, scale)

With a diagonal covariance each variance has the one-column form of that law, which is the
inverse gamma(dof / 2, scale[c][c] / 2). `constrained` is the mean, then the covariance's packed
lower triangle or its diagonal.
"""

from typing import Any

import numpy as np

from mixcore.kernels.operations import Operations
from mixcore.model.families.base import Column
from mixcore.model.families.normals import multivariate_kernels as kernels
from mixcore.model.families.normals.defaults import (
    ONE_COLUMN_SHAPE,
    TYPICAL_SHARE,
    data_scaled_prior,
    likeness_prior,
    measure_scales,
    moments,
)
from mixcore.model.families.normals.multivariate_predictive import EXTRA, log_predictive, predictive
from mixcore.model.families.normals.normal import Normal
from mixcore.model.observation import multivariate_normal as cells
from mixcore.model.priors.base import Hyperprior
from mixcore.model.priors.gamma import gamma_hyperprior
from mixcore.model.priors.wishart import wishart_hyperprior
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import GammaPrior, ScalePrior

_NEARLY_ALL = 0.95


class DiagonalNormal(Normal):
    prior_fields = {"mean": 1, "kappa": 0, "dof": 0, "scale": 2}
    hyperprior_fields: tuple[str, ...] = ("scale_prior", "dof_prior")
    options: tuple[str, ...] = ("covariance",)
    multivariate = True

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        columns = data_scaled_prior(transformed, counts)
        prior = {"mean": columns["mean"].tolist(), "dof": 2 * float(columns["shape"].min())}
        if "rate" in columns:
            prior["kappa"] = float(columns["kappa"].min())
            prior["scale"] = np.diag(2 * columns["rate"]).tolist()
        return prior

    @property
    def _joint_columns(self) -> int:
        """How many columns one inverse Wishart law covers."""
        return 1

    def learning_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        prior = self.default_prior(transformed, counts)
        if "scale" not in prior:
            return prior
        variance, kappa, least = measure_scales(transformed, counts, self.blur)
        dof = self._joint_columns + 1.0 if self._joint_columns > 1 else 2 * ONE_COLUMN_SHAPE
        scale = np.diag(TYPICAL_SHARE * variance / dof).tolist()
        return prior | {
            "kappa": kappa,
            "scale_prior": {"dof": dof, "scale": scale, "least": least.tolist()},
            "dof_prior": likeness_prior(self._joint_columns),
        }

    def _standard_scale(self, scale: Floats, field: str) -> Floats:
        scale = scale / np.outer(self.scale, self.scale)
        if not np.allclose(scale, scale.mT, rtol=1e-9) or np.linalg.eigvalsh(scale).min() <= 0:
            raise InputError(field, "must be symmetric and positive definite")
        if self._joint_columns == 1 and (scale * (1 - np.eye(self.columns))).any():
            raise InputError(field, "must be diagonal when the covariance is")
        return scale

    def _standard_hyperprior(self, law: ScalePrior) -> tuple[Floats, Floats]:
        """The hyperprior's Wishart scale and each column's floor, checked and standardised."""
        d, field = self.columns, "model.prior.scale_prior"
        if [len(row) for row in law.scale] != [d] * d:
            raise InputError(f"{field}.scale", f"expected a {d} by {d} matrix")
        if law.least is not None and len(law.least) != d:
            raise InputError(f"{field}.least", f"expected {d} numbers")
        if law.dof <= self._joint_columns - 1:
            raise InputError(f"{field}.dof", f"must be more than {d - 1}")
        scale = self._standard_scale(np.array(law.scale), f"{field}.scale")
        return scale, np.array(law.least or 0.0) / self.scale**2

    def hyperprior(self) -> Hyperprior | None:
        law, dof_law = self.model.prior.scale_prior, self.model.prior.dof_prior
        if not law:
            return None
        scale, least = self._standard_hyperprior(law)
        # The kernels' shape and rate are half of dof and scale, so their ratio is unchanged.
        rates = (0.5 if dof_law else 1.0) / np.diag(scale)
        shape_law = dof_law and GammaPrior(shape=dof_law.shape, rate=2 * dof_law.rate)
        return gamma_hyperprior(self._places, law.dof / 2, rates, least / 2, shape_law)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        diagonal = 2 * hyper[..., -self.columns :] * self.scale**2
        return {"scale": diagonal[..., None] * np.eye(self.columns), "dof": 2 * hyper[..., 1]}

    def _standard_prior(self, components: int) -> tuple[Floats, Floats, Floats, Floats]:
        mean, kappa, dof, scale = (self.hyperparameter(n, components) for n in self.prior_fields)
        scale = self._standard_scale(scale, "model.prior.scale")
        return kappa, dof, (mean - self.shift) / self.scale, scale

    def hyper(self, components: int) -> Floats:
        kappa, dof, mean, scale = self._standard_prior(components)
        diagonal = np.diagonal(scale, axis1=1, axis2=2)
        return np.column_stack([kappa, dof / 2, mean, diagonal / 2])

    def least_shape(self) -> float:
        return float(np.min(self.model.prior.dof or 2.0)) / 2

    def covariance(self, constrained: Floats) -> Floats:
        return constrained[..., self.columns :, None] * np.eye(self.columns)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        return {
            "mean": constrained[..., : self.columns],
            "covariance": self.covariance(constrained),
        }

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats:
        # In axes where the first covariance is the identity and the second diagonal.
        unit = self.spread(first)
        own, other = (self.covariance(each) / unit / unit[:, None] for each in (first, second))
        root = np.linalg.cholesky(own + 1e-12 * np.eye(self.columns))
        variances, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, other).T))
        gap = axes.T @ np.linalg.solve(root, (self.centre(second) - self.centre(first)) / unit)
        # Each axis moves at its own odds, so the extreme ones get points of their own.
        variances, inner = variances.clip(1e-30), shares[1:-1] / (1 - shares[1:-1])
        odds = np.sort(np.outer(inner, [1.0, variances[0], variances[-1]]), axis=None)[:, None]
        lean = np.vstack([0 * variances, odds / (odds + variances), 1 + 0 * variances])
        return self.centre(first) + (lean * gap) @ (root @ axes).T * unit

    def column(self, constrained: Floats, column: int) -> Column:
        parts = [constrained[..., column], self.spread(constrained)[..., column] ** 2]
        own = {"resolution": float(self.resolution[column]), "limits": None}
        model = self.model.model_copy(update=own)
        return Column(Normal(model, self.names[column : column + 1]), np.stack(parts, axis=-1))

    def warnings(self, transformed: Floats, counts: Floats, names: tuple[str, ...]) -> list[str]:
        total, warnings = counts.sum(), []
        for name, column, usual in zip(names, transformed.T, self.shift, strict=True):
            # A value that most rows have is their median, which is the shift.
            if total > (same := counts[column == usual].sum()) >= _NEARLY_ALL * total:
                warnings.append(
                    f"Column {name!r} has the same value in {same:,.0f} of {total:,.0f} rows, so "
                    "it says next to nothing about the groups. Leave it out."
                )
        return warnings


class MultivariateNormal(DiagonalNormal):
    operations = Operations(
        kernels.log_density, kernels.accumulate, kernels.log_likelihood, kernels.log_prior,
        kernels.draw, kernels.draw, kernels.log_marginal, kernels.maximise, kernels.combine,
        predictive, log_predictive,
    )  # fmt: skip
    cell_operations = cells.OPERATIONS

    @property
    def law_size(self) -> int:
        return self.theta_size + EXTRA * self.has_predictive

    @property
    def _joint_columns(self) -> int:
        return self.columns

    @property
    def theta_size(self) -> int:
        return self.columns * (self.columns + 3) // 2

    @property
    def _diagonal(self) -> Any:
        """Where the diagonal lies in theta, and in `constrained`."""
        return self.columns + np.cumsum(np.arange(1, self.columns + 1)) - 1

    def _pack(self, vector: Floats, matrix: Array) -> Floats:
        rows, columns = np.tril_indices(self.columns)
        return np.concatenate([vector, matrix[..., rows, columns]], axis=-1)

    def _triangle(self, packed: Floats) -> Floats:
        rows, columns = np.tril_indices(self.columns)
        matrix = np.zeros((*packed.shape[:-1], self.columns, self.columns))
        matrix[..., rows, columns] = packed[..., self.columns :]
        return matrix

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        prior = super().default_prior(transformed, counts)
        if "scale" in prior:
            # In many columns a scale far too small costs each component so much evidence that plain
            # clusters come back as one.
            prior["scale"] = (np.array(prior["scale"]) * max(self.columns / 4, 1) ** 2).tolist()
        return prior | {"dof": self.columns - 1 + max(prior["dof"], 1.0)}

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.model.prior.scale_prior):
            return None
        return wishart_hyperprior(
            law.dof, *self._standard_hyperprior(law), self.model.prior.dof_prior
        )

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        scale = self.covariance(hyper[..., 2:-1]) * np.outer(self.scale, self.scale)
        return {"scale": scale, "dof": hyper[..., 1]}

    def least_shape(self) -> float:
        return super().least_shape() - (self.columns - 1) / 2

    def hyper(self, components: int) -> Floats:
        kappa, dof, mean, scale = self._standard_prior(components)
        if dof.min() <= self.columns - 1:
            raise InputError("model.prior.dof", f"must be more than {self.columns - 1}")
        return np.column_stack([kappa, dof, self._pack(mean, scale), np.linalg.slogdet(scale)[1]])

    def covariance(self, constrained: Floats) -> Floats:
        lower = self._triangle(constrained)
        return lower + np.tril(lower, -1).mT

    def constrained(self, theta: Floats) -> Floats:
        factor = theta.copy()
        factor[..., self._diagonal] = np.exp(theta[..., self._diagonal])
        root = self.scale[:, None] * np.linalg.inv(self._triangle(factor))
        return self._pack(self.shift + self.scale * theta[..., : self.columns], root @ root.mT)

    def _root(self, constrained: Floats) -> Array:
        # The nudge outweighs rounding in a covariance that is all but singular.
        return np.linalg.cholesky(self.covariance(constrained) * (1 + 1e-13 * np.eye(self.columns)))

    def theta(self, constrained: Floats) -> Floats:
        factor = np.linalg.inv(self._root(constrained) / self.scale[:, None])
        theta = self._pack((constrained[..., : self.columns] - self.shift) / self.scale, factor)
        theta[..., self._diagonal] = np.log(theta[..., self._diagonal])
        return theta

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        d = self.columns
        rows, columns = np.tril_indices(d)
        kappa, dof, centre, scale, _ = np.split(hyper, [1, 2, 2 + d, -1], axis=-1)
        count, mean, scatter = np.split(stats, [1, 1 + d], axis=-1)
        share, gap = count / (kappa + count), mean - centre
        scale = scale + scatter + kappa * share * gap[..., rows] * gap[..., columns]
        divisor = dof + count - d - 1
        covariance = scale * self.scale[rows] * self.scale[columns] / np.maximum(divisor, 1e-30)
        if (divisor <= 0).any():
            covariance = np.where(divisor > 0, covariance, self.constrained(theta)[..., d:])
        centre = self.shift + self.scale * (centre + share * gap)
        return np.concatenate([centre, covariance], axis=-1)

    def _squares(self, gaps: Floats) -> Floats:
        rows, columns = np.tril_indices(self.columns)
        return gaps[..., rows] * gaps[..., columns]

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained[..., self._diagonal])

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((len(constrained), self.columns, 1))
        return constrained[:, : self.columns] + (self._root(constrained) @ noise)[..., 0]

    def simulate_copies(
        self, constrained: Floats, copies: Ints, rng: np.random.Generator
    ) -> Floats:
        noises = np.split(rng.standard_normal((copies.sum(), self.columns)), np.cumsum(copies)[:-1])
        pairs = zip(constrained[:, : self.columns], self._root(constrained), noises, strict=True)
        return np.concatenate([mean + noise @ root.T for mean, root, noise in pairs])

    def features(self, theta: Floats) -> Floats:
        return theta[..., np.r_[: self.columns, self._diagonal]]

    def warnings(self, transformed: Floats, counts: Floats, names: tuple[str, ...]) -> list[str]:
        own = self._covariance_warnings(transformed, counts, names)
        return super().warnings(transformed, counts, names) + own

    def _covariance_warnings(
        self, transformed: Floats, counts: Floats, names: tuple[str, ...]
    ) -> list[str]:
        mean, variance = moments(transformed, counts)
        if self.columns > 4 and not self.tied and counts.sum() < self.theta_size:
            return [
                f"A full covariance in {self.columns} columns has more unknowns than there are "
                'observations, so the prior decides much. Try covariance: "diagonal".'
            ]
        if len(transformed) <= self.columns or not variance.all():
            return []
        scores = (transformed - mean) * np.sqrt(counts[:, None] / (variance * counts.sum()))
        sizes, directions = np.linalg.eigh(scores.T @ scores)
        tied = np.abs(directions[:, sizes < 1e-12]).sum(axis=1) > 1e-4
        if not tied.any():
            return []
        listed = ", ".join(repr(name) for name, bound in zip(names, tied, strict=True) if bound)
        return [
            f"Columns {listed} are collinear, so the prior alone sets the components' width "
            "across them. Leave one of them out."
        ]
