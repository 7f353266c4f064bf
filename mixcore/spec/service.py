"""The service's other requests and replies: errors, health, and questions for a fitted model."""

from typing import Annotated, Any

from pydantic import Field

from mixcore.spec.base import Long, Number, Strict, Whole
from mixcore.spec.jobs import Reply
from mixcore.spec.request import MAX_SEED, Amounts, Cell

MAX_POINTS = 100_000

_Points = Field(min_length=1, max_length=MAX_POINTS, fail_fast=True)


class ProblemDetails(Reply):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """What is wrong, and the cure."""
    field: str | None = None
    """The part of the request at fault, such as `data.values[3]`."""


class Health(Reply):
    status: str
    release: str


class PredictRequest(Strict):
    values: Annotated[list[Cell], _Points] | Annotated[list[Long[Cell]], _Points]
    """Numbers or levels, or rows of them. A null is integrated out."""
    trials: Amounts | None = None
    """One number for all rows, or one for each, in place of the rows' own column of trials."""
    exposure: Amounts | None = None
    """One number for all rows, or one for each, in place of the rows' own column of exposures."""


class SimulateRequest(Strict):
    count: Annotated[Whole, Field(ge=1, le=MAX_POINTS)] = 1000
    seed: Annotated[Whole, Field(ge=0, le=MAX_SEED)] | None = None
    """Left out, one is drawn and sent back."""
    covariates: Annotated[list[Number], _Points] | Annotated[list[Long[Number]], _Points] | None = (
        None
    )
    """In place of `count`: rows of the fit's covariates, trials and exposure, at which to draw."""


class Simulation(Reply):
    values: list[float | None] | list[list[float | None]]
    """Null stands for a draw too large for a float. A level is its index in `levels`."""
    seed: int
    levels: dict[str, list[str]] | None = None
    """The levels of each categorical column."""


class Draws(Reply):
    variables: dict[str, list[list[Any]]]
    """Each variable by chain, then draw, then its own axes, in the data's units."""
