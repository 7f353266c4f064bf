"""A pandas or polars frame as the table that a file of it would give."""

import contextlib
import itertools
import reprlib
from datetime import timedelta
from typing import Any

import numpy as np

from mixcore.data.arrays import as_array, frame_column, holds_times
from mixcore.data.columns import name_cell
from mixcore.data.levels import Labels, declared_levels, is_absent
from mixcore.data.spellings import MISSING_WORDS, number_in
from mixcore.data.table import Table
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_LEVELS
from mixcore.spec.tables import ColumnInfo, Reading

# This many cells tell whether a long column is worth reading cell by cell.
_SAMPLE_CELLS = 1000


def table_of_frame(frame: Any, names: list[str]) -> Table:
    """The columns with these names, each of which the frame has once."""
    table = Table(Reading(format="parquet", rows=frame.shape[0]), {}, source="data.values")
    places = {name: at for at, name in enumerate(frame.columns)}
    for name in names:
        table.reading.columns.append(_read(table, name, frame_column(frame, places[name])))
    return table


def _read(table: Table, name: str, column: Any) -> ColumnInfo:
    """Add a column's numbers and levels to the table."""
    numbers, problem, worded = _typed_numbers(column), None, False
    first = None if numbers is None else _first_filled(column, numbers)
    if numbers is None or isinstance(first, bool | np.bool_):
        cells = column.to_list()
        if len({*map(str, cells[:_SAMPLE_CELLS])}) <= 2 * MAX_LEVELS:
            table.labels.update({name: labels} if (labels := Labels.of(column)) else {})
        typed = numbers is not None or declared_levels(column) is not None
        numbers, problem = (None, None) if typed else _among_words(name, cells)
        worded = True
    elif declared_levels(column) is not None and (labels := Labels.of(column)):
        table.labels[name], worded = labels, True
    levels = len(table.labels[name].levels) if worded and name in table.labels else None
    if numbers is None:
        return ColumnInfo(name=name, kind="empty" if levels == 0 else "text", levels=levels or None)
    if (missing := int(np.isnan(numbers).sum())) == len(numbers):
        return ColumnInfo(name=name, kind="empty", missing=missing)
    table.numbers[name] = numbers
    table.times.extend([name] * holds_times([first]))
    clock = name in table.times or isinstance(first, timedelta | np.timedelta64)
    kind: Any = "text" if clock else "number"
    return ColumnInfo(name=name, kind=kind, missing=missing, problem=problem, levels=levels)


def _typed_numbers(column: Any) -> Floats | None:
    with contextlib.suppress(InputError):
        numbers = as_array(column, "")
        return numbers if numbers.ndim == 1 else None
    return None


def _first_filled(column: Any, numbers: Floats) -> Any:
    row = int(np.isnan(numbers).argmin()) if len(numbers) else None
    return None if row is None else getattr(column, "iloc", column)[row]


def _number(cell: Any) -> float | None:
    """A cell's number, NaN if it is marked as missing, or None for a word."""
    if is_absent(cell) or (text := str(cell).strip()).lower() in MISSING_WORDS:
        return np.nan
    return None if (number := number_in(text)) is None else float(number)


def _among_words(name: str, cells: list[Any]) -> tuple[Floats | None, str | None]:
    """The numbers of a column that a few words made text, and what is wrong with it.

    Numerals alone were made text on purpose, as postcodes are, and stay text.
    """
    filled = (cell for cell in cells if not is_absent(cell))
    start = [*map(_number, itertools.islice(filled, _SAMPLE_CELLS))]
    if sum(own is not None and own == own for own in start) < max(start.count(None), 1):
        return None, None
    with contextlib.suppress(TypeError, ValueError):
        # A quicker way to see that all are numerals.
        if set(map(type, cells)) == {str} and np.isfinite(np.array(cells, dtype=float)).all():
            return None, None
    parsed = [*map(_number, cells)]
    if None not in parsed:
        texts = (
            isinstance(cell, str) and own == own for cell, own in zip(cells, parsed, strict=True)
        )
        as_meant = sum(texts) == sum(not is_absent(cell) for cell in cells)
        return None if as_meant else np.array(parsed, dtype=float), None
    row = parsed.index(None)
    return np.array(parsed, dtype=float), (
        f"{name_cell(row, name, None)} holds {reprlib.repr(cells[row])}, which is not a number; "
        "mend or empty the cell"
    )
