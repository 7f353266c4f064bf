"""Reading and writing tables. All of the interface's use of polars is here, safe after a fork.

Columns travel as a dict by name, because polars takes some names for patterns.
"""

import io
import os
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import polars as pl

from mixcore.data import Table, read_table
from mixcore.data.levels import Labels
from mixcore.data.reading.as_written import Role, read_as_written
from mixcore.data.reading.formats import bytes_of
from mixcore.interface.files.forks import fork_safe
from mixcore.spec.base import Array, Ints
from mixcore.spec.tables import ReadLimits, ReadOptions

Form = Literal["json", "csv", "parquet"]
Column = pl.Series | Array | Labels | list[Any]
Columns = Mapping[str, Column]

# What makes a spreadsheet take a cell for a formula, in its narrow and its full-width form.
_FORMULA = r"^\s*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]|^[\t\r]"
_SIGNED_NUMBER = r"^ *[-+][0-9.,]*([eE][-+]?[0-9]+)?%? *$"


def read_file(source: bytes | os.PathLike[str] | str, options: ReadOptions) -> Table:
    # The bytes are loaded here, since a path such as /dev/stdin means nothing to another process.
    return _read(bytes_of(source, ReadLimits()), options)


@fork_safe
def _read(content: bytes, options: ReadOptions) -> Table:
    return read_table(content, options)


@fork_safe
def parquet_arrays(content: bytes) -> dict[str, Array]:
    """The columns of a file that the service wrote."""
    return {series.name: series.to_numpy() for series in pl.read_parquet(io.BytesIO(content))}


def columns_of(frame: Any) -> Columns:
    """A polars or pandas frame's columns, after pandas' index if that is more than row numbers."""
    if isinstance(frame, pl.DataFrame):
        return {series.name: series for series in frame}
    if any(frame.index.names) or not np.array_equal(frame.index, np.arange(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    # Cell by cell, since polars' own conversion needs pyarrow.
    columns: dict[str, list[Any]] = {}
    for label, series in frame.items():
        name = str(label)
        while name in columns:
            name += "_2"
        columns[name] = series.astype(object).where(series.notna(), None).tolist()
    return columns


@fork_safe
def table_file(columns: Columns, form: Form) -> bytes:
    """A file of some columns, in which users' text stays text."""
    series, buffer = {name: _series(cells) for name, cells in columns.items()}, io.BytesIO()
    if form == "csv":
        names = _no_formulas(pl.Series(list(series)))
        pl.DataFrame([names]).transpose().write_csv(buffer, include_header=False)
        pl.DataFrame(
            {str(at): _no_formulas(own) for at, own in enumerate(series.values())}
        ).write_csv(buffer, include_header=False)
    elif form == "json":
        pl.DataFrame({name: _readable(own) for name, own in series.items()}).write_json(buffer)
    else:
        pl.DataFrame(series).write_parquet(buffer)
    return buffer.getvalue()


@fork_safe
def answers_beside(own: Columns, rows: Ints, answers: Mapping[str, Array], form: Form) -> bytes:
    """A file of the columns `own` and then the answers for `rows`. Other rows get empty cells."""
    columns = dict(own)
    height = len(next(iter(own.values())))
    places = pl.repeat(None, height, dtype=pl.Int64, eager=True).scatter(rows, np.arange(len(rows)))
    for name, values in answers.items():
        for place in np.ndindex(values.shape[1:]):
            label = name + "".join(f"[{index}]" for index in place)
            while label in columns:
                label = f"mixcore_{label}"
            columns[label] = pl.Series(values[:, *place], nan_to_null=True).gather(places)
    return table_file(columns, form)


@fork_safe
def answers_beside_file(
    content: bytes,
    options: ReadOptions,
    table: Table,
    roles: Mapping[str, Role],
    rows: Ints,
    answers: Mapping[str, Array],
    form: Form,
) -> bytes:
    """A file of the columns of the input, from which `table` was read, and then the answers."""
    own = read_as_written(content, options, table, None if form == "csv" else roles)
    return answers_beside(own, rows, answers, form)


def _series(cells: Column) -> pl.Series:
    if isinstance(cells, Labels):
        return pl.Series(
            cells.cells(), dtype=pl.Enum(cells.levels) if cells.declared else pl.String
        )
    if isinstance(cells, pl.Series):
        return cells.alias("")
    try:
        series = pl.Series(cells)
    except (TypeError, OverflowError, pl.exceptions.PolarsError):
        return _as_text(cells)
    return _as_text(cells) if series.dtype == pl.Object else series


def _as_text(cells: Any) -> pl.Series:
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)


def _readable(column: pl.Series) -> pl.Series:
    return _as_text(column.to_list()) if column.dtype == pl.Binary else column


def _no_formulas(column: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would run, which marks it as text."""
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Date, pl.Datetime, pl.Time):
        return column
    text = column if column.dtype == pl.String else _as_text(column.to_list())
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    return ("'" + text).zip_with(risky.fill_null(False), text)
