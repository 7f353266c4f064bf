"""Telling a file's format from its content."""

import gzip
import io
import json
import re
import subprocess
import sys
import zlib
from pathlib import Path

import polars as pl

from mixcore.data.reading import unpack_parquet
from mixcore.data.reading.cells import Cells, Column, to_table
from mixcore.data.reading.decoding import to_utf8
from mixcore.data.reading.delimited import read_delimited
from mixcore.data.reading.json_forms import read_json
from mixcore.data.reading.limits import check_shape, check_size
from mixcore.data.reading.workbook import read_workbook
from mixcore.data.table import Table
from mixcore.spec.errors import InputError
from mixcore.spec.tables import Reading, ReadLimits, ReadOptions

_UNPACK_SECONDS = 120
# A header such as "[mm]" also opens with a bracket.
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*([-\d\[\]{"]|null|NaN|true|false))')


def read(source: bytes | Path | str, options: ReadOptions, limits: ReadLimits) -> Table:
    content = source if isinstance(source, bytes) else _load(Path(source), limits)
    check_size(len(content), limits)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, limits)
    return to_table(_read_cells(content, options, limits), options, limits)


def _read_cells(content: bytes, options: ReadOptions, limits: ReadLimits) -> Cells:
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:4096]):
        return _read_parquet(content, limits)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options, limits)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "file", "this is an old or password-protected workbook; save it as plain xlsx or CSV"
        )
    reading = Reading(format="text")
    text = to_utf8(content, options.encoding, reading)
    if options.delimiter is None and _JSON_START.match(text):
        reading.format = "json"
        return read_json(text, reading, limits)
    return read_delimited(text, reading, options, limits)


def _load(path: Path, limits: ReadLimits) -> bytes:
    try:
        check_size(path.stat().st_size, limits)
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            return file.read() if path.is_file() else file.read(limits.max_bytes + 1)
    except OSError as error:
        raise InputError("file", f"cannot read {path}: {error.strerror}") from None


def _gunzip(content: bytes, limits: ReadLimits) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            unpacked = file.read(limits.max_bytes + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("file", "the gzip file is damaged or cut short; save it again") from None
    check_size(len(unpacked), limits, unpacked=True)
    return unpacked


def _read_parquet(content: bytes, limits: ReadLimits) -> Cells:
    command = [sys.executable, "-P", unpack_parquet.__file__, limits.max_rows, limits.max_cells]
    try:
        unpacked = subprocess.run(
            list(map(str, command)),
            input=content,
            capture_output=True,
            check=True,
            timeout=_UNPACK_SECONDS,
        )
    except subprocess.SubprocessError:
        raise InputError(
            "file", "the Parquet file is damaged or cut short; save it again"
        ) from None
    output = io.BytesIO(unpacked.stdout)
    names, rows, numeric = json.loads(output.readline())
    check_shape(0, len(names), limits)
    check_shape(rows, numeric, limits)
    found = {series.name: series for series in pl.read_ipc_stream(output.read())}
    columns = [Column(name, numbers=found.get(name)) for name in names]
    return Cells(Reading(format="parquet"), columns)
