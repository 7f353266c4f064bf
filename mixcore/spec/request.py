"""The job request."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, GetCoreSchemaHandler, GetPydanticSchema, model_validator
from pydantic_core import CoreSchema, core_schema

from mixcore.spec.base import Long, Number, Strict, Whole
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Auto, Method
from mixcore.spec.model import (
    LONGEST_LEVEL,
    MAX_TABLE_COLUMNS,
    Level,
    Limits,
    ModelSpec,
    Resolution,
)

MAX_SEED = 2**63 - 1

EstimatorName = Literal[
    "order_weight", "order_location", "order_scale", "cluster", "local", "l2", "kl", "em"
]
Missing = Literal["error", "drop", "model"]


def _with_one_error(source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    """A bad cell is one error, not one for each type that it might have had."""
    message = f"Input should be a finite number or text of up to {LONGEST_LEVEL} characters"
    return core_schema.union_schema(
        [handler.generate_schema(each) for each in get_args(source)],
        mode="left_to_right",
        custom_error_type="cell_type",
        custom_error_message=message,
    )


Boolean = Annotated[bool, Field(strict=True)]
Cell = Annotated[Number | Level | Boolean, GetPydanticSchema(_with_one_error)] | None
Amounts = Number | Long[Number | None]
"""One number for all rows, or one for each."""
IntervalName = Annotated[Level, Field(min_length=1)]
Bounds = Annotated[list[str], Field(min_length=2, max_length=2)]
Intervals = Boolean | Annotated[dict[IntervalName, Bounds], Field(max_length=MAX_TABLE_COLUMNS)]
LabelKey = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^\x00]*$")]
LabelValue = Annotated[str, Field(max_length=256, pattern=r"^[^\x00]*$")]


class DataSpec(Strict):
    """The observations: given in place, or an uploaded data set."""

    values: Long[Cell] | Long[Long[Cell]] | None = None
    """Numbers, or rows of numbers. A categorical column may hold text."""
    counts: Long[Number] | None = None
    """How many times each row was observed."""
    dataset: str | None = None
    """The id of an uploaded data set."""
    columns: Long[str] | None = None
    """The data set's columns to fit; by default its measurements."""
    exclude: Long[str] | None = None
    """The data set's columns to leave out, in place of `columns`."""
    count_column: str | None = None
    missing: Missing | None = None
    """Left out, missing cells are modelled where the method can, and are an error elsewhere."""
    resolution: Resolution | None = None
    """The step to which values were rounded: one number, or one for each column; 0 for exact.
    It is detected when neither it nor a prior is given."""
    limits: Limits | None = None
    """Detection limits or caps: each one number, or one for each column."""
    intervals: Intervals = False
    """Whether the two columns of numbers are the lower and the upper bound of one value; or, by
    each value's name, the columns of its two bounds. Null is an open end."""
    errors: Number | Long[Number | None] | Long[Long[Number | None]] | None = None
    """Each value's standard error: shaped like the values, one for each column, or one for all.
    Columns that are not continuous may be passed over."""
    error_columns: Long[str] | None = None
    """The data set's columns of standard errors, one for each continuous column."""
    covariates: Long[str] | Long[Number | Boolean | None] | Long[Long[Cell]] | None = None
    """For `regression`: the names of the data set's columns or, with `values`, rows of cells.
    A column of text becomes an indicator for each level but its first."""
    trials: str | Amounts | None = None
    """For `binomial`: a column of the data set, one number for all rows, or one for each."""
    exposure: str | Amounts | None = None
    """The time or size that multiplies the rate of a `poisson` or `negative_binomial` count: a
    column of the data set, one number for all rows, or one for each."""
    by: str | None = None
    """A column of the data set. The rows with each of its values get a fit of their own."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.values is None) == (self.dataset is None):
            raise ValueError("give either values or dataset")
        if self.dataset is None and (self.columns is not None or self.count_column is not None):
            raise ValueError("columns and count_column go with dataset; with values, use counts")
        if self.exclude is not None and (self.dataset is None or self.columns is not None):
            raise ValueError("exclude goes with dataset, and in place of columns")
        if self.dataset is not None and self.counts is not None:
            raise ValueError("counts goes with values; with dataset, use count_column")
        if self.dataset is None and self.by is not None:
            raise ValueError("by goes with dataset; upload the table to /v1/datasets")
        if self.error_columns is not None and (self.dataset is None or self.errors is not None):
            raise ValueError("error_columns goes with dataset, and in place of errors")
        return self


class FitSettings(Strict):
    """Everything about a fit but its data."""

    model: ModelSpec = Field(default_factory=ModelSpec)
    method: Method = Field(default_factory=Auto)
    estimators: Annotated[list[EstimatorName], Field(max_length=8)] = Field(default_factory=list)
    shards: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """How many parts to cut the work into. It never changes the result."""
    seed: Annotated[Whole, Field(ge=0, le=MAX_SEED)] | None = None
    """Left out, one is drawn and recorded."""


class JobRequest(FitSettings):
    data: DataSpec
    labels: Annotated[dict[LabelKey, LabelValue], Field(max_length=32)] = Field(
        default_factory=dict
    )

    def settings(self) -> FitSettings:
        """How the data were recorded is part of the likelihood, so it moves into the model."""
        fields = {name: getattr(self, name) for name in FitSettings.model_fields}
        for name in ("resolution", "limits"):
            if (value := getattr(self.data, name)) is not None:
                if getattr(self.model, name) is not None:
                    raise InputError(f"data.{name}", "give it here or in model, not both")
                fields["model"] = fields["model"].model_copy(update={name: value})
        return FitSettings(**fields)
