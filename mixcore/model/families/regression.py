"""Linear regressions of the first column on the others.

`constrained` is the intercept, the slopes and the variance.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mixcore.kernels.costs import Costs
from mixcore.model.families.base import Family, Sizes
from mixcore.model.families.geometry import Geometry
from mixcore.model.families.normals import regression_kernels
from mixcore.model.families.normals.defaults import collinear, moments, regression_prior
from mixcore.model.observation import regression as regression_cells
from mixcore.model.observation.method import CellMethod
from mixcore.model.priors.base import FamilyPrior
from mixcore.model.priors.gamma import Places, gamma_hyperprior
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec
from mixcore.spec.result import Entry


def _heights(constrained: Floats, covariates: Floats) -> Floats:
    return constrained[..., 0] + (constrained[..., 1:-1] * covariates).sum(axis=-1)


class RegressionPrior(FamilyPrior):
    fields = {"mean": 1, "kappa": 1, "shape": 0, "rate": 0, "centre": 1}
    hyperprior_fields = ("rate_prior", "shape_prior")

    def default(self, values: Floats, counts: Floats) -> dict[str, Any]:
        return regression_prior(values, counts, None)

    def learning(self, values: Floats, counts: Floats, blur: Floats) -> dict[str, Any]:
        return regression_prior(values, counts, float(blur[0]))

    def hyper(self, components: int) -> Floats:
        names, shift, scale = ("mean", "kappa", "shape", "rate"), self.units.shift, self.units.scale
        mean, kappa, shape, rate = (self.value(name, components) for name in names)
        units, origin = np.r_[1.0, scale[1:]], shift[0] * np.eye(len(shift))[0]
        mean = (mean - origin) * units / scale[0]
        return np.column_stack([shape, rate / scale[0] ** 2, mean, kappa / units**2])

    def hyperprior(self) -> Hyperprior | None:
        if not (law := self.given.rate_prior):
            return None
        places = Places(shape=0, rates=1, variables=self.units.columns)
        unit, shape_prior = self.units.scale[:1] ** 2, self.given.shape_prior
        return gamma_hyperprior(places, law.shape, law.rate * unit, law.least / unit, shape_prior)

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return {"rate": hyper[..., 1] * self.units.scale[0] ** 2, "shape": hyper[..., 0]}


class LineGeometry(Geometry):
    has_tails = True

    def __init__(self, prior: FamilyPrior) -> None:
        super().__init__()
        self._prior = prior

    def centre(self, constrained: Floats) -> Floats:
        """The line's height at the prior's centre."""
        return _heights(constrained, np.array(self._prior.given.centre))[..., None]

    def spread(self, constrained: Floats) -> Floats:
        return np.sqrt(constrained[..., -1:])

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> None:
        return None

    def residuals(self, values: Floats, given: Floats, typical: Floats) -> Floats:
        """Each row's gap from its nearest line, in that line's standard deviations."""
        scores = (values - _heights(typical, given[:, None])) / np.sqrt(typical[:, -1])
        nearest = (scores**2 + np.log(typical[:, -1])).argmin(axis=1)[:, None]
        return np.take_along_axis(scores, nearest, axis=1)


class Regression(Family):
    operations = regression_kernels.OPERATIONS
    cells = CellMethod(regression_cells.OPERATIONS)
    given = "covariate"

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        super().__init__(model, names)
        self.prior = RegressionPrior(self)
        self.geometry = LineGeometry(self.prior)

    @property
    def sizes(self) -> Sizes:
        stats = 1 + self.columns * (self.columns + 3) // 2
        return Sizes.of(self.columns + 1, stats)._replace(law=stats + 2)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.sizes.stats, self.columns)

    def choose_units(self, values: Floats, counts: Floats) -> None:
        (mean, variance), centre = moments(values, counts), self.model.prior.centre or []
        if len(centre) != self.columns - 1:
            expected = f"expected {self.columns - 1} numbers: one for each covariate"
            raise InputError("model.prior.centre", expected)
        self.shift, self.scale = np.r_[mean[0], centre], np.where(variance > 0, variance**0.5, 1.0)

    def constrained(self, theta: Floats) -> Floats:
        slopes = theta[..., 1:-1] * self.scale[0] / self.scale[1:]
        intercept = self.shift[0] + self.scale[0] * theta[..., :1] - slopes @ self.shift[1:, None]
        variance = np.exp(-theta[..., -1:]) * self.scale[0] ** 2
        return np.concatenate([intercept, slopes, variance], axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        height = _heights(constrained, self.shift[1:])[..., None] - self.shift[0]
        coefficients = np.concatenate([height, constrained[..., 1:-1] * self.scale[1:]], axis=-1)
        log_precision = np.log(self.scale[0] ** 2 / constrained[..., -1:])
        return np.concatenate([coefficients / self.scale[0], log_precision], axis=-1)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        slopes, variance = constrained[..., 1:-1], constrained[..., -1]
        return {"intercept": constrained[..., 0], "slope": slopes, "variance": variance}

    def entries(self) -> dict[str, list[Entry]]:
        response, *covariates = (Entry(column=name) for name in self.names)
        return {"intercept": [response], "slope": covariates, "variance": [response]}

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        own = constrained[components]
        return rng.normal(_heights(own, given), np.sqrt(own[:, -1]))[:, None]

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        if not (listed := collinear(values[:, 1:], counts, self.names[1:])):
            return []
        return [
            f"Covariates {listed} are collinear, so the prior alone decides how their slopes "
            "share one effect. Leave one of them out."
        ]
