"""A script: Parquet on standard input; a line of JSON and then Arrow on standard output.

It runs apart, and imports nothing of the package, because some damaged files make polars abort
its whole process. Only the numeric columns are unpacked, so the footer tells the size in advance.
"""

import io
import json
import sys

import polars as pl


def main(max_rows: int, max_cells: int) -> None:
    scan = pl.scan_parquet(io.BytesIO(sys.stdin.buffer.read()))
    schema = scan.collect_schema()
    numeric = [index for index, kind in enumerate(schema.dtypes()) if kind.is_numeric()]
    rows = scan.select(pl.len()).collect().item()
    print(json.dumps([schema.names(), rows, len(numeric)]), flush=True)
    if rows <= max_rows and rows * len(numeric) <= max_cells:
        numbers = scan.select(pl.nth(numeric).cast(pl.Float64)).collect()
        sys.stdout.buffer.write(numbers.write_ipc_stream(None).getbuffer())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
