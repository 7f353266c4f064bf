"""Refusing a file that is too large."""

from mixcore.spec.errors import TooLargeError
from mixcore.spec.tables import ReadLimits


def check_size(size: int, limits: ReadLimits, *, unpacked: bool = False) -> None:
    if size > limits.max_bytes:
        state = "unpacked, the file" if unpacked else "the file"
        raise TooLargeError(
            "file",
            f"{state} is over the limit of {limits.max_bytes:,} bytes; keep fewer rows or columns",
        )


def check_shape(rows: int, columns: int, limits: ReadLimits) -> None:
    _check(rows, limits.max_rows, "rows")
    _check(columns, limits.max_columns, "columns")
    check_cells(rows * columns, limits)


def check_cells(cells: int, limits: ReadLimits) -> None:
    _check(cells, limits.max_cells, "cells")


def _check(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise TooLargeError(
            "file", f"the table is over the limit of {limit:,} {unit}; keep fewer of them"
        )
