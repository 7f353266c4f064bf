"""Observations from values in memory: lists, arrays, and pandas or polars frames."""

import math
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from mixcore.data.checks import Cells, Part, checked
from mixcore.data.levels import Coding, Labels
from mixcore.data.observations import Observations
from mixcore.data.spellings import matching
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec
from mixcore.spec.request import Missing

_PLAIN_CELLS = {float, int, type(None)}
_NUMERIC_KIND = re.compile(r"(?i)u?int\d|float|decimal")


def from_values(
    values: Any,
    counts: Any = None,
    missing: Missing = "error",
    intervals: bool = False,
    errors: Any = None,
    covariates: Any = None,
    coding: Coding | None = None,
    names: Sequence[str] = (),
) -> Observations:
    """Check numbers, or rows of numbers. None and NaN are missing cells.

    `names` are for the columns, in place of any that they have.
    """
    names, levels = tuple(names) or _own_names(values), None
    if coding:
        numbers, levels = _coded(values, names, coding)
    else:
        numbers = as_array(values, "data.values")
    matrix = numbers[:, None] if numbers.ndim == 1 else numbers
    width = matrix.shape[1]
    if covariates is not None:
        matrix, names = _with_covariates(matrix, names, covariates)
    weights = None if counts is None else as_array(counts, "data.counts")
    if weights is not None and weights.shape != (len(matrix),):
        found = f"{len(weights):,} counts" if weights.ndim == 1 else "rows of counts"
        raise InputError(
            "data.counts", f"there are {found} for {len(matrix):,} rows; give one for each row"
        )

    def complain(part: Part, row: int, column: int, fault: str) -> InputError:
        if part == "count":
            return InputError(f"data.counts[{row}]", f"the count {fault}")
        if part == "value" and column >= width:
            return InputError(f"data.covariates[{row}]", f"{names[column]!r} {fault}")
        place = f"[{row}]" if numbers.ndim == 1 else f"[{row}][{column}]"
        where = f" in column {names[column]!r}" if names else ""
        return InputError(f"data.{part}s{place}", f"the {part}{where} {fault}")

    return checked(
        Cells(
            matrix,
            weights,
            errors_for(errors, matrix),
            None,
            intervals,
            levels,
            matrix.shape[1] - width,
        ),
        missing,
        complain,
        columns=names or default_names(matrix.shape[1]),
        field="data.values",
        counts_field="data.counts",
    )


def _coded(
    values: Any, names: tuple[str, ...], coding: Coding
) -> tuple[Floats, dict[str, list[str]]]:
    """The values as floats, with codes in the categorical columns; and those columns' levels."""
    if is_frame(values):
        columns, flat = [frame_column(values, at) for at in range(values.shape[1])], False
    else:
        items, width = _flattened(values, "data.values")
        columns, flat = [items[at :: width or 1] for at in range(width or 1)], width is None
    if len(names) not in (0, len(columns)):
        raise _wrong_width(len(names), len(columns))
    matrix, levels = np.empty((len(columns[0]) if columns else 0, len(columns))), {}
    for at, (name, cells) in enumerate(
        zip(names or default_names(len(columns)), columns, strict=True)
    ):
        if coding.applies(name):
            # numpy would make floats of a column of whole numbers that has a missing cell.
            own = cells.to_list() if hasattr(cells, "to_list") else cells
            matrix[:, at], levels[name] = coding.codes(name, Labels.of(own), "data.values")
        else:
            matrix[:, at] = column_array(cells, name, at, "data.values", ", or make it categorical")
    return matrix[:, 0] if flat else matrix, levels


def _with_covariates(
    responses: Floats, names: tuple[str, ...], covariates: Any
) -> tuple[Floats, tuple[str, ...]]:
    if are_names(covariates):
        raise InputError("data.covariates", "names go with a file or a frame; give rows of numbers")
    given = as_array(covariates, "data.covariates")
    if len(given) != len(responses) or not given.size:
        found = f"there are {len(given):,} for {len(responses):,} values"
        raise InputError("data.covariates", f"{found}; give a row for each")
    given = given.reshape(len(given), -1)
    own = names or (
        ("y",)
        if responses.shape[1] == 1
        else tuple(f"y{at + 1}" for at in range(responses.shape[1]))
    )
    names = own + (_own_names(covariates) or default_names(given.shape[1]))
    if len(set(names)) < len(names):
        raise InputError(
            "data.covariates", f"the response and the covariates repeat a name: {list(names)}"
        )
    return np.hstack([responses, given]), names


