"""A script: Parquet on standard input; a line of JSON and then Arrow on standard output.

Only the numeric columns are unpacked, so the footer tells the size in advance.
"""

import io
import json
import sys

import polars as pl

_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def main(max_rows: int, max_cells: int) -> None:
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
    sys.stdout.buffer.write(json.dumps([schema.names(), rows, len(numeric), faults]).encode())
    sys.stdout.buffer.write(b"\n")
    sys.stdout.buffer.write(pl.DataFrame(columns).write_ipc_stream(None).getbuffer())


if __name__ == "__main__":
    try:
        main(*map(int, sys.argv[1:]))
    except _FAULTS as error:
        sys.exit(f"\n{' '.join(str(error).split())}")
