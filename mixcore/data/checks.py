"""The checks that turn numbers into observations, whatever they were read from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from mixcore.data.levels import MISSING
from mixcore.data.observations import Observations, Record
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_TABLE_COLUMNS
from mixcore.spec.request import Missing

# Counts are added up as floats, which hold whole numbers exactly only this far.
MAX_TOTAL_COUNT = 2**53

Part = Literal["value", "count", "error"]
Complaint = Callable[[Part, int, int, str], InputError]
"""Makes the error for a cell, from what it holds, its row, its column and its fault."""

_KEEP_OR_DROP = 'set missing to "drop", or to "model" to keep its row'


@dataclass(frozen=True)
class Cells:
    """What the input gives, with NaN for a missing cell. Matrices are (row, column)."""

    values: Floats
    counts: Floats | None = None
    errors: Floats | None = None
    sides: Array | None = None
    """For a cell written as a bound: -2 for <, -1 for <=, 1 for >= and 2 for >. Otherwise 0."""
    intervals: bool = False
    """Whether the two columns are the bounds of one variable."""
    levels: dict[str, list[str]] | None = None
    covariates: int = 0


def checked(
    cells: Cells,
    missing: Missing,
    complain: Complaint,
    *,
    columns: tuple[str, ...],
    field: str,
    counts_field: str,
) -> Observations:
    if missing not in get_args(Missing):
        raise InputError("data.missing", 'expected "error", "drop" or "model"')
    if cells.values.size == 0:
        raise InputError(field, "there are no values; give at least one")
    if len(columns) > MAX_TABLE_COLUMNS:
        raise InputError(
            field,
            f"there are {len(columns):,} columns and a fit takes at most {MAX_TABLE_COLUMNS}; "
            "choose fewer, and give each observation a row of its own",
        )
    if cells.intervals and (cells.levels or cells.covariates):
        raise InputError("data.intervals", "do not go with covariates or categorical columns")
    if cells.levels and missing == "model":
        coded = np.isin(columns, list(cells.levels)) & np.isnan(cells.values)
        cells = replace(cells, values=np.where(coded, MISSING, cells.values))
    lower, upper = (
        _interval_bounds(cells, complain) if cells.intervals else _bounds(cells, complain)
    )
    absent = np.isinf(lower) & np.isinf(upper)
    if missing == "error":
        _refuse(absent, "value", complain, f"is missing; fill it in, or {_KEEP_OR_DROP}")
    incomplete = np.asarray(absent.any(axis=1)) & (missing == "drop")
    errors, counts = np.broadcast_to(0.0, lower.shape), cells.counts
    if cells.errors is not None:
        errors = np.where(lower < upper, 0.0, cells.errors)
        incomplete |= _check_amounts(errors, "error", missing, complain)
    if counts is not None:
        incomplete |= _check_amounts(counts[:, None], "count", missing, complain)
    if incomplete.all():
        raise InputError(field, "every row has a missing cell, so nothing is left to fit")
    rows = np.flatnonzero(~incomplete) if incomplete.any() else None
    if rows is not None:
        lower, upper, errors = lower[rows], upper[rows], errors[rows]
        counts = None if counts is None else counts[rows]
    whole = None if counts is None else _whole_counts(counts, counts_field)
    names = ("x",) if cells.intervals else columns
    observations = Observations(lower, whole, names, rows, int(incomplete.sum()), field)
    observations = replace(
        observations, levels=cells.levels or None, covariates=cells.covariates or None
    )
    return observations.with_records(
        Record(_plausible(lower, upper), lower, upper, errors).joined()
    )


def _refuse(wrong: Array, part: Part, complain: Complaint, fault: str) -> None:
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        raise complain(part, row, column, fault)


def _bounds(cells: Cells, complain: Complaint) -> tuple[Floats, Floats]:
    values = cells.values
    if cells.sides is None and np.isfinite(values).all():
        return values, values
    _refuse(np.isinf(values), "value", complain, "is infinite or too large; give a finite number")
    sides, absent = 0 if cells.sides is None else cells.sides, np.isnan(values)
    # A count can equal a bound, so a strict one is moved off it.
    values = np.where(np.abs(sides) == 2, np.nextafter(values, np.copysign(np.inf, sides)), values)
    return np.where(absent | (sides < 0), -np.inf, values), np.where(
        absent | (sides > 0), np.inf, values
    )


def _interval_bounds(cells: Cells, complain: Complaint) -> tuple[Floats, Floats]:
    values = cells.values
    if values.shape[1] != 2:
        raise InputError(
            "data.intervals",
            f"it needs two columns, the lower and upper bounds, and there are {values.shape[1]}",
        )
    if cells.errors is not None:
        raise InputError("data.errors", "an interval has no error; give one or the other")
    if cells.sides is not None:
        _refuse(cells.sides != 0, "value", complain, "has a sign; leave an open end empty")
    lower, upper = np.split(np.where(np.isnan(values), [-np.inf, np.inf], values), 2, axis=1)
    wrong = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    fault = "is above its upper bound; put the lower one first, and leave an open end empty"
    _refuse(wrong, "value", complain, fault)
    return lower, upper


def _check_amounts(amounts: Floats, part: Part, missing: Missing, complain: Complaint) -> Array:
    """Check counts or errors, and return which rows lack one."""
    _refuse(np.isinf(amounts), part, complain, "is infinite or too large; give a finite number")
    absent = np.isnan(amounts)
    if missing != "drop":
        _refuse(absent, part, complain, 'is missing; fill it in, or set missing to "drop"')
    wrong = (amounts < 0) | (amounts > np.floor(amounts) if part == "count" else False)
    if wrong.any():
        rule = "a count is a whole number," if part == "count" else "a standard error is"
        _refuse(wrong, part, complain, f"is {amounts[wrong][0]:g}; {rule} 0 or more")
    return np.asarray(absent.any(axis=1))


def _plausible(lower: Floats, upper: Floats) -> Floats:
    """The middle of two bounds, the one that there is, or else the column's median."""
    if lower is upper:
        return lower
    low, high = np.where(np.isinf(lower), upper, lower), np.where(np.isinf(upper), lower, upper)
    known = np.isfinite(low)
    values = np.where(known, low, 0.0) / 2 + np.where(known, high, 0.0) / 2
    for column, own in zip(values.T, known.T, strict=True):
        column[~own] = np.median(column[own]) if own.any() else 0.0
    return np.where(lower == upper, lower, values)


def _whole_counts(counts: Floats, field: str) -> Ints:
    if counts.max() == 0:
        raise InputError(field, "every count is 0, so nothing is left to fit")
    if counts.max() > MAX_TOTAL_COUNT or counts.sum() > MAX_TOTAL_COUNT:
        raise InputError(field, f"the counts add up to more than {MAX_TOTAL_COUNT:,}")
    return counts.astype(np.int64)
