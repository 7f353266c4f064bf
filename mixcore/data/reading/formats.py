"""Telling a file's format from its content."""

import gzip
import io
import os
import re
import zlib
from pathlib import Path

from mixcore.data.reading.cells import Cells
from mixcore.data.reading.decoding import to_utf8
from mixcore.data.reading.delimited import read_delimited
from mixcore.data.reading.json_forms import read_json
from mixcore.data.reading.limits import check_size
from mixcore.data.reading.parquet import is_parquet, read_parquet
from mixcore.data.reading.tabulating import to_table
from mixcore.data.reading.workbook import is_workbook, read_workbook
from mixcore.data.table import Table
from mixcore.spec.errors import InputError
from mixcore.spec.tables import Reading, ReadLimits, ReadOptions

# Below a quote, a fence may be part of a cell's text.
_OPENING_FENCE = re.compile(rb'(?:[^"\n]*\n){0,5}? *(?:`{3,}|~{3,}) *\w* *\n')
_CLOSING_FENCE = re.compile(rb"(?m)^ *(?:`{3,}|~{3,}) *$")
_FENCE_WITHIN_BYTES = 2000
# A header such as "[mm]" also opens with a bracket. A comment may come first, so that the JSON
# reader names it as the fault.
_JSON_START = re.compile(
    rb'\s*(?:/[/*].*\n\s*)*+(\{\s*["}]|\[\s*([-\d\[\]{"]|null|NaN|true|false))'
)


def read(source: bytes | Path | str, options: ReadOptions, limits: ReadLimits) -> Table:
    return to_table(read_cells(content_of(source, limits), options, limits), options, limits)


def bytes_of(source: bytes | os.PathLike[str] | str, limits: ReadLimits) -> bytes:
    return source if isinstance(source, bytes) else _load(Path(source), limits)


def content_of(source: bytes | Path | str, limits: ReadLimits) -> bytes:
    content = bytes_of(source, limits)
    check_size(len(content), limits)
    return _gunzip(content, limits) if content.startswith(b"\x1f\x8b") else content


def read_cells(content: bytes, options: ReadOptions, limits: ReadLimits) -> Cells:
    if is_parquet(content):
        return read_parquet(content, limits)
    if is_workbook(content):
        return read_workbook(content, options, limits)
    reading = Reading(format="text")
    text = _inside_fence(to_utf8(content, options.encoding, reading), reading)
    if options.delimiter is None and _JSON_START.match(text):
        reading.format = "json"
        return read_json(text, reading, limits)
    return read_delimited(text, reading, options, limits)


def _inside_fence(text: bytes, reading: Reading) -> bytes:
    """A table pasted from Markdown. What is left out becomes empty lines, so lines keep count."""
    opening = _OPENING_FENCE.match(text, 0, _FENCE_WITHIN_BYTES)
    if not opening:
        return text
    reading.notes.append("Only what stands inside the code fence was read.")
    inside = text[opening.end() :]
    closing = max((found.start() for found in _CLOSING_FENCE.finditer(inside)), default=None)
    return b"\n" * opening[0].count(b"\n") + inside[:closing]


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
