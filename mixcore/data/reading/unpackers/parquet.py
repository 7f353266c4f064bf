"""A script: Parquet on standard input; a line of JSON and then Arrow on standard output.

Numeric columns are unpacked, whose size the footer tells in advance. Text is kept only as the few
different values of a column that could be categorical, each cut short.
"""

import contextlib
import io
import json
import sys

import polars as pl

_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def _labels(scan: pl.LazyFrame, index: int, most: int, longest: int) -> list[pl.Series]:
    cells = pl.nth(index).cast(pl.String).str.slice(0, longest)
    if scan.collect_schema().dtypes()[index] == pl.Boolean:
        cells = cells.str.to_titlecase()
    with contextlib.suppress(*_FAULTS):
        for part in (scan.head(1000), scan):
            distinct = part.select(cells.drop_nulls().unique()).collect(engine="streaming")
            if len(distinct) > most:
                return []
        return [
            scan.select(cells.cast(pl.Enum(distinct.to_series())))
            .collect(engine="streaming")
            .to_series()
        ]
    return []


def main(max_rows: int, max_cells: int, most_levels: int, longest_level: int) -> None:
    scan = pl.scan_parquet(io.BytesIO(sys.stdin.buffer.read()))
    schema = scan.collect_schema()
    numeric = [index for index, kind in enumerate(schema.dtypes()) if kind.is_numeric()]
    rows = scan.select(pl.len()).collect().item()
    columns, faults = [], {}
    for index in numeric if rows <= max_rows and rows * len(numeric) <= max_cells else []:
        try:
            columns.append(scan.select(pl.nth(index).cast(pl.Float64)).collect().to_series())
        except _FAULTS as error:
            faults[schema.names()[index]] = str(error)
    for index, kind in enumerate(schema.dtypes()):
        room = rows <= max_rows and rows * (max(len(columns), len(numeric)) + 1) <= max_cells
        if room and kind in (pl.String, pl.Categorical, pl.Enum, pl.Boolean):
            columns += _labels(scan, index, most_levels, longest_level)
    sys.stdout.buffer.write(json.dumps([schema.names(), rows, len(numeric), faults]).encode())
    sys.stdout.buffer.write(b"\n")
    sys.stdout.buffer.write(pl.DataFrame(columns).write_ipc_stream(None).getbuffer())


if __name__ == "__main__":
    try:
        main(*map(int, sys.argv[1:]))
    except _FAULTS as error:
        sys.exit(f"\n{' '.join(str(error).split())}")
