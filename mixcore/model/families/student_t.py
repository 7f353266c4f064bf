"""Student t components, in one column or several, each with its own degrees of freedom.

Their vectors are the multivariate normal's, whose covariance is here the squared scale, followed by
the degrees of freedom.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels.costs import Costs
from mixcore.kernels.tables import family_table
from mixcore.model.families.base import Family, Sizes
from mixcore.model.families.geometry import Marginal
from mixcore.model.families.normals import student_t_kernels
from mixcore.model.families.normals.covariances import FullGeometry
from mixcore.model.families.normals.multivariate import MultivariateNormal
from mixcore.model.families.normals.wishart_priors import FullPrior
from mixcore.model.observation import student_t as student_t_cells
from mixcore.model.observation.method import CellMethod
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec

# The prior of Juarez and Steel (2010): from tails as heavy as Cauchy's to all but normal ones.
_DOF_PRIOR = {"shape": 2.0, "rate": 0.1}


class StudentPrior(FullPrior):
    fields = {**FullPrior.fields, "shape": 0, "rate": 0}

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        return super().default(values, counts) | _DOF_PRIOR

    def hyper(self, components: int) -> Floats:
        return np.column_stack([super().hyper(components), *self.values(components)[-2:]])

    def least_shape(self) -> float:
        return min(super().least_shape(), float(np.min(self.given.shape or 1.0)))


class StudentGeometry(FullGeometry):
    affine = has_tails = False

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        dof = (shares * constrained[..., -1:]).sum(axis=-2)
        return np.concatenate([super().pooled(shares, constrained[..., :-1]), dof], axis=-1)

    def at_point(self, place: Floats) -> Floats:
        return np.r_[super().at_point(place), np.nan]

    def features(self, theta: Floats) -> Floats:
        return np.concatenate([super().features(theta), theta[..., -1:]], axis=-1)

    def marginal(self, constrained: Floats, column: int) -> Marginal:
        own = super().marginal(constrained, column).constrained
        return Marginal(np.concatenate([own, constrained[..., -1:]], axis=-1), {})


class StudentT(Family):
    operations = student_t_kernels.OPERATIONS
    cells = CellMethod(student_t_cells.OPERATIONS, most_cuts=0, collapses_errors=False, nodes=15.0)
    conjugate = False

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self._normal = MultivariateNormal(model, names)
        self.prior, self.geometry = StudentPrior(self), StudentGeometry(self.columns)

    @property
    def sizes(self) -> Sizes:
        return Sizes.of(self._normal.sizes.theta + 1, self._normal.sizes.stats + 4)

    @property
    def layout(self) -> Ints:
        return family_table(self._normal.operations, None, self._normal.layout)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.sizes.theta, self.columns, row=2e-9, update=3e-7, nonconjugate=True)

    def choose_units(self, values: Floats, counts: Floats) -> None:
        self._normal.choose_units(values, counts)
        self.shift, self.scale = self._normal.shift, self._normal.scale

    def constrained(self, theta: Floats) -> Floats:
        own = self._normal.constrained(theta[..., :-1])
        return np.concatenate([own, np.exp(theta[..., -1:])], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        own = self._normal.theta(constrained[..., :-1])
        return np.concatenate([own, np.log(constrained[..., -1:])], axis=-1)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        mean, scale = self._normal.named(constrained[..., :-1]).values()
        if self.columns == 1:
            mean, scale = mean[..., 0], scale[..., 0, 0]
        return {"mean": mean, "squared_scale": scale, "dof": constrained[..., -1]}

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        normals = self._normal.simulate(constrained[:, :-1], components, given, rng)
        means, dof = constrained[components, : self.columns], constrained[components, -1]
        return means + (normals - means) * np.sqrt(dof / rng.chisquare(dof).clip(1e-100))[:, None]

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        return self._normal.warnings(values, counts)
