"""The result of a fit. It has one shape for every method; a part that does not apply is null."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from mixcore.spec.base import Strict
from mixcore.spec.methods import Method
from mixcore.spec.model import ModelSpec

Value = float | list[float] | list[list[float]]

SUGGESTION = "Another family may suit better:"
"""How a note starts that names a family to try."""
TIES = "Ties were kept from making groups:"
"""How a note starts that says what was done about them."""


class Summary(Strict):
    """A quantity's posterior, with its central 95% interval. Arrays are summarised by entry."""

    mean: Value
    sd: Value
    lower: Value
    upper: Value
    mcse: Value
    """The Monte Carlo standard error of `mean`."""
    is_median: bool = False
    """Whether `mean` holds the median, because the mean is infinite or rests on a few draws."""


class Component(BaseModel):
    """A component's weight and, under their own names, its family's parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Summary] = Field(init=False)

    kind: Literal["regular", "noise", "point"] = "regular"
    """`noise` is uniform, and a `point` is a mass at its `value`. They come in this order."""
    weight: Summary

    def summaries(self) -> dict[str, Summary]:
        return {"weight": self.weight, **self.__pydantic_extra__}


class Entry(Strict):
    """What one entry of a parameter describes."""

    column: str
    level: str | None = None

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"


def entry_labels(entries: dict[str, list[Entry]] | None) -> dict[str, list[str]]:
    return {name: [entry.label for entry in own] for name, own in (entries or {}).items()}


class Group(Strict):
    """Components that make one hump, and that share too many rows to be told apart."""

    components: list[int]
    weight: Summary


class ProfileLine(Strict):
    """A column's mean, or its share of one level. Each list has an entry for each of the result's
    `groups`, which is null if the group has under two of the column's cells."""

    level: str | None
    """Null for a mean."""
    overall: float
    """Over all the rows."""
    sd: float
    """The standard deviation among all the rows."""
    mean: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    """With `lower`, the 95% interval."""


class ColumnProfile(Strict):
    """One column by group. A row counts towards each group by its chance of being in it."""

    column: str
    fitted: bool
    """Whether the fit saw the column. Otherwise it had no part in making the groups."""
    explained: float
    """The share of the column's variation that lies between the groups, beyond chance."""
    matters: bool | None = None
    """Whether that share is more than chance is likely to give any of the table's columns."""
    observations: int
    """How many of its cells the figures rest on: the known ones, or a sample of very many."""
    lines: list[ProfileLine]
    """The mean of numbers, and the share of each level of text or of codes."""


class Elpd(Strict):
    """The sum of each observation's log predictive density given all the others."""

    value: float
    se: float
    """Over samples of this size, not over runs."""


class Check(Strict):
    """Whether the data look like a sample from the fitted model."""

    passed: bool
    findings: list[str]
    """What is off, and what to try."""
    elpd: Elpd


class Curve(Strict):
    """A density on a grid; for counts, a probability mass function."""

    x: list[float]
    mean: list[float]


class Density(Curve):
    """The posterior mean density of one column, with a pointwise 95% band."""

    lower: list[float]
    upper: list[float]
    column: str | None = None


class Estimate(Strict):
    components: list[dict[str, Value]]
    expected_loss: float | None = None
    """The posterior expectation of the estimator's own loss, where it has one."""
    density: Curve | None = None
    """The plug-in density, for one column."""
    marginals: list[Curve] | None = None
    """The plug-in density of each of several columns."""


class Evidence(Strict):
    """The log marginal likelihood, with every constant, in the data's units."""

    value: float
    se: float


class Stratum(Strict):
    counts: list[int]
    probability: float
    se: float


class Clusters(Strict):
    """The posterior of the number of occupied clusters of an infinite mixture."""

    mean: float
    probabilities: dict[str, float]
    mcse: float
    running_mean: list[float]
    concentration: Summary


class Candidate(Strict):
    components: int
    log_evidence: Evidence
    probability: float
    converged: bool


