"""A script: Parquet on standard input; a line of JSON and then Arrow on standard output.

Numeric columns are unpacked, whose size the footer tells in advance. Text is kept only as the
different values of a column that could be categorical or name subsets, each cut short.
Durations and times of day are kept both as text and as counts of their units.
"""

import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator

import polars as pl

_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_WORDS = (pl.String, pl.Categorical, pl.Enum, pl.Boolean)
# From here on a float loses a whole number's last digits, so such ids are also kept as text.
_INEXACT = 2**53
# More cells at a time save queries, but text takes memory before it is cut short.
_BATCH_CELLS = 500_000


def _columns(
    scan: pl.LazyFrame, indices: list[int], rows: int, width: int
) -> Iterator[tuple[int, pl.LazyFrame]]:
    """Each of some columns by itself.

    Every query reads the whole footer again, so a wide table's columns are loaded in batches.
    """
    size = max(1, min(width // 20, _BATCH_CELLS // max(rows, 1)))
    for start in range(0, len(indices), size):
        batch = indices[start : start + size]
        own = [scan.select(pl.nth(index).alias("")) for index in batch]
        if size > 1:
            # If one of them cannot be read, each is tried by itself.
            with contextlib.suppress(*_FAULTS):
                loaded = scan.select(pl.nth(batch)).collect()
                own = [series.alias("").to_frame().lazy() for series in loaded]
        yield from zip(batch, own, strict=True)


def _text(
    column: pl.LazyFrame, kind: pl.DataType, most: int, longest: int, room: int
) -> pl.Series | None:
    """A column as text, unless it has over `most` different values or they exceed `room` bytes."""
    cells = pl.nth(0).cast(pl.String).str.slice(0, longest)
    if kind == pl.Boolean:
        cells = cells.str.to_titlecase()
    with contextlib.suppress(*_FAULTS, ValueError, OverflowError):
        if kind.is_temporal():
            return _times(column.collect().to_series(), most)
        for part in (column.head(2 * most), column):
            distinct = part.select(cells.drop_nulls().unique()).collect(engine="streaming")
            if len(distinct) > most or _bytes(distinct.to_series()) > room:
                return None
        coded = cells.cast(pl.Enum(distinct.to_series()))
        return column.select(coded).collect(engine="streaming").to_series()
    return None


def _times(cells: pl.Series, most: int) -> pl.Series | None:
    """Dates and times as Python spells them, so that a file names subsets as its frame does."""
    distinct = cells.drop_nulls().unique()
    if len(distinct) > most:
        return None
    names = [str(value) for value in distinct.to_list()]
    if len(set(names)) < len(names):
        return cells.cast(pl.String)  # Python has no nanoseconds.
    return cells.to_physical().replace_strict(
        distinct.to_physical(), names, default=None, return_dtype=pl.Enum(names)
    )


def _bytes(text: pl.Series) -> int:
    return int(text.str.len_bytes().sum())


def main(
    max_rows: int, max_columns: int, max_cells: int, text_bytes: int, most_values: int, longest: int
) -> None:
    scan = pl.scan_parquet(io.BytesIO(sys.stdin.buffer.read()))
    schema = scan.collect_schema()
    # A table that is too wide is refused by its names alone.
    kinds = schema.dtypes() if len(schema) <= max_columns else []
    numeric = [index for index, kind in enumerate(kinds) if kind.is_numeric()]
    worded = [index for index, kind in enumerate(kinds) if kind in _WORDS or kind.is_temporal()]
    rows = scan.select(pl.len()).collect().item()
    columns, faults, declared = [], {}, {}
    small = rows <= max_rows and rows * len(numeric) <= max_cells
    for index, column in _columns(scan, numeric if small else [], rows, len(kinds)):
        try:
            numbers = column.select(pl.nth(0).cast(pl.Float64)).collect().to_series()
        except _FAULTS as error:
            faults[schema.names()[index]] = str(error)
            continue
        columns.append(numbers.alias(f"numbers {index}"))
        if not kinds[index].is_float() and (numbers.abs() >= _INEXACT).any():
            worded.append(index)
    for index, column in _columns(scan, worded if small else [], rows, len(kinds)):
        if rows * (max(len(columns), len(numeric)) + 1) > max_cells:
            break
        if (text := _text(column, kinds[index], most_values, longest, text_bytes)) is not None:
            columns.append(text.alias(f"text {index}"))
            text_bytes -= _bytes(text.unique().cast(pl.String))
            if isinstance(kind := kinds[index], pl.Enum) and len(kind.categories) <= most_values:
                levels = kind.categories.str.slice(0, longest)
                if (size := _bytes(levels)) <= text_bytes:
                    declared[index], text_bytes = levels.to_list(), text_bytes - size
    clocks = {}
    for index, kind in enumerate(kinds):
        room = rows <= max_rows and rows * (max(len(columns), len(numeric)) + 1) <= max_cells
        if room and kind in (pl.Duration, pl.Time):
            with contextlib.suppress(*_FAULTS):
                ticks = pl.nth(index).to_physical().cast(pl.Float64).alias(f"ticks {index}")
                columns.append(scan.select(ticks).collect().to_series())
                clocks[index] = getattr(kind, "time_unit", "time")
    found = [schema.names(), rows, len(numeric), faults, clocks, declared]
    sys.stdout.buffer.write(json.dumps(found).encode())
    sys.stdout.buffer.write(b"\n")
    sys.stdout.buffer.write(pl.DataFrame(columns).write_ipc_stream(None).getbuffer())


if __name__ == "__main__":
    pl.select(pl.lit(1))  # This starts its threads, which can fail whatever the file.
    os.write(1, b"started\n")
    try:
        main(*map(int, sys.argv[1:]))
    except _FAULTS as error:
        sys.exit(f"\n{' '.join(str(error).split())}")
