"""The cells that every format's reader gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import polars as pl

from mixcore.spec.base import Floats, Ints
from mixcore.spec.tables import Reading


class Clock(NamedTuple):
    """Durations in seconds, or times of day in hours."""

    amounts: Floats
    is_time: bool


@dataclass(frozen=True)
class Column:
    """One column's cells. An empty cell is null in both `numbers` and `text`.

    A column that has none of `numbers`, `text` and `labels` is text that was not read.
    """

    name: str
    numbers: pl.Series | None = None
    """The cells that the file itself marks as numbers."""
    text: pl.Series | None = None
    problem: str | None = None
    """Why its numbers were not read, as the rest of a sentence that starts with its name."""
    labels: pl.Series | None = None
    """Text that the file itself marks as text, and that is never read as numbers. Beside
    `numbers`, it has the digits of those that are too long for a float."""
    types: frozenset[type] = frozenset()
    """The Python types of its filled cells, in a format that has types."""
    declared: list[str] | None = None
    """The levels that the column's type lists."""
    clock: Clock | None = None
    """Its numbers, which are fitted only when it is named."""

    @classmethod
    def of(cls, name: str, cells: Sequence[Any]) -> "Column":
        types = frozenset(map(type, cells)) - {type(None)}
        if types <= {float}:
            return cls(name, pl.Series(cells, dtype=pl.Float64), types=types)
        numbers = [cell if type(cell) is float else None for cell in cells]
        text = [None if cell is None or type(cell) is float else as_text(cell) for cell in cells]
        return cls(
            name,
            pl.Series(numbers, dtype=pl.Float64),
            pl.Series(text, dtype=pl.String),
            types=types,
        )


@dataclass(frozen=True)
class Cells:
    reading: Reading
    columns: list[Column]
    lines: Ints | None = None


class Digits(str):
    """A whole number that is too long for a float, in a format that marks it as a number."""


def as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    # JSON can spell half a character, which UTF-8 cannot hold.
    return "" if cell is None else str(cell).encode(errors="replace").decode()


def filled_columns(cells: Cells) -> tuple[list[Column], Ints | None]:
    """The columns and the rows' lines, less the empty rows and the empty, nameless columns."""
    columns, lines = _without_empty_rows(cells)
    return [column for column in columns if column.name.strip() or not _is_blank(column)], lines


def _filled(column: Column) -> pl.Series:
    parts = [] if column.numbers is None else [column.numbers.is_not_null()]
    if column.text is not None:
        parts.append(column.text.str.contains(r"^\s*\S").fill_null(False))
    return parts[0] | parts[-1]


def _is_blank(column: Column) -> bool:
    return (column.numbers is not None or column.text is not None) and not _filled(column).any()


def _without_empty_rows(cells: Cells) -> tuple[list[Column], Ints | None]:
    """Drop the empty rows of a format with lines. Elsewhere they are rows of missing cells."""
    if cells.lines is None:
        return cells.columns, None
    keep = pl.repeat(False, len(cells.lines), eager=True)
    for column in cells.columns:
        keep |= _filled(column)
        if len(cells.columns) == 1 and column.text is not None:
            keep |= (column.text == "").fill_null(False)  # pandas writes a lone missing cell as "".
        if keep.all():
            return cells.columns, cells.lines
    cells.reading.notes.append(f"Empty rows were left out: {len(keep) - int(keep.sum()):,}.")
    columns = [
        replace(
            column,
            numbers=None if column.numbers is None else column.numbers.filter(keep),
            text=None if column.text is None else column.text.filter(keep),
        )
        for column in cells.columns
    ]
    return columns, cells.lines[keep.to_numpy()]