class Diagnostics(Strict):
    converged: bool
    """With the number of components left out, this speaks of the groups, their weights and the
    density. Otherwise it speaks of the components too."""
    components_converged: bool = Field(default_factory=lambda given: given.get("converged", False))
    """Whether the single components, and their number, have converged too."""
    rhat: float | None = None
    """The worst R-hat over label-free quantities."""
    ess: float | None = None
    """The least effective sample size over label-free quantities, or that of the weights."""
    tail_index: float | None = None
    """The Pareto shape of the importance weights' tail; above 0.7 they cannot be trusted."""
    enumerated_mass: float | None = None
    """The posterior mass of the allocations that `hybrid` enumerated."""
    warnings: list[str] = Field(default_factory=list)


UNFITTED_NOTE, MISSING_NOTE = "Not fitted:", "Missing cells were modelled:"
"""How the notes on the data start, which a summary shows."""


class DataSummary(Strict):
    observations: int
    columns: list[str]
    dropped: int
    """Rows left out for a missing cell."""
    hidden: dict[str, int] | None = None
    """How many values were `missing`, `censored`, in an `interval`, or had an `error`, if any."""
    left_out: dict[str, str] | None = None
    """Why each column that was left out by default was, as in the model's `left_out`."""
    repeats: int | None = None
    """How many of the observations were copies of others and did not count, if any."""


class Provenance(Strict):
    release: str
    seed: int
    model: ModelSpec
    """The model that the result describes, with every default filled in."""
    method: Method
    data: DataSummary
    notes: list[str] = Field(default_factory=list)
    """What the method chose, and why."""


class Result(Strict):
    components: list[Component] | None
    entries: dict[str, list[Entry]] | None = None
    """For each of the components' parameters, what it runs over, unless that is all the columns."""
    groups: list[Group] | None = None
    profile: list[ColumnProfile] | None = None
    """Each column, fitted or not, by group: the most telling first."""
    estimates: dict[str, Estimate] | None = None
    density: Density | None = None
    marginals: list[Density] | None = None
    """In place of `density` when there are several columns. Each names its own, and not every
    column has one. Of over 50 columns, they are the first 20 in `profile`."""
    log_evidence: Evidence | None = None
    strata: list[Stratum] | None = None
    clusters: Clusters | None = None
    comparison: list[Candidate] | None = None
    diagnostics: Diagnostics
    check: Check | None = None
    provenance: Provenance


class Labellings(Strict):
    """How evenly a chain visited the k! orderings of its components."""

    possible: float
    visited: int
    evenness: float
    """The entropy of the visits over its greatest possible value: 1 is even."""
    shares: dict[str, float]
    """The share of draws in each of the most visited orderings."""


class ChainInfo(Strict):
    """What one chain, or one ladder, did."""

    chain: int
    sampler: str
    stream: str
    """The key of its random stream."""
    warmup: int
    iterations: int
    """Iterations after warm-up; every `thin`-th is kept as a draw."""
    thin: int
    draws: int
    acceptance: float | None = None
    powers: list[float] | None = None
    """The likelihood's power at each rung or level, ascending."""
    rung_acceptance: list[float] | None = None
    swap_rates: list[float] | None = None
    round_trips: int | None = None
    labellings: Labellings | None = None


class Prediction(Strict):
    density: list[float]
    log_density: list[float | None]
    """Null outside the family's support."""
    membership: list[list[float]]
    warnings: list[str] | None = None
    """On the levels that the fit does not know, which count as missing."""


class Assignments(Strict):
    """Each observation's place, in the input's row order."""

    rows: list[int]
    """Positions in the input, from 0; dropped rows are absent."""
    cluster: list[int]
    """Each row's likeliest component, as an index into the result's `components`. In a fit from a
    release that had no `partition`, it is the partition."""
    membership: list[list[float]]
    group: list[int] | None = None
    """The group of each row's cluster, as an index into the result's `groups`."""
    partition: list[int] | None = None
    """The clustering of least expected variation of information, also by index into `components`.
    It may merge components that overlap."""


class Imputations(Strict):
    """The true value behind each that is missing, censored, an interval, or has an error."""

    rows: list[int]
    """Positions in the input, from 0."""
    column: list[int]
    """Indices into the fitted columns."""
    value: list[float]
    """The posterior median."""
    lower: list[float]
    upper: list[float]
    """With `lower`, the central 95% interval."""
    level: list[str | None] | None = None
    """For a categorical column, the likeliest level, whose index the three numbers above are.
    It is null for a number, and as a whole where no level is missing."""
    probability: list[float | None] | None = None
    """The posterior probability of that level."""