def are_names(covariates: Any) -> bool:
    listed = isinstance(covariates, list | tuple) and len(covariates) > 0
    return isinstance(covariates, str) or (
        listed and all(isinstance(each, str) for each in covariates)
    )


def _wrong_width(fitted: int, given: int) -> InputError:
    return InputError(
        "data.values", f"each row must have {fitted} numbers like the fitted data, not {given}"
    )


def errors_for(errors: Any, values: Floats) -> Floats | None:
    """Errors in the shape of a matrix of values, given so, by column, or as one number."""
    if errors is None:
        return None
    given = as_array(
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


def new_points(values: Any, model: ModelSpec, fitted: Sequence[str]) -> Observations:
    """Check values at which to predict, in the fitted order of columns. Some may be missing."""
    coding = Coding.of(model)
    try:
        points = from_values(values, missing="model", coding=coding, names=fitted if coding else ())
        if len(points.columns) != len(fitted):
            raise _wrong_width(len(fitted), len(points.columns))
        return points
    except InputError as error:
        # The advice to exclude columns is for a fit; a prediction has no such option.
        message = re.sub(", or leave the others out: .*$", "", error.message)
        raise InputError(error.field.removeprefix("data."), message) from None


def in_fitted_order(values: Any, fitted: Sequence[str]) -> Any:
    """A frame's columns, matched by name to a fit's. Where either has no names, order decides."""
    if not is_frame(values) or not any(isinstance(name, str) for name in values.columns):
        return values
    given = list(values.columns)
    texts = [name for name in given if isinstance(name, str)]
    matches = [next(reversed(matching(name, texts)), None) for name in fitted]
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


def as_array(source: Any, field: str) -> Floats:
    """A fresh float array of one or two dimensions, with NaN for missing cells."""
    if is_frame(source):
        return _frame_array(source, field)
    cells, width = _flattened(source, field)
    if isinstance(cells, np.ndarray):
        with np.errstate(over="ignore"):
            numbers = cells.astype(np.float64)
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
        if source.dtype.kind in "fiu":
            return source.ravel(), source.shape[1] if source.ndim == 2 else None
    if not _is_sequence(source):
        raise InputError(field, f"expected numbers or rows of numbers, not {reprlib.repr(source)}")
    items = list(source)
    if not items or not _is_sequence(items[0]):
        return items, None
    width = len(items[0]) if hasattr(items[0], "__len__") else 0
    for index, row in enumerate(items):
        if not (_is_sequence(row) and hasattr(row, "__len__") and len(row) == width):
            raise InputError(
                f"{field}[{index}]",
                f"expected a row of {width} numbers like the first, not {reprlib.repr(row)}",
            )
    return [cell for row in items for cell in row], width


def frame_column(frame: Any, index: int) -> Any:
    return frame.iloc[:, index] if hasattr(frame, "iloc") else frame.to_series(index)


def non_numeric(frame: Any) -> list[Any]:
    kinds = zip(frame.columns, frame.dtypes, strict=True)
    return [label for label, kind in kinds if not _NUMERIC_KIND.match(str(kind))]


def _frame_array(frame: Any, field: str) -> Floats:
    matrix, others = np.empty(frame.shape), non_numeric(frame)
    cure = f", or leave the others out: exclude={others}" if field == "data.values" else ""
    for index, name in enumerate(frame.columns):
        matrix[:, index] = column_array(frame_column(frame, index), name, index, field, cure)
    return matrix


def column_array(cells: Any, name: Any, index: int, field: str, cure: str) -> Floats:
    try:
        column = as_array(cells, field)
    except InputError as error:
        raise InputError(
            f"{error.field}[{index}]",
            f"in column {name!r}, {error.message}; pass only the numeric columns{cure}",
        ) from None
    if column.ndim != 1:
        raise InputError(field, f"column {name!r} holds lists; give one number in each cell")
    return column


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
