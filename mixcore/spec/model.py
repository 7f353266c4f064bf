"""The model part of a request: family, number of components and priors."""

import re
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from mixcore.spec.base import Number, Positive, Strict, Whole

MAX_COMPONENTS = 100
MAX_COLUMNS = 50
"""In a block with a full covariance, or in a regression."""
MAX_TABLE_COLUMNS = 2000
MAX_FACTORS = 24
MAX_PARAMETERS = 20_000
"""Of one component. Every kept draw holds them for each."""
MAX_COLUMN_POINTS = 20
MAX_LEVELS = 100
LONGEST_LEVEL = 200
DEFAULT_PERIOD = 360.0
LEAST_BEND = 1e-100

FamilyName = Literal[
    "normal",
    "exponential",
    "poisson",
    "multivariate_normal",
    "lognormal",
    "pareto",
    "student_t",
    "gamma",
    "beta",
    "negative_binomial",
    "von_mises",
    "categorical",
    "regression",
    "binomial",
]
FIRST_FAMILIES = get_args(FamilyName)[:6]
"""Those that the first release's client and its draws' format know."""
Role = Literal["covariate", "trials", "exposure"]
Level = Annotated[str, Field(strict=True, max_length=LONGEST_LEVEL, pattern=r"^[^\x00]*$")]
Levels = Annotated[list[Level], Field(max_length=MAX_LEVELS)]
ComponentCount = Annotated[Whole, Field(ge=1, le=MAX_COMPONENTS)]
Candidates = Annotated[list[ComponentCount], Field(min_length=1, max_length=MAX_COMPONENTS)]
NotNegative = Annotated[Number, Field(ge=0)]
Step = Annotated[Number, Field(ge=0, le=1e100)]
Resolution = Step | list[Step]
ColumnPoints = Annotated[list[Number], Field(max_length=MAX_COLUMN_POINTS)]
Bend = Annotated[Number, Field(ge=LEAST_BEND, le=1e100)]
FewValues = Annotated[list[Number], Field(min_length=2, max_length=MAX_LEVELS)]
PositiveEach = Positive | list[Positive]


class GammaPrior(Strict):
    shape: Positive
    rate: Positive


class RatePrior(GammaPrior):
    """A gamma law for the `rate` that the components share."""

    least: NotNegative = 0.0
    """Added to the rate, so that tied values cannot drive it to 0."""


class ScalePrior(Strict):
    """A Wishart law for the `scale` that the components share. Its mean is `dof` times `scale`."""

    dof: Positive
    scale: list[list[Number]]
    least: list[NotNegative] | None = None
    """For each column, added to its entry of `scale` given the columns before it."""


class PoissonComponents(Strict):
    """The chance of k components is in proportion to `mean`^k / k!."""

    kind: Literal["poisson"]
    mean: Annotated[Number, Field(ge=1e-12, le=MAX_COMPONENTS)] = 1.0


