"""A data set: the numbers read from a file, and the account of reading them."""

import io
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixcore.data.checks import checked
from mixcore.data.observations import Observations
from mixcore.data.values import folded
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.request import Missing
from mixcore.spec.tables import ColumnInfo, Reading

# The stored form is Parquet: a column of floats for each numeric column, named by its position,
# and the account as JSON in the metadata. A new form takes a new key.
_ACCOUNT_KEY = "mixcore.reading.v1"
_LINE_OFFSET = "line_offset"


@dataclass(frozen=True)
class Table:
    reading: Reading
    numbers: dict[str, Floats]
    """The numeric columns by name, with NaN for missing cells."""
    lines: Ints | None = None
    """Each row's line in the file, from 1, where the format has lines."""

    @property
    def rows(self) -> int:
        return self.reading.rows

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self.reading.columns]

    def observations(
        self,
        columns: Sequence[str] | None = None,
        count_column: str | None = None,
        missing: Missing = "error",
    ) -> Observations:
        """Pick the columns to fit: by default, all those of numbers but the counts."""
        counts = None if count_column is None else self._find(count_column, "data.count_column")
        if columns is None:
            chosen = [
                self._find(column.name, "data.columns").name
                for column in self.reading.columns
                if column.kind == "number" and column != counts
            ]
        else:
            chosen = [
                self._find(name, f"data.columns[{index}]").name
                for index, name in enumerate(columns)
            ]
        if not chosen:
            raise InputError("data.columns", f"name a column to fit; {_choices(self.reading)}")
        used = [*chosen, counts.name] if counts else chosen
        if len(set(used)) < len(used):
            repeated = next(name for name in used if used.count(name) > 1)
            raise InputError("data.columns", f"column {repeated!r} is named twice; name it once")

        def complain(row: int, column: int | None, fault: str) -> InputError:
            name = used[-1 if column is None else column]
            return InputError("data.dataset", f"{name_cell(row, name, self.lines)} {fault}")

        return checked(
            np.column_stack([self.numbers[name] for name in chosen]),
            self.numbers[counts.name] if counts else None,
            missing,
            complain,
            columns=tuple(chosen),
            field="data.dataset",
            counts_field="data.count_column",
        )

    def to_parquet(self) -> bytes:
        import polars as pl

        stored = {
            str(position): pl.Series(self.numbers[name])
            for position, name in enumerate(self.columns)
            if name in self.numbers
        }
        if self.lines is not None:
            # Nearly constant, so it takes almost no room.
            stored[_LINE_OFFSET] = pl.Series(self.lines - np.arange(self.rows))
        buffer = io.BytesIO()
        metadata = {_ACCOUNT_KEY: self.reading.model_dump_json()}
        pl.DataFrame(stored).write_parquet(buffer, compression_level=1, metadata=metadata)
        return buffer.getvalue()

    @classmethod
    def from_parquet(cls, content: bytes) -> Self:
        """Load what `to_parquet` stored. For a user's Parquet file, see `read_table`."""
        import polars as pl

        metadata = pl.read_parquet_metadata(io.BytesIO(content))
        reading = Reading.model_validate_json(metadata[_ACCOUNT_KEY])
        stored = {series.name: series.to_numpy() for series in pl.read_parquet(io.BytesIO(content))}
        offsets = stored.pop(_LINE_OFFSET, None)
        numbers = {reading.columns[int(key)].name: values for key, values in stored.items()}
        return cls(reading, numbers, None if offsets is None else offsets + np.arange(reading.rows))

    def _find(self, name: str, field: str) -> ColumnInfo:
        column = find_column(self.reading, name, field)
        if column.problem:
            raise InputError(field, column.problem)
        if column.name not in self.numbers:
            raise InputError(
                field, f"column {column.name!r} holds no numbers; {_choices(self.reading)}"
            )
        return column


def find_column(reading: Reading, name: str, field: str) -> ColumnInfo:
    found = [column for column in reading.columns if column.name == name] or [
        column for column in reading.columns if folded(column.name) == folded(name)
    ]
    if not found:
        raise InputError(field, f"there is no column {reprlib.repr(name)}; {_choices(reading)}")
    if len(found) > 1:
        names = " or ".join(repr(column.name) for column in found)
        raise InputError(field, f"{name!r} could be {names}; spell it exactly")
    return found[0]


def _choices(reading: Reading) -> str:
    names = [repr(column.name) for column in reading.columns if column.kind in ("number", "index")]
    more = f" and {len(names) - 20:,} more" if len(names) > 20 else ""
    return f"the numeric columns are {', '.join(names[:20])}{more}"


def name_cell(row: int, column: str, lines: Ints | None) -> str:
    line = "" if lines is None else f" (line {lines[row]} of the file)"
    return f"row {row + 1}{line} of column {column!r}"
