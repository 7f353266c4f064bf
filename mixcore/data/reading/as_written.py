"""A file's columns as they were written, row for row with its table of numbers."""

import io
from collections.abc import Mapping
from typing import Literal

import numpy as np
import polars as pl

from mixcore.data.levels import MISSING_LEVELS
from mixcore.data.reading.categories import two_spellings
from mixcore.data.reading.cells import Column, as_text, filled_columns
from mixcore.data.reading.formats import content_of, read_cells
from mixcore.data.table import Table
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ColumnInfo, ReadLimits, ReadOptions

Role = Literal["numbers", "levels"]
"""What a column was fitted as."""

# As a number, 007 or +4420 would lose its start, and a long id its end.
_CODE = r"^(\+|-?0[0-9])"
_LONG_WHOLE = r"^-?[0-9]{16,}$"
# A number with no unit, currency, percent sign or bound, which a numeric column could not hold.
_BARE_NUMBER = r"^[-\x{2212}]?[0-9.,][0-9.,'\x{2019}\s]*([eE][-+]?[0-9]+)?$"


def read_as_written(
    content: bytes, options: ReadOptions, table: Table, roles: Mapping[str, Role] | None
) -> dict[str, pl.Series]:
    """The columns of the file that `table` was read from. Parquet's keep their types.

    Those of other formats are text if `roles` is None. Otherwise each gets the type that holds its
    values unchanged, given what it was fitted as.
    """
    limits = ReadLimits()
    content = content_of(content, limits)
    if table.reading.format == "parquet":
        written = [series for series in _parquet_frame(content) if not _is_left_out(series)]
        return dict(zip(table.columns, written, strict=True))
    columns, _ = filled_columns(read_cells(content, options, limits))
    return {
        info.name: _text(column)
        if roles is None
        else _typed(column, info, table, roles.get(info.name))
        for column, info in zip(columns, table.reading.columns, strict=True)
    }


def _parquet_frame(content: bytes) -> pl.DataFrame:
    try:
        return pl.read_parquet(io.BytesIO(content))
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise InputError("file", f"not all of its columns can be copied ({cause})") from None


def _is_left_out(series: pl.Series) -> bool:
    """Whether the reader passed over a column of Parquet, as it does one with nothing in it."""
    return not series.name.strip() and series.dtype.is_numeric() and not series.count()


def _text(column: Column) -> pl.Series:
    if column.numbers is None:
        assert column.text is not None
        return column.text
    spelt = pl.Series([as_text(cell) or None for cell in column.numbers], dtype=pl.String)
    return spelt if column.text is None else spelt.fill_null(column.text)


def _typed(column: Column, info: ColumnInfo, table: Table, role: Role | None) -> pl.Series:
    """The numbers that were read from a column if they lose nothing, and otherwise its text."""
    text, values = _text(column), table.numbers.get(info.name)
    if column.types == {bool}:
        return text == "True"
    if values is None or info.problem or np.isinf(values).any():
        return text
    stripped, absent = text.str.strip_chars(), pl.Series(np.isnan(values))
    cells = stripped.set(absent, None)
    whole = cells.cast(pl.Int64, strict=False)
    if column.text is not None:
        if cells.str.contains(_CODE).any() or not cells.str.contains(_BARE_NUMBER).all():
            return text
        blanks = stripped.filter(absent).drop_nulls()
        blanks = blanks.filter(~blanks.is_in(MISSING_LEVELS))
        # A word such as "none" may be an answer, and among levels so may a dash.
        has_answers = len(blanks) > 0 if role == "levels" else blanks.str.contains(r"^\pL+$").any()
        if role != "numbers" and (str in column.types or has_answers):
            return text
        if whole.count() < cells.count() and (
            cells.str.contains(_LONG_WHOLE).any()
            or (role != "numbers" and _spelling_may_matter(cells, values))
        ):
            return text
    return whole if whole.count() == cells.count() else pl.Series(values, nan_to_null=True)


def _spelling_may_matter(cells: pl.Series, values: Floats) -> bool:
    """Whether numbers look like labels, as 1E1 does, or 1.10 beside 1.2."""
    decimals = cells.str.extract(r"[.,]([0-9]+)$")
    padded = decimals.str.contains(".0$").any()
    return bool(
        (padded and decimals.str.len_bytes().drop_nulls().n_unique() > 1)
        or cells.str.contains("[0-9][eE][0-9]").any()
        or two_spellings(cells, values)
    )
