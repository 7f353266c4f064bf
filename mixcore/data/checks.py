"""The checks that turn numbers into observations, whatever they were read from."""

from collections.abc import Callable

import numpy as np

from mixcore.data.observations import Observations
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_COLUMNS
from mixcore.spec.request import Missing

# Counts are added up as floats, which hold whole numbers exactly only this far.
MAX_TOTAL_COUNT = 2**53

Complaint = Callable[[int, int | None, str], InputError]
"""Makes the error for a cell, from its row, its column (None for its count) and its fault."""


def checked(
    values: Floats,
    counts: Floats | None,
    missing: Missing,
    complain: Complaint,
    *,
    columns: tuple[str, ...],
    field: str,
    counts_field: str,
) -> Observations:
    """Check a matrix in which NaN marks a missing cell."""
    if missing not in ("error", "drop"):
        raise InputError("data.missing", 'expected "error" or "drop"')
    if values.size == 0:
        raise InputError(field, "there are no values; give at least one")
    if len(columns) > MAX_COLUMNS:
        raise InputError(
            field,
            f"there are {len(columns):,} columns and a fit takes at most {MAX_COLUMNS}; "
            "choose fewer, and give each observation a row of its own",
        )
    incomplete = _incomplete_rows(values, missing, complain)
    if counts is not None:
        incomplete |= _incomplete_rows(
            counts[:, None], missing, lambda row, _, fault: complain(row, None, fault)
        )
        wrong = ~np.isnan(counts) & ((counts < 0) | (counts != np.floor(counts)))
        if wrong.any():
            row = int(wrong.argmax())
            raise complain(row, None, f"is {counts[row]:g}; a count is a whole number, 0 or more")
    if incomplete.all():
        raise InputError(field, "every row has a missing cell, so nothing is left to fit")
    rows = np.flatnonzero(~incomplete) if incomplete.any() else None
    if rows is not None:
        values, counts = values[rows], None if counts is None else counts[rows]
    return Observations(
        values=np.ascontiguousarray(values),
        counts=None if counts is None else _whole_counts(counts, counts_field),
        columns=columns,
        rows=rows,
        dropped=int(incomplete.sum()),
        field=field,
    )


def _incomplete_rows(cells: Floats, missing: Missing, complain: Complaint) -> Array:
    if np.isfinite(cells).all():
        return np.zeros(len(cells), dtype=bool)
    refused = np.isinf(cells) if missing == "drop" else ~np.isfinite(cells)
    if refused.any():
        row, column = divmod(int(refused.argmax()), cells.shape[1])
        if np.isinf(cells[row, column]):
            raise complain(row, column, "is infinite or too large; give a finite number")
        raise complain(row, column, 'is missing; fill it in, or set missing to "drop"')
    return np.asarray(np.isnan(cells).any(axis=1))


def _whole_counts(counts: Floats, field: str) -> Ints:
    if counts.max() == 0:
        raise InputError(field, "every count is 0, so nothing is left to fit")
    if counts.max() > MAX_TOTAL_COUNT or counts.sum() > MAX_TOTAL_COUNT:
        raise InputError(field, f"the counts add up to more than {MAX_TOTAL_COUNT:,}")
    return counts.astype(np.int64)
