"""The checks that turn numbers into observations, whatever they were read from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from mixcore.data.arrays import as_array, is_frame, is_sequence
from mixcore.data.intervals import Joined, Pairs, only_pair
from mixcore.data.levels import MISSING, Coding
from mixcore.data.observations import Observations, Record
from mixcore.data.spellings import listed
from mixcore.data.unmodelled import Unmodelled, appended, check_distinct
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError, refuse_all
from mixcore.spec.model import MAX_TABLE_COLUMNS
from mixcore.spec.request import Missing

# Counts are added up as floats, which hold whole numbers exactly only this far.
MAX_TOTAL_COUNT = 2**53

Part = Literal["value", "count", "error", "unmodelled"]
Complaint = Callable[[Part, int, int, str, str], InputError]
"""Makes the error for a cell, from what it holds, its row, its column in that part of the input,
the name of the column that it belongs to, and its fault."""
Refuse = Callable[[Array, str], None]
"""Records the error for some (row, column) cells, if there are any, given their fault."""

KEEP_OR_DROP = 'set missing to "drop", or to "model" to keep its row'


@dataclass(frozen=True)
class Cells:
    """What the input gives, with NaN for a missing cell. Matrices are (row, column)."""

    values: Floats
    """The columns that the model describes."""
    names: Sequence[str]
    levels: dict[str, list[str]] | None = None
    times: Sequence[str] = ()
    """The columns whose values are the hours of times of day."""
    counts: Floats | None = None
    errors: Any = None
    """One for all values, one for each column, or one for each value."""
    sides: Array | None = None
    """For a cell written as a bound: -2 for <, -1 for <=, 1 for >= and 2 for >. Otherwise 0."""
    intervals: bool | Pairs = False
    unmodelled: Sequence[Unmodelled] = ()


def complaint_in_memory(
    cells: Cells, every: Sequence[str], flat: bool = False, named: bool = True
) -> Complaint:
    """Errors that give a cell's indices. `every` names the input's columns, fitted or not."""

    def complain(part: Part, row: int, column: int, name: str, fault: str) -> InputError:
        if part == "count":
            return InputError(f"data.counts[{row}]", f"the count {fault}")
        if part == "unmodelled":
            return InputError(f"{cells.unmodelled[column].field}[{row}]", f"{name!r} {fault}")
        column = every.index(cells.names[column]) if part == "value" else column
        place = f"[{row}]" if flat else f"[{row}][{column}]"
        where = f" in column {name!r}" if named else ""
        return InputError(f"data.{part}s{place}", f"the {part}{where} {fault}")

    return complain


def too_wide(width: int, field: str) -> InputError:
    return InputError(
        field,
        f"there are {width:,} columns and a fit takes at most {MAX_TABLE_COLUMNS}; "
        "choose fewer, and give each observation a row of its own",
    )


def checked(
    cells: Cells,
    missing: Missing,
    coding: Coding,
    complain: Complaint,
    *,
    field: str,
    counts_field: str,
    problems: Sequence[InputError] = (),
) -> Observations:
    """Refuse all faults at once, after the `problems` that are known already."""
    if missing not in get_args(Missing):
        raise InputError("data.missing", 'expected "error", "drop" or "model"')
    if cells.values.size == 0:
        raise InputError(field, "there are no values; give at least one")
    if (width := len(cells.names) + len(cells.unmodelled)) > MAX_TABLE_COLUMNS:
        raise too_wide(width, field)

    found = list(problems)

    def refusing(part: Part, columns: Sequence[int], names: Sequence[str]) -> Refuse:
        def refuse(wrong: Array, fault: str) -> None:
            if wrong.any():
                row, at = divmod(int(wrong.argmax()), wrong.shape[1])
                also = [name for own, name in enumerate(names) if own != at and wrong[:, own].any()]
                others = f" (as are cells of {listed(also)})" if also else ""
                fault = fault.replace(";", others + ";", 1)
                found.append(complain(part, row, columns[at], names[at], fault))

        return refuse

    joined = _joined(cells)
    values, period = coding.on_circle(cells.values, cells.names, cells.times)
    if cells.levels and missing == "model":
        coded = np.array([name in cells.levels for name in cells.names])
        values = np.where(coded & np.isnan(values), MISSING, values)
    refuse = refusing("value", joined.firsts, [cells.names[at] for at in joined.firsts])
    lower, upper = joined.bounds(values, cells.sides, refuse)
    absent = (lower == -np.inf) & (upper == np.inf)
    if missing == "error":
        refuse(absent, f"is missing; fill it in, or {KEEP_OR_DROP}")
    incomplete = np.asarray(absent.any(axis=1)) & (missing == "drop")
    errors, counts = np.broadcast_to(0.0, lower.shape), cells.counts
    if cells.errors is not None:
        given, places = _errors_for(cells.errors, joined, coding, lower < upper)
        refuse = refusing("error", range(len(places)), [joined.names[at] for at in places])
        incomplete |= _check_amounts(given, False, missing, refuse)
        errors = np.zeros(lower.shape)
        errors[:, places] = given
    if counts is not None:
        incomplete |= _check_amounts(counts[:, None], True, missing, refusing("count", [0], [""]))
    for at, column in enumerate(cells.unmodelled):
        refuse = refusing("unmodelled", [at], [column.name])
        incomplete |= _check_exact(column.values[:, None], missing, refuse)
    refuse_all(found)
    if incomplete.all():
        raise InputError(field, "every row has a missing cell, so nothing is left to fit")
    rows = np.flatnonzero(~incomplete) if incomplete.any() else None
    if rows is not None:
        lower, upper, errors = lower[rows], upper[rows], errors[rows]
        counts = None if counts is None else counts[rows]
    whole = None if counts is None else _whole_counts(counts, counts_field)
    names, levels, dropped = tuple(joined.names), cells.levels or None, int(incomplete.sum())
    modelled = Observations(lower, whole, names, rows, dropped, field, levels=levels, period=period)
    records = Record(_plausible(lower, upper), lower, upper, errors).joined()
    return appended(modelled.with_records(records), cells.unmodelled)


def _joined(cells: Cells) -> Joined:
    coded, pairs = cells.levels or {}, cells.intervals or {}
    if isinstance(pairs, bool):
        regressed = any(column.role == "covariate" for column in cells.unmodelled)
        pairs = only_pair(cells.names, coded, "y" if regressed else "x")
    joined = Joined.of(cells.names, pairs, coded)
    check_distinct(joined.names, "data.intervals")
    return joined


def _errors_for(errors: Any, joined: Joined, coding: Coding, bounded: Array) -> tuple[Floats, Ints]:
    """Each row's errors, and the columns that they belong to: all, or just the continuous ones."""
    each = errors if is_sequence(errors) or is_frame(errors) else [errors]
    given, (rows, width) = as_array(each, "data.errors"), bounded.shape
    able = np.array([*map(coding.is_continuous, joined.names)]) & ~joined.paired
    if not able.any() and joined.paired.any():
        raise InputError("data.errors", "an interval has no error; give one or the other")
    # Where no column is continuous, the errors go to all, and the model says why they cannot.
    places = np.flatnonzero(able) if able.any() else np.arange(width)
    if given.shape in ((rows, width), (width,)):
        places = np.arange(width)
    elif given.shape == (rows,) and len(places) == 1:
        given = given[:, None]
    elif given.shape not in ((rows, len(places)), (len(places),), (1,)):
        raise InputError(
            "data.errors",
            f"expected one number, one for each of the {width} columns, or one for each value of "
            f"the {rows:,} rows",
        )
    needless = bounded[:, places] | (np.isnan(given) & ~able[places])
    return np.where(needless, 0.0, given), places


def _check_exact(numbers: Floats, missing: Missing, refuse: Refuse) -> Array:
    """Check numbers that no model can fill in, and return which rows lack one."""
    refuse(np.isinf(numbers), "is infinite or too large; give a finite number")
    absent = np.isnan(numbers)
    if missing != "drop":
        refuse(absent, 'is missing; fill it in, or set missing to "drop"')
    return np.asarray(absent.any(axis=1))


def _check_amounts(amounts: Floats, whole: bool, missing: Missing, refuse: Refuse) -> Array:
    """Check counts, which are `whole`, or errors, and return which rows lack one."""
    incomplete = _check_exact(amounts, missing, refuse)
    wrong = np.isfinite(amounts) & ((amounts < 0) | (whole & (amounts > np.floor(amounts))))
    if wrong.any():
        rule = "a count is a whole number," if whole else "a standard error is"
        refuse(wrong, f"is {amounts[wrong][0]:g}; {rule} 0 or more")
    return incomplete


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
