"""Floats from what is in memory: lists, arrays, and pandas or polars frames.

A boolean is 0 or 1, a duration is its seconds, and a time of day is its hours since midnight.
"""

import math
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from mixcore.data.levels import declared_levels, is_absent
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError

MICROSECONDS_IN_HOUR = 3_600_000_000
_PLAIN_CELLS = {float, int, bool, type(None)}
_SECOND = np.timedelta64(1, "s")


def default_names(width: int, letter: str = "x") -> tuple[str, ...]:
    return (letter,) if width == 1 else tuple(f"{letter}{index + 1}" for index in range(width))


def are_default_names(names: Sequence[str]) -> bool:
    """Whether columns are known only by their positions, though some may have been left out."""
    lone = list(names) == ["x"]
    return lone or all(re.fullmatch(r"[xy][0-9]+", name) for name in names)


def _is_frame_or_series(source: Any) -> bool:
    # By ancestry rather than isinstance, so that neither library has to be imported.
    return any(
        kind.__name__ in ("DataFrame", "Series", "Index")
        and kind.__module__.partition(".")[0] in ("pandas", "polars")
        for kind in type(source).__mro__
    )


def is_frame(source: Any) -> bool:
    return _is_frame_or_series(source) and len(source.shape) == 2


def own_names(source: Any) -> tuple[str, ...]:
    if not _is_frame_or_series(source):
        return ()
    names = list(source.columns) if is_frame(source) else [source.name]
    usable = all(isinstance(name, str) and name for name in names)
    return tuple(names) if usable and len(set(names)) == len(names) else ()


def as_array(source: Any, field: str) -> Floats:
    """A fresh float array of one or two dimensions, with NaN for missing cells."""
    if is_frame(source):
        return _frame_array(source, field)
    cells, width = _flattened(source, field)
    if isinstance(cells, np.ndarray):
        with np.errstate(over="ignore"):
            numbers = cells / _SECOND if _are_durations(cells) else cells.astype(np.float64)
    else:
        numbers = _numbers(cells, field, width)
    return numbers if width is None else numbers.reshape(len(numbers) // max(width, 1), width)


def _flattened(source: Any, field: str) -> tuple[Any, int | None]:
    """All the cells row by row, as an array if they are plain numbers, and the rows' length."""
    if isinstance(source, np.ma.MaskedArray):
        source = source.tolist()
    if hasattr(source, "__array__"):
        source = np.asarray(source)
        if source.ndim not in (1, 2):
            raise InputError(field, f"expected 1 or 2 dimensions, not {source.ndim}")
        if source.dtype.kind in "fiub" or _are_durations(source):
            return source.ravel(), source.shape[1] if source.ndim == 2 else None
    if not is_sequence(source):
        raise InputError(field, f"expected numbers or rows of numbers, not {reprlib.repr(source)}")
    items = list(source)
    if not items or not is_sequence(items[0]):
        return items, None
    width = len(items[0]) if hasattr(items[0], "__len__") else 0
    for index, row in enumerate(items):
        if not (is_sequence(row) and hasattr(row, "__len__") and len(row) == width):
            raise InputError(
                f"{field}[{index}]",
                f"expected a row of {width} numbers like the first, not {reprlib.repr(row)}",
            )
    return [cell for row in items for cell in row], width


def frame_column(frame: Any, index: int) -> Any:
    return frame.iloc[:, index] if hasattr(frame, "iloc") else frame.to_series(index)


def columns_in(source: Any, field: str) -> tuple[list[Any], bool]:
    """Each column's cells, with their own types, and whether they came as one flat list."""
    if is_frame(source):
        return [frame_column(source, at) for at in range(source.shape[1])], False
    if _is_frame_or_series(source) or declared_levels(source) is not None:
        return [source], True
    items, width = _flattened(source, field)
    return [items[at :: width or 1] for at in range(width or 1)], width is None


def _has_objects(cells: Any) -> bool:
    return getattr(getattr(cells, "dtype", None), "kind", "O") not in "fiubm"


def holds_times(cells: Any) -> bool:
    """Whether a column holds times of day."""
    filled = (cell for cell in cells if not is_absent(cell))
    return _has_objects(cells) and isinstance(next(filled, None), time)


def holds_levels(cells: Any) -> bool:
    """Whether a column has nothing but text. Numbers stay numbers even in a categorical type."""
    if declared_levels(cells) is not None:
        return any(isinstance(cell, str) for cell in cells)
    texts = (isinstance(cell, str) for cell in cells if not is_absent(cell))
    return _has_objects(cells) and next(texts, False) and all(texts)


def _frame_array(frame: Any, field: str) -> Floats:
    matrix = np.empty(frame.shape)
    for index, name in enumerate(frame.columns):
        matrix[:, index] = column_array(frame_column(frame, index), name, index, field)
    return matrix


class NotNumbers(InputError):
    """A column has a cell that is no number. The caller knows what else to advise."""

    def advising(self, cure: str) -> InputError:
        return InputError(self.field, self.message + cure)


def column_array(cells: Any, name: Any, index: int, field: str) -> Floats:
    try:
        column = as_array(cells, field)
    except InputError as error:
        raise NotNumbers(
            f"{error.field}[{index}]",
            f"in column {name!r}, {error.message}; pass only the numeric columns",
        ) from None
    if column.ndim != 1:
        raise InputError(field, f"column {name!r} holds lists; give one number in each cell")
    return column


def is_sequence(item: Any) -> bool:
    return isinstance(item, list) or (
        isinstance(item, Iterable)
        and not isinstance(item, str | bytes | Mapping | Set)
        and getattr(item, "ndim", 1) > 0
    )


def _numbers(cells: list[Any], field: str, width: int | None = None) -> Floats:
    if set(map(type, cells)) <= _PLAIN_CELLS:
        try:
            return np.array(cells, dtype=np.float64)
        except OverflowError:
            pass  # The loop below marks the cell that is too large.
    numbers = np.empty(len(cells))
    for index, cell in enumerate(cells):
        if (number := _number(cell)) is None:
            place = f"[{index // width}][{index % width}]" if width else f"[{index}]"
            raise InputError(field + place, f"expected a number, not {reprlib.repr(cell)}")
        numbers[index] = number
    return numbers


def _are_durations(cells: Any) -> bool:
    """Months and years are none, since they have no fixed length."""
    return cells.dtype.kind == "m" and np.datetime_data(cells.dtype)[0] not in ("M", "Y")


def _number(cell: Any) -> float | None:
    if is_absent(cell):
        return math.nan
    if isinstance(cell, np.timedelta64):
        return float(cell / _SECOND) if _are_durations(cell) else None
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, time):
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second
        return (10**6 * seconds + cell.microsecond) / MICROSECONDS_IN_HOUR
    try:
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None
    except OverflowError:
        return math.inf
