"""A file's columns as they were written, row for row with its table of numbers."""

import io
from dataclasses import replace
from pathlib import Path

import polars as pl

from mixcore.data.reading.cells import Column, as_text, filled_columns, to_table
from mixcore.data.reading.formats import content_of, read_cells
from mixcore.data.reading.numerals import MISSING_WORDS
from mixcore.data.table import Table
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ReadLimits, ReadOptions

# As a number, 007 or +4420 would lose its start, and a long id its end.
_CODE = r"^(\+|-?0[0-9])"
_LONG_WHOLE = r"^-?[0-9]{16,}$"


def read_as_written(
    source: bytes | Path | str, options: ReadOptions, limits: ReadLimits
) -> tuple[pl.DataFrame, Table]:
    """Parquet's columns keep their types; any other format's are text."""
    content = content_of(source, limits)
    cells = read_cells(content, options, limits)
    columns, _ = filled_columns(replace(cells, reading=cells.reading.model_copy(deep=True)))
    table = to_table(cells, options, limits)
    if table.reading.format == "parquet":
        stored = _parquet_frame(content)
        written = [stored.get_column(column.name) for column in columns]
    else:
        written = [_text(column) for column in columns]
    return pl.DataFrame(dict(zip(table.columns, written, strict=True))), table


def _parquet_frame(content: bytes) -> pl.DataFrame:
    try:
        return pl.read_parquet(io.BytesIO(content))
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise InputError("file", f"not all of its columns can be copied ({cause})") from None


def _text(column: Column) -> pl.Series:
    if column.numbers is None:
        assert column.text is not None
        return column.text
    spelt = pl.Series([as_text(cell) or None for cell in column.numbers], dtype=pl.String)
    return spelt if column.text is None else spelt.fill_null(column.text)


def with_types(text: pl.Series) -> pl.Series:
    """A column of text as numbers, if that loses nothing."""
    cells = text.str.strip_chars()
    cells = cells.set(cells.str.to_lowercase().is_in(MISSING_WORDS).fill_null(True), None)
    if cells.count() and not cells.str.contains(_CODE).any():
        for kind in (
            (pl.Int64,) if cells.str.contains(_LONG_WHOLE).any() else (pl.Int64, pl.Float64)
        ):
            if (numbers := cells.cast(kind, strict=False)).count() == cells.count():
                return numbers
    return text