class UniformComponents(Strict):
    """Every number of components from 1 to `most` is equally likely."""

    kind: Literal["uniform"]
    most: ComponentCount = 30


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
    """Shape of the gamma prior on a precision, a rate, a family's own shape, or a t's dof."""
    rate: PositiveEach | None = None
    """Rate of that gamma prior."""
    dof: PositiveEach | None = None
    """Degrees of freedom of the inverse Wishart prior."""
    scale: list[list[Number]] | list[list[list[Number]]] | None = None
    """Scale matrix of the inverse Wishart prior."""
    rate_prior: RatePrior | None = None
    """Makes `rate` unknown. With `shape_prior` this is the law of `rate` over `shape`."""
    shape_prior: GammaPrior | None = None
    """Makes `shape` unknown too: the larger it is, the more alike are the components."""
    scale_prior: ScalePrior | None = None
    """Makes `scale` unknown. With `dof_prior` this is the law of `scale` over `dof`."""
    dof_prior: GammaPrior | None = None
    """Makes `dof` unknown too. It is the law of `dof` less the least that is proper."""
    concentration: PositiveEach | None = None
    """For `categorical`, each level's Dirichlet parameter; for `binomial`, the beta shapes' sum."""
    centre: list[Number] | None = None
    """For `regression`: the covariates at which the first of `mean` is the line's height."""
    blocks: Annotated[dict[str, "Prior"], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """For `families`: each block's prior, under the name of its first column."""


class Weights(Strict):
    """The prior on the weights, or their fixed values."""

    concentration: PositiveEach | GammaPrior | None = None
    """Dirichlet concentration; for `"infinite"`, a number or a gamma prior."""
    fixed: list[Positive] | None = None
    """Known weights that sum to 1."""
    discount: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """Pitman-Yor discount, for `"infinite"`."""


class Limits(Strict):
    """A value at or past a limit is known only to be past it. In a list, null is no limit."""

    lower: Number | list[Number | None] | None = None
    upper: Number | list[Number | None] | None = None


class NoiseRange(Strict):
    """The box over which noise is uniform. Each end has a number for every column."""

    lower: list[Number]
    upper: list[Number]


NOT_NUMBERS = ("text", "mixed", "names", "clock")
"""The reasons for leaving out a column that does not hold plain numbers."""


def _storable(name: object) -> object:
    """A frame's names may hold characters that JSON or the database cannot."""
    return re.sub("[\0\ud800-\udfff]", " ", name) if isinstance(name, str) else name


ColumnName = Annotated[str, BeforeValidator(_storable)]


class LeftOut(Strict):
    """A column that was not fitted, though nothing excluded it."""

    column: ColumnName
    reason: Annotated[str, Field(pattern=r"^[a-z_]{1,32}$")]
    """`id`, `year`, `date`, `label`, `constant`, `empty`, `sparse` or `determined`; or, for a
    column without plain numbers, `text`, `mixed`, `names` or `clock`. More may be added."""
    position: Annotated[Whole, Field(ge=0)]
    """Its place among the columns that were fitted or left out, from 0."""
    sources: Annotated[list[ColumnName], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """The columns that determine it."""


class ModelSpec(Strict):
    family: FamilyName | Literal["auto"] | None = None
    """By default `normal` for one column and `multivariate_normal` for several. `auto` gives every
    usable column, text included, a family by its kind, and resolves to `families`."""
    families: Annotated[dict[str, FamilyName], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """By column, for a table whose columns differ in kind. The other columns have `family`."""
    components: ComponentCount | Candidates | Literal["infinite"] | None = None
    """A number, a list to compare, or `"infinite"`. Left out, it is unknown."""
    components_prior: PoissonComponents | UniformComponents | None = None
    """The prior on the number of components, when that is left out; by default 1 / k!."""
    prior: Prior = Field(default_factory=Prior)
    weights: Weights = Field(default_factory=Weights)
    covariance: Literal["full", "diagonal", "tied", "factor"] | None = None
    """For `multivariate_normal`. `tied` gives all components the same one, and `factor` is a few
    factors and a diagonal. Left out with the family and the prior, the search picks the form."""
    factors: Annotated[Whole, Field(ge=0, le=MAX_FACTORS)] | None = None
    """For a `factor` covariance: the number of factors. Left out, it is learnt."""
    loadings: Literal["shared", "own"] | None = None
    """For a `factor` covariance: whether all components have the same. Left out, it is learnt."""
    learn_covariance: Annotated[bool, Field(strict=True)] | None = None
    """Filled in while a job runs: whether the search may yet pick the covariance's form. False
    keeps a covariance that is left out `full`."""
    transforms: Annotated[dict[str, Bend], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """By column, the c of asinh(x / c), which its normal family then describes. Left out, they are
    learnt if the family and the prior are left out too."""
    learn_transforms: Annotated[list[str], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """Filled in while a job runs: the columns that may yet get transforms, and a prior to suit."""
    discrete: Annotated[dict[str, FewValues], Field(max_length=MAX_COLUMNS)] | None = None
    """Filled in from the data: by column, the values of a flag, a code or a small count beside
    measurements. Each component has a share for each value, whatever the other columns hold."""
    minimum: Positive | None = None
    """For `pareto`: the known least value."""
    period: Annotated[Number, Field(ge=1e-100, le=1e100)] | None = None
    """For `von_mises`: the length of the circle; 360 by default."""
    levels: Annotated[dict[str, Levels], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """Each categorical column's levels. Left out, they are those that occur, in order."""
    noise: Annotated[bool, Field(strict=True)] | None = None
    """Whether to add a uniform component for scattered points."""
    noise_range: NoiseRange | None = None
    """By default the data's own."""
    resolution: Resolution | None = None
    """The same as `data.resolution`. A result gives here the steps that its likelihood used."""
    limits: Limits | None = None
    """The same as `data.limits`."""
    points: (
        Annotated[list[Number] | list[list[Number]], Field(max_length=MAX_COMPONENTS)] | None
    ) = None
    """Values, or rows, that each get a `point` component. Left out, they are looked for."""
    column_points: (
        Annotated[dict[str, ColumnPoints], Field(max_length=MAX_TABLE_COLUMNS)] | None
    ) = None
    """By column, values that each get a share of every component. Left out, they are looked for."""
    repeats: Literal["all", "once"] | None = None
    """Whether every copy of a row counts, or each different row once. Left out, all count, unless
    the prior is left out too and many rows repeat where chance cannot explain it."""
    roles: Annotated[dict[str, Role], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """Filled in from the data: the last columns, which are not modelled. A plain regression has
    none listed, and all its columns but the first are covariates."""
    left_out: Annotated[list[LeftOut], Field(max_length=MAX_TABLE_COLUMNS)] | None = None
    """Filled in from the data, so that the model replays its fit. Given, no other column of
    numbers is left out: `[]` fits them all."""
