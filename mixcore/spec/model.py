"""The model part of a request: family, number of components and priors."""

from typing import Annotated, Literal

from pydantic import Field

from mixcore.spec.base import Number, Positive, Strict, Whole

MAX_COMPONENTS = 100
MAX_COLUMNS = 50

FamilyName = Literal[
    "normal", "exponential", "poisson", "multivariate_normal", "lognormal", "pareto"
]
ComponentCount = Annotated[Whole, Field(ge=1, le=MAX_COMPONENTS)]
Candidates = Annotated[list[ComponentCount], Field(min_length=1, max_length=MAX_COMPONENTS)]
PositiveEach = Positive | list[Positive]


class Prior(Strict):
    """Hyperparameters in the data's units: each one value, or a list with one per component.

    Those left out are scaled to the data. Gamma laws take shape and rate.
    """

    kind: Literal["conjugate", "independent", "known"] = "conjugate"
    mean: Number | list[Number] | list[list[Number]] | None = None
    """Centre of the prior on a component's mean; the mean itself when `kind` is `known`."""
    kappa: PositiveEach | None = None
    """Conjugate prior: the mean's variance is the component's variance over `kappa`."""
    mean_variance: PositiveEach | None = None
    """Independent prior: the variance of a component's mean."""
    variance: PositiveEach | None = None
    """Known components: their variances."""
    shape: PositiveEach | None = None
    """Shape of the gamma prior on a precision or a rate."""
    rate: PositiveEach | None = None
    """Rate of the gamma prior on a precision or a rate."""
    dof: PositiveEach | None = None
    """Degrees of freedom of the inverse Wishart prior."""
    scale: list[list[Number]] | list[list[list[Number]]] | None = None
    """Scale matrix of the inverse Wishart prior."""


class GammaPrior(Strict):
    shape: Positive
    rate: Positive


class Weights(Strict):
    """The prior on the weights, or their fixed values."""

    concentration: PositiveEach | GammaPrior | None = None
    """Dirichlet concentration; for `"infinite"`, a number or a gamma prior."""
    fixed: list[Positive] | None = None
    """Known weights that sum to 1."""
    discount: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """Pitman-Yor discount, for `"infinite"`."""


class ModelSpec(Strict):
    family: FamilyName | None = None
    """By default `normal` for one column and `multivariate_normal` for several."""
    components: ComponentCount | Candidates | Literal["infinite"] | None = None
    """A number, a list to compare, or `"infinite"`. Left out, it is chosen by evidence."""
    prior: Prior = Field(default_factory=Prior)
    weights: Weights = Field(default_factory=Weights)
    covariance: Literal["full", "diagonal"] | None = None
    """For `multivariate_normal`; `full` by default."""
    minimum: Positive | None = None
    """For `pareto`: the known least value."""
