"""Observations from values in memory: lists, arrays, and pandas or polars frames."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from mixcore.data.checks import Cells, Part, checked
from mixcore.data.observations import Observations
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.request import Missing

_PLAIN_CELLS = {float, int, type(None)}
_NUMERIC_KIND = re.compile(r"(?i)u?int\d|float|decimal")


def from_values(
    values: Any,
    counts: Any = None,
    missing: Missing = "error",
    intervals: bool = False,
    errors: Any = None,
) -> Observations:
    """Check numbers, or rows of numbers. None and NaN are missing cells."""
    numbers = _as_array(values, "data.values")
    matrix = numbers[:, None] if numbers.ndim == 1 else numbers
    names = _own_names(values)
    weights = None if counts is None else _as_array(counts, "data.counts")
    if weights is not None and weights.shape != (len(matrix),):
        found = f"{len(weights):,} counts" if weights.ndim == 1 else "rows of counts"
        raise InputError(
            "data.counts", f"there are {found} for {len(matrix):,} rows; give one for each row"
        )

    def complain(part: Part, row: int, column: int, fault: str) -> InputError:
        if part == "count":
            return InputError(f"data.counts[{row}]", f"the count {fault}")
        place = f"[{row}]" if numbers.ndim == 1 else f"[{row}][{column}]"
        where = f" in column {names[column]!r}" if names else ""
        return InputError(f"data.{part}s{place}", f"the {part}{where} {fault}")

    return checked(
        Cells(matrix, weights, errors_for(errors, matrix), intervals=intervals),
        missing,
        complain,
        columns=names or default_names(matrix.shape[1]),
        field="data.values",
        counts_field="data.counts",
    )


def errors_for(errors: Any, values: Floats) -> Floats | None:
    """Errors in the shape of a matrix of values, from that, one for each column, or one for all."""
    if errors is None:
        return None
    given = _as_array(
        errors if _is_sequence(errors) or is_frame(errors) else [errors], "data.errors"
    )
    rows, columns = values.shape
    given = given[:, None] if given.shape == (rows,) and columns == 1 else given
    if given.shape not in (values.shape, (columns,), (1,)):
        raise InputError(
            "data.errors",
            f"expected one number, one for each of the {columns} columns, or one for each value of "
            f"the {rows:,} rows",
        )
    return np.broadcast_to(given, values.shape)


def new_points(values: Any) -> Observations:
    """Check values at which to predict. Some may be missing."""
    try:
        return from_values(values, missing="model")
    except InputError as error:
        # Only a fit has those options.
        message = re.sub(", or leave the others out: .*$", "", error.message)
        raise InputError(error.field.removeprefix("data."), message) from None


def in_fitted_order(values: Any, fitted: Sequence[str]) -> Any:
    """A frame's columns, matched by name to a fit's. Where either has no names, order decides."""
    if not is_frame(values) or not any(isinstance(name, str) for name in values.columns):
        return values
    given = list(values.columns)
    # A file's names were tidied when it was read, so they may differ from its frame's.
    loose = {folded(str(name)): name for name in given}
    matches = [name if name in given else loose.get(folded(name)) for name in fitted]
    missing = [name for name, match in zip(fitted, matches, strict=True) if match is None]
    unknown = [name for name in given if name not in matches]
    if not missing and not unknown and len(set(matches)) == len(matches) == len(given):
        return values[matches]
    if missing and default_names(len(fitted)) in (tuple(fitted), tuple(given)):
        return values
    faults = [f"lacks {_listed(missing)}"] if missing else []
    faults += [f"has {_listed(unknown)}, which the fit does not know"] if unknown else []
    raise InputError(
        "values",
        f"the frame {' and '.join(faults) or 'repeats a name'}; "
        f"give the columns {list(fitted)}, in any order",
    )


def _listed(names: list[Any]) -> str:
    return ", ".join(map(repr, names[:10])) + (" and more" if names[10:] else "")


def folded(name: str) -> str:
    """A column's name without its letter case, or the difference of spaces and underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def default_names(width: int) -> tuple[str, ...]:
    return ("x",) if width == 1 else tuple(f"x{index + 1}" for index in range(width))


def _is_frame_or_series(source: Any) -> bool:
    # By ancestry rather than isinstance, so that neither library has to be imported.
    return any(
        kind.__name__ in ("DataFrame", "Series", "Index")
        and kind.__module__.partition(".")[0] in ("pandas", "polars")
        for kind in type(source).__mro__
    )


def is_frame(source: Any) -> bool:
    return _is_frame_or_series(source) and len(source.shape) == 2


def _own_names(source: Any) -> tuple[str, ...]:
    if not _is_frame_or_series(source):
        return ()
    names = list(source.columns) if is_frame(source) else [source.name]
    usable = all(isinstance(name, str) and name for name in names)
    return tuple(names) if usable and len(set(names)) == len(names) else ()


def _as_array(source: Any, field: str) -> Floats:
    """A fresh float array of one or two dimensions, with NaN for missing cells."""
    if is_frame(source):
        return _frame_array(source, field)
    if isinstance(source, np.ma.MaskedArray):
        source = source.tolist()
    if hasattr(source, "__array__"):
        source = np.asarray(source)
        if source.ndim not in (1, 2):
            raise InputError(field, f"expected 1 or 2 dimensions, not {source.ndim}")
        if source.dtype.kind in "fiu":
            with np.errstate(over="ignore"):
                return source.astype(np.float64, order="C")
    if not _is_sequence(source):
        raise InputError(field, f"expected numbers or rows of numbers, not {reprlib.repr(source)}")
    items = list(source)
    if not items or not _is_sequence(items[0]):
        return _numbers(items, field)
    width = len(items[0]) if hasattr(items[0], "__len__") else 0
    for index, row in enumerate(items):
        if not (_is_sequence(row) and hasattr(row, "__len__") and len(row) == width):
            raise InputError(
                f"{field}[{index}]",
                f"expected a row of {width} numbers like the first, not {reprlib.repr(row)}",
            )
    return _numbers([cell for row in items for cell in row], field, width).reshape(
        len(items), width
    )


def _frame_array(frame: Any, field: str) -> Floats:
    matrix, kinds = np.empty(frame.shape), zip(frame.columns, frame.dtypes, strict=True)
    for index, name in enumerate(frame.columns):
        series = frame.iloc[:, index] if hasattr(frame, "iloc") else frame.to_series(index)
        try:
            column = _as_array(series, field)
        except InputError as error:
            others = [label for label, kind in kinds if not _NUMERIC_KIND.match(str(kind))]
            cure = f", or leave the others out: exclude={others}" if field == "data.values" else ""
            raise InputError(
                f"{error.field}[{index}]",
                f"in column {name!r}, {error.message}; pass only the numeric columns{cure}",
            ) from None
        if column.ndim != 1:
            raise InputError(field, f"column {name!r} holds lists; give one number in each cell")
        matrix[:, index] = column
    return matrix


def _is_sequence(item: Any) -> bool:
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
        if cell is None or type(cell).__name__ == "NAType":
            numbers[index] = math.nan
        elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
            try:
                numbers[index] = float(cell)
            except OverflowError:
                numbers[index] = math.inf
        else:
            place = f"[{index // width}][{index % width}]" if width else f"[{index}]"
            raise InputError(field + place, f"expected a number, not {reprlib.repr(cell)}")
    return numbers
