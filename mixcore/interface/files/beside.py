"""Answers for each row, written beside the input's own columns so that ids stay with their rows."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from mixcore.data import Observations, Table
from mixcore.data.levels import MISSING, Coding, Labels
from mixcore.data.observations import measured
from mixcore.data.reading.as_written import read_as_written, with_types
from mixcore.data.values import is_frame
from mixcore.interface.arguments import is_file
from mixcore.interface.files.exports import TableFormat
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ReadLimits, ReadOptions

# What makes a spreadsheet take a cell for a formula, in its narrow and its full-width form.
_FORMULA = r"^\s*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]|^[\t\r]"
_SIGNED_NUMBER = r"^ *[-+][0-9.,]*([eE][-+]?[0-9]+)?%? *$"


@dataclass(frozen=True)
class OwnColumns:
    frame: pl.DataFrame
    table: Table | None = None
    """The numbers of a file. Unless that is Parquet, `frame` holds its cells as text."""

    @classmethod
    def of(cls, data: Any, options: ReadOptions) -> Self:
        if is_file(data):
            return cls(*read_as_written(data, options, ReadLimits()))
        if not is_frame(data):
            raise InputError("beside", "expected the file or the frame that was fitted")
        return cls(data if isinstance(data, pl.DataFrame) else from_pandas(data))

    def check_rows(self, fitted: Observations, coding: Coding) -> None:
        """Refuse another table, or this one in another order, where ids would get wrong answers."""
        count = len(fitted.values) + fitted.dropped
        if self.frame.height != count:
            raise InputError(
                "beside", f"it has {self.frame.height:,} rows, and the fitted data had {count:,}"
            )
        given = measured(fitted.records, len(fitted.columns))
        for name, values in zip(fitted.columns, given.T, strict=True):
            own = self._codes(name, coding) if coding.applies(name) else self._numbers(name)
            if own is None:
                continue
            # A frame and its CSV file may differ in their last digits.
            same = np.isclose(own if fitted.rows is None else own[fitted.rows], values, 1e-6, 0)
            if not (same | np.isnan(values)).all():
                raise InputError(
                    "beside",
                    f"its column {name!r} is not the one that was fitted; give the same rows in "
                    "the same order, or only the columns that were not fitted",
                )

    def _codes(self, name: str, coding: Coding) -> Floats | None:
        labels = self.table.labels.get(name) if self.table else None
        if labels is None:
            cells = self._numbers(name) if self.table else self.frame.get_column(name, default=None)
            if cells is None:
                return None
            labels = Labels.of(cells)
        return np.nan_to_num(coding.codes(name, labels, "beside")[0], nan=MISSING)

    def _numbers(self, name: str) -> Floats | None:
        if self.table is not None:
            return self.table.numbers.get(name)
        column = self.frame.get_column(name, default=None)
        numeric = column is not None and column.dtype.is_numeric()
        return column.cast(pl.Float64).to_numpy() if numeric else None

    def file_with(self, rows: Ints, answers: Mapping[str, Array], form: TableFormat) -> bytes:
        """`answers` are for `rows`. The other rows stay, with empty cells."""
        frame = self.frame
        if form != "csv" and self.table is not None and self.table.reading.format != "parquet":
            frame = pl.DataFrame([with_types(column) for column in frame])
        places = pl.repeat(None, frame.height, dtype=pl.Int64, eager=True)
        places = places.scatter(rows, np.arange(len(rows)))
        for name, values in answers.items():
            for place in np.ndindex(values.shape[1:]):
                label = name + "".join(f"[{index}]" for index in place)
                while label in frame.columns:
                    label = f"mixcore_{label}"
                column = pl.Series(label, values[:, *place], nan_to_null=True)
                frame = frame.with_columns(column.gather(places))
        return frame_file(frame, form)


def frame_file(frame: pl.DataFrame, form: TableFormat) -> bytes:
    """A file of a frame that holds users' text."""
    buffer = io.BytesIO()
    if form == "csv":
        _write_csv(frame, buffer)
    elif form == "json":
        pl.DataFrame([_readable(column) for column in frame]).write_json(buffer)
    else:
        frame.write_parquet(buffer)
    return buffer.getvalue()


def from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, since polars' own conversion needs pyarrow."""
    if any(frame.index.names) or not np.array_equal(frame.index, np.arange(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    columns: dict[str, pl.Series] = {}
    for label, series in frame.items():
        name = str(label)
        while name in columns:
            name += "_2"
        cells = series.astype(object).where(series.notna(), None).tolist()
        try:
            columns[name] = pl.Series(cells)
        except (TypeError, OverflowError, pl.exceptions.PolarsError):
            columns[name] = _as_text(cells)
        if columns[name].dtype == pl.Object:
            columns[name] = _as_text(cells)
    return pl.DataFrame(columns)


def _as_text(cells: list[Any], name: str = "") -> pl.Series:
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)


def _readable(column: pl.Series) -> pl.Series:
    return _as_text(column.to_list(), column.name) if column.dtype == pl.Binary else column


def _write_csv(frame: pl.DataFrame, buffer: io.BytesIO) -> None:
    pl.DataFrame([_no_formulas(pl.Series(frame.columns))]).transpose().write_csv(
        buffer, include_header=False
    )
    pl.DataFrame([_no_formulas(column) for column in frame]).write_csv(buffer, include_header=False)


def _no_formulas(column: pl.Series) -> pl.Series:
    """A leading apostrophe is how spreadsheets mark a cell as text."""
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Date, pl.Datetime, pl.Time):
        return column
    text = column if column.dtype == pl.String else _as_text(column.to_list(), column.name)
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text).alias(column.name)
