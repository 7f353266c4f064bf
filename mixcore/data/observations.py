"""Checked observations: what every fit starts from.

A row's *record* is all that is known of it. Where every value is exact, that is the values.
Otherwise it is four parts with an entry for each column: a plausible value, bounds, and the error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import FamilyName, LeftOut, ModelSpec, Role


class Record(NamedTuple):
    """The parts of some records, each (row, column)."""

    values: Floats
    lower: Floats
    """The lower bound, or minus infinity. It equals `upper` for a measured value."""
    upper: Floats
    errors: Floats
    """The standard error of a measured value, or 0."""

    @classmethod
    def of(cls, records: Floats, columns: int) -> Self:
        if records.shape[1] == columns:
            return cls(records, records, records, np.broadcast_to(0.0, records.shape))
        return cls(*np.split(records, 4, axis=1))

    @property
    def bounded(self) -> Array:
        """Whether each value is known only by its bounds, if by anything."""
        return self.lower < self.upper

    @property
    def hidden(self) -> Array:
        return self.bounded | (self.errors > 0)

    def joined(self) -> Floats:
        return np.hstack(self) if self.hidden.any() else np.ascontiguousarray(self.values)


def measured(records: Floats, columns: int) -> Floats:
    """The values, with NaN for those that are known only by their bounds."""
    if records.shape[1] == columns:
        return records
    record = Record.of(records, columns)
    return np.where(record.bounded, np.nan, record.values)


class Choice(NamedTuple):
    """The columns to model, and what choosing them adds to the request's model."""

    columns: list[str]
    families: Mapping[str, FamilyName]
    left_out: list[LeftOut]

    def applied(self, model: ModelSpec) -> ModelSpec:
        gone = {own.column for own in self.left_out}
        given = {name: own for name, own in (model.families or {}).items() if name not in gone}
        families = {name: own for name, own in self.families.items() if own != model.family} | given
        fields: dict[str, object] = {
            "families": families or None,
            "left_out": self.left_out or None,
        }
        categories = [*families.values()] == ["categorical"] * len(self.columns)
        if categories and not (model.family or model.families):
            fields |= {"family": "categorical", "families": None}
        return model.model_copy(update=fields)


class OtherColumns(NamedTuple):
    """Columns that are not fitted, for all of the observations' rows or for a sample of many."""

    names: list[str]
    values: Floats
    """(row, column), with NaN for a missing cell."""
    levels: dict[str, list[str]]
    """The levels of each column of text, whose values are indices into them."""
    rows: Ints
    """Each row's position in `Observations.values`."""
    counts: Floats
    """How many observations each row stands for."""


@dataclass(frozen=True)
class Observations:
    values: Floats
    """Finite numbers, (rows, columns), with at least one row. Where a value is known only by its
    bounds, this is a plausible one."""
    counts: Ints | None
    """How many times each row was observed: 0 or more, and not all 0. None means once each."""
    columns: tuple[str, ...]
    rows: Ints | None = None
    """Each row's position in the input, when some were dropped."""
    dropped: int = 0
    field: str = "data.values"
    """The request's field that the values came from, for error messages."""
    detail: Floats | None = None
    """Each row's bounds and errors, unless all values are exact."""
    levels: dict[str, list[str]] | None = None
    """The levels of each categorical column, whose values are indices into them."""
    covariates: int | None = None
    """How many of the last columns are not modelled: covariates, trials or an exposure."""
    roles: dict[str, Role] | None = None
    """The role of each of those that is no covariate."""
    period: float | None = None
    """The length of a day in the columns of angles that were given as times of day."""
    others: OtherColumns | None = None
    """The table's other columns, which only the profile reads. No saved fit holds them."""
    choice: Choice | None = None
    """How the columns were chosen. It is not stored, since the resolved model holds it."""

    @property
    def size(self) -> int:
        return len(self.values) if self.counts is None else int(self.counts.sum())

    @cached_property
    def records(self) -> Floats:
        return self.values if self.detail is None else np.hstack([self.values, self.detail])

    @cached_property
    def distinct_records(self) -> tuple[Floats, Floats]:
        """The distinct records in order, and their counts. A fit sees nothing else of the data."""
        return distinct_rows(self.records, self.counts)

    @property
    def distinct(self) -> tuple[Floats, Floats]:
        """The values of the distinct records, and their counts."""
        records, counts = self.distinct_records
        return records[:, : len(self.columns)], counts

    @property
    def distinct_measured(self) -> tuple[Floats, Floats]:
        records, counts = self.distinct_records
        return measured(records, len(self.columns)), counts

    def with_records(self, records: Floats, counts: Floats | None = None) -> Self:
        """A copy with other records: for the same rows or, given `counts`, for other rows."""
        d = len(self.columns)
        values, detail = np.ascontiguousarray(records[:, :d]), records[:, d:]
        changed = replace(self, values=values, detail=detail if detail.size else None)
        if counts is None:
            return changed
        return replace(changed, counts=counts.astype(np.int64), rows=None, others=None)

    def position(self, row: int) -> str:
        """Name a row as the user would find it in the input."""
        return f"{self.field}[{row if self.rows is None else self.rows[row]}]"


def distinct_rows(values: Floats, counts: Array | None) -> tuple[Floats, Floats]:
    """The different rows that were observed, in order, and their counts."""
    if counts is not None:
        values, counts = values[counts > 0], counts[counts > 0]
    if values.shape[1] == 1 and counts is None:
        values = np.sort(values, axis=0)
    else:
        order = np.argsort(values[:, 0])
        if values.shape[1] > 1 and not np.diff(values[order, 0]).all():
            order = np.lexsort(values.T[::-1])
        values, counts = values[order], None if counts is None else counts[order]
    weights = np.ones(len(values)) if counts is None else counts.astype(float)
    fresh = np.r_[True, (values[1:] != values[:-1]).any(axis=1)]
    if fresh.all():
        return values, weights
    return values[fresh], np.add.reduceat(weights, np.flatnonzero(fresh))
