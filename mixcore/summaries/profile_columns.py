"""The rows and columns that a profile describes, and their features."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixcore.data.indicators import input_columns, without_indicators
from mixcore.data.levels import MISSING
from mixcore.data.observations import Observations, OtherColumns, distinct_rows
from mixcore.data.other_columns import rows_to_profile
from mixcore.model.observation.bounds import Cells, settled
from mixcore.model.schema import Schema
from mixcore.spec.base import Floats

# Whole numbers with no more different values than this may be codes, and get shares too.
_MOST_CODES = 10
# Sums and intervals of numbers past this would overflow, and no fit takes them either.
_LARGEST = 1e100


class Column(NamedTuple):
    name: str
    values: Floats
    """Numbers, or indices into the levels, with NaN for a missing cell."""
    fitted: bool
    levels: list[str] | None = None
    period: float | None = None


def profiled_rows(
    schema: Schema, observations: Observations
) -> tuple[Floats, Floats, list[Column]]:
    """Return settled records, their counts, and each column that has a value among them.

    The rows are sorted and distinct, so that their order in the input changes no bit.
    """
    others, width = observations.others, observations.records.shape[1]
    if others is None:
        table, counts = observations.distinct_records
    else:
        unfitted = np.where(np.abs(others.values) <= _LARGEST, others.values, np.inf)
        rows, counts = rows_to_profile(others.counts, schema.columns + len(others.names))
        table = np.hstack([observations.records[others.rows[rows]], unfitted[rows]])
        table, counts = distinct_rows(table, counts)
    rows, counts = rows_to_profile(counts, schema.columns)
    if schema.model.repeats == "once":
        # Copies of a fitted row may differ in the other columns, so they share its one count.
        fitted = table[rows, :width]
        record = np.r_[0, (fitted[1:] != fitted[:-1]).any(axis=1).cumsum()]
        counts = counts / np.bincount(record, counts)[record]
    records = settled(schema, np.ascontiguousarray(table[rows, :width]))
    columns = list(_fitted(schema, records))
    if others is not None:
        columns += _unfitted(others, table[rows, width:])
    discrete = schema.model.discrete or {}
    for column in [each for each in columns if not each.fitted or each.name in discrete]:
        columns += _as_codes(column)
    return records, counts, [each for each in columns if not np.isnan(each.values).all()]


def _fitted(schema: Schema, records: Floats) -> Iterator[Column]:
    """A cell with one bound counts as that bound, and a cell with two as their middle."""
    values, levels = records, schema.model.levels or {}
    if records.shape[1] > schema.columns:
        cells = Cells(schema, records, np.zeros(schema.columns))
        values = np.where(np.isinf(cells.upper), cells.lower, cells.values)
        values = np.where(
            cells.missing, np.nan, np.where(np.isinf(cells.lower), cells.upper, values)
        )
    values = without_indicators(values, schema.names, levels)
    periods = dict(zip(schema.names, np.where(schema.circular, schema.most, 0.0), strict=True))
    for name, own in zip(input_columns(schema.names, levels), values.T, strict=True):
        known = np.where(own == MISSING, np.nan, own) if name in levels else own
        yield Column(name, known, True, levels.get(name), periods.get(name) or None)


def _unfitted(others: OtherColumns, values: Floats) -> Iterator[Column]:
    for name, own in zip(others.names, np.where(np.isinf(values), np.nan, values).T, strict=True):
        yield Column(name, own, False, others.levels.get(name))


def _as_codes(column: Column) -> list[Column]:
    """The column again with its values as levels, if they are a few whole numbers."""
    name, values, fitted, levels, _ = column
    known = values == values
    if levels or (values > np.floor(values)).any():
        return []
    codes = np.unique(values[known])
    if not 1 < len(codes) <= min(_MOST_CODES, known.sum() / 2):
        return []
    places = np.where(known, np.searchsorted(codes, values), np.nan)
    return [Column(name, places, fitted, [f"{code + 0:.15g}" for code in codes])]


class Features:
    """What is averaged: a number, an indicator for each level, or an angle's cosine and sine."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        sizes = [len(own.levels) if own.levels else 2 if own.period else 1 for own in columns]
        self.owner = np.repeat(np.arange(len(columns)), sizes)
        """Each feature's column."""
        self.firsts: list[int] = (np.cumsum(sizes) - sizes).tolist()
        """Each column's first feature."""
        self._place = np.arange(len(self.owner)) - np.array(self.firsts)[self.owner]
        self._values = np.column_stack([own.values for own in columns])
        self._period = np.array([own.period or 0.0 for own in columns])[self.owner]
        self.is_level = np.array([bool(own.levels) for own in columns])[self.owner]
        plain = ~self.is_level & (self._period == 0)
        # Squares about the median, in a unit near the range, neither cancel nor overflow.
        ordered = np.sort(self._values, axis=0)
        last = np.count_nonzero(ordered == ordered, axis=0) - 1
        middle, top = np.take_along_axis(ordered, np.array([last // 2, last]), axis=0)
        self.unit = np.where(plain, np.ldexp(1.0, np.frexp(top - ordered[0])[1])[self.owner], 1.0)
        self.centre = np.where(plain, middle[self.owner], 0.0) / self.unit
        """A number is its feature plus the centre, times the unit."""

    def at(self, rows: slice) -> tuple[Floats, Floats]:
        """(row, column) 1 for a known cell, and (row, feature) the features, or 0 where unknown."""
        known = ~np.isnan(self._values[rows])
        values = self._values[rows][:, self.owner]
        features = np.where(self.is_level, values == self._place, values / self.unit - self.centre)
        if (angles := self._period > 0).any():
            turns = values[:, angles] / self._period[angles] - self._place[angles] / 4
            features[:, angles] = np.cos(2 * np.pi * turns)
        return 1.0 * known, np.where(known[:, self.owner], features, 0.0)
