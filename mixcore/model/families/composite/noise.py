"""Any family, with a uniform component for outliers (Banfield and Raftery, 1993).

Giving every component the same share of noise is the same mixture as having one more component for
it. So that share is a shared parameter, and the samplers see components that are all alike.
`set_apart` then gives the noise its own row, for the summaries.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from mixcore.data.levels import MISSING
from mixcore.kernels.costs import Costs
from mixcore.kernels.mixture import OPEN, Sample
from mixcore.kernels.samples import pack_cells
from mixcore.kernels.tables import family_table
from mixcore.model.families.base import Column, Family, Part
from mixcore.model.families.composite import noise_kernels as kernels
from mixcore.model.families.composite.extended import Extended
from mixcore.model.priors.base import Hyperprior
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import NoiseRange
from mixcore.spec.result import Entry

# Chains start with little noise, so that no cluster is lost in it before it has a component.
_START = logit(0.003)
_CERTAIN = 1e9
_SAME = (
    *("conjugate", "discrete", "multivariate", "least", "most", "logarithmic", "support"),
    *("options", "kinds", "takes_points", "shift", "scale"),
)


class Noisy(Extended):
    """`constrained` is the inner family's, and then the component's share of noise."""

    tied = True
    extra_hyper = 1

    def __init__(self, inner: Family) -> None:
        super().__init__(inner.model, inner.names)
        self.inner = inner
        vars(self).update({name: getattr(inner, name) for name in _SAME})
        self.operations = kernels.OPERATIONS.if_sufficient(inner.sufficient)

    def parts(self) -> list[Part]:
        return self.inner.parts()

    def table(self, cells: bool = False) -> Ints:
        return np.r_[family_table(self.operations, kernels.CELL_OPERATIONS), self.layout]

    @property
    def has_predictive(self) -> bool:
        return False

    @property
    def stats_size(self) -> int:
        return self.inner.stats_size + 2

    @property
    def law_size(self) -> int:
        return self.inner.law_size

    @cached_property
    def costs(self) -> Costs:
        return self.inner.costs

    def default_range(self, values: Floats) -> NoiseRange:
        """The noise's default range: that of the values, or the whole of a bounded support."""
        lower, upper = values.min(axis=0), values.max(axis=0)
        for part in self.parts():
            if np.isfinite(part.family.most):
                lower[part.columns], upper[part.columns] = part.family.least, part.family.most
        for column, name in enumerate(self.names):
            if self.kinds[column] == "level":
                lower[column], upper[column] = 0, len((self.model.levels or {})[name]) - 1
        return NoiseRange(lower=lower.tolist(), upper=upper.tolist())

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        assert self.model.noise_range, "a resolved model has one"
        return np.array(self.model.noise_range.lower), np.array(self.model.noise_range.upper)

    @property
    def extents(self) -> Floats:
        lower, upper = self.bounds
        return np.where(self.kinds == "covariate", 1.0, upper - lower + (self.kinds != "real"))

    def log_height(self, values: Floats) -> Floats:
        """The noise's log density at some rows, if they were inside its range."""
        return -(((self.kinds != "level") | (values != MISSING)) @ np.log(self.extents))

    def supports(self, values: Floats) -> Array:
        return self.inner.supports(values)

    def transform(self, values: Floats) -> Floats:
        return self.inner.transform(values)

    def untransform(self, transformed: Floats) -> Floats:
        return self.inner.untransform(transformed)

    def wrapped(self, values: Floats) -> Floats:
        return self.inner.wrapped(values)

    def log_base(self, values: Floats) -> Floats:
        return self.inner.log_base(values)

    def standardise(self, values: Floats) -> Floats:
        (lower, upper), own = self.bounds, self.wrapped(values)
        inside = (
            (lower <= own) & (own <= upper) | np.isin(self.kinds, ("level", "covariate"))
        ).all(1)
        noise = np.where(inside, self.log_height(values) - self.log_base(values), -OPEN)
        return np.vstack([self.inner.standardise(values), noise, np.zeros(len(values))])

    def sample(self, records: Floats, counts: Floats | None = None) -> Sample:
        """The records as the kernels take them, each with one missing cell: its noise flag."""
        edge = np.full((1, len(records)), OPEN)
        cells = pack_cells(-edge, edge, 0 * edge)
        return super().sample(records, counts)._replace(cells=cells, collapsed=cells)

    def default_prior(self, transformed: Floats, counts: Floats) -> dict[str, Any]:
        return self.inner.default_prior(transformed, counts)

    def hyper(self, components: int) -> Floats:
        return np.column_stack([self.inner.hyper(components), np.full(components, _START)])

    def hyperprior(self) -> Hyperprior:
        first = [np.zeros(1, dtype=np.int64)]
        if not (inner := self.inner.hyperprior()):
            return Hyperprior(kernels.SHARED_OPERATIONS, np.zeros(0), np.array([_START]), first)
        start, batches = np.r_[_START, inner.start], first + [batch + 1 for batch in inner.blocks]
        return Hyperprior(
            kernels.SHARED_OPERATIONS, inner.constants, start, batches, inner.shape_prior, inner
        )

    def extra_constrained(self, theta: Floats) -> Floats:
        return expit(theta)

    def extra_theta(self, constrained: Floats) -> Floats:
        return logit(constrained).clip(-_CERTAIN, _CERTAIN)

    def set_apart(self, parameters: Floats) -> Floats:
        """The same mixtures, rewritten as noiseless components and a last one of pure noise."""
        parameters = np.concatenate([parameters, parameters[..., :1, :]], axis=-2)
        share = parameters[..., :1, -1].copy()
        parameters[..., 0] *= 1 - share
        parameters[..., -1] = 0.0
        parameters[..., -1, 0], parameters[..., -1, -1] = share[..., 0], 1.0
        return parameters

    def _with_share(self, own: Floats, constrained: Floats) -> Floats:
        return np.concatenate([own, constrained[..., -1:]], axis=-1)

    def expected(self, hyper: Floats, stats: Floats, theta: Floats) -> Floats:
        own = self.inner.expected(hyper[..., :-1], stats[..., 1:-1], theta[..., :-1])
        return self._with_share(own, expit(theta))

    def unwrapped(self, constrained: Floats) -> Floats:
        return self._with_share(self.inner.unwrapped(constrained[..., :-1]), constrained)

    def location(self, features: Floats) -> Floats:
        return self.inner.location(features)

    def named(self, constrained: Floats) -> dict[str, Floats]:
        """The inner family's parameters by name, with NaN for a component of pure noise."""
        return self.inner.named(np.where(constrained[..., -1:] == 1, np.nan, constrained[..., :-1]))

    def entries(self) -> dict[str, list[Entry]]:
        return self.inner.entries()

    def log_relief(self, transformed: Floats) -> Floats:
        return self.inner.log_relief(transformed)

    def residuals(self, rows: Floats, typical: Floats) -> Floats:
        return self.inner.residuals(rows, typical[:, :-1])

    def _scattered(self, rows: Floats, shares: Floats, rng: np.random.Generator) -> Floats:
        """Replace each transformed row by noise, with its own chance."""
        stray = rng.random(len(rows)) < shares
        values = self.bounds[0] + self.extents * rng.random((stray.sum(), self.columns))
        values = self.transform(np.where(self.kinds == "real", values, np.floor(values)))
        rows[stray] = np.where(self.kinds == "covariate", rows[stray], values)
        return rows

    def simulate(self, constrained: Floats, rng: np.random.Generator) -> Floats:
        rows = self.inner.simulate(constrained[:, :-1], rng)
        return self._scattered(rows, constrained[:, -1], rng)

    def simulate_at(
        self, constrained: Floats, covariates: Floats, rng: np.random.Generator
    ) -> Floats:
        rows = self.inner.simulate_at(constrained[:, :-1], covariates, rng)
        return self._scattered(rows, constrained[:, -1], rng)

    def simulate_copies(
        self, constrained: Floats, copies: Ints, rng: np.random.Generator
    ) -> Floats:
        rows = self.inner.simulate_copies(constrained[:, :-1], copies, rng)
        return self._scattered(rows, constrained[:, -1].repeat(copies), rng)

    def column(self, constrained: Floats, column: int) -> Column:
        inner, own = self.inner.column(constrained[..., :-1], column)
        marginal, (lower, upper) = Noisy(inner), self.bounds
        own_range = NoiseRange(lower=[lower[column]], upper=[upper[column]])
        marginal.model = inner.model.model_copy(update={"noise_range": own_range})
        return Column(marginal, self._with_share(own, constrained))
